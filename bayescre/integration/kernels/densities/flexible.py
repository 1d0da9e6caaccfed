"""The flexible density at a node. Its WEIGHT holds the coefficients of S, as ``transformation.py`` defines it."""

from __future__ import annotations

import math

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, any_lane, splat, sqrt, where
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.densities.protocol import GRADIENT, NODE, SPARE, SUM, VALUE, WEIGHT, Envelope, Outline
from bayescre.integration.kernels.special import NORMAL_PEAK, at_least, at_most, exp_negative, log1p_and_slope
from bayescre.specification.heterogeneity import transformation
from bayescre.specification.heterogeneity.transformation import BUMPS, GRID, POWERS, SLOPES, SPACINGS, WIDTH

# Kept from batch to batch: the last VALUE; the bumps' weights, and their logs' derivatives by VALUE; the moments'
# derivatives by the weights; and some scalars.
LAST, BUMP, LOG_SLOPE, BY_MEAN, BY_SQUARE, KEPT = range(SPARE, SPARE + 6)
# The columns of KEPT. Each tail has a LIMIT and its corner's signed width, WIDE, which is 0 until they are found.
MEAN, SD, HEIGHT, RESOLUTION, LIMIT, WIDE = 0, 1, 2, 3, 4, 6
U, T, LOG_COSH, Z, DERIVATIVE = range(5)  # and those of NODE: Z is S(u), and DERIVATIVE is S'(u)
LINEAR, CURVED = POWERS, POWERS + 1
_VALUES, _SLOPES = transformation.GRID_VALUES.T.ravel(), transformation.GRID_SLOPES.T.ravel()
_POINTS, _INTEGRALS = len(GRID), transformation.INTEGRALS.ravel()
# Of each bump to the one before, relative to those in the middle.
_CLOSENESS = np.sin(transformation.ANGLES - transformation.ANGLES[0])


@inline
def _weigh_bumps(shape: Table) -> None:
    """Each bump's weight is v + sqrt(1 + v**2) for its VALUE v, over the sum of those times SLOPES.

    Also writes the coefficients of S, which are linear in the weights, and the Outline's height and resolution.
    """
    total, height, roughness = splat(0.0), splat(0.0), splat(0.0)
    for j in range(BUMPS):
        value = shape[VALUE, j]
        root = sqrt(1.0 + value * value)
        shape[LAST, j], shape[BUMP, j], shape[LOG_SLOPE, j] = 1.0 + value, value + root, 1.0 / root
        total += SLOPES[j] * shape[BUMP, j]
    for i in range(BUMPS + 1):
        shape[WEIGHT, i] = 0.0
    inverse = 1.0 / total
    for j in range(BUMPS):
        shape[BUMP, j] = weight = shape[BUMP, j] * inverse
        step = _CLOSENESS[j] * (weight - shape[BUMP, max(j - 1, 0)])
        height, roughness = at_least(height, weight), roughness + step * step
        for i in range(BUMPS + 1):
            shape[WEIGHT, i] += _INTEGRALS[j * (BUMPS + 1) + i] * weight
    # Fitted to the spectra of densities drawn from the prior, so that the rule for sampling is good to 1e-6.
    shape[KEPT, HEIGHT], shape[KEPT, RESOLUTION] = (
        height,
        at_most(1.0 + 9.0 * sqrt(sqrt(roughness)) + 0.5 * roughness, 400.0),
    )


@inline
def _find_moments(shape: Table) -> None:
    """The mean and the sd of u on the fixed grid, and the derivatives of E u and E u**2 by each bump's weight."""
    total = first = second = splat(0.0)
    for j in range(BUMPS):
        shape[GRADIENT, j] = shape[BY_MEAN, j] = shape[BY_SQUARE, j] = 0.0
    for point in range(_POINTS):
        z, derivative, u = splat(0.0), splat(0.0), GRID[point]
        for j in range(BUMPS):
            z += _VALUES[point * BUMPS + j] * shape[BUMP, j]
            derivative += _SLOPES[point * BUMPS + j] * shape[BUMP, j]
        gaussian = SPACINGS[point] * exp_negative(-0.5 * z * z)
        mass = gaussian * derivative
        total, first, second = total + mass, first + u * mass, second + u * u * mass
        for j in range(BUMPS if any_lane(gaussian > 1e-30) else 0):
            change = _SLOPES[point * BUMPS + j] * gaussian - _VALUES[point * BUMPS + j] * (mass * z)
            shape[GRADIENT, j] += change  # that of the total, in a line that is free until ``gradient`` runs
            shape[BY_MEAN, j] += u * change
            shape[BY_SQUARE, j] += u * u * change
    inverse = 1.0 / total
    mean, square = first * inverse, second * inverse
    for j in range(BUMPS):
        shape[BY_MEAN, j] = (shape[BY_MEAN, j] - mean * shape[GRADIENT, j]) * inverse
        shape[BY_SQUARE, j] = (shape[BY_SQUARE, j] - square * shape[GRADIENT, j]) * inverse
    shape[KEPT, MEAN], shape[KEPT, SD] = mean, sqrt(square - mean * mean)


@Piece
def outline(shape: Table, k: int, options: Floats) -> Outline:
    """Weigh the bumps and find the density's moments, unless the shape values are those of the batch before."""
    change = splat(0.0)
    for j in range(BUMPS):
        change += abs(1.0 + shape[VALUE, j] - shape[LAST, j])
    if any_lane(change > 0.0):  # without shape= every batch has the weights of the first
        _weigh_bumps(shape)
        _find_moments(shape)
        shape[KEPT, WIDE] = 0.0
    return Outline(0.0, 1.0, shape[KEPT, RESOLUTION], shape[KEPT, MEAN], shape[KEPT, SD], 0.0, shape[KEPT, HEIGHT])


