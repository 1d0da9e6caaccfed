"""Kernel pieces that go from coefficients to a batch's predictors, and from their derivatives back."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescre.families import protocol as row
from bayescre.heterogeneity import protocol as unit
from bayescre.numerics.compiling import inline, subroutine
from bayescre.numerics.lanes import WIDTH, Lanes, Table, splat
from bayescre.numerics.ops import Array
from bayescre.numerics.special import at_least


class Layout(NamedTuple):
    """A component's coefficients: a line (input, per_unit, position) for each.

    The inputs are the family's predictors, then the shape values, the location and the log scale.
    """

    slots: Array
    coefficients: Array
    predictors: int
    shapes: int


@subroutine
def make_layout(slots: Array, matrix: Array, theta: Array, predictors: int, shapes: int) -> Layout:
    coefficients = np.empty(len(slots))
    for slot in range(len(slots)):
        total = matrix[slot, len(theta)]
        for parameter in range(len(theta)):
            total += matrix[slot, parameter] * theta[parameter]
        coefficients[slot] = total
    return Layout(slots, coefficients, predictors, shapes)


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
    layout: Layout, data: Table, first: int, units: Table, rows: Table, n: int, shape: Table
) -> None:
    """Write every VALUE of a batch. Its row columns begin at column ``first`` of ``data``."""
    slot, slots = 0, layout.slots
    for number in range(layout.predictors + layout.shapes + 2):
        begin, level = slot, splat(0.0)
        while slot < len(slots) and slots[slot, 0] == number:
            if slots[slot, 1]:
                level += layout.coefficients[slot] * units[slots[slot, 2]]
            slot += 1
        if number >= layout.predictors:
            shape[unit.VALUE, number - layout.predictors] = level
            continue
        for t in range(n):
            rows[row.VALUE + number, t] = level
        for own in range(begin, slot):
            if not slots[own, 1]:
                coefficient, column = layout.coefficients[own], first + slots[own, 2]
                for t in range(n):
                    rows[row.VALUE + number, t] += coefficient * data[t, column]


@subroutine
def write_scores(
    layout: Layout, data: Table, units: Table, rows: Table, n: int, shape: Table, scores: Table
) -> None:
    """Turn the GRADIENT of a batch's predictors into the derivative by each coefficient."""
    current, total = -1, splat(0.0)
    for slot in range(len(layout.slots)):
        number, per_unit, position = layout.slots[slot, 0], layout.slots[slot, 1], layout.slots[slot, 2]
        if number >= layout.predictors:
            total = shape[unit.GRADIENT, number - layout.predictors]
        elif number != current:
            current, total = number, splat(0.0)
            for t in range(n):
                rows[row.GRADIENT + number, t] *= rows[row.PRESENT, t]
                total += rows[row.GRADIENT + number, t]
        if per_unit:
            scores[slot] = total * units[position]
        else:
            score = splat(0.0)
            for t in range(n):
                score += rows[row.GRADIENT + number, t] * data[t, position]
            scores[slot] = score


@inline
def excess(outline: unit.Outline, u: Lanes) -> Lanes:
    return at_least(abs(u) - outline.plateau, 0.0) * (1.0 / outline.width)
