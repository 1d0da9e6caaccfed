"""No unit effect: all the mass at one point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity.base import Heterogeneity
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class Pooled(Heterogeneity):
    name: ClassVar[str] = "none"
    continuous: ClassVar[bool] = False
    has_effect: ClassVar[bool] = False

    def describe(self) -> str:
        return "zero (a pooled model)"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        return [Effect()]

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        """The log of the mass at ``v`` = 0."""
        return 0.0 * v

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        return np.zeros(shape.shape[:-1])
