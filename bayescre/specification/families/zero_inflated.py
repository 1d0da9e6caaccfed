"""Counts with structural zeros, drawn afresh in each row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME, Request
from bayescre.errors import BayesCREError, require_choice
from bayescre.specification.families.base import Count, Family
from bayescre.specification.families.negbin import NegativeBinomial
from bayescre.specification.families.poisson import Poisson
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.table import Parameters

_COUNTS: dict[str, Count] = {count.name: count for count in (Poisson(), NegativeBinomial())}
_INFLATION = "inflation"


@dataclass(frozen=True)
class ZeroInflated(Count):
    """Each row is a structural zero with a logit chance, and otherwise a count. Only the count has a unit effect.

    Parameters
    ----------
    count : {"poisson", "negbin"}
    inflation : str
        The formula for the log odds of a structural zero. Its rows in the summary begin with ``inflation:``.

    Examples
    --------
    >>> visits = bc.ZeroInflated("negbin", inflation="~ female + age")
    """

    name: ClassVar[str] = "zero_inflated"
    count: str = "poisson"
    inflation: str = "~ 1"

    def __post_init__(self) -> None:
        require_choice("count to inflate called", self.count, _COUNTS)

    def requests(self, formula: str) -> list[Request]:
        return [Request(_INFLATION, self.inflation, "row")]

    def equation(self, y: str) -> str:
        return f"{y} = 0 with a chance of logistic(w'g), and otherwise {_COUNTS[self.count].equation(y)}"

    def check(self, y: Array, name: str) -> None:
        super().check(y, name)
        if y.all():
            raise BayesCREError(f"{name!r} has no zeros, so none can be structural. Use family={self.count!r}.")

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        """The count's, and then the log odds. The data bound those only from above, so their prior is tighter."""
        own = _COUNTS[self.count].predictors(parameters)
        return [*own, parameters.regression(_INFLATION, 1.5, -1.0, prefix="inflation: ")]

    def ratio(self, vector: str | None) -> str | None:
        return "odds ratio" if vector == "inflation_beta" else super().ratio(vector)

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        return Family.error_variance(self, summary, design)

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: -1.0 * (y == 0), _INFLATION: np.where(y > 0, -1.0, 1.0)}

    def features(self, y: Array, design: Design) -> dict[str, Array]:
        return {"share of ones": y == 1}

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        count, odds = _COUNTS[self.count].log_density(ops, y, predictors, c), predictors[-1]
        return ops.where(y > 0, count, odds + ops.softplus(count - odds)) - ops.softplus(odds)

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return 1 - special.expit(-predictors[-1]) * (1 - _COUNTS[self.count].cdf(y, predictors, c, latent))

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return _COUNTS[self.count].draw(rng, predictors, c, latent) * (rng.logistic(size=c.shape) > predictors[-1])

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        return special.expit(-predictors[-1]) * super().expected(predictors, c, latent)
