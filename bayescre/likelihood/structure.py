"""A model in the form that every computation takes: a mixture of components, each a set of predictors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from bayescre.families import Family
from bayescre.heterogeneity.base import Effect, Heterogeneity
from bayescre.numerics.ops import Array, Tensor
from bayescre.panel.design import Design
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.table import Parameters


@dataclass(frozen=True)
class Component:
    predictors: list[Predictor]  # the family's
    effect: Effect

    @property
    def inputs(self) -> list[Predictor]:
        """Everything the kernels take, in their order."""
        return [*self.predictors, *self.effect.shape, self.effect.location, self.effect.log_scale]

    def slots(self, size: int) -> tuple[Array, Array]:
        """A line (input, per_unit, position) for each coefficient, and the matrix that gives them from theta."""
        lines, matrices = [], []
        for number, predictor in enumerate(self.inputs):
            columns, matrix = predictor.coefficients(size)
            lines += [(number, column.per_unit, column.position) for column in columns]
            matrices.append(matrix)
        return np.array(lines, dtype=np.int64).reshape(-1, 3), np.vstack(matrices)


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

    def unit_values(self, predictor: Predictor, theta: Tensor, units: Array | None = None) -> Tensor:
        return predictor.evaluate(theta, self.parameters.size, self.design.units if units is None else units)

    def shape_values(self, effect: Effect, theta: Array, units: Array | None = None) -> Array:
        values = [self.unit_values(predictor, theta, units) for predictor in (*effect.shape, Predictor())]
        return np.stack(values, axis=-1)[..., :-1]

    def log_shares(self, theta: Array, units: Array | None = None) -> Array:
        """log pi, with the components along the first axis and the units along the last."""
        return log_softmax([self.unit_values(c.effect.logit, theta, units) for c in self.components], axis=0)

    def summary_values(self, theta: Array) -> dict[str, Array]:
        """The rows of the summary, for draws of ``theta`` along the leading axes."""
        return self.family.summarise(self.parameters.values(theta))
