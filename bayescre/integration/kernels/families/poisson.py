"""Two sums a unit are sufficient for the Poisson, so no work is done per row and node."""

from __future__ import annotations

import numpy as np
from scipy.special import gammaln

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.compiling import Piece
from bayescre.integration.kernels.compiler.lanes import splat
from bayescre.integration.kernels.families.protocol import EXPONENTIAL_CLIFF, Core, Posterior, Rows
from bayescre.integration.kernels.special import exp

SCORES = 0


def constant(y: Array) -> Array:
    return -gammaln(y + 1)


@Piece
def collapse(rows: Rows) -> Core:
    """sum_t y_t index_t + c sum_t y_t - exp(c) sum_t exp(index_t)."""
    level = total = rate = zero = splat(0.0)
    for t in range(rows.n):
        y, rows.spare[t] = rows.present[t] * rows.y[t], exp(rows.values[t])
        level += y * rows.values[t]
        total += y
        rate += rows.present[t] * rows.spare[t]
    return Core(level, total, rate, zero, zero, zero, 0, splat(EXPONENTIAL_CLIFF), splat(np.inf))


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """y - exp(index) E exp(c)."""
    for t in range(rows.n):
        rows.gradients[t] = rows.y[t] - rows.spare[t] * posterior.mean_exp
