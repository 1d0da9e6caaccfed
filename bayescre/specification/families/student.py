"""The linear model with Student's t errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.specification.families.base import MEAN, Family
from bayescre.specification.families.gaussian import log_sigma, net_of_offset
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class Student(Family):
    """Its expected outcome is the centre of the distribution, which is the mean wherever nu is above 1."""

    name: ClassVar[str] = "student"
    has_sigma: ClassVar[bool] = True

    def equation(self, y: str) -> str:
        return f"{y} = x'b + c + sigma e, with e Student's t on nu degrees of freedom"

    def index_scale(self, design: Design) -> tuple[float, float]:
        return net_of_offset(design, design.y, np.full(design.n_obs, True))

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        own = [*super().predictors(parameters), log_sigma(parameters, self.index_scale(parameters.design)[1])]
        return [*own, parameters.scalar("nu", Prior("Gamma", alpha=2, beta=0.1))]

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        nu, z = ops.exp(predictors[2]), (y - predictors[0] - c) * ops.exp(-predictors[1])
        constant = ops.gammaln((nu + 1) / 2) - ops.gammaln(nu / 2) - 0.5 * (predictors[2] + np.log(np.pi))
        return constant - predictors[1] - (nu + 1) / 2 * ops.log1p(z * z / nu)

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return special.stdtr(np.exp(predictors[2]), (y - predictors[0] - c) * np.exp(-predictors[1]))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        centre = predictors[0] + c
        return centre + np.exp(predictors[1]) * rng.standard_t(np.exp(predictors[2]), centre.shape)

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Array, Array]) -> Array:
        return predictors[0] + c

    def quantities(self) -> dict[str, dict[object, int]]:
        return {"mean": {None: MEAN}}

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return np.exp(-2 * predictors[1]) * (1 + 5.5 * np.exp(-predictors[2])) * chance
