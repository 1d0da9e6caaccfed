"""Reading a time column: which period follows which."""

from __future__ import annotations

import contextlib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.errors import BayesCREError, listing
from bayescre.numerics.ops import Array

_REMEDY = "Give the periods as whole numbers, dates or an ordered categorical."


class CodedLabel(str):
    """A value label that remembers its code. As a category it does so through any filter, copy or merge."""

    code: float

    def __new__(cls, text: str, code: float = 0) -> CodedLabel:
        label = super().__new__(cls, text)
        label.code = code
        return label


@dataclass(frozen=True)
class Periods:
    """A scale of time on which the next period is ``step`` further on."""

    step: int
    description: str


def read_periods(column: pd.Series, step: float | str | None, spaced: bool) -> tuple[Array, Periods]:
    """Place the periods in time. ``spaced`` says that the distance between them matters, as it does for a lag."""
    codes, labels = pd.factorize(column)
    name = str(column.name)
    if isinstance(step, str):
        ticks, scale, unit = _at_frequency(labels, step, name)
        step = scale
    else:
        ticks, scale, unit = _clock(labels, name)
        step = None if step is None else _whole_step(step, scale)
    if len(np.unique(ticks)) < len(ticks) and unit == "label number":
        raise BayesCREError(f"Two labels in {name!r} name the same period: {listing(labels)}. {_REMEDY}")
    gaps = np.diff(np.unique(ticks))
    common = int(np.gcd.reduce(gaps)) if len(gaps) else 1
    if step is None:
        step = common
        if spaced and len(gaps) and gaps.min() != common:
            raise BayesCREError(
                f"The step of {name!r} is ambiguous: its values ({listing(labels[np.argsort(ticks)])}) lie "
                f"{listing(np.unique(gaps) / scale)} apart. Pass step= to say how far apart consecutive periods "
                "are, or number the waves 1, 2, 3, ... if each follows the last."
            )
    size = step / (1 if unit and unit != "label number" else scale)
    plural = "s" if unit and size != 1 else ""
    return ticks[codes], Periods(int(step), f"{size:g} {unit}{plural}".strip())


def _whole_step(step: float, scale: int) -> int:
    if not step > 0 or abs(step * scale - round(step * scale)) > 1e-6:
        raise BayesCREError(f"step must be a positive distance between two periods, not {step!r}.")
    return round(step * scale)


def _at_frequency(labels: pd.Index, step: str, name: str) -> tuple[Array, int, str]:
    match = re.fullmatch(r"(\d*)([YQMWD])[SE]?", step.upper())
    dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if not match or types.is_numeric_dtype(dates):
        raise BayesCREError(
            f"step={step!r} does not fit {name!r}. Give a number, or for dates one of 'Y', 'Q', 'M', 'W' and 'D', "
            "with a multiple if need be, as in '6M'."
        )
    unit = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}[match[2]]
    dates = pd.DatetimeIndex(pd.to_datetime(list(dates))).tz_localize(None)
    weeks = _weeks_of_years(dates) if unit == "week" else None
    return dates.to_period(match[2]).asi8 if weeks is None else weeks, int(match[1] or 1), unit


def _clock(labels: pd.Index, name: str) -> tuple[Array, int, str]:
    """Whole-number ticks for distinct labels, the ticks in one of the column's units, and that unit's name."""
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        return _ordered(labels, name)
    labels = pd.Index(labels.tolist())
    if isinstance(labels, pd.PeriodIndex):
        units = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}
        return labels.asi8, 1, units.get(labels.freqstr[0], labels.freqstr)
    if types.infer_dtype(labels) in ("datetime64", "datetime", "date"):
        return _dates(pd.DatetimeIndex(pd.to_datetime(labels)))
    numbers = np.asarray(pd.to_numeric(labels, errors="coerce"), dtype=float)
    if np.isfinite(numbers).all():
        return _numbers(numbers, name)
    return _text([str(label).strip() for label in labels], name)


def _ordered(labels: pd.CategoricalIndex, name: str) -> tuple[Array, int, str]:
    """The labels' own sense if it agrees with their order, or else their codes. Both show a skipped period."""
    codes = np.array([label.code for label in labels if isinstance(label, CodedLabel)], dtype=float)
    coded = None
    if len(codes) == len(labels) and (np.diff(codes[np.argsort(labels.codes)]) > 0).all():
        with contextlib.suppress(BayesCREError):
            coded = _numbers(codes, name)
    uneven = coded is not None and len(np.unique(np.diff(np.sort(coded[0])))) > 1
    with contextlib.suppress(BayesCREError):
        ticks, scale, unit = _clock(pd.Index(labels.tolist()), name)
        outranked = uneven and (unit == "label number" or (not unit and ticks.max() < 1000 * scale))  # a mere count
        if (np.argsort(ticks) == np.argsort(labels.codes)).all() and not outranked:
            return ticks, scale, unit
    return coded or (labels.codes.astype(np.int64), 1, "category")


