"""From a column for each period to a row for each."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.arrays import Array
from bayescre.data.columns import as_frame, get_column
from bayescre.data.reading.headings import Layout, find_layout
from bayescre.data.reading.period_notations import Wave
from bayescre.data.reading.stacked_waves import pooled, taken
from bayescre.errors import BayesCREError, DataWarning, count, listing, warn
from bayescre.memory import require_memory


def wide_to_long(
    data: Any, unit: str, time: str = "time", stubs: str | Sequence[str] | None = None, *,
    periods: Sequence[Any] | Mapping[Any, Any] | None = None, series: str | Sequence[str] | None = None,
    value: str = "value",
) -> pd.DataFrame:  # fmt: skip
    """Stack columns such as ``wage1980``, ``w1_wage``, ``gdp_2019Q4`` or ``2019``, in time's order.

    Types and the order of labels are kept. The other columns are repeated in every period.

    Parameters
    ----------
    time : str
        The name for the new column of periods.
    stubs : str or list of str, optional
        The variables to stack, by their names without the period. By default all that have two or more periods.
    periods : list or dict, optional
        The periods' labels in time's order, where the names do not show it: ``["spring", "autumn"]``. A dict
        gives each its time: ``{"base": 0, "m6": 6}``.
    series : str or list of str, optional
        For a table with a row per unit and indicator, the column that names the indicator. Each becomes a column.
    value : str
        The name for the variable whose columns are named by their period alone.

    Examples
    --------
    >>> import pandas as pd
    >>> bc.wide_to_long(pd.DataFrame({"id": [7], "y_1": [0], "y_2": [1]}), "id").to_dict("list")
    {'id': [7, 7], 'time': [1, 2], 'y': [0, 1]}
    """
    if isinstance(getattr(data, "columns", None), pd.MultiIndex):  # as DataFrame.pivot makes them
        data = data.set_axis(["_".join(str(part) for part in name if part != "") for name in data.columns], axis=1)
    frame = as_frame(data).reset_index(drop=True)
    ids, keys = get_column(frame, unit), _listed(series)
    names = [str(name) for name in frame.columns if name not in (unit, *keys)]
    layout = find_layout(names, value, _listed(stubs) or None, periods)
    stacked = {name for columns in layout.variables.values() for name in columns.values()}
    fixed = frame.drop(columns=[name for name in frame.columns if name == unit or str(name) in stacked])
    if not keys and value in layout.variables and ids.duplicated().any():
        keys = _telling_apart(fixed, ids)
    rows = _rows_by_series(fixed, ids, keys)
    fixed = _of_units(fixed, ids, keys)[~ids.duplicated()]
    n_waves = len(layout.waves)
    cells = len(fixed) * n_waves * (len(rows) * len(layout.variables) + fixed.shape[1] + 2)
    require_memory(24 * cells, "The long table", "Keep only the series that you need.")
    repeated = np.repeat(np.arange(len(fixed)), n_waves)
    long = {unit: taken(ids[fixed.index], repeated)}
    times = taken(_times(layout.waves), np.tile(np.arange(n_waves), len(fixed)))
    for name, column in [(time, times), *_stacked(frame.rename(columns=str), layout, rows, value)]:
        if name in long or name in fixed:
            raise BayesCREError(f"There is already a column {name!r}. Rename it, or choose another time= or value=.")
        long[name] = column
    return pd.concat([pd.DataFrame(long), fixed.iloc[repeated].reset_index(drop=True)], axis=1)


def _stacked(
    frame: pd.DataFrame, layout: Layout, rows: dict[str, Array], value: str
) -> Iterator[tuple[str, pd.Series]]:
    """The name and the long column of each variable in each series."""
    absent, offsets = pd.Series(np.nan, frame.index), len(frame) * np.arange(len(layout.waves))
    for variable, names in layout.variables.items():
        by_wave = pooled([get_column(frame, names[x]) if x in names else absent for x in layout.waves], variable)
        main = variable == value or len(layout.variables) == 1
        for series, row in rows.items():
            name = variable if not series else series if main else f"{series}_{variable}"
            yield name, taken(by_wave, np.where(row[:, None] < 0, -1, row[:, None] + offsets).ravel())


def _listed(names: str | Sequence[str] | None) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def _times(waves: list[Wave]) -> pd.Series:
    """Text, and whatever does not sort in time's order by itself, becomes ordered categories."""
    labels = pd.Series([wave.label for wave in waves])
    if types.is_object_dtype(labels) or types.is_string_dtype(labels) or not labels.is_monotonic_increasing:
        return pd.Series(pd.Categorical(labels, labels, ordered=True))
    return labels


def _varying(table: pd.DataFrame, groups: Any) -> list[Any]:
    """The columns that take several values within some group."""
    sizes = table.groupby(groups, dropna=False, observed=True).nunique(dropna=False)
    return [name for name in table.columns if sizes[name].max() > 1]


def _telling_apart(fixed: pd.DataFrame, ids: pd.Series) -> list[Any]:
    """The columns that name a unit's rows. Of a description and a code that say the same, the shorter."""
    keys = [name for name in _varying(fixed, ids) if not types.is_float_dtype(fixed[name])]
    for name in sorted(keys, key=lambda name: -fixed[name].astype(str).str.len().mean()):
        others = [other for other in keys if other != name]
        if others and not _varying(fixed[[name]], [fixed[other] for other in others]):
            keys = others
    return keys


def _rows_by_series(fixed: pd.DataFrame, ids: pd.Series, keys: list[Any]) -> dict[str, Array]:
    """For each series, the row of each unit, or -1 if it has none. Without ``keys`` there is one series."""
    names = zip(*(get_column(fixed, key) for key in keys))
    labels = pd.Series(["_".join(map(str, name)) for name in names] or "", ids.index)
    if (bad := pd.DataFrame({"unit": ids, "series": labels}).duplicated() | ids.isna()).any():
        differing = [name for name in _varying(fixed, ids) if name not in keys]
        remedy = f" If the rows are different series, name the column that says so with series=: {listing(differing)}."
        raise BayesCREError(
            f"A wide table has one row a unit{' and series' * bool(keys)}, but {ids.name!r} is repeated or missing in "
            f"{count(bad.sum(), 'row')}, such as {listing(ids[bad], 3)}. If the table is long already, use it as it "
            f"is.{remedy * bool(differing)}"
        )
    (units, _), (series, distinct) = pd.factorize(ids), pd.factorize(labels)
    require_memory(8 * len(distinct) * (units.max() + 1), "A column for each series", "Keep only those that you need.")
    rows = np.full((len(distinct), units.max() + 1), -1)
    rows[series, units] = np.arange(len(ids))
    return dict(zip(distinct, rows))


def _of_units(fixed: pd.DataFrame, ids: pd.Series, keys: list[Any]) -> pd.DataFrame:
    """Without the columns that describe a series, which have no place in a row for a unit and period."""
    if not keys:
        return fixed
    if lost := _varying(fixed.drop(columns=keys), ids):
        warn(
            f"Each series in {listing(keys)} became a column. These differ by series, and are left out: "
            f"{listing(lost)}. To name the columns by one of them, give it as series=.",
            DataWarning,
        )
    return fixed.drop(columns=[*keys, *lost])
