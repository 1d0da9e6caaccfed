"""The Poisson. Two sums per unit are sufficient, so no work is done per row and node."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.families import cloglog
from bayescre.families.base import Count, draw_counts
from bayescre.families.protocol import EXPONENTIAL_CLIFF, GRADIENT, PRESENT, SPARE, VALUE, Core, Posterior, Y, no_term
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import exp


@dataclass(frozen=True)
class Poisson(Count):
    name: ClassVar[str] = "poisson"

    def equation(self, y: str) -> str:
        return f"{y} ~ Poisson(exp(x'b + c))"

    def spread_remedy(self) -> str:
        return "try family='negbin'"

    def zeros_remedy(self, y: str) -> str:
        return self.spread_remedy()

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        index = predictors[0] + c
        return y * index - ops.exp(index) - ops.gammaln(y + 1)

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return draw_counts(rng, np.exp(np.minimum(predictors[0] + c, 200.0)))


TERM_SCORES = 0
term = no_term
positive = cloglog.mean


@inline
def collapse(rows: Table, n: int, options: Array) -> Core:
    zero = splat(0.0)
    constant, total, rate = zero, zero, zero
    for t in range(n):
        y = rows[PRESENT, t] * rows[Y, t]
        rows[SPARE, t] = exp(rows[VALUE, t])
        constant += y * rows[VALUE, t]
        total += y
        rate += rows[PRESENT, t] * rows[SPARE, t]
    return Core(constant, total, rate, zero, zero, zero, 0, splat(EXPONENTIAL_CLIFF), splat(np.inf))


@inline
def gradient(rows: Table, n: int, core: Core, posterior: Posterior, options: Array) -> None:
    for t in range(n):
        rows[GRADIENT, t] = rows[Y, t] - rows[SPARE, t] * posterior.mean_exp


@inline
def mean(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    return exp(rows[VALUE, t] + c)


@inline
def bend(rows: Table, t: int, chance: bool, options: Array) -> Lanes:
    return splat(EXPONENTIAL_CLIFF if chance else 0.0)
