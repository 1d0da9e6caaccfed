"""What the Hermite and Fourier series share."""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, splat, sqrt
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.densities.protocol import GRADIENT, NODE, SUM, VALUE, WEIGHT, Outline


@inline
def _product(shape: Table, k: int, options: Floats, power: int, i: int) -> Lanes:
    """Element ``i`` of the moment matrix of ``power`` times the weights."""
    total = splat(0.0)
    for j in range(k):
        total += options[((power - 1) * k + i) * k + j] * shape[WEIGHT, j]
    return total


@inline
def _length(shape: Table, k: int) -> Lanes:
    total = splat(0.0)
    for j in range(k):
        total += shape[VALUE, j] * shape[VALUE, j]
    return sqrt(total)


@inline
def normalise(shape: Table, k: int, options: Floats) -> tuple[Lanes, Lanes]:
    """Write the weights w = v / |v|, and return the mean and the sd, from E u = w' M_1 w and E u**2 = w' M_2 w."""
    length, mean, square = _length(shape, k), splat(0.0), splat(0.0)
    for j in range(k):
        shape[WEIGHT, j] = shape[VALUE, j] / length
    for i in range(k):
        mean += shape[WEIGHT, i] * _product(shape, k, options, 1, i)
        square += shape[WEIGHT, i] * _product(shape, k, options, 2, i)
    return mean, sqrt(square - mean * mean)


@inline
def square_sum(shape: Table, k: int) -> Lanes:
    """The ratio, from the basis functions in NODE, which become its derivatives."""
    root = splat(0.0)
    for j in range(k):
        root += shape[WEIGHT, j] * shape[NODE, j]
    for j in range(k):
        shape[NODE, j] *= 2.0 * root
    return root * root


@Piece
def add_derivatives(shape: Table, k: int, field: int, factor: Lanes) -> None:
    for j in range(k):
        shape[field, j] += factor * shape[NODE, j]


@Piece
def gradient(shape: Table, k: int, outline: Outline, by_mean: Lanes, by_sd: Lanes, options: Floats) -> None:
    """The gradient g by the weights, with the mean's and the sd's parts, becomes (g - w w'g) / |v| by the values v."""
    by_square, radial = by_sd / outline.sd, splat(0.0)
    by_first = 2.0 * (by_mean - by_square * outline.mean)
    for i in range(k):
        shape[SUM, i] += by_first * _product(shape, k, options, 1, i) + by_square * _product(shape, k, options, 2, i)
        radial += shape[WEIGHT, i] * shape[SUM, i]
    inverse_length = 1.0 / _length(shape, k)
    for i in range(k):
        shape[GRADIENT, i] = (shape[SUM, i] - shape[WEIGHT, i] * radial) * inverse_length
