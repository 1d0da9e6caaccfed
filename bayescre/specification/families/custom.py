"""A family of the user's own."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.autodiff import FUNCTIONS, Tape, Untraceable
from bayescre.design.design import Design
from bayescre.errors import BayesCREError, IdentificationWarning, listing, require_choice, warn
from bayescre.specification.families.base import Family, mean_offset
from bayescre.specification.families.gaussian import net_of_offset
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import as_prior
from bayescre.specification.parameters.table import Parameters

_LINKS = ("identity", "log", "logit")
_TRIALS, _RANKED_AMONG = 20_000, 500


class CustomFamily(ABC):
    """Subclass this for a distribution of your own, and pass an instance as ``family=``.

    ``index`` is x'b plus the unit's effect, and each of ``parameters`` arrives under its name. Write ``log_density``
    and ``mean`` with arithmetic, ``np.where``, and the elementary functions of NumPy and ``scipy.special``. They are
    differentiated and compiled for you.

    Attributes
    ----------
    name : str
        Names the family in print, and in ``bc.load(path, families={name: family})``.
    link : {"identity", "log", "logit"}
        The scale of the index against the outcome's. It sets only the default priors and the checks' scale.

    Examples
    --------
    >>> class Exponential(bc.CustomFamily):
    ...     name, link = "exponential", "log"
    ...     def log_density(self, y, index):
    ...         return -index - y * np.exp(-index)
    ...     def mean(self, index):
    ...         return np.exp(index)
    ...     def draw(self, rng, index):
    ...         return rng.exponential(np.exp(index))
    >>> bc.CRE("hours ~ married", union, unit="nr", family=Exponential()).n_obs
    4360
    """

    name: str = "custom"
    link: str = "identity"

    def __repr__(self) -> str:
        return f"{self.name} (a CustomFamily)"

    def parameters(self, y: Array) -> Mapping[str, Any]:
        """By name, the default prior of each further parameter. A prior for positive numbers keeps it positive."""
        return {}

    @abstractmethod
    def log_density(self, y: Any, index: Any, *parameters: Any) -> Any:
        """The log density or log probability of ``y``, with all its constants."""

    @abstractmethod
    def mean(self, index: Any, *parameters: Any) -> Any:
        """The expected outcome."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, index: Array, *parameters: Any) -> Array:
        """One random outcome for each ``index``."""

    def chance_positive(self, index: Any, *parameters: Any, **named: Any) -> Any:
        """The chance of an outcome above zero. Only ``quantity="positive"`` needs it."""
        raise BayesCREError(f"quantity='positive' needs a chance_positive method in the {self.name} family. Add one.")


