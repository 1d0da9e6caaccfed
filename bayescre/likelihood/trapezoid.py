"""The trapezoid rule's nodes, and the outcomes' likelihood at them.

The rule converges exponentially on smooth integrands. Each unit's nodes start at the peak of its integrand,
are spaced by its curvature, and march outwards until what is left is provably negligible. They are constants
in the gradient.
"""

from __future__ import annotations

import math
from types import ModuleType
from typing import NamedTuple

from bayescre.families import protocol as row
from bayescre.families.protocol import Core
from bayescre.heterogeneity.protocol import Outline, excess
from bayescre.likelihood.batch import Batch, Rule
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, any_lane, splat, sqrt, where
from bayescre.numerics.special import at_least, at_most, exp, expm1, log

MAX_NEWTON_STEPS = 100
MAX_NODES_A_SIDE = 2000
_ROWS_BETWEEN_LOGS = 16  # each row's factor is above 1e-13, so their product cannot underflow


class Line(NamedTuple):
    """A quantity that is linear in u, the variable of the effect's density."""

    start: Lanes
    slope: Lanes


class March(NamedTuple):
    """A node, ``steps`` from the peak. The ``direction`` is 1, then -1, and 0 after the last node."""

    direction: float
    steps: int
    exp_c: Lanes
    rise: Lanes  # exp(c) over its value at the peak, less 1
    growth: Lanes  # of exp(c), in one step
    gain: Lanes  # that, less 1
    previous: Lanes  # the bound on the integrand at the node before
    peak_exp_c: Lanes
    peak_bound: Lanes


@inline
def _likelihood_slopes(family: ModuleType, batch: Batch, core: Core, c: Lanes) -> tuple[Lanes, Lanes]:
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
def _wall(outline: Outline, x: Lanes) -> tuple[Lanes, Lanes]:
    """The slope of the log envelope, and the curvature that Newton's method should take it to have."""
    beyond = excess(outline, x) * (1.0 / outline.width)
    curvature = where(abs(x) >= outline.plateau, outline.pull + outline.width**-2, max(outline.pull, 0.1))
    return where(x < 0.0, beyond, -beyond) - outline.pull * x, curvature


@inline
def place_nodes(
    family: ModuleType, batch: Batch, core: Core, outline: Outline, c: Line, z: Line, rule: Rule
) -> tuple[Lanes, Lanes]:
    """The peak in u of the likelihood at ``c`` times the envelopes at u and at ``z``; and the nodes' spacing."""
    gaussian, steep, z_steep = core.precision * core.loading * core.loading, c.slope * c.slope, z.slope * z.slope
    u = -z.start * z.slope / (1.0 + z_steep)
    low, high, reach, curvature = splat(-math.inf), splat(math.inf), 2.0, splat(0.0)
    for _ in range(MAX_NEWTON_STEPS):
        slope, curvature = _likelihood_slopes(family, batch, core, c.start + c.slope * u)
        (own, own_wall), (error, error_wall) = _wall(outline, u), _wall(outline, z.start + z.slope * u)
        slope = c.slope * slope + own + z.slope * error
        step = slope / (steep * (curvature + gaussian) + own_wall + z_steep * error_wall)
        # A rough peak will do: it only anchors the grid. The bracket keeps Newton's method from cycling.
        settled = step * slope < 0.1
        if not any_lane(where(settled, 0.0, 1.0) > 0.0):
            break
        low, high = where(slope > 0.0, u, low), where(slope > 0.0, high, u)
        proposal = u + where(abs(step) < reach, step, where(slope > 0.0, reach, -reach))
        proposal = where((proposal > low) & (proposal < high), proposal, 0.5 * (low + high))
        u, reach = where(settled, u, proposal), 1.5 * reach
    # Capping the cliff's share bounds the number of nodes when a sampler tries an absurd scale.
    cliff = at_most(steep * at_least(at_most(core.cap - curvature, core.cliff), 0.0), 4e4)
    return u, rule.spacing / sqrt(steep * (curvature + gaussian) + cliff + outline.resolution * (1.0 + z_steep))


