"""Stata's and SPSS's files, with their value labels, time formats and missing text."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.data.periods import CodedLabel
from bayescre.data.reading.file_limits import read_bytes, require_room
from bayescre.data.reading.subprocess_reader import read_apart
from bayescre.errors import DataWarning, listing, warn

_Labels = dict[str, dict[Any, str]]
# The unit that each Stata format counts from 1960, and how many of them make a step.
_STATA_STEPS = {"c": ("ms", 1), "d": ("D", 1), "m": ("M", 1), "q": ("M", 3), "h": ("M", 6)}
# The months that began after a leap second, which Stata's %tC counts.
_LEAPS = (
    "1972-07 1973-01 1974-01 1975-01 1976-01 1977-01 1978-01 1979-01 1980-01 1981-07 1982-07 1983-07 1985-07 1988-01 "
    "1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)


def read_stata(path: Path, labels: bool) -> pd.DataFrame:
    content = io.BytesIO(read_bytes(path, lambda piece: (0, 6 * len(piece))))
    with pd.read_stata(content, iterator=True, convert_categoricals=False, convert_dates=False) as reader:
        # pandas has no public count of the rows, or map from a column to its format and its set of labels.
        columns = len(reader.variable_labels())
        require_room(path, reader._nobs, 16 * reader._nobs * columns)
        frame, sets = reader.read(), reader.value_labels()
        for name, form in zip(frame.columns, reader._fmtlist):
            if (match := re.match(r"%-?(?:t([cCdwmqh])|d)", form)) and types.is_numeric_dtype(frame[name]):
                frame[name] = _stata_dates(frame[name], match[1] or "d")
        named = {name: sets[own] for name, own in zip(frame.columns, reader._lbllist) if own in sets}
    return _labelled(frame, named if labels else {})


def _stata_dates(column: pd.Series, form: str) -> pd.Series:
    """The start of each period. Every year has 52 weeks, of which the last is long."""
    steps = np.floor(column.fillna(0).to_numpy(float)).astype(np.int64)
    if form == "C":
        leaps = (np.array(_LEAPS.split(), "M8[ms]") - np.datetime64("1960")).astype(np.int64)
        steps, form = steps - 1000 * np.searchsorted(leaps + 1000 * np.arange(len(leaps)), steps, "right"), "c"
    if form == "w":
        dates = np.datetime64("1960") + (steps // 52).astype("m8[Y]") + (steps % 52 * 7).astype("m8[D]")
    else:
        unit, size = _STATA_STEPS[form]
        dates = np.datetime64("1960") + (steps * size).astype(f"m8[{unit}]")
    return pd.Series(dates.astype("M8[ms]" if form == "c" else "M8[s]"), column.index).where(column.notna())


def read_spss(path: Path, labels: bool) -> pd.DataFrame:
    frame, named, formats = read_apart(_spss, "pyreadstat", path)
    for name, form in formats.items():  # pyreadstat leaves these as seconds
        if re.match("QYR|MOYR|WKYR", form or "") and types.is_numeric_dtype(frame[name]):
            frame[name] = np.datetime64("1582-10-14", "s") + frame[name].to_numpy(float).astype("m8[s]")
    return _labelled(frame, named if labels else {})


def _spss(pyreadstat: Any, path: str) -> tuple[pd.DataFrame, _Labels, dict[str, str]]:
    about = pyreadstat.read_sav(path, metadataonly=True, user_missing=True)[1]
    rows = about.number_rows or 0
    require_room(path, rows, 40 * rows * about.number_columns)
    frame = pyreadstat.read_sav(path, dates_as_pandas_datetime=True)[0]
    for name, ranges in about.missing_ranges.items():  # pyreadstat applies those of numbers alone
        frame[name] = frame[name].mask(frame[name].isin([r["lo"] for r in ranges if isinstance(r["lo"], str)]))
    return frame, about.variable_value_labels, about.original_variable_types


def _labelled(frame: pd.DataFrame, value_labels: _Labels) -> pd.DataFrame:
    """The categories keep the order of their codes, so the lowest code is the base level."""
    for name in frame.columns:
        if types.infer_dtype(frame[name]) == "string":  # blank, or a missing number that was turned into text
            frame[name] = frame[name].mask(frame[name].str.fullmatch(r"\s*(\.[a-z]?)?\s*", na=False))
    partial = []
    for name, labels in value_labels.items():
        places, codes = pd.factorize(frame[name], sort=True)
        names = [labels.get(code, "") for code in codes.tolist()]
        if all(names) and len(set(names)) == len(names):
            if types.is_numeric_dtype(codes):
                names = list(map(CodedLabel, names, codes.tolist()))
            frame[name] = pd.Categorical.from_codes(places, pd.Index(names, dtype=object), ordered=True)
        elif any(names):
            code = next(code for code in codes if code in labels)
            partial.append(f"{name} ({code} = {labels[code]})")
    if partial:
        warn(
            f"These columns keep their numbers, since not every value has a label of its own: {listing(partial)}. If "
            "such a code means missing, set it to missing.",
            DataWarning,
        )
    return frame
