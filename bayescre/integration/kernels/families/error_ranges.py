"""Where each censored AR(1) error can lie, given the effect: at ``CENTRE + HALF x``, for x from -1 to 1.

An observed error has a window of no width.
"""

from __future__ import annotations

import math

from bayescre.integration.kernels.compiler.compiling import inline
from bayescre.integration.kernels.compiler.lanes import Lanes, splat, sqrt
from bayescre.integration.kernels.families import serial
from bayescre.integration.kernels.families.protocol import Rows
from bayescre.integration.kernels.families.serial import LAMBDA, PRECISION, RESIDUAL, RHO, after, before, innovation
from bayescre.integration.kernels.special import at_least, at_most

SIDE, LIMIT, SPAN, FORWARD, CENTRE, HALF, LINES = range(serial.LINES, serial.LINES + 7)


@inline
def _nearest_allowed(rows: Rows, t: int, e: Lanes) -> Lanes:
    """``e``, clipped to the interval that the row's outcome allows."""
    side, limit = rows.spare[SIDE, t], rows.spare[LIMIT, t]
    return limit + side * at_most(at_least(side * (e - limit), 0.0), rows.spare[SPAN, t])


@inline
def diagonal(rows: Rows, t: int) -> Lanes:
    """Of the errors' precision matrix: PRECISION_t + RHO_{t+1}**2 PRECISION_{t+1}."""
    return rows.spare[PRECISION, t] + after(rows, RHO, t) * after(rows, RHO, t) * after(rows, PRECISION, t)


@inline
def least_innovation(rows: Rows, t: int) -> Lanes:
    """The smallest |e_t - rho_t e_{t-1}| with both errors in their windows."""
    slack = rows.spare[HALF, t] + abs(rows.spare[RHO, t]) * before(rows, HALF, t)
    return at_least(abs(innovation(rows, CENTRE, t)) - slack, 0.0)


@inline
def place_windows(rows: Rows, c: Lanes, digits: float) -> Lanes:
    """Each window surrounds the value that its neighbours' limits make likely, and leaves out exp(-``digits``).

    The nodes that a unit needs grow as the root of the result.
    """
    spare, reach, behind, need = rows.spare, math.sqrt(2.0 * digits), splat(0.0), splat(0.0)
    for t in range(rows.n):
        spare[LIMIT, t] = spare[RESIDUAL, t] - spare[LAMBDA, t] * c
        spare[FORWARD, t] = _nearest_allowed(rows, t, spare[RHO, t] * before(rows, FORWARD, t))
    for t in range(rows.n - 1, -1, -1):
        side, precision, onward = spare[SIDE, t], diagonal(rows, t), after(rows, RHO, t) * behind
        likely = spare[RHO, t] * spare[PRECISION, t] * before(rows, FORWARD, t) + after(rows, PRECISION, t) * onward
        behind, excess = _nearest_allowed(rows, t, onward), side * (spare[LIMIT, t] - likely / precision)
        squeeze = at_least(at_least(excess, -excess - spare[SPAN, t]), 0.0)
        radius = sqrt(squeeze * squeeze + reach * reach)
        near, far = at_least(-excess - radius, 0.0), at_most(radius - excess, spare[SPAN, t])
        spare[CENTRE, t], half = spare[LIMIT, t] + 0.5 * side * (near + far), 0.5 * abs(side) * (far - near)
        spare[HALF, t], need = half, at_least(need, precision * half * (half + 3.0 * squeeze))
    return need
