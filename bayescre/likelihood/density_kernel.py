"""The kernel for the log density and its gradient: priors, and the sum over units and their components.

It is a C function in the form that nutpie calls, so sampling never touches Python. It is built for a
family, a distribution and a quadrature, and is free of the data's shapes and values.
"""

from __future__ import annotations

import math
from functools import cache
from types import ModuleType
from typing import Any

import numba
import numpy as np

from bayescre.families import protocol as row
from bayescre.heterogeneity import protocol as unit
from bayescre.likelihood.batch import Batch, Rule
from bayescre.likelihood.layout import (
    LOGIT,
    Layout,
    fill_predictors,
    initial_log_density,
    longest_batch,
    make_layout,
    scratch,
    shape_columns,
    write_scores,
)
from bayescre.numerics.compiling import c_kernel, subroutine
from bayescre.numerics.context import unpack, unpack_vector
from bayescre.numerics.lanes import Lanes, Table, align_stack, splat, table, where
from bayescre.numerics.ops import Array
from bayescre.numerics.special import at_least, exp_negative, log, sum_lanes
from bayescre.parameters.priors import log_prior

# The arrays of the kernel's Context, in order. An empty AXES means that x is theta; see ``_bend`` for ARC.
# Unless empty, RESULTS gets each lane's log-likelihood and then, by component, its posterior chance and
# the five moments of an Integral; SCORES gets each lane's gradient in theta.
SLOTS, MATRICES, COUNTS, ROWS, UNITS, STARTS, WEIGHTS, FAMILY = range(8)
DENSITY, RULE, PRIORS, AXES, ARC, RESULTS, SCORES = range(8, 15)
RESULTS_A_COMPONENT = 6
_LOGLIK, _LOGIT, _SHARE, _PRIOR_SHARE = range(4)


@subroutine
def _mix(parts: Table, components: int) -> Lanes:
    """Each unit's log-likelihood, from its components'. Writes their chances before and after the data."""
    if components == 1:
        parts[_SHARE, 0] = parts[_PRIOR_SHARE, 0] = 1.0
        return parts[_LOGLIK, 0]
    for g in range(components):
        parts[_SHARE, g], parts[_PRIOR_SHARE, g] = parts[_LOGLIK, g] + parts[_LOGIT, g], parts[_LOGIT, g]
    loglik = splat(0.0)
    for field, sign in ((_SHARE, 1.0), (_PRIOR_SHARE, -1.0)):
        top, total = parts[field, 0], splat(0.0)
        for g in range(components):
            top = at_least(top, parts[field, g])
        for g in range(components):
            parts[field, g] = exp_negative(parts[field, g] - top)
            total += parts[field, g]
        for g in range(components):
            parts[field, g] /= total
        loglik += sign * (top + log(total))
    return loglik


@subroutine
def _weigh_scores(layout: Layout, parts: Table, scores: Table) -> None:
    """Turn each component's scores into the unit's."""
    for g in range(len(layout.coefficients)):
        share = parts[_SHARE, g]
        for slot in range(len(layout.inputs)):
            if layout.inputs[slot] == layout.predictors + layout.k + LOGIT:
                scores[g, slot] *= share - parts[_PRIOR_SHARE, g]
            else:  # a component that is ruled out may have overflowed
                scores[g, slot] = where(share > 0.0, share * scores[g, slot], 0.0)


@subroutine
def _to_theta(matrices: Array, scores: Table, out: Table) -> None:
    components, count, columns = matrices.shape
    for parameter in range(columns - 1):
        total = splat(0.0)
        for g in range(components):
            for slot in range(count):
                if matrices[g, slot, parameter] != 0.0:
                    total += matrices[g, slot, parameter] * scores[g, slot]
        out[parameter] = total


