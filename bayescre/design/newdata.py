"""A fitted design's columns, built again for the rows of another table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.columns import as_frame, get_column, is_factor
from bayescre.data.labels import distinct, match_labels
from bayescre.design.counterfactual import in_every_period, is_unit_level, units_under
from bayescre.design.design import Design, Placement
from bayescre.design.nesting import Nesting
from bayescre.design.new_cells import cells_of_rows, fill_cells
from bayescre.design.newdata_types import joined_index
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable
from bayescre.design.sample import Sample, run_starts
from bayescre.errors import BayesCREError, DataWarning, count, listing, warn


@dataclass(frozen=True)
class NewRows:
    """The rows of a table that have what the model needs. Missing outcomes and lags hold a placeholder."""

    design: Design
    index: pd.Index  # of the whole table
    positions: Array  # each row's place in it
    fitted: Array  # each unit's place in the fitted design, or -1
    observed: Array  # the rows with their outcome and all its lags
    sources: dict[Variable, Array]  # by lag of the outcome: the row that must supply it, or -1 if it is observed
    incomplete: int  # the rows lost to missing values, and not just to the start of a unit

    def history(self) -> tuple[Design | None, Array]:
        """The observed rows of the new units, and each unit's place among them, or -1."""
        design, sample = self.design, self.design.sample
        rows = np.flatnonzero(self.observed & (self.fitted < 0)[sample.unit_of_row])
        units, places = np.unique(sample.unit_of_row[rows]), np.full(design.n_units, -1)
        places[units] = np.arange(len(units))
        return design.of_rows(rows) if len(rows) else None, places


def new_rows(design: Design, newdata: Any, needed: Sequence[Variable]) -> NewRows:
    """The design of the rows that have all the ``needed`` variables. Lags may come from the fitted data."""
    frame = as_frame(newdata)
    if design.scale and design.scale.readings and (outcome := design.scale.column) in frame:
        frame[outcome] = design.scale.read(get_column(frame, outcome)).set_axis(frame.index)
    index, first_new = joined_index(design, frame, needed)
    lags = [lag for lag in design.formulas.lags if lag in needed and design.formulas.depth]
    fitted = np.full(len(index.ids), -1)
    if not design.sample.windows:  # a unit that was split takes its last run
        known = index.ids.get_indexer(design.sample.index.ids[design.sample.owners])
        fitted[known[known >= 0]] = np.flatnonzero(known >= 0)
    is_new, known = index.positions >= first_new, fitted[index.units] >= 0
    kept, reachable = is_new.copy(), is_new.copy()
    for variable in (v for v in needed if v.summary != "first"):
        excused = known & bool(variable.summary)
        for leaf in variable.leaves():
            reachable &= (index.rows_back(leaf.shift) >= 0) | excused
        kept &= index.present(variable) | excused | (variable in lags)
    kept = _with_lags(index, kept, lags)
    for variable in (v for v in needed if v.summary == "first"):
        units, starts = np.unique(index.units[kept], return_index=True)
        lacking = units[~index.present(variable, design.sample.depth)[np.flatnonzero(kept)[starts]]]
        kept &= known | ~np.isin(index.units, lacking)
    if design.cells:
        codes = cells_of_rows(design, index, fitted, kept)
        kept, reachable = kept & (codes >= 0), reachable & (~kept | (codes >= 0))
    rows = np.flatnonzero(kept)
    if not len(rows):
        raise BayesCREError(
            "No row of newdata has all that the model needs. Check for missing regressors and, with lags, give a new "
            "unit's earlier periods too."
        )
    starts = run_starts(rows if design.sample.windows else index.units[rows])
    sample = replace(design.sample, index=index, rows=rows, starts=starts, losses=())
    places = np.where(kept, np.cumsum(kept) - 1, -1)
    sources = {lag: np.where(index.present(lag), -1, places[index.rows_back(lag.shift)])[rows] for lag in lags}
    observed = np.all([index.present(v)[rows] for v in (design.formulas.outcome, *lags)], axis=0)
    new = rebuilt(design, sample, fitted[sample.owners], [*needed, design.formulas.outcome])
    if design.cells:
        fill_cells(new, codes[rows])
    if design.nesting:
        first_rows = index.positions[rows[starts[:-1]]] - first_new
        new = replace(new, nesting=_clusters(design.nesting, frame, first_rows, fitted[sample.owners]))
    incomplete = int(np.sum(reachable & ~kept) + len(frame) - is_new.sum())
    return NewRows(
        new, frame.index, index.positions[rows] - first_new, fitted[sample.owners], observed, sources, incomplete
    )


def _clusters(nesting: Nesting, frame: pd.DataFrame, first_rows: Array, fitted: Array) -> Nesting:
    """A fitted unit stays in its cluster. An unknown label is a new cluster, and so is a new unit with no label."""
    name, known = nesting.labels.name, nesting.labels.tolist()
    column = get_column(frame, name).iloc[first_rows] if name in frame else pd.Series(np.nan, range(len(fitted)))
    codes, labels = distinct(column)
    labels = match_labels(labels, known)
    own = [labels[code] if code >= 0 else ("unit", unit) for unit, code in enumerate(codes)]
    own = [known[nesting.codes[place]] if place >= 0 else label for place, label in zip(fitted, own)]
    places = {label: place for place, label in enumerate(dict.fromkeys([*known, *own]))}
    return Nesting(np.array([places[label] for label in own]), pd.Index(list(places), name=name, tupleize_cols=False))


