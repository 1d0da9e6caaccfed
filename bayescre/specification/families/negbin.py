"""The negative binomial, with variance mean + mean**2 / size given the unit's effect."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.specification.families.base import Count, draw_counts
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters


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

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return special.betainc(np.exp(predictors[1]), y + 1, special.expit(predictors[1] - predictors[0] - c))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        size = np.exp(predictors[1])
        return draw_counts(rng, rng.gamma(size) / size * np.exp(np.minimum(predictors[0] + c, 200.0)))
