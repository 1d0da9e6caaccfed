"""The logit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.specification.families.base import Binary


@dataclass(frozen=True)
class Logit(Binary):
    name: ClassVar[str] = "logit"
    spread: ClassVar[float] = 1.8
    variance: ClassVar[float] = np.pi**2 / 3
    exponential: ClassVar[str | None] = "odds ratio"

    def equation(self, y: str) -> str:
        return f"P({y} = 1) = logistic(x'b + c)"

    def log_chances(self, ops: Ops, index: Tensor) -> tuple[Tensor, Tensor]:
        return -ops.softplus(index), -ops.softplus(-index)

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return special.expit(predictors[0] + c)

    def draw_errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.logistic(size=shape)

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return 1.2
