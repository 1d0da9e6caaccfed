"""Eurostat's two layouts become a plain grid: a column for each dimension, period and period's flags."""

from __future__ import annotations

import itertools
import re

import pandas as pd

_CORNER = re.compile(r"(\w+(?:,\w+)*)\\\w+")  # freq,unit,geo\TIME_PERIOD
_FLAGGED = r"^(:|-?[\d.]+(?:[eE][-+]?\d+)?) *([A-Za-z@|]*)$"


def is_eurostat_tsv(cells: pd.DataFrame) -> bool:
    return cells.shape[1] > 1 and cells.iloc[0].notna().all() and _CORNER.fullmatch(str(cells.iat[0, 0])) is not None


def from_tsv(cells: pd.DataFrame) -> pd.DataFrame:
    """The first field holds all the dimensions, and a value may be followed by flags, as in "4.5 p" or ": c"."""
    header, body = cells.iloc[0], cells.iloc[1:]
    names = str(header.iloc[0]).partition("\\")[0].split(",")
    dimensions = body.iloc[:, 0].str.split(",", n=len(names) - 1, expand=True).reindex(columns=range(len(names)))
    values, flags = [], []
    for j in range(1, cells.shape[1]):
        parts = body.iloc[:, j].astype(object).str.strip().str.extract(_FLAGGED)
        values.append((header.iloc[j], parts[0].where(parts[0].notna(), body.iloc[:, j])))
        flags.append((f"flag_{str(header.iloc[j]).strip()}", parts[1].fillna("")))
    flagged = any(column.ne("").any() for _, column in flags)
    columns = [*zip(names, (dimensions[j] for j in dimensions)), *values, *(flags if flagged else [])]
    return pd.DataFrame({j: [name, *column] for j, (name, column) in enumerate(columns)}, cells.index, dtype=object)


def from_sheet(cells: pd.DataFrame) -> tuple[pd.DataFrame, int | None]:
    """The grid with a header of one line, and that line. A sheet in any other layout is returned as it is.

    The data browser names the rows' dimensions, such as "GEO (Labels)", on a line of their own below the periods.
    A period's flags follow it in a column with no name.
    """
    lines = {line: list(row) for line, row in zip(cells.index[:50], cells.to_numpy())}
    last = next((line for line, row in lines.items() if _names_dimensions(row)), None)
    width = 0 if last is None else lines[last].index("")
    if last is None or not _heads_columns(lines.get(last - 1), width):
        return cells, None
    first = last - 1
    while _heads_columns(lines.get(first - 1), width):
        first -= 1
    levels = zip(*(lines[line][width:] for line in range(first, last)))
    headings = ["_".join(str(cell) for cell in level if cell != "") for level in levels]
    grid = cells.drop(range(first, last))
    grid.loc[last] = [*lines[last][:width], *headings]
    flags = {
        f"flag_{heading}": grid.iloc[:, j + 1] if following == "" else pd.Series("", grid.index)
        for j, (heading, following) in enumerate(zip(headings, [*headings[1:], None]), width)
        if heading
    }
    moved = [j for j, (before, heading) in enumerate(itertools.pairwise(headings), width + 1) if before and not heading]
    grid = grid.drop(columns=moved)
    if any(column.loc[last:].ne("").any() for column in flags.values()):
        grid = pd.concat([grid, *(column.mask(grid.index == last, name) for name, column in flags.items())], axis=1)
    return grid.set_axis(range(grid.shape[1]), axis=1), last


def _is_dimension(cell: object) -> bool:
    return re.fullmatch(r"TIME|.+ \((Labels|Codes)\)", str(cell)) is not None


def _names_dimensions(row: list[object]) -> bool:
    filled = list(itertools.takewhile(_is_dimension, row))
    return bool(filled) and set(row[len(filled) :]) == {""}


def _heads_columns(row: list[object] | None, width: int) -> bool:
    return row is not None and _is_dimension(row[0]) and row[width] != ""
