"""The integral over each cluster's normal effect, of the product of its units' likelihoods.

That integrand is nearly normal, so it takes adaptive Gauss-Hermite nodes. All clusters take a node at once, in one pass
over the batches. A cluster takes a rule with twice the nodes, centred on what the last one found, for as long as it
misses Stein's identities (see ``slopes.py``). Each unit is given an equal share of its cluster's log-likelihood, and
the posterior mean of its own score, so that both add up to the cluster's.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayescre.integration.kernels.batch import Plan
from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import WIDTH, Lanes, Table, align_stack, any_lane, splat, table, where
from bayescre.integration.kernels.compiler.memory import LANES_BYTES, Floats, aligned, allocate, floats, free, integers
from bayescre.integration.kernels.special import sum_lanes
from bayescre.integration.kernels.trapezoid import MAX_NEWTON_STEPS
from bayescre.integration.kernels.units import Work, add_gradient, begin, evaluate_batch, found_size, record

_FEWEST, _MOST = 5, 65  # nodes. Each rule has one less than twice as many as the last
_RULES = [np.polynomial.hermite_e.hermegauss(n) for n in (5, 9, 17, 33, 65)]
_NODES = np.concatenate([x for x, _ in _RULES])
_LOG_WEIGHTS = np.concatenate([np.log(w / w.sum()) + x**2 / 2 for x, w in _RULES])
_STEIN, _FINEST, _ROUGHEST = 100.0, 1e-11, 3e-3

# A cluster's fields. The last five are sums over the nodes of a weight times 1, d, d**2, the score and d times it.
ACTIVE, SIZE, NODE, HEIGHT, SLOPE, CENTRE, CURVATURE, REFERENCE, WEIGHT, BEFORE, SLOPE_BEFORE, LOW, HIGH = range(13)
TOTAL, FIRST, SECOND, SCORE, MOMENT = range(13, 18)
_FIELDS = 18


class _Memory(NamedTuple):
    """Addresses: of the clusters' fields, of Lanes for moving numbers to and from them, and of two tables by batch."""

    fields: int
    lanes: int
    latest: int  # what each batch found at the last node
    averaged: int


@inline
def _cluster(memory: _Memory, g: int) -> Floats:
    return floats(memory.fields + 8 * _FIELDS * g)


@inline
def _by_lane(plan: Plan, memory: _Memory, b: int, field: int) -> Lanes:
    for lane in range(WIDTH):
        floats(memory.lanes)[lane] = _cluster(memory, integers(plan.clusters)[WIDTH * b + lane])[field]
    return table(memory.lanes, 0, 0)[0]


@inline
def _add_to_clusters(plan: Plan, memory: _Memory, b: int, field: int, values: Lanes) -> None:
    """Each lane's value, times the units that it stands for."""
    copies = table(plan.copies, b, 0)[0]
    table(memory.lanes, 0, 0)[0] = where(copies > 0.0, copies * values, 0.0)
    for lane in range(WIDTH):
        own = _cluster(memory, integers(plan.clusters)[WIDTH * b + lane])
        own[field] += floats(memory.lanes)[lane]


@inline
def _of_batch(plan: Plan, address: int, b: int) -> Table:
    return table(address, b * found_size(plan), 0)


@subroutine
def _one_pass(plan: Plan, coefficients: int, work: Work, memory: _Memory) -> None:
    """The HEIGHT and SLOPE of the log integrand at each ACTIVE cluster's NODE."""
    for g in range(plan.nested):
        own = _cluster(memory, g)
        own[HEIGHT], own[SLOPE] = -0.5 * own[NODE] * own[NODE], -own[NODE]
    for b in range(plan.batches):
        if any_lane(_by_lane(plan, memory, b, ACTIVE) > 0.0):
            loglik, slope = evaluate_batch(plan, coefficients, work, b, _by_lane(plan, memory, b, NODE))
            _add_to_clusters(plan, memory, b, HEIGHT, loglik)
            _add_to_clusters(plan, memory, b, SLOPE, slope)
            for cell in range(found_size(plan)):
                _of_batch(plan, memory.latest, b)[cell] = work.found[cell]


@inline
def _secant_step(own: Floats, step: int) -> None:
    """Move towards the peak within a bracket. Near it, set CENTRE and REFERENCE from a parabola, and rest."""
    node, slope = own[NODE], own[SLOPE]
    if step and abs(node - own[BEFORE]) * math.sqrt(own[CURVATURE]) > 1e-3:  # a shorter secant is mostly rounding
        own[CURVATURE] = max((own[SLOPE_BEFORE] - slope) / (node - own[BEFORE]), 1.0)
    move = slope / own[CURVATURE]
    own[CENTRE], own[REFERENCE] = node + move, own[HEIGHT] + 0.5 * move * slope
    if step and not move * slope > 1.0:
        own[ACTIVE] = 0.0
        return
    own[LOW if slope > 0.0 else HIGH] = node
    move = max(min(move, 3.0), -3.0) if step else (0.5 if slope > 0.0 else -0.5)
    inside = node + move > own[LOW] and node + move < own[HIGH]
    own[BEFORE], own[SLOPE_BEFORE], own[NODE] = node, slope, node + move if inside else 0.5 * (own[LOW] + own[HIGH])


