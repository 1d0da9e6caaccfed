"""Finding the table in a grid of cells: its header, and the rows around it that are not data."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, DataWarning, count, listing, warn
from bayescre.reading.cells import Spelling, read_column

_TOTAL = r"(?i)(grand |sub)?totals?:?|sum:?"


def _tidy(cell: object) -> object:
    if isinstance(cell, str):
        return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).replace("\u200b", "")).strip()
    return "" if cell is None or cell != cell else cell


def _is_name(cell: object) -> bool:
    return isinstance(cell, str) and re.fullmatch(r"[-+]?[\d.,]*([eE][-+]?\d+)?", cell) is None


def _header_line(cells: pd.DataFrame) -> int:
    """The first line that is about as full as the table, and mostly names."""
    filled = cells.ne("").sum(axis=1)
    typical = filled.tail(-1).head(500).median() if len(filled) > 1 else 1
    for line in filled.index[filled >= max(2, 0.7 * typical)][:1]:
        if sum(map(_is_name, cells.loc[line])) >= min(2, filled[line] / 2):
            return int(line)
    raise BayesCREError(
        "The file has no header of two or more columns. Put the columns' names in its first row, or give separator=."
    )


def frame_from_cells(raw: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    cells = pd.DataFrame(np.frompyfunc(_tidy, 1, 1)(raw.to_numpy(object)), raw.index, dtype=object)
    cells = cells[cells.ne("").any(axis=1)]
    if cells.empty:
        raise BayesCREError("The file is empty. Check that it was saved whole.")
    start = _header_line(cells)
    header, body = cells.loc[start], cells.loc[start + 1 :]
    filled, first = body.ne(""), body.iloc[:, int(header.ne("").argmax())].astype(str)
    alone = (filled.sum(axis=1) == 1) & filled.iloc[:, int(header.ne("").argmax())] & first.str.contains(r"^#|\w\W+\w")
    notes = (alone | first.str.fullmatch(_TOTAL))[::-1].cummin()[::-1] | (alone & first.str.startswith("#"))
    skipped = notes | body.eq(header).all(axis=1)
    if lines := [*cells.index[cells.index < start], *body.index[skipped]]:
        example = " ".join(map(str, cells.loc[lines[0]])).strip()[:60]
        warn(
            f"Skipped {count(len(lines), 'line')} of titles, notes or totals ({listing(n + 1 for n in lines)}), such "
            f"as {example!r}.",
            DataWarning,
        )
    body = body[~skipped]
    if body.empty:
        raise BayesCREError("The file has a header and no rows. Check that it was saved whole.")
    _refuse_ragged(raw, header, body)
    used = [j for j in cells.columns if header[j] != "" or body[j].ne("").any()]
    names = [" ".join(str(header[j]).split()) or f"column {j + 1}" for j in used]
    if twice := [name for name, times in Counter(names).items() if times > 1]:
        raise BayesCREError(f"The header names {listing(twice)} more than once. Rename or remove the repeats.")
    spelling = spelling.settled(body)
    return pd.DataFrame({name: read_column(body[j], name, spelling) for name, j in zip(names, used)}).reset_index(
        drop=True
    )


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
