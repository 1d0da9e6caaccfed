"""The checked arrays of a model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array, upper_root
from bayescre.data.columns import in_days, is_factor
from bayescre.data.labels import distinct, match_any_spelling, match_labels
from bayescre.design.cells import CELL, CellMatrix, Cells
from bayescre.design.censoring import Censoring
from bayescre.design.formulas import Formulas
from bayescre.design.nesting import Nesting
from bayescre.design.parsing.expressions import Variable
from bayescre.design.parsing.model_matrix import Block
from bayescre.design.parsing.outcome_scale import Scale
from bayescre.design.sample import Sample
from bayescre.errors import BayesCREError, listing, unknown


@dataclass(frozen=True)
class Column:
    """A column of ``Design.units`` or of ``Design.rows``."""

    per_unit: bool
    position: int


CONSTANT = Column(True, 0)
Columns = list[Array]  # a version of ``Design.rows``, which shares the memory of the columns that it leaves alone


@dataclass(frozen=True)
class Part:
    """The columns of one formula, of full rank. ``root`` is triangular, with root'root = X'X / n."""

    names: list[str]
    columns: list[Column]
    root: Array
    means: Array
    correlated: list[str]  # the names of its Mundlak or Chamberlain terms

    def keeping(self, places: list[int]) -> Part:
        names, columns = [self.names[j] for j in places], [self.columns[j] for j in places]
        correlated = [name for name in self.correlated if name in names]
        return Part(names, columns, upper_root(self.root[:, places]), self.means[places], correlated)


@dataclass(frozen=True)
class Placement:
    """Where the columns of a block stand in the design: ``targets[j]`` for its column ``j``."""

    block: Block
    targets: dict[int, Column]
    per_unit: bool
    empty: Sequence[int] = ()  # the block's columns that are left out, being all zeros


@dataclass(frozen=True)
class Summary:
    """``units[:, target]`` is ``rows[:, regressor]`` at a ``tick``, or else its mean.

    A mean that records attendance is measured from its value at full attendance: the ``baseline`` columns, each times
    its coefficient.
    """

    target: int
    regressor: int
    tick: int | None = None
    baseline: Mapping[Column, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Candidate:
    """A column on offer. If others span it, one that is ``required`` is an error; the rest are left out."""

    name: str
    values: Array
    per_unit: bool
    required: bool = False
    origin: tuple[Placement, int] | None = None
    purges: str | None = None  # the regressor whose coefficient relies on this column
    uses: tuple[Variable, ...] = ()
    correlated: bool = False
    factors: tuple[Candidate, Candidate] | None = None
    summarises: tuple[Candidate, int | None] | None = None  # a regressor's mean, or its value at a tick
    baseline: tuple[tuple[Candidate, float], ...] = ()  # the mean at full attendance, from which it is measured
    label: str | None = None  # in the summary, if the name is only there to keep the column apart


@dataclass(frozen=True)
class Leaving:
    """Where a hazard of dropout stands among the row columns. Scenarios leave those columns alone.

    A row's ``status`` is 1 if its unit then left for good, -1 if it stayed, and 0 if it was not at risk.
    """

    status: Column
    placements: Sequence[Placement]

    @staticmethod
    def key(key: str) -> str:
        """In ``Design.values``, of the hazard's own version of the variable with this key."""
        return f"dropout{key}"

    def columns(self, values: pd.DataFrame) -> dict[int, Array]:
        """By position, in the rows of ``values``."""
        columns = dict[int, Array]()
        for placement in self.placements:
            built = placement.block.build(values, list(placement.targets)).T
            columns |= {target.position: column for target, column in zip(placement.targets.values(), built)}
        return columns