@inline
def start_march(c: Line, peak: Lanes, spacing: Lanes) -> March:
    exp_c, step, zero = exp(c.start + c.slope * peak), at_least(c.slope * spacing, -700.0), splat(0.0)
    return March(1.0, 0, exp_c, zero, exp(step), expm1(step), zero, exp_c, zero)


@inline
def march_on(march: March, bound: Lanes, negligible: Lanes) -> March:
    """The next node, given the log-concave ``bound`` on the integrand at this one and the sum that may be left out."""
    direction, steps, exp_c, rise, growth, gain, previous, peak_exp_c, peak_bound = march
    if steps == 0:
        peak_bound = bound
    # The rest is below a geometric series with the last ratio, bound / previous.
    elif steps == MAX_NODES_A_SIDE or not any_lane(bound * bound > negligible * (previous - bound)):
        direction, steps, exp_c, rise, bound = -1.0 * (direction > 0.0), 0, peak_exp_c, splat(0.0), peak_bound
        growth = 1.0 / growth
        gain *= -growth
    exp_c, rise = at_most(exp_c * growth, 1e304), at_most(rise * growth + gain, 1e304)
    return March(direction, steps + 1, exp_c, rise, growth, gain, bound, peak_exp_c, peak_bound)


@inline
def core_at_peak(core: Core, c: Lanes, march: March) -> Lanes:
    """What ``likelihood_at`` leaves out of its exponent."""
    return core.constant + core.linear * c - core.rate * march.peak_exp_c


@inline
def likelihood_at(
    family: ModuleType, batch: Batch, core: Core, c: Lanes, moved: Lanes, march: March
) -> tuple[Lanes, Lanes, Lanes]:
    """The likelihood as exp(exponent) * factor, and the slope of its log. Notes the terms' scores.

    With large counts the linear part and the rate nearly cancel, so both are measured from the peak, ``moved`` away.
    """
    rows, distance, exp_c = batch.rows, core.loading * c - core.centre, march.exp_c
    hazard = core.rate * march.peak_exp_c
    exponent = core.linear * moved - hazard * march.rise - 0.5 * core.precision * distance * distance
    factor, slope = splat(1.0), core.linear - hazard - hazard * march.rise - core.precision * core.loading * distance
    for t in range(core.terms):
        active = rows[row.ACTIVE, t] > 0.0
        if any_lane(active):
            term = family.term(rows, t, c, exp_c, batch.family_options)
            exponent = where(active, exponent + term.exponent, exponent)
            factor = where(active, factor * term.factor, factor)
            slope = where(active, slope + term.slope, slope)
            rows[row.NODE_SCORE, t] = term.score
            if family.TERM_SCORES > 1:
                rows[row.NODE_SCORE + 1, t] = term.second_score
        if t % _ROWS_BETWEEN_LOGS == _ROWS_BETWEEN_LOGS - 1:
            exponent, factor = exponent + log(factor), splat(1.0)
    return exponent, factor, slope


@inline
def clear_scores(family: ModuleType, batch: Batch, core: Core) -> None:
    for score in range(family.TERM_SCORES):
        for t in range(core.terms):
            batch.rows[row.SCORE + score, t] = batch.rows[row.NODE_SCORE + score, t] = 0.0


@inline
def add_scores(family: ModuleType, batch: Batch, core: Core, weight: Lanes) -> None:
    for t in range(core.terms):
        for score in range(family.TERM_SCORES):
            batch.rows[row.SCORE + score, t] += weight * batch.rows[row.NODE_SCORE + score, t]


@inline
def scale_scores(family: ModuleType, batch: Batch, core: Core, factor: Lanes) -> None:
    for score in range(family.TERM_SCORES):
        for t in range(core.terms):
            batch.rows[row.SCORE + score, t] *= factor
