"""Which columns of a wide table form series, and which period each of them holds.

Every notation is tried at every place in every name. Columns whose names differ only in the period form a series, and
the notation that explains the most columns is taken for the whole table.
"""

from __future__ import annotations

import contextlib
import itertools
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayescre.data.reading.period_notations import NOTATIONS, RIVAL_DATES, WHOLE_NUMBER, Notation, Wave, stated_notation
from bayescre.errors import BayesCREError, DataWarning, listing, unknown, warn

_SEPARATORS = "_. "
_PUNCTUATION = "_. -/:"
_WAVE_WORD = "w|wv|wave|t|time|r|round|visit|sweep|period|yr|year|month|week|wk|day"
_ANY_MARKER = f"{_WAVE_WORD}|[a-z]"
# How surely a series runs over time. Only a year, a date or a word such as "wave" says that it does.
_GUESSED, _NUMBERED, _CERTAIN = range(3)


@dataclass
class _Series:
    """Columns that are named alike but for their period."""

    before: str
    after: str
    notation: Notation
    columns: dict[str, Wave] = field(default_factory=dict)

    @property
    def waves(self) -> set[Wave]:
        return set(self.columns.values())

    @property
    def place(self) -> str:
        return "end" if not self.after else "inside" if self.before else "start"

    @property
    def in_years(self) -> bool:
        """Also as in 201912 and 20191231."""
        return all(re.fullmatch(r"(1\d|2[0-2])\d\d(\.\d+)?|(19|20)\d{3,6}", str(wave.label)) for wave in self.waves)

    @property
    def marker(self) -> str:
        """A word for a wave before the number, as in income_w1."""
        return _marker(self.before, self.after, _WAVE_WORD) if self.notation.kind == "number" else ""

    @property
    def certainty(self) -> int:
        if self.notation.kind == "calendar" or self.in_years or self.marker:
            return _CERTAIN
        return _NUMBERED if self.notation.kind == "number" and self.place == "end" else _GUESSED

    def name(self, marker: str = "") -> str:
        """What is left of the columns' names without the period, and without that marker."""
        before, after = self.before.removesuffix(marker), self.after
        gaps = (before[len(before.rstrip(_PUNCTUATION)) :], after[: -len(after.lstrip(_PUNCTUATION))])
        parts = [part for part in (before.rstrip(_PUNCTUATION), after.lstrip(_PUNCTUATION)) if part]
        return (gaps[0] or gaps[1]).join(parts)

    @property
    def stems(self) -> set[str]:
        """Each name by which it may be asked for: y_w or y for y_w1, and y_m or y for y_6m."""
        unit = re.fullmatch(f"(?i)(?:{_ANY_MARKER})s?", self.after) and self.before.rstrip(_PUNCTUATION)
        return {self.name(), self.name(_marker(self.before, self.after, _ANY_MARKER)), unit or self.name()}


def _marker(before: str, after: str, words: str) -> str:
    """One of the words at the end of ``before``, unless it is all that names the series."""
    match = re.search(f"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))(?i:{words})[{re.escape(_PUNCTUATION)}]?$", before)
    return match[0] if match and re.search(r"[^\W\d_]", before[: match.start()] + after) else ""


@dataclass(frozen=True)
class Layout:
    """The periods in time's order, and for each variable the column that holds each of its periods."""

    waves: list[Wave]
    variables: dict[str, dict[Wave, str]]


def find_layout(
    names: list[str], value: str, stubs: list[str] | None, periods: Sequence[Any] | Mapping[Any, Any] | None
) -> Layout:
    """``value`` names the variable whose columns are named by their period alone."""
    own, stated = stated_notation(periods) if periods is not None else (None, {})
    found = [series for notation in ([own] if own else NOTATIONS) for series in _candidates(names, notation, stubs)]
    if stubs:
        named = _asked_for(found, stubs, value)
        chosen = [series for _, series in named]
    else:
        chosen = _best_reading(found, least=2)
        chosen = chosen if own else _on_one_clock(chosen)
        named = list(zip((name or value for name in _names(chosen)), chosen))
    used = {wave for series in chosen for wave in series.waves}
    if unused := [label for label, wave in stated.items() if wave not in used]:
        raise BayesCREError(f"No series has a column for {listing(unused)}, which periods= lists. Check the spelling.")
    if not chosen:
        raise BayesCREError(
            f"No two columns are named alike but for a period, as wage1980 and wage1981 are: {listing(names)}. List "
            "the periods' labels in time's order, as in periods=['spring', 'autumn']."
        )
    if not own:
        _warn_of_strays(found, chosen, whole_series=not stubs)
        _cross_the_century(chosen)
    variables: dict[str, dict[Wave, str]] = defaultdict(dict)
    for name, series in named:
        for column, wave in series.columns.items():
            if (other := variables[name].setdefault(wave, column)) != column:
                raise BayesCREError(f"{column!r} and {other!r} name the same period. Rename one.")
    return Layout(sorted({wave for series in chosen for wave in series.waves}), dict(variables))


