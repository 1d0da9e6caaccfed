"""Finite mixtures, of normals or of points. Each component is integrated apart, and the labels summed out."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.formulas import Request
from bayescre.errors import BayesCREError, IdentificationWarning, count, require_count, warn
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity import normal, pooled
from bayescre.specification.heterogeneity.base import Heterogeneity, unit_requests
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters

MAX_COMPONENTS = 10
WEIGHTS = "weights"


@dataclass(frozen=True)
class _Finite(Heterogeneity):
    starts: ClassVar[int] = 8
    hard_to_sample: ClassVar[bool] = True
    components: int = 2
    weights: str | None = None

    def __post_init__(self) -> None:
        require_count("The number of components", self.components, least=2, most=MAX_COMPONENTS)

    def requests(self) -> list[Request]:
        return unit_requests(weights=self.weights)

    def check(self, design: Design, binary: bool) -> None:
        super().check(design, binary)
        if "Intercept" not in design.parts["outcome"].names:
            raise BayesCREError(f"{type(self).__name__} needs an intercept. Take '0 +' or '- 1' out of the formula.")

    def _components(self, parameters: Parameters, spread: float, log_scales: list[Predictor]) -> list[Effect]:
        locations = parameters.contrasts("location", self.components, Prior("Normal", sigma=1.5 * spread))
        logits = parameters.logits("weights", WEIGHTS, self.components)
        return [Effect(scale, (), location, logit) for scale, location, logit in zip(log_scales, locations, logits)]


@dataclass(frozen=True)
class Mixture(_Finite):
    """A unit effect that is a mixture of normals with free means and standard deviations.

    The components are numbered by their means. ``Intercept`` and ``sigma_unit`` describe the whole mixture.

    Parameters
    ----------
    components : int
        From 2 to 10.
    weights : str, optional
        A formula in unit-level terms, in which the components' chances are multinomial logit.

    Examples
    --------
    >>> heterogeneity = bc.Mixture(2, weights="~ mean(x)")
    """

    name: ClassVar[str] = "mixture"

    def describe(self) -> str:
        return f"a mixture of {self.components} normals"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        prior = Prior("Gamma", alpha=2, beta=2 / spread)
        return self._components(parameters, spread, parameters.per_component("sd", self.components, prior))

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        return normal.Normal().log_density(ops, v, shape)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        return normal.Normal().draw(rng, shape)


@dataclass(frozen=True)
class MassPoints(_Finite):
    """A unit effect that takes a few values, after Heckman and Singer (1984).

    The points are numbered in rising order. ``bc.mass_point_check`` says whether so many are identified.

    Parameters
    ----------
    components : int
        The number of points, from 2 to 10.
    weights : str, optional
        A formula in unit-level terms, in which the points' masses are multinomial logit.

    Examples
    --------
    >>> heterogeneity = bc.MassPoints(3)
    """

    name: ClassVar[str] = "masspoints"
    continuous: ClassVar[bool] = False

    def describe(self) -> str:
        return f"discrete, with {self.components} mass points"

    def check(self, design: Design, binary: bool) -> None:
        super().check(design, binary)
        periods = int(design.sample.lengths.max())
        if binary and self.components > supported_points(design):
            warn(
                f"{count(periods, 'binary outcome')} a unit can identify at most "
                f"{count(supported_points(design), 'mass point')} for a given history of the regressors, not "
                f"{self.components}. Any more rest on the link's form and on differences between units: use fewer, or "
                "see bc.mass_point_check(model).",
                IdentificationWarning,
            )

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        return self._components(parameters, spread, [Predictor()] * self.components)

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        return pooled.Pooled().log_density(ops, v, shape)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        return pooled.Pooled().draw(rng, shape)


def supported_points(design: Design) -> int:
    """The order condition of Bester and Hansen's Proposition 1, for binary outcomes.

    k points take 2k - 1 parameters. T outcomes have 2**T - 1 free chances, or T if no regressor
    changes, since then only their sum matters.
    """
    periods = min(int(design.sample.lengths.max()), 20)
    changing = any(design.sample.varies_within(column).any() for column in design.rows.T)
    return 2 ** (periods - 1) if changing else (periods + 1) // 2
