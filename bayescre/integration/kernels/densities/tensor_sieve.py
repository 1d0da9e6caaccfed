"""The tensor-product sieve: a cosine series at each node, whose weights are series in three arguments.

The ``options`` are the length of the main series and that of each argument's, and then a proxy's ``error_basis``.
"""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, lane, shifted, splat, sqrt
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.densities import fourier, series
from bayescre.integration.kernels.densities.protocol import GRADIENT, OUTER_SUM, SPARE, SUM, VALUE, WEIGHT, Outline
from bayescre.specification.heterogeneity.tensor_sieve import ARGUMENTS

# In OUTER_SUM. SPARE holds each argument's cosines, and then their slopes.
_TERMS, _LENGTH = 0, 1


@inline
def resolution(terms: int) -> float:
    """The curvature that the nodes must resolve in a squared series of this length, beside the normal's."""
    return 1.3 * terms * terms


@inline
def main_terms(shape: Table) -> int:
    """The length of the main series, for the pieces that are given no options."""
    return int(lane(shape[OUTER_SUM, _TERMS], 0))


@Piece
def outline(shape: Table, k: int, options: Floats) -> Outline:
    """The density is left unstandardised, so that the series can move its mean and its spread."""
    terms, n, cell, square = int(options[0]), int(options[1]), ARGUMENTS, splat(1.0)
    for j in range(ARGUMENTS):
        fourier.cosines(shape[VALUE, j], n, shifted(shape, (SPARE + j, 0)), shifted(shape, (SPARE + ARGUMENTS + j, 0)))
    shape[WEIGHT, 0] = 1.0
    for i in range(1, terms):
        total = splat(0.0)
        for a in range(n):
            for b in range(n):
                for c in range(n):
                    total += shape[VALUE, cell] * shape[SPARE, a] * shape[SPARE + 1, b] * shape[SPARE + 2, c]
                    cell += 1
        shape[WEIGHT, i], square = total, square + total * total
    shape[OUTER_SUM, _TERMS], shape[OUTER_SUM, _LENGTH] = 1.0 * terms, sqrt(square)
    for i in range(terms):
        shape[WEIGHT, i] /= shape[OUTER_SUM, _LENGTH]
    return Outline(0.0, 1.0, splat(4.0 + resolution(terms)), splat(0.0), splat(1.0), 0.0, splat(1.0))


@Piece
def ratio(shape: Table, k: int, u: Lanes, energy: Lanes) -> Lanes:
    return fourier.ratio(shape, main_terms(shape), u, energy)


@Piece
def add_derivatives(shape: Table, k: int, field: int, factor: Lanes) -> None:
    series.add_derivatives(shape, main_terms(shape), field, factor)


@Piece
def gradient(shape: Table, k: int, outline: Outline, by_mean: Lanes, by_sd: Lanes, options: Floats) -> None:
    """The gradient g by the weights w = v / |v| is (g - w w'g) / |v| by v, which is linear in the tensor."""
    terms, n, cell, radial = int(options[0]), int(options[1]), ARGUMENTS, splat(0.0)
    by_first = by_second = by_third = splat(0.0)
    for i in range(terms):
        radial += shape[WEIGHT, i] * shape[SUM, i]
    for i in range(1, terms):
        by_weight = (shape[SUM, i] - shape[WEIGHT, i] * radial) / shape[OUTER_SUM, _LENGTH]
        for a in range(n):
            for b in range(n):
                for c in range(n):
                    first, second, third = shape[SPARE, a], shape[SPARE + 1, b], shape[SPARE + 2, c]
                    shape[GRADIENT, cell], own = by_weight * first * second * third, by_weight * shape[VALUE, cell]
                    by_first += own * shape[SPARE + ARGUMENTS, a] * second * third
                    by_second += own * first * shape[SPARE + ARGUMENTS + 1, b] * third
                    by_third += own * first * second * shape[SPARE + ARGUMENTS + 2, c]
                    cell += 1
    shape[GRADIENT, 0], shape[GRADIENT, 1], shape[GRADIENT, 2] = by_first, by_second, by_third
