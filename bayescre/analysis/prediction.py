"""Expected outcomes row by row, one period ahead or several."""

from __future__ import annotations

from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayescre.analysis.last_errors import Known, LastErrors
from bayescre.analysis.nodes import Nodes, posterior_nodes, prior_nodes
from bayescre.analysis.scenarios import quantity_codes
from bayescre.errors import BayesCREError, DataWarning, count, unknown, warn
from bayescre.families.base import Latent
from bayescre.generation.outcomes import row_predictors
from bayescre.inference.draws import Draws, PosteriorDraws, tail_of
from bayescre.likelihood.compiled import Likelihood
from bayescre.likelihood.expectations import expected_sums
from bayescre.numerics.ops import Array
from bayescre.panel.design import Design
from bayescre.panel.expressions import Variable
from bayescre.panel.newdata import NewRows, new_rows
from bayescre.structure.components import Structure
from bayescre.structure.links import gaps_before

_DRAWS = {"population": 400, "unit": 100}
_CELLS = 40_000_000  # fewer draws are used where their product with the rows would pass this
_PATHS = 24  # a draw and unit, in each of two independent halves


def needed_variables(design: Design) -> list[Variable]:
    """All but the outcome, the weights, and the next period's proxy."""
    formulas = design.formulas
    used = [v for terms in formulas.all_terms for v in terms.variables if v.shift >= 0 or not design.sample.windows]
    return list(dict.fromkeys(used + [Variable(name) for name in formulas.specification.given_columns]))