@dataclass(frozen=True)
class Design:
    """Outcomes and regressors, sorted by unit and time. Terms constant within units are held once a unit."""

    formulas: Formulas
    sample: Sample
    values: pd.DataFrame  # every variable, by its key, in each modelled row
    y: Array
    weights: Array  # of each unit in the likelihood and in averages
    frequencies: Array  # how many identical units each stands for; the rest of its weight comes from sampling
    rows: Array
    units: Array
    unit_names: list[str]
    offset: Column | None
    parts: dict[str, Part]
    placements: list[Placement]
    products: list[tuple[int, int, int]]  # (j, a, b): rows[:, j] is rows[:, a] times units[:, b]
    summaries: list[Summary]
    censoring: Censoring
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)  # the notes without which a fit's numbers could be misread
    trials: Column | None = None
    categories: dict[float, Any] = field(default_factory=dict)  # of an ordered outcome: each one's label, by its number
    scheduled: frozenset[str] = frozenset()  # the regressors whose unit means only record attendance
    scale: Scale | None = None  # of an outcome that is a column
    leaving: Leaving | None = None
    nesting: Nesting | None = None
    relative_weight: Column | None = None  # each row's weight over its unit's, where they differ
    cells: Cells | None = None  # the cohorts and periods of a staggered policy

    @property
    def n_obs(self) -> int:
        return len(self.y)

    @property
    def n_units(self) -> int:
        return len(self.weights)

    @property
    def n_owners(self) -> int:
        """The user's units, of which each may have several windows."""
        return len(np.unique(self.sample.owners)) if self.sample.windows else self.n_units

    @property
    def row_weights(self) -> Array:
        weights = self.weights[self.sample.unit_of_row]
        return weights * self.rows[:, self.relative_weight.position] if self.relative_weight else weights

    @property
    def cohorts(self) -> Array:
        """In a staggered design, the number of each unit's."""
        assert self.cells is not None
        return self.values[CELL].to_numpy()[self.sample.starts[:-1]] // len(self.cells.periods)

    @property
    def first_outcomes(self) -> Array:
        """In a model with one lag."""
        return self.values[self.formulas.lags[0].key].to_numpy(float)[self.sample.starts[:-1]]

    @property
    def shares_windows(self) -> bool:
        """Whether a unit has several windows, so that their product is not a true likelihood."""
        return self.sample.windows and bool((np.diff(self.sample.owners) == 0).any())

    @property
    def surveyed(self) -> bool:
        """Whether there are sampling weights."""
        return self.formulas.specification.sampling_weights is not None

    @property
    def always_robust(self) -> bool:
        """Whether the likelihood's own spread means nothing."""
        return self.surveyed or self.formulas.specification.quasi or self.cells is not None

    @property
    def given_columns(self) -> list[tuple[str, Column]]:
        """The offset and the trials, by name."""
        names = self.formulas.specification.offset, self.formulas.specification.trials
        return [(str(name), column) for name, column in zip(names, (self.offset, self.trials)) if column]

    @property
    def regressors(self) -> list[Variable]:
        """The variables that can change while all that the unit effect depends on stays fixed."""
        used = (v for placement in self.placements if not placement.per_unit for v in placement.block.terms.variables)
        return [variable for variable in dict.fromkeys(used) if not variable.summary]

    def column(self, column: Column) -> Array:
        """In each modelled row."""
        return (
            self.units[self.sample.unit_of_row, column.position] if column.per_unit else self.rows[:, column.position]
        )

    def cell_matrix(self, columns: Sequence[Column]) -> CellMatrix:
        """Some columns of a staggered design, without their zeros."""
        assert self.cells is not None
        loadings = self.cells.loadings([self.cells.terms[column] for column in columns])
        return CellMatrix(self.values[CELL].to_numpy(), np.array([*map(self.column, self.cells.covariates)]), loadings)

    def matrix(self, part: Part, rows: Any = slice(None)) -> Array:
        """The columns of a part, in the given modelled rows."""
        by_unit, by_row = self.units[self.sample.unit_of_row[rows]], self.rows[rows]
        return np.column_stack([(by_unit if c.per_unit else by_row)[:, c.position] for c in part.columns])

    def of_rows(self, rows: Array) -> Design:
        """The design of some modelled rows, given in rising order, and of the units that have them."""
        units, sample = np.unique(self.sample.unit_of_row[rows]), self.sample.of_rows(rows)
        return replace(
            self, sample=sample, values=self.values.iloc[rows], y=self.y[rows], rows=self.rows[rows],
            units=self.units[units], weights=self.weights[units], frequencies=self.frequencies[units],
            nesting=self.nesting and replace(self.nesting, codes=self.nesting.codes[units]),
        )  # fmt: skip

    def of_units(self, units: Array) -> Design:
        """The same for all the rows of some units."""
        everyone = len(units) == self.n_units
        return self if everyone else self.of_rows(np.flatnonzero(np.isin(self.sample.unit_of_row, units)))

    def regressor(self, name: str) -> Variable:
        """A variable that a scenario can set: a regressor, the offset or the trials."""
        variables = [*self.regressors, *(Variable(given) for given, _ in self.given_columns)]
        known = {_plain(variable.name): variable for variable in variables}
        if self.cells and name == self.formulas.specification.treatment:
            raise BayesCREError(f"The effect of {name!r} is known only in the treated rows. Use att().")
        if _plain(name) not in known:
            raise unknown("regressor", name, [variable.name for variable in variables])
        return known[_plain(name)]

    def levels(self, variable: Variable) -> list[Any] | None:
        """The categories of a variable that enters as a factor."""
        values = self.values[variable.key]
        if self.formulas.is_category(variable):
            return [self.categories[number] for number in np.unique(values).tolist()]
        if is_factor(values):
            return list(values.cat.remove_unused_categories().cat.categories)
        if any(e.declares_factor(variable) for e in self.formulas.expressions):
            return [int(value) if value % 1 == 0 else value for value in np.unique(values).tolist()]
        return None

    def contrasted(self, variable: Variable) -> list[Any] | None:
        """The values between which a factor or a 0/1 variable is moved, with the formula's base level first."""
        if (levels := self.levels(variable)) is None:
            return [0, 1] if np.isin(self.values[variable.key], (0, 1)).all() else None
        bases = (placement.block.base_level(variable) for placement in self.placements)
        base = next((base for base in bases if base is not None and base in levels), levels[0])
        return sorted(levels, key=lambda level: level != base)

    def summarised(self, summary: Summary, rows: Columns, units: Array) -> Array:
        """A Mundlak or Chamberlain term, from versions of the columns."""
        sample, column = self.sample, rows[summary.regressor]
        if summary.tick is not None:
            return np.bincount(sample.unit_of_row, column * (sample.index.ticks[sample.rows] == summary.tick))
        origins = {target: (p, j) for p in self.placements for j, target in p.targets.items()}
        origin = origins.get(Column(False, summary.regressor))
        means = regressor_means(self.formulas, sample, self.values, column, origin)
        for own, coefficient in summary.baseline.items():
            means -= coefficient * (units[:, own.position] if own.per_unit else rows[own.position][sample.starts[:-1]])
        return means

    def distinct_units(self, columns: list[Column]) -> tuple[Array, Array]:
        """One line of ``units`` for each set of values that some columns take, and the share of the weight it has."""
        used = sorted({0, *(column.position for column in columns)})
        _, first, copies = np.unique(self.units[:, used], axis=0, return_index=True, return_inverse=True)
        return self.units[first], np.bincount(copies.ravel(), self.weights) / self.weights.sum()

    def rows_at(self, changes: Mapping[Variable, Any], units: Array) -> Columns:
        """The columns of ``rows`` with each variable of ``changes`` set to a value, or to one value a row."""
        changed = self.changed_columns(changes, slice(None))
        columns = [changed.get(j, column) for j, column in enumerate(self.rows.T)]
        return self.with_products(columns, units, self.sample.unit_of_row)

    def with_products(self, columns: Any, units: Array, owners: Array | slice) -> Any:
        """Fill in the products of a random slope's regressor with the terms of each line's unit, ``units[owners]``.

        ``columns`` is a list of them, or a transposed matrix.
        """
        for target, regressor, term in self.products:
            columns[target] = columns[regressor] * units[owners, term]
        return columns

    def given(self, settings: Mapping[str, Any]) -> tuple[Array, dict[Variable, Any], list[int]]:
        """``units`` with some terms, or their variables, set for everyone; the settings of variables; and the
        positions of the terms that were set directly."""
        in_unit_terms = [
            v for placement in self.placements if placement.per_unit for v in placement.block.terms.variables
        ]
        variables = [*in_unit_terms, *(variable for variable in self.formulas.variables if variable.summary)]
        by_name = {_plain(variable.name): variable for variable in variables}
        terms = {_plain(name): position for position, name in enumerate(self.unit_names) if position}
        for name in settings:
            if _plain(name) not in by_name | terms:
                raise unknown(
                    "unit-level term", name, [*self.unit_names[1:], *(variable.name for variable in variables)]
                )
        changes = {by_name[_plain(name)]: value for name, value in settings.items() if _plain(name) in by_name}
        units = self.units_at(changes)
        for name, value in settings.items():
            if _plain(name) in terms:
                units[:, terms[_plain(name)]] = _numbers(name, value, self.n_units)
        direct = [terms[_plain(name)] for name in settings if _plain(name) not in by_name]
        return units, {} if self.sample.windows else changes, direct  # a window's terms are copies of its regressors

    def require_simple_lags(self) -> None:
        for lag in self.formulas.lags if self.formulas.depth else ():
            if lag.source != self.formulas.outcome.source:
                name = self.formulas.outcome_name
                raise BayesCREError(
                    f"Outcomes cannot be simulated: {lag.name} cannot be recovered from the outcome {name}. "
                    f"Write the lag as lag({name})."
                )

    def with_outcomes(self, y: Array, first: Array | None = None) -> Design:
        """The design had the outcomes been ``y`` and, in a model with one lag, the first outcomes ``first``."""
        self.require_simple_lags()
        period, lags = np.arange(self.n_obs) - self.sample.starts[self.sample.unit_of_row], {}
        for lag in self.formulas.lags if self.formulas.depth else ():
            before = self.values[lag.key].to_numpy(float) if first is None else first[self.sample.unit_of_row]
            lags[lag] = np.where(period >= lag.shift, np.roll(y, lag.shift), before)
        units = self.units
        if first is not None and self.formulas.first_is_given:
            start = replace(self.formulas.lags[0], shift=0, summary="first")
            units = self.units_at({start: first})
        values = self.values.assign(**{v.key: x for v, x in ({self.formulas.outcome: y} | lags).items()})
        rows = np.reshape(self.rows_at(lags, units), (-1, len(y))).T
        for position, column in self.hazard_at(y[None], None if first is None else first[None]).items():
            rows[:, position] = column[0]
        return replace(self, y=y, values=values, units=units, rows=rows)

    def hazard_at(self, y: Array, first: Array | None = None) -> dict[int, Array]:
        """By position, as (draw, row): the columns of a hazard of dropout, had the outcomes been ``y``.

        There are none if it does not depend on the outcome. ``first`` has any new first outcomes, as (draw, unit).
        """
        formulas, sample = self.formulas, self.sample
        if not (
            self.leaving and formulas.hazard and (own := list(filter(formulas.is_outcome, formulas.hazard.variables)))
        ):
            return {}
        rows = np.flatnonzero(self.rows[:, self.leaving.status.position])
        keys = {self.leaving.key(v.key): v.key for v in formulas.hazard.variables}
        values = self.values[list(keys)].rename(columns=keys).iloc[np.tile(rows, len(y))].reset_index(drop=True)
        owners, period = sample.unit_of_row[rows], rows - sample.starts[sample.unit_of_row[rows]]
        for variable in own:
            if variable.source != formulas.outcome.source:
                raise BayesCREError(
                    f"Dropout cannot be simulated: {variable.name} cannot be recovered from the outcome "
                    f"{formulas.outcome_name}. Write the term as lag({formulas.outcome_name})."
                )
            back = period + sample.depth if variable.summary else variable.shift
            before = values[variable.key].to_numpy(float).reshape(len(y), -1) if first is None else first[:, owners]
            values[variable.key] = np.where(back <= period, y[:, np.maximum(rows - back, 0)], before).ravel()
        columns = {}
        for position, column in self.leaving.columns(values).items():
            columns[position] = np.tile(self.rows[:, position], (len(y), 1))
            columns[position][:, rows] = column.reshape(len(y), -1)
        return columns

    def changed_columns(self, changes: Mapping[Variable, Any], rows: Any, per_unit: bool = False) -> dict[int, Array]:
        """By position, the columns that use a variable of ``changes``, built again in some rows."""
        places = np.arange(self.n_obs)[rows]
        settings = {v.key: self.setting(v, x, len(places)) for v, x in changes.items()}
        given = {column.position: Variable(name).key for name, column in self.given_columns if not per_unit}
        columns = {position: np.asarray(settings[key], float) for position, key in given.items() if key in settings}
        for placement in self.placements:
            block = placement.block
            wanted = [j for j in placement.targets if not changes.keys().isdisjoint(block.uses[j])]
            if placement.per_unit == per_unit and wanted:
                keys = {variable.key for j in wanted for variable in block.uses[j]}
                values = {key: settings[key] if key in settings else self.values[key].array[places] for key in keys}
                built = block.build(pd.DataFrame(values, copy=False), wanted)
                columns |= {placement.targets[j].position: column for j, column in zip(wanted, built.T)}
        if self.cells and not per_unit:
            codes = self.values[CELL].to_numpy()[places]
            for column, term in self.cells.terms.items():
                source = self.cells.covariates[term.covariate]
                if not source.per_unit and source.position in columns:
                    columns[column.position] = term.column(codes, columns[source.position])
        return columns

    def units_at(self, changes: Mapping[Variable, Any]) -> Array:
        units = self.units.copy()
        for position, column in self.changed_columns(changes, self.sample.starts[:-1], per_unit=True).items():
            units[:, position] = column
        return units

    def setting(self, variable: Variable, value: Any, length: int) -> Any:
        """Values for a variable, checked and of the type that it had in the fit."""
        if self.formulas.is_category(variable):
            return _numbers(variable.name, self._category_numbers(variable, value), length)
        if isinstance(value, str) and self.scale and self.scale.worded and self.scale.holds(variable):
            value = self.scale.number_of(value)
        levels, column = self.levels(variable), self.values[variable.key]
        index, cells = self.sample.index, pd.Series(value if np.ndim(value) else [value], name=variable.name)
        if levels is not None:
            codes, labels = distinct(cells)
            labels = match_labels(labels, levels)
            if unseen := [label for label in labels if label not in levels] + [None] * bool((codes < 0).any()):
                raise unseen_level(variable.name, unseen, levels)
            if is_factor(column):
                places = {level: place for place, level in enumerate(column.cat.categories)}
                codes = np.array([places[label] for label in labels], int)[codes]
                return pd.Categorical.from_codes(np.broadcast_to(codes, length), dtype=column.dtype)
            value = np.array(labels, float)[codes].reshape(np.shape(value))
        elif variable.source in index.dated and cells.dtype.kind not in "biuf":
            value = in_days(cells, index.frame[variable.source]).to_numpy().reshape(np.shape(value))
        numbers = _numbers(variable.name, value, length)
        return numbers.astype(bool) if column.dtype == bool and np.isin(numbers, (0, 1)).all() else numbers

    def _category_numbers(self, variable: Variable, value: Any) -> Array:
        """A user gives one label, or its value. Arrays are outcomes that are already coded."""
        if np.ndim(value):
            numbers = np.asarray(value, float)
        elif (scale := self.formulas.context.scale) and scale.values:
            numbers = np.asarray(scale.number_of(value))
        else:
            known = {label: number for number, label in self.categories.items()}
            numbers = np.asarray(known.get(match_any_spelling([value], list(known))[0], value))
        if unseen := np.ravel(numbers)[~np.isin(np.ravel(numbers), list(self.categories))].tolist():
            raise BayesCREError(
                f"{variable.name!r} has no category {listing(dict.fromkeys(unseen))}. Use one of "
                f"{listing(self.categories.values(), 12)}."
            )
        return numbers


