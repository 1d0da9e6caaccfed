"""Positive amounts with a mean of exp(index + c), and a variance of that squared over the shape."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.specification.families.base import Continuous
from bayescre.specification.families.gaussian import net_of_offset
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class Gamma(Continuous):
    name: ClassVar[str] = "gamma"
    exponential: ClassVar[str | None] = "ratio of means"

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf

    def equation(self, y: str) -> str:
        return f"{y} ~ Gamma(mean m = exp(x'b + c), variance m^2 / gamma_shape)"

    def check(self, y: Array, name: str) -> None:
        remedy = "With zeros use family='hurdle', or keep the positive rows; with negative values, 'gaussian'."
        self.refuse(y, y <= 0, name, "outcomes above zero", remedy)

    def scaled(self, y: Array, design: Design) -> Array:
        return np.log(y)

    def index_scale(self, design: Design) -> tuple[float, float]:
        centre, spread = net_of_offset(design, np.log(design.y), np.full(design.n_obs, True))
        return centre, max(spread, 1.0)

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        prior = Prior("LogNormal", mu=np.log(2 / np.log(parameters.design.y).var()), sigma=2)
        return [*super().predictors(parameters), parameters.scalar("gamma_shape", prior)]

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        return special.polygamma(1, summary["gamma_shape"])

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        shape, z = ops.exp(predictors[1]), ops.log(ops.where(y > 0, y, 1.0)) - predictors[0] - c
        return shape * (predictors[1] + z - ops.exp(z)) - ops.gammaln(shape) - z - predictors[0] - c

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return special.gammainc(np.exp(predictors[1]), y * np.exp(predictors[1] - predictors[0] - c))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        shape = np.exp(predictors[1])
        return np.maximum(rng.gamma(shape, np.exp(np.minimum(predictors[0] + c, 200.0)) / shape), 1e-300)

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        return np.exp(predictors[0] + c)

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return super().bend(predictors, chance) * chance
