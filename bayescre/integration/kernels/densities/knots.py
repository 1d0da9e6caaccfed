"""The mixture on fixed knots, which older saved fits have, at a node."""

from __future__ import annotations

import math

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, any_lane, splat, sqrt
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.densities.protocol import GRADIENT, NODE, SPARE, SUM, VALUE, WEIGHT, Outline
from bayescre.integration.kernels.special import NORMAL_PEAK, at_least, at_most, exp_negative
from bayescre.specification.heterogeneity.legacy import (
    EDGE,
    KNOT_COUNT,
    KNOT_SD,
    KNOTS,
    NORMAL_WEIGHTS,
    SOFTNESS,
    SPACING,
)

# With z = u / KNOT_SD, knot j's Gaussian is exp(-z**2 / 2 - _END z) times exp(_STEP z)**j times _SHRINK[j]. So the
# density is one exponential times a polynomial in another.
_STEP, _END, _SHRINK = SPACING / KNOT_SD, EDGE / KNOT_SD, np.exp(-0.5 * (KNOTS / KNOT_SD) ** 2)
# With the normal's weights the mixture is a standard normal out to _PLATEAU, and the end knot's Gaussian beyond.
_PLATEAU, _WALL = EDGE / (1 - KNOT_SD**2), KNOT_SD / math.sqrt(1 - KNOT_SD**2)
_OVER_NORMAL = NORMAL_WEIGHTS.sum() / NORMAL_WEIGHTS
_REACH = EDGE + 18 * KNOT_SD  # this far out only the end knot counts, and further out the powers would overflow
_MAX_ENERGY = 0.5 * (_REACH**2 + ((_REACH - _PLATEAU) / _WALL) ** 2)
HEIGHT, LOG_SLOPE, COEFFICIENT = SPARE, SPARE + 1, SPARE + 2


@inline
def _weigh_knots(shape: Table) -> None:
    """Weights in proportion to the normal's times (h + sqrt(h**2 + SOFTNESS))**2, where h = 1 + VALUE."""
    total = splat(0.0)
    for j in range(KNOT_COUNT):
        height = 1.0 + shape[VALUE, j]
        root = sqrt(height * height + SOFTNESS)
        shape[WEIGHT, j] = NORMAL_WEIGHTS[j] * (height + root) * (height + root)
        shape[HEIGHT, j], shape[LOG_SLOPE, j] = height, 2.0 / root
        total += shape[WEIGHT, j]
    inverse = 1.0 / total
    for j in range(KNOT_COUNT):
        shape[WEIGHT, j] *= inverse
        shape[COEFFICIENT, j] = shape[WEIGHT, j] * _SHRINK[j]


@Piece
def outline(shape: Table, k: int, options: Floats) -> Outline:
    """The mixture's mean is sum_j w_j KNOTS[j], and its variance that of the knots plus KNOT_SD**2."""
    change, mean, square, height = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for j in range(KNOT_COUNT):
        change += abs(1.0 + shape[VALUE, j] - shape[HEIGHT, j])
    if any_lane(change > 0.0):  # without shape= every batch has the weights of the first
        _weigh_knots(shape)
    for j in range(KNOT_COUNT):
        mean += shape[WEIGHT, j] * KNOTS[j]
        square += shape[WEIGHT, j] * (KNOTS[j] * KNOTS[j])
        height = at_least(height, shape[WEIGHT, j] * _OVER_NORMAL[j])
    return Outline(_PLATEAU, _WALL, splat(KNOT_SD**-2), mean, sqrt(square - mean * mean + KNOT_SD**2), 1.0, height)


@Piece
def ratio(shape: Table, k: int, u: Lanes, energy: Lanes) -> Lanes:
    """q(u) = sum_j w_j N(u; KNOTS[j], KNOT_SD**2) over the envelope, by Horner's rule three powers at a time."""
    z = at_least(at_most(u, _REACH), -_REACH) * (1 / KNOT_SD)
    first = NORMAL_PEAK / KNOT_SD * exp_negative(at_most(energy, _MAX_ENERGY) - z * (0.5 * z + _END))
    x = exp_negative(_STEP * z)
    shape[NODE, 0], shape[NODE, 1] = first, x
    square, total = x * x, splat(0.0)
    for j in range(KNOT_COUNT - 3, -1, -3):
        three = shape[COEFFICIENT, j] + shape[COEFFICIENT, j + 1] * x + shape[COEFFICIENT, j + 2] * square
        total = total * (square * x) + three
    return first * total


@Piece
def add_derivatives(shape: Table, k: int, field: int, factor: Lanes) -> None:
    """The derivative by a weight is its own normal density over the envelope."""
    power, x = factor * shape[NODE, 0], shape[NODE, 1]
    for j in range(0, KNOT_COUNT, 3):
        shape[field, j] += _SHRINK[j] * power
        shape[field, j + 1] += _SHRINK[j + 1] * (power * x)
        shape[field, j + 2] += _SHRINK[j + 2] * (power * (x * x))
        power *= x * x * x


@Piece
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    """q'(u) = sum_j w_j N(u; KNOTS[j], KNOT_SD**2) (KNOTS[j] - u) / KNOT_SD**2, over the envelope."""
    moment = splat(0.0)
    for j in range(KNOT_COUNT - 1, -1, -1):
        moment = moment * shape[NODE, 1] + shape[COEFFICIENT, j] * KNOTS[j]
    return (moment * shape[NODE, 0] - u * ratio) * KNOT_SD**-2


@Piece
def gradient(shape: Table, k: int, outline: Outline, by_mean: Lanes, by_sd: Lanes, options: Floats) -> None:
    """The chain rule through the mean, the variance and the weights' normalisation."""
    by_variance, average = 0.5 * by_sd / outline.sd, splat(0.0)
    for j in range(KNOT_COUNT):
        shape[SUM, j] += KNOTS[j] * (by_mean + by_variance * (KNOTS[j] - 2.0 * outline.mean))
        average += shape[WEIGHT, j] * shape[SUM, j]
    for j in range(KNOT_COUNT):
        shape[GRADIENT, j] = shape[LOG_SLOPE, j] * shape[WEIGHT, j] * (shape[SUM, j] - average)
