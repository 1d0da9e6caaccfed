"""The negative binomial's rows."""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, splat
from bayescre.integration.kernels.families.protocol import EXPONENTIAL_CLIFF, Core, Posterior, Rows, Term
from bayescre.integration.kernels.special import at_most, exp, log1p_and_slope, log_rising

SCORES = 2
ODDS, SIZE, RISING_SLOPE = range(3)


@Piece
def collapse(rows: Rows) -> Core:
    """With size r and mean m = exp(index + c), a row's log density is, but for -log(y!),

        log(Gamma(r + y) / Gamma(r)) - y log r + y (index + c) - (y + r) log(1 + m / r)

    All but the last part collapse.
    """
    level = total = trials = zero = splat(0.0)
    size = exp(rows.values[1, 0])
    for t in range(rows.n):
        y, present = rows.y[t], rows.present[t]
        rising, rows.spare[RISING_SLOPE, t] = log_rising(size, y)
        rows.spare[ODDS, t], rows.spare[SIZE, t] = exp(rows.values[t] - rows.values[1, t]), size
        level += present * (rising + y * rows.values[t])
        total += present * y
        trials += present * (y + size)
    return Core(level, total, zero, zero, zero, zero, rows.n, splat(EXPONENTIAL_CLIFF), 0.25 * trials + 1.2)


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """(1 + m / r)**-(y + r). Its scores are p = m / (m + r) and log(1 + m / r)."""
    trials, odds = rows.y[t] + rows.spare[SIZE, t], at_most(rows.spare[ODDS, t] * exp_c, 1e300)
    softplus, failure = log1p_and_slope(odds)
    success = odds * failure
    rows.node_scores[0, t], rows.node_scores[1, t] = success, softplus
    return Term(-trials * softplus, splat(1.0), -trials * success, trials * success * failure)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """g = y - (y + r) E p by the index, and r (digamma(r + y) - digamma(r) - E log(1 + m / r)) - g by log r."""
    for t in range(rows.n):
        size = rows.spare[SIZE, t]
        rows.gradients[t] = rows.y[t] - (rows.y[t] + size) * rows.scores[t]
        rows.gradients[1, t] = size * (rows.spare[RISING_SLOPE, t] - rows.scores[1, t]) - rows.gradients[t]
