"""Ordered categories: the index, the effect and an error fall between two cuts."""

from __future__ import annotations

import itertools
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError, listing
from bayescre.specification.families.base import FIRST_OWN, MEAN, POSITIVE, Binary, Family, Latent, mean_offset
from bayescre.specification.families.logit import Logit
from bayescre.specification.families.probit import Probit
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters

ENDLESS = 1e3  # the width of the first and the last category


def _listed(categories: Any) -> tuple[Any, ...]:
    """As plain text and numbers, which a saved fit can hold."""
    if isinstance(categories, str | bytes | Set | Mapping) or not isinstance(categories, Iterable):
        raise BayesCREError(
            f"categories must be a list from lowest to highest, such as ['poor', 'fair', 'good'], not {categories!r}."
        )
    given = [x.item() if isinstance(x, np.generic) else x for x in categories]
    if not all(pd.api.types.is_scalar(x) and pd.notna(x) for x in given):
        raise BayesCREError(f"Each of categories must be one label or number, but they are {listing(given, 12)}.")
    listed = tuple(x if isinstance(x, int | float) else str(x) for x in given)
    if len(listed) < 2 or len(set(listed)) < len(listed):
        raise BayesCREError(f"categories must list two or more, each of them once, not [{listing(listed, 12)}].")
    return listed


@dataclass(frozen=True)
class Ordered(Family):
    """Inside, the middle cut is zero and the index has an intercept. The other predictors are the log widths."""

    link: ClassVar[Binary]
    ordered: ClassVar[bool] = True
    discrete: ClassVar[bool] = True
    categories: Sequence[Any] | None = None
    numbers: tuple[float, ...] = field(default=(), kw_only=True, repr=False)  # of the fitted categories, rising
    labels: tuple[Any, ...] = field(default=(), kw_only=True, repr=False)

    def __post_init__(self) -> None:
        listed = None if self.categories is None else _listed(self.categories)
        vars(self).update(categories=listed, numbers=tuple(self.numbers), labels=tuple(self.labels))

    def reading(self) -> dict[str, Any]:
        return super().reading() | {"categories": self.categories, "family_class": type(self).__name__}

    @abstractmethod
    def log_between(self, ops: Ops, lower: Tensor, upper: Tensor) -> Tensor:
        """The log chance that the error lies between two limits."""

    @property
    def middle(self) -> int:
        return (len(self.numbers) - 2) // 2

    @property
    def origin(self) -> str | None:
        return self._cut_names[self.middle]

    @property
    def _cut_names(self) -> list[str]:
        return [f"cut: {below}|{above}" for below, above in itertools.pairwise(self.labels)]

    def fitted_to(self, design: Design) -> Family:
        if "Intercept" not in design.parts[OUTCOME].names:
            raise BayesCREError("The cuts already take the intercept's place. Take '0 +' or '- 1' out of the formula.")
        return replace(self, numbers=tuple(design.categories), labels=tuple(design.categories.values()))

    @property
    def support(self) -> tuple[float, float]:
        return self.numbers[0], self.numbers[-1]

    def equation(self, y: str) -> str:
        return (
            f"{self.link.name} P({y} <= j) = cut j - x'b - c. Priors are on the widths and Intercept = -({self.origin})"
        )

    def _marginal_cuts(self, design: Design) -> Array:
        shares = np.array([np.mean(design.y <= number) for number in self.numbers[:-1]])
        return self.link.spread * special.ndtri(shares)

    def index_scale(self, design: Design) -> tuple[float, float]:
        return -float(self._marginal_cuts(design)[self.middle]) - mean_offset(design), self.link.spread

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        parameters.also_called("Intercept", self._cut_names[self.middle], negated=True)
        index, widths = super().predictors(parameters), 1.4 * np.diff(self._marginal_cuts(parameters.design))
        parameters.set_apart("Intercept")
        priors = (Prior("LogNormal", mu=np.log(width), sigma=1.5) for width in widths)
        return [*index, *(parameters.scalar(f"width: {x}", prior) for x, prior in zip(self.labels[1:], priors))]

    def _cuts(self, widths: Sequence[Tensor]) -> list[Tensor]:
        above = itertools.accumulate(widths[self.middle :], initial=0.0)
        below = itertools.accumulate(reversed(widths[: self.middle]))
        return [*reversed([-x for x in below]), *above]

    def summarise(self, values: dict[str, Array]) -> dict[str, Array]:
        values = dict(values)
        intercept, widths = values.pop("Intercept"), [values.pop(f"width: {x}") for x in self.labels[1:-1]]
        if "initial: Intercept" in values:
            values["initial: Intercept"] = values["initial: Intercept"] - intercept
        return values | {name: cut - intercept for name, cut in zip(self._cut_names, self._cuts(widths))}

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        return self.link.variance

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: 1.0 * (y == self.numbers[-1]) - (y == self.numbers[0])}

    def at_floor(self, y: Array) -> Array:
        return np.zeros(y.shape, bool)

    def scaled(self, y: Array, design: Design) -> Array:
        return 1.0 * np.searchsorted(self.numbers, y)

    def features(self, y: Array, design: Design) -> dict[str, Array]:
        ranks, owners = self.scaled(y, design), design.sample.unit_of_row
        high, low = (f.reduceat(ranks, design.sample.starts[:-1], axis=1) for f in (np.maximum, np.minimum))
        spans, last = (high - low)[:, owners], len(self.numbers) - 1
        return {
            "share in the end categories": (ranks == 0) | (ranks == last),
            "units that stay in one category": spans == 0,
            "units that cross half of the scale": spans > last / 2,
        }

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        cuts = self._cuts([ops.exp(x) for x in predictors[1:]])
        lower, upper = cuts[0] - ENDLESS, cuts[0]
        for number, below, above in zip(self.numbers[1:], cuts, [*cuts[1:], cuts[-1] + ENDLESS]):
            lower, upper = ops.where(y >= number, below, lower), ops.where(y >= number, above, upper)
        return self.log_between(ops, lower - predictors[0] - c, upper - predictors[0] - c)

    def from_error(self, predictors: Sequence[Array], c: Array, error: Array) -> Array:
        latent = predictors[0] + c + error
        ranks = sum(latent > cut for cut in self._cuts([np.exp(x) for x in predictors[1:]]))
        return np.array(self.numbers)[ranks]

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        above = self._above(predictors, c)
        return 1 - np.select([y == number for number in self.numbers[:-1]], above)

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return self.from_error(predictors, c, self.link.draw_errors(rng, c.shape))

    def quantities(self) -> dict[str, dict[Any, int]]:
        each = {label: FIRST_OWN + j for j, label in enumerate(self.labels)}
        return {"mean": each, "score": {None: MEAN}} | ({"positive": {None: POSITIVE}} if self.numbers[-1] > 0 else {})

    def _above(self, predictors: Sequence[Array], c: Array) -> list[Array]:
        cuts = self._cuts([np.exp(x) for x in predictors[1:]])
        return [self.link.chance_positive([predictors[0] - cut], c) for cut in cuts]

    def own_quantity(self, number: int, predictors: Sequence[Array], c: Array) -> Array:
        return np.exp(self.log_density(NUMPY, self.numbers[number], predictors, c))

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        steps: list[Tensor] = [x * step for x, step in zip(self._above(predictors, c), np.diff(self.numbers))]
        return sum(steps[1:], self.numbers[0] + steps[0])

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return self._above(predictors, c)[max(sum(number <= 0 for number in self.numbers) - 1, 0)]

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return self.link.bend(predictors, chance)


