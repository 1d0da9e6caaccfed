"""The integral over the effect, and its gradient, for one batch of units.

The rule is the trapezoid, which converges exponentially on smooth integrands. Each unit's nodes start
at the peak of its integrand, are spaced by its curvature, and march outwards until what is left is
provably negligible. They are constants in the gradient.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import NamedTuple

from bayescre.families import protocol as row
from bayescre.families.protocol import Core, Posterior
from bayescre.heterogeneity import protocol as unit
from bayescre.heterogeneity.protocol import Outline, excess
from bayescre.likelihood.layout import LOCATION, LOG_SCALE
from bayescre.numerics.compiling import inline, subroutine
from bayescre.numerics.lanes import Lanes, Table, any_lane, splat, sqrt, where
from bayescre.numerics.ops import Array
from bayescre.numerics.special import at_least, at_most, exp, log

MAX_NEWTON_STEPS = 100
MAX_NODES_A_SIDE = 2000
ROWS_BETWEEN_LOGS = 16  # each row's factor is above 1e-13, so their product cannot underflow


class Rule(NamedTuple):
    """The nodes' spacing in local standard deviations, and the share of the integral left in a tail."""

    spacing: float
    tail: float


class Batch(NamedTuple):
    """A batch's working tables, and the options of its family and distribution."""

    rows: Table
    n: int
    shape: Table
    k: int
    predictors: int
    family_options: Array
    density_options: Array


class Integral(NamedTuple):
    """Each unit's log-likelihood, the posterior moments of its effect and its slope, and its steepest cliff."""

    loglik: Lanes
    mean: Lanes
    variance: Lanes
    slope_mean: Lanes
    slope_variance: Lanes
    covariance: Lanes
    sharpness: Lanes


@inline
def likelihood_slopes(family: ModuleType, batch: Batch, core: Core, c: Lanes) -> tuple[Lanes, Lanes]:
    """The slope of the log-likelihood in ``c``, and its curvature apart from the Gaussian part."""
    exp_c = exp(c)
    curvature = core.rate * exp_c
    slope = core.linear - curvature - core.precision * core.loading * (core.loading * c - core.centre)
    for t in range(core.terms):
        active = batch.rows[row.ACTIVE, t] > 0.0
        if any_lane(active):
            term = family.term(batch.rows, t, c, exp_c, batch.family_options)
            slope += where(active, term.slope, 0.0)
            curvature += where(active, term.curvature, 0.0)
    return slope, curvature


@inline
def _place_nodes(
    family: ModuleType, batch: Batch, core: Core, outline: Outline, origin: Lanes, scale: Lanes
) -> tuple[Lanes, Lanes]:
    """The peak of likelihood times envelope in u, where c = origin + scale u, and the curvature to resolve."""
    gaussian = core.precision * core.loading * core.loading
    u, low, high, reach = splat(0.0), splat(-math.inf), splat(math.inf), 2.0
    curvature = splat(0.0)
    for _ in range(MAX_NEWTON_STEPS):
        slope, curvature = likelihood_slopes(family, batch, core, origin + scale * u)
        beyond = excess(outline, u) * (1.0 / outline.width)
        slope = scale * slope - where(u < 0.0, -beyond, beyond)
        wall = where(abs(u) >= outline.plateau, outline.width**-2, 0.1)
        step = slope / (scale * scale * (curvature + gaussian) + wall)
        # A rough peak will do: it only anchors the grid. The bracket keeps Newton's method from cycling.
        settled = step * slope < 0.1
        if not any_lane(where(settled, 0.0, 1.0) > 0.0):
            break
        low, high = where(slope > 0.0, u, low), where(slope > 0.0, high, u)
        proposal = u + where(abs(step) < reach, step, where(slope > 0.0, reach, -reach))
        proposal = where((proposal > low) & (proposal < high), proposal, 0.5 * (low + high))
        u, reach = where(settled, u, proposal), 1.5 * reach
    # Capping the cliff's share bounds the number of nodes when a sampler tries an absurd scale.
    cliff = at_most(scale * scale * at_least(at_most(core.cap - curvature, core.cliff), 0.0), 4e4)
    return u, scale * scale * (curvature + gaussian) + cliff + outline.resolution