def _asked_for(found: list[_Series], stubs: list[str], value: str) -> list[tuple[str, _Series]]:
    """Each stub's series: the one with that whole name or, if there is none, one that has it as a stem."""
    named = []
    for stub in stubs:
        wanted = "" if stub == value else stub.rstrip(_PUNCTUATION)
        whole = [x for x in found if x.name() in (wanted, stub)]
        stemmed = [x for x in found if x.stems & {wanted, stub}]
        named += [(stub, x) for x in (whole if any(len(x.waves) > 1 for x in whole) else stemmed)]
    stub_of = {(x.before, x.after): stub for stub, x in named}
    chosen = [(stub_of[x.before, x.after], x) for x in _best_reading([x for _, x in named], least=1)]
    if absent := [stub for stub in stubs if stub not in dict(chosen)]:
        known = [x.name() or value for x in _best_reading(found, least=2)]
        raise unknown("set of numbered columns called", absent[0], known)
    return chosen


def _candidates(names: list[str], notation: Notation, stubs: list[str] | None) -> list[_Series]:
    found: dict[tuple[str, str], _Series] = {}
    for name in names:
        for before, wave, after in _splits(name, notation, stubs or []):
            key = before.rstrip(_SEPARATORS), after.lstrip(_SEPARATORS)
            found.setdefault(key, _Series(before, after, notation)).columns[name] = wave
    return list(found.values())


def _splits(name: str, notation: Notation, stubs: list[str]) -> Iterator[tuple[str, Wave, str]]:
    """Each way to cut a period out of the name."""
    name = re.sub(r"(\S+) \[(?:YR)?\1\]$", r"\1", name)  # DataBank's "2019 [YR2019]"
    pattern = re.compile(rf"(?:{notation.pattern})(?!(?<=\d)\d)", re.IGNORECASE)
    for match in filter(None, (pattern.match(name, start) for start in range(len(name)))):
        before, after = name[: match.start()], name[match.end() :]
        if before[-1:].isdecimal() and before not in stubs and not _may_follow_a_digit(before, match[0]):
            continue
        if before[-1:] + after[:1] in ("()", "[]"):
            before, after = before[:-1], after[1:]
        with contextlib.suppress(ValueError):
            yield before, notation.read(match), after


def _may_follow_a_digit(before: str, period: str) -> bool:
    """Stata writes co2 in 2019 as co22019. But y202001 is a month, and not y20 in 2001."""
    if period[0].isalpha():
        return True
    return bool(re.search(r"[^\W\d_](?!19|20)\d{1,3}$", before) and re.match(r"(19|20)\d\d(?!\d)", period))


def _best_reading(found: list[_Series], least: int) -> list[_Series]:
    """The series of one notation. Years and other numbers count as two notations."""
    rivals = defaultdict(list)
    for series in found:
        if len(series.waves) >= least:
            rivals[series.notation, series.in_years].append(series)
    readings = [reading for group in rivals.values() if (reading := _without_overlap(group, least))]
    readings = [reading for reading in readings if reading[0].notation.plausible(_places(reading))]

    def merit(reading: list[_Series]) -> tuple[int, int, int]:
        return max(x.certainty for x in reading), sum(len(x.columns) for x in reading), -len(reading)

    best = max(readings, key=merit, default=[])
    dated = [x for x in readings if x[0].notation in RIVAL_DATES and merit(x) == merit(best)]
    if len(dated) == 2 and _places(dated[0]) != _places(dated[1]):
        raise BayesCREError(
            f"In {listing(best[0].columns, 3)} the day or the month could come first. Write the dates as in "
            "2020-01-31, or give each its time with periods={label: time}."
        )
    return best


def _places(reading: list[_Series]) -> list[float]:
    return list(dict.fromkeys(wave.place for series in reading for wave in series.columns.values()))


