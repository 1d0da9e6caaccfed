"""The squared Hermite series: Hsu and Shiu (2019), eq. 21-24, and Bester and Hansen (2007), section 5."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from bayescre.arrays import Ops, Tensor
from bayescre.specification.heterogeneity import series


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
    >>> heterogeneity = bc.Hermite(order=3, shape="~ mean(x)")
    """

    name: ClassVar[str] = "hermite"
    order: int = 4

    def basis(self, ops: Ops, u: Tensor) -> list[Tensor]:
        terms = [1 + 0 * u, u]
        for j in range(2, self.order + 1):
            terms.append((u * terms[-1] - math.sqrt(j - 1) * terms[-2]) / math.sqrt(j))
        return terms
