"""Random slopes as standard normals w, and the means over their posterior that a likelihood's gradient needs.

Slope j is sum_i FACTOR[j, i] w_i, and the intercept's location moves by sum_i SHARED[i] w_i. Each is a line of the
Cholesky factor of the effects' covariance: its sd times (its tangents, 1) over that vector's length. What remains of
the intercept has the model's density.
"""

from __future__ import annotations

from bayescre.integration.kernels.batch import SUMS_LINES, Batch, Plan, spreads_of, sums_size
from bayescre.integration.kernels.compiler.compiling import inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, shifted, splat, sqrt
from bayescre.integration.kernels.densities.protocol import GRADIENT, VALUE
from bayescre.integration.kernels.inputs import LOG_SCALE
from bayescre.integration.kernels.special import exp, log

# The lines of ``batch.slopes``, which has a column for each slope. FACTOR is the first of as many lines, and the
# closed form's own follow those.
SHARED, NODE, START, CURVATURE, FACTOR = range(5)
LOG_SD, TANGENT, TANGENTS = range(3)  # a slope's spreads

# A table of sums holds posterior means. With s_j the derivative of the log-likelihood by slope j, its first lines have
# those of s_j, w_j, w_j c, and w_j times the derivative by the location; then w_j w_i and w_j s_i follow for each j.
BY_SLOPE, W, W_C, W_BY_LOCATION, PAIRS = range(SUMS_LINES + 1)
# After those lines come the means of c and c**2, the gradient by the shape, location and log scale, and by the rows.
C, C_SQUARE, UNIT_GRADIENT = range(3)


@inline
def own_spreads(plan: Plan, batch: Batch, j: int) -> Table:
    return shifted(spreads_of(plan, batch.shape), j * (j + 3) // 2)


@inline
def sums_at(plan: Plan, batch: Batch, level: int) -> Table:
    """The means over the intercept and the first ``level`` slopes."""
    return shifted(batch.sums, level * sums_size(plan))


@inline
def rest_of(plan: Plan, sums: Table) -> Table:
    return shifted(sums, (PAIRS + 2 * plan.slopes, 0))


@inline
def row_gradients(plan: Plan, sums: Table) -> Table:
    """Of each predictor in turn, with as many cells for each as the batch has rows."""
    return shifted(rest_of(plan, sums), UNIT_GRADIENT + plan.k + LOG_SCALE + 1)


@inline
def regressor(plan: Plan, batch: Batch, j: int, t: int) -> Lanes:
    return batch.rows.values[plan.predictors - plan.slopes + j, t]


@subroutine
def write_factors(plan: Plan, batch: Batch) -> None:
    """Write FACTOR and SHARED, and reduce the intercept's scale to what they leave of it.

    ``batch.outer`` gets each row's loading on each w, and then the target predictor where w is zero.
    """
    rows, slopes, count, square = batch.rows, batch.slopes, plan.slopes, splat(1.0)
    for j in range(count):
        own, length = own_spreads(plan, batch, j), splat(1.0)
        for i in range(j):
            length += own[VALUE, TANGENTS + i] * own[VALUE, TANGENTS + i]
        slopes[FACTOR + j, j] = diagonal = exp(own[VALUE, LOG_SD]) / sqrt(length)
        for i in range(j):
            slopes[FACTOR + j, i] = diagonal * own[VALUE, TANGENTS + i]
        square += own[VALUE, TANGENT] * own[VALUE, TANGENT]
    batch.shape[VALUE, plan.k + LOG_SCALE] -= 0.5 * log(square)
    remainder = exp(batch.shape[VALUE, plan.k + LOG_SCALE])
    for i in range(count):
        slopes[SHARED, i] = remainder * own_spreads(plan, batch, i)[VALUE, TANGENT]
        for t in range(rows.n):
            loading = splat(0.0)
            for j in range(i, count):
                loading += slopes[FACTOR + j, i] * regressor(plan, batch, j, t)
            batch.outer[i, t] = loading
    for t in range(rows.n):
        batch.outer[count, t] = rows.values[plan.slope_target, t]


@subroutine
def write_gradients(plan: Plan, batch: Batch, sums: Table) -> None:
    """By every input, from the posterior means in ``sums``."""
    rows, shape, slopes, count, k = batch.rows, batch.shape, batch.slopes, plan.slopes, plan.k
    for j in range(plan.predictors):
        for t in range(rows.n):
            rows.gradients[j, t] = (
                row_gradients(plan, sums)[j * rows.n + t] if j < plan.predictors - count else splat(0.0)
            )
    for j in range(k + LOG_SCALE + 1):
        shape[GRADIENT, j] = rest_of(plan, sums)[UNIT_GRADIENT + j]
    square = splat(1.0)
    for j in range(count):
        own, by_log_sd, length = own_spreads(plan, batch, j), splat(0.0), splat(1.0)
        for i in range(j + 1):
            by_log_sd += slopes[FACTOR + j, i] * sums[PAIRS + count + i, j]
        for i in range(j):
            length += own[VALUE, TANGENTS + i] * own[VALUE, TANGENTS + i]
        own[GRADIENT, LOG_SD] = by_log_sd
        for i in range(j):
            direct = slopes[FACTOR + j, j] * sums[PAIRS + count + i, j]
            own[GRADIENT, TANGENTS + i] = direct - by_log_sd * own[VALUE, TANGENTS + i] / length
        shape[GRADIENT, k + LOG_SCALE] += slopes[SHARED, j] * sums[W_BY_LOCATION, j]
        square += own[VALUE, TANGENT] * own[VALUE, TANGENT]
    remainder, by_log_scale = exp(shape[VALUE, k + LOG_SCALE]), shape[GRADIENT, k + LOG_SCALE]
    for j in range(count):
        own = own_spreads(plan, batch, j)
        own[GRADIENT, TANGENT] = remainder * sums[W_BY_LOCATION, j] - by_log_scale * own[VALUE, TANGENT] / square


@subroutine
def write_moments(plan: Plan, batch: Batch, sums: Table) -> None:
    """The slopes' lines of ``batch.moments``, up to its diagonal."""
    slopes, moments = batch.slopes, batch.moments
    for j in range(plan.slopes):
        moments[2 + j, 0] = moments[2 + j, 1] = 0.0
        for i in range(j + 1):
            moments[2 + j, 0] += slopes[FACTOR + j, i] * sums[W, i]
            moments[2 + j, 1] += slopes[FACTOR + j, i] * sums[W_C, i]
        for other in range(j + 1):
            total = splat(0.0)
            for i in range(j + 1):
                for m in range(other + 1):
                    total += slopes[FACTOR + j, i] * slopes[FACTOR + other, m] * sums[PAIRS + i, m]
            moments[2 + j, 2 + other] = total
