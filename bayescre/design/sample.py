"""Which rows enter the likelihood, and why each of the others does not."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.columns import is_factor
from bayescre.design.formulas import Formulas
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.evaluation import Context
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, count, listing

INITIAL_PERIOD = "initial period, which only supplies lags"
_REASONS_SHOWN = 3
_MEAN_NOISE = 1e-5  # enough for a column that has been through single precision, or a file with six digits


@dataclass(frozen=True)
class Loss:
    """Rows left out for one reason. ``expected`` marks those that any lag costs."""

    rows: int
    reason: str
    example: str
    expected: bool = False
    units: int = 0  # those that had no other rows left

    def __str__(self) -> str:
        return f"{count(self.rows, 'row')}: {self.reason}" + (f" (first: {self.example})" if self.example else "")


@dataclass(frozen=True)
class Sample:
    """The modelled rows of a PanelIndex. Unit ``i`` has ``rows[starts[i]:starts[i + 1]]``."""

    index: PanelIndex
    rows: Array
    starts: Array
    depth: int  # the longest lag of the outcome; 0 in a static model
    losses: tuple[Loss, ...]
    windows: bool = False  # whether each row, with the periods around it, counts as a unit
    means_from_first: bool = False  # whether unit means include the period before the first row
    mean_noise: float = 0.0  # unit means whose sd is below this share of their column's are taken to be equal
    added: Sequence[int] | Array = ()  # for rows that were put after the user's table, the places of their sources

    @cached_property
    def lengths(self) -> Array:
        return np.diff(self.starts)

    @cached_property
    def unit_of_row(self) -> Array:
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    @property
    def positions(self) -> Array:
        """Each row's place in the user's table."""
        return self.index.positions[self.rows]

    @property
    def owners(self) -> Array:
        """Each unit's place among the user's ids. With ``gaps="split"`` or windows, several share one."""
        return self.index.units[self.rows[self.starts[:-1]]]

    @property
    def ids(self) -> pd.Index:
        ids = self.index.ids[self.owners]
        if self.windows:
            return pd.MultiIndex.from_arrays([ids, self.periods])
        if ids.is_unique:
            return ids
        runs = pd.Series(self.owners).groupby(self.owners).cumcount() + 1
        return pd.MultiIndex.from_arrays([ids, runs], names=[ids.name, "run"])

    @property
    def has_late_entrants(self) -> bool:
        return self.index.time is not None and bool(np.ptp(self.index.ticks[self.rows[self.starts[:-1]]]))

    @cached_property
    def leavers(self) -> Array:
        """The units that are not seen in the last period. Where they share no periods, those short of the longest."""
        last = self.index.ticks[self.rows[self.starts[1:] - 1]]
        if self.windows:
            return np.zeros(len(last), bool)
        shared = self.index.time is not None and np.mean(last == last.max()) >= 0.1
        return last < last.max() if shared else self.lengths < self.lengths.max()

    @property
    def periods(self) -> pd.Series:
        return self.column(str(self.index.time))

    def of_rows(self, chosen: Array) -> Sample:
        """Some modelled rows, in rising order, and the units that have them."""
        return replace(self, rows=self.rows[chosen], starts=run_starts(self.unit_of_row[chosen]))

    def column(self, name: str) -> pd.Series:
        """A column of the user's table, in the modelled rows."""
        return self.index.labels(name).iloc[self.positions]

    def unit_means(self, values: Array) -> Array:
        return (np.add.reduceat(values, self.starts[:-1]).T / self.lengths).T

    def without_noise(self, means: Array, parent: Array) -> Array:
        """Means of ``parent``, made equal if only its rounding parts them, as when it was centred within units."""
        noise = self.mean_noise * parent.std()
        if means.std() >= noise:
            return means
        return np.full_like(means, means.mean() if abs(means.mean()) > noise else 0.0)

    def varies_within(self, values: Array | pd.Series) -> Array:
        """For each row, whether it differs from the unit's first by more than rounding."""
        numbers = np.asarray(values.cat.codes if isinstance(values, pd.Series) and is_factor(values) else values, float)
        noise = 1e-9 * numbers.std() + 1e-13 * np.abs(numbers).max()
        return np.abs(numbers - numbers[self.starts[:-1]][self.unit_of_row]) > noise

    def per_unit(self, values: pd.Series, name: str, remedy: str) -> pd.Series:
        """Each unit's value of a variable that must not change within it."""
        changing = np.flatnonzero(self.varies_within(values))
        if len(changing):
            units = len(np.unique(self.unit_of_row[changing]))
            raise BayesCREError(
                f"{name!r} must be constant within each unit, but it changes in {count(units, 'unit')}, for example "
                f"at {self.index.describe_row(self.rows[changing[0]])}. {remedy}"
            )
        return values.iloc[self.starts[:-1]].reset_index(drop=True)

    def unit_table(self, values: pd.DataFrame, variables: Sequence[Variable], remedy: str) -> pd.DataFrame:
        """The same for several variables, by their keys. ``remedy`` is formatted with the name of one that changes."""
        columns = {v.key: self.per_unit(values[v.key], v.name, remedy.format(v.name)) for v in variables}
        return pd.DataFrame(columns, pd.RangeIndex(len(self.lengths)))

    def values(self, variable: Variable, context: Context) -> pd.Series:
        """The variable in each modelled row."""
        if variable.summary == "first":
            first = self.index.values(variable, self.rows[self.starts[:-1]], context, self.depth)
            return first.iloc[self.unit_of_row].reset_index(drop=True)
        values = self.index.values(variable, self.rows, context)
        if variable.summary is None:
            return values
        if is_factor(values):
            raise BayesCREError(
                f"{variable.name} is the mean of a factor. Take the mean of one level, as in "
                f"mean({variable.source} == {values.iloc[0]!r}), or let correlated='mundlak' add them all."
            )
        if context.scale and variable.source == context.scale.column:
            values = context.scale.values_of(values)
        means = self.unit_means(values.to_numpy(float))
        if self.means_from_first and not variable.shift and variable.source != self.index.time:
            starts = self.rows[self.starts[:-1]]
            if (there := self.index.present(variable, 1)[starts]).any():
                first = self.index.values(variable, starts[there], context, 1).to_numpy(float)
                means[there] += (first - means[there]) / (self.lengths[there] + 1)
        return pd.Series(means[self.unit_of_row])


