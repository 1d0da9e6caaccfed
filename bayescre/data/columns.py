"""The user's table and its columns, brought to three types: float, boolean and categorical."""

from __future__ import annotations

from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.data.labels import distinct
from bayescre.data.size_limits import MAX_LEVELS
from bayescre.errors import BayesCREError, count, listing, require_choice

MAX_ROWS = 100_000_000
_YES = {"yes", "y", "true", "t"}
_NO = {"no", "n", "false", "f"}


def as_frame(data: Any) -> pd.DataFrame:
    """A private pandas copy of ``data``, with the named levels of its index as columns too."""
    if not isinstance(data, pd.DataFrame) and hasattr(data, "to_pandas"):
        data = _converted(data)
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


def _converted(table: Any) -> Any:
    """``to_pandas`` makes floats of whole numbers beside a null, which merges long ids."""
    frame = table.to_pandas()
    for name, column in frame.items() if isinstance(frame, pd.DataFrame) else ():
        if column.dtype == float and column.abs().max() >= 2**53:
            cells = [getattr(cell, "as_py", lambda cell=cell: cell)() for cell in table[name]]
            frame[name] = pd.array(cells) if all(isinstance(cell, int | None) for cell in cells) else column
    return frame


def get_column(frame: pd.DataFrame, name: str) -> pd.Series:
    if not isinstance(name, str | int):
        raise BayesCREError(f"Expected the name of a column, not a {type(name).__name__}. Add it to the data first.")
    require_choice("column", name, frame.columns)
    column = frame[name]
    if column.ndim > 1:
        raise BayesCREError(f"The data have {column.shape[1]} columns named {name!r}. Rename or drop all but one.")
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    elif hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):  # Arrow's categories
        column = pd.Series(column.array.__arrow_array__().to_pandas().array, name=name)
    elif column.dtype == np.float16:  # which pandas cannot index
        column = column.astype(np.float32)
    return column.reset_index(drop=True)


def is_factor(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.CategoricalDtype)


def is_continuous(column: pd.Series) -> bool:
    return types.is_numeric_dtype(column) and column.nunique() > 2


def _date_kind(column: pd.Series) -> str | None:
    kind = {"M": "datetime", "m": "timedelta"}.get(column.dtype.kind) or types.infer_dtype(column, skipna=True)
    return kind.removesuffix("64") if kind.startswith(("date", "timedelta", "period")) else None


def holds_dates(column: pd.Series) -> bool:
    """Whether it holds dates, periods or durations."""
    return _date_kind(column) is not None


def in_days(column: pd.Series, like: pd.Series) -> pd.Series:
    """Durations as days, or dates as days since 1970, whichever the column ``like`` holds. Text is parsed."""
    codes, labels = distinct(column)
    try:
        if any(isinstance(label, int | float) for label in labels):
            raise ValueError("it holds plain numbers")
        if _date_kind(like) == "timedelta":
            spans = [pd.Timedelta(label) for label in labels]
        else:
            dates = (label.start_time if isinstance(label, pd.Period) else pd.Timestamp(label) for label in labels)
            spans = [date.tz_localize(None).to_datetime64() - np.datetime64("1970-01-01") for date in dates]
        days = np.array([*(span / np.timedelta64(1, "D") for span in spans), np.nan])
    except (ValueError, TypeError, OverflowError) as error:
        raise BayesCREError(
            f"{column.name!r} is read as dates or durations, but {listing(labels, 3)} cannot be: {error}. Write them "
            "as in '2020-01-31' or '3 days'."
        ) from error
    return pd.Series(days[codes], name=column.name)


def normalise(column: pd.Series) -> pd.Series:
    """The column as floats, nullable booleans or categories, however it was stored."""
    if is_factor(column):
        levels = pd.Index(column.cat.categories.tolist(), tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(column.cat.codes, levels, column.cat.ordered), name=column.name)
    kind = types.infer_dtype(column, skipna=True)
    if kind == "complex":
        raise BayesCREError(f"Column {column.name!r} holds complex numbers. Use their real part or their size.")
    if kind == "boolean":
        return column.astype("boolean")
    if types.is_numeric_dtype(column) or kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        cells = column.where(column.notna(), np.nan) if column.dtype == object else column
        numbers = pd.Series(cells.to_numpy(dtype=float, na_value=np.nan), name=column.name)
        infinite = np.flatnonzero(np.isinf(numbers))
        if len(infinite):
            raise BayesCREError(
                f"Column {column.name!r} has {count(len(infinite), 'infinite value')}, the first at position "
                f"{infinite[0]}. Correct them, or set them to missing to leave those rows out."
            )
        return numbers
    codes, labels = distinct(column if kind == "string" else column.astype(object).map(str, na_action="ignore"))
    order = sorted(range(len(labels)), key=labels.__getitem__)
    ranks = np.append(np.argsort(order), -1).astype(int)
    return pd.Series(pd.Categorical.from_codes(ranks[codes], [labels[j] for j in order]), name=column.name)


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
    require_few_levels(levels, name)


def require_few_levels(levels: pd.Index, name: str) -> None:
    if len(levels) > MAX_LEVELS:
        raise BayesCREError(
            f"{name!r} would be a factor with {len(levels):,} levels, such as {listing(levels[:3])}; "
            f"the limit is {MAX_LEVELS}. Convert it to numbers, or merge levels."
        )


def code_outcome(column: pd.Series, name: str) -> tuple[pd.Series, dict[Any, float]]:
    """The outcome as numbers and, if it was labels or booleans, the number that stands for each."""
    if not is_factor(column):
        return column.astype(float), {False: 0.0, True: 1.0} if types.is_bool_dtype(column) else {}
    levels = list(column.cat.remove_unused_categories().cat.categories)
    if all(isinstance(level, Number) for level in levels):
        return code_outcome(normalise(column.astype(object)), name)
    check_factor(column, name, declared=False)
    words = {level: str(level).strip().lower() for level in levels}
    if set(words.values()) <= _YES | _NO:
        ones = [level for level in levels if words[level] in _YES]
    elif len(levels) == 2:
        ones = [level for level in levels if words[level] in _YES] or levels[1:]
    else:
        raise BayesCREError(
            f"The outcome {name!r} is text with {count(len(levels), 'level')} ({listing(levels)}). It must be "
            f"numbers or have two levels: recode it, or write I({name} == {levels[0]!r}) as the outcome. If the "
            "levels have an order, use family='ordered_probit'."
        )
    coding = {level: float(level in ones) for level in levels}
    numbers = np.array([*(coding.get(level, np.nan) for level in column.cat.categories), np.nan])
    return pd.Series(numbers[column.cat.codes], name=column.name), coding


def yes_or_no(label: Any) -> float | None:
    """1 or 0, if the label is a way to write one."""
    word = str(label).strip().lower().removesuffix(".0")
    return 1.0 if word in {*_YES, "1"} else 0.0 if word in {*_NO, "0"} else None
