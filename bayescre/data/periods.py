"""Reading a time column: which period follows which, and how much time lies between them."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, listing

_REMEDY = "Give the periods as whole numbers, dates or an ordered categorical."
_UNITS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day"}
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_DAYS = {"second": 1 / 86_400, "day": 1, "week": 7} | {unit: n * 365.2425 / 12 for unit, n in _MONTHS.items()}
_NEAR_A_TICK = 5e-3  # as 2000.083 is to a twelfth of a year
_NANOSECONDS_A_DAY = 86_400 * 10**9
_LONGEST_STEP = 10_000  # days; a larger number counts a duration's own ticks, as earlier releases did
FEW_STEPS = 10  # where a unit's rows typically lie further apart, the step is only the precision of the times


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


@dataclass(frozen=True)
class Timescale:
    """Time that need not fall on a grid. It measures new rows as it did the fitted ones."""

    measure: Callable[[pd.Index], Array]  # takes distinct labels
    step: float  # in the units of that measure
    description: str

    def times(self, column: pd.Series) -> Array:
        codes, labels = pd.factorize(column)
        return self.measure(labels)[codes]


def read_periods(column: pd.Series, step: float | str | None, spaced: bool) -> tuple[Array, Periods]:
    """Place the periods in time. ``spaced`` says that the distance between them matters, as it does for a lag."""
    codes, labels = pd.factorize(column)
    name = str(column.name)
    step = _checked_step(labels, step, name)
    if isinstance(step, str):
        ticks, scale, unit = _at_frequency(labels, step, name)
        step, scale = scale, 1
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
    return ticks[codes], Periods(int(step), _described(step / scale, unit))


def read_timescale(column: pd.Series, units: Array, step: float | str | None, spaced: bool) -> Timescale:
    """How to measure exact times, and the step that the correlation of AR(1) errors refers to.

    ``units`` numbers each row's unit, and ``spaced`` is as for periods.
    """
    (codes, labels), name = pd.factorize(column), str(column.name)
    step = _checked_step(labels, step, name)
    if isinstance(step, str):
        dates, size, code = _frequency(labels, step, name)
        measure, length = _date_measure(dates, _UNITS[code])
        return Timescale(measure, size * length, _described(size, _UNITS[code]))
    if step is not None and not 0 < step < np.inf:
        raise BayesCREError(f"step must be a positive distance between two periods, not {step!r}.")
    try:
        ticks, scale, unit = _clock(labels, name)
    except BayesCREError:
        if not np.isfinite(_as_numbers(labels)).all():
            raise
        return Timescale(partial(_number_times, 0), step or 1.0, _described(step or 1.0, ""))
    if len(np.unique(ticks)) < len(ticks) and unit == "label number":
        raise BayesCREError(f"Two labels in {name!r} name the same period: {listing(labels)}. {_REMEDY}")
    gaps = np.diff(np.sort(ticks))
    common = max(int(np.gcd.reduce(gaps)), 1)
    on_grid = bool((gaps >= common).all() and (gaps == common).any())
    measure, length = partial(_tick_times, name, unit), 1.0
    if unit in _DAYS and _are_dates(labels):
        measure, length = _date_measure(_as_dates(labels), unit)
    elif not unit and np.allclose(_as_numbers(labels) * scale, ticks, rtol=0, atol=_NEAR_A_TICK):
        measure = partial(_number_times, scale * on_grid)
    if step is None:
        order = np.lexsort((ticks[codes], units))
        within = np.diff(ticks[codes][order])[np.diff(units[order]) == 0]
        usual = spaced or (on_grid and len(within) and np.median(within) <= FEW_STEPS * common)
        step = common / scale if usual else max(common / scale, 1.0)
        if unit == "second" and not usual:
            return Timescale(measure, 1.0, "1 day")
    return Timescale(measure, step * length, _described(step, unit))


def _checked_step(labels: pd.Index, step: object, name: str) -> float | str | None:
    """The step in the form that the column's clock takes. That of durations is a number of days."""
    if step is not None and not isinstance(step, str | Real):
        raise BayesCREError(f"step must be a number or a text such as '30D', not {step!r}.")
    if step is None or not isinstance(durations := pd.Index(labels.tolist()), pd.TimedeltaIndex):
        return cast("float | str | None", step)
    if isinstance(step, str):
        if not (match := re.fullmatch(r"([1-9]\d*)?([YQMWD])", step.upper())):
            raise BayesCREError(f"step={step!r} does not fit the durations in {name!r}. Give a number of days.")
        return int(match[1] or 1) * _DAYS[_UNITS[match[2]]]
    tick = pd.Timedelta(1, durations.unit) / pd.Timedelta(days=1)
    return float(step) * (tick if float(step) > _LONGEST_STEP else 1)


def _described(size: float, unit: str) -> str:
    return f"{size:g} {unit}{'s' if unit and size != 1 else ''}".strip()


def _tick_times(name: str, fitted_unit: str, labels: pd.Index) -> Array:
    ticks, scale, unit = _clock(labels, name)
    if unit != fitted_unit:
        raise BayesCREError(f"The periods in newdata are not of the fitted kind. Check {name!r}.")
    return ticks / scale


def _as_numbers(labels: pd.Index) -> Array:
    return np.asarray(pd.to_numeric(pd.Index(labels.tolist()), errors="coerce"), dtype=float)


def _number_times(scale: int, labels: pd.Index) -> Array:
    """With a ``scale``, the numbers are decimal forms of fractions with that denominator."""
    numbers = _as_numbers(labels)
    if not np.isfinite(numbers).all():
        raise BayesCREError(f"The times {listing(labels[~np.isfinite(numbers)])} are not finite numbers. Correct them.")
    ticks = np.round(numbers * scale)
    return np.where(np.abs(numbers * scale - ticks) < _NEAR_A_TICK, ticks / scale, numbers) if scale else numbers


