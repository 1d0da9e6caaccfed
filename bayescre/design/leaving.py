"""Which units leave the panel for good, and the columns of a hazard of that.

Each row that a unit was seen in carries the risk of the next period. So a hazard's terms are read in that row, where
``lag(y)`` is the row's own outcome.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.columns import is_factor
from bayescre.design.design import Column, Design, Leaving, Part, Placement
from bayescre.design.formulas import DROPOUT, Formulas
from bayescre.design.panel_index import PanelIndex
from bayescre.design.regressors import Assembly
from bayescre.design.sample import Sample
from bayescre.errors import BayesCREError, count

_MOST_PERIODS = 3  # times the rows of the longest unit


def seen_rows(index: PanelIndex, formulas: Formulas) -> Array:
    """The rows of the index that have their own period's outcome and regressors, whether or not they have lags."""
    leaves = {leaf for v in formulas.variables if v.summary != "first" for leaf in v.leaves() if not leaf.shift}
    return np.all([index.present(leaf) for leaf in leaves], axis=0)


def statuses(sample: Sample, seen: Array, censored: str | None) -> Array:
    """For each modelled row: 1 if its unit then left for good, -1 if it stayed, and 0 if it was not at risk."""
    index = sample.index
    _require_shared_periods(index, seen)
    last_seen = np.full(len(index.ids), index.ticks.min())
    np.maximum.at(last_seen, index.units[seen], index.ticks[seen])
    units, ticks = index.units[sample.rows], index.ticks[sample.rows]
    by_design = (ticks == last_seen.max()) | _marked_units(index, censored)[units]
    return np.where(ticks < last_seen[units], -1.0, 1.0 * ~by_design)


def _require_shared_periods(index: PanelIndex, seen: Array) -> None:
    periods, longest = len(np.unique(index.ticks[seen])), np.bincount(index.units[seen]).max()
    if periods > _MOST_PERIODS * longest:
        raise BayesCREError(
            f"Dropout is defined by periods that the units share, but {index.time!r} has {periods:,} values and no "
            f"unit has over {count(longest, 'row')}. Pass the number of the visit or wave as time=, and keep the date "
            "as a regressor."
        )


def _marked_units(index: PanelIndex, name: str | None) -> Array:
    if name is None:
        return np.zeros(len(index.ids), bool)
    column = index.column(name)
    if is_factor(column) or not column.dropna().isin([0, 1]).all():
        raise BayesCREError(
            f"censored={name!r} must be true or 1 for units whose follow-up ended by design, and false or 0 for the "
            "rest. Make such a column."
        )
    return np.bincount(index.units, column.eq(1).to_numpy(bool, na_value=False), len(index.ids)) > 0


def hazard_values(sample: Sample, formulas: Formulas) -> pd.DataFrame:
    """The hazard's variables in the sample's rows, where a missing value gives way to the last observed one."""
    assert formulas.hazard
    index, variables = sample.index, formulas.hazard.variables
    names = {str(leaf.source) for variable in variables for leaf in variable.leaves()}
    carried = index.with_columns({name: index.column(name).groupby(index.units).ffill() for name in names})
    for variable in variables:
        first = variable.summary == "first"
        rows = sample.rows[sample.starts[:-1]] if first else sample.rows
        if len(lacking := rows[~carried.present(variable, sample.depth * first)[rows]]):
            written = replace(variable, shift=variable.shift + bool(variable.shift)).name
            raise BayesCREError(
                f"The dropout formula needs {written}, which has no observed value yet in {count(len(lacking), 'row')}"
                f", for example at {index.describe_row(lacking[0])}. Fill it in, or leave the term out."
            )
    filled = replace(sample, index=carried)
    return pd.DataFrame({v.key: filled.values(v, formulas.context) for v in variables}, pd.RangeIndex(len(sample.rows)))


def hazard_columns(
    sample: Sample, formulas: Formulas, status: Array, categories: dict[float, object]
) -> tuple[Assembly, Part, pd.DataFrame]:
    """The hazard's design and its variables, in the rows at risk."""
    assert formulas.hazard
    if leads := [v.name for v in formulas.variables if any(leaf.shift < 0 for leaf in v.leaves())]:
        raise BayesCREError(
            f"{leads[0]} is missing in the row after which a unit leaves, so dropout cannot be modelled beside it. "
            "Leave out the lead, or leave out dropout=."
        )
    if not (status > 0).any():
        raise BayesCREError(
            f"No unit leaves before the last {sample.index.time!r}, so there is no dropout to model. Check time= and "
            "any censored=, or leave dropout out."
        )
    if not (status < 0).any():
        raise BayesCREError("Every unit that is at risk leaves at once, so dropout cannot be modelled. Check unit=.")
    at_risk = sample.of_rows(np.flatnonzero(status))
    values = hazard_values(at_risk, formulas)
    assembly = Assembly(formulas.only(DROPOUT, formulas.hazard), at_risk, values, categories)
    return assembly, assembly.part(DROPOUT), values


def with_hazard(design: Design) -> Design:
    """With the hazard's columns and each row's status after the other columns."""
    sample, formulas, start = design.sample, design.formulas, design.rows.shape[1]
    status = statuses(sample, seen_rows(sample.index, formulas), formulas.specification.censored)
    assembly, part, values = hazard_columns(sample, formulas, status, design.categories)
    at_risk, own = np.flatnonzero(status), assembly.matrices()[0] if assembly.placements else np.empty((len(values), 0))
    columns = np.tile(own.mean(axis=0), (design.n_obs, 1))  # so that rows which are not at risk look ordinary
    columns[at_risk] = own

    def moved(column: Column) -> Column:
        return column if column.per_unit else Column(False, start + column.position)

    placements = [Placement(p.block, {j: moved(x) for j, x in p.targets.items()}, False) for p in assembly.placements]
    leaving = Leaving(Column(False, start + own.shape[1]), placements)
    values = values.set_axis(at_risk).reindex(range(design.n_obs)).rename(columns=leaving.key)
    return replace(
        design, leaving=leaving, rows=np.vstack([design.rows.T, columns.T, status]).T,
        parts=design.parts | {DROPOUT: replace(part, columns=list(map(moved, part.columns)))},
        values=design.values.join(values), remarks=[*design.remarks, *assembly.remarks],
        notes=[*design.notes, *assembly.remarks, *assembly.notes],
    )  # fmt: skip


def periods_of(sample: Sample) -> pd.Series:
    """The label of each modelled period, by its tick."""
    ticks, first = np.unique(sample.index.ticks[sample.rows], return_index=True)
    return sample.periods.iloc[first].set_axis(ticks)


def remaining(design: Design) -> pd.Series:
    """By period, the units that have entered and whose rows have not ended. One that misses a period still counts."""
    sample, periods = design.sample, periods_of(design.sample)
    first, last = (sample.index.ticks[sample.rows[rows]] for rows in (sample.starts[:-1], sample.starts[1:] - 1))
    ticks = periods.index.to_numpy()[:, None]
    return pd.Series(((first <= ticks) & (ticks <= last)) @ design.frequencies, periods.array)
