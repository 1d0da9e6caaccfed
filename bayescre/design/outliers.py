"""Finding a value of a term that dwarfs all its others, such as a code for missing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Column, Design, Part
from bayescre.errors import count

_INFLATION = 10.0
_LEAST_OTHERS = 30  # among fewer, a lone large value is no surprise


@dataclass(frozen=True)
class Outlier:
    """One value, at these ``places`` among the rows or units, makes a term's sd ``inflation`` times as large."""

    name: str
    column: Column
    places: Array
    inflation: float


def find_outliers(parts: Iterable[Part], rows: Array, units: Array) -> Iterator[Outlier]:
    terms = {column: name for part in parts for name, column in zip(part.names, part.columns)}
    for column in sorted(terms, key=lambda column: column.per_unit):
        x = np.ascontiguousarray((units if column.per_unit else rows)[:, column.position])
        if (value := _outlying_value(x)) is not None:
            yield Outlier(terms[column], column, np.flatnonzero(x == value), x.std() / x[x != value].std())


def _outlying_value(x: Array) -> float | None:
    low, high, mean = x.min(), x.max(), x.mean()
    value = high if high - mean > mean - low else low
    others = x[x != value]
    return (
        value if len(others) >= _LEAST_OTHERS and np.ptp(others) > 0 and x.std() > _INFLATION * others.std() else None
    )


def outlier_warnings(design: Design) -> list[str]:
    """A message for the first term whose outlier is in the data, and not made by dummies.

    The Mundlak means and a random slope's products are passed over, since their own regressors are checked.
    """
    origins = {column: (p.block, j) for p in design.placements for j, column in p.targets.items()}
    for found in find_outliers(design.parts.values(), design.rows, design.units):
        if found.column not in origins:
            continue
        (block, j), per_unit = origins[found.column], found.column.per_unit
        x = (design.units if per_unit else design.rows)[:, found.column.position]
        value = x[found.places[0]]
        if len(block.factors[j]) > 1:  # a dummy's zeros say nothing of the variable that it multiplies
            x = x[x != 0]
        others = x[x != value]
        is_share = any(v.summary == "mean" for v in block.uses[j]) and 0 <= x.min() <= x.max() <= 1
        if not is_share and _outlying_value(x) == value and np.abs(others - value).min() > np.ptp(others):
            return [
                f"{found.name!r} is {value:.10g} in {count(len(found.places), 'unit' if per_unit else 'row')}, and "
                f"otherwise between {others.min():.4g} and {others.max():.4g}. That value can decide the coefficient "
                "alone, and narrows its default prior. If it is a code for missing, set it to NaN. If not, transform "
                "the variable, or give it a prior."
            ]
    return []