def run_starts(labels: Array) -> Array:
    """Where each run of equal labels starts, and then where the last ends."""
    return np.append(np.flatnonzero(np.diff(labels, prepend=-1)), len(labels))


def select_sample(index: PanelIndex, formulas: Formulas, unanswered: Mapping[str, Sequence[Any]]) -> Sample:
    """Keep the rows that have every variable and, in a dynamic model, form an unbroken run.

    ``unanswered`` has, by column, the labels that were made missing.
    """
    given, variables, depth = formulas.specification, formulas.variables, formulas.depth
    kept = np.ones(len(index), dtype=bool)
    losses = []
    if len(index) < len(index.frame):
        losses.append(Loss(len(index.frame) - len(index), "no unit or period", ""))

    def drop(rows: Array, reason: str, expected: bool = False) -> None:
        lost = np.flatnonzero(kept & rows)
        if len(lost):
            kept[lost] = False
            emptied = np.zeros(len(index.ids), bool)
            emptied[index.units[lost]] = True
            emptied[index.units[kept]] = False
            example = "" if expected else index.describe_row(lost[0])
            losses.append(Loss(len(lost), reason, example, expected, int(emptied.sum())))

    leaves = dict.fromkeys(leaf for variable in variables if variable.summary != "first" for leaf in variable.leaves())
    for shift in sorted({leaf.shift for leaf in leaves} - {0}, key=abs):
        _require_some_lag(index, shift)
        reason = INITIAL_PERIOD if shift > 0 else "last period, which only supplies leads"
        drop(_at_edge(index, shift), reason, expected=True)
    for leaf in sorted(leaves, key=lambda leaf: abs(leaf.shift)):
        drop(index.rows_back(leaf.shift) < 0, f"no {leaf.name}, because of a gap in time")
        labels = unanswered.get(str(leaf.source)) if not leaf.shift else None
        unlisted = f" or not among its categories ({listing(labels)})" if labels else ""
        drop(~index.present(leaf), f"{leaf.name} is missing{unlisted}")
    for name in given.weight_columns:
        drop(index.column(name).eq(0).to_numpy(bool, na_value=False), f"{name} is zero")
    for variable in variables:
        if variable.summary == "first":
            drop(
                _before_first(index.present(variable, depth) & kept, _runs(index, kept, depth)),
                f"{variable.name} is missing",
            )
    if depth and given.gaps == "longest":
        drop(~_in_longest_run(index, kept, depth), "outside the unit's longest unbroken run (gaps='split' keeps them)")
    if given.windows == "disjoint":
        span = int(np.ptp([leaf.shift for leaf in leaves])) + 1
        drop(_overlapping(index, kept, span), "in a window that overlaps an earlier one", expected=True)
    rows = np.flatnonzero(kept)
    if not len(rows):
        raise BayesCREError("No rows are left to fit. Lost: " + "; ".join(map(str, losses)) + ". Check those columns.")
    starts = run_starts(rows if given.windows else _runs(index, kept, depth)[rows])
    noise = _MEAN_NOISE if given.conventions.forgive_rounding else 0.0
    return Sample(
        index, rows, starts, depth, tuple(losses), given.windows is not None, not formulas.first_is_given, noise
    )


