"""An Excel workbook becomes a grid of cells."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayescre.data.reading.file_limits import GRID_CELL, require_plausible, require_room
from bayescre.data.reading.subprocess_reader import read_apart
from bayescre.errors import BayesCREError, DataWarning, listing, require_choice, warn
from bayescre.pymc_versions import ignoring

_Sheets = dict[str, list[list[Any]]]
_MOST_ROWS = 2**20  # Excel's own limit
# The sheets that the World Bank and Eurostat put beside a table.
_ABOUT_THE_DATA = r"(?i).*\bmetadata\b.*|definition and source|summary|structure|flags( \d+)?"


def read_sheet(path: Path, sheet: str | int | None) -> pd.DataFrame:
    """With "" for an empty cell. The libraries are called directly, as pandas' choice among them is changing."""
    sheets = _xlsx(path) if zipfile.is_zipfile(path) else read_apart(_xls, "python_calamine", path)
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet is None:
        sheet = _only_table(sheets, path)
    require_choice("sheet", sheet, sheets)
    rows = {line: row for line, row in enumerate(sheets[str(sheet)]) if row}
    width = max(map(len, rows.values()), default=0)
    require_room(path, len(rows), GRID_CELL * len(rows) * width)
    cells = [[int(x) if isinstance(x, float) and x.is_integer() else x for x in row] for row in rows.values()]
    return pd.DataFrame([row + [""] * (width - len(row)) for row in cells], list(rows), dtype=object)


def _only_table(sheets: _Sheets, path: Path) -> str:
    tables = [name for name, rows in sheets.items() if sum(len(row) - row.count("") > 1 for row in rows) > 2]
    if len(tables) < 2:
        return (tables or list(sheets))[0]
    data = [name for name in tables if not re.fullmatch(_ABOUT_THE_DATA, name)]
    if len(data) != 1:
        raise BayesCREError(f"{path} has data on several sheets: {listing(tables)}. Choose one with sheet= (--sheet).")
    others = [name for name in tables if name not in data]
    warn(
        f"Read the sheet {data[0]!r}, and took {listing(others)} to be notes on it. Choose another with sheet=.",
        DataWarning,
    )
    return data[0]


def _xls(calamine: Any, path: str) -> _Sheets:
    with open(path, "rb") as file:  # given a name, it would go by the ending
        book = calamine.load_workbook(file)
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}


def _xlsx(path: Path) -> _Sheets:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    require_room(path, 0, unpacked * GRID_CELL / 30)  # a cell takes 30 bytes or more of XML
    require_plausible(path, unpacked)
    sheets: _Sheets = {}
    with path.open("rb") as file, ignoring(UserWarning, module="openpyxl"):  # about styles
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # the stated ones may be wrong
            rows = sheets[sheet.title] = []
            for cells in sheet.rows:
                row = ["" if cell.value is None or cell.data_type == "e" else cell.value for cell in cells]
                while row and row[-1] == "":
                    row.pop()
                rows.append(row)
                if len(rows) > _MOST_ROWS:
                    raise ValueError(f"a sheet has more than {_MOST_ROWS:,} rows")
    return sheets