@dataclass(frozen=True)
class OrderedProbit(Ordered, Latent):
    """Ordered categories with a normal error. ``family="ordered_probit"`` is this with the column's own order.

    Parameters
    ----------
    categories : list, optional
        The outcome's labels or codes, from lowest to highest. Capitals do not matter. A row with any other value, such
        as "Don't know", counts as missing.

    Examples
    --------
    >>> health = bc.OrderedProbit(categories=["poor", "fair", "good"])
    """

    name: ClassVar[str] = "ordered_probit"
    link: ClassVar[Binary] = Probit()
    exponential: ClassVar[str | None] = None

    def log_between(self, ops: Ops, lower: Tensor, upper: Tensor) -> Tensor:
        mirrored = lower + upper > 0  # the left tail keeps its digits
        low, high = (ops.log_ndtr(ops.where(mirrored, -a, b)) for a, b in ((upper, lower), (lower, upper)))
        return high + ops.log(-ops.expm1(low - high))

    def given_error(self, predictors: Sequence[Array], c: Array, mean: Array, sd: Array) -> list[Array]:
        return [(predictors[0] + c + mean) / sd - c, *(x - np.log(sd) for x in predictors[1:])]


@dataclass(frozen=True)
class OrderedLogit(Ordered):
    """Ordered categories with a logistic error. ``family="ordered_logit"`` is this with the column's own order.

    Parameters
    ----------
    categories : list, optional
        The outcome's labels or codes, from lowest to highest. Capitals do not matter. A row with any other value, such
        as "Don't know", counts as missing.

    Examples
    --------
    >>> reversed_codes = bc.OrderedLogit(categories=[5, 4, 3, 2, 1])
    """

    name: ClassVar[str] = "ordered_logit"
    link: ClassVar[Binary] = Logit()
    exponential: ClassVar[str | None] = "odds ratio"

    def log_between(self, ops: Ops, lower: Tensor, upper: Tensor) -> Tensor:
        return ops.log(-ops.expm1(lower - upper)) - ops.softplus(lower) - ops.softplus(-upper)