@Piece
def envelope(shape: Table, k: int, u: Lanes) -> Envelope:
    """exp(-S(u)**2 / 2). The polynomial is taken two powers at a time, which halves its chain of steps."""
    size = abs(u) * (1 / WIDTH)
    logged, inverse = log1p_and_slope(exp_negative(-2.0 * size))
    t, log_cosh = where(u < 0.0, 1.0 - 2.0 * inverse, 2.0 * inverse - 1.0), size + logged - math.log(2)
    square, value, by_t = t * t, shape[WEIGHT, POWERS - 1], splat(0.0)
    for j in range(POWERS - 3, -1, -2):
        low, high = shape[WEIGHT, j], shape[WEIGHT, j + 1]
        by_t = by_t * square + (high + 2.0 * t * value)
        value = value * square + (low + high * t)
    z = value + shape[WEIGHT, LINEAR] * u + shape[WEIGHT, CURVED] * log_cosh
    derivative = shape[WEIGHT, LINEAR] + (by_t * (1.0 - square) + shape[WEIGHT, CURVED] * t) * (1 / WIDTH)
    shape[NODE, U], shape[NODE, T], shape[NODE, LOG_COSH] = u, t, log_cosh
    shape[NODE, Z], shape[NODE, DERIVATIVE] = z, derivative
    return Envelope(0.5 * z * z, -z * derivative, at_least(derivative * derivative, 0.01))


@subroutine
def _inverse(shape: Table, z: float) -> Lanes:
    """The u at which S(u) = z, by bisection."""
    u, step = splat(0.0), 128.0
    for _ in range(44):
        envelope(shape, BUMPS, u)
        u, step = u + where(shape[NODE, Z] < z, step, -step), 0.5 * step
    return u


@Piece
def limited(shape: Table, k: int, u: Lanes) -> Lanes:
    """u, levelled off in each tail: u - wide softplus((u - limit) / wide), with the sign of the tail in ``wide``."""
    if any_lane(abs(shape[KEPT, WIDE]) <= 0.0):
        for side in range(2):
            outer = _inverse(shape, (1 - 2 * side) * transformation.OUTER)
            gap = outer - _inverse(shape, (1 - 2 * side) * transformation.INNER)
            shape[KEPT, LIMIT + side] = outer + transformation.REACH * gap
            shape[KEPT, WIDE + side] = transformation.CORNER * gap
    for side in range(2):
        excess = (u - shape[KEPT, LIMIT + side]) / shape[KEPT, WIDE + side]
        u -= shape[KEPT, WIDE + side] * (at_least(excess, 0.0) + log1p_and_slope(exp_negative(-abs(excess)))[0])
    return u


@Piece
def ratio(shape: Table, k: int, u: Lanes, energy: Lanes) -> Lanes:
    """q(u) = phi(S(u)) S'(u), so its ratio to the envelope is S'(u) / sqrt(2 pi)."""
    return NORMAL_PEAK * shape[NODE, DERIVATIVE]


@Piece
def add_derivatives(shape: Table, k: int, field: int, factor: Lanes) -> None:
    """A change in S moves the ratio by NORMAL_PEAK (dS' - S S' dS)."""
    t, by_derivative = shape[NODE, T], NORMAL_PEAK * factor
    by_z, by_t = -by_derivative * shape[NODE, Z] * shape[NODE, DERIVATIVE], by_derivative * (1.0 - t * t) * (1 / WIDTH)
    shape[field, 0] += by_z
    shape[field, LINEAR] += by_z * shape[NODE, U] + by_derivative
    shape[field, CURVED] += by_z * shape[NODE, LOG_COSH] + by_derivative * t * (1 / WIDTH)
    power, both = splat(1.0), by_z * t
    for j in range(1, POWERS):
        both += by_t
        shape[field, j] += power * both
        power *= t


@Piece
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    """q'(u) over the envelope: (S'' - S S'**2) / sqrt(2 pi). Horner's rule gives the derivatives in t."""
    t, value, by_t, half_second = shape[NODE, T], splat(0.0), splat(0.0), splat(0.0)
    for j in range(POWERS - 1, -1, -1):
        value, by_t, half_second = value * t + shape[WEIGHT, j], by_t * t + value, half_second * t + by_t
    second = (2.0 * (half_second * (1.0 - t * t) - t * by_t) + shape[WEIGHT, CURVED]) * (1.0 - t * t) * WIDTH**-2
    return NORMAL_PEAK * second - ratio * shape[NODE, Z] * shape[NODE, DERIVATIVE]


@Piece
def gradient(shape: Table, k: int, outline: Outline, by_mean: Lanes, by_sd: Lanes, options: Floats) -> None:
    """The chain rule from the coefficients of S, the mean and the sd, through the bumps' weights, to each VALUE."""
    by_square, along = 0.5 * by_sd / outline.sd, splat(0.0)
    by_first = by_mean - 2.0 * outline.mean * by_square
    for j in range(BUMPS):
        total = by_first * shape[BY_MEAN, j] + by_square * shape[BY_SQUARE, j]
        for i in range(BUMPS + 1):
            total += _INTEGRALS[j * (BUMPS + 1) + i] * shape[SUM, i]
        shape[GRADIENT, j] = total
        along += total * shape[BUMP, j]
    for j in range(BUMPS):
        shape[GRADIENT, j] = shape[LOG_SLOPE, j] * shape[BUMP, j] * (shape[GRADIENT, j] - SLOPES[j] * along)
