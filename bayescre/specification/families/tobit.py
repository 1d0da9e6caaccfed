"""The tobit: a linear model, censored below, above or both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME, Request
from bayescre.errors import BayesCREError
from bayescre.specification.families import gaussian
from bayescre.specification.families.base import FIRST_OWN, Latent
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class Tobit(Latent):
    """A normal outcome that is recorded as the limit whenever it lies beyond it.

    Parameters
    ----------
    lower, upper : float or None
        The limits. ``None`` leaves that side uncensored.
    scale : str, optional
        A formula for the log of the error's standard deviation, such as ``"~ z"``.

    Examples
    --------
    >>> share = bc.Tobit(lower=0, upper=100)
    """

    name: ClassVar[str] = "tobit"
    has_sigma: ClassVar[bool] = True
    lower: float | None = 0
    upper: float | None = None
    scale: str | None = None

    def __post_init__(self) -> None:
        low, high = self.bounds
        if not low < high or (np.isinf(low) and np.isinf(high)):
            raise BayesCREError(
                f"A tobit needs a limit, and lower below upper; got lower={self.lower} and upper={self.upper}. "
                "Without censoring, use family='gaussian'."
            )

    @property
    def bounds(self) -> Array:
        return np.array(
            [-np.inf if self.lower is None else self.lower, np.inf if self.upper is None else self.upper], float
        )

    @property
    def limits(self) -> list[float]:
        return self.bounds[np.isfinite(self.bounds)].tolist()

    def requests(self, formula: str) -> list[Request]:
        return gaussian.scale_requests(self.scale)

    @property
    def support(self) -> tuple[float, float]:
        return self.bounds[0], self.bounds[1]

    def equation(self, y: str) -> str:
        low, high = self.bounds
        return f"{y} = x'b + c + sigma e, with e standard normal, censored to [{low:g}, {high:g}]"

    def check(self, y: Array, name: str) -> None:
        low, high = self.bounds
        remedy = "Correct them, or set the limits with family=bc.Tobit(lower=..., upper=...)."
        self.refuse(y, (y < low) | (y > high), name, f"outcomes from {low:g} to {high:g}", remedy)
        if ((y == low) | (y == high)).all():
            raise BayesCREError(f"Every value of {name!r} is at a limit, so sigma is not identified. Use a probit.")

    def index_scale(self, design: Design) -> tuple[float, float]:
        centre, spread = gaussian.net_of_offset(design, design.y, np.full(design.n_obs, True))
        return centre, spread / np.sqrt(np.mean(self.sides(design.y)[OUTCOME] == 0))  # censoring hides spread

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        return [*super().predictors(parameters), gaussian.log_sigma(parameters, self.index_scale(parameters.design)[1])]

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: 1.0 * (y >= self.bounds[1]) - (y <= self.bounds[0])}

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        low, high = self.bounds
        z = (y - predictors[0] - c) * ops.exp(-predictors[1])
        censored = ops.log_ndtr(ops.where(y <= low, z, -z))
        return ops.where((y <= low) | (y >= high), censored, ops.log_normal(y, predictors[0] + c, predictors[1]))

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return np.where(y >= self.bounds[1], 1.0, special.ndtr((y - predictors[0] - c) * np.exp(-predictors[1])))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return np.clip(rng.normal(predictors[0] + c, np.exp(predictors[1])), *self.bounds)

    def from_error(self, predictors: Sequence[Array], c: Array, error: Array) -> Array:
        return np.clip(predictors[0] + c + error * np.exp(predictors[1]), *self.bounds)

    def at_floor(self, y: Array) -> Array:
        return y <= self.bounds[0]

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Array, Array]) -> Array:
        """low + E(y* - low)+ - E(y* - high)+, where E(y* - a)+ = sigma (z Phi(z) + phi(z)), z = (index - a) / sigma."""
        (low, high), index, sigma = self.bounds, predictors[0] + c, np.exp(predictors[1])

        def beyond(limit: float) -> Array:
            z = (index - limit) / sigma
            return sigma * (z * special.ndtr(z) + np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))

        floored = low + beyond(low) if np.isfinite(low) else index
        return floored - beyond(high) if np.isfinite(high) else floored

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return special.ndtr((predictors[0] + c - max(self.bounds[0], 0.0)) * np.exp(-predictors[1]))

    def quantities(self) -> dict[str, dict[Any, int]]:
        known = super().quantities() | {"uncensored": {None: FIRST_OWN}}
        return {name: codes for name, codes in known.items() if name != "positive" or self.bounds[1] > 0}

    def own_quantity(self, number: int, predictors: Sequence[Array], c: Array) -> Array:
        low, high = (
            special.ndtr((limit - predictors[0] - c) * np.exp(-predictors[1]))
            if np.isfinite(limit)
            else 1.0 * (limit > 0)
            for limit in self.bounds
        )
        return high - low

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return np.exp(-2 * predictors[1])
