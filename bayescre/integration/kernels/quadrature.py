"""The integral over the effect, and its gradient, for one batch of units.

Where a proxy measures the unobservable (Shiu and Hu 2013, eq. 4), its RESIDUAL is that plus an error with the same
kind of density, and the outcome takes LOADING times it. The error's density is then one more factor at each node.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bayescre.integration.kernels import trapezoid
from bayescre.integration.kernels.batch import Batch, Integral, Plan, Rule, envelope_at, outline_of, ratio_at
from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, align_stack, any_lane, shifted, splat, where
from bayescre.integration.kernels.compiler.memory import floats
from bayescre.integration.kernels.densities import protocol as density
from bayescre.integration.kernels.densities.protocol import GRADIENT, OUTER_SUM, SUM, VALUE, WEIGHT, Outline
from bayescre.integration.kernels.families import protocol as family
from bayescre.integration.kernels.families.protocol import Core, Posterior
from bayescre.integration.kernels.graded_nodes import Grading, even, grade, graded
from bayescre.integration.kernels.inputs import LOADING, LOCATION, LOG_ERROR, LOG_SCALE, RESIDUAL, UNIT_INPUTS
from bayescre.integration.kernels.proxy_normalisation import error_origin
from bayescre.integration.kernels.special import at_least, at_most, exp, exp_negative, log
from bayescre.integration.kernels.trapezoid import Line

_ATTEMPTS = 6
_FINER = 0.68  # so that each half of the nodes is itself a fair rule, and their gap measures the error


class _Sums(NamedTuple):
    """The log of the integral, the posterior, and the means of the slopes in c and in z of the log integrand."""

    loglik: Lanes
    posterior: Posterior
    by_c: Line  # the mean of the slope, and of the slope times u
    by_z: Line
    gap: Lanes  # between the rules of the odd and of the even nodes
    mode: Lanes  # the highest node


@Piece
def integrate(plan: Plan, batch: Batch, rule: Rule) -> Integral:
    """The log of the integral of f(y | c(u)) q(u) du, where c = loading (location + scale (u - mean) / sd).

    A proxy adds the factor q_e(z(u)) z_scale, the density of its error. Each derivative is the posterior mean of that
    of the log integrand (Fisher's identity). Since c and z are linear in u, the means of the slopes in c and z, and of
    those times u, give all the unit inputs' derivatives.
    """
    align_stack()
    shape, k, zero = batch.shape, plan.k, splat(0.0)
    core, outline = family.collapse(plan.collapse, batch.rows), outline_of(plan, shape)
    scale = exp(shape[VALUE, k + LOG_SCALE]) / outline.sd if plan.continuous else zero
    origin, loading = shape[VALUE, k + LOCATION] - scale * outline.mean, shape[VALUE, k + LOADING]
    c, z = Line(loading * origin, loading * scale), Line(zero, zero)
    errors, error_outline, error_zero, z_scale = shifted(shape, k + UNIT_INPUTS), outline, zero, zero
    if plan.proxy:
        error_outline = outline_of(plan, errors)
        error_zero = error_origin(plan, shape, error_outline)
        z_scale = error_outline.sd * exp(-shape[VALUE, k + LOG_ERROR])
        z = Line(error_zero + z_scale * (shape[VALUE, k + RESIDUAL] - origin), -z_scale * scale)
    if plan.knot_count and not plan.proxy and core.terms == 0 and any_lane(core.precision > 0.0):
        sums = _in_closed_form(plan, shape, core, c)
    else:
        tail = rule.tail / outline.height / (error_outline.height if plan.proxy else splat(1.0))
        resolution = outline.resolution + error_outline.resolution * z.slope * z.slope
        sums = _by_nodes(plan, batch, core, outline, c, z, rule, tail, resolution)
    loglik, posterior, by_c, by_z, _, _ = sums
    family.gradient(plan.gradient, batch.rows, core, posterior)
    by_location = loading * by_c.start - z_scale * by_z.start
    by_scale = scale * (loading * by_c.slope - z_scale * by_z.slope - outline.mean * by_location)
    shape[GRADIENT, k + LOCATION], shape[GRADIENT, k + LOG_SCALE] = by_location, by_scale
    shape[GRADIENT, k + LOADING] = origin * by_c.start + scale * by_c.slope
    options = floats(plan.density)
    if k:
        by_sd = -by_scale / outline.sd
        density.gradient(plan.density_gradient, shape, k, outline, -scale * by_location, by_sd, options)
    if plan.proxy:
        by_log_z_scale = 1.0 + (z.start - error_zero) * by_z.start + z.slope * by_z.slope
        shape[GRADIENT, k + RESIDUAL], shape[GRADIENT, k + LOG_ERROR] = z_scale * by_z.start, -by_log_z_scale
        loglik, by_mean = loglik + log(z_scale), zero if plan.find_origin else by_z.start
        for j in range(k):
            errors[SUM, j] += by_z.start * errors[OUTER_SUM, j]
        if k:
            by_sd = by_log_z_scale / error_outline.sd
            density.gradient(plan.density_gradient, errors, k, error_outline, by_mean, by_sd, options)
    return Integral(loglik, posterior.mean, posterior.variance)


@inline
def _by_nodes(
    plan: Plan, batch: Batch, core: Core, outline: Outline, c: Line, z: Line, rule: Rule, tail: Lanes, resolution: Lanes
) -> _Sums:
    """The trapezoid rule around each unit's peak.

    Without concavity, a unit whose odd and even nodes disagree starts again from its highest, with finer ones.
    """
    peak, spacing, finest = splat(0.0), splat(math.sqrt(2 * math.pi)), splat(math.inf)
    start, allowed = -z.start * z.slope / (1.0 + z.slope * z.slope), 0.5 * math.sqrt(rule.tail)
    sums = _Sums(peak, Posterior(peak, peak, peak), c, z, peak, peak)  # the first attempt replaces it
    for _ in range(_ATTEMPTS):
        if plan.continuous:
            peak, spacing = trapezoid.place_nodes(plan, batch, core, outline, c, z, start, rule, resolution)
            spacing = spacing if plan.concave else at_most(_FINER * spacing, finest)
        grading = grade(batch.rows, core, c, peak, rule, resolution) if plan.graded else even()
        sums = _sum_nodes(
            plan, batch, core, outline, c, z, peak, grading.coarse if grading.rate else spacing, tail, grading
        )
        inaccurate = sums.gap > allowed
        if not any_lane(inaccurate):
            break
        shrink = at_most(at_least(0.9 * log(sums.gap) / math.log(allowed), 0.3), 0.85)
        start, finest = where(inaccurate, sums.mode, peak), where(inaccurate, shrink * spacing, spacing)
    return sums


@subroutine
def _sum_nodes(
    plan: Plan, batch: Batch, core: Core, outline: Outline, c: Line, z: Line, peak: Lanes, spacing: Lanes, tail: Lanes,
    grading: Grading,
) -> _Sums:  # fmt: skip
    """spacing * sum_j g(peak + j spacing), where g is the integrand, and the posterior means under those weights.

    The terms are relative to the first node's, so they neither overflow nor underflow. The derivatives by the density's
    weights go to SUM, and the means of the rows' scores to ``rows.scores``.
    """
    align_stack()
    rows, shape, k, zero = batch.rows, batch.shape, plan.k, splat(0.0)
    errors, general = shifted(shape, k + UNIT_INPUTS), plan.continuous and not plan.concave
    for score in range(plan.scores):
        for t in range(core.terms):
            rows.scores[score, t] = rows.node_scores[score, t] = 0.0
    for j in range(k):
        shape[SUM, j] = errors[SUM, j] = 0.0

    # Weighted sums, with d = u - peak, of 1, d, d**2, exp(c), and of 1 and d times each of the two log slopes.
    total = first = second = growth = by_c = by_c_first = by_z = by_z_first = reference = zero
    cosine = sine = top = mode = zero  # the alternating sums of the integrand and its slope, and the highest node
    node = trapezoid.first_node(c, peak, spacing)
    hazard, negligible = core.rate * node.peak_exp_c, log(tail) - 3.0 if general else zero
    while node.direction:
        d, width = spacing * node.place, splat(1.0)
        if grading.rate:
            d, width = graded(grading, node.place)
        u, effect = peak + d, c.start + c.slope * (peak + d)
        distance, error = core.loading * effect - core.centre, z.start + z.slope * u
        # With large counts the linear part and the rate nearly cancel, so both are measured from the peak.
        exponent = core.linear * (c.slope * d) - hazard * node.rise - 0.5 * core.precision * distance * distance
        slope = core.linear - hazard - hazard * node.rise - core.precision * core.loading * distance
        factor = width
        if core.terms:
            term = family.at_node(plan.at_node, rows, core.terms, effect, node.exp_c, False)
            exponent, factor, slope = exponent + term.exponent, width * term.factor, slope + term.slope
        energy = error_energy = envelope_slope = zero
        if plan.continuous:
            energy, envelope_slope, _ = envelope_at(plan, shape, outline, u)
        if plan.proxy:
            error_energy, error_slope, _ = envelope_at(plan, errors, outline, error)
            envelope_slope += z.slope * error_slope
        exponent -= energy + error_energy
        if node.steps == 0:
            reference = exponent + log(factor)
        bound, own = exp(exponent - reference) * factor, ratio_at(plan, shape, u, energy)
        if plan.proxy:
            ratio = ratio_at(plan, errors, error, error_energy)
            by_error = density.slope(plan.density_slope, errors, k, error, ratio) if k else -error * ratio
            by_error *= bound * own
            by_z, by_z_first = by_z + by_error, by_z_first + by_error * d
            if k:
                density.add_derivatives(plan.density_add_derivatives, errors, k, SUM, bound * own)
            share = bound * ratio
        else:
            share = bound
        weight = share * own
        total += weight
        first += weight * d
        second += weight * d * d
        growth += weight * node.exp_c
        by_c += weight * slope
        by_c_first += weight * d * slope
        for score in range(plan.scores):
            for t in range(core.terms):
                rows.scores[score, t] += weight * rows.node_scores[score, t]
        if k:
            density.add_derivatives(plan.density_add_derivatives, shape, k, SUM, share)
        if general:
            height, sign = exponent - reference + log(factor), 1.0 - 2.0 * (node.steps & 1)
            slope = c.slope * slope + envelope_slope
            cosine, sine = cosine + sign * weight, sine + sign * weight * slope
            top, mode = at_least(top, height), where(height > top, d, mode)
            node = trapezoid.next_node_nonconcave(node, c, peak, spacing, top + negligible - height, slope, energy)
        elif plan.continuous:
            node = trapezoid.next_node(node, bound, tail * total)
        else:
            break

    inverse = 1.0 / total
    for score in range(plan.scores):
        for t in range(core.terms):
            rows.scores[score, t] *= inverse
    for j in range(k):
        shape[SUM, j] *= inverse
        errors[SUM, j] *= inverse
    shift, by_c, by_z = first * inverse, by_c * inverse, by_z * inverse
    variance = c.slope * c.slope * (second * inverse - shift * shift)
    reference += core.constant + core.linear * (c.start + c.slope * peak) - hazard
    return _Sums(
        reference + log(total * spacing),
        Posterior(c.start + c.slope * (peak + shift), variance, growth * inverse),
        Line(by_c, by_c_first * inverse + peak * by_c),
        Line(by_z, by_z_first * inverse + peak * by_z),
        where(top > 200.0, 1.0, (abs(cosine) + abs(sine) * spacing * (1 / math.pi)) * inverse),
        peak + mode,
    )


@inline
def _in_closed_form(plan: Plan, shape: Table, core: Core, c: Line) -> _Sums:
    """The same, where the likelihood is Gaussian and the density a mixture of normals.

    If c is N(m_j, width**2) with probability w_j, the normal convolution gives

        L = exp(constant) sqrt(kept) sum_j w_j exp(-kept precision (centre - m_j)**2 / 2)

    where kept = 1 / (1 + width**2 precision). The posterior is again a mixture of normals.
    """
    knots, width, zero = floats(plan.knots), c.slope * plan.knot_sd, splat(0.0)
    kept = 1.0 / (1.0 + width * width * core.precision)
    precision, gap = core.precision * kept, core.centre - c.start
    nearest, total, first, second = abs(gap), splat(1.0), zero, zero  # for one knot, which is at zero
    if plan.knot_count > 1:
        nearest, total = splat(math.inf), zero
        for j in range(plan.knot_count):
            nearest = at_most(abs(gap - c.slope * knots[j]), nearest)
        for j in range(plan.knot_count):
            distance = abs(gap - c.slope * knots[j])
            shape[SUM, j] = exp_negative(0.5 * precision * (nearest - distance) * (nearest + distance))
            chance = shape[WEIGHT, j] * shape[SUM, j]
            total, first, second = total + chance, first + chance * knots[j], second + chance * (knots[j] * knots[j])
        inverse = 1.0 / total
        for j in range(plan.knot_count):
            shape[SUM, j] *= inverse
        first, second = first * inverse, second * inverse
    covariance = c.slope * at_least(second - first * first, 0.0)  # the covariance of the knot and its place
    score = precision * (gap - c.slope * first)
    score_square = score * score + precision * precision * c.slope * covariance
    by_u = score * first - precision * covariance + width * plan.knot_sd * (score_square - precision)
    mean = c.start + c.slope * first + width * width * score
    posterior = Posterior(mean, kept * (width * width + kept * c.slope * covariance), zero)
    loglik = core.constant + 0.5 * (log(total * total * kept) - precision * nearest * nearest)
    return _Sums(loglik, posterior, Line(score, by_u), Line(zero, zero), zero, zero)
