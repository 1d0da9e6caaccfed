"""The time between a unit's successive rows, in steps."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.formulas import FIRST_PERIOD
from bayescre.design.panel_index import PanelIndex
from bayescre.errors import BayesCREError


def steps_between(index: PanelIndex, rows: Array, earlier_index: PanelIndex, earlier_rows: Array) -> Array:
    """The time from each of the earlier rows to one of ``rows``, in steps."""
    if index.timescale is None or index.times is None or earlier_index.times is None:
        assert index.periods is not None  # independent errors, or gaps in whole steps
        return np.round((index.ticks[rows] - earlier_index.ticks[earlier_rows]) / index.periods.step)
    steps = (index.times[rows] - earlier_index.times[earlier_rows]) / index.timescale.step
    whole = np.round(steps)
    return np.where(np.isclose(steps, whole, rtol=1e-9, atol=0), whole, steps)  # 0.3 - 0.2 is not quite 0.1


def gaps_before(design: Design, from_first: bool = False) -> Array:
    """For each row, the steps since its unit's previous one. If it has none: 0, or those since the first outcome."""
    sample, index, opening = design.sample, design.sample.index, design.sample.starts[:-1]
    if index.periods is None:
        time = design.formulas.specification.time
        raise BayesCREError(f"With AR(1) errors a unit's outcomes need their periods. Add {time!r} to the new rows.")
    earlier = np.roll(sample.rows, 1)
    earlier[opening] = index.rows_back(int(from_first))[sample.rows[opening]]
    return steps_between(index, sample.rows, index, earlier)


def all_gaps(design: Design) -> Array:
    gaps = gaps_before(design, FIRST_PERIOD in design.parts)
    return gaps[gaps > 0]


def typical_gap(design: Design, quantile: float = 0.5) -> float:
    """Between a unit's successive outcomes, in steps."""
    gaps = all_gaps(design)
    return float(np.quantile(gaps, quantile, method="lower")) if len(gaps) else 1.0


def follows_closely(design: Design) -> Array:
    """Marks the rows that make a pair with the one before: one step on or, where few are, a unit's next visit."""
    gaps = gaps_before(design)
    uneven = design.sample.index.timescale and (typical_gap(design) != 1 or (gaps % 1).any())
    return gaps > 0 if uneven else gaps == 1
