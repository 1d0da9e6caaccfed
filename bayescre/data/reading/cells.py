"""Cells become numbers, dates, booleans or text. What could be read in two ways is refused."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError

_MISSING = {
    "", ".", "..", "...", "\u2026", ":", "-", "--", "\u2013", "\u2014", "?", "na", "n/a", "n.a.", "nan", "null", "<na>",
    "\\n", "#n/a", "#div/0!", "#value!", "#num!", "#ref!", "#null!", "#name?", "#spill!", "#calc!", "#field!",
}  # fmt: skip
_GROUPING = "[ '\u00a0\u202f\u2009\u2019]"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{other}]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?([eE][-+]?\d+)?"
        r"|[-+]?(?i:inf|infinity)"
    )
    for mark, other in (".,", ",.")
}
_DAY_MONTH = re.compile(r"(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{2})(?:[ T](\d.*))?")
_CLEAR_DATE = re.compile(
    r"(?i)\d{4}[-/.]\d{1,2}[-/.]\d{1,2}([ T].*)?|"
    r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(\d{1,2}(st|nd|rd|th)?[-. ]*)?"
    r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-., ]*(\d{1,2}(st|nd|rd|th)?[-, ]+)?(\d{4}|\d{2})( .*)?"
)


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and (cell.lower() in _MISSING or re.fullmatch(r"\.[a-z]", cell) is not None)


def _bare(cell: str) -> str:
    """Without spaces between digits, a typographic minus, an accountant's brackets or a spreadsheet's quoting."""
    cell = re.sub(rf"(?<=\d){_GROUPING}(?=\d{{3}}(?!\d))", "", cell.replace("\u2212", "-"))
    return re.sub(r"^\(([\d.,]+)\)$", r"-\1", re.sub(r'^="(.*)"$|^\'(.*)', r"\1\2", cell))


def _marks(cells: list[str]) -> set[str]:
    """The decimal marks under which every cell is a number."""
    return {mark for mark, pattern in _NUMBER.items() if all(pattern.fullmatch(cell) for cell in cells)}


def _texts(column: pd.Series) -> list[str]:
    return [_bare(cell) for cell in column.unique() if isinstance(cell, str) and not is_missing(cell)]


@dataclass(frozen=True)
class Spelling:
    decimal: str | None
    dayfirst: bool | None
    separator: str | None = None

    def settled(self, body: pd.DataFrame) -> Spelling:
        """With the decimal mark that the file's unambiguous columns agree on."""
        clear = {next(iter(marks)) for name in body if len(marks := _marks(_texts(body[name].head(2000)))) == 1}
        return replace(self, decimal=self.decimal or (clear.pop() if len(clear) == 1 else None))


def read_column(column: pd.Series, name: str, spelling: Spelling) -> pd.Series:
    """The first of booleans, numbers, dates and text that all the cells present can be."""
    codes, distinct = pd.factorize(column)
    cells = [None if is_missing(cell) else cell for cell in distinct]
    present = [cell for cell in cells if cell is not None]
    texts = [cell for cell in present if isinstance(cell, str)]
    others = [cell for cell in present if not isinstance(cell, str)]
    if present and all(str(cell).lower() in ("true", "false") for cell in present):
        values = pd.Series([None if cell is None else str(cell).lower() == "true" for cell in cells], dtype="boolean")
    elif all(isinstance(cell, int | float) for cell in others) and (marks := _marks(list(map(_bare, texts)))):
        values = _numbers(cells, _mark(marks, texts, column, name, spelling))
    elif all(isinstance(x, datetime.date) for x in others) and all(
        _DAY_MONTH.fullmatch(x) or _CLEAR_DATE.fullmatch(x) for x in texts
    ):
        values = _dates(cells, column, name, spelling.dayfirst)
    else:  # in text, NA may be Namibia
        values = pd.Series([cell if cell is None else str(cell) for cell in cells], dtype=object)
        if "NA" in distinct and all(re.fullmatch("[A-Z]{2}", cell) for cell in texts):
            values[distinct == "NA"] = "NA"
    return values.iloc[codes].set_axis(column.index).infer_objects()


def _mark(marks: set[str], texts: list[str], column: pd.Series, name: str, spelling: Spelling) -> str:
    if len(marks) == 1:
        return next(iter(marks))
    marked = next((cell for cell in texts if re.search("[.,]", cell)), None)
    if spelling.decimal or marked is None or (spelling.separator in (",", " ") and "." in marked):
        return spelling.decimal or "."
    raise BayesCREError(
        f"In column {name!r}, line {column.eq(marked).idxmax() + 1}, the mark in {marked!r} could be a decimal mark "
        "or set off thousands. Give decimal='.' or decimal=',' (--decimal)."
    )


def _numbers(cells: list[object], mark: str) -> pd.Series:
    """Numbers with that decimal mark, unless they are ids that would merge as numbers."""
    texts = [_bare(x).replace(",."[mark == ","], "").replace(",", ".") if isinstance(x, str) else x for x in cells]
    whole = all(re.fullmatch(r"[-+]?\d+", str(x)) for x in texts if x is not None)
    if whole and any(len(str(x)) > 15 for x in texts):  # ids that a float would round
        return pd.Series([None if x is None else str(x) for x in texts], dtype=object)
    values = pd.Series([np.nan if x is None else float(x) for x in texts])  # type: ignore[arg-type]
    padded = any(re.match(r"0\d", str(x)) for x in texts)
    if whole and padded and values.dropna().duplicated().any():  # "01" and "1" differ
        return pd.Series(texts, dtype=object)
    return values.astype("int64") if whole and None not in texts else values


def _dates(cells: list[object], column: pd.Series, name: str, dayfirst: bool | None) -> pd.Series:
    """Dates, with the day and the month in the one order that suits every cell, or else as ``dayfirst`` says."""
    parts = [match for cell in cells if isinstance(cell, str) and (match := _DAY_MONTH.fullmatch(cell))]
    orders = {first for first in (True, False) if all(int(match[2 if first else 1]) <= 12 for match in parts)}
    differing = next((match[0] for match in parts if int(match[1]) != int(match[2])), None)
    if dayfirst is None and len(orders) == 2 and differing:
        raise BayesCREError(
            f"In column {name!r}, line {column.eq(differing).idxmax() + 1}, {differing!r} could have the day or the "
            "month first. Give dayfirst=True or False (--dates dmy or mdy)."
        )
    first = orders == {True} if dayfirst is None else dayfirst

    def read(cell: object) -> object:
        try:
            stamp = pd.to_datetime(cell, dayfirst=first and bool(_DAY_MONTH.fullmatch(str(cell))), format="mixed")
        except (ValueError, OverflowError):
            stamp = None
        match = _DAY_MONTH.fullmatch(str(cell))
        if stamp is None or (match and stamp.day != int(match[1 if first else 2])):
            raise BayesCREError(
                f"In column {name!r}, line {column.eq(cell).idxmax() + 1}, {cell!r} is not a date like the others. "
                "Correct it."
            )
        return stamp.tz_localize(None)

    return pd.to_datetime(pd.Series([None if cell is None else read(cell) for cell in cells], dtype=object))