def describe_losses(all_losses: Sequence[Loss], rows: int) -> list[str]:
    """A warning with the main reasons why some of a table's ``rows`` are lost. Those that only supply lags are not."""
    losses = sorted((loss for loss in all_losses if not loss.expected), key=lambda loss: -loss.rows)
    short = sum(loss.units for loss in all_losses if loss.expected)
    sentences = []
    if losses:
        emptied = sum(loss.units for loss in losses)
        units = f", and with them {count(emptied, 'whole unit')}" * bool(emptied)
        shown, others = losses[:_REASONS_SHOWN], losses[_REASONS_SHOWN:]
        reasons = [str(shown[0]), *(str(replace(loss, example="")) for loss in shown[1:])]
        if others:
            reasons.append(f"{count(sum(loss.rows for loss in others), 'row')} more, listed when the model is printed")
        lost = sum(loss.rows for loss in losses)
        sentences += [f"{lost:,} of {rows:,} rows are left out{units}.", f"{'; '.join(reasons)}."]
    if short:
        sentences.append(f"Left out for having too few periods for the lags or leads: {count(short, 'unit')}.")
    return [" ".join(sentences)] * bool(sentences)


def _overlapping(index: PanelIndex, kept: Array, span: int) -> Array:
    """The windows that are left over when each unit's are taken from its first on, without sharing a period."""
    assert index.periods is not None
    free_from, overlapping = np.full(len(index.ids), index.ticks.min()), np.zeros(len(index), bool)
    for tick in np.unique(index.ticks):
        rows = np.flatnonzero(kept & (index.ticks == tick))
        overlapping[rows] = free_from[index.units[rows]] > tick
        free_from[index.units[rows[~overlapping[rows]]]] = tick + span * index.periods.step
    return overlapping


def _require_some_lag(index: PanelIndex, shift: int) -> None:
    assert index.periods is not None
    if (index.rows_back(shift) < 0).all():
        raise BayesCREError(
            f"No lag exists: no unit has two rows {count(abs(shift), 'step')} apart, when the step of {index.time!r} "
            f"is {index.periods.description}. Pass step=, or number each unit's waves 1, 2, 3, ..."
        )


def _at_edge(index: PanelIndex, shift: int) -> Array:
    """The rows whose lag or lead lies outside the span over which their unit is observed."""
    assert index.periods is not None
    ends = pd.Series(index.ticks).groupby(index.units).transform("min" if shift > 0 else "max").to_numpy()
    return np.abs(index.ticks - ends) < abs(shift) * index.periods.step


def _runs(index: PanelIndex, kept: Array, depth: int) -> Array:
    """A rising label for each run of kept rows in consecutive periods; in a static model, for each unit."""
    if not depth:
        return index.units
    before = np.arange(len(index)) - 1
    follows = kept & kept[before] & (index.rows_back(1) == before) & (before >= 0)
    return np.cumsum(~follows)


def _before_first(ready: Array, runs: Array) -> Array:
    """The rows of each run that come before its first ``ready`` one."""
    return ~pd.Series(ready).groupby(runs).cummax().to_numpy()


def _in_longest_run(index: PanelIndex, kept: Array, depth: int) -> Array:
    runs = _runs(index, kept, depth)
    lengths = pd.Series(np.bincount(runs, weights=kept)[runs])
    return np.isin(runs, runs[lengths.groupby(index.units).idxmax().to_numpy()])  # ties go to the earliest