def unseen_level(name: str, labels: Sequence[Any], levels: Sequence[Any]) -> BayesCREError:
    return BayesCREError(f"{name!r} has no level {listing(labels)} in the fitted rows. Use one of {listing(levels)}.")


def _numbers(name: str, value: Any, length: int) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" or array.shape not in ((), (length,)) or not np.isfinite(array).all():
        raise BayesCREError(f"{name!r} cannot be set to {value!r}. Give one finite number.")
    return np.broadcast_to(array, length).astype(float)


def _plain(name: str) -> str:
    return str(name).replace("`", "").replace(" ", "")


def regressor_means(
    formulas: Formulas, sample: Sample, values: pd.DataFrame, column: Array, origin: tuple[Placement, int] | None
) -> Array:
    """A column's mean in each unit, with the first period where that is modelled and has a value."""
    means = sample.unit_means(column)
    if not (sample.means_from_first and origin and formulas.in_first_period(uses := origin[0].block.uses[origin[1]])):
        return means
    starts = values.iloc[sample.starts[:-1]].reset_index(drop=True)
    first = pd.DataFrame({v.key: starts[replace(v, summary=v.summary or "first").key] for v in uses})
    return means + (origin[0].block.build(first, [origin[1]])[:, 0] - means) / (sample.lengths + 1)
