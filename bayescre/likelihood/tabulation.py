"""Expected outcomes where rows differ only in their index: one curve a draw, tabulated and then interpolated.

That holds unless a shape, a scale, a membership or a second equation has terms of its own, or a slope is random.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from bayescre.likelihood.average_kernel import STEADY_STATE, average_kernel
from bayescre.likelihood.packing import aligned_zeros
from bayescre.likelihood.structure import Structure
from bayescre.numerics.compiling import kernel
from bayescre.numerics.lanes import WIDTH
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.panel.design import CONSTANT

_TOLERANCE = 4e-6  # for fourth differences over first ones; a cubic's slope is then good to a twelfth of this
_POINTS_A_ROW, _MOST_POINTS = 2 * WIDTH, 8192
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Curves:
    """``values[draw, j]`` is the expected quantity at an index of ``start + j * step``."""

    start: float
    step: float
    values: Array


def has_one_curve(structure: Structure, quantity: int) -> bool:
    first = structure.components[0]
    return quantity != STEADY_STATE and all(
        component.inputs[0] == first.inputs[0]
        and not component.random_slope
        and all(column == CONSTANT for predictor in component.inputs[1:] for column, _ in predictor.terms)
        for component in structure.components
    )


def tabulated_sums(
    structure: Structure, thetas: Array, coefficients: Array, x: Array, quantity: int, masses: sparse.csr_array
) -> Array | None:
    """``masses`` times the curves at ``coefficients @ x``, as (draw, line). None if a table would save nothing."""
    middle, rows = coefficients.mean(axis=0), x.shape[1]
    index, drift = middle @ x, coefficients - middle
    reach = np.max(np.abs(drift @ x.mean(axis=1)) + np.abs(drift) @ np.ptp(x, axis=1))
    curves = _fine_curves(structure, thetas, index.min() - reach, index.max() + reach, quantity, rows)
    if curves is None:
        return None
    sums, width = np.empty((len(thetas), masses.shape[0])), max(8, _CELLS_AT_ONCE // rows)
    lines = masses.indptr.astype(np.uint64), masses.indices.astype(np.uint64), masses.data

    def fill(draws: Array) -> None:
        for block in np.array_split(draws, -(-len(draws) // width)):
            for draw, own in zip(block, coefficients[block] @ x):
                _summer()(own, curves.start, curves.step, curves.values[draw], *lines, sums[draw])

    with threadpool_limits(1):
        in_threads(fill, len(thetas), rows)
    return sums


def _fine_curves(
    structure: Structure, thetas: Array, low: float, high: float, quantity: int, rows: int
) -> Curves | None:
    """Refine until a cubic through four neighbouring points is accurate."""
    points = 2 * _POINTS_A_ROW
    while points <= min(rows, _MOST_POINTS):
        step = max(high - low, 1e-6 * max(abs(low), abs(high)), 1e-100) / (points - 5)
        curves = _curves(structure, thetas, low - 2 * step, step, points, quantity)
        with np.errstate(all="ignore"):
            slopes = np.diff(curves.values)
            error = np.max(np.abs(np.diff(slopes, 3)).max(axis=1) / np.abs(slopes).max(axis=1))
        if error <= _TOLERANCE:
            return curves
        if not np.isfinite(error):
            break
        points = _POINTS_A_ROW * int(np.ceil(1.15 * points * (error / _TOLERANCE) ** (1 / 3) / _POINTS_A_ROW))
    return None


def _curves(structure: Structure, thetas: Array, start: float, step: float, points: int, quantity: int) -> Curves:
    """The grid stands in for one batch's only column, and fills its rows, its two scenarios and its lanes."""
    slots, matrices, counts = structure.layout.values()
    slots = slots.reshape(3, -1)
    others = slots[0] > 0
    of_grid = np.zeros_like(matrices[:, :1])
    of_grid[..., -1] = 1.0
    layout = np.insert(slots[:, others], 0, 0, axis=1).ravel(), np.hstack([of_grid, matrices[:, others]]), counts
    rows = aligned_zeros(points // _POINTS_A_ROW, 2, WIDTH)
    rows[:] = start + step * np.arange(points).reshape(rows.shape)
    data = rows, np.ones((1, 1, WIDTH)), np.array([0, len(rows)])
    average = average_kernel(structure.family.kernel, structure.heterogeneity.kernel)
    options, values = (structure.family.options, structure.heterogeneity.options), np.empty((len(thetas), *rows.shape))

    def fill(draws: Array) -> None:
        for draw in draws:
            average(np.array(thetas[draw]), *layout, data, options, quantity, -1, values[draw])

    in_threads(fill, len(thetas), points)
    return Curves(start, step, values.reshape(len(thetas), points))


@cache
def _summer() -> Any:
    def sum_curve(
        index: Array, start: float, step: float, curve: Array, ends: Array, rows: Array, masses: Array, sums: Array
    ) -> None:
        """A sparse matrix, by lines, times the cubic through the four points of ``curve`` nearest each ``index``."""
        cubics, inverse = np.empty((len(curve) - 3, 4)), 1.0 / step
        for i in range(len(cubics)):
            a, b, c, d = curve[i], curve[i + 1], curve[i + 2], curve[i + 3]
            second, third = 0.5 * (a + c) - b, (d - a) / 6 + 0.5 * (b - c)
            cubics[i, 0], cubics[i, 1], cubics[i, 2], cubics[i, 3] = b, c - b - second - third, second, third
        for line in range(len(sums)):
            total = 0.0
            for entry in range(ends[line], ends[line + 1]):
                place = (index[rows[entry]] - start) * inverse - 1.0
                whole = np.floor(place)
                j, s = np.uint64(np.int64(whole)), place - whole
                total += masses[entry] * (cubics[j, 0] + s * (cubics[j, 1] + s * (cubics[j, 2] + s * cubics[j, 3])))
            sums[line] = total

    return kernel(sum_curve)
