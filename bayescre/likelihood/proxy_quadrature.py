"""The integral over an unobservable u that a proxy measures: Shiu and Hu (2013), eq. 4.

The outcome takes c = loading u, and the proxy's RESIDUAL is u plus an error with the same kind of density
as u. The rule is that of ``quadrature``, under the product of the two envelopes.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import NamedTuple

from bayescre.families import protocol as row
from bayescre.families.protocol import Core, Posterior
from bayescre.heterogeneity import protocol as unit
from bayescre.heterogeneity.protocol import Outline, excess
from bayescre.likelihood.anchor import MEAN, find_anchor
from bayescre.likelihood.layout import LOADING, LOCATION, LOG_ERROR, LOG_SCALE, RESIDUAL, UNIT_INPUTS
from bayescre.likelihood.quadrature import (
    MAX_NEWTON_STEPS,
    MAX_NODES_A_SIDE,
    Batch,
    Integral,
    Rule,
    likelihood_at,
    likelihood_slopes,
)
from bayescre.numerics.compiling import inline, subroutine
from bayescre.numerics.lanes import Lanes, any_lane, from_column, lane, splat, sqrt, where
from bayescre.numerics.special import at_least, at_most, exp, log

_ANCHOR, _ANCHOR_KNOWN = RESIDUAL, LOG_ERROR  # kept from batch to batch in these inputs' OUTER_SUM


class Line(NamedTuple):
    """A quantity that is linear in v, the variable of u's density."""

    start: Lanes
    slope: Lanes


@inline
def _wall(outline: Outline, x: Lanes) -> tuple[Lanes, Lanes]:
    """The slope of the log envelope, and the curvature that Newton's method should take it to have."""
    beyond = excess(outline, x) * (1.0 / outline.width)
    return where(x < 0.0, beyond, -beyond), where(abs(x) >= outline.plateau, outline.width**-2, 0.1)


@inline
def _place_nodes(
    family: ModuleType, batch: Batch, core: Core, outline: Outline, c: Line, z: Line
) -> tuple[Lanes, Lanes]:
    gaussian, steep = core.precision * core.loading * core.loading, c.slope * c.slope
    v = -z.start * z.slope / (1.0 + z.slope * z.slope)
    low, high, reach, curvature = splat(-math.inf), splat(math.inf), 2.0, splat(0.0)
    for _ in range(MAX_NEWTON_STEPS):
        slope, curvature = likelihood_slopes(family, batch, core, c.start + c.slope * v)
        own, own_wall = _wall(outline, v)
        error, error_wall = _wall(outline, z.start + z.slope * v)
        slope = c.slope * slope + own + z.slope * error
        step = slope / (steep * (curvature + gaussian) + own_wall + z.slope * z.slope * error_wall)
        settled = step * slope < 0.1
        if not any_lane(where(settled, 0.0, 1.0) > 0.0):
            break
        low, high = where(slope > 0.0, v, low), where(slope > 0.0, high, v)
        proposal = v + where(abs(step) < reach, step, where(slope > 0.0, reach, -reach))
        proposal = where((proposal > low) & (proposal < high), proposal, 0.5 * (low + high))
        v, reach = where(settled, v, proposal), 1.5 * reach
    cliff = at_most(steep * at_least(at_most(core.cap - curvature, core.cliff), 0.0), 4e4)
    return v, steep * (curvature + gaussian) + cliff + outline.resolution * (1.0 + z.slope * z.slope)


