"""The Poisson."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.specification.families.base import Count, draw_counts


@dataclass(frozen=True)
class Poisson(Count):
    name: ClassVar[str] = "poisson"

    def equation(self, y: str) -> str:
        return f"{y} ~ Poisson(exp(x'b + c))"

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        index = predictors[0] + c
        return y * index - ops.exp(index) - ops.gammaln(y + 1)

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return special.pdtr(y, np.exp(predictors[0] + c))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return draw_counts(rng, np.exp(np.minimum(predictors[0] + c, 200.0)))
