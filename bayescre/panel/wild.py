"""Finding a value of a term that dwarfs all its others, such as a code for missing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bayescre.errors import count
from bayescre.numerics.ops import Array
from bayescre.panel.design import Column, Part

_INFLATION = 10.0
_LEAST_OTHERS = 30  # among fewer, a lone large value is no surprise


@dataclass(frozen=True)
class Wild:
    """One value, at these ``places`` among the rows or units, makes a term's sd ``inflation`` times as large."""

    column: Column
    places: Array
    inflation: float
    message: str


def find_wild(parts: Iterable[Part], rows: Array, units: Array) -> Iterator[Wild]:
    terms = {column: name for part in parts for name, column in zip(part.names, part.columns)}
    for column in sorted(terms, key=lambda column: column.per_unit):
        x = np.ascontiguousarray((units if column.per_unit else rows)[:, column.position])
        low, high, mean = x.min(), x.max(), x.mean()
        wild = high if high - mean > mean - low else low
        others = x[x != wild]
        if len(others) >= _LEAST_OTHERS and np.ptp(others) > 0 and x.std() > _INFLATION * others.std():
            where = count(len(x) - len(others), "unit" if column.per_unit else "row")
            message = (
                f"{terms[column]!r} is {wild:.10g} in {where}, and otherwise between {others.min():.4g} and "
                f"{others.max():.4g}. That value can decide the coefficient alone, and narrows its default prior. "
                "If it is a code for missing, set it to NaN. If not, transform the variable, or give it a prior."
            )
            yield Wild(column, np.flatnonzero(x == wild), x.std() / others.std(), message)


def wild_values(parts: Iterable[Part], rows: Array, units: Array) -> list[str]:
    """A message for the first such term. Its means and products would only repeat it."""
    first = next(find_wild(parts, rows, units), None)
    return [first.message] if first else []