@subroutine
def integrate_batch(family: ModuleType, density: ModuleType, batch: Batch, rule: Rule) -> Integral:
    rows, shape, k, options = batch.rows, batch.shape, batch.k, batch.density_options
    errors, level, zero = from_column(shape, k + UNIT_INPUTS), options[-1], splat(0.0)
    core = family.collapse(rows, batch.n, batch.family_options)
    outline, error_outline = density.outline(shape, k, options), density.outline(errors, k, options)
    if level != MEAN and lane(shape[unit.OUTER_SUM, k + _ANCHOR_KNOWN], 0) == 0.0:
        shape[unit.OUTER_SUM, k + _ANCHOR] = find_anchor(density, errors, k, error_outline, level, options)
        shape[unit.OUTER_SUM, k + _ANCHOR_KNOWN] = 1.0
    anchor = error_outline.mean if level == MEAN else shape[unit.OUTER_SUM, k + _ANCHOR]
    location, loading = shape[unit.VALUE, k + LOCATION], shape[unit.VALUE, k + LOADING]
    scale = exp(shape[unit.VALUE, k + LOG_SCALE]) / outline.sd
    stretch = error_outline.sd * exp(-shape[unit.VALUE, k + LOG_ERROR])
    origin = location - scale * outline.mean
    c_line = Line(loading * origin, loading * scale)
    z_line = Line(anchor + stretch * (shape[unit.VALUE, k + RESIDUAL] - origin), -stretch * scale)
    peak, curvature = _place_nodes(family, batch, core, outline, c_line, z_line)
    spacing = rule.spacing / sqrt(curvature)
    for score in range(family.TERM_SCORES):
        for t in range(core.terms):
            rows[row.SCORE + score, t] = rows[row.NODE_SCORE + score, t] = 0.0
    for j in range(k):
        shape[unit.SUM, j] = errors[unit.SUM, j] = 0.0

    # Weighted sums, with d = v - peak, of 1, d, d**2, exp(c), and of 1 and d times each of the two log slopes.
    total = first = second = growth = by_c = by_c_first = by_z = by_z_first = zero
    reference = at_peak = previous = zero
    direction, node = 1.0, 0
    while True:
        d = spacing * (direction * node)
        v = peak + d
        c, z = c_line.start + c_line.slope * v, z_line.start + z_line.slope * v
        exp_c, beyond, error_beyond = exp(c), excess(outline, v), excess(outline, z)
        exponent, factor, slope = likelihood_at(family, batch, core, c, exp_c)
        slope += core.linear - core.rate * exp_c - core.precision * core.loading * (core.loading * c - core.centre)
        exponent -= 0.5 * (beyond * beyond + error_beyond * error_beyond)
        if node == 0:
            reference = exponent + log(factor)
        bound = exp(exponent - reference) * factor
        own, error = (density.ratio(shape, k, v, beyond, options), density.ratio(errors, k, z, error_beyond, options))
        weight, error_slope = bound * own * error, bound * own * density.slope(errors, k, z, error)
        total += weight
        first += weight * d
        second += weight * d * d
        growth += weight * exp_c
        by_c += weight * slope
        by_c_first += weight * slope * d
        by_z += error_slope
        by_z_first += error_slope * d
        for score in range(family.TERM_SCORES):
            for t in range(core.terms):
                rows[row.SCORE + score, t] += weight * rows[row.NODE_SCORE + score, t]
        for j in range(k):
            shape[unit.SUM, j] += bound * error * shape[unit.NODE, j]
            errors[unit.SUM, j] += bound * own * errors[unit.NODE, j]
        if node == 0:
            at_peak = bound
        elif node == MAX_NODES_A_SIDE or not any_lane(bound * bound > rule.tail * total * (previous - bound)):
            if direction < 0.0:
                break
            direction, node, bound = -1.0, 0, at_peak
        previous, node = bound, node + 1

    inverse = 1.0 / total
    shift, by_c, by_z = first * inverse, by_c * inverse, by_z * inverse
    by_c_v, by_z_v = by_c_first * inverse + peak * by_c, by_z_first * inverse + peak * by_z
    variance = c_line.slope * c_line.slope * (second * inverse - shift * shift)
    posterior = Posterior(c_line.start + c_line.slope * (peak + shift), variance, growth * inverse)
    for score in range(family.TERM_SCORES):
        for t in range(core.terms):
            rows[row.SCORE + score, t] *= inverse
    for j in range(k):
        shape[unit.SUM, j] *= inverse
        errors[unit.SUM, j] = errors[unit.SUM, j] * inverse + by_z * errors[unit.OUTER_SUM, j]
    family.gradient(rows, batch.n, core, posterior, batch.family_options)
    by_location = loading * by_c - stretch * by_z
    by_scale = scale * (loading * by_c_v - stretch * by_z_v - outline.mean * by_location)
    by_stretch = 1.0 + (z_line.start - anchor) * by_z + z_line.slope * by_z_v
    shape[unit.GRADIENT, k + LOCATION], shape[unit.GRADIENT, k + LOG_SCALE] = by_location, by_scale
    shape[unit.GRADIENT, k + LOADING] = origin * by_c + scale * by_c_v
    shape[unit.GRADIENT, k + RESIDUAL], shape[unit.GRADIENT, k + LOG_ERROR] = stretch * by_z, -by_stretch
    density.gradient(shape, k, outline, -scale * by_location, -by_scale / outline.sd, options)
    density.gradient(errors, k, error_outline, by_z if level == MEAN else zero, by_stretch / error_outline.sd, options)
    loglik = core.constant + reference + log(total * spacing * stretch)
    return Integral(loglik, posterior.mean, posterior.variance, zero, zero, zero, zero)
