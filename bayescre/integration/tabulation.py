"""Expected outcomes where rows differ only in their index: one curve a draw, tabulated and then interpolated.

That holds unless a shape, a scale, a membership or a second equation has terms of its own, or a slope is random.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from bayescre.arrays import Array
from bayescre.design.design import CONSTANT
from bayescre.integration.averages import Average
from bayescre.integration.kernels.average import sum_curve
from bayescre.integration.kernels.interface import WIDTH
from bayescre.integration.layout import kernel_inputs, layout_of
from bayescre.integration.packing import aligned_zeros
from bayescre.specification.families.base import STEADY_STATE
from bayescre.specification.structure import Structure
from bayescre.threads import in_threads, on_cores

_TOLERANCE = 4e-6  # for fourth differences over first ones; a cubic's slope is then good to a twelfth of this
_POINTS_A_ROW, _MOST_POINTS = 2 * WIDTH, 8192
_SCOUTS = 40
_CELLS_AT_ONCE = 200_000


def has_one_curve(structure: Structure, quantity: int) -> bool:
    return quantity != STEADY_STATE and all(
        component.predictors[0] == structure.form.predictors[0]
        and not component.random_slopes
        and all(column == CONSTANT for predictor in kernel_inputs(component)[1:] for column, _ in predictor.terms)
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
    lines = masses.indptr.astype(np.int64), masses.indices.astype(np.int64), masses.data.astype(float)

    def fill(draws: Array) -> None:
        cubics = np.empty(4 * curves.shape[1])
        for block in np.array_split(draws, -(-len(draws) // width)):
            for draw, own in zip(block, coefficients[block] @ x):
                addresses = [array.ctypes.data for array in (own, curves[draw], cubics, *lines, sums[draw])]
                sum_curve(sums.shape[1], *addresses)

    with on_cores(None):
        in_threads(fill, len(thetas), rows)
    return sums


def _fine_curves(
    structure: Structure, thetas: Array, low: float, high: float, quantity: int, rows: int
) -> Array | None:
    """Refine until a cubic through four points is accurate. Each draw's curve is as ``sum_curve`` takes it."""
    points = 2 * _POINTS_A_ROW
    if len(thetas) > 8 * _SCOUTS:  # a few draws find how fine the grid must be
        scouted = _fine_curves(structure, thetas[:: len(thetas) // _SCOUTS], low, high, quantity, rows)
        if scouted is None:
            return None
        points = int(scouted[0, 2])
    while points <= min(rows, _MOST_POINTS):
        step = max(high - low, 1e-6 * max(abs(low), abs(high)), 1e-100) / (points - 5)
        curves = _curves(structure, thetas, low - 2 * step, step, points, quantity)
        with np.errstate(all="ignore"):
            slopes = np.diff(curves)
            error = np.max(np.abs(np.diff(slopes, 3)).max(axis=1) / np.abs(slopes).max(axis=1))
        if error <= _TOLERANCE:
            return np.hstack([np.tile([low - 2 * step, step, points], (len(thetas), 1)), curves])
        if not np.isfinite(error):
            break
        points = _POINTS_A_ROW * int(np.ceil(1.15 * points * (error / _TOLERANCE) ** (1 / 3) / _POINTS_A_ROW))
    return None


def _curves(structure: Structure, thetas: Array, start: float, step: float, points: int, quantity: int) -> Array:
    """The grid stands in for one batch's only column, and fills its rows, its two scenarios and its lanes."""
    layout, rows = layout_of(structure), aligned_zeros(points // _POINTS_A_ROW, 2, WIDTH)
    rows[:] = start + step * np.arange(points).reshape(rows.shape)
    others, of_grid = layout["inputs"] > 0, np.zeros_like(layout["matrices"][:, :1])
    of_grid[..., -1] = 1.0
    slots: dict[str, Any] = {name: np.append(0, layout[name][others]) for name in ("inputs", "per_unit", "positions")}
    average = Average(
        structure, quantity, matrices=np.hstack([of_grid, layout["matrices"][:, others]]), slots=1 + others.sum(),
        rows=rows, columns=2, units=np.ones(WIDTH), starts=np.array([0, len(rows)]), batches=1, longest=len(rows),
        **slots,
    )  # fmt: skip
    values = np.empty((len(thetas), points))

    def fill(draws: Array) -> None:
        for draw in draws:
            average(thetas[draw], values[draw])

    in_threads(fill, len(thetas), points)
    return values
