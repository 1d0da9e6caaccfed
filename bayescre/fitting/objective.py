"""What the sampler and the optimiser climb: the likelihood, with some or all of the priors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg

from bayescre.arrays import Array, upper_root
from bayescre.fitting.robust.clusters import Clusters, InMemory, Partition, Partitioned
from bayescre.integration.kernels.batch import Rule
from bayescre.integration.likelihood import FINE_RULE, SAMPLING_RULE, Likelihood
from bayescre.specification.parameters.priors import log_prior
from bayescre.specification.parameters.records import Kind
from bayescre.threads import in_threads

_LARGE = 8000  # rows


class Objective:
    """The log posterior of theta or, without ``priors``, the log-likelihood with any smoothness penalty."""

    def __init__(self, likelihood: Likelihood, priors: bool, weights: Array | None = None) -> None:
        parameters = likelihood.structure.parameters
        self.likelihood = likelihood
        self.weights = likelihood.structure.design.weights if weights is None else weights
        included = [free for free in parameters.free if priors or free.penalty]
        self.priors, self.ridge = priors, parameters.precision if priors else np.minimum(parameters.precision, 1.0)
        self._try_forward = likelihood.structure.design.n_obs >= _LARGE  # until forward differences first fail
        self.relative_ridge = np.full(parameters.size, 0.01)
        for free in parameters.free if not priors and len(likelihood.structure.components) == 1 else ():
            if free.kind is Kind.COEFFICIENTS:  # a few large values of a regressor can dwarf its prior's scale
                finest = 0.01 / max((x.inflation for x in likelihood.structure.outliers), default=1.0) ** 2
                self.ridge[free.positions] = min(1e-10, finest)
                if np.count_nonzero(self.weights) > 20 * parameters.size:
                    self.relative_ridge[free.positions] = min(1e-6, finest)
        self.contexts = {rule: likelihood.context(rule, self.weights, included) for rule in (SAMPLING_RULE, FINE_RULE)}

    def __call__(self, theta: Array, rule: Rule = FINE_RULE) -> tuple[float, Array]:
        return self.likelihood.evaluate(theta, self.contexts[rule])

    def loglik(self, theta: Array, rule: Rule = SAMPLING_RULE) -> float:
        """Without any prior or penalty."""
        return self.likelihood.total(theta, rule)[0]

    def at_points(self, thetas: Array, rule: Rule) -> Array:
        """A row for each of ``thetas``: the objective's value, and then its gradient."""
        rows = np.empty((len(thetas), 1 + thetas.shape[1]))

        def fill(numbers: Array) -> None:
            for j in numbers:
                rows[j, 0], rows[j, 1:] = self(thetas[j], rule)

        in_threads(fill, len(thetas), 5 * self.likelihood.structure.design.n_obs)
        return rows

    def heights(self, thetas: Array) -> Array:
        """The objective's value at many points, by the quadrature rule for sampling."""
        return self.at_points(thetas, SAMPLING_RULE)[:, 0]

    def partitions(self, clusters: Clusters) -> Partitioned[Partition]:
        """All the units whose likelihood this sums. ``clusters`` are those of the units in memory."""
        return InMemory(Partition(self.likelihood, clusters))

    def rough_root(self, theta: Array) -> Array:
        """A matrix A with A A' = (S'WS + ridge)^-1, for the units' centred scores S and their weights W.

        This is the outer-product (BHHH) estimate of the inverse of minus the Hessian, which takes one pass over the
        data.
        """
        scores = np.nan_to_num(self.likelihood.scores(theta), posinf=0.0, neginf=0.0)
        scores[self.weights == 0] = 0.0
        scores -= np.average(scores, axis=0, weights=self.weights)
        units = np.maximum(np.sqrt(self.weights @ scores**2), 1e-100)
        # The ridges cover what a few units cannot show: more parameters than units, or a flat direction.
        ridge = self.relative_ridge * units**2 + self.ridge
        scores *= np.sqrt(self.weights)[:, None]
        if self.relative_ridge.min() < 1e-10:  # the products would round such a ridge away
            return linalg.solve_triangular(upper_root(np.vstack([scores, np.diag(ridge**0.5)])), np.eye(len(ridge)))
        return self.inverse_root(scores.T @ scores + np.diag(ridge))

    @staticmethod
    def inverse_root(information: Array) -> Array:
        """The upper triangular A with A A' = information^-1, by Cholesky's method after scaling to a unit diagonal."""
        scale = np.sqrt(np.diag(information))
        return linalg.lapack.dtrtri(np.linalg.cholesky(information / np.outer(scale, scale)).T)[0] / scale[:, None]

    def squared_scores(self, theta: Array, axes: Array) -> Array:
        """The sum of the units' squared scores along each of the ``axes``."""
        return self.weights @ np.nan_to_num(self.likelihood.scores(theta) @ axes, posinf=0.0, neginf=0.0) ** 2

    def without(self, units: list[int]) -> Objective:
        """The same objective, with no weight on those ``units``."""
        weights = self.weights.copy()
        weights[units] = 0.0
        return Objective(self.likelihood, self.priors, weights)

    def curvature(self, theta: Array, basis: Array) -> Array:
        """-B'HB, for the Hessian H and the ``basis`` B, by central differences of the gradient."""
        if self._try_forward and (forward := self._forward_curvature(theta, basis)) is not None:
            return forward
        step = 1e-3
        below, above = np.split(self.at_points(theta + step * np.vstack([-basis.T, basis.T]), FINE_RULE)[:, 1:], 2)
        lines = (below - above) @ basis
        return (lines + lines.T) / (4 * step)

    def _forward_curvature(self, theta: Array, basis: Array) -> Array | None:
        """By forward differences on the coarser quadrature rule, which take a third of the work.

        They suffice where the surface is nearly quadratic. Their asymmetry shows the error; if it is large, None.
        """
        step = 1e-2
        gradients = self.at_points(np.vstack([theta, theta + step * basis.T]), SAMPLING_RULE)[:, 1:] @ basis
        lines = np.nan_to_num(gradients[0] - gradients[1:], posinf=0, neginf=0) / step
        least = np.linalg.eigvalsh(symmetric := (lines + lines.T) / 2).min()
        self._try_forward = least > 0.05 and np.abs(lines - symmetric).max() < 1e-3 * least
        return symmetric if self._try_forward else None

    def prior_curvature(self, theta: Array) -> Array:
        """Minus the second derivative of each parameter's log prior, where that is positive."""
        lines = zip(theta, self.contexts[FINE_RULE].fields["priors"][:, :4])
        changes = [log_prior(x - 1e-5, *form)[1] - log_prior(x + 1e-5, *form)[1] for x, form in lines]
        return np.maximum(changes, 0.0) / 2e-5


# Makes an Objective of a likelihood, with or without the priors: that class, or one that asks Dask's workers.
Objectives = Callable[[Likelihood, bool], Objective]
