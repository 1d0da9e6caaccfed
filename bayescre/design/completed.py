"""The panel as it would have been had nobody left: each leaver gets a row for every later period."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.leaving import hazard_values, periods_of, seen_rows
from bayescre.design.newdata import rebuilt
from bayescre.design.prepare import indexed
from bayescre.design.sample import run_starts
from bayescre.errors import held_warnings


def completed(design: Design) -> tuple[Design, Array]:
    """The design of all those rows, and which of them were seen. An unseen outcome holds the last one, as a stand-in.

    In the result every row but a unit's last is at risk, and nobody leaves.
    """
    assert design.leaving
    sample, index, formulas = design.sample, design.sample.index, design.formulas
    status, ticks = design.rows[:, design.leaving.status.position], periods_of(sample).index.to_numpy()
    last = np.flatnonzero(status > 0)
    leaver, period = np.nonzero(index.ticks[sample.rows[last], None] < ticks)
    frame, places, added = _filled_table(design, sample.rows[last[leaver]], ticks[period])
    with held_warnings():  # the model gave them when it was built
        longer = indexed(frame, formulas)[0]
    row_at = np.zeros(len(frame), int)
    row_at[longer.positions] = np.arange(len(longer))
    units = np.append(sample.unit_of_row, sample.unit_of_row[last[leaver]])
    order = np.argsort(units, kind="stable")
    rows, seen = row_at[np.append(sample.positions, places)[order]], order < design.n_obs
    whole = replace(sample, index=longer, rows=rows, starts=run_starts(units[order]), added=added)
    new = rebuilt(design, whole, np.arange(design.n_units), formulas.variables)
    at_risk = np.flatnonzero(
        (longer.ticks[rows] < ticks[-1]) & np.append(status != 0, np.ones(len(places), bool))[order]
    )
    values = hazard_values(whole.of_rows(at_risk), formulas)
    new.rows[at_risk, design.leaving.status.position] = -1.0
    for position, column in design.leaving.columns(values).items():
        new.rows[at_risk, position] = column
    values = values.set_axis(at_risk).reindex(range(len(rows))).rename(columns=design.leaving.key)
    return replace(new, values=new.values.join(values), weights=design.weights, frequencies=design.frequencies), seen


def _filled_table(design: Design, sources: Array, ticks: Array) -> tuple[pd.DataFrame, Array, Array]:
    """The user's table with a row at each of ``ticks`` for the unit that was last seen in the row of ``sources``.

    Also gives those rows' places, and for each that had to be added the place of its source. Values that the table has
    in such a row are kept.
    """
    index, frame = design.sample.index, design.sample.index.frame
    keys = pd.MultiIndex.from_arrays([index.units, index.ticks])
    found = keys.get_indexer(pd.MultiIndex.from_arrays([index.units[sources], ticks]))
    added = index.positions[sources[found < 0]]
    places = np.where(found < 0, len(frame) + np.cumsum(found < 0) - 1, index.positions[found])
    table, seen = (
        frame.iloc[np.append(np.arange(len(frame)), added)].reset_index(drop=True),
        seen_rows(index, design.formulas),
    )
    outcome = {leaf.source for leaf in design.formulas.outcome.leaves()}
    for j, name in enumerate(table.columns):
        column, known = table.iloc[:, j].copy(), (found >= 0) & table.iloc[places, j].notna().to_numpy()
        before = column.iloc[index.positions].reset_index(drop=True)
        later = before.iloc[sources]
        with suppress(TypeError, NotImplementedError):  # a column of lists is only carried forward
            later = later if name in outcome else _continued(before, index.units, index.ticks, seen, sources, ticks)
        column.iloc[places[~known]] = later.array[~known]
        table.isetitem(j, column)
    return table.set_axis(frame.index.append(frame.index[added])), places, added


def _continued(column: pd.Series, units: Array, ticks: Array, seen: Array, sources: Array, wanted: Array) -> pd.Series:
    """A column's values from the rows ``sources`` to the periods ``wanted``, where they follow a schedule.

    From one period to the next, a value moves as it did for all units that had it, such as the period itself or its
    product with an arm. Failing that it moves by the step that all units shared, as an age does, or else it stays.
    """
    codes, labels = pd.factorize(column)
    numeric = column.dtype.kind in "iuf"
    numbers = column.to_numpy(float, na_value=np.nan) if numeric else np.zeros(len(column))
    pairs = np.flatnonzero(seen[:-1] & seen[1:] & (np.diff(units) == 0) & (codes[:-1] >= 0) & (codes[1:] >= 0))
    periods, now, offsets = np.unique(ticks[seen]), codes[sources], np.zeros(len(sources))
    for before, after in pairwise(periods):
        own = pairs[(ticks[pairs] == before) & (ticks[pairs + 1] == after)]
        moving = (ticks[sources] <= before) & (wanted >= after) & (now >= 0)
        following = pd.Series(codes[own + 1]).groupby(codes[own]).agg(["min", "max"]).query("min == max")["min"]
        successors = following.reindex(now).fillna(-1).to_numpy(int)
        if len(shared := np.unique(codes[(ticks == after) & seen])) == 1:  # the period's own variable
            successors = np.full(len(now), shared[0])
        steps = numbers[own + 1] - numbers[own]
        if len(own) and np.allclose(steps, steps[0], rtol=1e-9, atol=0):
            offsets[moving & (successors < 0)] += steps[0]
        now = np.where(moving & (successors >= 0), successors, now)
    values = pd.Series(labels.array.take(now, allow_fill=True))
    return (values + offsets).astype(column.dtype) if offsets.any() else values
