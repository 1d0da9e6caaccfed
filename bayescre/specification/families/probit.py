"""The probit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.specification.families.base import Binary, Latent


@dataclass(frozen=True)
class Probit(Binary, Latent):
    name: ClassVar[str] = "probit"
    spread: ClassVar[float] = 1.0
    variance: ClassVar[float] = 1.0
    exponential: ClassVar[str | None] = None

    def equation(self, y: str) -> str:
        return f"P({y} = 1) = Phi(x'b + c)"

    def log_chances(self, ops: Ops, index: Tensor) -> tuple[Tensor, Tensor]:
        return ops.log_ndtr(-index), ops.log_ndtr(index)

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return ops.log_ndtr((2 * y - 1) * (predictors[0] + c))

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return special.ndtr(predictors[0] + c)

    def from_error(self, predictors: Sequence[Array], c: Array, error: Array) -> Array:
        return 1.0 * (predictors[0] + c + error > 0)

    def given_error(self, predictors: Sequence[Array], c: Array, mean: Array, sd: Array) -> list[Array]:
        return [(predictors[0] + c + mean) / sd - c]

    def draw_errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return rng.standard_normal(shape)

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return 1.0
