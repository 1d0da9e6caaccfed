"""The ways in which a column's name writes its period."""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from bayescre.errors import BayesCREError, listing


class Wave(NamedTuple):
    """``place`` orders the periods of one notation, and ``label`` goes in the time column."""

    place: float
    label: Any


def _any_spacing(places: list[float]) -> bool:
    return True


@dataclass(frozen=True)
class Notation:
    """``read`` raises ValueError for a match that is no period. ``plausible`` sees the places in the table's order."""

    pattern: str
    read: Callable[[re.Match[str]], Wave]
    kind: str  # "calendar", "number" or "word"
    plausible: Callable[[list[float]], bool] = _any_spacing


_MONTHS = (
    "january", "february", "march", "april", "may", "june", "july", "august", "september", "october", "november",
    "december",
)  # fmt: skip
_MONTH_NAME = rf"(?<![a-z])(?P<month>{'|'.join([*_MONTHS, 'sept', *(name[:3] for name in _MONTHS)])})(?![a-z])"
_YEAR, _SHORT_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)", r"(?P<year>\d\d)"
_GAP = "[-_. /]"
_MINUS = "-\u2212"


def _year(match: re.Match[str]) -> int:
    year = int(match["year"])
    return year if year >= 100 else year + (1900 if year >= 50 else 2000)


def _month_number(text: str) -> int:
    return int(text) if text.isdecimal() else [name[:3] for name in _MONTHS].index(text[:3].lower()) + 1


def _date(match: re.Match[str]) -> Wave:
    date = datetime.date(_year(match), _month_number(match["month"]), int(match["day"]))
    return Wave(date.toordinal(), pd.Timestamp(date))


def _iso_week(match: re.Match[str]) -> Wave:
    monday = datetime.date.fromisocalendar(_year(match), int(match["part"]), 1)
    return Wave(monday.toordinal(), pd.Timestamp(monday))


def _month(match: re.Match[str]) -> Wave:
    period = pd.Period(year=_year(match), month=_month_number(match["month"]), freq="M")
    return Wave(period.ordinal, period)


def _quarter(match: re.Match[str]) -> Wave:
    period = pd.Period(year=_year(match), quarter=int(match["part"]), freq="Q")
    return Wave(period.ordinal, period)


def _part_of_year(parts: int, form: str) -> Callable[[re.Match[str]], Wave]:
    """For periods that pandas lacks, as text that a model reads."""
    return lambda match: Wave(_year(match) * parts + int(match["part"]), form.format(_year(match), int(match["part"])))


def _span(match: re.Match[str]) -> Wave:
    first, last = _year(match), int(match["last"])
    if len(match["last"]) == 2 and last == (first + 1) % 100:
        last = first + 1
    if last <= first:
        raise ValueError("not a span of years")
    return Wave(first, f"{first}-{last}")


def _numbered(number: Callable[[str], float]) -> Callable[[re.Match[str]], Wave]:
    """For periods that are labelled by the ``number`` that orders them."""
    return lambda match: Wave(place := number(match[0].replace("\u2212", "-")), place)


def _letter(match: re.Match[str]) -> Wave:
    return Wave(ord(match[0].lower()) - ord("a"), match[0].lower())


def _words(*words: str) -> Notation:
    def read(match: re.Match[str]) -> Wave:
        return Wave(words.index(match[0].lower()), match[0].lower())

    return Notation(rf"(?<![a-z])(?:{'|'.join(words)})(?![a-z])", read, "word")


def _evenly_spaced(places: list[float]) -> bool:
    return len({round(later - earlier, 9) for earlier, later in itertools.pairwise(sorted(places))}) == 1


def _from_the_first(places: list[float]) -> bool:
    return sorted(places) == list(range(len(places)))


