"""Kernel pieces that go from theta to a batch's predictors, and from their derivatives back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescre.families import protocol as row
from bayescre.heterogeneity import protocol as unit
from bayescre.numerics.compiling import inline, subroutine
from bayescre.numerics.lanes import WIDTH, Lanes, Table, splat
from bayescre.numerics.ops import Array
from bayescre.numerics.special import LOG_ROOT_2PI, exp, log

# A component's inputs are the family's predictors, any random slope's regressor, the k shape values,
# these, and the k shape values of a proxy's error.
LOCATION, LOG_SCALE, LOGIT, LOADING, RESIDUAL, LOG_ERROR, LOG_SLOPE_SD, TANGENT = range(8)
UNIT_INPUTS = 8


class Layout(NamedTuple):
    """Coefficient ``j`` multiplies column ``positions[j]``, of units if ``per_unit[j]``, in input ``inputs[j]``."""

    inputs: Array
    per_unit: Array
    positions: Array
    coefficients: Array  # by component
    predictors: int
    k: int
    random_slope: bool
    initial: bool  # whether the first outcome has a density of its own


@subroutine
def make_layout(slots: Array, matrices: Array, counts: Array, theta: Array) -> Layout:
    components, count, _ = matrices.shape
    coefficients = np.empty((components, count))
    for component in range(components):
        for slot in range(count):
            total = matrices[component, slot, len(theta)]
            for parameter in range(len(theta)):
                total += matrices[component, slot, parameter] * theta[parameter]
            coefficients[component, slot] = total
    return Layout(
        slots[:count],
        slots[count : 2 * count],
        slots[2 * count :],
        coefficients,
        counts[0],
        counts[1],
        counts[2] > 0,
        counts[3] > 0,
    )


@inline
def shape_columns(k: int) -> int:
    return 2 * k + UNIT_INPUTS


@subroutine
def scratch(lanes: int) -> Array:
    """Working memory that starts on a cache line."""
    raw = np.empty(lanes * WIDTH + 8)
    return raw[(64 - np.int64(raw.ctypes.data % 64)) % 64 // 8 :]


@subroutine
def longest_batch(starts: Array) -> int:
    longest = 0
    for batch in range(len(starts) - 1):
        longest = max(longest, starts[batch + 1] - starts[batch])
    return longest


@subroutine
def fill_predictors(
    layout: Layout, component: int, data: Table, units: Table, rows: Table, n: int, shape: Table
) -> None:
    """Write every VALUE of a batch, from its row columns ``data[t, j]`` and its unit columns."""
    slot, coefficients = 0, layout.coefficients
    for number in range(layout.predictors + shape_columns(layout.k)):
        begin, end, level = slot, slot, splat(0.0)
        while slot < len(layout.inputs) and layout.inputs[slot] == number:
            if layout.per_unit[slot]:
                level += coefficients[component, slot] * units[layout.positions[slot]]
            else:  # an input's row columns come before its unit columns
                end = slot + 1
            slot += 1
        if number >= layout.predictors:
            shape[unit.VALUE, number - layout.predictors] = level
            continue
        for t in range(n):
            value = level
            for own in range(begin, end):
                value += coefficients[component, own] * data[t, layout.positions[own]]
            rows[row.VALUE + number, t] = value


@subroutine
def write_scores(layout: Layout, data: Table, units: Table, rows: Table, n: int, shape: Table, scores: Table) -> None:
    """Turn the GRADIENT of a batch's inputs into the derivative by each coefficient."""
    current, total = -1, splat(0.0)
    for slot in range(len(layout.inputs)):
        number, position = layout.inputs[slot], layout.positions[slot]
        if number >= layout.predictors:
            total = shape[unit.GRADIENT, number - layout.predictors]
        elif number != current:
            current, total = number, splat(0.0)
            for t in range(n):
                rows[row.GRADIENT + number, t] *= rows[row.PRESENT, t]
                total += rows[row.GRADIENT + number, t]
        if layout.per_unit[slot]:
            scores[slot] = total * units[position]
        else:
            score = splat(0.0)
            for t in range(n):
                score += rows[row.GRADIENT + number, t] * data[t, position]
            scores[slot] = score


@inline
def initial_log_density(shape: Table, k: int) -> Lanes:
    """Sun (2005), eq. 2.8: the normal density of the first outcome. Also writes its gradient."""
    inverse = exp(-shape[unit.VALUE, k + LOG_ERROR])
    z = shape[unit.VALUE, k + RESIDUAL] * inverse
    shape[unit.GRADIENT, k + RESIDUAL], shape[unit.GRADIENT, k + LOG_ERROR] = -z * inverse, z * z - 1.0
    return -0.5 * z * z - shape[unit.VALUE, k + LOG_ERROR] - LOG_ROOT_2PI


class Tilt(NamedTuple):
    """With w standard normal, the slope of predictor ``regressor`` moves by sd w, and the location by loading w."""

    regressor: int
    sd: Lanes
    loading: Lanes
    location: Lanes


@inline
def start_tilt(rows: Table, n: int, shape: Table, k: int, predictors: int) -> Tilt:
    """Note the index at the mean slope, and reduce the scale to what w leaves of it."""
    for t in range(n):
        rows[row.MEAN_INDEX, t] = rows[row.VALUE, t]
    tangent = shape[unit.VALUE, k + TANGENT]
    shape[unit.VALUE, k + LOG_SCALE] -= 0.5 * log(1.0 + tangent * tangent)
    loading = exp(shape[unit.VALUE, k + LOG_SCALE]) * tangent
    return Tilt(predictors - 1, exp(shape[unit.VALUE, k + LOG_SLOPE_SD]), loading, shape[unit.VALUE, k + LOCATION])


@inline
def apply_tilt(rows: Table, n: int, shape: Table, k: int, tilt: Tilt, w: Lanes) -> None:
    for t in range(n):
        rows[row.VALUE, t] = rows[row.MEAN_INDEX, t] + w * tilt.sd * rows[row.VALUE + tilt.regressor, t]
    shape[unit.VALUE, k + LOCATION] = tilt.location + w * tilt.loading
