"""What every distribution of the unit effect has in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import Request
from bayescre.errors import BayesCREError, IdentificationWarning, warn
from bayescre.specification.effects import Effect
from bayescre.specification.parameters.learnt_sd import LearntSd
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.records import Kind
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters

SCALE = "scale"
SHAPE = "shape"


@dataclass(frozen=True)
class Heterogeneity(ABC):
    """The distribution of the unit effect about its linear mean. ``v`` has mean 0 and variance 1."""

    name: ClassVar[str]
    continuous: ClassVar[bool] = True
    has_effect: ClassVar[bool] = True
    labelled: ClassVar[bool] = True  # whether the summary has rows for a mixture's components
    standardised: ClassVar[bool] = True  # if not, ``own_moments`` gives those of v
    starts: ClassVar[int] = 1  # for the optimiser; more where there can be several modes
    hard_to_sample: ClassVar[bool] = False  # whether NUTS needs a longer warm-up and shorter steps

    @property
    def formulas(self) -> dict[str, str | None]:
        """By keyword, those of ``shape=`` and ``scale=`` that it takes."""
        return {name: formula for name, formula in vars(self).items() if name in (SHAPE, SCALE)}

    def requests(self) -> list[Request]:
        """The formulas that the distribution depends on."""
        return []

    def check(self, design: Design, binary: bool) -> None:
        """Refuse, or warn of, a panel that cannot identify the distribution."""
        if self.has_effect and design.sample.lengths.max() == 1 and not design.sample.windows:
            warn(
                "Every unit has one row, so the unit effect cannot be told apart from the error except by assumption. "
                "Check unit=, or use heterogeneity='none'.",
                IdentificationWarning,
            )

    @abstractmethod
    def describe(self) -> str:
        """The distribution, in a line."""

    @abstractmethod
    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        """Declare the parameters, for an effect whose typical size is ``spread``."""

    @abstractmethod
    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        """The plain statement of the density of ``v``. The shape values lie along the last axis of ``shape``."""

    def raw_moments(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and sd of the kernels' variable, of which ``v`` is the standardised form."""
        return 0.0, 1.0

    def own_moments(self, shape: Tensor) -> tuple[Tensor, Tensor]:
        """The mean and sd of ``v``."""
        return 0.0, 1.0

    def limited(self, v: Array, shape: Array) -> Array:
        """``v`` as a family with a log link takes it, in averages and simulations, so that its mean is finite."""
        return v

    def single_effect(self, parameters: Parameters, spread: float, owner: str) -> Effect:
        """The effect, for a model that has no room for a finite mixture."""
        effect, *others = self.effects(parameters, spread)
        if others:
            raise BayesCREError(
                f"{owner} cannot take {type(self).__name__} heterogeneity. Use 'flexible', 'normal', bc.Hermite or "
                "bc.Fourier."
            )
        return effect

    def shape_predictors(self, parameters: Parameters, name: str = SHAPE) -> tuple[Predictor, ...]:
        """Declare the parameters of a density's shape, under ``name``."""
        return ()

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        """One ``v`` for each line of ``shape``."""


def unit_requests(**formulas: str | None) -> list[Request]:
    return [Request(role, formula, "unit") for role, formula in formulas.items() if formula is not None]


def log_scale(parameters: Parameters, spread: float) -> Predictor:
    level = parameters.scalar(parameters.scale_name, Prior("HalfNormal", sigma=PRIOR_WIDTH * spread))
    if SCALE not in parameters.design.parts:
        return level
    return level + parameters.regression(SCALE, 0.5, centre=None, prefix="log sigma_unit: ")


def draw_category(rng: np.random.Generator, log_weights: Array, size: tuple[int, ...] | None = None) -> Array:
    """One for each line of weights or, with ``size``, for each line once they are broadcast to it."""
    cumulative = np.cumsum(np.exp(log_weights), axis=-1)
    return (cumulative < rng.random(size or cumulative.shape[:-1])[..., None] * cumulative[..., -1:]).sum(axis=-1)


def shape_coefficients(
    parameters: Parameters,
    name: str,
    count: int,
    prior: Prior,
    penalty: bool = False,
    roughness: LearntSd | None = None,
) -> list[Predictor]:
    """Coefficients of a density's shape, each linear in the terms of ``shape=`` if that is given."""
    labels = [str(number + 1) for number in range(count)]
    levels = parameters.vector(name, labels, prior, penalty, roughness, Kind.SHAPE)
    if name not in parameters.design.parts:
        return levels
    terms = parameters.standardised(SHAPE)
    prior = Prior("Normal", sigma=prior.arguments["sigma"] / 2)
    labels = [f"{j}: {term}" for j in labels for term in terms]
    slopes = iter(parameters.vector("shape_slope", labels, prior, penalty, roughness, Kind.SHAPE))
    return [Predictor.total([level, *(term.scaled_by(next(slopes)) for term in terms.values())]) for level in levels]
