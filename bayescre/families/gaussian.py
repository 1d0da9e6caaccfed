"""The linear model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.families.base import Family
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.panel.design import Design
from bayescre.panel.specification import Request
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.priors import Prior
from bayescre.parameters.table import PRIOR_WIDTH, Parameters

ERROR_SCALE = "error scale"


@dataclass(frozen=True)
class Gaussian(Family):
    """A linear model with normal errors.

    Parameters
    ----------
    scale : str, optional
        A formula for the log of the error's standard deviation, such as ``"~ z"``. ``sigma`` is then
        the standard deviation at the means of its terms.

    Examples
    --------
    >>> family = bc.Gaussian(scale="~ educ")
    """

    name: ClassVar[str] = "gaussian"
    linear: ClassVar[bool] = True
    scale: str | None = None

    def requests(self, formula: str) -> list[Request]:
        return scale_requests(self.scale)

    def equation(self, y: str) -> str:
        return f"{y} = x'b + c + sigma e, with e standard normal"

    def index_scale(self, design: Design) -> tuple[float, float]:
        return net_of_offset(design, design.y, np.full(design.n_obs, True))

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        return [*super().predictors(parameters), log_sigma(parameters, self.index_scale(parameters.design)[1])]

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return ops.log_normal(y, predictors[0] + c, predictors[1])

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return rng.normal(predictors[0] + c, np.exp(predictors[1]))

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Array, Array]) -> Array:
        return predictors[0] + c

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return special.ndtr((predictors[0] + c) * np.exp(-predictors[1]))

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return np.exp(-2 * predictors[1]) * chance


def scale_requests(formula: str | None) -> list[Request]:
    return [] if formula is None else [Request(ERROR_SCALE, formula, "row")]


def net_of_offset(design: Design, y: Array, rows: Array) -> tuple[float, float]:
    """The mean and spread of ``y`` less the offset, in some rows."""
    net = (y - (design.rows[:, design.offset.position] if design.offset else 0.0))[rows]
    return float(net.mean()), float(net.std()) or 1.0


def log_sigma(parameters: Parameters, spread: float) -> Predictor:
    level = parameters.scalar("sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * spread))
    if ERROR_SCALE not in parameters.design.parts:
        return level
    return level + parameters.regression(ERROR_SCALE, 0.5, centre=None, prefix="log sigma: ")
