"""Partitions of whole units, and the pilot: a few units that stand for all of them on the driver."""

from __future__ import annotations

import itertools
import os
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, unknown
from bayescre.panel.limits import MAX_LEVELS

_PILOT_UNITS = 1000
Witnesses = dict[tuple[Any, ...], pd.DataFrame]  # the rows of one unit for each thing that the pilot must show


def is_partitioned(data: object) -> bool:
    """A Dask DataFrame, or a folder of Parquet files."""
    return os.path.isdir(data) if isinstance(data, str | os.PathLike) else type(data).__module__.startswith("dask")


def whole_units(data: Any, unit: str) -> list[Any]:
    """Delayed tables, each with all the rows of its units. They are shuffled only if their ids overlap."""
    try:
        import dask
        from dask import dataframe
    except ImportError as error:
        raise BayesCREError("A partitioned panel needs Dask. Install bayescre[dask].") from error
    if isinstance(data, str | os.PathLike):
        try:
            data = dataframe.read_parquet(data)
        except (ValueError, OSError) as error:
            raise BayesCREError(f"The folder {str(data)!r} cannot be read as Parquet: {error}") from error
    data = data.reset_index() if data.index.name == unit and unit not in data.columns else data
    if unit not in data.columns:
        raise unknown("column", unit, data.columns)
    ranges = dask.compute(*(dask.delayed(partial(_id_range, unit))(part) for part in data.to_delayed()))
    ranges = sorted(filter(None, ranges))
    if not ranges:
        raise BayesCREError(f"No row has a value for {unit!r}. Check the filter or the files.")
    apart = all(high < low for (_, high), (low, _) in itertools.pairwise(ranges))
    return list((data if apart else data.shuffle(unit)).to_delayed())


def _id_range(unit: str, table: pd.DataFrame) -> tuple[Any, Any] | None:
    ids = np.asarray(table[unit].dropna().unique())
    return (ids.min(), ids.max()) if len(ids) else None


def pilot_of(tables: list[Any], unit: str, columns: list[str]) -> pd.DataFrame:
    """Units from all over the panel, with one for each level of a column and for each number of rows."""
    import dask

    take = partial(_witnesses, unit, columns, max(_PILOT_UNITS // len(tables), 1))
    found = [dask.delayed(take)(table) for table in tables]
    while len(found) > 1:
        found = [dask.delayed(_merged)(found[j : j + 8]) for j in range(0, len(found), 8)]
    chosen = {rows[unit].iloc[0]: rows for rows in _merged(dask.compute(*found)).values()}
    return pd.concat(chosen.values(), ignore_index=True)


def _witnesses(unit: str, columns: list[str], spread: int, table: pd.DataFrame) -> Witnesses:
    """Complete rows come first, since a level that only an incomplete one has is not in the model."""
    table = table[table[unit].notna()]
    if table.empty:
        return {}
    used = [name for name in columns if name in table and name != unit]
    complete, ids = table.dropna(subset=used), table[unit].unique()
    picks: dict[tuple[Any, ...], Any] = {
        ("any", x): x for x in ids[np.unique(np.linspace(0, len(ids) - 1, spread).astype(int))]
    }
    picks |= {("rows", n): x for x, n in complete[unit].value_counts().drop_duplicates().items() if n}
    later = complete[complete.duplicated(unit)]  # a unit's first row may only supply lags
    for name in (name for name in used if complete[name].nunique() <= MAX_LEVELS):
        for kind, rows in (("level", complete), ("later", later)):
            picks |= {(kind, name, level): x for level, x in rows.drop_duplicates(name)[[name, unit]].to_numpy(object)}
    rows = dict(list(table[table[unit].isin(list(picks.values()))].groupby(unit, observed=True)))
    return {key: rows[x] for key, x in picks.items()}


def _merged(parts: Any) -> Witnesses:
    """A column that is continuous in the whole panel can look like a factor in each small partition."""
    merged = {key: rows for part in reversed(parts) for key, rows in part.items()}
    groups = itertools.groupby(sorted(merged, key=lambda key: str(key[:-1])), lambda key: key[:-1])
    return {
        key: merged[key]
        for kind, keys in groups
        for key in list(keys)[: _PILOT_UNITS if len(kind) == 1 else MAX_LEVELS]
    }
