"""Successes in a number of trials."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError, count, require_choice, require_count
from bayescre.specification.families.base import FIRST_OWN, Binary, Family
from bayescre.specification.families.cloglog import Cloglog
from bayescre.specification.families.logit import Logit
from bayescre.specification.families.probit import Probit
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.table import Parameters

_LINKS: dict[str, Binary] = {link.name: link for link in (Logit(), Probit(), Cloglog())}


@dataclass(frozen=True)
class Binomial(Family):
    """The outcome counts successes in independent trials, whose chance depends on the index and the unit effect.

    Effects and predictions are for the number of successes. ``quantity="share"`` gives them for the chance.

    Parameters
    ----------
    trials : str or int
        The column that holds each row's number of trials, or one number for all rows.
    link : {"logit", "probit", "cloglog"}

    Examples
    --------
    >>> passes = bc.Binomial(trials="pupils")
    """

    name: ClassVar[str] = "binomial"
    discrete: ClassVar[bool] = True
    trials: str | int | None = None
    link: str = "logit"

    def __post_init__(self) -> None:
        if self.trials is None:
            raise BayesCREError("A binomial needs its trials. Pass family=bc.Binomial(trials='n'), or --trials n.")
        if not isinstance(self.trials, str):
            require_count("trials, if it is not a column's name,", self.trials)
        require_choice("binomial link", self.link, _LINKS)
        vars(self).update(exponential=_LINKS[self.link].exponential)

    def reading(self) -> dict[str, Any]:
        return {"trials": self.trials} if isinstance(self.trials, str) else {}

    def _trials(self, design: Design) -> Array:
        return design.rows[:, design.trials.position] if design.trials else np.full(design.n_obs, self.trials, float)

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, np.inf if isinstance(self.trials, str) else float(self.trials or 0)

    def equation(self, y: str) -> str:
        return f"{y} ~ Binomial({self.trials}, p), with {self.link}(p) = x'b + c"

    def check(self, y: Array, name: str) -> None:
        remedy = "For a share, multiply it by the trials, or use family='fractional'."
        self.refuse(y, (y < 0) | (y % 1 != 0), name, "counts 0, 1, 2, ...", remedy)

    def fitted_to(self, design: Design) -> Family:
        trials, sample = self._trials(design), design.sample
        self.refuse(trials, (trials < 0) | (trials % 1 != 0), str(self.trials), "whole trials", "Correct them.")
        if len(over := np.flatnonzero(design.y > trials)):
            raise BayesCREError(
                f"There are more successes than trials in {count(len(over), 'row')}, such as {design.y[over[0]]:g} in "
                f"{trials[over[0]]:g} at {sample.index.describe_row(sample.rows[over[0]])}. The trials count successes "
                "and failures together: correct the rows, or add the two columns."
            )
        return self

    def index_scale(self, design: Design) -> tuple[float, float]:
        return _LINKS[self.link].index_scale(design)

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        column = parameters.design.trials
        trials = Predictor.fixed(1.0, column) if column else Predictor.fixed(float(self.trials or 0))
        return [*super().predictors(parameters), trials]

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        return _LINKS[self.link].variance

    def open_sides(self, design: Design) -> dict[str, Array]:
        trials = self._trials(design)
        return {OUTCOME: np.where(trials > 0, 1.0 * (design.y == trials) - (design.y == 0), np.nan)}

    def scaled(self, y: Array, design: Design) -> Array:
        return y / np.maximum(self._trials(design), 1)

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        (failure, success), n = _LINKS[self.link].log_chances(ops, predictors[0] + c), predictors[1]
        ways = ops.gammaln(n + 1) - ops.gammaln(y + 1) - ops.gammaln(n - y + 1)
        return ways + ops.where(y > 0, y * success, 0.0) + ops.where(y < n, (n - y) * failure, 0.0)

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return special.bdtr(y, np.round(predictors[1]).astype(np.int64), self.own_quantity(0, predictors, c))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return 1.0 * rng.binomial(np.round(predictors[1]).astype(np.int64), self.own_quantity(0, predictors, c))

    def quantities(self) -> dict[str, dict[Any, int]]:
        return super().quantities() | {"share": {None: FIRST_OWN}}

    def own_quantity(self, number: int, predictors: Sequence[Array], c: Array) -> Array:
        return _LINKS[self.link].chance_positive(predictors, c)

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        return predictors[1] * self.own_quantity(0, predictors, c)

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return -np.expm1(predictors[1] * _LINKS[self.link].log_chances(NUMPY, predictors[0] + c)[0])

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return super().bend(predictors, chance) if chance else _LINKS[self.link].bend(predictors, chance)
