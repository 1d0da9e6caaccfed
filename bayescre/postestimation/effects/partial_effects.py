"""Average partial effects and the average structural function, as contrasts for an Averager to take."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors, is_unit_level
from bayescre.design.design import Design
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, IdentificationWarning, require_choice, warn_of
from bayescre.integration.tabulation import has_one_curve
from bayescre.postestimation.effects.averages import Averager, Contrast, PopulationMeans
from bayescre.postestimation.effects.elasticities import log_scale_of
from bayescre.postestimation.effects.finite_differences import finite_difference, robust_sd
from bayescre.postestimation.effects.scenarios import At, Scenario, scenarios
from bayescre.postestimation.effects.subgroups import By, Subgroups, Subset, subgroups
from bayescre.postestimation.family_advice import quantity_warnings
from bayescre.postestimation.ranges import Range
from bayescre.specification.families.base import MEAN, Family
from bayescre.specification.structure import Structure

Changes: TypeAlias = Mapping[str, tuple[Any, Any]]
Slopes: TypeAlias = Mapping[Variable, Array]
_LEAST_MOVE = 1e-2  # of the index, for a typical change in a variable
_UNBOUNDED = (-np.inf, np.inf)


class Averages(NamedTuple):
    """``values`` has an Averager's lines, and a column for each of the ``labels``."""

    values: Array
    labels: pd.Index
    range: Range


@dataclass(frozen=True, kw_only=True)
class Estimand(ABC):
    """What ``ape`` or ``asf`` was asked for."""

    at: At = None
    by: By = None
    given: Mapping[str, Any] | None = None
    quantity: str = "mean"
    subset: Subset = None
    kind: str = "population"

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, ["population", "unit"])
        if self.kind == "unit" and self.given:
            raise BayesCREError(
                "given= sets what the unit effect depends on, and kind='unit' leaves each unit the effect that its "
                "outcomes show. Leave one out, or choose the units with subset=."
            )

    @abstractmethod
    def averages(self, family: Family, average: Averager, slopes: Slopes) -> Averages:
        """``slopes`` are the coefficients of any variables whose effects are in proportion to them."""

    def slopes(self, structure: Structure, thetas: Array) -> Slopes:
        return {}

    def subgroups(self, structure: Structure) -> Subgroups:
        return subgroups(structure.design, self.by, self.subset, len(structure.parameters.groups))

    def population(self, structure: Structure, thetas: Array, groups: Subgroups) -> Averager:
        return PopulationMeans(structure, thetas, groups)

    def of_population(self, structure: Structure, thetas: Array) -> Averages:
        average = self.population(structure, thetas, self.subgroups(structure))
        return self.averages(structure.family, average, self.slopes(structure, thetas))


@dataclass(frozen=True, kw_only=True)
class StructuralFunction(Estimand):
    """The average structural function: the mean over rows and over c of E(y | x, c), with x set by ``at``."""

    def averages(self, family: Family, average: Averager, slopes: Slopes) -> Averages:
        return mean_outcomes(family, average, scenarios(average.groups.design, self.at, self.given), self.quantity)


def mean_outcomes(family: Family, average: Averager, grid: list[Scenario], quantity: str) -> Averages:
    codes, rows = quantity_codes(family, quantity), _Rows()

    def changes() -> Iterator[Contrast]:
        for scenario in grid:
            versions = (scenario.regressors(),)
            for category, code in codes:
                rows.add({}, scenario.label, category, average.groups.labels, family.range_of(code))
                yield Contrast(versions, code)

    values = np.hstack(average(changes()))
    labels = [label or {"at": "means" if grid[0].averaged else "observed"} for label in rows.labels]
    return Averages(values, label_index(labels), Range(*np.transpose(rows.ranges)))


