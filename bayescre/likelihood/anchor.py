"""The point of a proxy's error that is set to zero: Shiu and Hu (2013), assumption 3.5.

Modes and quantiles come from one fixed grid, so that they are continuous in the density's shape. The
mode is the mean of the density raised to a high power: where two peaks trade places, it glides.
"""

from __future__ import annotations

from types import ModuleType

import numpy as np

from bayescre.heterogeneity import protocol as unit
from bayescre.heterogeneity.protocol import Outline, fall_at
from bayescre.numerics.compiling import inline, subroutine
from bayescre.numerics.lanes import WIDTH, Lanes, Table, lane, positions, where
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import exp_negative, sum_lanes

MODE, MEAN = -1.0, -2.0  # any other level is a quantile
_POWER, _STEP, _POINTS = 32, 0.05, 20 * WIDTH
_FIRST = -_STEP * (_POINTS - 1) / 2
GRID = _FIRST + _STEP * np.arange(_POINTS)


def plain_anchor(ops: Ops, log_density: Tensor, level: float) -> Tensor:
    """The mode or a quantile, from the log density at ``GRID``."""
    if level == MODE:
        return ops.exp(_POWER * log_density - ops.logsumexp(_POWER * log_density, axis=-1)) @ GRID
    masses = _STEP * ops.exp(log_density)
    wanting = level - (masses.cumsum(axis=-1) - masses)
    crossing = (wanting > 0) & (wanting <= masses)
    shares = ops.where(crossing, wanting / ops.where(crossing, masses, 1.0), 1.0 * (wanting > 0))
    return _FIRST + _STEP * (shares.sum(axis=-1) - 0.5)


@inline
def _at(
    density: ModuleType, shape: Table, k: int, outline: Outline, chunk: int, options: Array
) -> tuple[Lanes, Lanes, Lanes]:
    """Some points of the grid, one to a lane, with the envelope and the density there."""
    z = _FIRST + _STEP * (positions() + chunk * WIDTH)
    fall = fall_at(outline, z)
    envelope = exp_negative(-fall)
    return z, envelope, envelope * density.ratio(shape, k, z, fall, options)


@inline
def _nearly_power(height: Lanes) -> Lanes:
    """``height`` to the power 31."""
    product = height
    for _ in range(4):
        height *= height
        product *= height
    return product


@subroutine
def find_anchor(density: ModuleType, shape: Table, k: int, outline: Outline, level: float, options: Array) -> float:
    """The mode or a quantile of a density that all lanes share. Writes its derivative by each weight to OUTER_SUM."""
    anchor, total, moment, crossed = 0.0, 0.0, 0.0, 1.0
    for chunk in range(_POINTS // WIDTH):
        z, _, height = _at(density, shape, k, outline, chunk, options)
        if level == MODE:
            powered = _nearly_power(height) * height
            total, moment = total + sum_lanes(powered), moment + sum_lanes(powered * z)
            continue
        for place in range(WIDTH):
            mass = _STEP * lane(height, place)
            if total < level <= total + mass:
                anchor, crossed = lane(z, place) + _STEP * ((level - total) / mass - 0.5), mass
            total += mass
    anchor = moment / total if level == MODE else anchor
    for j in range(k):
        shape[unit.OUTER_SUM, j] = 0.0
    for chunk in range(_POINTS // WIDTH):
        z, envelope, height = _at(density, shape, k, outline, chunk, options)
        if level == MODE:
            by_height = _nearly_power(height) * (z - anchor) * (_POWER / total)
        else:
            below = (anchor - z) * (1 / _STEP) + 0.5  # the share of the point's cell that lies below
            by_height = where(below > 1.0, 1.0, where(below > 0.0, below, 0.0)) * (-_STEP * _STEP / crossed)
        density.add_derivatives(shape, k, unit.OUTER_SUM, by_height * envelope)
    for j in range(k):
        shape[unit.OUTER_SUM, j] = sum_lanes(shape[unit.OUTER_SUM, j])
    return anchor
