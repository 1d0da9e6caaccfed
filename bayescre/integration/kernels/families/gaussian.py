"""The linear model's rows collapse to one Gaussian in the effect, as do a tobit's and a hurdle's."""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, splat, where
from bayescre.integration.kernels.families.protocol import Core, Posterior, Rows
from bayescre.integration.kernels.special import LOG_ROOT_2PI, exp

SCORES = 0
LOG_SIGMA = 1
RESIDUAL, INVERSE_SIGMA = range(2)


@inline
def collapse_normal(rows: Rows) -> tuple[Lanes, Lanes, Lanes]:
    """The constant, precision and centre of the active rows, from their RESIDUAL r.

    Completing the square in sum_t log N(r_t; c, sigma_t**2) gives a precision of sum_t sigma_t**-2, and as the centre
    the mean of r under those weights.
    """
    constant = precision = weighted = splat(0.0)
    for t in range(rows.n):
        rows.spare[INVERSE_SIGMA, t] = inverse = exp(-rows.values[LOG_SIGMA, t])
        weight = rows.active[t] * inverse * inverse
        constant -= rows.active[t] * (rows.values[LOG_SIGMA, t] + LOG_ROOT_2PI)
        precision += weight
        weighted += weight * rows.spare[RESIDUAL, t]
    centre = where(precision > 0.0, weighted / precision, 0.0)
    for t in range(rows.n):  # a second pass, since a sum of squares less a square of sums would cancel
        z = (rows.spare[RESIDUAL, t] - centre) * rows.spare[INVERSE_SIGMA, t]
        constant -= 0.5 * rows.active[t] * z * z
    return constant, precision, centre


@inline
def normal_scores(rows: Rows, t: int, mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """The derivatives by the index and by log sigma: E (r - c) / sigma**2 and E (r - c)**2 / sigma**2 - 1."""
    error, precision = rows.spare[RESIDUAL, t] - mean, rows.spare[INVERSE_SIGMA, t] * rows.spare[INVERSE_SIGMA, t]
    return error * precision, (error * error + variance) * precision - 1.0


@Piece
def collapse(rows: Rows) -> Core:
    for t in range(rows.n):
        rows.spare[RESIDUAL, t] = rows.y[t] - rows.values[t]
    (constant, precision, centre), zero = collapse_normal(rows), splat(0.0)
    return Core(constant, zero, zero, precision, splat(1.0), centre, 0, zero, zero)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    for t in range(rows.n):
        rows.gradients[0, t], rows.gradients[1, t] = normal_scores(rows, t, posterior.mean, posterior.variance)
