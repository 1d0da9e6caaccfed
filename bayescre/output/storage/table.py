"""The user's table as a saved fit holds it: Parquet for the values, and a JSON layout for what Parquet would lose."""

from __future__ import annotations

import contextlib
import datetime
import io
import json
import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bayescre.data.reading.parquet import read_table
from bayescre.output.storage.values import tagged, untagged

_Layout = dict[str, Any]
_SIMPLE = (str, bool, int, float, bytes, datetime.date)
_UNFIT = (pa.ArrowException, ValueError, TypeError, OverflowError, NotImplementedError, AttributeError)


def only_columns(frame: pd.DataFrame, names: Collection[Any], unit: Any) -> pd.DataFrame:
    """Those columns, with nothing of the other columns or of rows that were filtered out."""
    kept = frame.loc[:, [name in names for name in frame.columns]].reset_index(drop=True).rename_axis(columns=None)
    for name in kept.columns:
        levels = _as_categorical(kept[name])
        if levels is not None and (name == unit or not levels.ordered):  # in an order, an unused level is a gap
            levels = levels.remove_unused_categories()
            kept[name] = _as_dictionary(levels) if isinstance(kept[name].dtype, pd.ArrowDtype) else levels
    keys = list(frame.index.names)
    return kept.set_index(keys, drop=False) if all(key in list(kept.columns) for key in keys) else kept


def table_bytes(frame: pd.DataFrame) -> tuple[bytes, _Layout]:
    """The columns and the levels of the index as Parquet, and the layout that ``table_from`` needs."""
    index = frame.index
    layout: _Layout = {"labels": _labels(frame.columns), "index": [tagged(name) for name in index.names]}
    columns = [column for _, column in frame.items()]
    if isinstance(index, pd.RangeIndex):
        layout["range"] = [index.start, index.stop, index.step]
    else:
        columns += [pd.Series(level := _level(index, j), dtype=level.dtype) for j in range(index.nlevels)]
        layout["multiple"] = isinstance(index, pd.MultiIndex)
    arrays, layout["columns"] = zip(*map(_packed, columns))
    names = [ascii(str(name))[1:-1] for name in frame.columns] + ["index"] * (len(columns) - frame.shape[1])
    if len(set(names)) < len(names):
        names = [f"{name} {place}" for place, name in enumerate(names)]
    return _parquet(arrays, names), layout


def _level(index: pd.Index, place: int) -> pd.Index:
    """Beside a missing label, pandas would turn whole numbers into floats."""
    if isinstance(index, pd.MultiIndex) and index.levels[place].dtype.kind in "iu" and (index.codes[place] < 0).any():
        index = index.set_levels(index.levels[place].astype(object), level=place)
    return index.get_level_values(place)


def _multiple(levels: list[Any]) -> pd.MultiIndex:
    index = pd.MultiIndex.from_arrays(levels)
    return index.set_levels([x.infer_objects() if x.inferred_type == "integer" else x for x in index.levels])


def table_from(content: bytes, layout: Mapping[str, Any]) -> pd.DataFrame:
    table, labels = read_table(pa.BufferReader(content), "the saved table"), _index_from(layout["labels"])
    columns = [_unpacked(*pair) for pair in zip(table.columns, layout["columns"], strict=True)]
    frame = pd.concat(columns[: len(labels)], axis=1).set_axis(labels, axis=1)
    levels = [pd.Index(level, dtype=level.dtype, tupleize_cols=False) for level in columns[len(labels) :]]
    if "range" in layout:
        index = pd.RangeIndex(*layout["range"])
    else:
        index = _multiple(levels) if layout["multiple"] else levels[0]
    index.names = [untagged(name) for name in layout["index"]]
    return frame.set_axis(index)


def _parquet(arrays: Iterable[Any], names: list[str]) -> bytes:
    pq.write_table(pa.table(list(arrays), names), buffer := io.BytesIO(), compression="zstd")
    return buffer.getvalue()


