"""How earlier releases read formulas and tables, mistakes included, so that their fits keep their meaning.

A file names its rules by a number, and keeps it when it is saved again.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from bayescre.data.periods import read_timescale
from bayescre.design.conventions import Conventions
from bayescre.design.design import Design
from bayescre.design.gaps import gaps_before
from bayescre.design.parsing.evaluation import Context
from bayescre.design.parsing.expressions import Parser, Variable
from bayescre.design.parsing.grammar import Factor, Formula, Reader, Term, Token, read_formula, tokenise
from bayescre.design.parsing.operations import FUNCTIONS, numpy_call, numpy_operate
from bayescre.errors import BayesCREError, DataWarning, count, listing, warn


class _Unbraced(Factor):
    """Code that a model copies into a further formula loses its braces, so that ``{a + b}`` is two terms there."""

    @property
    def written(self) -> str:
        return self.text


def _converted(text: str) -> Formula:
    """Today's tree for a formula of the first release, whose operators outside code all acted on sets of terms.

    So ``x**2`` is today's ``(x)**2``, which is ``x``, and the outcome of ``y - z ~ x`` is ``y``.
    """
    tokens: list[Token] = []
    for token in tokenise(text, caret_is_power=False):
        if token in ("**", "^") and tokens and isinstance(tokens[-1], Factor):
            tokens[-1:] = ["(", tokens[-1], ")"]
        tokens.append(_Unbraced(*token) if isinstance(token, Factor) and token.is_code else token)
    split = tokens.index("~") if "~" in tokens else 0
    left, right = Reader().read(tokens[:split]), Reader().read(tokens[split:])
    outcomes = {factor for term in left.terms for factor in term}
    outcome = outcomes.pop() if len(outcomes) == 1 else None
    terms: dict[frozenset[str], Term] = {}
    for term in right.terms:  # known by its text, so a column called "mean(x)" hid a later mean(x)
        terms.setdefault(frozenset(factor.text for factor in term), term)
    return Formula(split > 0, outcome, [*terms.values()], left.doubts + right.doubts, left.nestings + right.nestings)


class _FirstParser(Parser):
    """Dates are a factor's labels, a shifted ``scale(x)`` learns constants of its own, and ``x:I(x)`` is ``x``."""

    read = staticmethod(partial(read_formula, parse=_converted))
    learning_calls = ()
    refuses_repeats = False

    def is_dated(self, name: str) -> bool:
        return False


class _FirstContext(Context):
    """Truth values and rounding are left to NumPy, splines and ``exp10`` to formulaic, and a term may read any row."""

    functions = FUNCTIONS | {name: TRANSFORMS[name] for name in ("cr", "cs", "cc", "exp10")}
    operate, call = staticmethod(numpy_operate), staticmethod(numpy_call)

    def owner_of(self, variable: Variable) -> Any:
        return variable

    def is_row_by_row(self, *evaluation: Any) -> bool:
        return True


_SECOND = Conventions(outcome_labels=False, continuous_time=False, adjust_for_attendance=False, distinct_names=False)
_FIRST = replace(_SECOND, parser=_FirstParser, context=_FirstContext, merge_spellings=False, forgive_rounding=False)
RULES = {1: _FIRST, 2: _SECOND, 3: Conventions()}


def warn_if_misread(design: Design, rules: int, design_under: Callable[[int], Design]) -> None:
    """Warn if later rules give another model. A change of default, such as for attendance, is no misreading."""
    try:
        change = _difference(design, design_under(2)) if rules == 1 else ""
        if rules < 3 and design.formulas.specification.errors == "ar1":
            change = change or _rounded_gaps(design)
    except BayesCREError as error:
        change = f"It would now be refused. {error}"
    if change:
        warn(
            "This fit has its saved estimates, but the release that made it misread its formula or its data, so "
            f"fit it again. {change}",
            DataWarning,
        )


def _difference(old: Design, new: Design) -> str:
    """A sentence on the first way in which two readings of a model differ, or nothing."""
    if old.n_units != new.n_units:
        return f"It has {old.n_units:,} units, where there are {new.n_units:,}."
    if old.y.shape != new.y.shape or not np.allclose(old.y, new.y, rtol=1e-12, atol=0):
        return f"The outcome is now read differently. {' '.join(new.remarks)}".strip()
    for role, part in old.parts.items():
        now = new.parts[role]
        if changed := sorted(set(part.names) ^ set(now.names)):
            return f"These terms are in one reading and not in the other: {listing(changed)}."
        if not np.allclose(part.root, now.root, rtol=1e-9, atol=1e-9 * np.linalg.norm(now.root, axis=0)):
            return f"Some of the terms {listing(part.names, 12)} now have other values."
    return " ".join(new.formulas.doubts)


def _rounded_gaps(design: Design) -> str:
    """A sentence on the AR(1) gaps that are not whole steps, though they were fitted so, or nothing."""
    sample, index, step = design.sample, design.sample.index, design.formulas.specification.step
    column = index.labels(str(index.time)).iloc[index.positions]
    scale, used = read_timescale(column, index.units, step, spaced=True), gaps_before(design)
    exact = np.diff(scale.times(column)[sample.rows], prepend=0) / scale.step
    exact[sample.starts[:-1]] = 0
    if not len(rounded := np.flatnonzero(~np.isclose(used, exact, rtol=1e-6, atol=0))):
        return ""
    return (
        f"Its AR(1) errors had {count(len(rounded), 'gap')} rounded to whole steps, for example "
        f"{exact[rounded[0]]:.3g} to {used[rounded[0]]:g} at {index.describe_row(sample.rows[rounded[0]])}."
    )
