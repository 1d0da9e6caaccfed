"""Expected outcomes row by row, with intervals for them or for a new outcome."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors
from bayescre.design.design import Design
from bayescre.design.newdata import NewRows, new_rows
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, DataWarning, count, require_choice, warn
from bayescre.fitting.draws import Draws, tail_of
from bayescre.integration.expectations import expected_sums
from bayescre.integration.likelihood import Likelihood
from bayescre.postestimation.effects.partial_effects import quantity_codes
from bayescre.postestimation.prediction.forecasts import Forecast, without_simulation_noise
from bayescre.postestimation.quadrature import (
    EffectQuadrature,
    over_clusters,
    posterior_table,
    prior_table,
    random_shift,
)
from bayescre.postestimation.quantities import Quantity, evaluation_points
from bayescre.postestimation.ranges import Range
from bayescre.postestimation.serial_errors import KnownOutcomes, require_periods
from bayescre.specification.structure import Structure
from bayescre.threads import in_threads

_DRAWS = {"population": 400, "unit": 100, "cluster": 100}
_CELLS = 40_000_000  # fewer draws are used where their product with the rows would pass this
_CELLS_AT_ONCE, _NODES = 5_000_000, 40  # the latter roughly, to judge whether threads pay
_EFFECTS = 24  # drawn for each unit, at each draw of the parameters
_FORECAST_EFFECTS = 4  # the same where each needs paths of its own
_PATHS = 24  # a draw and unit, in each of two independent halves


def needed_variables(design: Design) -> list[Variable]:
    """All but the outcome, the weights, and the next period's proxy."""
    formulas = design.formulas
    used = [v for terms in formulas.all_terms for v in terms.variables if v.shift >= 0 or not design.sample.windows]
    used += [Variable(str(formulas.specification.treatment))] if design.cells else []
    return list(dict.fromkeys(used + [Variable(name) for name in formulas.specification.given_columns]))


@dataclass(frozen=True)
class _PredictedUnits:
    """The units to predict, and the outcomes that are ``known`` of them. ``clusters`` have those of their clusters."""

    structure: Structure
    known: KnownOutcomes
    clusters: Sequence[Likelihood] = ()

    def nodes(self, theta: Array, shift: Array | None = None) -> EffectQuadrature:
        return over_clusters(self.structure, self.clusters, theta, shift, partial(self._table, theta, shift))

    def _table(self, theta: Array, shift: Array | None, clusters: Array | None) -> Array:
        if len(self.known) == 1 and np.array_equal(self.known[0][1], np.arange(self.structure.design.n_units)):
            return posterior_table(self.known[0][0], theta, shift, clusters)
        table = prior_table(self.structure, theta, shift, clusters)
        for source, own in self.known:
            table[:, :, own >= 0] = posterior_table(source, theta, shift, clusters)[:, :, own[own >= 0]]
        return table

    def of_rows(self, rows: Array) -> _PredictedUnits:
        units = np.unique(self.structure.design.sample.unit_of_row[rows])
        known = [_restricted(source, places[units]) for source, places in self.known if (places[units] >= 0).any()]
        return _PredictedUnits(self.structure.on(self.structure.design.of_rows(rows)), known, self.clusters)


def _restricted(likelihood: Likelihood, places: Array) -> tuple[Likelihood, Array]:
    """The likelihood of the units at some ``places``, of which -1 is none; and their places in it."""
    structure, units = likelihood.structure, np.unique(places[places >= 0])
    if len(units) == structure.design.n_units:
        return likelihood, places
    renumbered = np.where(places >= 0, np.searchsorted(units, places), -1)
    return Likelihood(structure.on(structure.design.of_units(units))), renumbered


