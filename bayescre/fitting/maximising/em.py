"""The modified EM of Sun (2005), section 3, for linear latent groups. It runs many starts side by side."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from scipy import linalg

from bayescre.arrays import Array
from bayescre.design.design import CONSTANT, Part
from bayescre.design.formulas import INITIAL, MEMBERSHIP, OUTCOME
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure

_MOST_UNITS = 3000  # starts need no more than a sample
_DEGENERATE = 1e-6  # a variance this far below the outcome's marks a point where the likelihood is unbounded


@dataclass
class Starts:
    """Arrays whose first two axes are the start and the group."""

    posterior: Array  # each unit's posterior probability of the group
    error: Array  # variances
    effect: Array
    odds: Array  # coefficients of membership
    theta: Array  # by start alone: the regression parameters
    height: Array  # by start alone: the log-likelihood, or minus infinity if degenerate

    def best(self, most: int, others: Starts | None = None) -> Starts:
        """The highest of these and the ``others``, with one of each set that have reached the same height."""
        both = [self, others] if others else [self]
        pool = {field.name: np.concatenate([getattr(x, field.name) for x in both]) for field in fields(self)}
        order = np.argsort(-pool["height"])
        with np.errstate(invalid="ignore"):
            kept = order[np.append(True, -np.diff(pool["height"][order]) > 0.03)][:most]
        return Starts(**{name: values[kept] for name, values in pool.items()})


class LinearEM:
    """Works on each unit's means and within-unit cross-products. Any flexible shape or scale is taken as normal."""

    def __init__(self, structure: Structure, rng: np.random.Generator) -> None:
        design, sample, components = structure.design, structure.design.sample, structure.components
        self.structure, self._rng, self._groups = structure, rng, len(components)
        units = np.sort(rng.permutation(design.n_units)[:_MOST_UNITS])
        rows = np.flatnonzero(np.isin(sample.unit_of_row, units))
        self._weights, self._lengths = design.weights[units], sample.lengths[units]
        y = design.y[rows] - (design.rows[rows, design.offset.position] if design.offset else 0.0)
        self._variance = y.var()
        data = np.column_stack([self._whitened(design.parts[OUTCOME], rows), y])
        starts = np.cumsum(self._lengths) - self._lengths
        self._means = np.add.reduceat(data, starts) / self._lengths[:, None]
        deviations = np.split(data - np.repeat(self._means, self._lengths, axis=0), starts[1:])
        self._within = np.array([(block.T @ block).ravel() for block in deviations])
        self._between = np.einsum("ij,ik->ijk", self._means, self._means).reshape(len(units), -1)
        self._index = self._maps(design.parts[OUTCOME], [c.index for c in components])
        self._membership = self._whitened(design.parts[MEMBERSHIP], rows[starts])
        self._initials = initials = [equation for c in components for equation in c.unit_equations]
        self.joint = bool(initials)
        if initials:
            self._first = design.values[design.formulas.lags[0].key].to_numpy(float)[rows[starts]]
            self._first_terms = self._whitened(design.parts[INITIAL], rows[starts])
            self._first_maps = self._maps(design.parts[INITIAL], [equation.index * -1.0 for equation in initials])

    def _whitened(self, part: Part, rows: Array) -> Array:
        return linalg.solve_triangular(part.root, self.structure.design.matrix(part, rows).T, trans="T").T

    def _maps(self, part: Part, predictors: list[Predictor]) -> Array:
        """For each predictor, the matrix from ``[*theta, 1]`` to the coefficients of the whitened columns."""
        maps = np.zeros((len(predictors), len(part.columns), self.structure.parameters.size + 1))
        for matrix, predictor in zip(maps, predictors):
            for (column, parameter), weight in predictor.terms.items():
                if column in part.columns:
                    matrix[part.columns.index(column), parameter] = weight
        return part.root @ maps

    def random_starts(self, number: int) -> Starts:
        """Half begin each group from a few random units. The rest cut the units in order of a random trait."""
        units, shape, rng = len(self._weights), (number, self._groups), self._rng
        sizes = np.exp(rng.uniform(np.log(2), np.log(max(units / self._groups, 2.5)), (*shape, 1)))
        posterior = (rng.random((*shape, units)).argsort(axis=2) < sizes) + 1e-3 * sizes / units
        x, y = self._means[:, :-1], self._means[:, -1]
        residual = y - x @ np.linalg.lstsq(x, y)[0]
        within_sd = np.sqrt(self._within[:, -1] / self._lengths)
        traits = np.column_stack([residual[:, None] * x, np.abs(residual), within_sd])
        traits /= np.maximum(traits.std(axis=0), 1e-100)
        ranks = (rng.standard_cauchy((number, traits.shape[1])) @ traits.T).argsort(axis=1).argsort(axis=1) / units
        cuts = rng.dirichlet(np.full(self._groups, 3.0), number).cumsum(axis=1)
        cut = (ranks[:, None] >= cuts[..., None]).sum(axis=1, keepdims=True) == np.arange(self._groups)[:, None]
        posterior[::2] = cut[::2] + 1e-4
        return self._begin(posterior)

    def perturbed(self, best: Starts, number: int) -> Starts:
        """Copies of good starts, in which up to a third of the units change group."""
        posterior = best.posterior[np.arange(number) % len(best.posterior)]
        moved = self._rng.random((number, 1, posterior.shape[2])) < self._rng.uniform(0.03, 0.35, (number, 1, 1))
        anywhere = self._rng.integers(self._groups, size=moved.shape) == np.arange(self._groups)[:, None]
        return self._begin(np.where(moved, anywhere, posterior) + 1e-4)

    def _begin(self, posterior: Array) -> Starts:
        shape = posterior.shape[:2]
        error, odds = np.full(shape, self._variance), np.zeros((*shape, self._membership.shape[1]))
        effect = error * self.structure.heterogeneity.has_effect
        theta = np.tile(self.structure.parameters.start, (shape[0], 1))
        return Starts(posterior, error, effect, odds, theta, np.full(shape[0], -np.inf))

    def run(self, state: Starts, steps: int, joint: bool) -> Starts:
        """Alternate M and E steps. The E step makes each unit's posterior proportional to pi_g(w_i) f_g(y_i).

        Without ``joint`` the likelihood is conditional on the first outcome (eq. 4.3).
        """
        for step in range(steps):
            before, weights = state.height, state.posterior * self._weights
            logs, sound = self._update_outcomes(state, weights)
            if joint:
                first, bounded = self._update_first(state, weights)
                logs, sound = logs + first, sound & bounded
            logs += self._update_membership(state, step > 0)
            top = logs.max(axis=1, keepdims=True)
            state.posterior = np.exp(logs - top)
            total = state.posterior.sum(axis=1, keepdims=True)
            state.posterior /= total
            state.height = np.where(sound.all(axis=1), (top + np.log(total))[:, 0] @ self._weights, -np.inf)
            with np.errstate(invalid="ignore"):
                if step and not np.any(np.abs(state.height - before) > 2e-3):
                    break
        return state

    def _regress(self, state: Starts, maps: Array, products: Array) -> Array:
        """Eq. 3.18-3.19: least squares from each group's cross-products, with common coefficients shared."""
        used = np.flatnonzero(maps[:, :, :-1].any(axis=(0, 1)))
        slopes, levels = maps[:, :, used], maps[:, :, -1]
        pulled = slopes.transpose(0, 2, 1) @ products[:, :, :-1]
        normal = (pulled[..., :-1] @ slopes).sum(axis=1)
        target = (pulled[..., -1] - (pulled[..., :-1] * levels[:, None]).sum(axis=-1)).sum(axis=1)
        state.theta[:, used] = np.linalg.solve(normal + 1e-4 * np.eye(len(used)), target[..., None])[..., 0]
        return np.einsum("gjp,sp->sgj", slopes, state.theta[:, used]) + levels

    def _update_outcomes(self, state: Starts, weights: Array) -> tuple[Array, Array]:
        """The M step of each group's random-effects regression. Gives the log densities, and which groups are sound.

        The coefficients are by generalised least squares. Let a unit have T rows, and residuals with mean m and sum of
        squares W about it. For the variances s of the error and v of the effect, its log density is, up to a constant::

            -((T - 1) log s + log(s + T v) + W / s + T m^2 / (s + T v)) / 2

        s is the within-unit estimate, and v takes a step of Fisher scoring.
        """
        lengths, width, tiny = self._lengths, self._means.shape[1], 1e-12
        precision = lengths / (state.error[..., None] + lengths * state.effect[..., None])  # of a unit's mean
        products = weights @ self._within / state.error[..., None] + (weights * precision) @ self._between
        beta = self._regress(state, self._index, products.reshape(*state.error.shape, width, width))
        contrast = np.concatenate([-beta, np.ones((*state.error.shape, 1))], axis=-1)
        within = (contrast[..., :, None] * contrast[..., None, :]).reshape(*state.error.shape, -1) @ self._within.T
        between = (contrast @ self._means.T) ** 2
        if self.structure.heterogeneity.has_effect and lengths.max() > 1:
            error = (weights * within).sum(axis=-1) / (weights @ (lengths - 1) + tiny)
            state.error, scoring = np.maximum(error, _DEGENERATE * self._variance), weights * precision**2
            effect = (scoring * (between - error[..., None] / lengths)).sum(axis=-1) / (scoring.sum(axis=-1) + tiny**4)
            state.effect = np.maximum(effect, 1e-3 * state.error)
        else:
            error = (weights * (within + lengths * between)).sum(axis=-1) / (weights @ lengths + tiny)
            state.error = np.maximum(error, _DEGENERATE * self._variance)
        variance = state.error[..., None]
        total = variance + lengths * state.effect[..., None]
        logs = -0.5 * ((lengths - 1) * np.log(variance) + np.log(total) + within / variance + lengths * between / total)
        return logs, (error > _DEGENERATE * self._variance) & (state.posterior @ lengths > width)

    def _update_first(self, state: Starts, weights: Array) -> tuple[Array, Array]:
        """The same for the first outcome's normal regression, by weighted least squares."""
        data = np.column_stack([self._first_terms, self._first])
        products = np.einsum("sgi,ij,ik->sgjk", weights, data, data, optimize=True) / self._variance
        squares = (self._first - self._regress(state, self._first_maps, products) @ self._first_terms.T) ** 2
        variance = (weights * squares).sum(axis=-1) / (weights.sum(axis=-1) + 1e-12)
        sound = (variance > 100 * _DEGENERATE * self._variance) & (state.posterior.sum(axis=-1) > data.shape[1] + 1)
        variance = np.maximum(variance, _DEGENERATE * self._variance)
        self._write(state, [equation.predictors[1] for equation in self._initials], variance)
        return -0.5 * (np.log(variance)[..., None] + squares / variance[..., None]), sound

    def _update_membership(self, state: Starts, move: bool) -> Array:
        """The log probabilities of membership after, if ``move``, two Newton steps of their multinomial logit.

        This is eq. 3.13 with a bound on the Hessian (Bohning 1992), so that no step can overshoot.
        """
        for steps_left in range(2 * move, -1, -1):
            logits = state.odds @ self._membership.T
            logits -= logits.max(axis=1, keepdims=True)
            logits -= np.log(np.exp(logits).sum(axis=1, keepdims=True))
            if steps_left:
                gradient = ((state.posterior - np.exp(logits)) * self._weights) @ self._membership
                state.odds += 2 * gradient / self._weights.sum()
        return logits

    def _write(self, state: Starts, log_sds: list[Predictor], variances: Array) -> None:
        """Store half the log of each variance in ``state.theta``, as the constant of its log sd."""
        scalars = {free.start for free in self.structure.parameters.free if free.prior.positive}
        for log_sd, variance in zip(log_sds, variances.T):
            for position in (p for column, p in log_sd.terms if column == CONSTANT and p in scalars):
                state.theta[:, position] = 0.5 * np.log(np.maximum(variance, _DEGENERATE * self._variance))

    def thetas(self, state: Starts) -> Array:
        """Each start's estimates, as the model's free parameters."""
        components, part = self.structure.components, self.structure.design.parts[MEMBERSHIP]
        self._write(state, [c.predictors[1] for c in components], state.error)
        self._write(state, [c.effect.log_scale for c in components], state.effect)
        maps = self._maps(part, [c.effect.logit for c in components])[..., :-1].reshape(-1, state.theta.shape[1])
        used = np.flatnonzero(maps.any(axis=0))
        state.theta[:, used] = state.odds.reshape(len(state.odds), -1) @ np.linalg.pinv(maps[:, used]).T
        return state.theta
