"""Counterfactual versions of the design, and averages of the expected outcome over them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from bayescre.errors import BayesCREError, IdentificationWarning, count, unknown, warn
from bayescre.likelihood.expectations import expected_sums
from bayescre.numerics.ops import Array
from bayescre.panel.design import Columns, Design
from bayescre.panel.expressions import Variable
from bayescre.structure.components import Structure

At: TypeAlias = str | Mapping[str, Any] | pd.DataFrame | None
_MAX_GROUPS = 200
_CELLS_AT_ONCE = 4_000_000


def quantity_codes(structure: Structure, quantity: str) -> list[tuple[dict[str, Any], int]]:
    """A label and a code for each category, or just one."""
    known = structure.family.quantities()
    if quantity not in known:
        raise unknown(f"quantity of the {structure.family.name} family called", quantity, known)
    return [({} if label is None else {"category": label}, code) for label, code in known[quantity].items()]


@dataclass(frozen=True)
class Scenario:
    """Regressors set for everyone. ``averaged`` replaces what still differs, a factor's dummies, by its mean."""

    design: Design
    units: Array
    settings: dict[Variable, Any]
    label: dict[str, Any]
    averaged: bool = False

    def values(self, variable: Variable) -> Array:
        return np.broadcast_to(self.settings.get(variable, self.design.values[variable.key]), self.design.n_obs)

    def rows(self, changes: Mapping[Variable, Any] | None = None) -> Columns:
        design = self.design
        columns = design.rows_at({**self.settings, **(changes or {})}, self.units)
        if not self.averaged:
            return columns
        means = (np.average(column, weights=design.row_weights) for column in columns)
        columns = [np.broadcast_to(mean, design.n_obs) for mean in means]
        return design.with_products(columns, self.units, design.sample.unit_of_row)


def scenarios(design: Design, at: At, given: Mapping[str, Any] | None = None) -> list[Scenario]:
    """One scenario for each combination of the values in a dict, or for each row of a DataFrame."""
    units, fixed = design.given(given or {})
    if isinstance(at, str) and at == "means":
        numeric = [variable for variable in design.regressors if design.levels(variable) is None]
        means = {v: np.average(design.values[v.key], weights=design.row_weights) for v in numeric}
        return [Scenario(design, units, {**fixed, **means}, {}, averaged=True)]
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
        Scenario(design, units, {**fixed, **{design.regressor(n): x for n, x in point.items()}}, point)
        for point in grid
    ]


def one_scenario(design: Design, at: At) -> Scenario:
    scenario, *others = scenarios(design, at)
    if others:
        raise BayesCREError("dynamics() takes one value for each variable in at. Call it once for each setting.")
    return scenario


class Averager:
    """Weighted averages over the modelled rows, overall within the levels of ``by``, or within latent groups."""

    def __init__(self, structure: Structure, thetas: Array, by: str | None, units: Array) -> None:
        design = structure.design
        self._structure, self._thetas = structure, thetas
        self._units = units
        self._latent = by == "group" and bool(structure.parameters.groups)
        if self._latent and by in design.sample.index.frame:
            raise BayesCREError("by='group' could mean the latent groups or your column. Rename the column.")
        self._codes, self.labels = _groups(design, None if self._latent else by)
        if self._latent:
            self.labels = [{"group": g + 1} for g in range(len(structure.components))]
        self._weights = design.row_weights / np.bincount(self._codes, design.row_weights)[self._codes]

    def __call__(
        self, first: Columns, second: Columns, quantity: int, factors: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """The averages of ``factors`` times the quantity under two versions of the rows, each as (draw, group)."""
        masses = sparse.csc_array((self._weights * factors, self._codes, np.arange(len(self._codes) + 1)))
        arguments = (self._structure, self._thetas, (first, second), self._units, quantity, masses)
        if not self._latent:
            sums = expected_sums(*arguments)
            return sums[:, 0], sums[:, 1]
        sums = np.concatenate([expected_sums(*arguments, only=g) for g in range(len(self.labels))], axis=2)
        by_unit = np.bincount(self._structure.design.sample.unit_of_row, self._weights)
        shares = np.array([np.exp(self._structure.log_chances(x, self._units)) @ by_unit for x in self._thetas])
        return sums[:, 0] / shares, sums[:, 1] / shares

    def relative(self, first: Columns, second: Columns, quantity: int, factors: Array | float) -> Array:
        """The average of ``factors`` times the change in the log of each row's quantity, as (draw, group)."""
        structure, rows = self._structure, len(self._codes)
        each, owners = sparse.coo_array(sparse.eye_array(rows)), structure.design.sample.unit_of_row
        groups, negative = sparse.csr_array((self._weights, (np.arange(rows), self._codes))), set[int]()

        def block(thetas: Array, only: int) -> Array:
            sums = expected_sums(structure, thetas, (first, second), self._units, quantity, each, only)
            negative.update(np.flatnonzero((sums < 0).any(axis=(0, 1))))
            sizes = np.log(np.maximum(np.abs(sums), 1e-300))
            changes = (sizes[:, 1] - sizes[:, 0]) * factors
            if only < 0:
                return changes @ groups
            chances = np.exp(structure.log_chances(thetas, self._units))[only][:, owners]
            return (chances * changes) @ groups / (chances @ groups)

        blocks = np.array_split(self._thetas, min(-(-len(self._thetas) * rows // _CELLS_AT_ONCE), len(self._thetas)))
        parts = range(len(self.labels)) if self._latent else [-1]
        values = np.block([[block(thetas, only) for only in parts] for thetas in blocks])
        if negative:
            warn(
                f"The expected outcome can be negative in {count(len(negative), 'row')}, so its elasticity means "
                "little. Report ape(). If the outcome is a logarithm, that is already a relative change.",
                IdentificationWarning,
            )
        return values


def _groups(design: Design, by: str | None) -> tuple[Array, list[dict[str, Any]]]:
    if by is None:
        return np.zeros(design.n_obs, dtype=int), [{}]
    index, keys = design.sample.index, {variable.name: variable.key for variable in design.formulas.variables}
    if isinstance(by, str) and by in keys and by not in index.frame:
        column = design.values[keys[by]]
    else:
        column = design.sample.column(by)
    codes, levels = pd.factorize(column, sort=True, use_na_sentinel=False)
    if len(levels) > _MAX_GROUPS:
        raise BayesCREError(
            f"by={by!r} makes {count(len(levels), 'group')}; the limit is {_MAX_GROUPS}. Bin it with pd.cut."
        )
    return codes, [{by: level} for level in levels]


def label_index(labels: list[dict[str, Any]]) -> pd.Index:
    frame = pd.DataFrame(labels)
    return pd.MultiIndex.from_frame(frame) if frame.shape[1] > 1 else pd.Index(frame.iloc[:, 0])