class Prediction:
    """The rows to predict. Those that are ``simulated`` need lags or past errors that were not observed."""

    def __init__(self, likelihood: Likelihood, newdata: Any, kind: str, quantity: str, interval: str = "mean") -> None:
        require_choice("kind", kind, ["population", "unit", *["cluster"] * bool(likelihood.structure.design.nesting)])
        self._kind, self._outcome = kind, _is_for_outcome(interval, quantity)
        family, design = likelihood.structure.family, likelihood.structure.design
        self._codes = quantity_codes(family, "score" if self._outcome and family.ordered else quantity)
        target = _fitted_rows(design) if newdata is None else new_rows(design, newdata, needed_variables(design))
        if kind == "unit" and design.sample.windows and newdata is not None:
            raise BayesCREError(
                "The unobservable changes every period, so kind='unit' is for the fitted rows. Leave newdata out."
            )
        if target.incomplete:
            warn(
                f"{count(target.incomplete, 'row')} of newdata lack a regressor or an earlier outcome, and are NaN.",
                DataWarning,
            )
        self._target, self._structure = target, likelihood.structure.on(target.design)
        known = _known_outcomes(likelihood, self._structure, target) if kind == "unit" else []
        histories = [source for source, places in known if (target.fitted[places >= 0] < 0).all()]
        clusters = [likelihood, *histories] if design.nesting and kind != "population" else []
        self._units = _PredictedUnits(self._structure, known, clusters)
        self._forecast = Forecast(self._structure, target, known)
        self.simulated, self._direct = self._forecast.rows, np.flatnonzero(~self._forecast.rows)
        self.most = int(np.clip(_CELLS // target.design.n_obs, 20, _DRAWS[kind]))
        self.most_paths = min(self.most, _DRAWS["unit"])
        self._draws_effects = kind != "population" or self._outcome  # and does not integrate them out

    def expected(self, thetas: Array) -> Array:
        """With the effect integrated out, as (category, draw, row). Zero in the simulated rows."""
        structure, design, codes = self._structure, self._target.design, [code for _, code in self._codes]
        if self._kind == "population":
            versions, masses = [Regressors.of(design)], sparse.coo_array(sparse.eye_array(design.n_obs))
            return np.array([expected_sums(structure, thetas, versions, code, masses)[:, 0] for code in codes])

        values, rows = np.zeros((len(codes), len(thetas), design.n_obs)), self._direct

        def fill(draws: Array) -> None:
            for draw in draws:
                weights = (nodes := self._units.nodes(thetas[draw])).weights[:, design.sample.unit_of_row[rows]]
                inputs = nodes.in_rows(structure, thetas[draw], rows)
                for own, code in zip(values, codes):
                    own[draw, rows] = (weights * structure.family.quantity(code, *inputs)).sum(axis=0)

        in_threads(fill, len(thetas) if len(rows) else 0, _NODES * design.n_obs)
        return values

    def _drawn(self, rows: Array, thetas: Array, effects: int, rng: np.random.Generator, alike: bool = False) -> Array:
        """Some direct rows at some drawn ``effects`` for each of ``thetas``, as (category, draw, row)."""
        units, generators = self._units.of_rows(rows), rng.spawn(len(thetas))
        structure, everywhere, owners = units.structure, np.arange(len(rows)), units.structure.design.sample.unit_of_row
        found = np.empty((len(self._codes), len(thetas), effects, len(rows)))

        def fill(draws: Array) -> None:
            for draw in draws:
                theta, own = thetas[draw], generators[draw]
                nodes = units.nodes(theta, random_shift(own))
                if self._kind == "cluster" and not self._outcome:  # the unit's own effect is integrated out
                    inputs, weights = nodes.in_rows(structure, theta, everywhere), nodes.weights[:, owners]
                    means = [
                        (weights * structure.family.quantity(code, *inputs)).sum(axis=0) for _, code in self._codes
                    ]
                    found[:, draw] = np.array(means)[:, None]
                    continue
                paths = nodes.drawn(own, effects, alike)
                predictors, c, latent = paths.in_rows(structure, theta, everywhere)
                if self._outcome:
                    found[:, draw] = structure.family.draw(own, predictors, c, latent[0])
                else:
                    found[:, draw] = [structure.family.quantity(code, predictors, c, latent) for _, code in self._codes]

        in_threads(fill, len(thetas), _NODES * len(rows))
        return found.reshape(len(found), -1, len(rows))

    def _paths(self, thetas: Array, effects: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The simulated rows: their expected quantity as (category, draw, row), and some outcomes as (draw, path, row).

        A unit's own prediction is for some drawn ``effects``, and both halves of the paths share them. Every category
        gets the same random numbers, so that their chances sum to one.
        """
        halves, outcomes, effects = [], [], effects if self._kind == "unit" else 1
        for theta, own in zip(thetas, rng.spawn(len(thetas))):
            nodes = self._units.nodes(theta, random_shift(own))
            if self._kind == "unit":
                table = np.tile(nodes.drawn(own, effects).table, (1, 2 * _PATHS // effects, 1))
            else:
                table = np.concatenate([nodes.drawn(own, _PATHS).table for _ in range(2)], axis=1)
            paths = EffectQuadrature(table)
            found = [self._forecast.along(theta, paths, code, deepcopy(own)) for _, code in self._codes]
            means = np.reshape([x for x, _ in found], (len(found), 2, _PATHS // effects, effects, -1)).mean(axis=2)
            halves.append(means.swapaxes(1, 2))
            outcomes += [found[0][1]] * self._outcome
        return np.array([without_simulation_noise(own) for own in np.concatenate(halves, axis=1)]), np.array(outcomes)

    def _exact(self, draws: Draws) -> list[Quantity]:
        labels, family = pd.RangeIndex(len(self.simulated)), self._structure.family
        found = zip(self.expected(evaluation_points(draws)), self._codes)
        return [Quantity.of(draws, values, labels, Range(*family.range_of(code))) for values, (_, code) in found]

    def table(self, draws: Draws, prob: float, rng: np.random.Generator) -> pd.DataFrame:
        tail, thetas = tail_of(prob), draws.sample(rng, self.most_paths)
        tables = [quantity.table(prob) for quantity in self._exact(draws.thinned(self.most))]
        step = _CELLS_AT_ONCE // (len(thetas) * _EFFECTS * len(tables)) + 1
        for start in range(0, len(self._direct) * self._draws_effects, step):
            rows, own = self._direct[start : start + step], rng if self._outcome else deepcopy(rng)
            for table, values in zip(tables, self._drawn(rows, thetas, _EFFECTS, own, alike=not self._outcome)):
                identified = np.where(table["se"].iloc[rows].notna(), 1.0, np.nan)[:, None]
                table.iloc[rows, 1:] = self._sd_and_interval(values, tail) * identified
        if self.simulated.any():
            expected, outcomes = self._paths(thetas, _FORECAST_EFFECTS, rng)
            for table, values in zip(tables, expected):
                columns = self._sd_and_interval(np.concatenate(list(outcomes)) if self._outcome else values, tail)
                table.loc[self.simulated] = np.column_stack([values.mean(axis=0), columns])
        return self.placed(tables)

    def _sd_and_interval(self, values: Array, tail: float) -> Array:
        """The standard deviation and the interval. That of an outcome ends at values that it can take."""
        ends = np.quantile(values, [tail, 1 - tail], axis=0, method="inverted_cdf" if self._outcome else "linear")
        return np.column_stack([values.std(axis=0, ddof=1), *ends])

    def draws(self, draws: Draws, rng: np.random.Generator) -> tuple[Array, pd.Index]:
        """One value for each of some simulated ``draws``."""
        thetas = draws.simulated(draws.points)
        if self._draws_effects:
            found = np.zeros((len(self._codes), len(thetas), len(self.simulated)))
            found[..., self._direct] = self._drawn(self._direct, thetas, 1, rng) if len(self._direct) else 0.0
        else:
            found = np.array([draws.simulated(quantity.values) for quantity in self._exact(draws)])
        if self.simulated.any():
            expected, outcomes = self._paths(thetas, 1, rng)
            chosen = rng.integers(2 * _PATHS, size=len(thetas))
            found[..., self.simulated] = outcomes[np.arange(len(thetas)), chosen] if self._outcome else expected
        placed = self.placed([pd.DataFrame(values.T) for values in found])
        return placed.to_numpy().T, placed.index

    def placed(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """In the rows of the user's table, with a last level for any categories."""
        index, size = self._target.index, len(tables)
        tables = [table.set_axis(self._target.positions).reindex(range(len(index))) for table in tables]
        if size == 1:
            return tables[0].set_axis(index)
        names = [f"{name} (observed)" if name == "category" else name for name in index.names]
        keys = [index.get_level_values(j).rename(name).repeat(size) for j, name in enumerate(names)]
        labels = pd.Index([label["category"] for label, _ in self._codes] * len(index), name="category")
        return pd.concat(tables).sort_index(kind="stable").set_axis(pd.MultiIndex.from_arrays([*keys, labels]))


def _is_for_outcome(interval: str, quantity: str) -> bool:
    require_choice("interval", interval, ["mean", "outcome"])
    if interval == "outcome" and quantity not in ("mean", "score"):
        raise BayesCREError(
            f"interval='outcome' is for the outcome itself, not for quantity={quantity!r}. Leave one out."
        )
    return interval == "outcome"


def _fitted_rows(design: Design) -> NewRows:
    sample, everyone, observed = design.sample, np.arange(design.n_units), np.full(design.n_obs, True)
    return NewRows(design, sample.index.frame.index, sample.positions, everyone, observed, {}, 0)


def _known_outcomes(likelihood: Likelihood, structure: Structure, target: NewRows) -> KnownOutcomes:
    """A fitted unit is given its fitted outcomes, and a new one those in its own rows."""
    require_periods(structure, target.design)
    known = [_restricted(likelihood, target.fitted)] if (target.fitted >= 0).any() else []
    history, places = target.history()
    return known + ([(Likelihood(structure.on(history)), places)] if history else [])
