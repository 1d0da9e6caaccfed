"""The log density and its gradient: priors, and the sum over units and their components.

It is a C function in the form that nutpie calls, so sampling never touches Python. With ``plan.axes``, theta is those
times ``[*x, 1]``. ``plan.results`` gets each lane's log-likelihood and then, by component, its posterior probability
and the five moments of an Integral. ``plan.unit_scores`` gets each lane's gradient in theta, and
``plan.slot_scores`` that in the slots' coefficients. ``plan.shifts`` is added to each packed row's index, and
``plan.row_scores`` then gets the gradient by that index, component by component.
"""

from __future__ import annotations

import math

from bayescre.integration.kernels.batch import Plan, Rule, batch_at, batch_size, integrate, shape_size
from bayescre.integration.kernels.compiler.compiling import Piece, inline, linked, subroutine
from bayescre.integration.kernels.compiler.lanes import WIDTH, Lanes, Table, align_stack, shifted, splat, table, where
from bayescre.integration.kernels.compiler.memory import LANES_BYTES, Floats, aligned, allocate, floats, free, integers
from bayescre.integration.kernels.densities.protocol import GRADIENT, VALUE
from bayescre.integration.kernels.inputs import LOGIT
from bayescre.integration.kernels.layout import fill_predictors, initial_log_density, write_coefficients, write_scores
from bayescre.integration.kernels.special import at_least, exp_negative, log, sum_lanes
from bayescre.specification.parameters.pooling import gaps_pulled_back, to_gaps
from bayescre.specification.parameters.priors import log_prior
from bayescre.specification.parameters.slope_origin import pull_back, to_zero
from bayescre.specification.parameters.variance_ridge import bend

RESULTS_A_COMPONENT = 6
_LOGLIK, _LOGIT, _SHARE, _PRIOR_SHARE = range(4)
_log_prior, _bend = inline(log_prior), inline(bend)
_to_zero, _pull_back = inline(to_zero), inline(pull_back)
_to_gaps, _gaps_pulled_back = inline(to_gaps), inline(gaps_pulled_back)


@linked
def density_at(size: int, x: Floats, by_x: Floats, value: Floats, plan: int) -> int:
    """A log density in the form that nutpie calls, such as ``log_density``."""


@inline
def write_density(log_density: float, size: int, gradient: Floats, value: Floats) -> int:
    """The end of such a function. Returns 1 if the value or the gradient is not finite, and otherwise 0."""
    value[0] = check = log_density
    for i in range(size):
        check += gradient[i]
    return int(not math.isfinite(check))


@linked
def _from_bulk(size: int, theta: Floats, bulk: Floats, slopes: Floats, work: int) -> int:
    """Only models with a flexible density compile it."""


@inline
def _to_bulk(size: int, gradient: Floats, bulk: Floats, slopes: Floats) -> None:
    """Take the gradient back through ``_from_bulk``."""
    by_intercept, by_scale = 0.0, gradient[int(bulk[size])]
    for i in range(size):
        by_intercept += bulk[i] * gradient[i]
    for i in range(size):
        gradient[i] += by_intercept * slopes[i] + by_scale * slopes[size + i]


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


