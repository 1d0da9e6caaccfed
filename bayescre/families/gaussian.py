"""The linear model. Its rows collapse to one Gaussian in the effect, as do a tobit's and a hurdle's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.families.base import Family
from bayescre.families.protocol import ACTIVE, GRADIENT, SPARE, VALUE, Core, Posterior, Y, no_term
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat, where
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import LOG_ROOT_2PI, exp, normal_cdf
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
    >>> import bayescre as bc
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


TERM_SCORES = 0
LOG_SIGMA = VALUE + 1
RESIDUAL, INVERSE_SIGMA = SPARE, SPARE + 1
term = no_term


@inline
def collapse_normal(rows: Table, n: int) -> tuple[Lanes, Lanes, Lanes]:
    """The constant, precision and centre of the rows marked ACTIVE, from their RESIDUAL."""
    constant, precision, weighted = splat(0.0), splat(0.0), splat(0.0)
    for t in range(n):
        inverse = exp(-rows[LOG_SIGMA, t])
        rows[INVERSE_SIGMA, t] = inverse
        weight = rows[ACTIVE, t] * inverse * inverse
        constant -= rows[ACTIVE, t] * (rows[LOG_SIGMA, t] + LOG_ROOT_2PI)
        precision += weight
        weighted += weight * rows[RESIDUAL, t]
    centre = where(precision > 0.0, weighted / precision, 0.0)
    for t in range(n):  # a second pass, since a sum of squares less a square of sums would cancel
        z = (rows[RESIDUAL, t] - centre) * rows[INVERSE_SIGMA, t]
        constant -= 0.5 * rows[ACTIVE, t] * z * z
    return constant, precision, centre


@inline
def normal_scores(rows: Table, t: int, mean: Lanes, variance: Lanes) -> tuple[Lanes, Lanes]:
    """The derivatives by the index and by log sigma, given the posterior moments of the effect."""
    error, precision = rows[RESIDUAL, t] - mean, rows[INVERSE_SIGMA, t] * rows[INVERSE_SIGMA, t]
    return error * precision, (error * error + variance) * precision - 1.0


@inline
def collapse(rows: Table, n: int, options: Array) -> Core:
    for t in range(n):
        rows[RESIDUAL, t] = rows[Y, t] - rows[VALUE, t]
    constant, precision, centre = collapse_normal(rows, n)
    zero = splat(0.0)
    return Core(constant, zero, zero, precision, splat(1.0), centre, 0, zero, zero)


@inline
def gradient(rows: Table, n: int, core: Core, posterior: Posterior, options: Array) -> None:
    for t in range(n):
        rows[GRADIENT, t], rows[GRADIENT + 1, t] = normal_scores(rows, t, posterior.mean, posterior.variance)


@inline
def mean(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    return rows[VALUE, t] + c


@inline
def positive(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    return normal_cdf((rows[VALUE, t] + c) * exp(-rows[LOG_SIGMA, t]))


@inline
def bend(rows: Table, t: int, chance: bool, options: Array) -> Lanes:
    return exp(-2.0 * rows[LOG_SIGMA, t]) if chance else splat(0.0)
