"""A normal unit effect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.formulas import Request
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity.base import Heterogeneity, log_scale, unit_requests
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class Normal(Heterogeneity):
    """A normal unit effect, as in lme4 and Stata's ``xt`` commands.

    Parameters
    ----------
    scale : str, optional
        A formula in unit-level terms for the log of the standard deviation, such as ``"~ z"``.

    Examples
    --------
    >>> heterogeneity = bc.Normal(scale="~ female")
    """

    name: ClassVar[str] = "normal"
    scale: str | None = None

    def requests(self) -> list[Request]:
        return unit_requests(scale=self.scale)

    def describe(self) -> str:
        return "normal"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        return [Effect(log_scale(parameters, spread))]

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        return ops.log_normal(v, 0.0, 0.0)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        return rng.standard_normal(shape.shape[:-1])