@subroutine
def _log_likelihood(
    family: ModuleType,
    density: ModuleType,
    quadrature: ModuleType,
    context: Any,
    layout: Layout,
    work: Array,
    gradient: Array,
) -> float:
    align_stack()
    packed, units = unpack(context, ROWS, np.float64), unpack(context, UNITS, np.float64)
    starts, weights = unpack_vector(context, STARTS, np.int64), unpack_vector(context, WEIGHTS, np.float64)
    matrices, rule = unpack(context, MATRICES, np.float64), unpack_vector(context, RULE, np.float64)
    results = unpack_vector(context, RESULTS, np.float64)
    unit_scores = unpack_vector(context, SCORES, np.float64)
    options = unpack_vector(context, FAMILY, np.float64), unpack_vector(context, DENSITY, np.float64)
    components, count = layout.coefficients.shape
    columns, k, batches = packed.shape[1], layout.k, len(starts) - 1
    cells = components * count
    sums, scores, parts = table(work, 0, count), table(work, cells, count), table(work, 2 * cells, components)
    shape = table(work, 2 * cells + 4 * components, shape_columns(k))
    rows = table(work, 2 * cells + 4 * components + unit.FIELDS * shape_columns(k), longest_batch(starts))
    for cell in range(cells):
        sums[cell] = 0.0
    for cell in range(unit.FIELDS * shape_columns(k)):
        shape[cell] = 0.0
    total, shape[unit.GRADIENT, k + LOGIT] = splat(0.0), 1.0
    for b in range(batches):
        n, data = starts[b + 1] - starts[b], table(packed, starts[b] * columns, columns)
        terms, weight = table(units, b * units.shape[1], 0), table(weights, b, 0)[0]
        out = table(results, b, batches)
        batch = Batch(rows, n, shape, k, layout.predictors, options[0], options[1])
        for g in range(components):
            for t in range(n):
                rows[row.Y, t] = data[t, columns - 2]
                rows[row.PRESENT, t] = rows[row.ACTIVE, t] = data[t, columns - 1]
            fill_predictors(layout, g, data, terms, rows, n, shape)
            integral = quadrature.integrate_batch(family, density, batch, Rule(rule[0], rule[1]))
            parts[_LOGLIK, g], parts[_LOGIT, g] = integral.loglik, shape[unit.VALUE, k + LOGIT]
            if layout.initial:
                parts[_LOGLIK, g] += initial_log_density(shape, k)
            write_scores(layout, data, terms, rows, n, shape, table(work, cells + g * count, 0))
            if results.size:
                for moment in range(1, RESULTS_A_COMPONENT):
                    out[RESULTS_A_COMPONENT * g + 1 + moment, 0] = integral[moment]
        loglik = _mix(parts, components)
        if components > 1:
            _weigh_scores(layout, parts, scores)
        total += weight * loglik
        for cell in range(cells):
            sums[cell] += weight * scores[cell]
        if results.size:
            out[0, 0] = loglik
            for g in range(components):
                out[RESULTS_A_COMPONENT * g + 1, 0] = parts[_SHARE, g]
        if unit_scores.size:
            _to_theta(matrices, scores, table(unit_scores, b * len(gradient), 0))
    for g in range(components):
        for slot in range(count):
            by_slot = sum_lanes(sums[g, slot])
            for parameter in range(len(gradient)):
                gradient[parameter] += matrices[g, slot, parameter] * by_slot
    return sum_lanes(total)


@subroutine
def _bend(theta: Array, arc: Array) -> float:
    """Lower two log standard deviations alike, so that a straight line of x keeps the sum of their variances.

    ``arc`` holds their positions and their difference at the mode. The Jacobian is 1. Returns the
    derivative of the amount by their difference.
    """
    first, second, origin = int(arc[0]), int(arc[1]), arc[2]
    gap = theta[second] - theta[first]
    drop = np.logaddexp(gap, -gap) - np.logaddexp(origin, -origin) - math.tanh(origin) * (gap - origin)
    theta[first] -= 0.5 * drop
    theta[second] -= 0.5 * drop
    return 0.5 * (math.tanh(gap) - math.tanh(origin))


def bend(theta: Array, arc: Array) -> None:
    """The same change, from Python."""
    _bend.py_func(theta, arc)


@subroutine
def _log_density(
    family: ModuleType, density: ModuleType, quadrature: ModuleType, context: Any, x: Array, by_x: Array
) -> float:
    axes, priors = unpack(context, AXES, np.float64), unpack(context, PRIORS, np.float64)
    size, value = len(x), 0.0
    theta, gradient = np.empty(size), np.empty(size)
    for i in range(size):
        theta[i] = axes[i, size, 0] if axes.size else x[i]
        for j in range(size if axes.size else 0):
            theta[i] += axes[i, j, 0] * x[j]
    arc = unpack_vector(context, ARC, np.float64)
    turn = _bend(theta, arc) if arc.size else 0.0
    for i in range(size):
        prior, gradient[i] = log_prior(theta[i], priors[i, 0, 0], priors[i, 1, 0], priors[i, 2, 0], priors[i, 3, 0])
        value += prior + priors[i, 4, 0]
    counts, starts = unpack_vector(context, COUNTS, np.int64), unpack_vector(context, STARTS, np.int64)
    slots, matrices = unpack_vector(context, SLOTS, np.int64), unpack(context, MATRICES, np.float64)
    layout = make_layout(slots, matrices, counts, theta)
    by_component = 2 * layout.coefficients.size + 4 * len(layout.coefficients)
    work = scratch(by_component + unit.FIELDS * shape_columns(layout.k) + row.FIELDS * longest_batch(starts))
    value += _log_likelihood(family, density, quadrature, context, layout, work, gradient)
    if arc.size:
        turn *= gradient[int(arc[0])] + gradient[int(arc[1])]
        gradient[int(arc[0])] += turn
        gradient[int(arc[1])] -= turn
    for j in range(size):
        by_x[j] = 0.0 if axes.size else gradient[j]
        for i in range(size if axes.size else 0):
            by_x[j] += axes[i, j, 0] * gradient[i]
    return value


@cache
def density_kernel(family: ModuleType, density: ModuleType, quadrature: ModuleType) -> Any:
    def log_density(size: int, x: Any, gradient: Any, value: Any, context: Any) -> int:
        """Returns 0, or 1 if a result is not finite, which nutpie treats as a divergence."""
        by_x = numba.carray(gradient, np.int64(size), np.float64)
        check = _log_density(family, density, quadrature, context, numba.carray(x, np.int64(size), np.float64), by_x)
        numba.carray(value, 1, np.float64)[0] = check
        for slope in by_x:
            check += slope
        return int(not math.isfinite(check))

    return c_kernel(log_density, "int64(uint64, voidptr, voidptr, voidptr, voidptr)", family, density, quadrature)
