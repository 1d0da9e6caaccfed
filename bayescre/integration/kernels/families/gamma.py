"""Two sums a unit are sufficient for the gamma, so its first row's term stands for all."""

from __future__ import annotations

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, splat
from bayescre.integration.kernels.families.protocol import EXPONENTIAL_CLIFF, Core, Posterior, Rows, Term
from bayescre.integration.kernels.special import at_most, exp, log, log_gamma_and_slope

SCORES = 1
LOG_RATIO, RATIO, RATE, DIGAMMA = range(4)


@Piece
def collapse(rows: Rows) -> Core:
    """With shape a and z = log y - index, a row's log density is a (log a + z - c - exp(z - c)) - log(Gamma(a) y)."""
    level = count = total = zero = splat(0.0)
    log_shape = rows.values[1, 0]
    shape = exp(log_shape)
    log_gamma, rows.spare[DIGAMMA, 0] = log_gamma_and_slope(shape)
    for t in range(rows.n):
        log_y = log(rows.y[t])
        rows.spare[LOG_RATIO, t] = z = log_y - rows.values[t]
        rows.spare[RATIO, t] = exp(z)
        level += rows.present[t] * (shape * (log_shape + z) - log_gamma - log_y)
        count, total = count + rows.present[t], total + rows.present[t] * rows.spare[RATIO, t]
    rows.spare[RATE, 0] = shape * total
    return Core(level, -shape * count, zero, zero, zero, zero, 1, splat(EXPONENTIAL_CLIFF), splat(np.inf))


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """exp(-a sum_t exp(z_t) exp(-c)). Its score is exp(-c)."""
    rows.node_scores[0] = inverse = exp(-c)
    hazard = at_most(rows.spare[RATE, 0] * inverse, 1e300)
    return Term(-hazard, splat(1.0), hazard, hazard)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """With e = exp(z - c) - 1: the mean of a e by the index, and of a (log a - digamma(a) + z - c - e) by log a."""
    log_shape = rows.values[1, 0]
    shape = exp(log_shape)
    for t in range(rows.n):
        excess = rows.spare[RATIO, t] * rows.scores[0] - 1.0
        rows.gradients[0, t] = shape * excess
        by_shape = log_shape - rows.spare[DIGAMMA, 0] + rows.spare[LOG_RATIO, t] - posterior.mean - excess
        rows.gradients[1, t] = shape * by_shape
