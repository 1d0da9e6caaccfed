"""The integral over random slopes, or over a unit's own log sigma: a trapezoid rule in each, around the intercept's.

Each rule starts near its peak, with nodes about one local sd apart. Stein's identities, E[score] = 0 and
E[w score] = -1, hold exactly under the posterior, so how far the nodes miss them measures the rule's error. While that
is too large the spacing is halved, which keeps every node so far.
"""

from __future__ import annotations

import math

from bayescre.integration.kernels.batch import Batch, Integral, Plan, Rule, integrate
from bayescre.integration.kernels.compiler.compiling import Piece, inline, linked, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, align_stack, any_lane, splat, sqrt, where
from bayescre.integration.kernels.densities.protocol import GRADIENT, VALUE
from bayescre.integration.kernels.inputs import LOCATION, LOG_SCALE
from bayescre.integration.kernels.slope_factors import (
    BY_SLOPE,
    C_SQUARE,
    CURVATURE,
    FACTOR,
    NODE,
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
    sums_at,
    write_factors,
    write_gradients,
    write_moments,
)
from bayescre.integration.kernels.special import LOG_ROOT_2PI, at_least, at_most, exp, largest_lane, log
from bayescre.integration.kernels.trapezoid import MAX_NEWTON_STEPS

_MAX_NODES_A_SIDE, _MOST_HALVINGS = 4000, 8  # beside a cliff the nodes are close, and the other side is still long
_FINEST_TAIL, _ROUGHEST_TAIL = 1e-10, 3e-3
_STEIN = 100.0  # the identities miss by about this many times the integral's own error


@linked
def _over_slopes(plan: Plan, batch: Batch, rule: Rule, location: Lanes, level: int) -> Lanes:
    """``over_slopes``, which calls itself through its address."""


@subroutine
def _over_intercept(plan: Plan, batch: Batch, rule: Rule, location: Lanes) -> Lanes:
    """The log-likelihood with every w at its NODE. It fills the sums of level 0."""
    rows, shape, slopes, count, k, sums = batch.rows, batch.shape, batch.slopes, plan.slopes, plan.k, batch.sums
    for t in range(rows.n):
        value = batch.outer[count, t]
        for i in range(count):
            value += slopes[NODE, i] * batch.outer[i, t]
        rows.values[plan.slope_target, t], rows.active[t] = value, rows.present[t]
    for i in range(count):
        location += slopes[NODE, i] * slopes[SHARED, i]
    shape[VALUE, k + LOCATION] = location
    inner, rest = integrate(plan.inner, plan, batch, rule), rest_of(plan, sums)
    rest[C], rest[C_SQUARE] = inner.mean, inner.variance + inner.mean * inner.mean
    for j in range(k + LOG_SCALE + 1):
        rest[UNIT_GRADIENT + j] = shape[GRADIENT, j]
    for j in range(plan.predictors - count):
        for t in range(rows.n):
            row_gradients(plan, sums)[j * rows.n + t] = rows.gradients[j, t]
    for j in range(count):
        by_slope, w = splat(0.0), slopes[NODE, j]
        for t in range(rows.n):
            by_slope += rows.present[t] * rows.gradients[plan.slope_target, t] * regressor(plan, batch, j, t)
        sums[BY_SLOPE, j], sums[W, j], sums[W_C, j] = by_slope, w, w * inner.mean
        sums[W_BY_LOCATION, j] = w * shape[GRADIENT, k + LOCATION]
        for i in range(count):
            sums[PAIRS + i, j], sums[PAIRS + count + i, j] = slopes[NODE, i] * w, slopes[NODE, i] * by_slope
    return inner.loglik


@inline
def _by_w(plan: Plan, batch: Batch, i: int, by_slopes: Table, line: int, by_location: Lanes) -> Lanes:
    """A derivative by w_i, from those by the slopes in a ``line`` and that by the location."""
    total = batch.slopes[SHARED, i] * by_location
    for j in range(i, plan.slopes):
        total += batch.slopes[FACTOR + j, i] * by_slopes[line, j]
    return total


@inline
def _mean_score(plan: Plan, batch: Batch, i: int, sums: Table) -> Lanes:
    by_location = rest_of(plan, sums)[UNIT_GRADIENT + plan.k + LOCATION]
    return _by_w(plan, batch, i, sums, BY_SLOPE, by_location) - sums[W, i]


@subroutine
def _at(plan: Plan, batch: Batch, rule: Rule, location: Lanes, level: int, w: Lanes) -> Lanes:
    """The log of the integrand at this level's ``w``. It fills the sums of the level below."""
    batch.slopes[NODE, level - 1] = w
    if level > 1:
        return _over_slopes(plan.over_slopes, plan, batch, rule, location, level - 1) - 0.5 * w * w
    return _over_intercept(plan, batch, rule, location) - 0.5 * w * w


