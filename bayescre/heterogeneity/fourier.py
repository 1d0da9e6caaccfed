"""The squared cosine series."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from bayescre.heterogeneity import series
from bayescre.heterogeneity.protocol import NODE, WEIGHT, Outline
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import NORMAL_PEAK, exp_negative, normal_cdf, polynomial

# sin(x) / x in x**2, for |x| <= pi / 2.
_SINE = tuple((-1) ** j / math.factorial(2 * j + 1) for j in range(10))


@dataclass(frozen=True)
class Fourier(series.Series):
    """A unit effect whose density is a squared cosine series.

    The series is in Phi(u), the normal distribution function, which maps the whole line to the unit
    interval. So no bounded support has to be chosen, and the leading term is the normal.

    Parameters
    ----------
    order : int
        The number of cosines, at most 10.
    shape : str, optional
        A formula in unit-level terms, in which the series' coefficients are linear.
    scale : str, optional
        A formula in unit-level terms for the log of the standard deviation.

    Examples
    --------
    >>> import bayescre as bc
    >>> heterogeneity = bc.Fourier(order=4)
    """

    name: ClassVar[str] = "fourier"
    order: int = 3

    def basis(self, ops: Ops, u: Tensor) -> list[Tensor]:
        angle = math.pi * ops.exp(ops.log_ndtr(u))
        return [1 + 0 * u, *(math.sqrt(2) * ops.cos(j * angle) for j in range(1, self.order + 1))]


KNOTS, KNOT_SD = series.NO_KNOTS
add_derivatives = series.add_derivatives
gradient = series.gradient


@inline
def outline(shape: Table, k: int, options: Array) -> Outline:
    mean, sd = series.normalise(shape, k, options)
    return Outline(0.0, 1.0, 4.0 + 1.3 * k * k, mean, sd, 0.0, splat(1.0))


@inline
def ratio(shape: Table, k: int, u: Lanes, fall: Lanes, options: Array) -> Lanes:
    x = math.pi * (0.5 - normal_cdf(u))
    cosine = x * polynomial(x * x, _SINE)
    before, term = splat(1.0), cosine
    shape[NODE, 0] = math.sqrt(NORMAL_PEAK)
    for j in range(1, k):
        shape[NODE, j] = math.sqrt(2 * NORMAL_PEAK) * term
        before, term = term, 2.0 * cosine * term - before
    return series.square_sum(shape, k)


@inline
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    x, near = math.pi * (0.5 - normal_cdf(u)), math.pi * normal_cdf(-abs(u))
    cosine = x * polynomial(x * x, _SINE)
    before, sine, total = splat(0.0), near * polynomial(near * near, _SINE), splat(0.0)
    for j in range(1, k):
        total += j * shape[WEIGHT, j] * sine
        before, sine = sine, 2.0 * cosine * sine - before
    by_angle = -math.sqrt(2) * shape[NODE, 0] * total
    return by_angle * math.pi * NORMAL_PEAK * exp_negative(-0.5 * u * u) - u * ratio
