"""The rows of a table in order of unit and time, and the values of variables along them."""

from __future__ import annotations

from collections.abc import Collection
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.columns import get_column, in_days, is_factor, normalise
from bayescre.data.labels import distinct, merge_spellings
from bayescre.data.periods import Periods, Timescale, read_periods, read_timescale
from bayescre.design.parsing.evaluation import Context, require_finite
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, count, listing

_FEW_ROWS = 50_000


class PanelIndex:
    """Every row that has a unit and a period, sorted by both.

    ``ordered`` says that the model needs the order of the periods, and ``spaced`` their distance too. The ``dated``
    columns are read as days. Labels are taken as they are if ``verbatim``. If ``timed``, as for AR(1) errors, the rows
    also get exact ``times``: on a scale that is given, or else on their own.
    """

    def __init__(
        self, frame: pd.DataFrame, unit: str, time: str | None, step: float | str | None, ordered: bool, spaced: bool,
        dated: Collection[str] = (), verbatim: bool = False, timed: Timescale | bool = False,
    ) -> None:  # fmt: skip
        self.frame, self.unit, self.time, self.dated, self.verbatim = frame, unit, time, dated, verbatim
        self.notes: dict[str, list[str]] = {}  # by column, as are the doubts
        self.doubts: dict[str, list[str]] = {}
        self.coding: dict[Any, float] = {}  # of the outcome's labels
        if ordered and time is None:
            raise BayesCREError(
                "lag, lead, diff, first and Chamberlain terms need the order of the periods. Pass time=, the column "
                "that gives it."
            )
        if unit == time:
            raise BayesCREError(f"unit and time are both {unit!r}. Name two different columns.")
        keys = pd.DataFrame({name: self.labels(name) for name in (unit, time) if name is not None}).dropna()
        if keys.empty:
            raise BayesCREError(f"No row has a value for {listing(keys.columns)}. Check those columns.")
        codes, ids = _numbered(keys[unit])
        self.ids = pd.Index(ids, name=unit, tupleize_cols=False)
        if ids.dtype.kind == "f" and np.abs(ids).max() > 2 ** (np.finfo(ids.dtype).nmant + 1):
            self.doubts[unit] = [
                f"The ids in {unit!r} are stored as {ids.dtype}, which cannot hold all the digits of one such as "
                f"{np.abs(ids).max():.0f}, so different units may have been merged. Read them as integers or text."
            ]
        self.periods: Periods | None = None
        self.timescale: Timescale | None = None
        ticks = times = np.arange(len(keys))
        if time is not None:
            try:
                ticks, self.periods = read_periods(keys[time], step, spaced)
            except BayesCREError:
                if spaced or (not timed and (ordered or step is not None)):
                    raise
                ticks = _numbered(keys[time])[0]
        if time is not None and timed:
            self.timescale = timed if isinstance(timed, Timescale) else read_timescale(keys[time], codes, step, spaced)
            times = self.timescale.times(keys[time])
            # Only a lag needs each of a unit's rows in a period of its own.
            if not spaced and (self.periods is None or pd.MultiIndex.from_arrays([codes, ticks]).has_duplicates):
                ticks, self.periods = np.unique(times, return_inverse=True)[1], None
            if not spaced:
                self.periods = Periods(self.periods.step if self.periods else 1, self.timescale.description)
        order = np.lexsort((ticks, codes))
        self.times = times[order] if self.timescale else None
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
        self._shifts: dict[int, Array] = {}

    def __len__(self) -> int:
        return len(self.positions)

    def labels(self, name: str) -> pd.Series:
        """A column in the table's order, with one spelling of each label."""
        column = get_column(self.frame, name)
        if self.verbatim:
            return column
        try:
            column, self.notes[name], doubts = merge_spellings(column)
        except (TypeError, NotImplementedError) as error:
            raise BayesCREError(f"Column {name!r} holds lists or the like. Give it one value a row.") from error
        self.doubts.setdefault(name, doubts)
        return column

    def column(self, name: str) -> pd.Series:
        """Sorted. A long column of numbers is not kept for the next call, being quick to sort and heavy to hold."""
        if name not in self._columns:
            column = self.labels(name)
            values = in_days(column, column) if name in self.dated else normalise(column)
            values = values.iloc[self.positions].reset_index(drop=True)
            if values.dtype == float and len(values) > _FEW_ROWS:
                return values
            if name == self.time and is_factor(values):  # so that "w2" comes before "w10"
                levels = values.iloc[np.argsort(self.ticks, kind="stable")].unique().tolist()
                values = values.cat.set_categories(levels, ordered=self.periods is not None or values.cat.ordered)
            self._columns[name] = values
        return self._columns[name]

    def recode(self, name: str, values: pd.Series) -> None:
        self._columns[name] = values

    def with_columns(self, columns: dict[str, pd.Series]) -> PanelIndex:
        """A copy in which some sorted columns are replaced."""
        other = copy(self)
        other._columns = self._columns | columns
        return other

    def rows_back(self, shift: int) -> Array:
        """For each row, the same unit's row ``shift`` periods earlier, or -1."""
        if not shift:
            return np.arange(len(self))
        if shift not in self._shifts:
            if self.periods is None:
                return np.full(len(self), -1)
            ticks, places = np.unique(self.ticks, return_inverse=True)
            wanted = pd.Index(ticks).get_indexer(ticks - shift * self.periods.step)[places]
            keys = self.units * len(ticks) + places
            targets = self.units * len(ticks) + wanted
            rows = np.minimum(np.searchsorted(keys, targets), len(keys) - 1)
            self._shifts[shift] = np.where((wanted >= 0) & (keys[rows] == targets), rows, -1)
        return self._shifts[shift]

    def present(self, variable: Variable, shift: int = 0) -> Array:
        """Which rows have all that the variable needs, a further ``shift`` periods back."""
        present = np.ones(len(self), dtype=bool)
        for leaf in variable.leaves():
            there, back = self.column(str(leaf.source)).notna().to_numpy(), leaf.shift + shift
            present &= (self.rows_back(back) >= 0) & there[self.rows_back(back)] if back else there
        return present

    def values(self, variable: Variable, rows: Array, context: Context, shift: int = 0) -> pd.Series:
        """The variable, before any mean is taken, in ``rows`` where it is present."""
        shift += variable.shift
        if isinstance(variable.source, str):
            values = (
                self.column(variable.source).iloc[self.rows_back(shift)[rows] if shift else rows].reset_index(drop=True)
            )
            return values if is_factor(values) or values.dtype == float else values.astype(bool)
        inner = {part: self.values(part, rows, context, shift) for part in variable.source.variables}
        by_key = {part.key: value for part, value in inner.items()}
        values = context.numbers(variable.source, by_key, len(rows), context.owner_of(variable))
        require_finite(values.to_numpy(), variable.source.label, {part.name: value for part, value in inner.items()})
        return values

    def describe_row(self, row: int) -> str:
        position = self.positions[row]
        return ", ".join(f"{name} {self.frame[name].iloc[position]}" for name in (self.unit, self.time) if name)


def _numbered(column: pd.Series) -> tuple[Array, Array]:
    """Each label's rank, and the labels in order."""
    if column.dtype.kind != "O" or is_factor(column):
        codes, labels = pd.factorize(column, sort=True)
        return codes, np.asarray(labels)
    codes, found = distinct(column)
    try:
        order = sorted(range(len(found)), key=lambda j: (isinstance(found[j], str), found[j]))
    except TypeError:
        order = sorted(range(len(found)), key=lambda j: str(found[j]))
    return np.argsort(order)[codes], np.fromiter((found[j] for j in order), object, len(found))
