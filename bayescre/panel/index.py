"""The rows of a table in order of unit and time, and the values of variables along them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, count, listing
from bayescre.numerics.ops import Array
from bayescre.panel.columns import get_column, is_factor, normalise
from bayescre.panel.expressions import Variable
from bayescre.panel.periods import Periods, read_periods
from bayescre.panel.terms import evaluate, require_finite


class PanelIndex:
    """Every row that has a unit and a period, sorted by both.

    ``ordered`` says that the model needs the order of the periods, and ``spaced`` their distance too.
    """

    def __init__(
        self, frame: pd.DataFrame, unit: str, time: str | None, step: float | str | None, ordered: bool, spaced: bool
    ) -> None:
        self.frame, self.unit, self.time = frame, unit, time
        if ordered and time is None:
            raise BayesCREError(
                "lag, lead, diff, first and Chamberlain terms need the order of the periods. Pass time=, the column "
                "that gives it."
            )
        if unit == time:
            raise BayesCREError(f"unit and time are both {unit!r}. Name two different columns.")
        keys = pd.DataFrame({name: get_column(frame, name) for name in (unit, time) if name is not None}).dropna()
        if keys.empty:
            raise BayesCREError(f"No row has a value for {listing(keys.columns)}. Check those columns.")
        codes, ids = pd.factorize(keys[unit], sort=True)
        self.ids = pd.Index(np.asarray(ids), name=unit)
        self.periods: Periods | None = None
        ticks = np.arange(len(keys))
        if time is not None:
            try:
                self.periods = read_periods(keys[time], step, spaced)
                ticks = self.periods.ticks
            except BayesCREError:
                if ordered or step is not None:
                    raise
                ticks = pd.factorize(keys[time], sort=True)[0]
        order = np.lexsort((ticks, codes))
        self.positions, self.units, self.ticks = keys.index.to_numpy()[order], codes[order], ticks[order]
        repeated = np.flatnonzero((np.diff(self.units) == 0) & (np.diff(self.ticks) == 0))
        if len(repeated):
            pairs = keys.loc[self.positions[repeated]].drop_duplicates()
            examples = listing(pairs.itertuples(index=False, name=None), 3)
            raise BayesCREError(
                f"{count(len(pairs), f'({unit}, {time}) pair')} came more than once, for example {examples}. A panel "
                "has one row per unit and period: drop or combine the repeats, or check unit= and time=."
            )
        self._columns: dict[str, pd.Series] = {}
        self._shifts: dict[int, Array] = {0: np.arange(len(order))}

    def __len__(self) -> int:
        return len(self.positions)

    def column(self, name: str) -> pd.Series:
        """Sorted. Only factors are kept for the next call, as numbers are quick to sort and heavy to hold."""
        if name not in self._columns:
            values = normalise(get_column(self.frame, name)).iloc[self.positions].reset_index(drop=True)
            if values.dtype == float:
                return values
            if name == self.time and is_factor(values):  # so that "w2" comes before "w10"
                levels = values.iloc[np.argsort(self.ticks, kind="stable")].unique().tolist()
                values = values.cat.set_categories(levels)
            self._columns[name] = values
        return self._columns[name]

    def recode(self, name: str, values: pd.Series) -> None:
        self._columns[name] = values

    def rows_back(self, shift: int) -> Array:
        """For each row, the same unit's row ``shift`` periods earlier, or -1."""
        if shift not in self._shifts:
            assert self.periods is not None
            distinct, places = np.unique(self.ticks, return_inverse=True)
            wanted = pd.Index(distinct).get_indexer(distinct - shift * self.periods.step)[places]
            keys = self.units * len(distinct) + places
            targets = self.units * len(distinct) + wanted
            rows = np.minimum(np.searchsorted(keys, targets), len(keys) - 1)
            self._shifts[shift] = np.where((wanted >= 0) & (keys[rows] == targets), rows, -1)
        return self._shifts[shift]

    def present(self, variable: Variable, shift: int = 0) -> Array:
        """Which rows have all that the variable needs, a further ``shift`` periods back."""
        present = np.ones(len(self), dtype=bool)
        for leaf in variable.leaves():
            rows = self.rows_back(leaf.shift + shift)
            present &= (rows >= 0) & self.column(str(leaf.source)).notna().to_numpy()[rows]
        return present

    def values(self, variable: Variable, rows: Array, context: Mapping[str, Any], shift: int = 0) -> pd.Series:
        """The variable, before any mean is taken, in ``rows`` where it is present."""
        shift += variable.shift
        if isinstance(variable.source, str):
            values = self.column(variable.source).iloc[self.rows_back(shift)[rows]].reset_index(drop=True)
            if is_factor(values):
                return values.cat.remove_unused_categories()
            return values if values.dtype == float else values.astype(bool)
        inner = {part: self.values(part, rows, context, shift) for part in variable.source.variables}
        values = evaluate(variable.source, {part.key: value for part, value in inner.items()}, context)
        require_finite(values.to_numpy(), variable.source.label, {part.name: value for part, value in inner.items()})
        return values

    def describe_row(self, row: int) -> str:
        position = self.positions[row]
        return ", ".join(f"{name} {self.frame[name].iloc[position]}" for name in (self.unit, self.time) if name)