def _packed(column: pd.Series) -> tuple[Any, _Layout]:
    """An Arrow array, and how to make the column from it."""
    about: _Layout = {"dtype": str(column.dtype), "arrow": isinstance(column.dtype, pd.ArrowDtype)}
    if (levels := _as_categorical(column)) is not None:
        about |= {"form": "codes", "levels": _labels(levels.categories), "ordered": bool(levels.ordered)}
        return pa.array(levels.codes), about
    with contextlib.suppress(*_UNFIT):
        if column.dtype == object:
            kinds = set(map(type, column.dropna().to_numpy()))
            if len(kinds) == 1 and kinds.pop() in _SIMPLE:
                return pa.array(column, from_pandas=True), about | {"form": "objects"}
        else:
            array, about = pa.array(column), about | {"form": "typed"}
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biu":
                return array, about
            # What Parquet keeps differs between releases, so try it.
            trial = pq.ParquetFile(pa.BufferReader(_parquet([array[:1]], ["trial"]))).read(use_threads=False)
            if _unpacked(trial[0], about).dtype == column.dtype:
                return array, about
    cells = pa.array([json.dumps(tagged(cell)) for cell in column.tolist()], pa.large_string())
    return cells, about | {"form": "cells"}


def _unpacked(array: Any, about: Mapping[str, Any]) -> pd.Series:
    """The inverse of ``_packed``."""
    if about["form"] == "codes":
        levels = pd.Categorical.from_codes(array.to_numpy(), _index_from(about["levels"]), about["ordered"])
        return pd.Series(_as_dictionary(levels) if about["arrow"] else levels)
    if about["form"] == "objects":
        return _cast(array.to_pylist(), "object")
    if about["form"] == "cells":
        return _cast([untagged(json.loads(cell)) for cell in array.to_pylist()], about["dtype"])
    if about["arrow"]:
        return pd.Series(pd.arrays.ArrowExtensionArray(array))
    if about["dtype"] == "str" or getattr(array.type, "tz", None):  # pandas 2 has no "str", and a zone may have no name
        return array.to_pandas()
    dtype = pd.api.types.pandas_dtype(about["dtype"])
    return pd.Series(array.to_numpy().astype(dtype) if isinstance(dtype, np.dtype) else dtype.__from_arrow__(array))


def _cast(cells: list[Any], dtype: str) -> pd.Series:
    """The cells in the type that they had, if this pandas knows it by name."""
    objects = pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)
    with contextlib.suppress(*_UNFIT, AssertionError):
        if sparse := re.fullmatch(r"Sparse\[(\w+), (-?\d+)\]", dtype):  # pandas reads only its default fill value
            return objects.astype(pd.SparseDtype(sparse[1], int(sparse[2])))
        return objects if dtype == "object" else objects.astype(dtype)
    return objects


def _labels(index: pd.Index) -> _Layout:
    levels = [_level(index, j).tolist() for j in range(index.nlevels)]
    return {
        "values": [tagged(label) for label in (zip(*levels) if isinstance(index, pd.MultiIndex) else levels[0])],
        "dtype": "multiple" if isinstance(index, pd.MultiIndex) else str(index.dtype),
        "names": [tagged(name) for name in index.names],
    }


def _index_from(about: Mapping[str, Any]) -> pd.Index:
    values, names = [untagged(label) for label in about["values"]], [untagged(name) for name in about["names"]]
    if about["dtype"] == "multiple":
        return pd.MultiIndex.from_tuples(values, names=names)
    labels = _cast(values, about["dtype"])
    return pd.Index(labels, dtype=labels.dtype, name=names[0], tupleize_cols=False)


def _as_categorical(column: pd.Series) -> pd.Categorical | None:
    if isinstance(column.dtype, pd.ArrowDtype) and pa.types.is_dictionary(column.dtype.pyarrow_dtype):
        with contextlib.suppress(*_UNFIT):  # a dictionary may repeat a value, or hold a null
            return pa.array(column).to_pandas().array
    return column.array if isinstance(column.dtype, pd.CategoricalDtype) else None


def _as_dictionary(levels: pd.Categorical) -> Any:
    return pd.arrays.ArrowExtensionArray(pa.array(levels))
