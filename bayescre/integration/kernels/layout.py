"""Kernel parts that go from theta to a batch's predictors, and from their derivatives back."""

from __future__ import annotations

from bayescre.integration.kernels.batch import Batch, Plan
from bayescre.integration.kernels.compiler.compiling import inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, splat
from bayescre.integration.kernels.compiler.memory import Floats, floats, integers
from bayescre.integration.kernels.densities.protocol import GRADIENT, VALUE
from bayescre.integration.kernels.inputs import LOG_ERROR, RESIDUAL, UNIT_INPUTS
from bayescre.integration.kernels.special import LOG_ROOT_2PI, exp


@inline
def write_coefficients(plan: Plan, theta: Floats, address: int) -> None:
    """The coefficient of each component's slots."""
    matrices, width = floats(plan.matrices), plan.size + 1
    for cell in range(plan.components * plan.slots):
        total = matrices[cell * width + plan.size]
        for parameter in range(plan.size):
            total += matrices[cell * width + parameter] * theta[parameter]
        floats(address)[cell] = total


@subroutine
def fill_predictors(
    plan: Plan, coefficients: Floats, data: Table, units: Table, values: Table, n: int, shape: Table
) -> None:
    """Write the value of each input, from a batch's row columns ``data[t, j]`` and its unit columns."""
    slot, inputs, per_unit, positions = 0, integers(plan.inputs), integers(plan.per_unit), integers(plan.positions)
    for number in range(plan.predictors + 2 * plan.k + UNIT_INPUTS + plan.spreads):
        begin, end, level = slot, slot, splat(0.0)
        while slot < plan.slots and inputs[slot] == number:
            if per_unit[slot]:
                level += coefficients[slot] * units[positions[slot]]
            else:  # an input's row columns come before its unit columns
                end = slot + 1
            slot += 1
        if number >= plan.predictors:
            shape[VALUE, number - plan.predictors] = level
            continue
        for t in range(n):
            value = level
            for own in range(begin, end):
                value += coefficients[own] * data[t, positions[own]]
            values[number, t] = value


@inline
def write_scores(plan: Plan, data: Table, units: Table, batch: Batch, scores: Table) -> None:
    """Turn the gradient by a batch's inputs into the derivative by each coefficient."""
    current, total, rows = -1, splat(0.0), batch.rows
    for slot in range(plan.slots):
        number, position = integers(plan.inputs)[slot], integers(plan.positions)[slot]
        if number >= plan.predictors:
            total = batch.shape[GRADIENT, number - plan.predictors]
        elif number != current:
            current, total = number, splat(0.0)
            for t in range(rows.n):
                rows.gradients[number, t] *= rows.present[t]
                total += rows.gradients[number, t]
        if integers(plan.per_unit)[slot]:
            scores[slot] = total * units[position]
        else:
            score = splat(0.0)
            for t in range(rows.n):
                score += rows.gradients[number, t] * data[t, position]
            scores[slot] = score


@inline
def initial_log_density(shape: Table, k: int) -> Lanes:
    """Sun (2005), eq. 2.8: the normal density of the first outcome. Also writes its gradient."""
    inverse = exp(-shape[VALUE, k + LOG_ERROR])
    z = shape[VALUE, k + RESIDUAL] * inverse
    shape[GRADIENT, k + RESIDUAL], shape[GRADIENT, k + LOG_ERROR] = -z * inverse, z * z - 1.0
    return -0.5 * z * z - shape[VALUE, k + LOG_ERROR] - LOG_ROOT_2PI
