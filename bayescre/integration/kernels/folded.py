"""The log density in coordinates that lay one or two modes over each other, and let an sd change its sign.

Each mode has a map, which takes a point ``x`` to ``theta = axes @ [*t, 1]``. Usually ``t[j]`` is ``x[j]``. For a
signed sd it is ``x[j]**2 / (1 + x[j]**2)``, and ``theta[j]`` gains ``log(abs(x[j]))``. The density at ``x`` sums, over
the maps, the posterior times the Jacobian times the mode's share, a logistic of ``side @ [*theta, 1]``.

A map is a table with ``size + 1`` columns: the lines of ``axes``, then ``side``, then a 1 for each signed sd and
the constant of the log Jacobian.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.memory import Floats, allocate, floats, free
from bayescre.integration.kernels.compiler.values import record
from bayescre.integration.kernels.log_density import density_at, write_density

# ``inner`` is the log density of theta, and ``plan`` its last argument.
MODE_MAPS = np.dtype([(name, np.int64) for name in ("tables", "count", "inner", "plan")])
FoldedCoordinates: TypeAlias = Annotated[Any, record(MODE_MAPS)]


@inline
def _log_sum(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    return max(a, b) + math.log1p(math.exp(-abs(a - b)))


@inline
def _one_mode(size: int, x: Floats, by_x: Floats, maps: FoldedCoordinates, table: int, work: int) -> float:
    """One term of the sum, as a log, with its gradient."""
    width = size + 1
    axes, side, signed = floats(table), floats(table + 8 * size * width), floats(table + 8 * width * width)
    t, theta = floats(work), floats(work + 8 * size)
    by_theta, value = floats(work + 16 * size), floats(work + 24 * size)
    log_jacobian, logit = signed[size], side[size]
    for j in range(size):
        t[j] = x[j] * x[j] / (1.0 + x[j] * x[j]) if signed[j] > 0.0 else x[j]
    for i in range(size):
        own = math.log(abs(x[i])) if signed[i] > 0.0 else 0.0
        log_jacobian -= own
        for j in range(size):
            own += axes[i * width + j] * t[j]
        theta[i] = own + axes[i * width + size]
        logit += side[i] * theta[i]
    failed = density_at(maps.inner, size, theta, by_theta, value, maps.plan)
    log_share = -_log_sum(0.0, -logit)
    for i in range(size):
        by_theta[i] += side[i] * (1.0 - math.exp(log_share))
    for j in range(size):
        by_t = 0.0
        for i in range(size):
            by_t += axes[i * width + j] * by_theta[i]
        by_x[j] = (2.0 * by_t * t[j] * (1.0 - t[j]) + by_theta[j] - 1.0) / x[j] if signed[j] > 0.0 else by_t
    return -math.inf if failed else value[0] + log_jacobian + log_share


@Piece
def folded_density(size: int, x: Floats, by_x: Floats, value: Floats, maps: FoldedCoordinates) -> int:
    """The log of the sum that the module describes, and its gradient. It is called as ``log_density`` is."""
    value[0] = math.nan
    memory = allocate(8 * (4 * size + 1))
    if not memory:
        return 1
    gradient, total = floats(memory), -math.inf
    for j in range(size):
        by_x[j] = 0.0
    for k in range(maps.count):
        table = maps.tables + 8 * k * (size + 2) * (size + 1)
        term = _one_mode(size, x, gradient, maps, table, memory + 8 * size)
        if math.isfinite(term):  # one map may lead where the model is ruled out, and the other not
            total = _log_sum(total, term)
            for j in range(size):
                by_x[j] += math.exp(term - total) * (gradient[j] - by_x[j])
    free(memory)
    return write_density(total, size, by_x, value)
