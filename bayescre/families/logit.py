"""The logit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.families.base import Binary
from bayescre.families.protocol import (
    EXPONENTIAL_CLIFF,
    SPARE,
    VALUE,
    Core,
    Term,
    Y,
    count_present,
    index_gradient,
    only_terms,
)
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, reciprocal, splat, where
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import at_least, at_most, exp


@dataclass(frozen=True)
class Logit(Binary):
    name: ClassVar[str] = "logit"
    spread: ClassVar[float] = 1.8

    def equation(self, y: str) -> str:
        return f"P({y} = 1) = logistic(x'b + c)"

    def log_chances(self, ops: Ops, index: Tensor) -> tuple[Tensor, Tensor]:
        return -ops.softplus(index), -ops.softplus(-index)

    def draw_errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.logistic(size=shape)


TERM_SCORES = 1
gradient = index_gradient


@inline
def sharpness(count: Lanes) -> tuple[Lanes, Lanes]:
    """The cliff and the cap of a product of logistic functions. Their complex poles add to the curvature."""
    return splat(EXPONENTIAL_CLIFF), 0.25 * count + 1.2


@inline
def collapse(rows: Table, n: int, options: Array) -> Core:
    for t in range(n):
        rows[SPARE, t] = exp(rows[VALUE, t])
        rows[SPARE + 1, t] = exp(-rows[VALUE, t])
    cliff, cap = sharpness(count_present(rows, n))
    return only_terms(splat(0.0), n, cliff, cap)


@inline
def link_term(sign: Lanes, index: Lanes, odds: Lanes) -> Term:
    """logistic(sign * index), where ``odds`` is exp(-|index|)."""
    z = sign * index
    larger = reciprocal(1.0 + odds)
    slope = sign * where(z < 0.0, larger, odds * larger)
    return Term(at_most(z, 0.0), larger, slope, odds * larger * larger, slope, splat(0.0))


@inline
def term(rows: Table, t: int, c: Lanes, exp_c: Lanes, options: Array) -> Term:
    index = rows[VALUE, t] + c
    odds = where(index < 0.0, rows[SPARE, t] * exp_c, rows[SPARE + 1, t] * (1.0 / at_least(exp_c, 1e-304)))
    return link_term(2.0 * rows[Y, t] - 1.0, index, odds)


@inline
def mean(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    return 1.0 / (1.0 + exp(-rows[VALUE, t] - c))


positive = mean


@inline
def bend(rows: Table, t: int, chance: bool, options: Array) -> Lanes:
    return splat(1.2)
