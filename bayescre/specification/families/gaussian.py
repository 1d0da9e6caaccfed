"""The linear model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import SLOPES, Request
from bayescre.errors import BayesCREError
from bayescre.specification.effects import Slope
from bayescre.specification.families.base import Latent
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters

ERROR_SCALE = "error scale"


@dataclass(frozen=True)
class Gaussian(Latent):
    """A linear model with normal errors.

    Parameters
    ----------
    scale : str, optional
        A formula for the log of the error's standard deviation, such as ``"~ z"``. ``sigma`` is then
        the standard deviation at the means of its terms.
    volatility : bool
        Give each unit an error sd of its own, lognormal and independent of the unit effect. ``sigma`` is
        then the median, and ``sigma_volatility`` the standard deviation of its log.

    Examples
    --------
    >>> family = bc.Gaussian(scale="~ educ")
    """

    name: ClassVar[str] = "gaussian"
    has_sigma: ClassVar[bool] = True
    linear: ClassVar[bool] = True
    scale: str | None = None
    volatility: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.volatility, bool | np.bool_):
            raise BayesCREError(f"volatility must be True or False, not {self.volatility!r}. Formulas go in scale=.")

    def requests(self, formula: str) -> list[Request]:
        return scale_requests(self.scale)

    def equation(self, y: str) -> str:
        return f"{y} = x'b + c + sigma e, with e standard normal" + " and log sigma normal over units" * bool(
            self.volatility
        )

    def index_scale(self, design: Design) -> tuple[float, float]:
        return net_of_offset(design, design.y, np.full(design.n_obs, True))

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        return [*super().predictors(parameters), log_sigma(parameters, self.index_scale(parameters.design)[1])]

    def slopes(self, parameters: Parameters) -> tuple[Slope, ...]:
        """Volatility is a normal shift in each unit's log sigma, which is a random slope of 1 in that predictor."""
        if not self.volatility:
            return ()
        if SLOPES in parameters.design.parts:
            raise BayesCREError(
                "volatility=True cannot be combined with slopes=. Leave one out, or try family='student' with slopes."
            )
        log_sd = parameters.scalar("sigma_volatility", Prior("HalfNormal", sigma=1.0))
        return (Slope("sigma", 0.0, Predictor.fixed(1.0), random=True, log_sd=log_sd, target=1),)

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return ops.log_normal(y, predictors[0] + c, predictors[1])

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return special.ndtr((y - predictors[0] - c) * np.exp(-predictors[1]))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return rng.normal(predictors[0] + c, np.exp(predictors[1]))

    def from_error(self, predictors: Sequence[Array], c: Array, error: Array) -> Array:
        return predictors[0] + c + error * np.exp(predictors[1])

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
