"""The spread of an intercept and a random slope, about one value of the regressor or about another.

The likelihood takes them about the regressor's mean, where they are least correlated, and the summary shows them about
zero. The intercept is a part of its own plus ``tangent`` times as much of the slope's, and a move of the origin changes
only the latter. In the log sd and the tangent the move has a Jacobian of 1, so a prior may be stated at either origin.
"""

from __future__ import annotations

import math

from bayescre.arrays import Array, Ops, Tensor


def move_origin(ops: Ops, log_sd: Tensor, log_slope_sd: Tensor, tangent: Tensor, by: float) -> tuple[Tensor, Tensor]:
    """The intercept's log sd and tangent, where the regressor is greater ``by`` so much."""
    log_own = log_sd - 0.5 * ops.log1p(tangent**2)
    moved = tangent + by * ops.exp(log_slope_sd - log_own)
    return log_own + 0.5 * ops.log1p(moved**2), moved


def to_zero(theta: Array, origin: Array) -> None:
    """``move_origin`` in place, for the kernel. ``origin`` holds the three positions and the regressor's mean."""
    sd, slope, tangent = int(origin[0]), int(origin[1]), int(origin[2])
    log_own = theta[sd] - 0.5 * math.log1p(theta[tangent] * theta[tangent])
    theta[tangent] -= origin[3] * math.exp(min(theta[slope] - log_own, 300.0))
    theta[sd] = log_own + 0.5 * math.log1p(theta[tangent] * theta[tangent])


def pull_back(gradient: Array, theta: Array, at_zero: Array, origin: Array) -> None:
    """Turn a gradient by what ``to_zero`` gave into one by ``theta``, in place. The kernel compiles it too."""
    sd, slope, tangent = int(origin[0]), int(origin[1]), int(origin[2])
    before, after = theta[tangent], at_zero[tangent]
    by_tangent = gradient[tangent] + gradient[sd] * after / (1.0 + after * after)
    gradient[sd] += by_tangent * (before - after)
    gradient[slope] -= by_tangent * (before - after)
    gradient[tangent] = by_tangent - gradient[sd] * before / (1.0 + before * before)