def _without_overlap(rivals: list[_Series], least: int) -> list[_Series]:
    """A name with several numbers, such as x1_2, has its period where the table's other names have theirs."""
    usual = {
        place: len({column for x in rivals if x.place == place for column in x.columns})
        for place in ("end", "start", "inside")
    }

    def claim(series: _Series) -> tuple[bool, int, bool, int]:
        return series.certainty == _CERTAIN, usual[series.place], series.place == "end", len(series.before)

    taken: set[str] = set()
    kept = {}
    for number, series in sorted(enumerate(rivals), key=lambda pair: claim(pair[1]), reverse=True):
        free = {column: wave for column, wave in series.columns.items() if column not in taken}
        if len(set(free.values())) >= least:
            kept[number] = _Series(series.before, series.after, series.notation, free)
            taken |= set(free)
    return [kept[number] for number in sorted(kept)]


def _on_one_clock(reading: list[_Series]) -> list[_Series]:
    """Without series whose numbers, unlike those of the surest ones, seem to count something other than time."""
    surest = max((series.certainty for series in reading), default=_CERTAIN)
    clock = {wave for series in reading if series.certainty == surest for wave in series.waves}
    kept = []
    doubtful: list[str] = []
    for series in reading:
        if series.certainty == surest or series.waves == clock:
            kept.append(series)
        elif series.place == "end" and series.waves & clock:
            kept.append(series)
            doubtful.extend(series.columns)
    if doubtful:
        warn(
            f"{listing(doubtful)} are stacked too, though they are numbered unlike the other series. If their numbers "
            "are not periods, name the series that are with stubs=.",
            DataWarning,
        )
    return kept


def _names(reading: list[_Series]) -> list[str]:
    """w1_income gives income. A marker stays if it tells series apart, or if it ends the name, as in income_w."""
    markers = {series.marker.lower() for series in reading if series.place != "end"}
    return [x.name(x.marker if x.place != "end" and len(markers) == 1 else "") for x in reading]


def _warn_of_strays(found: list[_Series], chosen: list[_Series], whole_series: bool) -> None:
    """Columns that stay as they are, though they seem to belong to a stacked series or to form another."""
    stacked = {column for series in chosen for column in series.columns}
    stems = {stem.casefold() for series in chosen for stem in series.stems}
    sure = any(series.certainty == _CERTAIN for series in chosen)
    strays: dict[str, None] = {}
    for series in found:
        left = [column for column in series.columns if column not in stacked]
        another = whole_series and len(left) > 1 and series.notation.plausible(_places([series]))
        if {stem.casefold() for stem in series.stems} & stems or (another and (series.certainty or not sure)):
            strays |= dict.fromkeys(left)
    if strays:
        warn(
            f"Not stacked, but repeated in every row: {listing(strays)}. The periods were read as in "
            f"{listing(chosen[0].columns, 2)}. Choose the series with stubs=, or list all the periods' labels in "
            "time's order with periods=.",
            DataWarning,
        )


def _cross_the_century(reading: list[_Series]) -> None:
    """98, 99, 00 become 1998, 1999, 2000, if that brings them closer and the table's order or a zero bears it out."""
    written = [re.search(r"\d+", x[len(s.before.rstrip(_SEPARATORS)) :]) for s in reading for x in s.columns]
    if reading[0].notation is not WHOLE_NUMBER or any(match is None or len(match[0]) != 2 for match in written):
        return
    numbers = sorted(_places(reading))
    gaps = {later: later - earlier for earlier, later in itertools.pairwise([numbers[-1] - 100, *numbers])}
    first = max(gaps, key=gaps.__getitem__)
    years = {number: int(number) + (1900 if number >= first else 2000) for number in numbers}
    orders = [[years[wave.place] for wave in series.columns.values()] for series in reading]
    in_order = all(order == sorted(order) for order in orders)
    plainly = numbers[0] < 10 and all(gaps[first] > 2 * gap for number, gap in gaps.items() if number != first)
    if first == numbers[0] or not (in_order or plainly):
        return
    if not in_order:
        warn(
            f"The periods of {listing(reading[0].columns)} are read as the years {years[first]} to "
            f"{max(years.values())}. If they are not years, list them in time's order with periods=.",
            DataWarning,
        )
    for series in reading:
        series.columns = {name: Wave(years[x.place], years[x.place]) for name, x in series.columns.items()}
