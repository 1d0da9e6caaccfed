"""Shares strictly between 0 and 1, with a mean of logistic(index + c): Ferrari and Cribari-Neto (2004)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.specification.families.base import Continuous
from bayescre.specification.families.fractional import require_shares
from bayescre.specification.families.gaussian import net_of_offset
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class Beta(Continuous):
    name: ClassVar[str] = "beta"
    exponential: ClassVar[str | None] = "odds ratio"

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def equation(self, y: str) -> str:
        return f"{y} ~ Beta(mean m = logistic(x'b + c), variance m (1 - m) / (1 + precision))"

    def check(self, y: Array, name: str) -> None:
        require_shares(self, y, name)
        self.refuse(y, (y == 0) | (y == 1), name, "outcomes strictly between 0 and 1", "Use family='fractional'.")

    def scaled(self, y: Array, design: Design) -> Array:
        return special.logit(y)

    def index_scale(self, design: Design) -> tuple[float, float]:
        centre, spread = net_of_offset(design, special.logit(design.y), np.full(design.n_obs, True))
        return centre, max(spread, 1.0)

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        y = parameters.design.y
        prior = Prior("LogNormal", mu=np.log(2 * y.mean() * (1 - y.mean()) / y.var()), sigma=2)
        return [*super().predictors(parameters), parameters.scalar("precision", prior)]

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        """Of the outcome's logit, at the mean share."""
        mean = np.average(design.y, weights=design.row_weights)
        return sum(special.polygamma(1, share * summary["precision"]) for share in (mean, 1 - mean))

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        precision, odds, y = ops.exp(predictors[1]), ops.exp(-predictors[0] - c), ops.where(y > 0, y, 0.5)
        a = precision / (1 + odds)
        b = a * odds
        return ops.gammaln(precision) - ops.gammaln(a) - ops.gammaln(b) + (a - 1) * ops.log(y) + (b - 1) * ops.log1p(-y)

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        a, b = (np.exp(predictors[1]) * special.expit(side * (predictors[0] + c)) for side in (1, -1))
        return special.betainc(a, b, y)

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        a, b = (np.exp(predictors[1]) * special.expit(side * (predictors[0] + c)) + 1e-100 for side in (1, -1))
        return np.clip(rng.beta(a, b), 1e-300, 1 - 1e-16)

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        return special.expit(predictors[0] + c)

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return 1.2
