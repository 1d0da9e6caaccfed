"""A linear model's random slopes, in closed form given the part of the intercept that they do not explain.

With that part e, a residual is r_t = e + a_t'w + an error of precision p_t. Let M = I + sum p a a', h = M^-1 sum p a,
and m = M^-1 sum p a r. Then w given e is N(m - h e, M^-1), and the likelihood is Gaussian in e. So the integral over e
is that of a unit with one row.
"""

from __future__ import annotations

from bayescre.integration.kernels.batch import Batch, Integral, Plan, Rule, integrate
from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, align_stack, shifted, splat
from bayescre.integration.kernels.densities.protocol import GRADIENT
from bayescre.integration.kernels.families.gaussian import LOG_SIGMA
from bayescre.integration.kernels.families.protocol import Rows
from bayescre.integration.kernels.inputs import LOG_SCALE
from bayescre.integration.kernels.slope_factors import (
    C_SQUARE,
    CURVATURE,
    FACTOR,
    PAIRS,
    SHARED,
    START,
    UNIT_GRADIENT,
    W_BY_LOCATION,
    W_C,
    C,
    W,
    regressor,
    rest_of,
    row_gradients,
    write_factors,
    write_gradients,
    write_moments,
)
from bayescre.integration.kernels.special import LOG_ROOT_2PI, exp, log

H, M = START, CURVATURE  # lines of ``batch.slopes`` that only quadrature needs
RESIDUAL, PRECISION = 2, 3  # spare lines that the Gaussian's own pieces leave alone


@inline
def _invert(count: int, matrix: Table) -> Lanes:
    """In place, by sweeping each pivot. Returns the log determinant."""
    total = splat(0.0)
    for j in range(count):
        inverse = 1.0 / matrix[j, j]
        total -= log(inverse)
        matrix[j, j] = 1.0
        for m in range(count):
            matrix[j, m] *= inverse
        for i in range(count):
            if i != j:
                factor = matrix[i, j]
                matrix[i, j] = 0.0
                for m in range(count):
                    matrix[i, m] -= factor * matrix[j, m]
    return total


@inline
def _along(count: int, batch: Batch, line: int, t: int) -> Lanes:
    """a_t' times a line of ``batch.slopes``."""
    total = splat(0.0)
    for i in range(count):
        total += batch.outer[i, t] * batch.slopes[line, i]
    return total


@subroutine
def _collapse(plan: Plan, batch: Batch, inverse: Table) -> tuple[Lanes, Lanes, Lanes]:
    """The constant, the precision and the centre of the likelihood in e. Writes M^-1, h, and m - h centre."""
    rows, slopes, a, count, constant = batch.rows, batch.slopes, batch.outer, plan.slopes, splat(0.0)
    for t in range(rows.n):
        rows.spare[RESIDUAL, t] = rows.y[t] - rows.values[t]
        rows.spare[PRECISION, t] = rows.present[t] * exp(-2.0 * rows.values[LOG_SIGMA, t])
        constant -= rows.present[t] * (rows.values[LOG_SIGMA, t] + LOG_ROOT_2PI)
    for i in range(count):
        for t in range(rows.n):
            a[i, t] += slopes[SHARED, i]
        for j in range(i + 1):
            total = splat(1.0 if i == j else 0.0)
            for t in range(rows.n):
                total += rows.spare[PRECISION, t] * a[i, t] * a[j, t]
            inverse[i, j] = inverse[j, i] = total
        slopes[H, i] = slopes[M, i] = 0.0
    constant -= 0.5 * _invert(count, inverse)
    for j in range(count):
        ones = residuals = splat(0.0)
        for t in range(rows.n):
            ones += rows.spare[PRECISION, t] * a[j, t]
            residuals += rows.spare[PRECISION, t] * a[j, t] * rows.spare[RESIDUAL, t]
        for i in range(count):
            slopes[H, i] += inverse[i, j] * ones
            slopes[M, i] += inverse[i, j] * residuals
    # Each is a sum of squares or products of what is left, since a difference of two sums would cancel.
    precision = weighted = splat(0.0)
    for i in range(count):
        precision, weighted = precision + slopes[H, i] * slopes[H, i], weighted + slopes[H, i] * slopes[M, i]
    for t in range(rows.n):
        left = 1.0 - _along(count, batch, H, t)
        precision += rows.spare[PRECISION, t] * left * left
        weighted += rows.spare[PRECISION, t] * left * (rows.spare[RESIDUAL, t] - _along(count, batch, M, t))
    centre = weighted / precision
    for i in range(count):
        slopes[M, i] -= slopes[H, i] * centre
        constant -= 0.5 * slopes[M, i] * slopes[M, i]
    for t in range(rows.n):
        error = rows.spare[RESIDUAL, t] - centre - _along(count, batch, M, t)
        constant -= 0.5 * rows.spare[PRECISION, t] * error * error
    return constant, precision, centre


