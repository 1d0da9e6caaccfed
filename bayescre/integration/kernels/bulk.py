"""From the location and scale of the flexible density's bulk to its mean and sd: see ``fitting/sampling/bulk.py``."""

from __future__ import annotations

import math

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Table, align_stack, lane, positions, splat, table, where
from bayescre.integration.kernels.compiler.memory import Floats, floats
from bayescre.integration.kernels.densities import flexible
from bayescre.integration.kernels.densities.protocol import FIELDS, GRADIENT, OUTER_SUM, SUM, VALUE, Outline
from bayescre.specification.heterogeneity.flexible import COSINES, HEIGHTS
from bayescre.specification.heterogeneity.transformation import BUMPS

_HEIGHTS = HEIGHTS.ravel()


@Piece
def from_bulk(size: int, theta: Floats, bulk: Floats, slopes: Floats, work: int) -> int:
    """Change ``theta`` in place, and write the gradients of the shifts in its intercept and its log scale.

    ``bulk`` holds the direction that raises the intercept, and the positions of the log scale and of the shape.
    """
    align_stack()
    shape = table(work, 0, BUMPS + 1)
    outline = outline_at(shape, theta, int(bulk[size + 1]))
    move(size, theta, bulk, slopes, shape, outline, lane(outline.mean, 0), 1.0)
    return 0


@inline
def outline_at(shape: Table, theta: Floats, first: int) -> Outline:
    """That of the density whose shape's parameters start at ``first``."""
    for cell in range(FIELDS * (BUMPS + 1)):
        shape[cell] = 0.0
    for j in range(BUMPS):
        height = 0.0
        for order in range(COSINES):
            height += _HEIGHTS[j * COSINES + order] * theta[first + order]
        shape[VALUE, j] = height
    return flexible.outline(shape, BUMPS, floats(0))


@inline
def move(
    size: int,
    theta: Floats,
    bulk: Floats,
    slopes: Floats,
    shape: Table,
    outline: Outline,
    origin: float,
    by_mean: float,
) -> None:
    """Shift by the scale times the density's ``origin``, whose derivatives are ``by_mean`` and those in OUTER_SUM."""
    scale, first = int(bulk[size]), int(bulk[size + 1])
    width = math.exp(min(theta[scale], 300.0))
    shift = width * origin
    # The first lane takes the gradient of the intercept's shift, and the others that of the log scale's.
    is_first = positions() < 0.5
    by_origin, by_sd = where(is_first, width, 0.0), where(is_first, 0.0, 1.0 / outline.sd)
    for j in range(BUMPS + 1):
        shape[SUM, j] = by_origin * shape[OUTER_SUM, j]
    flexible.gradient(shape, BUMPS, outline, by_origin * by_mean, by_sd, floats(0))
    for i in range(size):
        theta[i] += shift * bulk[i]
        slopes[i] = slopes[size + i] = 0.0
    theta[scale], slopes[scale] = theta[scale] + math.log(lane(outline.sd, 0)), shift
    for order in range(COSINES):
        total = splat(0.0)
        for j in range(BUMPS):
            total += _HEIGHTS[j * COSINES + order] * shape[GRADIENT, j]
        slopes[first + order], slopes[size + first + order] = lane(total, 0), lane(total, 1)
