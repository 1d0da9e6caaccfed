"""A model in the form that every computation takes: a mixture of components, each a set of predictors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax

from bayescre.families import Family
from bayescre.heterogeneity.base import Effect, Heterogeneity, Slope
from bayescre.numerics.ops import Array, Tensor
from bayescre.panel.design import Design
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.table import Parameters


@dataclass(frozen=True)
class Component:
    predictors: list[Predictor]  # the family's
    effect: Effect

    @cached_property
    def row_predictors(self) -> list[Predictor]:
        """The family's, with the component's own mean slope in the index."""
        slope, (index, *others) = self.effect.slope, self.predictors
        return [index + slope.regressor.scaled_by(slope.shift) if slope else index, *others]

    @property
    def random_slope(self) -> Slope | None:
        return self.effect.slope if self.effect.slope and self.effect.slope.random else None

    @property
    def inputs(self) -> list[Predictor]:
        """Everything the kernels take, in their order."""
        effect, slope = self.effect, self.random_slope
        regressor, spread = ([slope.regressor], [slope.log_sd, slope.tangent]) if slope else ([], [])
        return [
            *self.row_predictors,
            *regressor,
            *effect.shape,
            effect.location,
            effect.log_scale,
            effect.logit,
            *spread,
        ]


@dataclass(frozen=True)
class Structure:
    """L_i = sum over components of pi_i * integral of prod_t f(y_it | predictors, c) q(c) dc."""

    design: Design
    family: Family
    heterogeneity: Heterogeneity
    parameters: Parameters
    components: list[Component]

    @property
    def observed_name(self) -> str:
        """The outcome's name in PyMC and ArviZ: its own, unless that is taken."""
        name = self.design.formulas.outcome_name.replace("/", " over ")
        taken = {
            "unit",
            "period",
            "present",
            "term",
            "beta",
            "chain",
            "draw",
            *(free.name for free in self.parameters.free),
        }
        return f"{name}_observed" if name in taken else name

    @cached_property
    def layout(self) -> dict[str, Array]:
        """The kernels' view: a slot for each pair of input and column, and each component's matrix from theta to those."""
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
        first = self.components[0]
        counts = [
            len(first.predictors) + bool(first.random_slope),
            len(first.effect.shape),
            bool(first.random_slope),
        ]
        return {
            "slots": np.array(list(slots), np.int64).T.ravel(),
            "matrices": matrices,
            "counts": np.array(counts, np.int64),
        }

    def unit_values(self, predictor: Predictor, theta: Tensor, units: Array | None = None) -> Tensor:
        return predictor.evaluate(theta, self.parameters.size, self.design.units if units is None else units)

    def shape_values(self, effect: Effect, theta: Array, units: Array | None = None) -> Array:
        values = [self.unit_values(predictor, theta, units) for predictor in (*effect.shape, Predictor())]
        return np.stack(values, axis=-1)[..., :-1]

    def log_shares(self, theta: Array, units: Array | None = None) -> Array:
        """log pi, with the components along the first axis and the units along the last."""
        return log_softmax([self.unit_values(c.effect.logit, theta, units) for c in self.components], axis=0)
