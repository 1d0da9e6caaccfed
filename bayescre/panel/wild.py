"""Finding a value of a term that dwarfs all its others, such as a code for missing."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bayescre.errors import count
from bayescre.numerics.ops import Array
from bayescre.panel.design import Column, Design, Part

_INFLATION = 10.0
_LEAST_OTHERS = 30  # among fewer, a lone large value is no surprise


@dataclass(frozen=True)
class Wild:
    """One value, at these ``places`` among the rows or units, makes a term's sd ``inflation`` times as large."""

    name: str
    column: Column
    places: Array
    inflation: float


def find_wild(parts: Iterable[Part], rows: Array, units: Array) -> Iterator[Wild]:
    terms = {column: name for part in parts for name, column in zip(part.names, part.columns)}
    for column in sorted(terms, key=lambda column: column.per_unit):
        x = np.ascontiguousarray((units if column.per_unit else rows)[:, column.position])
        if (wild := _wild_value(x)) is not None:
            yield Wild(terms[column], column, np.flatnonzero(x == wild), x.std() / x[x != wild].std())


def _wild_value(x: Array) -> float | None:
    low, high, mean = x.min(), x.max(), x.mean()
    wild = high if high - mean > mean - low else low
    others = x[x != wild]
    return wild if len(others) >= _LEAST_OTHERS and np.ptp(others) > 0 and x.std() > _INFLATION * others.std() else None


def wild_values(design: Design) -> list[str]:
    """A message for the first term whose wild value is in the data, and not made by dummies.

    The Mundlak means and a random slope's products are passed over, since their own regressors are checked.
    """
    origins = {column: (p.block, j) for p in design.placements for j, column in p.targets.items()}
    for found in find_wild(design.parts.values(), design.rows, design.units):
        if found.column not in origins:
            continue
        (block, j), per_unit = origins[found.column], found.column.per_unit
        x = (design.units if per_unit else design.rows)[:, found.column.position]
        wild = x[found.places[0]]
        if len(block.factors[j]) > 1:  # a dummy's zeros say nothing of the variable that it multiplies
            x = x[x != 0]
        others = x[x != wild]
        is_share = any(v.summary == "mean" for v in block.uses[j]) and 0 <= x.min() <= x.max() <= 1
        if not is_share and _wild_value(x) == wild and np.abs(others - wild).min() > np.ptp(others):
            return [
                f"{found.name!r} is {wild:.10g} in {count(len(found.places), 'unit' if per_unit else 'row')}, and "
                f"otherwise between {others.min():.4g} and {others.max():.4g}. That value can decide the coefficient "
                "alone, and narrows its default prior. If it is a code for missing, set it to NaN. If not, transform "
                "the variable, or give it a prior."
            ]
    return []