_DAY_FIRST, _MONTH_FIRST = (
    Notation(rf"(?P<{a}>\d\d?)(?P<mark>[-./])(?P<{b}>\d\d?)(?P=mark)(?P<year>\d{{4}}|\d\d)", _date, "calendar")
    for a, b in (("day", "month"), ("month", "day"))
)
RIVAL_DATES = {_DAY_FIRST, _MONTH_FIRST}
WHOLE_NUMBER = Notation(rf"(?<![_. ][{_MINUS}])(?<!^[{_MINUS}])\d+", _numbered(int), "number")
# Of two that fit a table equally well, the earlier is taken. One that must be evenly spaced has an everyday twin:
# q1_2019 may be question 1, and y_2019_1 or x_1.2 may be an item.
NOTATIONS = (
    Notation(rf"{_YEAR}[-_./M](?P<month>\d\d?)[-_./D](?P<day>\d\d?)(?: 00:00:00)?", _date, "calendar"),
    Notation(rf"(?P<day>\d\d?){_GAP}?{_MONTH_NAME}{_GAP}?{_YEAR}", _date, "calendar"),
    _DAY_FIRST,
    _MONTH_FIRST,
    Notation(rf"{_YEAR}[-_/\u2013](?P<last>\d{{4}}|\d\d)", _span, "calendar"),
    Notation(rf"{_YEAR}(?:{_GAP}?M|{_GAP}(?=\d\d))(?P<month>0?[1-9]|1[0-2])", _month, "calendar"),
    Notation(rf"{_YEAR}{_GAP}?{_MONTH_NAME}", _month, "calendar"),
    Notation(rf"{_MONTH_NAME}{_GAP}?{_YEAR}", _month, "calendar"),
    Notation(rf"{_YEAR}{_GAP}?Q(?P<part>[1-4])", _quarter, "calendar"),
    Notation(rf"{_YEAR}{_GAP}?[HS](?P<part>[12])", _part_of_year(2, "{}H{}"), "calendar"),
    Notation(rf"{_YEAR}-?(?-i:W)(?P<part>\d\d)", _iso_week, "calendar"),
    Notation(rf"{_YEAR}(?-i:w)(?P<part>\d\d?)", _part_of_year(52, "{}w{:02}"), "calendar"),  # Stata's
    WHOLE_NUMBER,
    Notation(rf"(?<![a-z])Q(?P<part>[1-4]){_GAP}?{_YEAR}", _quarter, "calendar", _evenly_spaced),
    Notation(rf"{_YEAR}{_GAP}(?P<month>[1-9]|1[0-2])", _month, "calendar", _evenly_spaced),
    Notation(rf"(?<![a-z])(?P<month>0?[1-9]|1[0-2]){_GAP}{_YEAR}", _month, "calendar", _evenly_spaced),
    Notation(rf"{_MONTH_NAME}{_GAP}?{_SHORT_YEAR}", _month, "number"),
    Notation(rf"{_SHORT_YEAR}Q(?P<part>[1-4])", _quarter, "number", _evenly_spaced),
    Notation(rf"(?<![{_MINUS}+])[{_MINUS}+]?\d+", _numbered(int), "number"),
    Notation(r"(?<![^_ ])\d+(?:\.\d+)?", _numbered(float), "number", _evenly_spaced),
    Notation(_MONTH_NAME, _numbered(_month_number), "word", lambda places: places == sorted(places)),
    _words("baseline", "pre", "before", "mid", "during", "post", "after", "followup"),
    _words("baseline", "midline", "endline"),
    Notation(r"^[a-z](?=[_.])", _letter, "word", _from_the_first),
    Notation(r"(?<=[_.])[a-z]$", _letter, "word", _from_the_first),
)  # fmt: skip


def stated_notation(periods: Sequence[Any] | Mapping[Any, Any]) -> tuple[Notation, dict[str, Wave]]:
    """The user's own labels, in time's order or each with its time; and the period that each names."""
    if isinstance(periods, str) or not isinstance(periods, Mapping | Sequence | pd.Index) or len(periods) < 2:
        raise BayesCREError(
            f"periods must list two or more labels in time's order, as ['pre', 'post'], not {periods!r}."
        )
    times = list(periods.values() if isinstance(periods, Mapping) else periods)
    waves = {str(label): Wave(place, time) for place, (label, time) in enumerate(zip(periods, times))}
    if min(len(waves), len(set(times))) < len(times) or "" in waves:
        raise BayesCREError(f"periods has an empty or a repeated entry: {listing(periods)}. Name each period once.")
    pattern = "|".join(map(re.escape, sorted(waves, key=len, reverse=True)))
    return Notation(f"(?-i:{pattern})", lambda match: waves[match[0]], "number"), waves
