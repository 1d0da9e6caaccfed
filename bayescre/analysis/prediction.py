"""Expected outcomes row by row, with intervals for them or for a new outcome."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayescre.analysis.effects import quantity_codes
from bayescre.analysis.forecasts import Forecast, denoised
from bayescre.analysis.last_errors import Known, LastErrors
from bayescre.analysis.nodes import Nodes, posterior_nodes, prior_nodes, quantity_at, random_shift
from bayescre.errors import BayesCREError, DataWarning, count, unknown, warn
from bayescre.generation.outcomes import row_predictors
from bayescre.inference.draws import Draws, tail_of
from bayescre.inference.quantities import Quantity, own_points
from bayescre.inference.ranges import Range
from bayescre.likelihood.compiled import Likelihood
from bayescre.likelihood.expectations import expected_sums
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.panel.counterfactual import Regressors
from bayescre.panel.design import Design
from bayescre.panel.expressions import Variable
from bayescre.panel.newdata import NewRows, new_rows
from bayescre.structure.components import Structure
from bayescre.structure.links import gaps_before

_DRAWS = {"population": 400, "unit": 100}
_CELLS = 40_000_000  # fewer draws are used where their product with the rows would pass this
_EFFECTS = 24  # drawn for each unit, at each draw of the parameters
_FORECAST_EFFECTS = 4  # the same where each needs paths of its own
_PATHS = 24  # a draw and unit, in each of two independent halves


def needed_variables(design: Design) -> list[Variable]:
    """All but the outcome, the weights, and the next period's proxy."""
    formulas = design.formulas
    used = [v for terms in formulas.all_terms for v in terms.variables if v.shift >= 0 or not design.sample.windows]
    return list(dict.fromkeys(used + [Variable(name) for name in formulas.specification.given_columns]))


