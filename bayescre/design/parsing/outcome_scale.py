"""The outcome as its user wrote it. The likelihood works with numbers, but a term must see values and labels."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayescre.data.labels import distinct, match_any_spelling, relabelled
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError

_COMPARING = {
    "isin", "between", "eq", "ne", "lt", "le", "gt", "ge",
    "equal", "not_equal", "less", "less_equal", "greater", "greater_equal",
}  # fmt: skip


@dataclass(frozen=True)
class Scale:
    """How the labels of the outcome's ``column`` became numbers, which rise with their order."""

    column: str
    numbers: Mapping[Any, float]  # by label; empty if the column is used as it is
    values: Mapping[float, float] = field(default_factory=dict)  # by number, if a category's own value is another
    readings: Mapping[Any, Any] = field(default_factory=dict)  # the category of each label in the data, or None

    @property
    def unlisted(self) -> list[Any]:
        """The labels in the data that ``categories=`` leaves out, and that so count as missing."""
        return [label for label, category in self.readings.items() if category is None]

    @property
    def worded(self) -> bool:
        return any(isinstance(label, str) for label in self.numbers)

    def holds(self, variable: Variable) -> bool:
        """Whether the variable is the outcome at some period."""
        return variable.source == self.column and variable.summary != "mean"

    def values_of(self, numbers: pd.Series) -> pd.Series:
        if not self.values:
            return numbers
        return pd.Series(np.interp(numbers, list(self.values), list(self.values.values())), numbers.index)

    def labels_of(self, numbers: pd.Series) -> pd.Series:
        labels = dict(sorted({number: label for label, number in self.numbers.items()}.items()))
        codes = np.searchsorted(np.convolve(list(labels), [0.5, 0.5])[1:-1], np.asarray(numbers, float))
        levels = pd.Index(labels.values(), dtype=object)
        return pd.Series(pd.Categorical.from_codes(codes, levels, ordered=True), numbers.index)

    def number_of(self, given: Any) -> float:
        """The number of the category with a given label or value."""
        by_value = {self.values.get(number, number): number for number in self.numbers.values()}
        for known in (self.numbers, by_value):
            if (found := match_any_spelling([given], list(known))[0]) in known:
                return known[found]
        if not self.numbers:
            raise BayesCREError(f"{self.column!r} holds numbers, and {given!r} is text. Compare it with a number.")
        choices = (f"{label!r} ({self.values.get(x, x):g})" if self.worded else repr(label)
                   for label, x in self.numbers.items())  # fmt: skip
        raise BayesCREError(f"{self.column!r} has no category {given!r}. Use one of {', '.join(choices)}.")

    def read(self, column: pd.Series) -> pd.Series:
        """A column of new outcomes, with each label that the fitted data had read as it was there."""
        codes, labels = distinct(column)
        known = {category: category for category in self.numbers} | dict(self.readings)
        found = match_any_spelling(labels, list(known))
        return pd.Series(relabelled(codes, [known.get(label, label) for label in found]), dtype=object)


class OutcomeView:
    """The outcome's variables in one evaluation of a term: their values, but their labels where text is meant."""

    def __init__(self, scale: Scale, numbers: Mapping[str, pd.Series]) -> None:
        self._scale = scale
        self.columns = {key: scale.values_of(column) for key, column in numbers.items()}
        self._numbers = {id(self.columns[key]): column for key, column in numbers.items()}

    def comparable(self, operands: Sequence[Any]) -> Sequence[Any]:
        """Labels compare by their order, so where the outcome meets one, both become numbers."""
        others = [x for x in operands if id(x) not in self._numbers]
        if len(others) == len(operands) or not (any(map(_holds_text, others)) or (self._scale.worded and not others)):
            return operands
        return [self._numbers[id(x)] if id(x) in self._numbers else self._as_numbers(x) for x in operands]

    def require_known(self, operands: Sequence[Any]) -> None:
        """Refuse a test of equality between labels and a number that none of them has."""
        if self._scale.worded and any(id(x) in self._numbers for x in operands):
            for constant in (x for x in operands if isinstance(x, int | float)):
                self._scale.number_of(constant)

    def for_call(
        self, function: Callable[..., Any], name: str, args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> tuple[Callable[..., Any], Sequence[Any]]:
        """The function and its arguments, with the outcome in the form that the call asks for."""
        is_method = id(receiver := getattr(function, "__self__", None)) in self._numbers
        operands = [receiver, *args] if is_method else list(args)
        on_outcome = bool(operands) and id(operands[0]) in self._numbers
        if name in _COMPARING:
            compared = 3 if name == "between" else 2
            operands[:compared] = self.comparable(operands[:compared])
        elif on_outcome and self._scale.worded and _wants_labels(name, [*operands[1:], *kwargs.values()]):
            labels = self._scale.labels_of(self._numbers[id(operands[0])])
            operands[0] = labels.astype(object) if name == "map" else labels  # or its numbers would be categories
        return (getattr(operands[0], name), operands[1:]) if is_method else (function, operands)

    def _as_numbers(self, given: Any) -> Any:
        if isinstance(given, pd.Series):  # another column may well hold labels that the outcome lacks
            codes, labels = distinct(given)
            found = match_any_spelling(labels, list(self._scale.numbers))
            return np.array([*(self._scale.numbers.get(label, np.nan) for label in found), np.nan])[codes]
        if isinstance(given, list | tuple | set | np.ndarray):
            return [self._scale.number_of(label) for label in given]
        return self._scale.number_of(given)


def _holds_text(given: Any) -> bool:
    if isinstance(given, pd.Series):
        return not pd.api.types.is_numeric_dtype(given)
    if isinstance(given, np.ndarray) and given.dtype.kind not in "OU":
        return False
    items = given if isinstance(given, list | tuple | set | Mapping | np.ndarray) else [given]
    return any(isinstance(item, str) for item in items)


def _wants_labels(name: str, options: Sequence[Any]) -> bool:
    """Whether a call makes a factor or text of its first operand, or looks it up among labels."""
    if name == "C":  # only if its base or levels are labels, so that its rows keep the names that programs use
        named = [x for option in options for x in (option if isinstance(option, list | tuple) else [option])]
        return any(isinstance(getattr(x, "base", x), str) for x in named)
    if name == "astype":
        return any(option is str or option in ("str", "string", "category") for option in options[:1])
    return name == "map" and any(map(_holds_text, options[:1]))
