"""What multiplies a row's density beyond the outcome's own model: its chance of dropout, or a power for its weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayescre.arrays import Array, Ops, Tensor
from bayescre.integration.integrators import IndependentRows, Integrator, integrator_for
from bayescre.integration.kernels.families import dropout, traced
from bayescre.specification.equation import Equation
from bayescre.specification.equations.dropout import hazard_of
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure

_HAZARD = 3  # predictors: the index, the status and the loading


@dataclass(frozen=True)
class WithDropout(Integrator):
    """The ``outcomes``' likelihood times a probit's for each row at risk. The hazard's predictors come last."""

    outcomes: Integrator

    @property
    def has_graph(self) -> bool:  # type: ignore[override]
        return self.outcomes.has_graph

    @property
    def _own(self) -> Integrator:
        return replace(self.outcomes, structure=self.outcomes.structure.on(self.structure.design))

    def plan(self) -> dict[str, Any]:
        return dropout.plan(self._own.plan(), len(self.outcomes.structure.form.predictors))

    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        index, status, loading = predictors[-_HAZARD:]
        hazards = (present * status**2 * ops.log_ndtr(status * (index + loading * c[..., None]))).sum(axis=-1)
        return self.outcomes.log_likelihood(ops, y, present, predictors[:-_HAZARD], c) + hazards

    def split(self, predictors: Sequence[Array]) -> tuple[Sequence[Array], Array | float]:
        return self.outcomes.split(predictors[:-_HAZARD])

    def left_out(self) -> Array:
        return self._own.left_out()

    def row_order(self) -> Array:
        return self._own.row_order()

    def workload(self) -> Array:
        return self._own.workload()


class WeightedRows(IndependentRows):
    """Each row's log density times its weight, which is the last predictor. There is no unit effect."""

    def plan(self) -> dict[str, Any]:
        return traced.plan(self.structure.family, len(self.structure.form.predictors), self._log_density)

    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return (present * self._log_density(ops, y, predictors, c[..., None])).sum(axis=-1)

    def split(self, predictors: Sequence[Array]) -> tuple[Sequence[Array], Array | float]:
        return predictors[:-1], 1.0

    def left_out(self) -> Array:
        return 0.0 * super().left_out()

    def _log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return predictors[-1] * self.structure.family.log_density(ops, y, predictors[:-1], c)


def joint_integrator_for(structure: Structure) -> Integrator:
    """For the whole likelihood, where ``integrator_for`` is for the outcomes alone."""
    if "joint integrator" not in structure.memo:
        integrator = integrator_for(structure)
        if hazard := hazard_of(structure):
            integrator = WithDropout(_with_inputs(integrator.structure, *hazard.predictors, hazard.loading), integrator)
        elif column := structure.design.relative_weight:
            integrator = WeightedRows(_with_inputs(structure, Predictor.fixed(1.0, column)))
        structure.memo["joint integrator"] = integrator
    return structure.memo["joint integrator"]


def _with_inputs(structure: Structure, *predictors: Predictor) -> Structure:
    components = [replace(x, equations=[*x.equations, Equation(list(predictors))]) for x in structure.components]
    return replace(structure, components=components)
