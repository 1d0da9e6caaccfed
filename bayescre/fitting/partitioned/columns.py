"""One type for each column, where partitions or files store it in several ways, or lack it."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types as kinds

from bayescre.errors import BayesCREError

_OBJECTS = {"boolean": "boolean", "integer": "Int64", "decimal": float, "floating": float, "date": "datetime64[s]"}


def plain_columns(factors: Collection[str], table: pd.DataFrame) -> pd.DataFrame:
    """With named index levels as columns, and objects typed. Only ``factors`` keep categories, which can be many."""
    levels = [name for name in table.index.names if name is not None and name not in table.columns]
    table = (table.reset_index(levels) if levels else table).reset_index(drop=True)
    for name, column in list(table.items()):
        if isinstance(column.dtype, pd.CategoricalDtype) and name not in factors:
            table[name] = column = column.astype(object if column.hasnans else column.cat.categories.dtype)
        if column.dtype == object and (kind := kinds.infer_dtype(column)) in _OBJECTS:
            table[name] = column.astype(_OBJECTS[kind])
    return table


def column_types(table: pd.DataFrame) -> dict[str, Any]:
    """None for a column with no values, whose type is an accident."""
    return {name: column.dtype if column.notna().any() else None for name, column in table.items()}


def common_types(types: Mapping[str, Mapping[str, Any]], used: Collection[str]) -> dict[str, Any]:
    """From each partition's ``column_types``. A column that has none is refused if it is ``used``, or else left out."""
    common = {}
    for name in dict.fromkeys(name for own in types.values() for name in own):
        found = {source: own[name] for source, own in types.items() if own.get(name) is not None}
        dtype = _common(list(found.values())) if found else np.dtype(float)
        if dtype is not None:
            common[name] = dtype if len(found) == len(types) else _with_missing(dtype)
        elif name in used:
            raise BayesCREError(_conflict(name, found))
    return common


def _common(dtypes: list[Any]) -> Any:
    if all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
        return _common_categories(dtypes)
    dtypes = [dtype.categories.dtype if isinstance(dtype, pd.CategoricalDtype) else dtype for dtype in dtypes]
    if len(set(dtypes)) == 1:
        return dtypes[0]
    for test, dtype in [
        (kinds.is_bool_dtype, "boolean"), (kinds.is_integer_dtype, "Int64"), (kinds.is_numeric_dtype, float),
        (kinds.is_datetime64_dtype, "datetime64[us]"), (kinds.is_string_dtype, object),
    ]:  # fmt: skip
        if all(map(test, dtypes)):
            return kinds.pandas_dtype(dtype)
    return None


def _common_categories(dtypes: list[pd.CategoricalDtype]) -> pd.CategoricalDtype | None:
    """The longest list of levels, if the others follow it. Otherwise only unordered ones can be merged."""
    longest = max(dtypes, key=lambda dtype: len(dtype.categories))
    places = [longest.categories.get_indexer(dtype.categories) for dtype in dtypes]
    if all((np.diff(own, prepend=-1) > 0).all() for own in places):
        return longest
    if not any(dtype.ordered for dtype in dtypes):
        with contextlib.suppress(TypeError):  # numbers and text have no order
            return pd.CategoricalDtype(sorted({level for dtype in dtypes for level in dtype.categories}))
    return None


def _with_missing(dtype: Any) -> Any:
    return pd.array(np.zeros(0, dtype)).dtype if isinstance(dtype, np.dtype) and dtype.kind in "biu" else dtype


def _conflict(name: str, found: Mapping[str, Any]) -> str:
    def described(source: str) -> str:
        dtype = found[source]
        levels = list(dtype.categories[:6]) if isinstance(dtype, pd.CategoricalDtype) else None
        kind = f"the categories {levels}" if levels else "text" if kinds.is_string_dtype(dtype) else dtype
        return f"{kind} in {source}"

    first, *others = found
    other = next((source for source in others if _common([found[first], found[source]]) is None), others[-1])
    return f"Column {name!r} holds {described(first)}, but {described(other)}. Store it in one way in all of them."


def conformed(types: Mapping[str, Any], table: pd.DataFrame) -> pd.DataFrame:
    """With just those columns and types. A column that the table lacks is missing in all its rows."""
    columns = {}
    for name, dtype in types.items():
        if name not in table or table[name].isna().all():
            columns[name] = pd.Series(index=table.index, dtype=dtype)
        elif isinstance(dtype, pd.CategoricalDtype):  # astype would leave unordered levels in their own order
            columns[name] = table[name].cat.set_categories(dtype.categories, dtype.ordered)
        else:
            columns[name] = table[name].astype(dtype)
    return pd.DataFrame(columns, copy=False)
