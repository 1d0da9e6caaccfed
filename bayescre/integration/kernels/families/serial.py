"""Rows whose standardised errors e are a stationary AR(1). With all of them observed, they collapse to a Gaussian.

The predictors are the index, log sigma, the effect's loading, the correlation's parameter, and the gap.
``Filter.correlations`` is the plain statement of what the last two mean.
"""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, any_lane, floor, splat, where
from bayescre.integration.kernels.families.protocol import Core, Posterior, Rows
from bayescre.integration.kernels.special import LOG_ROOT_2PI, at_least, at_most, exp, expm1, log

SCORES = 0
_LEAST_DECAY = 1e-8  # over one gap; it keeps an innovation's variance above zero
INDEX, LOG_SIGMA, LOADING, AR1, GAP = range(5)
# e = RESIDUAL - LAMBDA c, or lies beyond that. It is RHO times the error before, plus an innovation with a PRECISION.
INVERSE_SIGMA, RESIDUAL, LAMBDA, RHO, RHO_SLOPE, PRECISION, MEAN, SQUARE, CROSS, LINES = range(10)


@inline
def before(rows: Rows, line: int, t: int) -> Lanes:
    return rows.spare[line, t - 1] if t else splat(0.0)


@inline
def after(rows: Rows, line: int, t: int) -> Lanes:
    return rows.spare[line, t + 1] if t + 1 < rows.n else splat(0.0)


@inline
def innovation(rows: Rows, line: int, t: int) -> Lanes:
    """e_t - rho_t e_{t-1}, for the values e in a line."""
    return rows.spare[line, t] - rows.spare[RHO, t] * before(rows, line, t)


@inline
def precision_times(rows: Rows, line: int, t: int) -> Lanes:
    """Row ``t`` of the errors' precision matrix, times a line."""
    own = rows.spare[PRECISION, t] * innovation(rows, line, t)
    if t + 1 < rows.n:
        own -= rows.spare[RHO, t + 1] * rows.spare[PRECISION, t + 1] * innovation(rows, line, t + 1)
    return own


@inline
def _in_steps(atanh: Lanes, gap: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """RHO = rho**gap, its derivative by atanh(rho), and PRECISION = 1 / (1 - RHO**2), in discrete time.

    A gap is a fraction only in new rows.
    """
    rho = 1.0 - 2.0 / (1.0 + exp(2.0 * at_most(at_least(atanh, -9.0), 9.0)))
    power, base, left = where(gap > 0.5, 1.0, 0.0), rho, gap - 1.0
    while any_lane(left > 0.5):  # rho ** (gap - 1), by squaring
        half = floor(0.5 * left)
        power, base, left = where(left > 2.0 * half + 0.5, power * base, power), base * base, half
    if any_lane(gap > floor(gap)):
        power = where(gap > floor(gap), where(rho > 0.0, exp((gap - 1.0) * log(at_least(rho, 1e-300))), 0.0), power)
    return power * rho, gap * power * (1.0 - rho * rho), 1.0 / (1.0 - power * power * rho * rho)


@inline
def _by_decay(log_rate: Lanes, gap: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The same in continuous time, where RHO = exp(-rate gap)."""
    decay = at_most(at_least(gap * exp(log_rate), _LEAST_DECAY), 700.0)
    rho = where(gap > 0.0, exp(-decay), 0.0)
    return rho, where(decay > _LEAST_DECAY, -decay * rho, 0.0), where(gap > 0.0, -1.0 / expm1(-2.0 * decay), 1.0)


@subroutine
def write_transitions(rows: Rows, binary: bool) -> Lanes:
    """Write what does not depend on the effect, and give the effect's precision were all the errors observed."""
    spare, information = rows.spare, splat(0.0)
    for t in range(rows.n):
        gap, inverse = rows.present[t] * rows.values[GAP, t], exp(-rows.values[LOG_SIGMA, t])
        ar1 = rows.values[AR1, t]
        rho, slope, precision = _by_decay(ar1, -gap) if any_lane(gap < 0.0) else _in_steps(ar1, gap)
        spare[RHO, t], spare[RHO_SLOPE, t], spare[PRECISION, t] = rho, slope, precision
        spare[INVERSE_SIGMA, t] = inverse
        spare[RESIDUAL, t] = rows.present[t] * inverse * ((splat(0.0) if binary else rows.y[t]) - rows.values[INDEX, t])
        spare[LAMBDA, t] = rows.present[t] * inverse * rows.values[LOADING, t]
        information += spare[PRECISION, t] * innovation(rows, LAMBDA, t) * innovation(rows, LAMBDA, t)
    return information


@subroutine
def write_scores(rows: Rows, c: Lanes, out: Table) -> Lanes:
    """The derivatives by each predictor, from the MEAN of e, its SQUARE and its CROSS product with the one before.

    Returns the derivative by the effect.
    """
    spare, slope = rows.spare, splat(0.0)
    for t in range(rows.n):
        r, precision, square, cross = spare[RHO, t], spare[PRECISION, t], spare[SQUARE, t], spare[CROSS, t]
        own, ahead = precision_times(rows, MEAN, t), after(rows, RHO, t)
        out[INDEX, t], out[LOADING, t] = own * spare[INVERSE_SIGMA, t], c * own * spare[INVERSE_SIGMA, t]
        onward = ahead * after(rows, PRECISION, t) * (after(rows, CROSS, t) - ahead * square)
        out[LOG_SIGMA, t] = precision * (square - r * cross) - onward - 1.0
        covariance = cross - r * before(rows, SQUARE, t)
        by_rho = r + covariance - r * precision * (square - r * (cross + covariance))
        out[AR1, t] = spare[RHO_SLOPE, t] * precision * by_rho
        slope += own * spare[LAMBDA, t]
    return slope


@Piece
def collapse(rows: Rows) -> Core:
    """The prediction-error decomposition, sum_t log N(e_t - rho_t e_{t-1}; 0, 1 / PRECISION_t) - log sigma_t.

    The errors are linear in c, so completing the square gives a Gaussian.
    """
    precision, zero = write_transitions(rows, False), splat(0.0)
    centre = constant = zero
    for t in range(rows.n):
        centre += rows.spare[PRECISION, t] * innovation(rows, LAMBDA, t) * innovation(rows, RESIDUAL, t)
    centre /= at_least(precision, 1e-300)
    for t in range(rows.n):
        z, own = innovation(rows, RESIDUAL, t) - centre * innovation(rows, LAMBDA, t), rows.spare[PRECISION, t]
        constant += rows.present[t] * (0.5 * (log(own) - own * z * z) - rows.values[LOG_SIGMA, t] - LOG_ROOT_2PI)
    return Core(constant, zero, zero, precision, splat(1.0), centre, 0, zero, zero)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """The scores are quadratic in the errors, so the effect's posterior mean and variance give their means."""
    spare, variance = rows.spare, posterior.variance
    for t in range(rows.n):
        spare[MEAN, t] = mean = spare[RESIDUAL, t] - spare[LAMBDA, t] * posterior.mean
        spare[SQUARE, t] = mean * mean + variance * spare[LAMBDA, t] * spare[LAMBDA, t]
        spare[CROSS, t] = mean * before(rows, MEAN, t) + variance * spare[LAMBDA, t] * before(rows, LAMBDA, t)
    write_scores(rows, posterior.mean, rows.gradients)
    for t in range(rows.n):
        rows.gradients[LOADING, t] -= variance * precision_times(rows, LAMBDA, t) * spare[INVERSE_SIGMA, t]
        rows.gradients[GAP, t] = 0.0
