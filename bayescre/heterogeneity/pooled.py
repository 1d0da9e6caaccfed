"""No unit effect: all the mass at one point."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.heterogeneity import normal
from bayescre.heterogeneity.base import Effect, Heterogeneity
from bayescre.heterogeneity.protocol import Outline
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Table, splat
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.parameters.table import Parameters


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


KNOTS, KNOT_SD = normal.KNOTS, 0.0
ratio = normal.ratio
add_derivatives = normal.add_derivatives
gradient = normal.gradient


@inline
def outline(shape: Table, k: int, options: Array) -> Outline:
    return Outline(0.0, 0.0, 0.0, splat(0.0), splat(1.0), 0.0, splat(1.0))
