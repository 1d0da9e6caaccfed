"""A normal density for the first outcome within each latent group: Sun (2005), eq. 2.2."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.design import Column, Design, Part
from bayescre.design.formulas import INITIAL, OUTCOME
from bayescre.errors import BayesCREError
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters
from bayescre.specification.structure import Structure, UnitEquation


@dataclass(frozen=True)
class InitialDensity(UnitEquation):
    @classmethod
    def declare(cls, parameters: Parameters) -> InitialDensity:
        column = _first_outcome(parameters.design)
        first, prefix = parameters.design.units[:, column.position], "initial: "
        mean = parameters.regression(INITIAL, PRIOR_WIDTH * first.std(), first.mean(), prefix)
        log_error = parameters.scalar("initial: sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * first.std()))
        return cls([Predictor.fixed(1.0, column) + mean * -1.0, log_error], Predictor(), prefix)

    def described(self, structure: Structure, lines: list[str]) -> list[str]:
        return [*lines, "The first outcome is normal within each group"]

    def log_marginal(self, ops: Ops, structure: Structure, theta: Tensor, units: Array | None) -> Tensor:
        residual, log_error = (structure.unit_values(predictor, theta, units) for predictor in self.predictors)
        return ops.log_normal(residual, 0.0, log_error)

    def redrawn(self, structure: Structure, theta: Array, chosen: Array, rng: np.random.Generator) -> Structure:
        design, each = structure.design, [x for component in structure.components for x in component.unit_equations]
        residuals, logs = (np.array([structure.unit_values(x.predictors[j], theta) for x in each]) for j in range(2))
        first = np.take_along_axis(rng.normal(design.first_outcomes - residuals, np.exp(logs)), chosen, axis=0)[0]
        return structure.on(design.with_outcomes(design.y, first))


def initial_part(design: Design) -> Part:
    """The terms in the first outcome's mean: the intercept and the correlated terms."""
    part, first = design.parts[OUTCOME], _first_outcome(design)
    return part.keeping([j for j, column in enumerate(part.columns) if column.per_unit and column != first])


def _first_outcome(design: Design) -> Column:
    part, name = design.parts[OUTCOME], design.formulas.outcome_name
    start = replace(design.formulas.outcome, summary="first")
    places = [
        p.targets[0] for p in design.placements if p.targets and [e.bare for e in p.block.terms.expressions] == [start]
    ]
    if design.formulas.depth > 1 or not places or places[0] not in part.columns:
        raise BayesCREError(
            f"initial='joint' needs lag({name}) as the outcome's only lag, and first outcomes that differ. Use "
            "initial='outcome'."
        )
    return places[0]
