"""From a Dask DataFrame or a folder of Parquet files to partitions of whole units, all with the same columns."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, require_choice
from bayescre.fitting.partitioned.columns import column_types, common_types, conformed, plain_columns
from bayescre.fitting.partitioned.workers import OnWorkers


def is_partitioned(data: object) -> bool:
    """A Dask DataFrame, or a folder of Parquet files."""
    return os.path.isdir(data) if isinstance(data, str | os.PathLike) else type(data).__module__.startswith("dask")


def whole_units(data: Any, unit: str, used: Collection[str]) -> OnWorkers[pd.DataFrame]:
    """Tables that each have all the rows of their units. They are shuffled only if their ids overlap."""
    try:
        import dask
        from dask import dataframe
    except ImportError as error:
        raise BayesCREError("A partitioned panel needs Dask. Install bayescre[dask].") from error

    def each(work: Callable[[pd.DataFrame], Any], tables: Collection[Any]) -> list[Any]:
        return list(map(dask.delayed(work), tables))

    sources = _sources(data)
    tables = each(partial(plain_columns, set(used) - {unit}), sources.values())
    try:
        types, ranges = zip(*dask.compute(*each(partial(_outline, unit), tables)))
    except (KeyError, TypeError, ValueError, OSError) as error:
        if isinstance(error, BayesCREError):
            raise
        raise BayesCREError(
            f"Dask cannot compute the partitions ({type(error).__name__}: {error}). If they are Parquet files whose "
            "columns differ, give their folder as the data."
        ) from error
    common = common_types(dict(zip(sources, types)), used)
    require_choice("column", unit, common)
    if not (spans := sorted(filter(None, ranges))):
        raise BayesCREError(f"No row has a value for {unit!r}. Check the filter or the files.")
    tables = each(partial(conformed, common), tables)
    if any(high >= low for (_, high), (low, _) in itertools.pairwise(spans)):
        empty = conformed(common, pd.DataFrame())
        tables = dataframe.from_delayed(tables, empty, verify_meta=False).shuffle(unit).to_delayed()
    return OnWorkers.of(tables)


def _sources(data: Any) -> dict[str, Any]:
    """Delayed tables, each under the name that a message gives it."""
    import dask

    if not isinstance(data, str | os.PathLike):
        return {f"partition {number}": table for number, table in enumerate(data.to_delayed())}
    from bayescre.data.reading.parquet import folder_readers

    return {name: dask.delayed(read)() for name, read in folder_readers(Path(data)).items()}


def _outline(unit: str, table: pd.DataFrame) -> tuple[dict[str, Any], tuple[Any, Any] | None]:
    """The columns' types, and the range of the ids."""
    ids = np.asarray(table[unit].dropna().unique() if unit in table else [])
    return column_types(table), (ids.min(), ids.max()) if len(ids) else None