@subroutine
def _log_likelihood(plan: Plan, coefficients: int, work: int, gradient: Floats) -> float:
    """The weighted sum of the units' log-likelihoods over this share's batches. It adds to ``gradient``."""
    align_stack()
    k, cells, starts = plan.k, plan.components * plan.slots, integers(plan.starts)
    sums, shape = table(work, batch_size(plan), plan.slots), batch_at(plan, work, 0).shape
    scores, parts = shifted(sums, cells), table(work, batch_size(plan) + 2 * cells, plan.components)
    for cell in range(cells):
        sums[cell] = 0.0
    for cell in range(shape_size(plan)):
        shape[cell] = 0.0
    total, shape[GRADIENT, k + LOGIT], parts[_SHARE, 0] = splat(0.0), 1.0, 1.0
    b = plan.first
    while b < plan.batches:
        batch = batch_at(plan, work, starts[b + 1] - starts[b])
        rows, own_rows = batch.rows, plan.rows + LANES_BYTES * starts[b] * plan.columns
        if plan.sources:
            own_rows = work + LANES_BYTES * (batch_size(plan) + 2 * cells + 4 * plan.components)
            _gather(plan, starts[b], rows.n, own_rows)
        data = table(own_rows, 0, plan.columns)
        terms, out = table(plan.units, b * plan.unit_columns, 0), table(plan.results, b, plan.batches)
        for g in range(plan.components):
            for t in range(rows.n):
                rows.y[t] = data[t, plan.columns - 2]
                rows.present[t] = rows.active[t] = data[t, plan.columns - 1]
            fill_predictors(plan, floats(coefficients + 8 * g * plan.slots), data, terms, rows.values, rows.n, shape)
            for t in range(rows.n if plan.shifts else 0):
                rows.values[t] += table(plan.shifts, starts[b], 0)[t]
            integral = integrate(plan.integrate, plan, batch, Rule(plan.spacing, plan.tail))
            parts[_LOGLIK, g], parts[_LOGIT, g] = integral.loglik, shape[VALUE, k + LOGIT]
            if plan.initial:
                parts[_LOGLIK, g] += initial_log_density(shape, k)
            write_scores(plan, data, terms, batch, shifted(scores, (g, 0)))
            for t in range(rows.n if plan.shifts else 0):
                table(plan.row_scores, g * starts[plan.batches] + starts[b], 0)[t] = rows.gradients[t]
            if plan.results:
                own = shifted(out, (RESULTS_A_COMPONENT * g + 2, 0))
                _, own[0, 0], own[1, 0], own[2, 0], own[3, 0], own[4, 0], _ = integral
        loglik = _mix(plan, parts, scores) if plan.components > 1 else parts[_LOGLIK, 0]
        weight = table(plan.weights, b, 0)[0]
        total += weight * loglik
        for cell in range(cells):
            sums[cell] += weight * scores[cell]
        for g in range(plan.components if plan.results else 0):
            out[0, 0], out[RESULTS_A_COMPONENT * g + 1, 0] = loglik, parts[_SHARE, g]
        if plan.unit_scores:
            _to_theta(plan, scores, table(plan.unit_scores, b * plan.size, 0))
        for cell in range(cells if plan.slot_scores else 0):
            table(plan.slot_scores, b * cells, 0)[cell] = scores[cell]
        b += plan.skip + 1
    for cell in range(cells):
        by_slot = sum_lanes(sums[cell])
        for parameter in range(plan.size):
            gradient[parameter] += floats(plan.matrices)[cell * (plan.size + 1) + parameter] * by_slot
    return sum_lanes(total)


@Piece
def log_density(size: int, x: Floats, by_x: Floats, value: Floats, plan: Plan) -> int:
    """The log prior plus the log-likelihood at theta(x), and the gradient by ``x``.

    The maps from x to theta are, each if the plan has it: the affine ``axes``, the ``bend`` along a ridge of two
    variances, and ``from_bulk``. The gradient goes back through them in reverse. Returns 0, or 1 if a result is not
    finite, which nutpie treats as a divergence.
    """
    cells, axes, arc = plan.components * plan.slots, floats(plan.axes), floats(plan.arc)
    scalars, value[0] = 8 * (5 * size + cells), math.nan
    gathered = plan.longest * plan.columns if plan.sources else 0
    memory = allocate(scalars + 64 + LANES_BYTES * (batch_size(plan) + 2 * cells + 4 * plan.components + gathered))
    if not memory:
        return 1
    theta, gradient, coefficients, total = floats(memory), floats(memory + 8 * size), memory + 40 * size, 0.0
    slopes, work = floats(memory + 24 * size), aligned(memory + scalars)
    stated = floats(memory + 16 * size)  # the coordinates in which the priors are independent
    for i in range(size):
        own = axes[i * (size + 1) + size] if plan.axes else x[i]
        for j in range(size if plan.axes else 0):
            own += axes[i * (size + 1) + j] * x[j]
        theta[i] = own
    turn = _bend(theta, arc) if plan.arc else 0.0
    if plan.bulk:
        _from_bulk(plan.from_bulk, size, theta, floats(plan.bulk), slopes, work)
    for i in range(size):
        stated[i] = theta[i]
    if plan.origin:
        _to_zero(stated, floats(plan.origin))
    if plan.pooling:
        _to_gaps(stated, floats(plan.pooling))
    for i in range(size):
        line = floats(plan.priors + 8 * 5 * i)
        prior, gradient[i] = _log_prior(stated[i], line[0], line[1], line[2], line[3])
        total += prior + line[4]
    if plan.pooling:
        _gaps_pulled_back(gradient, floats(plan.pooling))
    if plan.origin:
        _pull_back(gradient, theta, stated, floats(plan.origin))
    write_coefficients(plan, theta, coefficients)
    total += _log_likelihood(plan, coefficients, work, gradient)
    if plan.bulk:
        _to_bulk(size, gradient, floats(plan.bulk), slopes)
    if plan.arc:
        turn *= gradient[int(arc[0])] + gradient[int(arc[1])]
        gradient[int(arc[0])] += turn
        gradient[int(arc[1])] -= turn
    for j in range(size):
        own = 0.0 if plan.axes else gradient[j]
        for i in range(size if plan.axes else 0):
            own += axes[i * (size + 1) + j] * gradient[i]
        by_x[j] = own
    free(memory)
    return write_density(total, size, by_x, value)


@Piece
def record_position(size: int, recorded: int, position: Floats, out: Floats, plan: Plan) -> int:
    """nutpie calls this to store a draw."""
    for i in range(size):
        out[i] = position[i]
    return 0
