"""The likelihood of one batch of units, over their components, and the sum over batches of independent units.

``plan.results`` gets each lane's log-likelihood and then, for each component, its posterior probability times the
posterior means of x x', where x is (1, the intercept, the slopes, any cluster's effect). ``plan.unit_scores`` gets each
lane's gradient in theta, and ``plan.slot_scores`` that in the slots' coefficients. ``plan.shifts`` is added to each
packed row's index, and ``plan.row_scores`` then gets the gradient by that index, component by component.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescre.integration.kernels.batch import (
    Batch,
    Integral,
    Plan,
    Rule,
    batch_at,
    batch_size,
    integrate,
    moments_side,
    shape_size,
    spreads_of,
)
from bayescre.integration.kernels.compiler.compiling import inline, subroutine
from bayescre.integration.kernels.compiler.lanes import WIDTH, Lanes, Table, align_stack, shifted, splat, table, where
from bayescre.integration.kernels.compiler.memory import LANES_BYTES, Floats, floats, integers
from bayescre.integration.kernels.densities.protocol import GRADIENT, VALUE
from bayescre.integration.kernels.inputs import LOCATION, LOGIT
from bayescre.integration.kernels.layout import fill_predictors, initial_log_density, write_scores
from bayescre.integration.kernels.special import at_least, exp, exp_negative, log, sum_lanes

_LOGLIK, _LOGIT, _SHARE, _PRIOR_SHARE, _BY_NODE = range(5)
_PARTS = 5


class Work(NamedTuple):
    """After a batch's own memory. ``found`` holds the batch's scores by slot, and then its moments."""

    address: int
    sums: Table  # of the weighted scores, over the batches
    found: Table
    parts: Table  # a column for each component
    gathered: int


@inline
def found_size(plan: Plan) -> int:
    return plan.components * (plan.slots + (moments_side(plan) * moments_side(plan) if plan.results else 0))


@inline
def work_size(plan: Plan) -> int:
    """In Lanes."""
    gathered = plan.longest * plan.columns if plan.sources else 0
    return batch_size(plan) + plan.components * (plan.slots + _PARTS) + found_size(plan) + gathered


@inline
def begin(plan: Plan, address: int) -> Work:
    cells, start = plan.components * plan.slots, batch_size(plan)
    after = start + cells + found_size(plan)
    sums, found, parts = (
        table(address, start, 0),
        table(address, start + cells, plan.slots),
        table(address, after, plan.components),
    )
    for cell in range(cells):
        sums[cell] = 0.0
    shape = batch_at(plan, address, 0).shape
    for cell in range(shape_size(plan)):
        shape[cell] = 0.0
    shape[GRADIENT, plan.k + LOGIT], parts[_SHARE, 0] = 1.0, 1.0
    return Work(address, sums, found, parts, address + LANES_BYTES * (after + _PARTS * plan.components))


@inline
def _mix(plan: Plan, parts: Table, scores: Table) -> Lanes:
    """Each unit's log-likelihood and scores, from its components'. Writes their prior and posterior probabilities.

    With pi = softmax(logits), L = sum_g pi_g L_g and the posterior is p_g = pi_g L_g / L. A component's scores are
    weighted by p_g, and the derivative by its logit is p_g - pi_g.
    """
    for g in range(plan.components):
        parts[_SHARE, g], parts[_PRIOR_SHARE, g] = parts[_LOGLIK, g] + parts[_LOGIT, g], parts[_LOGIT, g]
    loglik = splat(0.0)
    for field in range(_SHARE, _PRIOR_SHARE + 1):
        top, total = parts[field, 0], splat(0.0)
        for g in range(plan.components):
            top = at_least(top, parts[field, g])
        for g in range(plan.components):
            parts[field, g] = exp_negative(parts[field, g] - top)
            total += parts[field, g]
        for g in range(plan.components):
            parts[field, g] /= total
        loglik += (1.0 if field == _SHARE else -1.0) * (top + log(total))
    for g in range(plan.components):
        share = parts[_SHARE, g]
        for slot in range(plan.slots):
            if integers(plan.inputs)[slot] == plan.predictors + plan.k + LOGIT:
                scores[g, slot] *= share - parts[_PRIOR_SHARE, g]
            else:  # a component that is ruled out may have overflowed
                scores[g, slot] = where(share > 0.0, share * scores[g, slot], 0.0)
    return loglik


@inline
def _to_theta(plan: Plan, scores: Table, out: Table) -> None:
    """The chain rule from the slots' coefficients, which are ``plan.matrices`` times [*theta, 1], to theta."""
    for parameter in range(plan.size):
        out[parameter] = 0.0
    for cell in range(plan.components * plan.slots):
        score = scores[cell]
        for parameter in range(plan.size):
            weight = floats(plan.matrices)[cell * (plan.size + 1) + parameter]
            if weight != 0.0:
                out[parameter] += weight * score


@inline
def _gather(plan: Plan, first: int, count: int, target: int) -> None:
    """Pack some rows from their columns, as ``Packing`` would have."""
    for t in range(count):
        sources, row = integers(plan.sources + 8 * WIDTH * (first + t)), floats(target + LANES_BYTES * plan.columns * t)
        for lane in range(WIDTH):
            source = max(sources[lane], -1 - sources[lane])
            for j in range(plan.columns - 1):
                row[WIDTH * j + lane] = floats(integers(plan.rows)[j])[source]
            row[WIDTH * (plan.columns - 1) + lane] = 1.0 if sources[lane] >= 0 else 0.0


