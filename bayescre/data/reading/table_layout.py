"""Finding the table in a grid of cells: its header, and the rows around it that are not data."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from bayescre.data.reading.cells import Spelling, is_missing, read_column
from bayescre.errors import BayesCREError, DataWarning, count, listing, warn

_TOTAL = r"(?i)(grand |sub)?totals?:?|sum:?"
_NO_ROWS = "The file has a header and no rows. Check that it was saved whole."


def _tidy(cell: object) -> object:
    if isinstance(cell, str):
        return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\u200b", "")).strip()
    return "" if cell is None or cell != cell else cell


def _is_name(cell: object) -> bool:
    return isinstance(cell, str) and re.fullmatch(r"[-+]?[\d.,]*([eE][-+]?\d+)?", cell) is None


def _are_periods(cells: list[object]) -> bool:
    """Whether cells that are not names can head columns: dates or years in order, or waves counted from the start."""
    if all(isinstance(cell, datetime.date) for cell in cells):
        return len(cells) > 1 and len(set(cells)) == len(cells)
    if len(cells) < 2 or not all(re.fullmatch(r"-?\d{1,9}", str(cell)) for cell in cells):
        return False
    numbers = np.array([int(str(cell)) for cell in cells])
    steps = np.diff(numbers)
    if all(re.fullmatch(r"(1[5-9]|2[01])\d\d(\d\d){0,2}", str(cell)) for cell in cells):
        return bool((steps > 0).all() or (steps < 0).all())
    return bool(numbers[0] <= 1 and (steps > 0).all() and (len(cells) > 2 or steps[0] == 1))


def _header_line(cells: pd.DataFrame) -> int:
    """The first line that is about as full as the table, and holds mostly names, or a name and then periods."""
    filled = cells.ne("").sum(axis=1)
    typical = filled.tail(-1).head(500).median() if len(filled) > 1 else 1
    for line in filled.index[filled >= max(2, 0.7 * typical)][:1]:
        first, *rest = cells.loc[line]
        if sum(map(_is_name, [first, *rest])) >= min(2, filled[line] / 2):
            return int(line)
        named = first == "" or (_is_name(first) and cells.iloc[:, 0].eq(first).sum() == 1)  # an id would recur
        if named and _are_periods([cell for cell in rest if cell != ""]):
            return int(line)
    raise BayesCREError(
        "The file has no header of two or more columns. Put the columns' names in its first row, or give separator=."
    )


def _heading(cell: object) -> str:
    return " ".join(str(cell).split()).removesuffix(" 00:00:00" if isinstance(cell, datetime.date) else "")


def _is_worded(row: list[object]) -> bool:
    """Whether it is a word or a symbol, perhaps with its meaning."""
    cells = [cell for cell in row if cell != ""]
    meaning = all(_is_name(cell) and not is_missing(cell) for cell in cells[1:])
    return len(cells) <= 2 and meaning and (_is_name(cells[0]) or is_missing(cells[0]))


def _notes(body: pd.DataFrame, column: int) -> pd.Series:
    """Comments anywhere; and at the end totals, footnotes and legends. ``column`` is the table's first."""
    filled, first = body.ne(""), body[column].astype(str)
    alone = (filled.sum(axis=1) == 1) & filled[column]
    plain = (alone & first.str.contains(r"^#|\w\W+\w")) | first.str.fullmatch(_TOTAL)
    end, wide = len(body), filled.sum(axis=1).max() > 2  # among two columns, a legend looks like any other row
    while end and (plain.iloc[end - 1] or (wide and _is_worded(list(body.iloc[end - 1])))):
        end -= 1
    # A row of data may be worded too, so the notes start only at a plain one, a symbol, or the table's first gap.
    gaps = pd.Series(body.index, body.index).diff() > 1
    opens = plain | first.str.fullmatch(r".*:|\W+") | (gaps & (not gaps.iloc[:end].any()))
    opens.iloc[:end] = False
    return opens.cummax() | (alone & first.str.startswith("#"))


def frame_from_cells(raw: pd.DataFrame, spelling: Spelling, header_line: int | None = None) -> pd.DataFrame:
    """The typed columns under the grid's header, with a warning of the titles, notes and totals that are skipped."""
    cells = pd.DataFrame(np.frompyfunc(_tidy, 1, 1)(raw.to_numpy(object)), raw.index, dtype=object)
    cells = cells[cells.ne("").any(axis=1)]
    if cells.empty:
        raise BayesCREError("The file is empty. Check that it was saved whole.")
    start = _header_line(cells) if header_line is None else header_line
    header, body = cells.loc[start], cells.loc[start + 1 :]
    if body.empty:
        raise BayesCREError(_NO_ROWS)
    skipped = _notes(body, int(header.ne("").argmax())) | body.eq(header).all(axis=1)
    if lines := [*cells.index[cells.index < start], *body.index[skipped]]:
        example = " ".join(map(str, cells.loc[lines[0]])).strip()[:60]
        warn(
            f"Skipped {count(len(lines), 'line')} of titles, notes or totals ({listing(n + 1 for n in lines)}), such "
            f"as {example!r}.",
            DataWarning,
        )
    body = body[~skipped]
    if body.empty:
        raise BayesCREError(_NO_ROWS)
    _refuse_ragged(raw, header, body)
    used = [j for j in cells.columns if header[j] != "" or body[j].ne("").any()]
    names = [_heading(header[j]) or f"column {j + 1}" for j in used]
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise BayesCREError(f"The header names {listing(twice)} more than once. Rename or remove the repeats.")
    spelling = spelling.settled(body)
    columns = {name: read_column(body[j], name, spelling) for name, j in zip(names, used)}
    return pd.DataFrame(columns).reset_index(drop=True)


def _refuse_ragged(raw: pd.DataFrame, header: pd.Series, body: pd.DataFrame) -> None:
    """A line with more fields than the header has shifted its values. One with fewer may have lost only empty ones."""
    width = int(raw.loc[header.name].notna().sum())
    long = body.index[body.iloc[:, width:].ne("").any(axis=1)]
    if len(long):
        raise BayesCREError(
            f"{count(len(long), 'line')}, the first being line {long[0] + 1}, had more fields than the header's "
            f"{width}. Quote values that hold the separator, or give separator=."
        )
    short = body.index[raw.loc[body.index].notna().sum(axis=1) <= header.index[header.ne("")][-1]]
    if len(short):
        warn(
            f"{count(len(short), 'line')}, the first being line {short[0] + 1}, ended early. The rest is read as "
            "missing.",
            DataWarning,
        )
