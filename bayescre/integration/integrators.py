"""How the unit effects are integrated out of a model. ``integrator_for`` chooses, from the model alone.

Every integrator ends in the same adaptive trapezoid rule over the effect, which gives way to a closed form where the
likelihood and the density are both normal. They differ in how they get a unit's likelihood at one value of the effect.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.formulas import OUTCOME
from bayescre.design.gaps import gaps_before, typical_gap
from bayescre.integration.filtering import filter_units
from bayescre.integration.kernels.families import family_plan, left_out, serial_plan, traced
from bayescre.integration.stacking import StackedRows
from bayescre.specification.equation import Equation
from bayescre.specification.equations.serial import SerialErrors, correlation_over, serial_errors_of
from bayescre.specification.families.base import Family
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Component, Structure


@dataclass(frozen=True)
class Integrator(ABC):
    """Its ``structure`` is the model as the kernels take it: a row for each outcome, and one list of predictors."""

    has_graph: ClassVar[bool] = False  # whether ``log_likelihood`` runs on PyTensor graphs too
    structure: Structure

    @abstractmethod
    def plan(self) -> dict[str, Any]:
        """The fields of a Plan that give a unit's likelihood."""

    @abstractmethod
    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        """The same outside the kernels, as (node, unit). ``c`` is (node, unit), and the others (unit, period)."""

    @abstractmethod
    def split(self, predictors: Sequence[Array]) -> tuple[Sequence[Array], Array | float]:
        """The family's own among the values of its predictors, and the effect's loading."""

    def left_out(self) -> Array:
        """The part of each row's log density that no parameter touches, and that ``plan`` leaves out."""
        return np.zeros(self.structure.design.n_obs)

    def row_order(self) -> Array:
        return np.arange(self.structure.design.n_obs)

    def workload(self) -> Array:
        """A number for each unit. Those with like numbers share a batch, so that all of it can skip the same work."""
        sample, y = self.structure.design.sample, self.structure.design.y
        return sample.unit_means(self._sides) + 1e-3 * np.tanh(sample.unit_means(y) / (np.abs(y).mean() or 1.0))

    @property
    def _sides(self) -> Array:
        return np.nan_to_num(self.structure.family.sides(self.structure.design.y)[OUTCOME])


class IndependentRows(Integrator):
    """The product of the family's densities."""

    has_graph: ClassVar[bool] = True

    def plan(self) -> dict[str, Any]:
        family = self.structure.family
        return family_plan(family) or traced.plan(family, len(self.structure.form.predictors), family.log_density)

    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return self.structure.family.log_likelihood(ops, y, present, predictors, c[..., None])

    def split(self, predictors: Sequence[Array]) -> tuple[Sequence[Array], Array | float]:
        return predictors, 1.0

    def left_out(self) -> Array:
        return left_out(self.structure.family, self.structure.design.y)

    def row_order(self) -> Array:
        return np.lexsort((self._sides, self.structure.design.sample.unit_of_row))


class LoadedRows(Integrator):
    """The same, where the effect's loading differs between rows. It is the last predictor."""

    def plan(self) -> dict[str, Any]:
        return traced.plan(self.structure.family, len(self.structure.form.predictors), self._log_density)

    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return (present * self._log_density(ops, y, predictors, c[..., None])).sum(axis=-1)

    def split(self, predictors: Sequence[Array]) -> tuple[Sequence[Array], Array | float]:
        return predictors[:-1], predictors[-1]

    def _log_density(self, ops: Ops, y: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        own, loading = self.split(predictors)
        return self.structure.family.log_density(ops, y, own, loading * c)


@dataclass(frozen=True)
class Filter(Integrator):
    """For normal errors that follow an AR(1): in closed form if all are observed, and otherwise by a two-way filter.

    The predictors are the index, log sigma, the loading, ar1, the gap, and then the family's others.
    """

    continuous: bool

    def plan(self) -> dict[str, Any]:
        return serial_plan(self.structure.family, typical_gap(self.structure.parameters.design))

    def log_likelihood(self, ops: Ops, y: Tensor, present: Tensor, predictors: Sequence[Tensor], c: Tensor) -> Tensor:
        return filter_units(self.structure.family, y, present, predictors, c)[0]

    def split(self, predictors: Sequence[Array]) -> tuple[Sequence[Array], Array | float]:
        return [*predictors[: 1 + self.structure.family.has_sigma], *predictors[5:]], predictors[2]

    def correlations(self, predictors: Sequence[Array]) -> Array:
        """Of each row's error with the one before, or 0 in a unit's first row."""
        return correlation_over(predictors[3], predictors[4])

    def workload(self) -> Array:
        if self.structure.family.linear or not self.continuous:
            return super().workload()
        gaps = gaps_before(design := self.structure.design)  # the closest two rows set the filter's work
        return np.minimum.reduceat(np.where(gaps > 0, gaps, np.inf), design.sample.starts[:-1])


def integrator_for(structure: Structure) -> Integrator:
    if "integrator" not in structure.memo:
        structure.memo["integrator"] = _choose(structure)
    return structure.memo["integrator"]


def _choose(structure: Structure) -> Integrator:
    serial = serial_errors_of(structure)
    if not serial and not structure.leading_rows:
        return IndependentRows(structure)
    rows, filtered = (
        StackedRows(structure.design, bool(structure.leading_rows)),
        bool(serial) or structure.family.linear,
    )
    components = [_stacked(rows, structure.family, component, filtered) for component in structure.components]
    stacked = replace(structure, design=rows.design(), components=components)
    return Filter(stacked, any(errors.continuous for errors in serial)) if filtered else LoadedRows(stacked)


def _stacked(rows: StackedRows, family: Family, component: Component, filtered: bool) -> Component:
    """With one equation, whose predictors are as ``Filter`` or ``LoadedRows`` takes them."""
    (outcome,) = component.equations
    first = next((equation for equation in component.further if equation.rows_a_unit), outcome)
    slopes = [replace(x, regressor=rows.spliced(Predictor(), x.regressor)) for x in component.regressor_slopes]
    slopes += [slope for slope in component.slopes if slope.target]
    own = list(map(rows.spliced, first.predictors, outcome.predictors))
    loading = rows.spliced(first.loading, outcome.loading)
    predictors = [*own, loading]
    if filtered:
        index, log_sigma, *others = own if family.has_sigma else (own[0], Predictor(), *own[1:])
        errors = component.errors
        errors = errors if isinstance(errors, SerialErrors) else SerialErrors(Predictor(), Predictor(), False)
        ar1, gap = rows.spliced(errors.first, errors.ar1, period=0), Predictor.fixed(errors.gap_sign, rows.gaps)
        predictors = [index, log_sigma, loading, ar1, gap, *others]
    return Component([Equation(predictors)], component.effect, slopes, component.unit_equations)