class Prediction:
    """The rows to predict. Those that are ``simulated`` need lags or past errors that were not observed."""

    def __init__(self, likelihood: Likelihood, newdata: Any, kind: str, quantity: str, interval: str = "mean") -> None:
        if kind not in ("population", "unit"):
            raise unknown("kind", kind, ["population", "unit"])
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
        self._known = _known_outcomes(likelihood, self._structure, target) if kind == "unit" else []
        self._forecast = Forecast(self._structure, target, LastErrors(self._structure, self._known))
        self.simulated, self._direct = self._forecast.rows, np.flatnonzero(~self._forecast.rows)
        self.most = int(np.clip(_CELLS // target.design.n_obs, 20, _DRAWS[kind]))
        self.most_paths = min(self.most, _DRAWS["unit"])
        self._draws_effects = kind == "unit" or self._outcome  # and does not integrate them out

    def _nodes(self, theta: Array, shift: Array | None = None) -> Nodes:
        if len(self._known) == 1 and np.array_equal(self._known[0][1], np.arange(self._target.design.n_units)):
            return posterior_nodes(self._known[0][0], theta, shift)
        table = prior_nodes(self._structure, theta, shift).table
        for source, own in self._known:
            table[:, :, own >= 0] = posterior_nodes(source, theta, shift).table[:, :, own[own >= 0]]
        return Nodes(table)

    def _each(self, work: Callable[[int], Any], draws: int) -> list[Any]:
        found: dict[int, Any] = {}
        in_threads(lambda own: found.update({j: work(j) for j in own}), draws, 40 * self._target.design.n_obs)
        return [found[j] for j in range(draws)]

    def expected(self, thetas: Array) -> Array:
        """With the effect integrated out, as (category, draw, row). Zero in the simulated rows."""
        structure, design, codes = self._structure, self._target.design, [code for _, code in self._codes]
        if self._kind == "population":
            versions, masses = [Regressors.of(design)], sparse.coo_array(sparse.eye_array(design.n_obs))
            return np.array([expected_sums(structure, thetas, versions, code, masses)[:, 0] for code in codes])

        def at(draw: int) -> list[Array]:
            weights = (nodes := self._nodes(thetas[draw])).weights[:, design.sample.unit_of_row[self._direct]]
            return [(weights * quantity_at(structure, thetas[draw], nodes, self._direct, x)).sum(axis=0) for x in codes]

        values = np.zeros((len(codes), len(thetas), design.n_obs))
        if len(self._direct):
            values[..., self._direct] = np.swapaxes(self._each(at, len(thetas)), 0, 1)
        return values

    def _drawn(self, thetas: Array, effects: int, rng: np.random.Generator, alike: bool = False) -> Array:
        """The direct rows at some drawn ``effects`` for each of ``thetas``, as (category, draw, row)."""
        structure, rows, generators = self._structure, self._direct, rng.spawn(len(thetas))

        def at(draw: int) -> list[Array]:
            theta, own = thetas[draw], generators[draw]
            paths, owners = (
                self._nodes(theta, random_shift(own)).drawn(own, effects, alike),
                structure.design.sample.unit_of_row[rows],
            )
            if not self._outcome:
                return [quantity_at(structure, theta, paths, rows, code) for _, code in self._codes]
            predictors = row_predictors(structure, theta[None], paths.states, rows, {})
            return [structure.family.draw(own, predictors, paths.states.effect[:, owners], paths.latent(owners)[0])]

        return np.concatenate(self._each(at, len(thetas)), axis=1)

    def _paths(self, thetas: Array, effects: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The simulated rows: their expected quantity as (category, draw, row), and some outcomes as (draw, path, row).

        A unit's own prediction is for some drawn ``effects``, and both halves of the paths share them. Every category
        gets the same random numbers, so that their chances sum to one.
        """
        halves, outcomes, effects = [], [], effects if self._kind == "unit" else 1
        for theta, own in zip(thetas, rng.spawn(len(thetas))):
            nodes = self._nodes(theta, random_shift(own))
            if self._kind == "unit":
                table = np.tile(nodes.drawn(own, effects).table, (1, 2 * _PATHS // effects, 1))
            else:
                table = np.concatenate([nodes.drawn(own, _PATHS).table for _ in range(2)], axis=1)
            found = [self._forecast.along(theta, Nodes(table), code, deepcopy(own)) for _, code in self._codes]
            means = np.reshape([x for x, _ in found], (len(found), 2, _PATHS // effects, effects, -1)).mean(axis=2)
            halves.append(means.swapaxes(1, 2))
            outcomes += [found[0][1]] * self._outcome
        return np.array([denoised(own) for own in np.concatenate(halves, axis=1)]), np.array(outcomes)

    def _exact(self, draws: Draws) -> list[Quantity]:
        labels, family = pd.RangeIndex(len(self.simulated)), self._structure.family
        found = zip(self.expected(own_points(draws)), self._codes)
        return [Quantity.of(draws, values, labels, Range(*family.range_of(code))) for values, (_, code) in found]

    def table(self, draws: Draws, prob: float, rng: np.random.Generator) -> pd.DataFrame:
        tail, thetas = tail_of(prob), draws.sample(rng, self.most_paths)
        tables = [quantity.table(prob) for quantity in self._exact(draws.thinned(self.most))]
        if self._draws_effects and len(self._direct):
            effects = int(np.clip(_CELLS // (len(thetas) * len(self._direct) * len(tables)), 8, _EFFECTS))
            for table, values in zip(tables, self._drawn(thetas, effects, rng, alike=not self._outcome)):
                identified = np.where(table["se"].iloc[self._direct].notna(), 1.0, np.nan)[:, None]
                table.iloc[self._direct, 1:] = self._spread(values, tail) * identified
        if self.simulated.any():
            expected, outcomes = self._paths(thetas, _FORECAST_EFFECTS, rng)
            for table, values in zip(tables, expected):
                spread = self._spread(np.concatenate(list(outcomes)) if self._outcome else values, tail)
                table.loc[self.simulated] = np.column_stack([values.mean(axis=0), spread])
        return self.placed(tables)

    def _spread(self, values: Array, tail: float) -> Array:
        """The standard deviation and the interval. That of an outcome ends at values that it can take."""
        ends = np.quantile(values, [tail, 1 - tail], axis=0, method="inverted_cdf" if self._outcome else "linear")
        return np.column_stack([values.std(axis=0, ddof=1), *ends])

    def draws(self, draws: Draws, rng: np.random.Generator) -> tuple[Array, pd.Index]:
        """One value for each of some simulated ``draws``."""
        thetas = draws.simulated(draws.points)
        if self._draws_effects:
            found = np.zeros((len(self._codes), len(thetas), len(self.simulated)))
            found[..., self._direct] = self._drawn(thetas, 1, rng) if len(self._direct) else 0.0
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
    if interval not in ("mean", "outcome"):
        raise unknown("interval", interval, ["mean", "outcome"])
    if interval == "outcome" and quantity not in ("mean", "score"):
        raise BayesCREError(
            f"interval='outcome' is for the outcome itself, not for quantity={quantity!r}. Leave one out."
        )
    return interval == "outcome"


def _fitted_rows(design: Design) -> NewRows:
    sample, everyone, observed = design.sample, np.arange(design.n_units), np.full(design.n_obs, True)
    return NewRows(design, sample.index.frame.index, sample.positions, everyone, observed, {}, 0)


def _known_outcomes(likelihood: Likelihood, structure: Structure, target: NewRows) -> Known:
    """A fitted unit is given its fitted outcomes, and a new one those in its own rows."""
    if structure.serial:
        gaps_before(target.design)  # refuses rows without periods
    known: Known = []
    if len(units := np.unique(target.fitted[target.fitted >= 0])):
        design = likelihood.structure.design.of_units(units)
        source = likelihood if design is likelihood.structure.design else Likelihood(structure.on(design))
        known.append((source, np.where(target.fitted >= 0, np.searchsorted(units, target.fitted), -1)))
    history, places = target.history()
    return known + ([(Likelihood(structure.on(history)), places)] if history else [])