@inline
def _find_peaks(plan: Plan, coefficients: int, work: Work, memory: _Memory) -> None:
    for step in range(MAX_NEWTON_STEPS):
        _one_pass(plan, coefficients, work, memory)
        moving = 0.0
        for g in range(plan.nested):
            own = _cluster(memory, g)
            if own[ACTIVE] > 0.0:
                _secant_step(own, step)
                moving += own[ACTIVE]
        if moving == 0.0:
            break


@inline
def _apply_rule(plan: Plan, coefficients: int, work: Work, memory: _Memory, first: int, count: int) -> None:
    """For the ACTIVE clusters: the sums over the nodes, of their own fields and of what their units found."""
    for j in range(first, first + count):
        for g in range(plan.nested):
            own = _cluster(memory, g)
            own[NODE] = own[CENTRE] + own[ACTIVE] * _NODES[j] / math.sqrt(own[CURVATURE])
        _one_pass(plan, coefficients, work, memory)
        for g in range(plan.nested):
            own, kept = _cluster(memory, g), 0.0 if j == first else 1.0
            own[WEIGHT] = 0.0
            if own[ACTIVE] > 0.0:
                weight, d = (
                    math.exp(min(own[HEIGHT] - own[REFERENCE] + _LOG_WEIGHTS[j], 300.0)),
                    own[NODE] - own[CENTRE],
                )
                score = weight * own[SLOPE] if weight > 0.0 else 0.0
                own[WEIGHT], own[TOTAL] = weight, kept * own[TOTAL] + weight
                own[FIRST], own[SECOND] = kept * own[FIRST] + weight * d, kept * own[SECOND] + weight * d * d
                own[SCORE], own[MOMENT] = kept * own[SCORE] + score, kept * own[MOMENT] + score * d
        for b in range(plan.batches):
            active, weights = _by_lane(plan, memory, b, ACTIVE) > 0.0, _by_lane(plan, memory, b, WEIGHT)
            latest, averaged = _of_batch(plan, memory.latest, b), _of_batch(plan, memory.averaged, b)
            for cell in range(found_size(plan) if any_lane(active) else 0):
                so_far = where(active, 0.0, averaged[cell]) if j == first else averaged[cell]
                averaged[cell] = where(weights > 0.0, so_far + weights * latest[cell], so_far)


@inline
def _check(plan: Plan, own: Floats, last: bool) -> None:
    """Put the log of the integral in REFERENCE. Rest if it is accurate, and otherwise centre on the moments found."""
    mean, score = own[FIRST] / own[TOTAL], own[SCORE] / own[TOTAL]
    miss = abs(own[MOMENT] / own[TOTAL] - mean * score + 1.0) + 3.0 * abs(score) / math.sqrt(own[CURVATURE])
    if last or not miss > min(_STEIN * max(plan.tail, _FINEST) * (3.0 + own[SIZE]), _ROUGHEST):
        own[ACTIVE] = 0.0
        own[REFERENCE] += math.log(own[TOTAL]) - 0.5 * math.log(own[CURVATURE])
        return
    own[REFERENCE] += math.log(own[TOTAL])
    own[CENTRE] += mean
    own[CURVATURE] = 1.0 / max(own[SECOND] / own[TOTAL] - mean * mean, 0.1 / own[CURVATURE])


@Piece
def over_clusters(plan: Plan, coefficients: int, address: int, gradient: Floats) -> float:
    """As ``over_units``. ``plan.nested`` is the number of clusters, and ``plan.clusters`` has each lane's."""
    align_stack()
    cells = LANES_BYTES * plan.batches * found_size(plan)
    block = allocate(64 + LANES_BYTES + 2 * cells + 8 * _FIELDS * plan.nested)
    if not block:
        return math.nan
    work, start, total = begin(plan, address), aligned(block), splat(0.0)
    memory = _Memory(start + LANES_BYTES + 2 * cells, start, start + LANES_BYTES, start + LANES_BYTES + cells)
    for g in range(plan.nested):
        own = _cluster(memory, g)
        for field in range(_FIELDS):
            own[field] = 0.0
        own[ACTIVE], own[CURVATURE], own[LOW], own[HIGH] = 1.0, 1.0, -1e3, 1e3
    for b in range(plan.batches):
        _add_to_clusters(plan, memory, b, SIZE, splat(1.0))
    _find_peaks(plan, coefficients, work, memory)
    for g in range(plan.nested):
        _cluster(memory, g)[ACTIVE] = 1.0
    first, count, left = 0, _FEWEST, 1.0
    while left > 0.0:
        _apply_rule(plan, coefficients, work, memory, first, count)
        left = 0.0
        for g in range(plan.nested):
            own = _cluster(memory, g)
            if own[ACTIVE] > 0.0:
                _check(plan, own, count == _MOST)
                left += own[ACTIVE]
        first, count = first + count, 2 * count - 1
    for b in range(plan.batches):
        inverse, averaged = 1.0 / _by_lane(plan, memory, b, TOTAL), _of_batch(plan, memory.averaged, b)
        for cell in range(found_size(plan)):
            averaged[cell] *= inverse
        share = _by_lane(plan, memory, b, REFERENCE)
        total += record(plan, work, b, share / _by_lane(plan, memory, b, SIZE), averaged)
    add_gradient(plan, work, gradient)
    free(block)
    return sum_lanes(total)
