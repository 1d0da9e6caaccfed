"""Coordinates in which the intercept and the scale are those of the flexible density's bulk.

The intercept and ``sigma_unit`` are the effect's mean and sd. Tails that the data barely see move both, so the
posterior lies along a narrow, curved ridge. The data do fix the location and scale of the bulk, and in those the
posterior is nearly normal. The change shifts each of the two by an amount that does not depend on it, so its Jacobian
is 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescre.arrays import NUMPY, Array
from bayescre.integration.kernels.bulk import from_bulk
from bayescre.specification.heterogeneity import Flexible, transformation
from bayescre.specification.heterogeneity.flexible import COSINES, HEIGHTS
from bayescre.specification.structure import Structure

_STEP = 1e-4


@dataclass(frozen=True)
class Bulk:
    direction: Array  # of theta, that raises the intercept by 1
    scale: int  # the position of the log scale
    shape: int  # and of the first of the shape's parameters
    kernel = from_bulk

    @classmethod
    def of(cls, structure: Structure) -> Bulk | None:
        """For a model with one flexible density."""
        parameters = structure.parameters
        measured = any(equation.measures_effect for equation in structure.form.unit_equations)
        if not isinstance(structure.heterogeneity, Flexible) or parameters.groups or measured:
            return None
        shifts = structure.intercept_shifts(np.zeros(parameters.size), 1.0)
        direction = parameters.moved(np.zeros((1, parameters.size)), shifts)[0]
        scale, shape = parameters.position(parameters.scale_name), parameters.position("shape")
        direction[[scale, *range(shape, shape + COSINES)]] = 0.0  # all but rounding
        return cls(direction, scale, shape)

    @property
    def record(self) -> Array:
        """For the kernel."""
        return np.append(self.direction, [self.scale, self.shape])

    def _moments(self, points: Array) -> tuple[Array, Array]:
        heights = points[..., self.shape : self.shape + COSINES] @ HEIGHTS.T
        return transformation.moments(NUMPY, transformation.bump_weights(heights))

    def thetas(self, points: Array) -> Array:
        mean, sd = self._moments(points)
        thetas = points + np.multiply.outer(np.exp(points[..., self.scale]) * mean, self.direction)
        thetas[..., self.scale] += np.log(sd)
        return np.asarray(thetas)

    def points(self, thetas: Array) -> Array:
        mean, sd = self._moments(thetas)
        points = thetas - np.multiply.outer(np.exp(thetas[..., self.scale]) * mean / sd, self.direction)
        points[..., self.scale] -= np.log(sd)
        return np.asarray(points)

    def frame(self, centre: Array, axes: Array) -> tuple[Array, Array]:
        """A centre in theta, and axes about it as columns, in these coordinates."""
        above, below = self.points(centre + _STEP * axes.T), self.points(centre - _STEP * axes.T)
        return self.points(centre), (above - below).T / (2 * _STEP)
