"""The integral over an unobservable u that a proxy measures: Shiu and Hu (2013), eq. 4.

The outcome takes c = loading u, and the proxy's RESIDUAL is u plus an error with the same kind of density
as u. The nodes are in v, the variable of u's density, under the product of the two envelopes.
"""

from __future__ import annotations

from types import ModuleType

from bayescre.families.protocol import Posterior
from bayescre.heterogeneity import protocol as unit
from bayescre.heterogeneity.protocol import fall_at
from bayescre.likelihood import trapezoid
from bayescre.likelihood.anchor import MEAN, find_anchor
from bayescre.likelihood.batch import Batch, Integral, Rule
from bayescre.likelihood.layout import LOADING, LOCATION, LOG_ERROR, LOG_SCALE, RESIDUAL, UNIT_INPUTS
from bayescre.likelihood.trapezoid import Line
from bayescre.numerics.compiling import subroutine
from bayescre.numerics.lanes import align_stack, from_column, lane, splat
from bayescre.numerics.special import exp, log

_ANCHOR, _ANCHOR_KNOWN = RESIDUAL, LOG_ERROR  # kept from batch to batch in these inputs' OUTER_SUM


@subroutine
def integrate_batch(family: ModuleType, density: ModuleType, batch: Batch, rule: Rule) -> Integral:
    align_stack()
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
    peak, spacing = trapezoid.place_nodes(family, batch, core, outline, c_line, z_line, rule)
    trapezoid.clear_scores(family, batch, core)
    for j in range(k):
        shape[unit.SUM, j] = errors[unit.SUM, j] = 0.0

    # Weighted sums, with d = v - peak, of 1, d, d**2, exp(c), and of 1 and d times each of the two log slopes.
    total = first = second = growth = by_c = by_c_first = by_z = by_z_first = reference = zero
    march, tail = trapezoid.start_march(c_line, peak, spacing), rule.tail / (outline.height * error_outline.height)
    while march.direction:
        d = spacing * (march.direction * march.steps)
        v = peak + d
        c, z = c_line.start + c_line.slope * v, z_line.start + z_line.slope * v
        fall, error_fall = fall_at(outline, v), fall_at(outline, z)
        exponent, factor, slope = trapezoid.likelihood_at(family, batch, core, c, c_line.slope * d, march)
        exponent -= fall + error_fall
        if march.steps == 0:
            reference = exponent + log(factor)
        bound = exp(exponent - reference) * factor
        own, error = density.ratio(shape, k, v, fall, options), density.ratio(errors, k, z, error_fall, options)
        weight, error_slope = bound * own * error, bound * own * density.slope(errors, k, z, error)
        total += weight
        first += weight * d
        second += weight * d * d
        growth += weight * march.exp_c
        by_c += weight * slope
        by_c_first += weight * slope * d
        by_z += error_slope
        by_z_first += error_slope * d
        trapezoid.add_scores(family, batch, core, weight)
        density.add_derivatives(shape, k, unit.SUM, bound * error)
        density.add_derivatives(errors, k, unit.SUM, bound * own)
        march = trapezoid.march_on(march, bound, tail * total)

    inverse = 1.0 / total
    shift, by_c, by_z = first * inverse, by_c * inverse, by_z * inverse
    by_c_v, by_z_v = by_c_first * inverse + peak * by_c, by_z_first * inverse + peak * by_z
    variance = c_line.slope * c_line.slope * (second * inverse - shift * shift)
    posterior = Posterior(c_line.start + c_line.slope * (peak + shift), variance, growth * inverse)
    trapezoid.scale_scores(family, batch, core, inverse)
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
    loglik = (
        trapezoid.core_at_peak(core, c_line.start + c_line.slope * peak, march)
        + reference
        + log(total * spacing * stretch)
    )
    return Integral(loglik, posterior.mean, posterior.variance, zero, zero, zero, zero)
