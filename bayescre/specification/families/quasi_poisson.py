"""The pooled Poisson for an amount. Its estimates need only the mean, so the outcome need not be a count."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.errors import BayesCREError
from bayescre.specification.families.base import MEAN, Family, mean_offset
from bayescre.specification.families.poisson import Poisson


@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    """``dispersion`` is the variance over the mean. Without it the outcome's units would set the prior's weight."""

    quasi: ClassVar[bool] = True
    discrete: ClassVar[bool] = False
    dispersion: float = 1.0

    def fitted_to(self, design: Design) -> Family:
        """Whole numbers get the Poisson itself. The variance is that within units, which is what an effect meets."""
        y, sample = design.y, design.sample
        if not (y % 1).any():
            return Poisson()
        within = np.var(y - sample.unit_means(y)[sample.unit_of_row])
        return replace(self, dispersion=float((within if sample.varies_within(y).any() else y.var()) / y.mean()))

    def equation(self, y: str) -> str:
        return f"E({y}) = exp(x'b + c), by quasi-likelihood, with a variance of {self.dispersion:.3g} times that mean"

    def check(self, y: Array, name: str) -> None:
        self.refuse(y, y < 0, name, "an outcome of zero or more", "Correct them, or use family='gaussian'.")

    def index_scale(self, design: Design) -> tuple[float, float]:
        logs = np.log(design.y + design.y.mean() / 100)
        return float(logs.mean()) - mean_offset(design), max(1.0, float(logs.std()))

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        """Minus half the scaled deviance."""
        index = predictors[0] + c
        return (y * (1 + index - ops.log(y + 1e-300)) - ops.exp(index)) / self.dispersion

    def quantities(self) -> dict[str, dict[Any, int]]:
        return {"mean": {None: MEAN}}

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        raise _only_a_mean("quantile residuals", "Use kind='response'.")

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        raise _only_a_mean("outcomes to draw for checks or forecasts", "For a whole distribution, use family='gamma'.")


def _only_a_mean(what: str, remedy: str) -> BayesCREError:
    return BayesCREError(f"The outcome is not a count, so this Poisson gives only a mean, and has no {what}. {remedy}")
