"""A proxy that measures the unobservable with error: Shiu and Hu (2013).

The error's mode, mean or a quantile is set to zero (their assumption 3.5). Modes and quantiles come from one fixed
grid, so that they are continuous in the density's shape. The mode is the mean of the density raised to a high power:
where two peaks trade places, it glides.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.arrays import Ops, Tensor
from bayescre.design.formulas import PROXY
from bayescre.specification.structure import Structure, UnitEquation

MODE, MEAN = -1.0, -2.0  # any other level is a quantile
POWER, STEP, POINTS = 32, 0.05, 320
FIRST = -STEP * (POINTS - 1) / 2
GRID = FIRST + STEP * np.arange(POINTS)


@dataclass(frozen=True, kw_only=True)
class Proxy(UnitEquation):
    """Its residual is u + exp(log_error) e. The error has u's kind of density, and is zero at ``level``."""

    measures_effect: ClassVar[bool] = True
    nuisance: ClassVar[tuple[str, ...]] = ("u_beta", "log_proxy_sigma_beta")  # mostly splines
    level: float
    assumed: Mapping[str, tuple[str, float]]  # by keyword, a term of the proxy's equation and its coefficient

    def described(self, structure: Structure, lines: list[str]) -> list[str]:
        first, *others = (name[2:-1] for name in structure.design.parts[PROXY].names[1:])
        return [
            lines[0],
            f"c = loading u, with u = u: Intercept + {structure.describe_effect()}",
            " + ".join([first, *(f"a weight times ({x})" for x in others)]) + " = u + proxy: sigma e",
            f"v and e are each {structure.heterogeneity.describe()}",
        ]

    def log_conditional(self, ops: Ops, structure: Structure, theta: Tensor, u: Tensor) -> Tensor:
        """Their eq. 7. The distribution's density is standardised, and its zero is found as it stands."""
        residual, log_error, *heights = (structure.unit_values(predictor, theta) for predictor in self.predictors)
        distribution, shape, zero = structure.heterogeneity, ops.stack(heights, axis=-1) if heights else None, 0.0
        if self.level != MEAN:
            own = None if shape is None else shape[0]
            mean, sd = distribution.raw_moments(ops, own)
            raw = distribution.log_density(ops, (GRID - mean) / sd, own) - ops.log(sd)
            zero = (mode_or_quantile(ops, raw, self.level) - mean) / sd
        return distribution.log_density(ops, zero + (residual - u) * ops.exp(-log_error), shape) - log_error


def proxy_of(structure: Structure) -> Proxy | None:
    return next((equation for equation in structure.form.further if isinstance(equation, Proxy)), None)


def mode_or_quantile(ops: Ops, log_density: Tensor, level: float) -> Tensor:
    """The mode or a quantile, from the log density at ``GRID``."""
    if level == MODE:
        return ops.exp(POWER * log_density - ops.logsumexp(POWER * log_density, axis=-1)[..., None]) @ GRID
    masses = STEP * ops.exp(log_density)
    wanting = level - (masses.cumsum(axis=-1) - masses)
    crossing = (wanting > 0) & (wanting <= masses)
    shares = ops.where(crossing, wanting / ops.where(crossing, masses, 1.0), 1.0 * (wanting > 0))
    return FIRST + STEP * (shares.sum(axis=-1) - 0.5)
