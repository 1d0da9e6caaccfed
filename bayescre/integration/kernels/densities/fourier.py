"""The cosine series at a node."""

from __future__ import annotations

import math

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, splat, where
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.densities import series
from bayescre.integration.kernels.densities.protocol import NODE, WEIGHT, Outline
from bayescre.integration.kernels.special import NORMAL_PEAK, exp_negative, normal_cdf, polynomial

# sin(x) / x in x**2, for |x| <= pi / 2.
_SINE = tuple((-1) ** j / math.factorial(2 * j + 1) for j in range(10))
add_derivatives = series.add_derivatives
gradient = series.gradient


@inline
def cosines(u: Lanes, terms: int, values: Table, slopes: Table) -> None:
    """Write 1 and then sqrt(2) cos(j pi Phi(u)), with their derivatives."""
    near = math.pi * normal_cdf(-abs(u))
    x = where(u < 0.0, 0.5 * math.pi - near, near - 0.5 * math.pi)
    first, first_sine = x * polynomial(x * x, _SINE), near * polynomial(near * near, _SINE)
    cosine, sine, rate = splat(math.sqrt(2)), splat(0.0), -math.pi * NORMAL_PEAK * exp_negative(-0.5 * u * u)
    values[0], slopes[0] = 1.0, 0.0
    for j in range(1, terms):
        cosine, sine = cosine * first - sine * first_sine, sine * first + cosine * first_sine
        values[j], slopes[j] = cosine, j * rate * sine


@Piece
def outline(shape: Table, k: int, options: Floats) -> Outline:
    """The envelope is the standard normal's, and the resolution grows with the highest frequency."""
    mean, sd = series.normalise(shape, k, options)
    return Outline(0.0, 1.0, splat(4.0 + 1.3 * k * k), mean, sd, 0.0, splat(1.0))


@Piece
def ratio(shape: Table, k: int, u: Lanes, energy: Lanes) -> Lanes:
    """q(u) = phi(u) (w_0 + sqrt(2) sum_j w_j cos(j pi Phi(u)))**2, with the cosines by Chebyshev's recurrence."""
    x = math.pi * (0.5 - normal_cdf(u))
    cosine = x * polynomial(x * x, _SINE)
    before, term = splat(1.0), cosine
    shape[NODE, 0] = math.sqrt(NORMAL_PEAK)
    for j in range(1, k):
        shape[NODE, j] = math.sqrt(2 * NORMAL_PEAK) * term
        before, term = term, 2.0 * cosine * term - before
    return series.square_sum(shape, k)


@Piece
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    """q'(u) over the envelope, with the sines sin(j pi Phi(u)) by the same recurrence."""
    x, near = math.pi * (0.5 - normal_cdf(u)), math.pi * normal_cdf(-abs(u))
    cosine = x * polynomial(x * x, _SINE)
    before, sine, total = splat(0.0), near * polynomial(near * near, _SINE), splat(0.0)
    for j in range(1, k):
        total += j * shape[WEIGHT, j] * sine
        before, sine = sine, 2.0 * cosine * sine - before
    by_angle = -math.sqrt(2) * shape[NODE, 0] * total
    return by_angle * math.pi * NORMAL_PEAK * exp_negative(-0.5 * u * u) - u * ratio