@dataclass(frozen=True, kw_only=True)
class PartialEffects(Estimand):
    """Average partial effects: the mean over rows and over c of the change in E(y | x, c).

    The change is a derivative in a continuous variable, and a difference between two levels of any other. An elasticity
    is x times the derivative of log E(y | x, c).
    """

    variables: str | Sequence[str] | None = None
    change: Changes | None = None
    elasticity: bool = False

    def _chosen(self, design: Design) -> list[Variable]:
        pairs = self._pairs(design)
        chosen = [] if pairs and self.variables is None else chosen_variables(design, self.variables)
        return [*chosen, *(variable for variable in pairs if variable not in chosen)]

    def _pairs(self, design: Design) -> dict[Variable, tuple[Any, Any]]:
        if (change := self.change) is None:
            return {}
        if not isinstance(change, Mapping) or not change or any(np.shape(pair) != (2,) for pair in change.values()):
            raise BayesCREError(f"change takes two values for each variable, as in {{'x': (0, 1)}}, not {change!r}.")
        return {design.regressor(name): tuple(pair) for name, pair in change.items()}

    def slopes(self, structure: Structure, thetas: Array) -> Slopes:
        derivatives = [v for v in self._chosen(structure.design) if v not in self._pairs(structure.design)]
        return {} if self.elasticity else proportional_slopes(structure, thetas, derivatives)

    def averages(self, family: Family, average: Averager, slopes: Slopes) -> Averages:
        design, codes, rows = average.groups.design, quantity_codes(family, self.quantity), _Rows()
        grid, pairs, first = scenarios(design, self.at, self.given), self._pairs(design), next(iter(slopes), None)
        varied = [name for name in grid[0].label if any(point.label[name] != grid[0].label[name] for point in grid)]
        scale = log_scale_of(design, family, codes[0][1]) if self.elasticity else None
        places: dict[tuple[Variable, int, int], int] = {}  # of each change, by its variable, scenario and number
        wanted: list[tuple[Variable, int, int]] = []

        def changes() -> Iterator[Contrast]:
            for variable in self._chosen(design):
                for s, scenario in enumerate(grid):
                    setting = {name: scenario.label[name] for name in varied}
                    if variable in slopes and variable != first:
                        wanted.extend((variable, s, j) for j in range(len(codes)))
                        for category, _ in codes:
                            rows.add({"variable": variable.name}, setting, category, average.groups.labels, _UNBOUNDED)
                        continue
                    own = self._changes(family, scenario, variable, pairs.get(variable), codes, scale)
                    for j, (name, category, change, limits) in enumerate(own):
                        wanted.append((variable, s, j))
                        places[variable, s, j] = len(places)
                        rows.add({"variable": name}, setting, category, average.groups.labels, limits)
                        yield change

        found = average(changes())
        values = [
            found[places[v, s, j]] if (v, s, j) in places else found[places[first, s, j]] * (slopes[v] / slopes[first])  # type: ignore[index]
            for v, s, j in wanted
        ]
        return Averages(np.hstack(values), label_index(rows.labels), Range(*np.transpose(rows.ranges)))

    def _changes(
        self, family: Family, scenario: Scenario, variable: Variable, pair: tuple[Any, Any] | None,
        codes: list[tuple[dict[str, Any], int]], log_scale: float | None,
    ) -> Iterator[tuple[str, dict[str, Any], Contrast, tuple[float, float]]]:  # fmt: skip
        """For each row of the table: its variable, its category, the change, and the limits of its size."""
        for name, low, high, distance in comparisons(scenario, variable, pair):
            derivative, factors = bool(np.ndim(distance)), 1 / distance
            if self.elasticity:
                factors = factors * (scenario.values(variable) if derivative else 1.0) * (log_scale or 1.0)
            for category, code in codes:
                width = np.inf if derivative or self.elasticity else float(np.ptp(family.range_of(code)))
                change = Contrast((low, high), code, (-1.0, 1.0), factors, self.elasticity and log_scale is None)
                yield name, category, change, (-width, width)

    def described(self, design: Design, table: pd.DataFrame) -> pd.DataFrame:
        """With a column that says what each row is, if they are not all the usual effects."""
        if self.change is None and not self.elasticity:
            return table
        derivatives = (variable for variable in self._chosen(design) if not design.contrasted(variable))
        kinds = {variable.name: "elasticity" if self.elasticity else "slope" for variable in derivatives}
        contrast = "change in the log" if self.elasticity else "change"
        kinds |= {v.name: f"{contrast}, {a} to {b}" for v, (a, b) in self._pairs(design).items()}
        return table.assign(kind=[kinds.get(name, contrast) for name in table.index.get_level_values("variable")])


@dataclass
class _Rows:
    """The label and the limits of each row of a table, as they are met."""

    labels: list[dict[str, Any]] = field(default_factory=list)
    ranges: list[tuple[float, float]] = field(default_factory=list)

    def add(
        self, variable: dict[str, Any], setting: dict[str, Any], category: dict[str, Any], cells: list[dict[str, Any]],
        limits: tuple[float, float],
    ) -> None:  # fmt: skip
        label = variable | _apart(setting, variable | category, "set") | category
        self.labels += [label | _apart(cell, label, "observed") for cell in cells]
        self.ranges += [limits] * len(cells)


