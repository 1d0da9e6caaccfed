"""Regressors set for everyone, as ``at=`` and ``given=`` ask."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors, Settings, in_every_period, units_under
from bayescre.design.design import Design
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError

At: TypeAlias = str | Mapping[str, Any] | pd.DataFrame | None


@dataclass(frozen=True)
class Scenario:
    """``units`` has the ``given`` terms, of which those at the positions ``held`` follow no variable.

    ``averaged`` replaces what still differs between rows, a factor's dummies, by its mean.
    """

    design: Design
    units: Array
    held: Sequence[int]
    settings: dict[Variable, Any]
    label: dict[str, Any]
    averaged: bool = False

    def values(self, variable: Variable) -> Array:
        return np.broadcast_to(self.settings.get(variable, self.design.values[variable.key]), self.design.n_obs)

    def regressors(self, changes: Settings | None = None) -> Regressors:
        design, changes = self.design, {**self.settings, **(changes or {})}
        units = self.units
        if lasting := in_every_period(design, changes):
            given = {variable: value for variable, value in changes.items() if variable.summary}
            units, changes = units_under(design, lasting | given, self.units), lasting | changes
            units[:, self.held] = self.units[:, self.held]
        columns = design.rows_at(changes, units)
        if self.averaged:
            means = (np.average(column, weights=design.row_weights) for column in columns)
            columns = [np.broadcast_to(mean, design.n_obs) for mean in means]
            columns = design.with_products(columns, units, design.sample.unit_of_row)
        return Regressors(columns, units)


def scenarios(design: Design, at: At, given: Mapping[str, Any] | None = None) -> list[Scenario]:
    """One scenario for each combination of the values in a dict, or for each row of a DataFrame."""
    units, fixed, held = design.given(given or {})
    if isinstance(at, str) and at == "means":
        numeric = [variable for variable in design.regressors if design.levels(variable) is None]
        means = {v: np.average(design.values[v.key], weights=design.row_weights) for v in numeric}
        return [Scenario(design, units, held, {**fixed, **means}, {}, averaged=True)]
    if isinstance(at, pd.DataFrame):
        grid = at.to_dict("records")
    elif isinstance(at, Mapping | None):
        axes = {name: np.atleast_1d(values).tolist() for name, values in (at or {}).items()}
        grid = [dict(zip(axes, point)) for point in itertools.product(*axes.values())]
    else:
        raise BayesCREError(f"at must be 'means', a dict such as {{'x': [0, 1]}} or a DataFrame, not {at!r}.")
    if not grid:
        raise BayesCREError("at holds no values. Give at least one for each variable that it names.")
    return [
        Scenario(design, units, held, {**fixed, **{design.regressor(n): x for n, x in point.items()}}, point)
        for point in grid
    ]


def one_scenario(design: Design, at: At) -> Scenario:
    scenario, *others = scenarios(design, at)
    if others:
        raise BayesCREError("dynamics() takes one value for each variable in at. Call it once for each setting.")
    return scenario
