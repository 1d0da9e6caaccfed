"""The user's table and its columns, brought to three types: float, boolean and categorical."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.errors import BayesCREError, count, listing, unknown

MAX_ROWS = 100_000_000
MAX_LEVELS = 500
_YES = {"yes", "y", "true", "t"}
_NO = {"no", "n", "false", "f"}


def as_frame(data: Any) -> pd.DataFrame:
    """A private pandas copy of ``data``, with the named levels of its index as columns too."""
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    if not isinstance(data, pd.DataFrame):
        raise BayesCREError(
            f"data must be a pandas or polars DataFrame with a row per unit and period, not {type(data).__name__}."
        )
    if len(data) == 0:
        raise BayesCREError("data has no rows. Check the filter or the file that produced it.")
    if len(data) > MAX_ROWS:
        raise BayesCREError(
            f"data has {len(data):,} rows; the limit is {MAX_ROWS:,}. Fit a random sample of the units."
        )
    frame = data.copy(deep=int(pd.__version__.partition(".")[0]) < 3)  # from version 3 a write makes the copy
    for name in data.index.names:
        if name is not None and name not in frame.columns:
            frame[name] = data.index.get_level_values(name)
    return frame


def get_column(frame: pd.DataFrame, name: str) -> pd.Series:
    if not isinstance(name, str | int):
        raise BayesCREError(f"Expected the name of a column, not a {type(name).__name__}. Add it to the data first.")
    if name not in frame.columns:
        raise unknown("column", name, frame.columns)
    column = frame[name]
    if column.ndim > 1:
        raise BayesCREError(f"The data have {column.shape[1]} columns named {name!r}. Rename or drop all but one.")
    return column.reset_index(drop=True)


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def normalise(column: pd.Series) -> pd.Series:
    """The column as floats, nullable booleans or categories, however it was stored."""
    if is_factor(column):
        levels = pd.Index(column.cat.categories.tolist())
        return pd.Series(pd.Categorical.from_codes(column.cat.codes, levels), name=column.name)
    kind = types.infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean")
    if types.is_numeric_dtype(column) or kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = pd.Series(column.to_numpy(dtype=float, na_value=np.nan), name=column.name)
        infinite = np.flatnonzero(np.isinf(numbers))
        if len(infinite):
            raise BayesCREError(
                f"Column {column.name!r} has {count(len(infinite), 'infinite value')}, the first at position "
                f"{infinite[0]}. Correct them, or set them to missing to leave those rows out."
            )
        return numbers
    text = column.astype(object).map(str, na_action="ignore").astype(object)
    return pd.Series(pd.Categorical(text, categories=sorted(text.dropna().unique())), name=column.name)


def check_factor(column: pd.Series, name: str, declared: bool) -> None:
    """Refuse text that is numbers in disguise, unless ``declared`` by C(), and factors too large to be meant."""
    levels = column.cat.remove_unused_categories().cat.categories
    if not declared and types.infer_dtype(levels) == "string":
        numeric = pd.to_numeric(pd.Series(levels).str.replace(",", "."), errors="coerce").notna().to_numpy()
        if numeric.mean() > 0.5:
            others = levels[~numeric]
            blame = (
                f"{count(column.isin(others).sum(), 'value')} such as {listing(others, 3)} cannot be read as numbers"
                if len(others)
                else f"for example {listing(levels[:2])}"
            )
            raise BayesCREError(
                f"Column {name!r} holds numbers stored as text: {blame}. Convert it with "
                f"pd.to_numeric(data[{name!r}], errors='coerce'), or write C({name}) if the values are categories."
            )
    if len(levels) > MAX_LEVELS:
        raise BayesCREError(
            f"Column {name!r} would be a factor with {len(levels):,} levels, such as {listing(levels[:3])}; "
            f"the limit is {MAX_LEVELS}. Convert it to numbers, or merge levels."
        )


def code_outcome(column: pd.Series, name: str) -> tuple[pd.Series, str | None]:
    """The outcome as numbers and, if it was words or booleans, the level that counts as 1."""
    if not is_factor(column):
        return column.astype(float), "True" if types.is_bool_dtype(column) else None
    levels = list(column.cat.remove_unused_categories().cat.categories)
    if not any(isinstance(level, str) for level in levels):
        return column.astype(float), None
    check_factor(column, name, declared=False)
    words = {level: str(level).strip().lower() for level in levels}
    if set(words.values()) <= _YES | _NO:
        ones = [level for level in levels if words[level] in _YES]
    elif len(levels) == 2:
        ones = [level for level in levels if words[level] in _YES] or levels[1:]
    else:
        raise BayesCREError(
            f"The outcome {name!r} is text with {count(len(levels), 'level')} ({listing(levels)}). It must be "
            f"numbers or have two levels: recode it, or write I({name} == {levels[0]!r}) as the outcome."
        )
    return column.isin(ones).astype(float).where(column.notna()), listing(ones)