@inline
def _as_one_row(plan: Plan, batch: Batch, rule: Rule, precision: Lanes, centre: Lanes) -> Integral:
    """The first row stands in for it, since that row's outcome and predictors are not read again."""
    _, y, present, active, values, gradients, node_scores, scores, spare, options, tail = batch.rows
    y[0], values[0, 0], values[LOG_SIGMA, 0], active[0] = centre, 0.0, -0.5 * log(precision), 1.0
    one = Rows(1, y, present, active, values, gradients, node_scores, scores, spare, options, tail)
    return integrate(
        plan.inner, plan, Batch(one, batch.shape, batch.outer, batch.slopes, batch.sums, batch.moments), rule
    )


@Piece
def integrate_linear_slopes(plan: Plan, batch: Batch, rule: Rule) -> Integral:
    """As ``integrate_slopes``. Each derivative is a posterior mean of a row's error times 1, itself or w."""
    align_stack()
    write_factors(plan, batch)
    rows, slopes, sums, count = batch.rows, batch.slopes, batch.sums, plan.slopes
    inverse, rest = shifted(slopes, (FACTOR + count, 0)), rest_of(plan, sums)
    constant, precision, centre = _collapse(plan, batch, inverse)
    loglik, mean, variance = _as_one_row(plan, batch, rule, precision, centre)
    for j in range(plan.k + LOG_SCALE + 1):
        rest[UNIT_GRADIENT + j] = batch.shape[GRADIENT, j]
    for i in range(count):
        sums[W, i], sums[W_BY_LOCATION, i] = slopes[M, i] - slopes[H, i] * (mean - centre), 0.0
    for i in range(count):
        slopes[M, i] = sums[W, i]
        for j in range(count):
            sums[PAIRS + i, j] = inverse[i, j] + slopes[H, i] * slopes[H, j] * variance + sums[W, i] * sums[W, j]
            sums[PAIRS + count + i, j] = 0.0
    rest[C], rest[C_SQUARE] = mean, variance + mean * mean
    for i in range(count):
        with_e = sums[W, i] * mean - slopes[H, i] * variance
        sums[W_C, i] = with_e
        for j in range(count):
            sums[W_C, i] += sums[PAIRS + i, j] * slopes[SHARED, j]
        rest[C] += slopes[SHARED, i] * sums[W, i]
        rest[C_SQUARE] += slopes[SHARED, i] * (sums[W_C, i] + with_e)
    for t in range(rows.n):
        p, left = rows.spare[PRECISION, t], 1.0 - _along(count, batch, H, t)
        error = rows.spare[RESIDUAL, t] - mean - _along(count, batch, M, t)
        square = error * error + left * left * variance
        for i in range(count):
            spread = _along(count, batch, FACTOR + count + i, t)
            square += batch.outer[i, t] * spread
            by_loading = p * (error * sums[W, i] + slopes[H, i] * variance * left - spread)
            sums[W_BY_LOCATION, i] += by_loading
            for j in range(count):
                sums[PAIRS + count + i, j] += by_loading * regressor(plan, batch, j, t)
        row_gradients(plan, sums)[t], row_gradients(plan, sums)[LOG_SIGMA * rows.n + t] = p * error, p * square - 1.0
    write_gradients(plan, batch, sums)
    write_moments(plan, batch, sums)
    loglik += constant + LOG_ROOT_2PI - 0.5 * log(precision)
    return Integral(loglik, rest[C], rest[C_SQUARE] - rest[C] * rest[C])
