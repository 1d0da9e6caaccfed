"""Coordinates in which a proxy's error keeps the location and scale of its bulk as its shape changes.

The data fix the proxy's mean change very closely. The model sets the error's mode or a quantile to zero, and a small
change of shape can move that far, so u's mean has to follow. The posterior is then a narrow ridge with sharp bends. In
these coordinates u's mean follows by itself, and the outcome's coefficients make up for it as far as they can.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescre.arrays import NUMPY, Array
from bayescre.design.formulas import GIVEN, OUTCOME
from bayescre.fitting.sampling.bulk import Bulk
from bayescre.integration.kernels.error_bulk import from_error_bulk
from bayescre.integration.kernels.interface import Context
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.specification.equations.proxy import GRID, MEAN, mode_or_quantile, proxy_of
from bayescre.specification.heterogeneity import Flexible, transformation
from bayescre.specification.heterogeneity.flexible import COSINES, HEIGHTS


@dataclass(frozen=True)
class ErrorBulk(Bulk):
    level: float
    plan: Context
    kernel = from_error_bulk

    @classmethod
    def about(cls, likelihood: Likelihood, theta: Array) -> ErrorBulk | None:
        """For a flexible error whose zero is not its mean. The direction suits the error's scale at ``theta``."""
        structure = likelihood.structure
        design, parameters, proxy = structure.design, structure.parameters, proxy_of(structure)
        if not proxy or proxy.level == MEAN or not isinstance(structure.heterogeneity, Flexible):
            return None
        scale, shape = parameters.position("proxy: sigma"), parameters.position("proxy_shape")
        shifts, loading = (
            np.exp(structure.unit_values(proxy.predictors[1], theta) - theta[scale]),
            structure.form.effect.loading.at(theta),
        )
        changes = dict[str, float]()
        for role, prefix, factor in ((GIVEN, "u: ", 1.0), (OUTCOME, "", -loading)):
            slopes = np.linalg.lstsq(design.matrix(part := design.parts[role]), factor * shifts)[0]
            changes |= {prefix + name: slope for name, slope in zip(part.names, slopes)}
        direction = parameters.moved(np.zeros((1, len(theta))), changes)[0]
        direction[[scale, *range(shape, shape + COSINES)]] = 0.0  # all but rounding
        return cls(direction, scale, shape, proxy.level, likelihood.context(SAMPLING_RULE))

    @property
    def record(self) -> Array:
        return np.append(super().record, [self.plan.fields["find_origin"], self.plan.address])

    def _moments(self, points: Array) -> tuple[Array, Array]:
        """The error's zero takes the place of its mean."""
        weights = transformation.bump_weights(points[..., self.shape : self.shape + COSINES] @ HEIGHTS.T)
        z, slope = transformation.transformed(NUMPY, GRID, (weights @ transformation.INTEGRALS)[..., None, :])
        log_density = np.log(slope) + NUMPY.log_normal(z, 0.0, 0.0)
        return mode_or_quantile(NUMPY, log_density, self.level), transformation.moments(NUMPY, weights)[1]
