"""Average partial effects and the average structural function."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescre.analysis.differences import differences, typical_spread
from bayescre.analysis.scenarios import At, Averager, Scenario, label_index, quantity_codes, scenarios
from bayescre.errors import BayesCREError
from bayescre.families.base import MEAN
from bayescre.likelihood.tabulation import has_one_curve
from bayescre.numerics.ops import Array
from bayescre.panel.design import Columns, Design
from bayescre.panel.expressions import Variable
from bayescre.structure.components import Structure

Changes: TypeAlias = Mapping[str, tuple[Any, Any]]
_LEAST_MOVE = 1e-2  # of the index, for a typical change in a variable


def partial_effects(
    structure: Structure, thetas: Array, variables: str | Sequence[str] | None = None, at: At = None,
    by: str | None = None, given: Mapping[str, Any] | None = None, quantity: str = "mean",
    change: Changes | None = None, elasticity: bool = False,
) -> tuple[Array, pd.Index]:  # fmt: skip
    """The effects as (draw, row), and the rows' labels."""
    design, codes = structure.design, quantity_codes(structure, quantity)
    grid, pairs = scenarios(design, at, given), _pairs(design, change)
    average = Averager(structure, thetas, by, grid[0].units)
    varied = [name for name in grid[0].label if any(point.label[name] != grid[0].label[name] for point in grid)]
    chosen = [] if pairs and variables is None else chosen_variables(design, variables)
    slopes = {} if elasticity else proportional_slopes(structure, thetas, [v for v in chosen if v not in pairs])
    first, per_slope, values, labels = next(iter(slopes), None), dict[int, Array](), [], []

    def effects(variable: Variable, scenario: Scenario) -> Iterator[tuple[str, list[Array]]]:
        for name, low, high, distance in comparisons(scenario, variable, pairs.get(variable)):
            if elasticity:
                level = scenario.values(variable) if np.ndim(distance) else 1.0
                yield name, [average.relative(low, high, code, level / distance) for _, code in codes]
            else:
                yield name, [np.subtract(*average(low, high, code, 1 / distance)[::-1]) for _, code in codes]

    for variable in [*chosen, *(variable for variable in pairs if variable not in chosen)]:
        for number, scenario in enumerate(grid):
            place, shared = {key: scenario.label[key] for key in varied}, variable in slopes
            if shared and first and number not in per_slope:
                per_slope[number] = next(effects(first, scenario))[1] / slopes[first]
            rows = [(variable.name, per_slope[number] * slopes[variable])] if shared else effects(variable, scenario)
            for name, found in rows:
                values += list(found)
                labels += [{"variable": name, **place, **own, **group} for own, _ in codes for group in average.labels]
    return np.hstack(values), label_index(labels)


def proportional_slopes(structure: Structure, thetas: Array, variables: Sequence[Variable]) -> dict[Variable, Array]:
    """The coefficients, as (draw, 1), of those that only add to the index: their effects are in that proportion.

    One pass over the rows then serves them all. The first moves the index most, so it loses least to rounding.
    """
    design, slopes = structure.design, {}
    if design.products or not has_one_curve(structure, MEAN):
        return {}
    lines = dict(zip(*structure.components[0].inputs[0].coefficients(structure.parameters.size)))
    for variable in (v for v in variables if not _levels(design, v)):
        uses = [
            (p.block.factors[j], column)
            for p in design.placements for j, column in p.targets.items()
            if variable in p.block.uses[j] and not p.per_unit
        ]  # fmt: skip
        if len(uses) == 1 and [factor.bare for factor in uses[0][0]] == [variable] and uses[0][1] in lines:
            slopes[variable] = (thetas @ lines[uses[0][1]][:-1] + lines[uses[0][1]][-1])[:, None]
    sizes = {v: np.abs(x).min() * typical_spread(design.values[v.key].to_numpy(float)) for v, x in slopes.items()}
    if len(slopes) < 2 or max(sizes.values()) < _LEAST_MOVE:
        return {}
    return {v: slopes[v] for v in sorted(slopes, key=lambda v: -sizes[v])}


def _pairs(design: Design, change: Changes | None) -> dict[Variable, tuple[Any, Any]]:
    if change is None:
        return {}
    if not isinstance(change, Mapping) or not change or any(np.shape(pair) != (2,) for pair in change.values()):
        raise BayesCREError(f"change takes two values for each variable, as in {{'x': (0, 1)}}, not {change!r}.")
    return {design.regressor(name): tuple(pair) for name, pair in change.items()}


def kinds_of_effect(design: Design, names: Sequence[str], change: Changes | None, elasticity: bool) -> list[str]:
    """What each row of a table of effects is."""
    kinds = {v.name: "elasticity" if elasticity else "slope" for v in design.regressors if not _levels(design, v)}
    contrast = "change in the log" if elasticity else "change"
    kinds |= {v.name: f"{contrast}, {a} to {b}" for v, (a, b) in _pairs(design, change).items()}
    return [kinds.get(name, contrast) for name in names]


def structural_function(
    structure: Structure, thetas: Array, at: At, by: str | None, given: Mapping[str, Any] | None, quantity: str
) -> tuple[Array, pd.Index]:
    return average_outcomes(structure, thetas, scenarios(structure.design, at, given), by, quantity)


def average_outcomes(
    structure: Structure, thetas: Array, grid: list[Scenario], by: str | None, quantity: str
) -> tuple[Array, pd.Index]:
    codes, average = quantity_codes(structure, quantity), Averager(structure, thetas, by, grid[0].units)
    values: list[Array] = []
    for start in range(0, len(grid), 2):  # the kernel takes two scenarios at a time
        pair = [scenario.rows() for scenario in grid[start : start + 2]]
        found = [average(pair[0], pair[-1], code) for _, code in codes]
        values += [both[side] for side in range(len(pair)) for both in found]
    labels = [point.label | category | group for point in grid for category, _ in codes for group in average.labels]
    return np.hstack(values), label_index([x or {"at": "means" if grid[0].averaged else "observed"} for x in labels])


def chosen_variables(design: Design, variables: str | Sequence[str] | None) -> list[Variable]:
    if variables is None:  # period dummies are controls, so they are left out unless asked for
        chosen = [v for v in design.regressors if not (design.formulas.is_time(v) and design.levels(v))]
        chosen = chosen or design.regressors
    else:
        chosen = [design.regressor(name) for name in ([variables] if isinstance(variables, str) else variables)]
    if not chosen:
        raise BayesCREError("There is no regressor whose effect could be taken. Use asf() for the mean outcome.")
    return chosen


def _levels(design: Design, variable: Variable) -> list[Any] | None:
    levels = design.levels(variable)
    return [0, 1] if levels is None and np.isin(design.values[variable.key], (0, 1)).all() else levels


def comparisons(
    scenario: Scenario, variable: Variable, pair: tuple[Any, Any] | None = None
) -> Iterator[tuple[str, Columns, Columns, Array | float]]:
    """For each row of the table: its name, the rows before and after the change, and the size of the change."""
    levels = pair or _levels(scenario.design, variable)
    if levels is None:
        yield variable.name, *differences(scenario, variable, scenario.design.values[variable.key].to_numpy(float))
        return
    base = scenario.rows({variable: levels[0]})
    for level in levels[1:]:
        name = variable.name if len(levels) == 2 else f"{variable.name}[{level}]"
        yield name, base, scenario.rows({variable: level}), 1.0
