"""A model in the form that every computation takes: a mixture of components, each a set of predictors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy.special import log_softmax

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.design import Design
from bayescre.design.outliers import Outlier, find_outliers
from bayescre.specification.equations.serial import JointRows, Links, declare_links
from bayescre.specification.families import Family
from bayescre.specification.heterogeneity.base import Effect, Heterogeneity, Slope
from bayescre.specification.heterogeneity.slopes import volatility
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.table import Parameters


@dataclass(frozen=True)
class Initial:
    """The first outcome less its mean is normal, with a standard deviation of exp(log_error)."""

    residual: Predictor
    log_error: Predictor


@dataclass(frozen=True)
class Proxy:
    """``residual`` is the effect plus exp(log_error) e, and the outcome takes ``loading`` times the effect.

    The error has the effect's kind of density, with its own ``shape``. It is zero at ``level``: see ``anchor``.
    """

    residual: Predictor
    log_error: Predictor
    shape: tuple[Predictor, ...]
    loading: Predictor
    level: float
    assumed: Mapping[str, tuple[str, float]]  # by keyword, a term of the proxy's equation and its coefficient


@dataclass(frozen=True)
class Component:
    predictors: list[Predictor]  # the family's
    effect: Effect
    initial: Initial | None = None
    proxy: Proxy | None = None
    links: Links | None = None
    volatility: Slope | None = None

    @classmethod
    def of(cls, family: Family, parameters: Parameters, predictors: list[Predictor]) -> Component:
        """Declare what a model has beside the family's ``predictors`` and the effect, which is left empty."""
        own = volatility(parameters) if getattr(family, "volatility", False) else None
        return cls(predictors, Effect(), links=declare_links(parameters, family, predictors), volatility=own)

    @property
    def loading(self) -> Predictor:
        return self.proxy.loading if self.proxy else Predictor.fixed(1.0)

    @cached_property
    def row_predictors(self) -> list[Predictor]:
        """The family's, with the component's own mean slope in the index."""
        slope, (index, *others) = self.effect.slope, self.predictors
        return [index + slope.regressor.scaled_by(slope.shift) if slope else index, *others]

    @property
    def tilt(self) -> Slope | None:
        """The unit's second, normal effect."""
        return self.effect.slope if self.effect.slope and self.effect.slope.random else self.volatility

    @property
    def inputs(self) -> list[Predictor]:
        """Everything the kernels take, in their order."""
        effect, slope, absent = self.effect, self.tilt, [Predictor()] * 2
        extra = self.proxy or self.initial
        return [
            *self.row_predictors,
            *([slope.regressor] if slope else []),
            *effect.shape,
            *(effect.location, effect.log_scale, effect.logit, self.loading),
            *([extra.residual, extra.log_error] if extra else absent),
            *([slope.log_sd, slope.tangent] if slope else absent),
            *(self.proxy.shape if self.proxy else ()),
        ]


