"""The complementary log-log model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.families.base import Binary
from bayescre.families.protocol import (
    ACTIVE,
    EXPONENTIAL_CLIFF,
    GRADIENT,
    PRESENT,
    SCORE,
    SPARE,
    VALUE,
    Core,
    Posterior,
    Term,
    Y,
)
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat, where
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import at_least, at_most, exp, log, one_minus_exp_ratio


@dataclass(frozen=True)
class Cloglog(Binary):
    name: ClassVar[str] = "cloglog"
    spread: ClassVar[float] = 1.3

    def equation(self, y: str) -> str:
        return f"P({y} = 1) = 1 - exp(-exp(x'b + c))"

    def log_chances(self, ops: Ops, index: Tensor) -> tuple[Tensor, Tensor]:
        hazard = ops.exp(index)
        # Below -30 the chance is the hazard, to rounding, and further down the hazard underflows.
        return -hazard, ops.where(index < -30, index, ops.log(-ops.expm1(-ops.where(index < -30, 1.0, hazard))))

    def draw_errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return -rng.gumbel(size=shape)


TERM_SCORES = 1


@inline
def collapse(rows: Table, n: int, options: Array) -> Core:
    """The zeros are a Poisson's: only the ones need a term."""
    zero = splat(0.0)
    rate, ones = zero, zero
    for t in range(n):
        rows[SPARE, t] = exp(rows[VALUE, t])
        rows[ACTIVE, t] = rows[PRESENT, t] * rows[Y, t]
        rate += (rows[PRESENT, t] - rows[ACTIVE, t]) * rows[SPARE, t]
        ones += rows[ACTIVE, t]
    # Many ones make an edge that is sharper than any single one's.
    cliff = EXPONENTIAL_CLIFF * (1.0 + 0.6 * log(at_least(ones, 1.0)) * log(ones + 1.0))
    return Core(zero, zero, rate, zero, zero, zero, n, cliff, splat(np.inf))


@inline
def term(rows: Table, t: int, c: Lanes, exp_c: Lanes, options: Array) -> Term:
    hazard = at_most(rows[SPARE, t] * exp_c, 700.0)
    ratio = one_minus_exp_ratio(hazard)
    slope = at_least(1.0 / ratio - hazard, 0.0)
    small = hazard < 1.0
    exponent, factor = where(small, rows[VALUE, t] + c, 0.0), where(small, ratio, ratio * hazard)
    return Term(exponent, factor, slope, at_least(slope * (slope + hazard - 1.0), 0.0), slope, splat(0.0))


@inline
def gradient(rows: Table, n: int, core: Core, posterior: Posterior, options: Array) -> None:
    for t in range(n):
        rows[GRADIENT, t] = where(rows[Y, t] > 0.0, rows[SCORE, t], -rows[SPARE, t] * posterior.mean_exp)


@inline
def mean(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    hazard = exp(rows[VALUE, t] + c)
    return hazard * one_minus_exp_ratio(hazard)


positive = mean


@inline
def bend(rows: Table, t: int, chance: bool, options: Array) -> Lanes:
    return splat(EXPONENTIAL_CLIFF)
