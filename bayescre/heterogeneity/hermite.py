"""The squared Hermite series: Hsu and Shiu (2019), eq. 21-24, and Bester and Hansen (2007), section 5."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from bayescre.heterogeneity import series
from bayescre.heterogeneity.protocol import NODE, WEIGHT, Outline
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import NORMAL_PEAK, exp_negative


@dataclass(frozen=True)
class Hermite(series.Series):
    """A unit effect whose density is a squared polynomial times the normal.

    Parameters
    ----------
    order : int
        The polynomial's degree, at most 10.
    shape : str, optional
        A formula in unit-level terms, in which the polynomial's coefficients are linear.
    scale : str, optional
        A formula in unit-level terms for the log of the standard deviation.

    Examples
    --------
    >>> import bayescre as bc
    >>> heterogeneity = bc.Hermite(order=3, shape="~ mean(x)")
    """

    name: ClassVar[str] = "hermite"
    order: int = 4

    def basis(self, ops: Ops, u: Tensor) -> list[Tensor]:
        terms = [1 + 0 * u, u]
        for j in range(2, self.order + 1):
            terms.append((u * terms[-1] - math.sqrt(j - 1) * terms[-2]) / math.sqrt(j))
        return terms


KNOTS, KNOT_SD = series.NO_KNOTS
add_derivatives = series.add_derivatives
gradient = series.gradient


@inline
def outline(shape: Table, k: int, options: Array) -> Outline:
    """A Hermite function is bounded up to its turning point, and falls faster than a normal beyond."""
    mean, sd = series.normalise(shape, k, options)
    return Outline(2.0 * math.sqrt(k - 0.5), 1.0, 1.0 + 1.3 * k, mean, sd, 0.0, splat(1.0))


@inline
def ratio(shape: Table, k: int, u: Lanes, fall: Lanes, options: Array) -> Lanes:
    before, term = splat(0.0), math.sqrt(NORMAL_PEAK) * exp_negative(0.5 * fall - 0.25 * u * u)
    for j in range(k):
        shape[NODE, j] = term
        before, term = term, (u * term - math.sqrt(j) * before) * (1.0 / math.sqrt(j + 1))
    return series.square_sum(shape, k)


@inline
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    total = -u * ratio
    for j in range(1, k):  # the derivative of a polynomial is sqrt(j) times the one before
        total += math.sqrt(j) * shape[WEIGHT, j] * shape[NODE, j - 1]
    return total
