"""The pooled fractional probit of Papke and Wooldridge (2008). It models a share's mean, and no more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError
from bayescre.specification.families.base import MEAN, Family, mean_offset


def require_shares(family: Family, y: Array, name: str) -> None:
    percentages = y.min() >= 0 and y.max() <= 100 and np.mean(y > 1) > 0.2
    remedy = f"They look like percentages: write I({name} / 100) as the outcome." if percentages else "Correct them."
    family.refuse(y, (y < 0) | (y > 1), name, "shares from 0 to 1", remedy)


@dataclass(frozen=True)
class Fractional(Family):
    name: ClassVar[str] = "fractional"
    quasi: ClassVar[bool] = True
    exponential: ClassVar[str | None] = None

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def equation(self, y: str) -> str:
        return f"E({y}) = Phi(x'b + c), by quasi-likelihood. The coefficients are scaled to average out the unit effect"

    def check(self, y: Array, name: str) -> None:
        require_shares(self, y, name)

    def index_scale(self, design: Design) -> tuple[float, float]:
        return -mean_offset(design), 1.0

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: 1.0 * (y == 1) - (y == 0)}

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return y * ops.log_ndtr(predictors[0] + c) + (1 - y) * ops.log_ndtr(-predictors[0] - c)

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        raise BayesCREError(
            "A fractional model gives only the mean, so it has no quantile residuals. Use kind='response', or for a "
            "whole distribution fit family='beta' or bc.Tobit(lower=0, upper=1)."
        )

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        raise BayesCREError(
            "A fractional model gives only the mean, so no outcomes can be drawn from it for checks or forecasts. To "
            "test that mean, add squares of the regressors and use fit.hypothesis. For a whole distribution, use "
            "family='beta' or bc.Tobit(lower=0, upper=1)."
        )

    def quantities(self) -> dict[str, dict[Any, int]]:
        return {"mean": {None: MEAN}}

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        return special.ndtr(predictors[0] + c)
