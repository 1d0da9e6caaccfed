"""Units with AR(1) errors, at given values of their effects."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.kernels.families import filter_options, filtered
from bayescre.integration.kernels.interface import WIDTH
from bayescre.integration.packing import aligned_zeros
from bayescre.specification.families import Family


def filter_units(
    family: Family, y: Array, present: Array, predictors: Sequence[Array], c: Array, uniform: Array | float = 0.5
) -> Array:
    """Two arrays like ``c``, which is (point, unit): the log-likelihood, and that quantile of the last row's error.

    The others are (unit, period), and each of ``Filter``'s predictors may have a first axis of points.
    """
    (units, n), options = y.shape, filter_options(family)
    lanes = np.minimum(np.arange(units + -units % WIDTH), units - 1).reshape(-1, WIDTH)
    data, points = aligned_zeros(len(lanes), 2 + len(predictors), n, WIDTH), aligned_zeros(len(lanes), 2, WIDTH)
    work, found = aligned_zeros(n * filtered.SPARE + filtered.SCRATCH, WIDTH), np.empty((2, *c.shape))
    for point, chances in enumerate(np.broadcast_to(uniform, c.shape)):
        for line, values in enumerate([y, present, *predictors]):
            if values.ndim > 2 or not point:
                data[:, line] = (values[point] if values.ndim > 2 else values)[lanes].transpose(0, 2, 1)
        points[:, 0], points[:, 1] = c[point][lanes], chances[lanes]
        filtered.at_effects(
            len(lanes), n, data.shape[1], *(array.ctypes.data for array in (data, points, work, options))
        )
        found[:, point] = points.transpose(1, 0, 2).reshape(2, -1)[:, :units]
    return found