@inline
def _write_moments(plan: Plan, batch: Batch, integral: Integral, cluster: Lanes, out: Table) -> None:
    """Complete ``batch.moments``, of which the slopes have written their own lines, and copy it out."""
    moments, side = batch.moments, moments_side(plan)
    moments[0, 0], moments[1, 0], moments[1, 1] = 1.0, integral.mean, integral.variance + integral.mean * integral.mean
    for j in range(side if plan.nested else 0):
        moments[side - 1, j] = cluster * moments[j, 0]
    for i in range(side):
        for j in range(i + 1):
            out[i * side + j] = out[j * side + i] = moments[i, j]


@subroutine
def evaluate_batch(plan: Plan, coefficients: int, work: Work, b: int, node: Lanes) -> tuple[Lanes, Lanes]:
    """Each unit's log-likelihood, with any cluster's effect at ``node`` sds, and its derivative by that node."""
    align_stack()
    k, starts, parts, square = plan.k, integers(plan.starts), work.parts, moments_side(plan) * moments_side(plan)
    batch, moments = batch_at(plan, work.address, starts[b + 1] - starts[b]), shifted(work.found, (plan.components, 0))
    rows, shape, own_rows = batch.rows, batch.shape, plan.rows + LANES_BYTES * starts[b] * plan.columns
    if plan.sources:
        own_rows = work.gathered
        _gather(plan, starts[b], rows.n, own_rows)
    data, terms = table(own_rows, 0, plan.columns), table(plan.units, b * plan.unit_columns, 0)
    for g in range(plan.components):
        for t in range(rows.n):
            rows.y[t] = data[t, plan.columns - 2]
            rows.present[t] = rows.active[t] = data[t, plan.columns - 1]
        fill_predictors(plan, floats(coefficients + 8 * g * plan.slots), data, terms, rows.values, rows.n, shape)
        for t in range(rows.n if plan.shifts else 0):
            rows.values[t] += table(plan.shifts, starts[b], 0)[t]
        sd = exp(spreads_of(plan, shape)[VALUE, plan.spreads - 1]) if plan.nested else splat(0.0)
        shape[VALUE, k + LOCATION] += sd * node
        integral = integrate(plan.integrate, plan, batch, Rule(plan.spacing, plan.tail))
        parts[_LOGLIK, g], parts[_LOGIT, g] = integral.loglik, shape[VALUE, k + LOGIT]
        parts[_BY_NODE, g] = sd * shape[GRADIENT, k + LOCATION]
        if plan.nested:
            spreads_of(plan, shape)[GRADIENT, plan.spreads - 1] = node * parts[_BY_NODE, g]
        if plan.initial:
            parts[_LOGLIK, g] += initial_log_density(shape, k)
        write_scores(plan, data, terms, batch, shifted(work.found, (g, 0)))
        for t in range(rows.n if plan.shifts else 0):
            table(plan.row_scores, g * starts[plan.batches] + starts[b], 0)[t] = rows.gradients[t]
        if plan.results:
            _write_moments(plan, batch, integral, sd * node, shifted(moments, g * square))
    loglik, by_node = _mix(plan, parts, work.found) if plan.components > 1 else parts[_LOGLIK, 0], splat(0.0)
    for g in range(plan.components):
        share = parts[_SHARE, g]
        by_node += where(share > 0.0, share * parts[_BY_NODE, g], 0.0)
        for cell in range(g * square, (g + 1) * square if plan.results else 0):
            moments[cell] = where(share > 0.0, share * moments[cell], 0.0)
    return loglik, by_node


@inline
def record(plan: Plan, work: Work, b: int, loglik: Lanes, found: Table) -> Lanes:
    """Add a batch's scores to the sums, write what the plan asks for, and give its weighted log-likelihoods."""
    cells, weight = plan.components * plan.slots, table(plan.weights, b, 0)[0]
    for cell in range(cells):
        work.sums[cell] += weight * found[cell]
    if plan.results:
        out = table(plan.results, b, plan.batches)
        out[0, 0] = loglik
        for cell in range(found_size(plan) - cells):
            out[1 + cell, 0] = found[cells + cell]
    if plan.unit_scores:
        _to_theta(plan, found, table(plan.unit_scores, b * plan.size, 0))
    for cell in range(cells if plan.slot_scores else 0):
        table(plan.slot_scores, b * cells, 0)[cell] = found[cell]
    return weight * loglik


@inline
def add_gradient(plan: Plan, work: Work, gradient: Floats) -> None:
    for cell in range(plan.components * plan.slots):
        by_slot = sum_lanes(work.sums[cell])
        for parameter in range(plan.size):
            gradient[parameter] += floats(plan.matrices)[cell * (plan.size + 1) + parameter] * by_slot


@subroutine
def over_units(plan: Plan, coefficients: int, address: int, gradient: Floats) -> float:
    """The weighted sum of the units' log-likelihoods over this share's batches. It adds to ``gradient``.

    Any cluster's effect is held at each lane's ``plan.nodes``.
    """
    align_stack()
    work, total, b = begin(plan, address), splat(0.0), plan.first
    while b < plan.batches:
        node = table(plan.nodes, b, 0)[0] if plan.nodes else splat(0.0)
        total += record(plan, work, b, evaluate_batch(plan, coefficients, work, b, node)[0], work.found)
        b += plan.skip + 1
    add_gradient(plan, work, gradient)
    return sum_lanes(total)
