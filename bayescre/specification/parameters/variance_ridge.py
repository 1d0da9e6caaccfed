"""Coordinates that follow the ridge on which two variances keep their sum."""

from __future__ import annotations

import math

from bayescre.arrays import Array


def bend(theta: Array, arc: Array) -> float:
    """Lower two log standard deviations alike, so that a straight line keeps the sum of their variances.

    ``arc`` holds their positions and their difference at the mode. The Jacobian is 1. Returns the
    derivative of the amount by their difference. The kernel compiles it too.
    """
    first, second, origin = int(arc[0]), int(arc[1]), arc[2]
    gap = theta[second] - theta[first]
    drop = abs(gap) - abs(origin) - math.tanh(origin) * (gap - origin)
    drop += math.log1p(math.exp(-2 * abs(gap))) - math.log1p(math.exp(-2 * abs(origin)))
    theta[first] -= 0.5 * drop
    theta[second] -= 0.5 * drop
    return 0.5 * (math.tanh(gap) - math.tanh(origin))
