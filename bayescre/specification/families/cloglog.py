"""The complementary log-log model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.specification.families.base import Binary


@dataclass(frozen=True)
class Cloglog(Binary):
    name: ClassVar[str] = "cloglog"
    spread: ClassVar[float] = 1.3
    variance: ClassVar[float] = np.pi**2 / 6
    exponential: ClassVar[str | None] = "hazard ratio"

    def equation(self, y: str) -> str:
        return f"P({y} = 1) = 1 - exp(-exp(x'b + c))"

    def log_chances(self, ops: Ops, index: Tensor) -> tuple[Tensor, Tensor]:
        hazard = ops.exp(index)
        # Below -30 the chance is the hazard, to rounding, and further down the hazard underflows.
        return -hazard, ops.where(index < -30, index, ops.log(-ops.expm1(-ops.where(index < -30, 1.0, hazard))))

    def draw_errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        return -rng.gumbel(size=shape)