class Prediction:
    """The rows to predict. Those that are ``simulated`` need lags or past errors that were not observed."""

    def __init__(self, likelihood: Likelihood, newdata: Any, kind: str, quantity: str) -> None:
        if kind not in ("population", "unit"):
            raise unknown("kind", kind, ["population", "unit"])
        self._kind, self._codes = kind, quantity_codes(likelihood.structure, quantity)
        design = likelihood.structure.design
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
        self._nodes, self._carry = partial(_nodes, self._structure, known), LastErrors(self._structure, known)
        self.most, self._ahead = int(np.clip(_CELLS // target.design.n_obs, 20, _DRAWS[kind])), _periods_ahead(target)
        self.most_paths, self.simulated = min(self.most, _DRAWS["unit"]), (self._ahead > 0) | self._carry.rows

    def _direct(self, thetas: Array, code: int) -> Array:
        design, direct = self._target.design, np.flatnonzero(~self.simulated)
        if self._kind == "population":
            pair, masses = (list(design.rows.T),) * 2, sparse.coo_array(sparse.eye_array(design.n_obs))
            return expected_sums(self._structure, thetas, pair, design.units, code, masses)[:, 0]
        values = np.zeros((len(thetas), design.n_obs))
        for line, theta in zip(values, thetas) if len(direct) else ():
            line[direct] = _expectation(self._structure, theta, self._nodes(theta), direct, code)
        return values

    def _paths(self, thetas: Array, code: int, rng: np.random.Generator) -> Array:
        """Every category gets the same random numbers, so that their chances sum to one."""
        rest = self._target, self._ahead, self._carry, code, deepcopy(rng)
        return denoised(np.array([_forecast(self._structure, x, self._nodes(x), *rest) for x in thetas]))

    def _placed(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """In the rows of the user's table, with a last level for any categories."""
        index, size = self._target.index, len(tables)
        tables = [table.set_axis(self._target.positions).reindex(range(len(index))) for table in tables]
        if size == 1:
            return tables[0].set_axis(index)
        keys = [index.get_level_values(j).repeat(size) for j in range(index.nlevels)]
        labels = pd.Index([label["category"] for label, _ in self._codes] * len(index), name="category")
        return pd.concat(tables).sort_index(kind="stable").set_axis(pd.MultiIndex.from_arrays([*keys, labels]))

    def table(self, draws: Draws, prob: float, rng: np.random.Generator) -> pd.DataFrame:
        tail_of(prob)
        few, labels, later = draws.thinned(self.most), pd.RangeIndex(len(self.simulated)), self.simulated
        tables = [few.table(self._direct(few.points, code), labels, prob) for _, code in self._codes]
        if later.any():
            thetas = draws.sample(rng, self.most_paths)
            for table, (_, code) in zip(tables, self._codes):
                table.loc[later] = PosteriorDraws(thetas).table(self._paths(thetas, code, rng), labels[later], prob)
        return self._placed(tables)

    def draws(self, thetas: Array, rng: np.random.Generator) -> tuple[Array, pd.Index]:
        found = [self._direct(thetas, code) for _, code in self._codes]
        for values, (_, code) in zip(found, self._codes) if self.simulated.any() else ():
            values[:, self.simulated] = self._paths(thetas, code, rng)
        placed = self._placed([pd.DataFrame(values.T) for values in found])
        return placed.to_numpy().T, placed.index


def _fitted_rows(design: Design) -> NewRows:
    sample, everyone, observed = design.sample, np.arange(design.n_units), np.full(design.n_obs, True)
    return NewRows(design, sample.index.frame.index, sample.positions, everyone, observed, {}, 0)


def _known_outcomes(likelihood: Likelihood, structure: Structure, target: NewRows) -> Known:
    """A fitted unit is given its fitted outcomes, and a new one those in its own rows."""
    if structure.serial:
        gaps_before(target.design)  # refuses rows without periods
    history, places = target.history()
    known = [(likelihood, target.fitted)] + ([(Likelihood(structure.on(history)), places)] if history else [])
    return [(source, own) for source, own in known if (own >= 0).any()]


def _nodes(structure: Structure, known: Known, theta: Array) -> Nodes:
    table = prior_nodes(structure, theta).table
    for source, own in known:
        table[:, :, own >= 0] = posterior_nodes(source, theta).table[:, :, own[own >= 0]]
    return Nodes(table)


def _periods_ahead(target: NewRows) -> Array:
    """For each row, how many simulated outcomes lie between it and the data."""
    ahead, before = np.zeros(target.design.n_obs, int), np.empty(0)
    while not np.array_equal(ahead, before):
        before = ahead
        ahead = np.max(
            [0 * ahead, *(np.where(rows < 0, 0, ahead[rows] + 1) for rows in target.sources.values())], axis=0
        )
    return ahead


def _quantity(structure: Structure, predictors: list[Array], nodes: Nodes, rows: Array, quantity: int) -> Array:
    owners = structure.design.sample.unit_of_row[rows]
    return structure.family.quantity(quantity, predictors, nodes.states.effect[:, owners], nodes.latent(owners))


def _expectation(structure: Structure, theta: Array, nodes: Nodes, rows: Array, quantity: int) -> Array:
    values = _quantity(structure, row_predictors(structure, theta[None], nodes.states, rows, {}), nodes, rows, quantity)
    return (nodes.weights[:, structure.design.sample.unit_of_row[rows]] * values).sum(axis=0)


def _forecast(
    structure: Structure,
    theta: Array,
    nodes: Nodes,
    target: NewRows,
    ahead: Array,
    carry: LastErrors,
    quantity: int,
    rng: np.random.Generator,
) -> Array:
    """Two independent estimates for the rows whose lags or past errors are simulated. The last step is exact."""
    design = structure.design
    design.require_simple_lags()
    table = np.concatenate([nodes.resampled(rng, _PATHS).table for _ in range(2)], axis=1)
    table[4], table[5] = rng.normal(table[4], table[5]), 0.0
    paths, (y, values) = Nodes(table), np.zeros((2, 2 * _PATHS, design.n_obs))
    supplies = np.isin(np.arange(design.n_obs), list(target.sources.values()))
    if structure.serial:
        errors, means, sds = carry.chains(theta, paths.states, rng)
    for step in range(ahead.max() + 1):
        rows = np.flatnonzero((ahead == step) & (supplies | carry.rows | bool(step)))
        lags = {
            lag: np.where(source[rows] < 0, design.values[lag.key].to_numpy(float)[rows], y[:, source[rows]])
            for lag, source in target.sources.items()
            if step
        }
        predictors = row_predictors(structure, theta[None], paths.states, rows, lags)
        owners = design.sample.unit_of_row[rows]
        c = paths.states.effect[:, owners]
        if structure.serial and isinstance(structure.family, Latent):
            y[:, rows] = structure.family.from_error(predictors, c, errors[:, rows])
            predictors = structure.family.given_error(predictors, c, means[:, rows], sds[:, rows])
        else:
            y[:, rows] = structure.family.draw(rng, predictors, c, paths.latent(owners)[0])
        values[:, rows] = _quantity(structure, predictors, paths, rows, quantity)
    return values[:, (ahead > 0) | carry.rows].reshape(2, _PATHS, -1).mean(axis=1)


def denoised(halves: Array) -> Array:
    """Shrink draws to their mean by the share of their variance that the gap between the halves shows to be noise."""
    values, noise = halves.mean(axis=1), np.mean(np.diff(halves, axis=1)[:, 0] ** 2, axis=0) / 4
    signal = np.clip(1 - noise / np.maximum(values.var(axis=0), 1e-300), 1 / np.sqrt(len(values)), 1)
    return values.mean(axis=0) + (values - values.mean(axis=0)) * np.sqrt(signal)