def _are_dates(labels: pd.Index) -> bool:
    """Of labels that a clock has read. Periods such as 201912 and "2019q4" are not."""
    return not isinstance(labels[0], pd.Period) and bool(re.match(r"\s*\d{4}(-\d\d-|\d\d)\d\d", str(labels[0])))


def _as_dates(labels: pd.Index) -> pd.DatetimeIndex:
    labels = pd.Index(labels.tolist())
    if isinstance(labels, pd.PeriodIndex):
        return labels.to_timestamp()
    if types.is_numeric_dtype(labels):
        labels = labels.astype(np.int64).astype(str)
    iso = all(isinstance(label, str) and re.match(r"\d{4}-\d\d-\d\d", label) for label in labels)
    return pd.DatetimeIndex(pd.to_datetime(labels, format="ISO8601" if iso else None)).tz_localize(None)


def _date_measure(dates: pd.DatetimeIndex, unit: str) -> tuple[partial[Array], float]:
    """A measure, and the length of ``unit`` in it. Months count as equal if the dates keep to one day of theirs."""
    one_hour = (dates - dates.normalize()).nunique() == 1
    if unit in _MONTHS and one_hour and (dates.is_month_end.all() or dates.day.nunique() == 1):
        return partial(_month_times, 31 if dates.is_month_end.all() else int(dates.day[0])), _MONTHS[unit]
    weeks = _weeks_of_years(dates) if unit in ("week", "day") and one_hour else None
    if weeks is not None and 0 < np.diff(np.sort(weeks)).min() <= 26:
        return partial(_week_times, 53 if (dates.day_of_year > 364).any() else 52), _DAYS[unit]
    return partial(_day_times, dates.min()), _DAYS[unit]


def _day_times(origin: pd.Timestamp, labels: pd.Index) -> Array:
    return np.asarray((_as_dates(labels) - origin) / pd.Timedelta(days=1), dtype=float)


def _week_times(weeks_a_year: int, labels: pd.Index) -> Array:
    """In days, for weeks that start afresh on each 1 January."""
    dates = _as_dates(labels)
    return np.asarray(dates.year * 7 * weeks_a_year + dates.day_of_year, dtype=float)


def _month_times(day: int, labels: pd.Index) -> Array:
    """Whole on that ``day`` of each month, or on its last."""
    dates = _as_dates(labels)
    part = (dates.day - np.minimum(day, dates.days_in_month)) / dates.days_in_month
    return np.asarray(dates.year * 12 + dates.month + part, dtype=float)


def _whole_step(step: float, scale: int) -> int:
    if not step > 0 or not math.isclose(step * scale, round(step * scale), rel_tol=1e-12, abs_tol=1e-6):
        raise BayesCREError(f"step must be a positive distance between two periods, not {step!r}.")
    return round(step * scale)


def _frequency(labels: pd.Index, step: str, name: str) -> tuple[pd.DatetimeIndex, int, str]:
    """The labels as dates, and the two parts of a step such as "6M"."""
    match = re.fullmatch(r"(\d*)([YQMWD])[SE]?", step.upper())
    dates = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    if not match or not int(match[1] or 1) or types.is_numeric_dtype(dates):
        raise BayesCREError(
            f"step={step!r} does not fit {name!r}. Give a number, or for dates one of 'Y', 'Q', 'M', 'W' and 'D', "
            "with a multiple if need be, as in '6M'."
        )
    try:
        return pd.DatetimeIndex(pd.to_datetime(list(dates))).tz_localize(None), int(match[1] or 1), match[2]
    except (ValueError, TypeError) as error:
        raise BayesCREError(
            f"step={step!r} is for dates, but {name!r} holds {listing(labels, 3)}. Convert it, or give a number."
        ) from error


def _at_frequency(labels: pd.Index, step: str, name: str) -> tuple[Array, int, str]:
    dates, multiple, code = _frequency(labels, step, name)
    weeks = _weeks_of_years(dates) if code == "W" else None
    return dates.to_period(code).asi8 if weeks is None else weeks, multiple, _UNITS[code]


def _clock(labels: pd.Index, name: str) -> tuple[Array, int, str]:
    """Whole-number ticks for distinct labels, the ticks in one of the column's units, and that unit's name."""
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        return _ordered(labels, name)
    labels = pd.Index(labels.tolist())
    if isinstance(labels, pd.PeriodIndex):
        return labels.asi8, 1, _UNITS.get(labels.freqstr[0], labels.freqstr)
    if isinstance(labels, pd.TimedeltaIndex):
        return labels.as_unit("ns").asi8, _NANOSECONDS_A_DAY, "day"
    if types.infer_dtype(labels) in ("datetime64", "datetime", "date"):
        return _dates(pd.DatetimeIndex(pd.to_datetime(labels)))
    numbers = _as_numbers(labels)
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
    """A clock in the coarsest of months, days and seconds that keeps the dates apart. Weekly dates count days."""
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
    """A clock for whole numbers, which may spell months, quarters or dates, or for fractions on a usual grid."""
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
        if np.abs(numbers * scale - np.round(numbers * scale)).max() < _NEAR_A_TICK:
            return np.round(numbers * scale).astype(np.int64), scale, ""
    raise BayesCREError(f"The values of {name!r} ({listing(np.sort(numbers))}) fall on no regular grid. {_REMEDY}")


def _text(labels: list[str], name: str) -> tuple[Array, int, str]:
    """A clock for labels such as "2019q4", ISO dates, or one word with a number."""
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
