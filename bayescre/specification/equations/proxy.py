"""The point of a proxy's error that is set to zero: Shiu and Hu (2013), assumption 3.5.

Modes and quantiles come from one fixed grid, so that they are continuous in the density's shape. The
mode is the mean of the density raised to a high power: where two peaks trade places, it glides.
"""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Ops, Tensor

MODE, MEAN = -1.0, -2.0  # any other level is a quantile
POWER, STEP, POINTS = 32, 0.05, 320
FIRST = -STEP * (POINTS - 1) / 2
GRID = FIRST + STEP * np.arange(POINTS)


def mode_or_quantile(ops: Ops, log_density: Tensor, level: float) -> Tensor:
    """The mode or a quantile, from the log density at ``GRID``."""
    if level == MODE:
        return ops.exp(POWER * log_density - ops.logsumexp(POWER * log_density, axis=-1)) @ GRID
    masses = STEP * ops.exp(log_density)
    wanting = level - (masses.cumsum(axis=-1) - masses)
    crossing = (wanting > 0) & (wanting <= masses)
    shares = ops.where(crossing, wanting / ops.where(crossing, masses, 1.0), 1.0 * (wanting > 0))
    return FIRST + STEP * (shares.sum(axis=-1) - 0.5)
