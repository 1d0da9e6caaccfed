"""Where the trapezoid rule's nodes lie.

The rule converges exponentially on smooth integrands. Each unit's nodes start at the peak of its integrand,
are spaced by its curvature, and go outwards until what is left is provably negligible. They are constants
in the gradient. A likelihood that is not log-concave has no such proof: its nodes go on to the density's tails,
and skip only what lies too low to rise in between.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from bayescre.integration.kernels.batch import Batch, Plan, Rule, envelope_at
from bayescre.integration.kernels.compiler.compiling import inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, any_lane, floor, shifted, splat, sqrt, where
from bayescre.integration.kernels.densities.protocol import Outline
from bayescre.integration.kernels.families.protocol import Core, at_node
from bayescre.integration.kernels.inputs import UNIT_INPUTS
from bayescre.integration.kernels.special import at_least, at_most, exp, expm1

MAX_NEWTON_STEPS = 100
MAX_NODES_A_SIDE = 2000
_MAX_ENERGY = 40.0  # minus the log of the envelope at nine standard deviations of a normal


class Line(NamedTuple):
    """A quantity that is linear in u, the variable of the effect's density."""

    start: Lanes
    slope: Lanes


class Node(NamedTuple):
    """The node ``steps`` from the peak. The ``direction`` is 1, then -1, and 0 after the last node."""

    direction: float
    steps: int
    place: Lanes  # in spacings from the peak
    exp_c: Lanes
    rise: Lanes  # exp(c) over its value at the peak, less 1
    growth: Lanes  # of exp(c), in one step
    gain: Lanes  # that, less 1
    previous: Lanes  # the bound on the integrand at the node before
    peak_exp_c: Lanes
    peak_bound: Lanes


@subroutine
def place_nodes(
    plan: Plan, batch: Batch, core: Core, outline: Outline, c: Line, z: Line, u: Lanes, rule: Rule, resolution: Lanes
) -> tuple[Lanes, Lanes]:
    """From ``u``, the peak of the likelihood at ``c`` times the envelopes at u and at ``z``; and the nodes' spacing.

    The peak is found by Newton's method, safeguarded by bisection. The spacing is ``rule.spacing`` over the root of the
    sum of three curvatures in u: the likelihood's at the peak, its cliff, and the ``resolution`` that the densities
    need.
    """
    rows, errors = batch.rows, shifted(batch.shape, plan.k + UNIT_INPUTS)
    gaussian, slope_square = core.precision * core.loading * core.loading, c.slope * c.slope
    low, high, max_step, curvature = splat(-math.inf), splat(math.inf), 2.0, splat(0.0)
    for _ in range(MAX_NEWTON_STEPS):
        effect = c.start + c.slope * u
        exp_c = exp(effect)
        curvature = core.rate * exp_c
        slope = core.linear - curvature - core.precision * core.loading * (core.loading * effect - core.centre)
        if core.terms:
            term = at_node(plan.at_node, rows, core.terms, effect, exp_c, True)
            slope, curvature = slope + term.slope, at_least(curvature + term.curvature, 0.0)
        own = envelope_at(plan, batch.shape, outline, u)
        slope, total_curvature = c.slope * slope + own.slope, slope_square * (curvature + gaussian) + own.curvature
        if plan.proxy:
            error = envelope_at(plan, errors, outline, z.start + z.slope * u)
            slope, total_curvature = (
                slope + z.slope * error.slope,
                total_curvature + z.slope * z.slope * error.curvature,
            )
        step = slope / total_curvature
        # A rough peak will do: it only centres the grid. The bracket keeps Newton's method from cycling.
        settled = step * slope < 0.1
        if not any_lane(where(settled, 0.0, 1.0) > 0.0):
            break
        low, high = where(slope > 0.0, u, low), where(slope > 0.0, high, u)
        proposal = u + where(abs(step) < max_step, step, where(slope > 0.0, max_step, -max_step))
        proposal = where((proposal > low) & (proposal < high), proposal, 0.5 * (low + high))
        u, max_step = where(settled, u, proposal), 1.5 * max_step
    # Capping the cliff's share bounds the number of nodes when a sampler tries an absurd scale.
    cliff = at_most(slope_square * at_least(at_most(core.cap - curvature, core.cliff), 0.0), 4e4)
    return u, rule.spacing / sqrt(slope_square * (curvature + gaussian) + cliff + resolution)


@inline
def first_node(c: Line, peak: Lanes, spacing: Lanes) -> Node:
    """The node at the peak. From it exp(c) follows by multiplication, so a node costs no exponential for that."""
    exp_c, step, zero = exp(c.start + c.slope * peak), at_least(c.slope * spacing, -700.0), splat(0.0)
    return Node(1.0, 0, zero, exp_c, zero, exp(step), expm1(step), zero, exp_c, zero)


@inline
def next_node(node: Node, bound: Lanes, negligible: Lanes) -> Node:
    """The next node, given the log-concave ``bound`` on the integrand at this one and the sum that may be left out."""
    direction, steps, _, exp_c, rise, growth, gain, previous, peak_exp_c, peak_bound = node
    if steps == 0:
        peak_bound = bound
    # The rest is below a geometric series with the last ratio, bound / previous.
    elif steps == MAX_NODES_A_SIDE or not any_lane(bound * bound > negligible * (previous - bound)):
        direction, steps, exp_c, rise, bound = -1.0 * (direction > 0.0), 0, peak_exp_c, splat(0.0), peak_bound
        growth = 1.0 / growth
        gain *= -growth
    exp_c, rise = at_most(exp_c * growth, 1e304), at_most(rise * growth + gain, 1e304)
    place = splat(direction * (steps + 1))
    return Node(direction, steps + 1, place, exp_c, rise, growth, gain, bound, peak_exp_c, peak_bound)


@inline
def next_node_nonconcave(
    node: Node, c: Line, peak: Lanes, spacing: Lanes, depth: Lanes, slope: Lanes, energy: Lanes
) -> Node:
    """Without concavity. The log integrand is ``depth`` below what counts, and can bend up as the spacing resolves.

    Each stride is an odd number of spacings, so the nodes still alternate between the two halves of the grid.
    """
    direction, steps, place = node.direction, node.steps + 1, node.place
    rising = direction * slope * spacing
    clear = at_most(sqrt(rising * rising + 2.0 * at_least(depth, 0.0)) - rising, 2.0 / spacing)
    done = (depth > 0.0) & (rising <= 0.0) & (energy > _MAX_ENERGY) & (direction * (peak + spacing * place) > 0.0)
    stride = where((depth > 0.0) & (clear > 3.0), 2.0 * floor(0.5 * (clear - 1.0)) + 1.0, 1.0)
    place += direction * where(done, 1.0, stride)
    if steps > MAX_NODES_A_SIDE or not any_lane(where(done | (depth > 1e200), 0.0, 1.0) > 0.0):
        direction, steps, place = -1.0 * (direction > 0.0), 1, splat(-1.0)
    moved, zero = c.slope * spacing * place, splat(0.0)
    exp_c = exp(c.start + c.slope * peak + moved)
    return Node(direction, steps, place, exp_c, expm1(moved), zero, zero, zero, node.peak_exp_c, zero)