def _weeks_of_years(dates: pd.DatetimeIndex) -> Array | None:
    """Numbers for weeks that start afresh on each 1 January, as Stata's 52 and SPSS's 53 do, if the dates are such."""
    week, day = np.divmod(np.asarray(dates.day_of_year, dtype=np.int64) - 1, 7)
    if day.any() or dates.day_of_week.nunique() < 2 or dates.day.nunique() < 2:
        return None
    return np.asarray(dates.year, dtype=np.int64) * max(52, week.max() + 1) + week


def _dates(dates: pd.DatetimeIndex) -> tuple[Array, int, str]:
    dates = dates.tz_localize(None)
    months = np.asarray(dates.year * 12 + dates.month, dtype=np.int64)
    days = np.asarray(dates, dtype="datetime64[D]").astype(np.int64)
    if len(np.unique(days)) < len(days):
        return np.asarray(dates, dtype="datetime64[s]").astype(np.int64), 1, "second"
    weeks = _weeks_of_years(dates)
    if weeks is not None and np.diff(np.sort(weeks)).min() <= 26:
        return 7 * weeks, 1, "day"
    weekly = len(days) > 2 and np.ptp(np.diff(np.sort(days))) == 0 and np.diff(np.sort(days))[0] % 7 == 0
    if len(np.unique(months)) < len(months) or (weekly and dates.day.nunique() > 1):
        return days, 1, "day"
    return months, 1, "month"


def _numbers(numbers: Array, name: str) -> tuple[Array, int, str]:
    if (numbers == np.round(numbers)).all():
        whole = numbers.astype(np.int64)
        for base, parts, unit in ((100, 12, "month"), (10, 4, "quarter")):  # 201912 and 20194
            year, part = np.divmod(whole, base)
            if ((year >= 1800) & (year <= 2200) & (part >= 1) & (part <= parts)).all():
                return year * parts + part, 1, unit
        if ((whole > 1800_00_00) & (whole < 2200_00_00)).all():
            dates = pd.to_datetime(whole.astype(str), format="%Y%m%d", errors="coerce")
            if dates.notna().all():
                return _dates(dates)
        return whole, 1, ""
    for scale in (2, 4, 10, 12, 100):
        if np.abs(numbers * scale - np.round(numbers * scale)).max() < 5e-3:
            return np.round(numbers * scale).astype(np.int64), scale, ""
    raise BayesCREError(f"The values of {name!r} ({listing(np.sort(numbers))}) fall on no regular grid. {_REMEDY}")


def _text(labels: list[str], name: str) -> tuple[Array, int, str]:
    for pattern, parts, unit in (
        (r"(\d{4})\W?[Hh]([12])", 2, "half-year"),
        (r"(\d{4})w(0?[1-9]|[1-4]\d|5[0-2])", 52, "week"),  # Stata's; an ISO week has a capital
        (r"(\d{4})\W?[Qq]([1-4])", 4, "quarter"),
        (r"(\d{4})[-/Mm](0?[1-9]|1[0-2])", 12, "month"),
    ):
        matches = [match for label in labels if (match := re.fullmatch(pattern, label))]
        if len(matches) == len(labels):
            return np.array([int(match[1]) * parts + int(match[2]) for match in matches]), 1, unit
    if all(re.match(r"\d{4}-\d\d-\d\d", label) for label in labels):
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce")
        if dates.notna().all():
            return _dates(dates)
    for pattern in (r"(\D*)(\d+)(\D*)", r"()(\d{4})([-/])(?:\d{2}|\d{4})"):  # "w10", and spans such as "1960-1964"
        matches = [match for label in labels if (match := re.fullmatch(pattern, label))]
        if len(matches) == len(labels) and len({(match[1], match[3]) for match in matches}) == 1:
            return np.array([int(match[2]) for match in matches]), 1, "label number"
    raise BayesCREError(f"The order of the labels in {name!r} ({listing(labels)}) cannot be told. {_REMEDY}")
