"""An ordered outcome's categories, and the number that stands for each."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.columns import check_factor, code_outcome, is_factor
from bayescre.data.labels import distinct, folded, match_any_spelling
from bayescre.design.category_order import remedy
from bayescre.design.parsing.outcome_scale import Scale
from bayescre.errors import BayesCREError, count, listing, unknown

MAX_CATEGORIES = 30


def code_ordered(column: pd.Series, name: str, listed: Sequence[Any] | None, family: str) -> tuple[pd.Series, Scale]:
    """The outcome as numbers, in the order that is ``listed`` or else in its own. ``family`` is for messages."""
    if listed is not None:
        return _code_listed(column, name, listed)
    levels = list(column.cat.categories) if is_factor(column) else []
    if levels and column.cat.ordered:
        scale = _scale(name, levels, [_own_value(level) for level in levels], {})
        return _coded(column, list(scale.numbers.values())), scale
    if all(isinstance(level, Number) for level in levels):
        numbers, coding = code_outcome(column, name)
        return numbers, Scale(name, coding)
    check_factor(column, name, declared=False)
    spellings = " Capitals do not matter there." * (len(set(map(folded, levels))) < len(levels))
    raise BayesCREError(
        f"The outcome {name!r} is text with no order: {listing(levels, 15)}. List its categories from lowest to "
        f"highest: {remedy(family, '...')}.{spellings} A pd.Categorical with ordered=True also has an order."
    )


def _code_listed(column: pd.Series, name: str, listed: Sequence[Any]) -> tuple[pd.Series, Scale]:
    """A category is listed by its label, in any spelling, or by its code. The labels that are not become missing."""
    column = column.astype("category").cat.remove_unused_categories()
    labels = [int(x) if isinstance(x, float) and x % 1 == 0 else x for x in column.cat.categories.tolist()]
    by_code = match_any_spelling([getattr(label, "code", None) for label in labels], listed)
    by_label = match_any_spelling(labels, listed)
    entries = [entry if entry in listed else code for entry, code in zip(by_label, by_code)]
    readings, values = dict.fromkeys(labels), {}
    for entry in listed:
        if not (own := [label for label, other in zip(labels, entries) if other == entry]):
            hint = str(unknown("such label as", entry, labels))
            raise BayesCREError(f"categories= must list only categories that {name!r} has. {hint}")
        category = entry if isinstance(entry, str) and entry in by_label and isinstance(own[0], str) else own[0]
        readings |= dict.fromkeys(own, category)
        values[category] = _own_value(own[0]) if len(set(map(_own_value, own))) == 1 else None
    scale = _scale(name, list(values), list(values.values()), readings)
    return _coded(column, [scale.numbers.get(readings[label], np.nan) for label in labels]), scale


def _own_value(label: Any) -> float | None:
    """The code of a Stata or SPSS label, or the number that a label is."""
    try:
        value = float(getattr(label, "code", label))
    except (TypeError, ValueError):
        return None
    return value if np.isfinite(value) else None


def _scale(name: str, labels: list[Any], values: list[Any], readings: Mapping[Any, Any]) -> Scale:
    """The categories' own values serve as their numbers if they rise. Otherwise the numbers count from 1."""
    ranks = [float(rank) for rank in range(1, len(labels) + 1)]
    if None in values or len(set(values)) < len(values):
        values = ranks
    # Digits held as text count from 1. Saved fits depend on these numbers.
    digits = not readings and any(isinstance(label, str) and not hasattr(label, "code") for label in labels)
    numbers = ranks if digits or (np.diff(values) <= 0).any() else values
    return Scale(name, dict(zip(labels, numbers)), {} if numbers == values else dict(zip(numbers, values)), readings)


def _coded(column: pd.Series, numbers: list[float]) -> pd.Series:
    return pd.Series(np.append(numbers, np.nan)[distinct(column)[0]], name=column.name)


def categories_of(
    y: Array, others: list[Array], coding: Mapping[Any, float], name: str, family: str
) -> dict[float, Any]:
    """Each category's label, by its number. ``others`` are the lagged and first outcomes."""
    numbers = np.unique(y)
    labels = {number: label for label, number in coding.items()}
    labels = labels or {x: int(x) if x % 1 == 0 else x for x in np.unique(np.concatenate([y, *others])).tolist()}
    if 0 < (stray := np.mean(y % 1 != 0)) < 0.05:
        raise BayesCREError(
            f"{name!r} is a whole number except in {count(round(stray * len(y)), 'row')}, such as "
            f"{listing(numbers[numbers % 1 != 0].round(3), 3)}, and each of those would be a category. Round them, or "
            "set them to missing."
        )
    if len(numbers) > MAX_CATEGORIES:
        raise BayesCREError(
            f"{name!r} has {len(numbers):,} different values, and an ordered outcome at most {MAX_CATEGORIES}. Merge "
            "them with pd.cut, or use family='gaussian'."
        )
    if empty := [label for number, label in labels.items() if number not in numbers]:
        raise BayesCREError(
            f"No fitted row of {name!r} is in the category {listing(empty)}, so its cuts cannot be told apart. Merge "
            f"it with a neighbour or, if it is never used, list only the others: {remedy(family, '...')}."
        )
    return {number: labels[number] for number in numbers.tolist()}