@dataclass(frozen=True)
class Adapted(Family):
    """A CustomFamily, as the models take one."""

    own: CustomFamily
    _positive: dict[str, bool] = field(default_factory=dict, compare=False)  # by parameter, once they are declared
    _spread: list[float] = field(default_factory=list, compare=False)
    _examples: list[float] = field(default_factory=list, compare=False, repr=False)  # drawn at typical parameters

    def __post_init__(self) -> None:
        require_choice("link", self.own.link, _LINKS)
        vars(self).update(name=str(self.own.name), skewed=self.own.link == "log")

    def equation(self, y: str) -> str:
        return f"{y} ~ {self.name}({', '.join(['index', *self._positive])}), with index = x'b + c"

    @property
    def support(self) -> tuple[float, float]:
        """A logit link may serve a count of successes too, so only its lower limit is known."""
        return -np.inf if self.own.link == "identity" else 0.0, np.inf

    def point_masses(self, y: Array) -> Array:
        """Whole numbers, if the family draws nothing else; otherwise the values that it draws again and again."""
        drawn, repeats = np.unique(self._examples, return_counts=True)
        return np.isin(y, drawn[repeats > 0.001 * _TRIALS]) | (drawn % 1 == 0).all()

    def ranks(self, rng: np.random.Generator, y: Array, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        """It has no cdf, so each outcome is ranked among draws, with ties broken at random."""
        below, tied = np.zeros((2, *y.shape))
        for _ in range(_RANKED_AMONG):
            drawn = self.draw(rng, predictors, c, latent)[0]
            below, tied = below + (drawn < y), tied + (drawn == y)
        return ((below + (tied + 1) * rng.random(y.shape)) / (_RANKED_AMONG + 1))[None]

    def index_scale(self, design: Design) -> tuple[float, float]:
        y, everywhere = design.y, np.full(design.n_obs, True)
        if self.own.link == "logit":
            return -mean_offset(design), 1.8
        if self.own.link == "identity":
            return net_of_offset(design, y, everywhere)
        self.refuse(y, y < 0, design.formulas.outcome_name, "outcomes of zero or more", "Use link = 'identity'.")
        centre, spread = net_of_offset(design, np.log(np.where(y > 0, y, y[y > 0].min() / 2)), everywhere)
        return centre, max(spread, 1.0)

    def predictors(self, parameters: Parameters) -> list[Predictor]:
        design = parameters.design
        priors = {name: as_prior(name, prior) for name, prior in self.own.parameters(design.y).items()}
        self._positive.update({name: prior.positive for name, prior in priors.items()})
        centre, *self._spread[:] = self.index_scale(design)
        self._examine(design, [centre + mean_offset(design), *(prior.centre for prior in priors.values())])
        return [*super().predictors(parameters), *(parameters.scalar(name, prior) for name, prior in priors.items())]

    def _examine(self, design: Design, typical: list[float]) -> None:
        """Refuse what cannot be compiled or fitted, and warn if the three methods describe different distributions."""
        try:
            tape = Tape(2 + len(typical))
            tape.symbol(self.log_density(NUMPY, tape.inputs[0], tape.inputs[2:], tape.inputs[1]))
            tape.symbol(self.expected(tape.inputs[2:], tape.inputs[1], (0.0, 1.0)))
        except (Untraceable, TypeError, AttributeError) as error:
            raise BayesCREError(
                f"The {self.name} family's log_density or mean cannot be compiled: {error}. They take the index and "
                f"{listing(self._positive) or 'no parameter'}, and may use arithmetic and {', '.join(FUNCTIONS)}."
            ) from error
        with np.errstate(all="ignore"):
            bad = np.isnan(logs := self.log_density(NUMPY, design.y, typical, 0.0)) | np.isinf(logs)
            self.refuse(design.y, bad, design.formulas.outcome_name, "a finite log_density", "Correct or remove them.")
            zeros, steps = np.zeros(_TRIALS), np.diag([1e-5 * self._spread[0]] + [1e-5] * len(self._positive))
            y = self.draw(np.random.default_rng(0), [x + zeros for x in typical], zeros, zeros)
            self._examples[:] = y.tolist()
            # Under its own draws each score of a log density averages zero.
            density = partial(self.log_density, NUMPY, y, c=0.0)
            scores = [density(list(typical + step)) - density(list(typical - step)) for step in steps]
            gaps = {"log_density": scores, "mean": [y - self.expected(typical, zeros, (0.0, 1.0))]}
        for method, lines in gaps.items():
            if not all(abs(np.mean(x)) <= 5 * np.std(x) / math.sqrt(_TRIALS) for x in lines):
                warn(
                    f"The {self.name} family's draw does not agree with its {method}, so one of them is wrong. Check "
                    "that the density has every term that depends on a parameter.",
                    IdentificationWarning,
                )

    def _named(self, predictors: Sequence[Tensor]) -> dict[str, Tensor]:
        return {
            name: np.exp(x) if positive else x for (name, positive), x in zip(self._positive.items(), predictors[1:])
        }

    def log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        if ops is NUMPY:
            return self.own.log_density(y, predictors[0] + c, **self._named(predictors))
        tape = Tape(2 + len(predictors))
        output = tape.symbol(self.log_density(NUMPY, tape.inputs[0], tape.inputs[2:], tape.inputs[1]))
        return tape.replay(ops, [y, c, *predictors], output)

    def draw(self, rng: np.random.Generator, predictors: Sequence[Array], c: Array, latent: Array) -> Array:
        index, *others = np.broadcast_arrays(predictors[0] + c, *predictors[1:])
        y = np.asarray(self.own.draw(rng, index, **self._named([index, *others])), float)
        if y.shape != index.shape:
            raise BayesCREError(
                f"The {self.name} family's draw must give one outcome for each index. Pass size=index.shape."
            )
        return y

    def expected(self, predictors: Sequence[Tensor], c: Tensor, latent: tuple[Tensor, Tensor]) -> Array:
        return self.own.mean(predictors[0] + c, **self._named(predictors))

    def chance_positive(self, predictors: Sequence[Array], c: Array) -> Array:
        return self.own.chance_positive(predictors[0] + c, **self._named(predictors))

    def bend(self, predictors: Sequence[Array], chance: bool) -> Tensor:
        return 25 / self._spread[0] ** 2 if self.own.link == "identity" else super().bend(predictors, chance)
