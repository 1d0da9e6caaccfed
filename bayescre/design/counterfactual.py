"""A design's regressors, had some variables taken other values.

Changing a variable changes all that is built from it. One that varies within units changes in each row alone, and
the unit terms, which stand for the unit's effect, stay as they are. One that is constant within units changes in
every period, so its lags, its means and the other unit terms that hold it change with it.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.design import Columns, Design
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable

Settings = Mapping[Variable, Any]  # for each variable, one value or one for each row


class Regressors(NamedTuple):
    """Versions of ``Design.rows`` and ``Design.units``."""

    rows: Columns
    units: Array

    @classmethod
    def of(cls, design: Design) -> Regressors:
        return cls(list(design.rows.T), design.units)


def is_unit_level(design: Design, variable: Variable) -> bool:
    """Whether it is a column that is constant within units. A window has one row, so it cannot tell."""
    if design.sample.windows or variable != Variable(variable.source) or design.formulas.is_outcome(variable):
        return False
    values = design.values[variable.key]
    others = (design.values[v.key] for v in _built_from(design, variable) if v.source == variable.source)
    return not design.sample.varies_within(values).any() and all(_alike(values, other) for other in others)


def _alike(values: pd.Series, other: pd.Series) -> bool:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return bool((values.array == other.array).all())
    return np.allclose(values.to_numpy(float), other.to_numpy(float), rtol=1e-9, atol=0)


def _built_from(design: Design, variable: Variable) -> list[Variable]:
    """The lags, means and first values that read the variable's column."""
    others = (v for v in design.formulas.variables if v != variable and not design.formulas.is_outcome(v))
    return [v for v in others if any(leaf.source == variable.source for leaf in v.leaves())]


def in_every_period(design: Design, changes: Settings) -> dict[Variable, Any]:
    """The changes of unit-level variables, with what follows for the variables that are built from them."""
    own = {variable: value for variable, value in changes.items() if is_unit_level(design, variable)}
    built = {other: variable for variable in own for other in _built_from(design, variable)}
    implied = {other: own[variable] for other, variable in built.items() if isinstance(other.source, str)}
    if expressions := [other for other in built if other not in implied]:
        sample = replace(design.sample, index=_index_with(design, own))
        implied |= {other: sample.values(other, design.formulas.context).to_numpy() for other in expressions}
    return implied | own


def _index_with(design: Design, changes: Settings) -> PanelIndex:
    """All the units' rows, the initial periods too, with some unit-level columns replaced."""
    sample, index = design.sample, design.sample.index
    row_of_owner = np.zeros(len(index.ids), int)
    row_of_owner[sample.owners] = sample.starts[:-1]
    rows = row_of_owner[index.units]
    return index.with_columns(
        {str(v.source): pd.Series(design.setting(v, x, design.n_obs)[rows]) for v, x in changes.items()}
    )


def units_under(design: Design, lasting: Settings, units: Array) -> Array:
    """``units``, with the terms built again that hold a variable of ``lasting``; the same array if none does."""
    starts = design.sample.starts[:-1]
    per_unit = {variable: np.asarray(x)[starts] if np.ndim(x) else x for variable, x in lasting.items()}
    terms = design.changed_columns(per_unit, starts, per_unit=True)
    changed = design.changed_columns(lasting, slice(None)) if design.summaries else {}
    rows = [changed.get(j, column) for j, column in enumerate(design.rows.T)]
    summaries = [summary for summary in design.summaries if summary.regressor in changed]
    if not terms and not summaries:
        return units
    units = units.copy()
    for position, column in terms.items():
        units[:, position] = column
    if design.sample.means_from_first:
        settings = {v.key: design.setting(v, x, design.n_obs) for v, x in lasting.items()}
        design = replace(design, values=design.values.assign(**settings))
    for summary in summaries:
        units[:, summary.target] = design.summarised(summary, rows, units)
    return units
