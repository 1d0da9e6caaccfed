"""Expected outcomes where rows differ only in their index: one curve a draw, tabulated and then interpolated.

That holds unless a shape, a scale, a membership or a second equation has terms of its own. Random slopes add a
normal to each row's index, over which the curve is then averaged.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from bayescre.arrays import NUMPY, Array
from bayescre.design.design import CONSTANT
from bayescre.integration.averages import Average
from bayescre.integration.kernels.average import smooth_curve, sum_curve
from bayescre.integration.kernels.interface import WIDTH
from bayescre.integration.layout import kernel_inputs, layout_of
from bayescre.integration.packing import aligned_zeros
from bayescre.specification.effects import factors_of
from bayescre.specification.families.base import POSITIVE, STEADY_STATE
from bayescre.specification.structure import Structure
from bayescre.threads import in_threads, on_cores

_TOLERANCE = 4e-6  # for fourth differences over first ones; a cubic's slope is then good to a twelfth of this
_POINTS_A_ROW, _MOST_POINTS = 2 * WIDTH, 8192
_SCOUTS = 40
_NODES = 20  # about as many as a row's normal takes
_CELLS_AT_ONCE = 200_000


def has_one_curve(structure: Structure, quantity: int) -> bool:
    return quantity != STEADY_STATE and all(
        component.predictors[0] == structure.form.predictors[0]
        and not component.random_slopes
        and all(column == CONSTANT for predictor in kernel_inputs(component)[1:] for column, _ in predictor.terms)
        for component in structure.components
    )


def intercept_alone(structure: Structure) -> Structure:
    """Without the random slopes, if all that they do is to add a normal to each row's index."""
    if not structure.form.random_slopes or len(structure.components) > 1 or not layout_of(structure)["additive"]:
        return structure
    if "intercept alone" not in structure.memo:
        structure.memo["intercept alone"] = replace(structure, components=[replace(structure.form, slopes=())])
    return structure.memo["intercept alone"]


def tabulated_sums(
    structure: Structure, thetas: Array, coefficients: Array, x: Array, quantity: int, masses: sparse.csr_array,
    regressors: Sequence[Array] = (),
) -> Array | None:  # fmt: skip
    """``masses`` times the curves at ``coefficients @ x``, as (draw, line). None if a table would save nothing.

    ``regressors`` are those of any random slopes.
    """
    middle, rows = coefficients.mean(axis=0), x.shape[1]
    index, drift = middle @ x, coefficients - middle
    reach = np.max(np.abs(drift @ x.mean(axis=1)) + np.abs(drift) @ np.ptp(x, axis=1))
    normals = _RowNormals(structure, thetas, quantity, np.array(regressors)) if regressors else None
    if normals:
        structure, thetas, reach = intercept_alone(structure), normals.thetas, reach + normals.reach
    curves = _fine_curves(
        structure, thetas, index.min() - reach, index.max() + reach, quantity, rows * (_NODES if normals else 1)
    )
    if curves is None:
        return None
    sums, width = np.empty((len(thetas), masses.shape[0])), max(8, _CELLS_AT_ONCE // rows)
    lines = masses.indptr.astype(np.int64), masses.indices.astype(np.int64), masses.data.astype(float)

    def fill(draws: Array) -> None:
        cubics = np.empty(4 * curves.shape[1])
        for block in np.array_split(draws, -(-len(draws) // width)):
            for draw, own in zip(block, coefficients[block] @ x):
                if normals:
                    arrays = own, *normals.rule(draw), curves[draw], cubics
                    smooth_curve(rows, *(array.ctypes.data for array in arrays))
                    sums[draw] = masses @ own
                else:
                    sum_curve(
                        sums.shape[1], *(array.ctypes.data for array in (own, curves[draw], cubics, *lines, sums[draw]))
                    )

    with on_cores(None):
        in_threads(fill, len(thetas), rows)
    return sums


class _RowNormals:
    """The normal that the random slopes add to each row's index. ``thetas`` keep only the rest of the intercept."""

    def __init__(self, structure: Structure, thetas: Array, quantity: int, regressors: Array) -> None:
        form, family, self._regressors = (
            structure.form,
            structure.family,
            np.vstack([regressors, np.ones(regressors.shape[1])]),
        )
        factors = factors_of(NUMPY, form.random_slopes, lambda predictor: predictor.at(thetas))
        shared = [np.exp(form.effect.log_scale.at(thetas)) * x for x in factors.shared]
        self._loadings = np.array([*factors.slopes, shared]).T  # as (draw, w, regressor)
        self.thetas = thetas.copy()
        self.thetas[:, form.effect.log_scale.positions[0]] += np.log(factors.own)
        others = [predictor.at(thetas) + np.zeros(len(thetas)) for predictor in form.predictors[1:]]
        self._bends = family.bend([np.zeros(len(thetas)), *others], quantity == POSITIVE) + np.zeros(len(thetas))
        self._exponential = not (np.isfinite(family.range_of(quantity)).all() or family.has_sigma)
        self.reach = max(float((sds * reaches).max()) for sds, _, reaches in map(self.rule, range(len(thetas))))

    def rule(self, draw: int) -> tuple[Array, Array, Array]:
        """Each row's sd, and in sds its nodes' spacing and reach. An exponential mean moves the peak by the sd."""
        sds = np.linalg.norm(self._loadings[draw] @ self._regressors, axis=0)
        spacings = (1 + np.minimum(sds**2 * self._bends[draw], 1e4)) ** -0.5
        return sds, spacings, 6.0 + np.minimum(sds, 10.0) * self._exponential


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
