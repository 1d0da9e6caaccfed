"""A smooth one-to-one change of the sampler's coordinates, and the log density in them.

It is made of layers. In each, a coordinate is skewed, and then scaled and shifted by amounts that depend on those
before it, so the Jacobian is triangular. Only the first ``bent`` coordinates act nonlinearly, through values ``t``
that level off: far from the centre a layer is linear again.

A layer has a line for each coordinate: the shift's weights on every coordinate, its weights on the products
``t[j] * t[k]`` for ``k <= j``, the log scale's weights on ``t``, and the skew, between -1 and 1. ``t[0]`` is 1.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, TypeAlias

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.memory import Floats, allocate, floats, free
from bayescre.integration.kernels.compiler.values import record
from bayescre.integration.kernels.log_density import density_at, write_density

LEVEL = 4.0  # that t approaches
ROUNDING = 2.0  # of the corner between a skewed coordinate's two slopes

# ``inner`` is the log density in the usual coordinates, and ``plan`` its last argument.
WARP = np.dtype([(name, np.int64) for name in ("layers", "depth", "bent", "inner", "plan")])
Warp: TypeAlias = Annotated[Any, record(WARP)]


def products_among(bent: int) -> int:
    return (bent + 1) * (bent + 2) // 2


def line_width(size: int, bent: int) -> int:
    return size + products_among(bent) + bent + 2


@inline
def _fill_terms(size: int, bent: int, x: Floats, terms: Floats) -> None:
    """What a line's weights multiply: x, t's products and t, where t[1 + j] = x[j] / sqrt(1 + (x[j] / LEVEL)**2)."""
    t = size + products_among(bent)
    terms[t] = 1.0
    for j in range(size):
        terms[j] = x[j]
    for j in range(bent):
        terms[t + 1 + j] = x[j] / math.sqrt(1.0 + x[j] * x[j] / LEVEL**2)
    for j in range(bent + 1):
        for k in range(j + 1):
            terms[size + products_among(j - 1) + k] = terms[t + j] * terms[t + k]


@inline
def _sum(line: Floats, terms: Floats, first: int, count: int) -> float:
    total = 0.0
    for j in range(first, first + count):
        total += line[j] * terms[j]
    return total


@subroutine
def _forward(size: int, warp: Warp, stages: int, terms: Floats) -> float:
    """From the point at ``stages``, write each layer's result after it. Returns the log Jacobian.

    A layer takes x[i] to shift + exp(log_scale) (x[i] + skew (sqrt(x[i]**2 + ROUNDING**2) - ROUNDING)).
    """
    width, t, total = line_width(size, warp.bent), size + products_among(warp.bent), 0.0
    for layer in range(warp.depth):
        x = floats(stages + 8 * size * layer)
        _fill_terms(size, warp.bent, x, terms)
        for i in range(size):
            line, seen = floats(warp.layers + 8 * width * (size * layer + i)), min(i, warp.bent)
            log_scale, skew = _sum(line, terms, t, seen + 1), line[width - 1]
            root = math.sqrt(x[i] * x[i] + ROUNDING**2)
            shift = _sum(line, terms, 0, i) + _sum(line, terms, size, products_among(seen))
            x[size + i] = shift + math.exp(log_scale) * (x[i] + skew * (root - ROUNDING))
            total += log_scale + math.log(1.0 + skew * x[i] / root)
    return total


@inline
def _backward(size: int, warp: Warp, lines: int, x: Floats, terms: Floats, by_terms: Floats, gradient: Floats) -> None:
    """Turn the gradient by one layer's result into that by ``x``, with the log Jacobian's added."""
    width, t = line_width(size, warp.bent), size + products_among(warp.bent)
    _fill_terms(size, warp.bent, x, terms)
    for j in range(width):
        by_terms[j] = 0.0
    for i in range(size):
        line, seen, by_result = floats(lines + 8 * width * i), min(i, warp.bent), gradient[i]
        scale, skew = math.exp(_sum(line, terms, t, seen + 1)), line[width - 1]
        root = math.sqrt(x[i] * x[i] + ROUNDING**2)
        slope, by_log_scale = 1.0 + skew * x[i] / root, 1.0 + by_result * scale * (x[i] + skew * (root - ROUNDING))
        by_terms[i] += by_result * scale * slope + skew * ROUNDING**2 / (root * root * root * slope)
        for j in range(i):
            by_terms[j] += by_result * line[j]
        for j in range(size, size + products_among(seen)):
            by_terms[j] += by_result * line[j]
        for j in range(t, t + seen + 1):
            by_terms[j] += by_log_scale * line[j]
    for j in range(warp.bent + 1):
        for k in range(j + 1):
            by_product = by_terms[size + products_among(j - 1) + k]
            by_terms[t + j] += by_product * terms[t + k]
            by_terms[t + k] += by_product * terms[t + j]
    for j in range(size):
        gradient[j] = by_terms[j]
    for j in range(warp.bent):
        square = 1.0 + x[j] * x[j] / LEVEL**2
        gradient[j] += by_terms[t + 1 + j] / (square * math.sqrt(square))


@Piece
def warped_density(size: int, x: Floats, by_x: Floats, value: Floats, warp: Warp) -> int:
    """log p(T(x)) + log |det T'(x)| for the map T, and its gradient. It is called as ``log_density`` is."""
    width, value[0] = line_width(size, warp.bent), math.nan
    memory = allocate(8 * (2 * width + size * (warp.depth + 1)))
    if not memory:
        return 1
    terms, by_terms, stages = floats(memory), floats(memory + 8 * width), memory + 16 * width
    for i in range(size):
        floats(stages)[i] = x[i]
    log_jacobian = _forward(size, warp, stages, terms)
    density_at(warp.inner, size, floats(stages + 8 * size * warp.depth), by_x, value, warp.plan)
    for done in range(warp.depth):
        before = size * (warp.depth - 1 - done)
        _backward(size, warp, warp.layers + 8 * width * before, floats(stages + 8 * before), terms, by_terms, by_x)
    free(memory)
    return write_density(value[0] + log_jacobian, size, by_x, value)


@Piece
def warp_points(size: int, count: int, points: Floats, work: int, warp: Warp) -> int:
    """Each point's line becomes its usual coordinates and the log Jacobian. ``work`` holds a line and the stages."""
    stages = work + 8 * line_width(size, warp.bent)
    for point in range(count):
        for i in range(size):
            floats(stages)[i] = points[point * (size + 1) + i]
        points[point * (size + 1) + size] = _forward(size, warp, stages, floats(work))
        for i in range(size):
            points[point * (size + 1) + i] = floats(stages)[size * warp.depth + i]
    return 0