def _with_lags(index: PanelIndex, candidates: Array, lags: list[Variable]) -> Array:
    """The candidates each of whose lags is observed, or is the outcome of another such row."""
    kept, before = np.zeros(len(index), bool), None
    observed = {lag: index.present(lag) for lag in lags}
    while not np.array_equal(kept, before):  # type: ignore[arg-type]
        before, kept = kept, candidates.copy()
        for lag in lags:
            back = index.rows_back(lag.shift)
            kept &= observed[lag] | ((back >= 0) & before[back])
    return kept


def rebuilt(design: Design, sample: Sample, fitted: Array, needed: Sequence[Variable]) -> Design:
    """The fitted design's columns in the rows of ``sample``. Its units have their ``fitted`` places, or -1."""
    values = pd.DataFrame({v.key: _values(design, sample, fitted, v, v in needed) for v in design.formulas.variables})
    rows, units = np.zeros((len(values), design.rows.shape[1])), np.ones((len(fitted), design.units.shape[1]))
    for placement in (p for p in design.placements if p.targets):
        table = _per_unit(sample, values, placement.block.terms.variables, fitted) if placement.per_unit else values
        positions = [column.position for column in placement.targets.values()]
        (units if placement.per_unit else rows)[:, positions] = placement.block.build(table, list(placement.targets))
        _warn_of_empty_cells(placement, table, [v for v in needed if v not in design.formulas.lags])
    for name, given in design.given_columns:
        rows[:, given.position] = values[Variable(name).key]
    if design.relative_weight:
        rows[:, design.relative_weight.position] = 1.0
    y, ones = values[design.formulas.outcome.key].to_numpy(float), np.ones(len(units))
    new = replace(design, sample=sample, values=values, y=y, rows=rows, units=units, weights=ones, frequencies=ones)
    for summary in design.summaries:
        _require_period(sample, summary.tick, fitted)
        units[:, summary.target] = new.summarised(summary, list(rows.T), units)
    if (fitted >= 0).any():
        units[fitted >= 0] = _fitted_terms(design, new, fitted, needed)
    design.with_products(rows.T, units, sample.unit_of_row)
    return new


def _warn_of_empty_cells(placement: Placement, table: pd.DataFrame, known: Sequence[Variable]) -> None:
    """``known`` are the variables that hold no placeholders."""
    block = placement.block
    places = [j for j in placement.empty if set(block.uses[j]) <= set(known)]
    if places and (reached := block.build(table, places) != 0).any():
        names = [block.names[j] for j, used in zip(places, reached.any(axis=0)) if used]
        warn(
            f"newdata has {count(int(reached.any(axis=1).sum()), 'unit' if placement.per_unit else 'row')} in cells "
            f"that no fitted row is in: {listing(names, 3)}. Those terms have no estimate, and count as zero.",
            DataWarning,
        )


def _fitted_terms(design: Design, new: Design, fitted: Array, needed: Sequence[Variable]) -> Array:
    """The fitted units' terms. A unit-level regressor that has one other value in all a unit's new rows moves them."""
    units, known = fitted[fitted >= 0], new.sample.starts[:-1][fitted >= 0]
    old, changes = design.of_units(order := np.sort(units)), dict[Variable, Array]()
    for variable in (v for v in design.regressors if v in needed and is_unit_level(design, v)):
        before, after = old.values[variable.key], new.values[variable.key]
        steady = np.bincount(new.sample.unit_of_row, new.sample.varies_within(after))[fitted >= 0] == 0
        by_row = np.argsort(units)[old.sample.unit_of_row]
        values = np.where(steady[by_row], after.to_numpy()[known[by_row]], before.to_numpy())
        changes |= {variable: values} if (values != before.to_numpy()).any() else {}
    return units_under(old, in_every_period(old, changes), old.units)[np.searchsorted(order, units)]


def _per_unit(sample: Sample, values: pd.DataFrame, variables: Sequence[Variable], fitted: Array) -> pd.DataFrame:
    """A line a unit. A new unit's rows must agree on it, or the first of them would speak for all."""
    firsts = sample.starts[:-1]
    rows = np.where(fitted[sample.unit_of_row] < 0, np.arange(len(values)), firsts[sample.unit_of_row])
    return sample.unit_table(values.iloc[rows], variables, "Give rows that differ in it different ids.")


def _require_period(sample: Sample, tick: int | None, fitted: Array) -> None:
    if tick is None:
        return
    there = (sample.index.ticks[sample.rows] == tick) & (sample.index.time is not None)
    if lacking := np.sum((np.bincount(sample.unit_of_row, there) == 0) & (fitted < 0)):
        raise BayesCREError(
            "With correlated='chamberlain' a new unit needs every fitted period, but that fails for "
            f"{count(lacking, 'unit')}. Add those rows, or fit with correlated='mundlak'."
        )


def _values(design: Design, sample: Sample, fitted: Array, variable: Variable, needed: bool) -> Any:
    """The variable in each row, or a fitted value where it is missing or not needed."""
    old, context = design.values[variable.key], design.formulas.context
    by_row = fitted[sample.unit_of_row]
    values = old.iloc[design.sample.starts[np.maximum(by_row, 0)]].reset_index(drop=True)
    values = values if is_factor(values) else values.astype(float)
    if needed and (fresh := by_row < 0 if variable.summary else sample.index.present(variable)[sample.rows]).any():
        found = sample.of_rows(fresh).values(variable, context)
        if variable.source == design.formulas.outcome.source:
            found = design.censoring.snapped(found)
        found = design.setting(
            variable, found.cat.remove_unused_categories() if is_factor(found) else found, len(found)
        )
        values[fresh] = found if is_factor(values) else found.astype(float)
    return values if is_factor(values) else design.setting(variable, values, len(values))
