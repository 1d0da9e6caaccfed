"""Average partial effects and the average structural function."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescre.analysis.differences import differences
from bayescre.analysis.scenarios import At, Averager, Scenario, label_index, quantity_code, scenarios
from bayescre.errors import BayesCREError
from bayescre.numerics.ops import Array
from bayescre.panel.design import Columns, Design
from bayescre.panel.expressions import Variable
from bayescre.structure.components import Structure


def partial_effects(
    structure: Structure, thetas: Array, variables: str | Sequence[str] | None = None, at: At = None,
    by: str | None = None, given: Mapping[str, Any] | None = None, quantity: str = "mean",
) -> tuple[Array, pd.Index]:  # fmt: skip
    """The effects as (draw, row), and the rows' labels."""
    design, code = structure.design, quantity_code(quantity)
    grid = scenarios(design, at, given)
    average = Averager(structure, thetas, by, grid[0].units)
    varied = [name for name in grid[0].label if any(point.label[name] != grid[0].label[name] for point in grid)]
    values, labels = [], []
    for variable in chosen_variables(design, variables):
        for scenario in grid:
            for name, low, high, distance in comparisons(scenario, variable):
                before, after = average(low, high, code, 1 / distance)
                values.append(after - before)
                place = {key: scenario.label[key] for key in varied}
                labels += [{"variable": name, **place, **group} for group in average.labels]
    return np.hstack(values), label_index(labels)


def structural_function(
    structure: Structure, thetas: Array, at: At, by: str | None, given: Mapping[str, Any] | None, quantity: str
) -> tuple[Array, pd.Index]:
    code, grid = quantity_code(quantity), scenarios(structure.design, at, given)
    average = Averager(structure, thetas, by, grid[0].units)
    values: list[Array] = []
    for start in range(0, len(grid), 2):  # the kernel takes two scenarios at a time
        pair = [scenario.rows() for scenario in grid[start : start + 2]]
        values += average(pair[0], pair[-1], code)[: len(pair)]
    unnamed = {"at": "means" if isinstance(at, str) else "observed"}
    return np.hstack(values), label_index(
        [(point.label | group) or unnamed for point in grid for group in average.labels]
    )


def chosen_variables(design: Design, variables: str | Sequence[str] | None) -> list[Variable]:
    if variables is None:  # period dummies are controls, so they are left out unless asked for
        chosen = [v for v in design.regressors if not (design.formulas.is_time(v) and design.levels(v))]
        chosen = chosen or design.regressors
    else:
        chosen = [design.regressor(name) for name in ([variables] if isinstance(variables, str) else variables)]
    if not chosen:
        raise BayesCREError("There is no regressor whose effect could be taken. Use asf() for the mean outcome.")
    return chosen


def comparisons(scenario: Scenario, variable: Variable) -> Iterator[tuple[str, Columns, Columns, Array | float]]:
    """For each row of the table: its name, the rows before and after the change, and the size of the change."""
    design = scenario.design
    levels, observed = design.levels(variable), design.values[variable.key]
    if levels is None and np.isin(observed, (0, 1)).all():
        levels = [0, 1]
    if levels is None:
        yield variable.name, *differences(scenario, variable, observed.to_numpy(float))
        return
    base = scenario.rows({variable: levels[0]})
    for level in levels[1:]:
        name = variable.name if len(levels) == 2 else f"{variable.name}[{level}]"
        yield name, base, scenario.rows({variable: level}), 1.0
