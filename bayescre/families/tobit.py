"""The tobit: a linear model, censored below, above or both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.errors import BayesCREError
from bayescre.families import gaussian, probit
from bayescre.families.base import Family
from bayescre.families.gaussian import INVERSE_SIGMA, LOG_SIGMA, RESIDUAL
from bayescre.families.protocol import ACTIVE, GRADIENT, PRESENT, SCORE, VALUE, Core, Posterior, Term, Y
from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, any_lane, splat, where
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.numerics.special import NORMAL_PEAK, at_least, exp, exp_negative, normal_cdf
from bayescre.panel.design import Design
from bayescre.panel.specification import OUTCOME, Request
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.table import Parameters


@dataclass(frozen=True)
class Tobit(Family):
    """A normal outcome that is recorded as the limit whenever it lies beyond it.

    Parameters
    ----------
    lower, upper : float or None
        The limits. ``None`` leaves that side uncensored.
    scale : str, optional
        A formula for the log of the error's standard deviation, such as ``"~ z"``.

    Examples
    --------
    >>> import bayescre as bc
    >>> share = bc.Tobit(lower=0, upper=100)
    """

    name: ClassVar[str] = "tobit"
    lower: float | None = 0
    upper: float | None = None
    scale: str | None = None

    def __post_init__(self) -> None:
        low, high = self.options
        if not low < high or (np.isinf(low) and np.isinf(high)):
            raise BayesCREError(
                f"A tobit needs a limit, and lower below upper; got lower={self.lower} and upper={self.upper}. "
                "Without censoring, use family='gaussian'."
            )

    @property
    def options(self) -> Array:
        return np.array(
            [-np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper], float
        )

    @property
    def limits(self) -> list[float]:
        return self.options[np.isfinite(self.options)].tolist()

    def requests(self, formula: str) -> list[Request]:
        return gaussian.scale_requests(self.scale)

    def equation(self, y: str) -> str:
        low, high = self.options
        return f"{y} = x'b + c + sigma e, with e standard normal, censored to [{low:g}, {high:g}]"

    def check(self, y: Array, name: str) -> None:
        low, high = self.options
        remedy = "Correct them, or set the limits with family=bc.Tobit(lower=..., upper=...)."
        self.refuse(y, (y < low) | (y > high), name, f"outcomes from {low:g} to {high:g}", remedy)
        if ((y == low) | (y == high)).all():
            raise BayesCREError(f"Every value of {name!r} is at a limit, so sigma is not identified. Use a probit.")

    def index_scale(self, design: Design) -> tuple[float, float]:
        centre, spread = gaussian.net_of_offset(design, design.y, np.full(design.n_obs, True))
        return centre, spread / np.sqrt(np.mean(self.sides(design.y)[OUTCOME] == 0))  # censoring hides spread

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        return [*super().predictors(parameters), gaussian.log_sigma(parameters, self.index_scale(parameters.design)[1])]

    def zeros_remedy(self, y: str) -> str:
        if not self.lower:
            return super().zeros_remedy(y)
        return f"subtract the limit of {self.lower:g} from {y}, and {super().zeros_remedy(y)}"

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: 1.0 * (y >= self.options[1]) - (y <= self.options[0])}

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        low, high = self.options
        z = (y - predictors[0] - c) * ops.exp(-predictors[1])
        censored = ops.log_ndtr(ops.where(y <= low, z, -z))
        return ops.where((y <= low) | (y >= high), censored, ops.log_normal(y, predictors[0] + c, predictors[1]))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return np.clip(rng.normal(predictors[0] + c, np.exp(predictors[1])), *self.options)

    def at_floor(self, y: Array) -> Array:
        return y <= self.options[0]

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Array, Array]) -> Array:
        (low, high), index, sigma = self.options, predictors[0] + c, np.exp(predictors[1])

        def beyond(limit: float) -> Array:
            z = (index - limit) / sigma
            return sigma * (z * special.ndtr(z) + NORMAL_PEAK * np.exp(-0.5 * z * z))

        floored = low + beyond(low) if np.isfinite(low) else index
        return floored - beyond(high) if np.isfinite(high) else floored

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return special.ndtr((predictors[0] + c - (self.lower or 0.0)) * np.exp(-predictors[1]))


TERM_SCORES = 2


@inline
def collapse(rows: Table, n: int, options: Array) -> Core:
    for t in range(n):
        y = rows[Y, t]
        rows[RESIDUAL, t] = y - rows[VALUE, t]
        rows[ACTIVE, t] = where((y > options[0]) & (y < options[1]), rows[PRESENT, t], 0.0)
    constant, precision, centre = gaussian.collapse_normal(rows, n)
    zero = splat(0.0)
    censored, steepest, terms = zero, zero, 0
    for t in range(n):
        rows[ACTIVE, t] = rows[PRESENT, t] - rows[ACTIVE, t]
        censored += rows[ACTIVE, t]
        terms = t + 1 if any_lane(rows[ACTIVE, t] > 0.0) else terms
        steepest = at_least(steepest, rows[ACTIVE, t] * rows[INVERSE_SIGMA, t] * rows[INVERSE_SIGMA, t])
    cliff, cap = probit.sharpness(censored)
    return Core(constant, zero, zero, precision, splat(1.0), centre, terms, steepest * cliff, steepest * cap)


@inline
def term(rows: Table, t: int, c: Lanes, exp_c: Lanes, options: Array) -> Term:
    inverse = rows[INVERSE_SIGMA, t]
    z = (c - rows[RESIDUAL, t]) * inverse
    link = probit.link_term(where(rows[Y, t] > options[0], 1.0, -1.0), z)
    slope = link.slope * inverse
    return Term(link.exponent, link.factor, slope, link.curvature * inverse * inverse, slope, -link.slope * z)


@inline
def gradient(rows: Table, n: int, core: Core, posterior: Posterior, options: Array) -> None:
    for t in range(n):
        by_index, by_sigma = gaussian.normal_scores(rows, t, posterior.mean, posterior.variance)
        censored = rows[ACTIVE, t] > 0.0
        rows[GRADIENT, t] = where(censored, rows[SCORE, t], by_index)
        rows[GRADIENT + 1, t] = where(censored, rows[SCORE + 1, t], by_sigma)


@inline
def _excess(distance: Lanes, sigma: Lanes) -> Lanes:
    """E max(distance + sigma e, 0)."""
    z = distance / sigma
    return distance * normal_cdf(z) + sigma * NORMAL_PEAK * exp_negative(-0.5 * z * z)


@inline
def mean(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    index, sigma = rows[VALUE, t] + c, exp(rows[LOG_SIGMA, t])
    floored = options[0] + _excess(index - options[0], sigma) if options[0] > -np.inf else index
    return floored - _excess(index - options[1], sigma) if options[1] < np.inf else floored


@inline
def positive(rows: Table, t: int, c: Lanes, options: Array) -> Lanes:
    """The chance of an outcome above the lower limit or, if there is none, above zero."""
    threshold = options[0] if options[0] > -np.inf else 0.0
    return normal_cdf((rows[VALUE, t] + c - threshold) * exp(-rows[LOG_SIGMA, t]))


@inline
def bend(rows: Table, t: int, chance: bool, options: Array) -> Lanes:
    return exp(-2.0 * rows[LOG_SIGMA, t])