def _apart(label: dict[str, Any], taken: Collection[str], mark: str) -> dict[str, Any]:
    """The user's column keeps its name as a level of the index, unless another level has it."""
    return {f"{name} ({mark})" if name in taken else name: value for name, value in label.items()}


def label_index(labels: list[dict[str, Any]]) -> pd.Index:
    frame = pd.DataFrame(labels)
    return pd.MultiIndex.from_frame(frame) if frame.shape[1] > 1 else pd.Index(frame.iloc[:, 0])


def partial_effects(
    structure: Structure, thetas: Array, variables: str | Sequence[str] | None = None, at: At = None
) -> tuple[Array, pd.Index]:
    """The population's effects as (draw, row), and the rows' labels."""
    return PartialEffects(variables=variables, at=at).of_population(structure, thetas)[:2]


def quantity_codes(family: Family, quantity: str) -> list[tuple[dict[str, Any], int]]:
    """A label and a code for each category, or just one."""
    known = family.quantities()
    require_choice(f"quantity of the {family.name} family called", quantity, known)
    warn_of(quantity_warnings(family, quantity), IdentificationWarning)
    return [({} if label is None else {"category": label}, code) for label, code in known[quantity].items()]


def proportional_slopes(structure: Structure, thetas: Array, variables: Sequence[Variable]) -> Slopes:
    """The coefficients, as (draw, 1), of those that only add to the index: their effects are in that proportion.

    One pass over the rows then serves them all. The first moves the index most, so it loses least to rounding.
    """
    design, slopes = structure.design, {}
    if design.products or design.cells or not has_one_curve(structure, MEAN):
        return {}
    lines = dict(zip(*structure.form.predictors[0].coefficients(structure.parameters.size)))
    for variable in (v for v in variables if not design.contrasted(v) and not _reaches_further(design, v)):
        uses = [
            (p.block.factors[j], column)
            for p in design.placements for j, column in p.targets.items()
            if variable in p.block.uses[j] and not p.per_unit
        ]  # fmt: skip
        if len(uses) == 1 and [factor.bare for factor in uses[0][0]] == [variable] and uses[0][1] in lines:
            slopes[variable] = (thetas @ lines[uses[0][1]][:-1] + lines[uses[0][1]][-1])[:, None]
    sizes = {v: np.abs(x).min() * robust_sd(design.values[v.key].to_numpy(float)) for v, x in slopes.items()}
    if len(slopes) < 2 or max(sizes.values()) < _LEAST_MOVE:
        return {}
    return {v: slopes[v] for v in sorted(slopes, key=lambda v: -sizes[v])}


def _reaches_further(design: Design, variable: Variable) -> bool:
    """Whether changing it changes more than the terms of the formula that name it."""
    if variable.name in dict(design.given_columns):
        return True
    columns = (v for p in design.placements for j in p.targets for v in p.block.uses[j] if p.per_unit or v != variable)
    read = {leaf.source for other in columns for leaf in other.leaves()}
    return variable.source in read and is_unit_level(design, variable)


def chosen_variables(design: Design, variables: str | Sequence[str] | None) -> list[Variable]:
    if variables is None:  # period dummies are controls, so they are left out unless asked for
        chosen = [v for v in design.regressors if not (design.formulas.is_time(v) and design.levels(v))]
        chosen = chosen or design.regressors
    else:
        chosen = [design.regressor(name) for name in ([variables] if isinstance(variables, str) else variables)]
    if not chosen:
        remedy = "att() for the policy's effect" if design.cells else "asf() for the mean outcome"
        raise BayesCREError(f"There is no regressor whose effect could be taken. Use {remedy}.")
    return list(dict.fromkeys(chosen))


def comparisons(
    scenario: Scenario, variable: Variable, pair: tuple[Any, Any] | None = None
) -> Iterator[tuple[str, Regressors, Regressors, Array | float]]:
    """For each row of the table: its name, the regressors before and after the change, and the size of the change."""
    levels = pair or scenario.design.contrasted(variable)
    if levels is None:
        observed = scenario.design.values[variable.key].to_numpy(float)
        yield variable.name, *finite_difference(scenario, variable, observed)
        return
    base = scenario.regressors({variable: levels[0]})
    for level in levels[1:]:
        name = variable.name if len(levels) == 2 else f"{variable.name}[{level}]"
        yield name, base, scenario.regressors({variable: level}), 1.0
