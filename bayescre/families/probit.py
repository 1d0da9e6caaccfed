"""The probit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.families.base import Binary
from bayescre.families.protocol import VALUE, Core, Term, Y, count_present, index_gradient, only_terms
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat, where
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import log, normal_cdf, normal_cdf_parts


@dataclass(frozen=True)
class Probit(Binary):
    name: ClassVar[str] = "probit"
    spread: ClassVar[float] = 1.0

    def equation(self, y: str) -> str:
        return f"P({y} = 1) = Phi(x'b + c)"

    def log_chances(self, ops: Ops, index: Tensor) -> tuple[Tensor, Tensor]:
        return ops.log_ndtr(-index), ops.log_ndtr(index)

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return ops.log_ndtr((2 * y - 1) * (predictors[0] + c))

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return special.ndtr(predictors[0] + c)

    def draw_errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)


TERM_SCORES = 1
gradient = index_gradient


@inline
def sharpness(count: Lanes) -> tuple[Lanes, Lanes]:
    """The cliff and the cap of a product of normal distribution functions. Its edge steepens with their number."""
    edge = log(count + 1.0)
    return 1.0 + edge * (1.5 + 0.5 * edge), count


@inline
def collapse(rows: Table, n: int, options: Array) -> Core:
    cliff, cap = sharpness(count_present(rows, n))
    return only_terms(splat(0.0), n, cliff, cap)


@inline
def link_term(sign: Lanes, index: Lanes) -> Term:
    """Phi(sign * index)."""
    z = sign * index
    exponent, factor, hazard = normal_cdf_parts(z)
    curvature = where(z < -1e3, 1.0, hazard * (hazard + z))  # the sum cancels far in the tail
    return Term(exponent, factor, sign * hazard, curvature, sign * hazard, splat(0.0))


@inline
def term(rows: Table, t: int, c: Lanes, exp_c: Lanes, options: Array) -> Term:
    return link_term(2.0 * rows[Y, t] - 1.0, rows[VALUE, t] + c)


@inline
def mean(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    return normal_cdf(rows[VALUE, t] + c)


positive = mean


@inline
def bend(rows: Table, t: int, chance: bool, options: Array) -> Lanes:
    return splat(1.0)
