"""The Hermite series at a node."""

from __future__ import annotations

import math

from bayescre.integration.kernels.compiler.compiling import Piece
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, splat
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.densities import series
from bayescre.integration.kernels.densities.protocol import NODE, WEIGHT, Outline
from bayescre.integration.kernels.special import NORMAL_PEAK, exp_negative

add_derivatives = series.add_derivatives
gradient = series.gradient


@Piece
def outline(shape: Table, k: int, options: Floats) -> Outline:
    """A Hermite function is bounded up to its turning point, and falls faster than a normal beyond."""
    mean, sd = series.normalise(shape, k, options)
    return Outline(2.0 * math.sqrt(k - 0.5), 1.0, splat(1.0 + 1.3 * k), mean, sd, 0.0, splat(1.0))


@Piece
def ratio(shape: Table, k: int, u: Lanes, energy: Lanes) -> Lanes:
    """q(u) = phi(u) (sum_j w_j h_j(u))**2, for the orthonormal h_{j+1} = (u h_j - sqrt(j) h_{j-1}) / sqrt(j + 1)."""
    before, term = splat(0.0), math.sqrt(NORMAL_PEAK) * exp_negative(0.5 * energy - 0.25 * u * u)
    for j in range(k):
        shape[NODE, j] = term
        before, term = term, (u * term - math.sqrt(j) * before) * (1.0 / math.sqrt(j + 1))
    return series.square_sum(shape, k)


@Piece
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    """q'(u) over the envelope, by the product rule."""
    total = -u * ratio
    for j in range(1, k):  # the derivative of a polynomial is sqrt(j) times the one before
        total += math.sqrt(j) * shape[WEIGHT, j] * shape[NODE, j - 1]
    return total
