"""The integral over a random slope, or a unit's own log sigma, around the one over the intercept.

With w standard normal, the slope moves by sd w and the intercept by rho scale w, and what remains of
the intercept has a scale of sqrt(1 - rho**2) times the whole. For each w that is a one-dimensional case.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescre.integration.kernels.batch import Batch, Integral, Plan, Rule, integrate
from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, any_lane, splat, sqrt, where
from bayescre.integration.kernels.densities.protocol import GRADIENT, OUTER_SUM, VALUE
from bayescre.integration.kernels.families.protocol import EXPONENTIAL_CLIFF
from bayescre.integration.kernels.inputs import LOCATION, LOG_SCALE, LOG_SLOPE_SD, TANGENT
from bayescre.integration.kernels.special import LOG_ROOT_2PI, at_least, at_most, exp, log
from bayescre.integration.kernels.trapezoid import MAX_NEWTON_STEPS

_MAX_NODES_A_SIDE = 150


class SlopeNodes(NamedTuple):
    """With w standard normal, a predictor moves by sd w times the last one, and the location by loading w."""

    sd: Lanes
    loading: Lanes
    location: Lanes


@inline
def start_slope(plan: Plan, batch: Batch) -> SlopeNodes:
    """Note the predictor at w = 0, and reduce the scale to what w leaves of it."""
    rows, shape, k = batch.rows, batch.shape, plan.k
    for t in range(rows.n):
        batch.outer[plan.predictors, t] = rows.values[plan.slope_target, t]
    tangent = shape[VALUE, k + TANGENT]
    shape[VALUE, k + LOG_SCALE] -= 0.5 * log(1.0 + tangent * tangent)
    loading = exp(shape[VALUE, k + LOG_SCALE]) * tangent
    return SlopeNodes(exp(shape[VALUE, k + LOG_SLOPE_SD]), loading, shape[VALUE, k + LOCATION])


@inline
def apply_slope(plan: Plan, batch: Batch, nodes: SlopeNodes, w: Lanes) -> None:
    """Move the predictor and the intercept's location to their values at ``w``."""
    values = batch.rows.values
    for t in range(batch.rows.n):
        values[plan.slope_target, t] = batch.outer[plan.predictors, t] + w * nodes.sd * values[plan.predictors - 1, t]
    batch.shape[VALUE, plan.k + LOCATION] = nodes.location + w * nodes.loading


@inline
def steepest_slope(plan: Plan, batch: Batch, nodes: SlopeNodes) -> Lanes:
    """A bound on any row's derivative of its index by w: the largest |sd x_t| + |loading|."""
    steepest = splat(0.0)
    for t in range(batch.rows.n):
        steepest = at_least(steepest, abs(nodes.sd * batch.rows.values[plan.predictors - 1, t]) + abs(nodes.loading))
    return steepest


@subroutine
def _at(plan: Plan, batch: Batch, rule: Rule, nodes: SlopeNodes, w: Lanes) -> tuple[Integral, Lanes]:
    """The inner integral at ``w``, and the derivative of its log by the slope."""
    rows, by_slope = batch.rows, splat(0.0)
    apply_slope(plan, batch, nodes, w)
    for t in range(rows.n):
        rows.active[t] = rows.present[t]
    inner = integrate(plan.inner, plan, batch, rule)
    for t in range(rows.n):
        by_slope += rows.present[t] * rows.gradients[plan.slope_target, t] * rows.values[plan.predictors - 1, t]
    return inner, by_slope


@inline
def _place_nodes(plan: Plan, batch: Batch, nodes: SlopeNodes) -> tuple[Lanes, Lanes]:
    """The peak in w and the curvature to resolve, by secants of the slope on a coarse inner rule."""
    coarse, w, curvature, sharpness = Rule(1.3, 1e-4), splat(0.0), splat(1.0), splat(0.0)
    before, slope_before, low, high = w, w, splat(-40.0), splat(40.0)
    for step in range(MAX_NEWTON_STEPS):
        inner, by_slope = _at(plan, batch, coarse, nodes, w)
        slope = nodes.sd * by_slope + nodes.loading * batch.shape[GRADIENT, plan.k + LOCATION] - w
        moved = abs(w - before) * sqrt(curvature) > 1e-3  # a shorter secant is mostly rounding
        curvature = where(moved, at_least((slope_before - slope) / (w - before), 1.0), curvature)
        sharpness, move = inner.sharpness, slope / curvature
        unsettled = (move * slope > 0.05) | (abs(w - before) * sqrt(curvature) > 1.0)
        if step > 0 and not any_lane(unsettled):
            break
        low, high = where(slope > 0.0, w, low), where(slope > 0.0, high, w)
        proposal = w + (where(slope > 0.0, 0.3, -0.3) if step == 0 else at_least(at_most(move, 2.0), -2.0))
        proposal = where((proposal >= low) & (proposal <= high), proposal, 0.5 * (low + high))
        before, slope_before, w = w, slope, w + where(unsettled | (splat(step) < 1.0), proposal - w, 0.0)
    steepest = steepest_slope(plan, batch, nodes)
    if plan.slope_target:  # the likelihood falls like exp(-exp(-2 log sigma))
        sharpness = splat(4 * EXPONENTIAL_CLIFF)
    return w, curvature + at_most(steepest * steepest * sharpness, 400.0)