@inline
def likelihood_at(family: ModuleType, batch: Batch, core: Core, c: Lanes, exp_c: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The likelihood as exp(exponent) * factor, and the sum of the terms' slopes. Notes their scores."""
    rows, distance = batch.rows, core.loading * c - core.centre
    exponent = core.linear * c - core.rate * exp_c - 0.5 * core.precision * distance * distance
    factor, slope = splat(1.0), splat(0.0)
    for t in range(core.terms):
        active = rows[row.ACTIVE, t] > 0.0
        if any_lane(active):
            term = family.term(rows, t, c, exp_c, batch.family_options)
            exponent += where(active, term.exponent, 0.0)
            factor *= where(active, term.factor, 1.0)
            slope += where(active, term.slope, 0.0)
            rows[row.NODE_SCORE, t] = term.score
            if family.TERM_SCORES > 1:
                rows[row.NODE_SCORE + 1, t] = term.second_score
        if t % ROWS_BETWEEN_LOGS == ROWS_BETWEEN_LOGS - 1:
            exponent, factor = exponent + log(factor), splat(1.0)
    return exponent, factor, slope


@subroutine
def integrate_batch(family: ModuleType, density: ModuleType, batch: Batch, rule: Rule) -> Integral:
    """Also writes the GRADIENT of every input."""
    rows, shape, k = batch.rows, batch.shape, batch.k
    core = family.collapse(rows, batch.n, batch.family_options)
    outline = density.outline(shape, k, batch.density_options)
    location, point = shape[unit.VALUE, k + LOCATION], outline.width == 0.0
    scale = splat(0.0) if point else exp(shape[unit.VALUE, k + LOG_SCALE]) / outline.sd
    origin = location - scale * outline.mean
    peak, spacing = splat(0.0), splat(math.sqrt(2 * math.pi))
    if not point:
        peak, curvature = _place_nodes(family, batch, core, outline, origin, scale)
        spacing = rule.spacing / sqrt(curvature)
    for score in range(family.TERM_SCORES):
        for t in range(core.terms):
            rows[row.SCORE + score, t] = rows[row.NODE_SCORE + score, t] = 0.0
    for j in range(k):
        shape[unit.SUM, j] = 0.0

    # Weighted sums of 1, d, d**2, exp(c), d exp(c), the terms' slope and d times it, with d = u - peak.
    zero = splat(0.0)
    total = first = second = growth = growth_first = slope_sum = slope_first = zero
    reference = at_peak = previous = zero
    direction, node = 1.0, 0
    while True:
        d = spacing * (direction * node)
        c = origin + scale * (peak + d)
        exp_c = exp(c)
        exponent, factor, slope = likelihood_at(family, batch, core, c, exp_c)
        beyond = zero if point else excess(outline, peak + d)
        exponent -= 0.5 * beyond * beyond
        if node == 0:
            reference = exponent + log(factor)
        bound = exp(exponent - reference) * factor
        weight = bound * density.ratio(shape, k, peak + d, beyond, batch.density_options)
        total += weight
        first += weight * d
        second += weight * d * d
        growth += weight * exp_c
        growth_first += weight * exp_c * d
        slope_sum += weight * slope
        slope_first += weight * slope * d
        for score in range(family.TERM_SCORES):
            for t in range(core.terms):
                rows[row.SCORE + score, t] += weight * rows[row.NODE_SCORE + score, t]
        for j in range(k):
            shape[unit.SUM, j] += bound * shape[unit.NODE, j]
        if point:
            break
        if node == 0:
            at_peak = bound
        # By log-concavity the rest is below a geometric series with the last ratio, bound / previous.
        elif node == MAX_NODES_A_SIDE or not any_lane(bound * bound > rule.tail * total * (previous - bound)):
            if direction < 0.0:
                break
            direction, node, bound = -1.0, 0, at_peak
        previous, node = bound, node + 1

    inverse = 1.0 / total
    shift = first * inverse
    posterior = Posterior(
        origin + scale * (peak + shift), scale * scale * (second * inverse - shift * shift), growth * inverse
    )
    for score in range(family.TERM_SCORES):
        for t in range(core.terms):
            rows[row.SCORE + score, t] *= inverse
    for j in range(k):
        shape[unit.SUM, j] *= inverse
    family.gradient(rows, batch.n, core, posterior, batch.family_options)

    # With l the log-likelihood, the derivatives are E l'(c) and E l'(c) (c - location). They hold at scale 0.
    pull = core.precision * core.loading
    by_location = core.linear - pull * (core.loading * posterior.mean - core.centre)
    by_location += (slope_sum - core.rate * growth) * inverse
    covariance = scale * inverse * (slope_first - shift * slope_sum - core.rate * (growth_first - shift * growth))
    by_scale = by_location * (posterior.mean - location) + covariance - pull * core.loading * posterior.variance
    shape[unit.GRADIENT, k + LOCATION], shape[unit.GRADIENT, k + LOG_SCALE] = by_location, by_scale
    density.gradient(shape, k, outline, -scale * by_location, -by_scale / outline.sd, batch.density_options)
    loglik = core.constant + reference + log(total * spacing)
    return Integral(loglik, posterior.mean, posterior.variance, zero, zero, zero, at_most(core.cliff, core.cap))
