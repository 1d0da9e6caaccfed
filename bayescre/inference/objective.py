"""What the sampler and the optimiser climb: the likelihood, with some or all of the priors."""

from __future__ import annotations

import numpy as np

from bayescre.likelihood.compiled import FINE_RULE, Likelihood
from bayescre.likelihood.quadrature import Rule
from bayescre.numerics.ops import Array
from bayescre.parameters.table import LogPrior


class Objective:
    """The log posterior of theta or, without ``priors``, the log-likelihood with any smoothness penalty."""

    def __init__(self, likelihood: Likelihood, priors: bool, weights: Array | None = None) -> None:
        parameters = likelihood.structure.parameters
        self.likelihood, self._weights = likelihood, weights
        self.weights = likelihood.structure.design.weights if weights is None else weights
        self._prior = LogPrior([free for free in parameters.free if priors or free.penalty], parameters.size)

    def __call__(self, theta: Array, rule: Rule = FINE_RULE) -> tuple[float, Array]:
        value, gradient = self.likelihood.total(theta, rule, self._weights)
        prior, prior_gradient = self._prior(theta)
        return value + prior, gradient + prior_gradient

    def rough_root(self, theta: Array) -> Array:
        """A matrix A with A A' near the inverse curvature, from the outer products of the units' scores."""
        scores = np.nan_to_num(self.likelihood.scores(theta), posinf=0.0, neginf=0.0)
        scores -= np.average(scores, axis=0, weights=self.weights)
        units = np.maximum(np.sqrt(self.weights @ scores**2), 1e-100)
        # The ridges cover what a few units cannot show: more parameters than units, or a flat direction.
        information = (scores.T * self.weights) @ scores + np.diag(
            0.01 * units**2 + self.likelihood.structure.parameters.precision
        )
        scale = np.sqrt(np.diag(information))
        return np.linalg.inv(np.linalg.cholesky(information / np.outer(scale, scale))).T / scale[:, None]

    def curvature(self, theta: Array, basis: Array) -> Array:
        """Minus the Hessian in the coordinates of ``basis``, by central differences of the gradient."""
        step = 1e-3
        lines = [(self(theta - step * axis)[1] - self(theta + step * axis)[1]) @ basis for axis in basis.T]
        return (np.array(lines) + np.array(lines).T) / (4 * step)

    def prior_curvature(self, theta: Array) -> Array:
        """Minus the second derivative of each parameter's log prior, where that is positive."""
        return np.maximum(self._prior(theta - 1e-5)[1] - self._prior(theta + 1e-5)[1], 0.0) / 2e-5
