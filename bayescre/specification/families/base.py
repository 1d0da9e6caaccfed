"""What every family has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME, Request
from bayescre.errors import BayesCREError, count
from bayescre.specification.effects import Slope
from bayescre.specification.equation import Equation
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters

MEAN, POSITIVE, STEADY_STATE, FIRST_OWN = range(4)  # what can be averaged; a family numbers its own from the last


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of an outcome, given its row's predictors and the unit's effect ``c``."""

    name: ClassVar[str]
    binary: ClassVar[bool] = False
    discrete: ClassVar[bool] = False  # whether the outcome is a whole number
    ordered: ClassVar[bool] = False
    quasi: ClassVar[bool] = False  # whether it models the mean alone
    linear: ClassVar[bool] = False  # whether the likelihood is Gaussian in the effect
    has_sigma: ClassVar[bool] = False  # whether its second predictor is log sigma, which takes scale=
    skewed: ClassVar[bool] = False  # whether the index is on the log scale of the outcome
    exponential: ClassVar[str | None] = "ratio"  # what exp(b) is, for an index on a log scale

    @property
    def limits(self) -> list[float]:
        """The values at which the outcome is censored."""
        return []

    @property
    def log_link(self) -> bool:
        """Whether the index is the log of the mean, up to a constant."""
        return self.exponential in ("rate ratio", "ratio of means")

    @property
    def origin(self) -> str | None:
        """The summary's row that is minus the intercept, if that is not shown."""
        return None

    def reading(self) -> dict[str, Any]:
        """Further fields of the Specification."""
        return {"ordered": self.ordered, "quasi": self.quasi}

    def fitted_to(self, design: Design) -> Family:
        """The family, with what it must learn of the data."""
        return self

    def requests(self, formula: str) -> list[Request]:
        """The formulas needed beside the outcome's own."""
        return []

    @abstractmethod
    def equation(self, y: str) -> str:
        """The model for the outcome called ``y``, in a line."""

    def index_name(self, y: str) -> str:
        """What the index is, in words."""
        if (self.has_sigma and not self.limits) or self.log_link:
            return f"the {'log of the ' * self.log_link}mean of {y}"
        return f"the log odds of {y}" if self.exponential == "odds ratio" else f"the {self.name} index of {y}"

    def check(self, y: Array, name: str) -> None:  # noqa: B027
        """Refuse outcomes that the family cannot produce."""

    @abstractmethod
    def index_scale(self, design: Design) -> tuple[float, float]:
        """A typical value of the index and a typical spread, which scale the default priors."""

    def effect_scale(self, design: Design) -> float:
        """A typical spread of the unit effect."""
        return self.index_scale(design)[1]

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        """Declare the family's parameters. The first predictor is the index."""
        design = parameters.design
        centre, spread = self.index_scale(design)
        index = parameters.regression(OUTCOME, PRIOR_WIDTH * spread, centre)
        return [index + Predictor.fixed(1.0, design.offset) if design.offset else index]

    def equations(self, parameters: Parameters) -> list[Equation]:
        """Declare the equations of a row. The other methods' ``predictors`` are their ``inputs``, end to end."""
        return [Equation(self.predictors(parameters))]

    def slopes(self, parameters: Parameters) -> tuple[Slope, ...]:
        """Declare any unit effects of the family's own."""
        return ()

    def ratio(self, vector: str | None) -> str | None:
        """What the exponentials of a ``vector`` of coefficients are, if they are ratios."""
        if vector in ("log_sigma_beta", "log_sigma_unit_beta"):
            return "sd ratio"
        return self.exponential if vector in ("beta", "initial_beta") else None

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        """On the index's scale, from the summary's rows: what the unit effect's variance is set against."""
        if "sigma" not in summary:
            raise BayesCREError(
                f"The {self.name} family has no error variance on the index's scale. Write your own ratio, as in "
                "fit.hypothesis('sigma_unit**2 / (sigma_unit**2 + 1)')."
            )
        return summary["sigma"] ** 2 * np.exp(2 * summary.get("sigma_volatility", 0.0) ** 2)

    def summarise(self, values: dict[str, Array]) -> dict[str, Array]:
        """The rows of the summary, from the declared parameters."""
        return values

    def sides(self, y: Array) -> dict[str, Array]:
        """By formula: +1 or -1 for the rows whose likelihood rises without a peak as the index goes up or down."""
        return {OUTCOME: np.zeros(len(y))}

    def open_sides(self, design: Design) -> dict[str, Array]:
        """``sides``, for a family that needs more than the outcomes to tell them."""
        return self.sides(design.y)

    def scaled(self, y: Array, design: Design) -> Array:
        """Outcomes on the scale on which checks average them, so that no few rows decide."""
        return np.log1p(y) if self.skewed else y

    def features(self, y: Array, design: Design) -> dict[str, Array]:
        """Further things to check: the means of these, which are (panel, row)."""
        return {}

    def at_floor(self, y: Array) -> Array:
        """Which outcomes are zero, or at a tobit's lower limit."""
        return y == 0

    @abstractmethod
    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        """Of one row. The kernels trace it, unless the family has faster pieces of its own."""

    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        """The log density of a unit's rows, which lie along the last axis."""
        return (present * self.log_density(ops, y, predictors, c)).sum(axis=-1)

    def latent_given(self, y: Array, present: Array, predictors: Sequence[Array], c: Array) -> tuple[Array, Array]:
        """A family may keep a standard normal of its own for each unit: its mean and sd, given the unit's rows."""
        return np.zeros(c.shape[:-1]), np.ones(c.shape[:-1])

    @abstractmethod
    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        """One outcome for each row. ``latent`` is the unit's own standard normal."""

    @abstractmethod
    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        """The mean outcome. ``latent`` is the mean and sd of the unit's own normal."""

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        """The chance of an outcome above zero or, if all are, above the lowest that there can be."""
        raise NotImplementedError

    def quantities(self) -> dict[str, dict[Any, int]]:
        """What ``quantity=`` can name: a code for each category, or for None."""
        return {"mean": {None: MEAN}, "positive": {None: POSITIVE}}

    @property
    def support(self) -> tuple[float, float]:
        """The limits of the outcome."""
        return (0.0, np.inf) if self.skewed else (-np.inf, np.inf)

    def range_of(self, code: int) -> tuple[float, float]:
        """The limits of an expected quantity. All but the mean are chances."""
        return self.support if code == MEAN else (0.0, 1.0)

    def point_masses(self, y: Array) -> Array:
        """Which outcomes have a probability, and not a density."""
        return np.isin(y, self.limits) | self.discrete

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        """The chance of an outcome no greater than ``y``. ``latent`` is the unit's own standard normal."""
        raise NotImplementedError

    def ranks(self, rng: np.random.Generator, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        """The ``cdf``, or for a point mass a random place within its jump. Under the model that is uniform."""
        with np.errstate(all="ignore"):
            jumps = np.where(self.point_masses(y), np.exp(self.log_density(NUMPY, y, predictors, c)), 0.0)
        return self.cdf(y, predictors, c, latent) - jumps * rng.random(y.shape)

    def own_quantity(self, number: int, predictors: Sequence[Array], c: Array) -> Array:
        raise NotImplementedError

    def quantity(self, code: int, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        if code >= FIRST_OWN:
            return self.own_quantity(code - FIRST_OWN, predictors, c)
        return self.chance_positive(predictors, c) if code == POSITIVE else self.expected(predictors, c, latent)

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        """How sharply the mean, or the ``chance`` of a positive outcome, turns with c: 1 for Phi(c), 4 for Phi(2c)."""
        return 5.5  # as 1 - exp(-exp(c)) does

    def refuse(self, y: Array, bad: Array, name: str, need: str, remedy: str) -> None:
        if bad.any():
            raise BayesCREError(
                f"The {self.name} family needs {need}, but {name!r} has {count(bad.sum(), 'other value')}, such as "
                f"{', '.join(map('{:g}'.format, np.unique(y[bad])[:3]))}. {remedy}"
            )


def mean_offset(design: Design) -> float:
    return float(design.rows[:, design.offset.position].mean()) if design.offset else 0.0


@dataclass(frozen=True)
class Latent(Family):
    """The outcome shows all or part of index + c + a normal error. Such errors can be serially correlated."""

    @abstractmethod
    def from_error(self, predictors: Sequence[Array], c: Array, error: Array) -> Array:
        """The outcome, given the standardised error."""

    def given_error(self, predictors: Sequence[Array], c: Array, mean: Array, sd: Array) -> list[Array]:
        """The predictors under which an independent error acts like one with that mean and sd."""
        return [predictors[0] + mean * np.exp(predictors[1]), predictors[1] + np.log(sd)]


@dataclass(frozen=True)
class Continuous(Family):
    """An outcome that is always positive."""

    def quantities(self) -> dict[str, dict[Any, int]]:
        return {"mean": {None: MEAN}}

    def features(self, y: Array, design: Design) -> dict[str, Array]:
        scaled, sample = self.scaled(y, design), design.sample
        within = scaled - (np.add.reduceat(scaled, sample.starts[:-1], axis=1) / sample.lengths)[:, sample.unit_of_row]
        cubes = within**3 / np.maximum(within.std(axis=1, keepdims=True), 1e-100) ** 3
        return {"skewness within units": cubes} if sample.lengths.max() > 2 else {}


@dataclass(frozen=True)
class Binary(Family):
    """A 0/1 outcome with P(y = 1) = F(index + c)."""

    binary: ClassVar[bool] = True
    spread: ClassVar[float]  # roughly the standard deviation of F
    variance: ClassVar[float]
    discrete: ClassVar[bool] = True

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        return self.variance

    @property
    def support(self) -> tuple[float, float]:
        return 0.0, 1.0

    def cdf(self, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return np.where(y > 0, 1.0, np.exp(self.log_chances(NUMPY, predictors[0] + c)[0]))

    @abstractmethod
    def log_chances(self, ops: Ops, index: Tensor) -> tuple[Tensor, Tensor]:
        """log P(y = 0) and log P(y = 1)."""

    @abstractmethod
    def draw_errors(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Draws from F."""

    def check(self, y: Array, name: str) -> None:
        remedy = f"Recode it, or write I({name} == {y.max():g}) as the outcome."
        self.refuse(y, (y != 0) & (y != 1), name, "an outcome of 0 or 1", remedy)

    def index_scale(self, design: Design) -> tuple[float, float]:
        return -mean_offset(design), self.spread

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: 2 * y - 1}

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        zero, one = self.log_chances(ops, predictors[0] + c)
        return ops.where(y > 0, one, zero)

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        return (self.draw_errors(rng, c.shape) < predictors[0] + c).astype(float)

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        return self.chance_positive(predictors, c)

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return np.exp(self.log_chances(NUMPY, predictors[0] + c)[1])


@dataclass(frozen=True)
class Count(Family):
    """A count with mean exp(index + c)."""

    skewed: ClassVar[bool] = True
    discrete: ClassVar[bool] = True
    exponential: ClassVar[str | None] = "rate ratio"

    def error_variance(self, summary: Mapping[str, Array], design: Design) -> Array | float:
        """The lognormal approximation at the mean count: Nakagawa, Johnson and Schielzeth (2017)."""
        return np.log1p(1 / np.average(design.y, weights=design.row_weights) + 1 / summary.get("nb_size", np.inf))

    def expected(self, predictors: Sequence[Array], c: Array, latent: tuple[Tensor, Tensor]) -> Array:
        return np.exp(predictors[0] + c)

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return -np.expm1(self.log_density(NUMPY, 0.0, predictors, c))

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return super().bend(predictors, chance) * chance

    def check(self, y: Array, name: str) -> None:
        remedy = "Correct or remove them. For a rate, model the count with offset=; for an amount, use 'hurdle'."
        self.refuse(y, (y < 0) | (y % 1 != 0), name, "counts 0, 1, 2, ...", remedy)

    def index_scale(self, design: Design) -> tuple[float, float]:
        logs = np.log(design.y + 0.5) - (design.rows[:, design.offset.position] if design.offset else 0.0)
        return float(logs.mean()), max(1.0, float(logs.std()))

    def sides(self, y: Array) -> dict[str, Array]:
        return {OUTCOME: -1.0 * (y == 0)}


def draw_counts(rng: np.random.Generator, means: Array) -> Array:
    """Poisson draws. Vague priors give means beyond NumPy's range, where the noise is negligible anyway."""
    limit = 1e15
    return np.where(means < limit, rng.poisson(np.minimum(means, limit)), np.minimum(means, 1e100))
