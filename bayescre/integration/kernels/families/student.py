"""Student's t rows. Their product need not be log-concave in the effect."""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, splat
from bayescre.integration.kernels.families.protocol import EXPONENTIAL_CLIFF, Core, Posterior, Rows, Term
from bayescre.integration.kernels.special import LOG_ROOT_2PI, at_most, exp, log1p_and_slope, log_rising

SCORES = 3
LOG_SIGMA, LOG_NU = 1, 2
RESIDUAL, INVERSE_SQUARE, NU, RISING_SLOPE = range(4)


@Piece
def collapse(rows: Rows) -> Core:
    """With q = (y - index - c)**2 / (nu sigma**2), only -(nu + 1) log(1 + q) / 2 depends on the effect.

    Its poles lie sigma sqrt(nu) from the real line, which sets the cliff.
    """
    nu, zero = exp(at_most(rows.values[LOG_NU, 0], 200.0)), splat(0.0)
    rising, rising_slope = log_rising(0.5 * nu, splat(0.5))
    constant = precision = zero
    for t in range(rows.n):
        rows.spare[RESIDUAL, t], rows.spare[NU, t], rows.spare[RISING_SLOPE, t] = (
            rows.y[t] - rows.values[t],
            nu,
            rising_slope,
        )
        rows.spare[INVERSE_SQUARE, t] = exp(-2.0 * rows.values[LOG_SIGMA, t]) / nu
        constant += rows.present[t] * (rising - rows.values[LOG_SIGMA, t] - LOG_ROOT_2PI)
        precision += rows.present[t] * rows.spare[INVERSE_SQUARE, t]
    cliff = EXPONENTIAL_CLIFF * rows.spare[INVERSE_SQUARE, 0]
    return Core(constant, zero, zero, zero, zero, zero, rows.n, cliff, (nu + 1.0) * precision + cliff)


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """(1 + q)**-((nu + 1) / 2). The curvature is that of reweighted least squares, which is never negative."""
    error, power = rows.spare[RESIDUAL, t] - c, rows.spare[NU, t] + 1.0
    logged, inverse = log1p_and_slope(at_most(error * error * rows.spare[INVERSE_SQUARE, t], 1e140))
    weight = power * inverse * rows.spare[INVERSE_SQUARE, t]
    rows.node_scores[0, t], rows.node_scores[1, t], rows.node_scores[2, t] = (
        weight * error,
        weight * error * error,
        logged,
    )
    return Term(-0.5 * power * logged, splat(1.0), weight * error, weight)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    for t in range(rows.n):
        rows.gradients[t], rows.gradients[LOG_SIGMA, t] = rows.scores[t], rows.scores[1, t] - 1.0
        own = rows.spare[NU, t] * (rows.spare[RISING_SLOPE, t] - rows.scores[2, t])
        rows.gradients[LOG_NU, t] = 0.5 * (own + rows.gradients[LOG_SIGMA, t])
