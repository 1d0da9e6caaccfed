"""A normal unit effect."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.heterogeneity.base import Effect, Heterogeneity, log_scale, unit_requests
from bayescre.heterogeneity.protocol import Outline
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import NORMAL_PEAK
from bayescre.panel.specification import Request
from bayescre.parameters.table import Parameters


@dataclass(frozen=True)
class Normal(Heterogeneity):
    """A normal unit effect, as in lme4 and Stata's ``xt`` commands.

    Parameters
    ----------
    scale : str, optional
        A formula in unit-level terms for the log of the standard deviation, such as ``"~ z"``.

    Examples
    --------
    >>> import bayescre as bc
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


KNOTS, KNOT_SD = np.zeros(1), 1.0


@inline
def outline(shape: Table, k: int, options: Array) -> Outline:
    return Outline(0.0, 1.0, 1.0, splat(0.0), splat(1.0), 0.0, splat(1.0))


@inline
def ratio(shape: Table, k: int, u: Lanes, fall: Lanes, options: Array) -> Lanes:
    return splat(NORMAL_PEAK)


@inline
def add_derivatives(shape: Table, k: int, field: int, factor: Lanes) -> None:
    """A normal has no weights."""


@inline
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    return -u * ratio


@inline
def gradient(shape: Table, k: int, outline: Outline, by_mean: Lanes, by_sd: Lanes, options: Array) -> None:
    """A normal has no shape parameters."""