@Piece
def integrate_slope(plan: Plan, batch: Batch, rule: Rule) -> Integral:
    """The log of the integral of L(w) phi(w) dw by the trapezoid rule, where L is the integral over the intercept.

    Derivatives and moments are posterior means over w of the inner ones. TANGENT is rho / sqrt(1 - rho**2).
    """
    rows, shape, n, k, regressor = batch.rows, batch.shape, batch.rows.n, plan.k, plan.predictors - 1
    nodes = start_slope(plan, batch)
    peak, curvature = _place_nodes(plan, batch, nodes)
    spacing, zero = rule.spacing / sqrt(curvature), splat(0.0)
    for j in range(regressor):
        for t in range(n):
            batch.outer[j, t] = 0.0
    for j in range(k + LOG_SCALE + 1):
        shape[OUTER_SUM, j] = 0.0
    total = by_sd = by_loading = mean_c = mean_w = square_c = square_w = product = reference = zero
    for side in range(2):
        previous = splat(1.0)
        for node in range(side, _MAX_NODES_A_SIDE):
            w = peak + spacing * ((1 - 2 * side) * node)
            inner, by_slope = _at(plan, batch, rule, nodes, w)
            if node == 0:
                reference = inner.loglik - 0.5 * w * w
            weight = exp(inner.loglik - 0.5 * w * w - reference)
            counts = weight > 0.0  # far out, in a lane that has finished, the inner results may overflow
            total += where(counts, weight, 0.0)
            for j in range(regressor):
                for t in range(n):
                    batch.outer[j, t] += where(counts, weight * rows.gradients[j, t], 0.0)
            for j in range(k + LOG_SCALE + 1):
                shape[OUTER_SUM, j] += where(counts, weight * shape[GRADIENT, j], 0.0)
            by_sd += where(counts, weight * w * by_slope, 0.0)
            by_loading += where(counts, weight * w * shape[GRADIENT, k + LOCATION], 0.0)
            mean_c += weight * inner.mean
            mean_w += weight * w
            square_c += weight * (inner.variance + inner.mean * inner.mean)
            square_w += weight * w * w
            product += weight * w * inner.mean
            if node > 0 and not any_lane(weight * weight > rule.tail * total * (previous - weight)):
                break
            previous = weight

    inverse = 1.0 / total
    for t in range(n):
        for j in range(regressor):
            rows.gradients[j, t] = batch.outer[j, t] * inverse
        rows.gradients[regressor, t] = 0.0
    for j in range(k + LOG_SCALE + 1):
        shape[GRADIENT, j] = shape[OUTER_SUM, j] * inverse
    tangent, by_remainder = shape[VALUE, k + TANGENT], shape[GRADIENT, k + LOG_SCALE]
    by_loading *= inverse
    shape[GRADIENT, k + LOG_SCALE] = by_remainder + by_loading * nodes.loading
    shape[GRADIENT, k + LOG_SLOPE_SD] = by_sd * inverse * nodes.sd
    remainder = exp(shape[VALUE, k + LOG_SCALE])
    shape[GRADIENT, k + TANGENT] = (by_loading * remainder - by_remainder * tangent) / (1.0 + tangent * tangent)
    mean_c, mean_w = mean_c * inverse, mean_w * inverse
    return Integral(
        reference + log(total * spacing) - LOG_ROOT_2PI,
        mean_c,
        square_c * inverse - mean_c * mean_c,
        nodes.sd * mean_w,
        nodes.sd * nodes.sd * (square_w * inverse - mean_w * mean_w),
        nodes.sd * (product * inverse - mean_c * mean_w),
        zero,
    )
