"""The integral over the effect, and its gradient, for one batch of units."""

from __future__ import annotations

import math
from types import ModuleType

from bayescre.families.protocol import Core, Posterior
from bayescre.heterogeneity import protocol as unit
from bayescre.heterogeneity.protocol import Outline, fall_at
from bayescre.likelihood import trapezoid
from bayescre.likelihood.batch import Batch, Integral, Rule
from bayescre.likelihood.layout import LOCATION, LOG_SCALE
from bayescre.likelihood.trapezoid import Line
from bayescre.numerics.compiling import inline, subroutine
from bayescre.numerics.lanes import Lanes, align_stack, any_lane, splat
from bayescre.numerics.special import at_least, at_most, exp, exp_negative, log


@subroutine
def integrate_batch(family: ModuleType, density: ModuleType, batch: Batch, rule: Rule) -> Integral:
    """Also writes the GRADIENT of every input."""
    align_stack()
    shape, k, zero = batch.shape, batch.k, splat(0.0)
    core = family.collapse(batch.rows, batch.n, batch.family_options)
    outline = density.outline(shape, k, batch.density_options)
    scale = zero if outline.width == 0.0 else exp(shape[unit.VALUE, k + LOG_SCALE]) / outline.sd
    effect = Line(shape[unit.VALUE, k + LOCATION] - scale * outline.mean, scale)
    if len(density.KNOTS) and core.terms == 0 and any_lane(core.precision > 0.0):
        loglik, posterior, by_location, by_u = _in_closed_form(density, batch, core, effect)
    else:
        loglik, posterior, by_location, by_u = _by_nodes(family, density, batch, core, outline, effect, rule)
    family.gradient(batch.rows, batch.n, core, posterior, batch.family_options)
    by_scale = scale * (by_u - outline.mean * by_location)
    shape[unit.GRADIENT, k + LOCATION], shape[unit.GRADIENT, k + LOG_SCALE] = by_location, by_scale
    density.gradient(shape, k, outline, -scale * by_location, -by_scale / outline.sd, batch.density_options)
    sharpness = at_most(core.cliff, core.cap)
    return Integral(loglik, posterior.mean, posterior.variance, zero, zero, zero, sharpness)


@inline
def _by_nodes(
    family: ModuleType, density: ModuleType, batch: Batch, core: Core, outline: Outline, effect: Line, rule: Rule
) -> tuple[Lanes, Posterior, Lanes, Lanes]:
    """The log of the integral, the posterior, E l'(c) and E l'(c) u, where l is the log-likelihood.

    The derivatives by the weights go to SUM.
    """
    shape, k, zero, point = batch.shape, batch.k, splat(0.0), outline.width == 0.0
    peak, spacing = zero, splat(math.sqrt(2 * math.pi))
    if not point:
        peak, spacing = trapezoid.place_nodes(family, batch, core, outline, effect, Line(zero, zero), rule)
    trapezoid.clear_scores(family, batch, core)
    for j in range(k):
        shape[unit.SUM, j] = 0.0

    # Weighted sums, with d = u - peak, of 1, d, d**2, exp(c), and of 1 and d times the log-likelihood's slope.
    total = first = second = growth = by_c = by_c_first = reference = zero
    march, tail = trapezoid.start_march(effect, peak, spacing), rule.tail / outline.height
    while march.direction:
        d = spacing * (march.direction * march.steps)
        u = peak + d
        exponent, factor, slope = trapezoid.likelihood_at(
            family, batch, core, effect.start + effect.slope * u, effect.slope * d, march
        )
        fall = zero if point else fall_at(outline, u)
        exponent -= fall
        if march.steps == 0:
            reference = exponent + log(factor)
        bound = exp(exponent - reference) * factor
        weight = bound * density.ratio(shape, k, u, fall, batch.density_options)
        total += weight
        first += weight * d
        second += weight * d * d
        growth += weight * march.exp_c
        by_c += weight * slope
        by_c_first += weight * d * slope
        trapezoid.add_scores(family, batch, core, weight)
        density.add_derivatives(shape, k, unit.SUM, bound)
        if point:
            break
        march = trapezoid.march_on(march, bound, tail * total)

    inverse = 1.0 / total
    shift, by_c = first * inverse, by_c * inverse
    trapezoid.scale_scores(family, batch, core, inverse)
    for j in range(k):
        shape[unit.SUM, j] *= inverse
    variance = effect.slope * effect.slope * (second * inverse - shift * shift)
    posterior = Posterior(effect.start + effect.slope * (peak + shift), variance, growth * inverse)
    reference += trapezoid.core_at_peak(core, effect.start + effect.slope * peak, march)
    return reference + log(total * spacing), posterior, by_c, by_c_first * inverse + peak * by_c


@inline
def _in_closed_form(
    density: ModuleType, batch: Batch, core: Core, effect: Line
) -> tuple[Lanes, Posterior, Lanes, Lanes]:
    """The same, where the likelihood is Gaussian and the density a mixture of normals."""
    shape, knots, zero = batch.shape, density.KNOTS, splat(0.0)
    width = effect.slope * density.KNOT_SD
    kept = 1.0 / (1.0 + width * width * core.precision)
    precision, gap = core.precision * kept, core.centre - effect.start
    nearest, total, first, second = abs(gap), splat(1.0), zero, zero  # for one knot, which is at zero
    if len(knots) > 1:
        nearest, total = splat(math.inf), zero
        for knot in knots:
            nearest = at_most(abs(gap - effect.slope * knot), nearest)
        for j in range(len(knots)):
            distance = abs(gap - effect.slope * knots[j])
            shape[unit.SUM, j] = exp_negative(0.5 * precision * (nearest - distance) * (nearest + distance))
            chance = shape[unit.WEIGHT, j] * shape[unit.SUM, j]
            total, first, second = total + chance, first + chance * knots[j], second + chance * knots[j] ** 2
        inverse = 1.0 / total
        for j in range(len(knots)):
            shape[unit.SUM, j] *= inverse
        first, second = first * inverse, second * inverse
    spread = effect.slope * at_least(second - first * first, 0.0)  # the covariance of the knot and its place
    pull = precision * (gap - effect.slope * first)
    pull_square = pull * pull + precision * precision * effect.slope * spread
    by_u = pull * first - precision * spread + width * density.KNOT_SD * (pull_square - precision)
    mean = effect.start + effect.slope * first + width * width * pull
    posterior = Posterior(mean, kept * (width * width + kept * effect.slope * spread), zero)
    return core.constant + 0.5 * (log(total * total * kept) - precision * nearest * nearest), posterior, pull, by_u