@dataclass(frozen=True)
class Structure:
    """L_i = sum over components of pi_i * integral of prod_t f(y_it | predictors, c) q(c) dc."""

    design: Design
    family: Family
    heterogeneity: Heterogeneity
    parameters: Parameters
    components: list[Component]
    joined: Literal["loaded", "serial"] | None = None  # the kind of predictors that a ``joint`` has

    @property
    def serial(self) -> bool:
        return bool((links := self.components[0].links) and links.ar1)

    @property
    def heckman(self) -> bool:
        return bool((links := self.components[0].links) and links.first)

    @property
    def n_obs(self) -> int:
        """The rows in the likelihood."""
        return self.design.n_obs + self.heckman * self.design.n_units

    @cached_property
    def joint(self) -> Structure:
        """What the likelihood takes: a row for each outcome, and the links among the predictors."""
        if not self.components[0].links:
            return self
        rows, serial, components = JointRows(self.design, self.heckman), self.serial or self.family.linear, []
        for own in self.components:
            assert own.links
            slope = own.effect.slope
            slope = slope and replace(slope, regressor=rows.spliced(Predictor(), slope.regressor))
            predictors = rows.predictors(own.predictors, own.links, serial, hasattr(self.family, "scale"))
            effect = replace(own.effect, slope=slope)
            components.append(replace(own, predictors=predictors, effect=effect, links=None))
        return replace(self, design=rows.design(), components=components, joined="serial" if serial else "loaded")

    def row_log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        if self.joined:
            return self.family.log_density(ops, y, predictors[:-1], predictors[-1] * c)
        return self.family.log_density(ops, y, predictors, c)

    @property
    def observed_name(self) -> str:
        """The outcome's name in PyMC and ArviZ: its own, unless that is taken."""
        name = self.design.formulas.outcome_name.replace("/", " over ")
        taken = {"unit", "period", "present", "term", "beta", "chain", "draw"}
        taken |= {own.name for free in self.parameters.free for own in (free, self.parameters.stated(free))}
        taken |= {*["ar1"] * self.serial, *["sigma_unit", "rho"] * bool(self.components[0].effect.slope)}
        return f"{name}_observed" if name in taken else name

    @cached_property
    def layout(self) -> dict[str, Any]:
        """For the kernels: a slot for each input and column, and each component's matrix from theta to the slots."""
        terms = [
            (g, (number, int(column.per_unit), column.position), parameter, weight)
            for g, component in enumerate(self.components)
            for number, predictor in enumerate(component.inputs)
            for (column, parameter), weight in predictor.terms.items()
        ]
        slots = {slot: place for place, slot in enumerate(sorted({term[1] for term in terms}))}
        matrices = np.zeros((len(self.components), len(slots), self.parameters.size + 1))
        for g, slot, parameter, weight in terms:
            matrices[g, slots[slot], parameter] = weight
        first, (inputs, per_unit, positions) = self.components[0], np.array(list(slots), np.int64).T
        return {
            "size": self.parameters.size, "components": len(self.components), "slots": len(slots),
            "inputs": inputs, "per_unit": per_unit, "positions": positions, "matrices": matrices,
            "predictors": len(first.predictors) + bool(first.tilt), "k": len(first.effect.shape),
            "initial": bool(first.initial), "proxy": bool(first.proxy), "tilts": bool(first.tilt),
            "tilted": first.tilt.target if first.tilt else 0,
            "origin": np.array(self.parameters.origin, float) if self.parameters.origin else 0,
        }  # fmt: skip

    @cached_property
    def outliers(self) -> list[Outlier]:
        return list(find_outliers(self.design.parts.values(), self.design.rows, self.design.units))

    def unit_values(self, predictor: Predictor, theta: Tensor, units: Array | None = None) -> Tensor:
        return predictor.evaluate(theta, self.parameters.size, self.design.units if units is None else units)

    def shape_values(self, effect: Effect, theta: Array, units: Array | None = None) -> Array:
        values = [self.unit_values(predictor, theta, units) for predictor in (*effect.shape, Predictor())]
        return np.stack(values, axis=-1)[..., :-1]

    def log_shares(self, theta: Array, units: Array | None = None) -> Array:
        """log pi, with the components along the first axis and the units along the last."""
        return log_softmax([self.unit_values(c.effect.logit, theta, units) for c in self.components], axis=0)

    def log_initial(self, ops: Ops, component: Component, theta: Tensor, units: Array | None = None) -> Tensor:
        """The log density of the first outcome, where the model has one."""
        if component.initial is None:
            return 0.0 * self.unit_values(Predictor(), theta, units)
        residual = self.unit_values(component.initial.residual, theta, units)
        return ops.log_normal(residual, 0.0, self.unit_values(component.initial.log_error, theta, units))

    def log_chances(self, theta: Array, units: Array | None = None) -> Array:
        """Like ``log_shares``, but given the first outcome too."""
        starts = [self.log_initial(NUMPY, component, theta, units) for component in self.components]
        return log_softmax(self.log_shares(theta, units) + starts, axis=0)

    def on(self, design: Design) -> Structure:
        """The same model and parameters, for other rows or outcomes."""
        return replace(self, design=design)