@inline
def _peak(plan: Plan, batch: Batch, rule: Rule, location: Lanes, level: int) -> tuple[Lanes, Lanes, Lanes]:
    """A point near the peak, the curvature and the height, by secants. The last evaluation is at that point.

    It starts from the moments that this level last found, or from zero if CURVATURE is zero.
    """
    w, known = batch.slopes[START, level - 1], any_lane(batch.slopes[CURVATURE, level - 1] > 0.0)
    curvature, height = at_least(batch.slopes[CURVATURE, level - 1], 1.0), splat(0.0)
    before, slope_before, low, high = w, w, splat(-40.0), splat(40.0)
    for step in range(MAX_NEWTON_STEPS):
        height = _at(plan, batch, rule if known or step > 1 else Rule(1.6, _ROUGHEST_TAIL), location, level, w)
        slope = _mean_score(plan, batch, level - 1, sums_at(plan, batch, level - 1))
        distance = abs(w - before) * sqrt(curvature)
        # A shorter secant is mostly rounding.
        curvature = where(distance > 0.05, at_least((slope_before - slope) / (w - before), 1.0), curvature)
        move = slope / curvature
        unsettled = (move * slope > 2.0) | (distance > 3.0)
        if (known or step > 1) and not any_lane(unsettled):
            break
        low, high = where(slope > 0.0, w, low), where(slope > 0.0, high, w)
        move = at_least(at_most(move, 2.0), -2.0) if known or step else where(slope > 0.0, 0.3, -0.3)
        inside = (w + move >= low) & (w + move <= high) | (move * slope < 0.1)
        before, slope_before, w = w, slope, where(inside, w + move, 0.5 * (low + high))
    return w, curvature, height


@inline
def _relaxed(rule: Rule, share: Lanes) -> Rule:
    """For a node that holds at most this ``share`` of the integral, whose own error counts only that much."""
    tail = max(rule.tail, min(rule.tail / max(largest_lane(share), 1e-300), _ROUGHEST_TAIL))
    return Rule(rule.spacing * math.sqrt(math.log(rule.tail) / math.log(tail)), tail)


@inline
def _add(cells: int, sums: Table, weight: Lanes, below: Table) -> None:
    counts = weight > 0.0  # far out, in a lane that has finished, the inner results may overflow
    for cell in range(cells):
        sums[cell] += where(counts, weight * below[cell], 0.0)


@Piece
def over_slopes(plan: Plan, batch: Batch, rule: Rule, location: Lanes, level: int) -> Lanes:
    """The log of the integral over the intercept and the first ``level`` slopes. It fills that level's sums."""
    align_stack()
    i, count, sums, below = level - 1, plan.slopes, sums_at(plan, batch, level), sums_at(plan, batch, level - 1)
    cells = (PAIRS + 2 * count) * count + UNIT_GRADIENT + plan.k + LOG_SCALE + 1
    cells += (plan.predictors - count) * batch.rows.n
    peak, curvature, reference = _peak(plan, batch, rule, location, level)
    spacing, total, coarser = rule.spacing / sqrt(curvature), splat(1.0), splat(0.0)
    for cell in range(cells):
        sums[cell] = below[cell]
    for halving in range(_MOST_HALVINGS + 1):
        for side in range(2):
            previous = ratio = splat(1.0)
            for node in range(_MAX_NODES_A_SIDE):
                w = peak + spacing * ((1 - 2 * side) * (1 + node * (2 if halving else 1)))
                # The integrand is about log-concave, so it falls at least as fast as it last did.
                own = _relaxed(rule, previous * at_least(ratio, 1e-3) / total) if node else rule
                weight = exp(at_most(_at(plan, batch, own, location, level, w) - reference, 300.0))
                _add(cells, sums, weight, below)
                total += where(weight > 0.0, weight, 0.0)
                if not any_lane(weight * weight > rule.tail * total * (previous - weight)):
                    break
                previous, ratio = weight, weight / at_least(previous, 1e-300)
        inverse = 1.0 / total
        mean, square, score = (
            sums[W, i] * inverse,
            sums[PAIRS + i, i] * inverse,
            _mean_score(plan, batch, i, sums) * inverse,
        )
        second = (
            _by_w(plan, batch, i, sums, PAIRS + count + i, sums[W_BY_LOCATION, i]) * inverse - square - mean * score
        )
        miss, gap = abs(second + 1.0) + 3.0 * spacing * abs(score), 1.0 - 2.0 * coarser * inverse
        batch.slopes[START, i], batch.slopes[CURVATURE, i] = (
            mean,
            1.0 / at_least(square - mean * mean, 0.25 / curvature),
        )
        # Halving about squares the error, so a small change shows that the identities miss only by the inner noise.
        if halving == _MOST_HALVINGS or not any_lane((miss > _STEIN * rule.tail) & (gap * gap > rule.tail)):
            break
        spacing, coarser = 0.5 * spacing, total
    for cell in range(cells):
        sums[cell] /= total
    return reference + log(total * spacing) - LOG_ROOT_2PI


@Piece
def integrate_slopes(plan: Plan, batch: Batch, rule: Rule) -> Integral:
    """The log of the integral of L(w) phi(w) dw, where L is the integral over the intercept."""
    write_factors(plan, batch)
    for i in range(plan.slopes):
        batch.slopes[START, i] = batch.slopes[CURVATURE, i] = 0.0
    own, location = (
        _relaxed(rule, splat(rule.tail / max(rule.tail, _FINEST_TAIL))),
        batch.shape[VALUE, plan.k + LOCATION],
    )
    loglik = _over_slopes(plan.over_slopes, plan, batch, own, location, plan.slopes)
    sums = sums_at(plan, batch, plan.slopes)
    write_gradients(plan, batch, sums)
    write_moments(plan, batch, sums)
    rest = rest_of(plan, sums)
    return Integral(loglik, rest[C], rest[C_SQUARE] - rest[C] * rest[C])
