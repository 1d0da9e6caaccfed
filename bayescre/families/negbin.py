"""The negative binomial, with variance mean + mean**2 / size given the unit's effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.families import poisson
from bayescre.families.base import Count, draw_counts
from bayescre.families.protocol import (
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
from bayescre.numerics.lanes import Lanes, Table, splat
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import at_most, exp, exp_negative, log1p, log1p_and_slope, log_rising
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.priors import Prior
from bayescre.parameters.table import Parameters


@dataclass(frozen=True)
class NegativeBinomial(Count):
    name: ClassVar[str] = "negbin"

    def equation(self, y: str) -> str:
        return f"{y} ~ NegativeBinomial(mean m = exp(x'b + c), variance m + m^2 / nb_size)"

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        return [*super().predictors(parameters), parameters.scalar("nb_size", Prior("LogNormal", mu=1, sigma=2))]

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        size, odds = ops.exp(predictors[1]), predictors[0] + c - predictors[1]
        ways = ops.gammaln(y + size) - ops.gammaln(size) - ops.gammaln(y + 1)
        return ways + y * odds - (y + size) * ops.softplus(odds)

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        size = np.exp(predictors[1])
        return draw_counts(rng, rng.gamma(size) / size * np.exp(np.minimum(predictors[0] + c, 200.0)))


TERM_SCORES = 2
LOG_SIZE = VALUE + 1
ODDS, SIZE = SPARE, SPARE + 1
mean = poisson.mean
bend = poisson.bend


@inline
def collapse(rows: Table, n: int, options: Array) -> Core:
    zero = splat(0.0)
    constant, total, trials = zero, zero, zero
    size = exp(rows[LOG_SIZE, 0])
    for t in range(n):
        y, present = rows[Y, t], rows[PRESENT, t]
        rising, rows[GRADIENT + 1, t] = log_rising(size, y)
        rows[ODDS, t], rows[SIZE, t] = exp(rows[VALUE, t] - rows[LOG_SIZE, t]), size
        constant += present * (rising + y * rows[VALUE, t])
        total += present * y
        trials += present * (y + size)
    return Core(constant, total, zero, zero, zero, zero, n, splat(EXPONENTIAL_CLIFF), 0.25 * trials + 1.2)


@inline
def term(rows: Table, t: int, c: Lanes, exp_c: Lanes, options: Array) -> Term:
    trials, odds = rows[Y, t] + rows[SIZE, t], at_most(rows[ODDS, t] * exp_c, 1e300)
    softplus, failure = log1p_and_slope(odds)
    success = odds * failure
    return Term(-trials * softplus, splat(1.0), -trials * success, trials * success * failure, success, softplus)


@inline
def gradient(rows: Table, n: int, core: Core, posterior: Posterior, options: Array) -> None:
    for t in range(n):
        slope = rows[Y, t] - (rows[Y, t] + rows[SIZE, t]) * rows[SCORE, t]
        rows[GRADIENT, t] = slope
        rows[GRADIENT + 1, t] = rows[SIZE, t] * (rows[GRADIENT + 1, t] - rows[SCORE + 1, t]) - slope


@inline
def positive(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    return 1.0 - exp_negative(-exp(rows[LOG_SIZE, t]) * log1p(exp(rows[VALUE, t] + c - rows[LOG_SIZE, t])))
