"""The Objective of a whole partitioned panel."""

from __future__ import annotations

import numpy as np

from bayescre.inference.objective import Objective
from bayescre.kernels.batch import Rule
from bayescre.likelihood.compiled import FINE_RULE, Likelihood
from bayescre.numerics.ops import Array
from bayescre.partitioned.shares import Shares, heights, score_products

_STEP = 1e-3


class SharedObjective(Objective):
    """The workers give the likelihood. The ``pilot``, with no weight, gives the priors."""

    def __init__(self, pilot: Likelihood, priors: bool, shares: Shares) -> None:
        super().__init__(pilot, priors, np.zeros(pilot.structure.design.n_units))
        self._shares = shares

    def at(self, thetas: Array, rule: Rule) -> Array:
        """The height and the gradient at many points, in one trip to the workers."""
        priors = [np.append(*Objective.__call__(self, theta, rule)) for theta in thetas]
        return self._shares.total(heights, thetas, rule) + priors

    def __call__(self, theta: Array, rule: Rule = FINE_RULE) -> tuple[float, Array]:
        (line,) = self.at(theta[None], rule)
        return float(line[0]), line[1:]

    def outer_product(self, theta: Array) -> tuple[Array, float]:
        """Of the units' scores about their mean; and the number of units."""
        products = self._shares.total(score_products, theta)
        return products[1:, 1:] - np.outer(products[0, 1:], products[0, 1:]) / products[0, 0], products[0, 0]

    def rough_root(self, theta: Array) -> Array:
        information = self.outer_product(theta)[0]
        return self.inverse_root(information + np.diag(1e-6 * np.diag(information) + self.ridge))

    def scatter(self, theta: Array, axes: Array) -> Array:
        return np.sum(self.outer_product(theta)[0] @ axes * axes, axis=0)

    def curvature(self, theta: Array, basis: Array) -> Array:
        points = np.vstack([theta - _STEP * basis.T, theta + _STEP * basis.T])
        lines = np.subtract(*np.split(self.at(points, FINE_RULE)[:, 1:], 2)) @ basis
        return (lines + lines.T) / (4 * _STEP)
