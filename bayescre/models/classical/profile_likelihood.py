"""Maximum likelihood with a fixed effect for each unit, by Newton's method with the effects profiled out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from bayescre.arrays import NUMPY, Array
from bayescre.errors import BayesCREError

_MAX_STEPS = 100


@dataclass(frozen=True)
class Link:
    """A single-index family, whose ``mean`` is F(index).

    ``derivatives`` gives the score, minus the Hessian, and the information of an index. ``curvature_ratio`` is F'' /
    F', or None if fixed effects cause no bias.
    """

    mean: Callable[[Array], Array]
    inverse: Callable[[Array], Array]
    derivatives: Callable[[Array, Array], tuple[Array, Array, Array]]
    curvature_ratio: Callable[[Array], Array] | None = None


def _probit_derivatives(y: Array, index: Array) -> tuple[Array, Array, Array]:
    up, down = (np.exp(NUMPY.log_normal(index, 0.0, 0.0) - special.log_ndtr(z)) for z in (index, -index))
    score = np.where(y > 0, up, -down)
    return score, score * (score + index), up * down


def _logit_derivatives(y: Array, index: Array) -> tuple[Array, Array, Array]:
    up, down = special.expit(index), special.expit(-index)
    return np.where(y > 0, down, -up), up * down, up * down


def _poisson_derivatives(y: Array, index: Array) -> tuple[Array, Array, Array]:
    return y - np.exp(index), np.exp(index), np.exp(index)


def _linear_derivatives(y: Array, index: Array) -> tuple[Array, Array, Array]:
    return y - index, np.ones(len(y)), np.ones(len(y))


def _logit_curvature_ratio(index: Array) -> Array:
    return -np.tanh(index / 2)


LINKS = {
    "probit": Link(special.ndtr, special.ndtri, _probit_derivatives, np.negative),
    "logit": Link(special.expit, special.logit, _logit_derivatives, _logit_curvature_ratio),
    "poisson": Link(np.exp, np.log, _poisson_derivatives),
    "gaussian": Link(np.positive, np.positive, _linear_derivatives),
}


@dataclass(frozen=True)
class ProfileLikelihood:
    """The rows of the units that carry information. ``unit`` numbers those from 0, and ``weights`` is by row."""

    link: Link
    y: Array
    x: Array
    offset: Array
    unit: Array
    weights: Array

    def unit_sums(self, values: Array) -> Array:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.unit, prepend=-1)))

    def demeaned(self, curvature: Array) -> Array:
        """The within transformation: x less its unit's mean, weighted by ``curvature``."""
        return self.x - (self.unit_sums(curvature[:, None] * self.x) / self.unit_sums(curvature)[:, None])[self.unit]

    def index(self, beta: Array) -> Array:
        """Each row's index, with its unit's effect at its best given ``beta``: by Newton's method within a bracket."""
        index = self.x @ beta + self.offset
        effects = -self.unit_sums(index) / np.bincount(self.unit)
        low, high = np.full(len(effects), -np.inf), np.full(len(effects), np.inf)
        for step in range(_MAX_STEPS):
            score, curvature, _ = (self.unit_sums(x) for x in self.link.derivatives(self.y, index + effects[self.unit]))
            move = score / np.maximum(curvature, 1e-300)
            if np.all((np.abs(move) < 1e-9 * (1 + np.abs(effects))) | (np.abs(score) < 1e-13)):
                break
            low, high = np.where(score > 0, effects, low), np.where(score < 0, effects, high)
            proposal = effects + np.clip(move, -(1.5**step), 1.5**step)
            with np.errstate(invalid="ignore"):
                effects = np.where((low <= proposal) & (proposal <= high), proposal, (low + high) / 2)
        return index + effects[self.unit]

    def scores_and_hessian(self, beta: Array) -> tuple[Array, Array]:
        """Each unit's score, and minus the profile's Hessian: the sums of w s x and w h x x', for demeaned x."""
        score, curvature, _ = self.link.derivatives(self.y, self.index(beta))
        x = self.demeaned(np.maximum(curvature, 1e-300))
        return self.unit_sums((self.weights * score)[:, None] * x), (x.T * self.weights * curvature) @ x

    def maximise(self) -> Array:
        beta = np.zeros(self.x.shape[1])
        scores, hessian = self.scores_and_hessian(beta)
        initial = hessian
        for _ in range(_MAX_STEPS):
            move = np.linalg.solve(hessian, scores.sum(axis=0))
            gain = move @ scores.sum(axis=0)
            if gain < 1e-14 * max(1.0, float(beta @ initial @ beta)):
                if linalg.eigvalsh(hessian, initial).min() > 1e-7:
                    return beta
                break
            for length in 0.5 ** np.arange(30):  # the profile is concave, so a step may end once its slope is mild
                scores, hessian = self.scores_and_hessian(beta + length * move)
                if move @ scores.sum(axis=0) > -0.5 * gain:
                    break
            beta = beta + length * move
        raise BayesCREError(
            "No finite fixed-effects estimate exists: some regressor predicts the outcome perfectly within units. "
            "Drop or merge it, or use bc.CRE."
        )

    def biases(self, beta: Array, dynamic: bool) -> tuple[Array, Array, Array]:
        """The leading bias of beta, and the bias and variance of each effect: Fernandez-Val (2009).

        With information I_t and demeaned x, let b_t = I_t (F'' / (2 F') + e_t) / sum(I), the sum being the unit's. The
        bias of beta is -(sum of I x x')^-1 (sum of b x). An effect's is -sum(b) / sum(I), and its variance 1 / sum(I).
        With a lagged outcome the score is correlated with the next period's regressors, and e_t is T / (T - 1) times
        the last period's score. Otherwise it is zero.
        """
        assert self.link.curvature_ratio is not None
        index = self.index(beta)
        score, _, information = self.link.derivatives(self.y, index)
        information = np.maximum(information, 1e-300)
        lengths, total = np.bincount(self.unit), self.unit_sums(information)
        earlier = np.where(np.diff(self.unit, prepend=-1) == 0, np.roll(score, 1), 0.0)
        earlier *= (lengths / (lengths - 1))[self.unit]
        bias_terms = information * (self.link.curvature_ratio(index) / 2 + dynamic * earlier) / total[self.unit]
        x = self.demeaned(information)
        bias = -np.linalg.solve((x.T * self.weights * information) @ x, x.T @ (self.weights * bias_terms))
        return bias, -self.unit_sums(bias_terms) / total, 1 / total
