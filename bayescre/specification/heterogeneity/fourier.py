"""The squared cosine series."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from bayescre.arrays import Ops, Tensor
from bayescre.specification.heterogeneity import series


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
    >>> heterogeneity = bc.Fourier(order=4)
    """

    name: ClassVar[str] = "fourier"
    order: int = 3

    def basis(self, ops: Ops, u: Tensor) -> list[Tensor]:
        return cosines(ops, u, self.order + 1)


def cosines(ops: Ops, u: Tensor, terms: int) -> list[Tensor]:
    """1 and then sqrt(2) cos(j pi Phi(u)), which are orthonormal under the normal density."""
    angle = math.pi * ops.exp(ops.log_ndtr(u))
    return [1 + 0 * u, *(math.sqrt(2) * ops.cos(j * angle) for j in range(1, terms))]
