"""Reading a panel from a file."""

from __future__ import annotations

import os
import zipfile
from pathlib import Path

import pandas as pd

from bayescre.data.reading.cells import Spelling
from bayescre.data.reading.delimited import read_cells
from bayescre.data.reading.eurostat import from_sheet, from_tsv, is_eurostat_tsv
from bayescre.data.reading.parquet import read_parquet
from bayescre.data.reading.stata_spss import read_spss, read_stata
from bayescre.data.reading.table_layout import frame_from_cells
from bayescre.data.reading.workbooks import read_sheet
from bayescre.errors import BayesCREError, unknown

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")


def read_panel(
    path: str | os.PathLike[str], *, sheet: str | int | None = None, encoding: str | None = None,
    separator: str | None = None, decimal: str | None = None, dayfirst: bool | None = None, labels: bool = True,
) -> pd.DataFrame:  # fmt: skip
    """Read CSV, TSV, Excel, Stata, SPSS or Parquet, as people really save them.

    In text and workbooks it finds the encoding, separator, decimal mark and header, and reads ``.``, ``NA``
    and the like as missing. It warns of rows that it skips, unless they are empty. Where a file could be
    read in two ways it stops, and names the option that settles it. The World Bank's and Eurostat's downloads are
    read as they come, ready for ``wide_to_long``.

    Parameters
    ----------
    sheet : str or int, optional
        Of a workbook that has several with data.
    encoding, separator, decimal : str, optional
        Such as ``"cp1250"``, ``";"`` and ``","``.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February.
    labels : bool
        Turn Stata's and SPSS's value labels into categories. A column with only some values labelled
        keeps its numbers. As a time column, the categories keep the gaps between their codes.

    Examples
    --------
    >>> union.to_stata("union.dta", write_index=False)
    >>> len(bc.read_panel("union.dta"))
    4360
    """
    path = Path(path)
    if not path.is_file():
        raise BayesCREError(f"There is no file {path}. Check the name and the working folder.")
    if decimal not in (None, ".", ","):
        raise unknown("decimal=", decimal, [".", ","])
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if suffix in _WORKBOOKS or (suffix in _TEXT and zipfile.is_zipfile(path)):
            cells, header = from_sheet(read_sheet(path, sheet))
            return frame_from_cells(cells, Spelling(decimal, dayfirst), header)
        if suffix in _TEXT:
            cells, found = read_cells(path, encoding, separator)
            if is_eurostat_tsv(cells):
                return frame_from_cells(from_tsv(cells), Spelling(decimal or ".", dayfirst), cells.index[0])
            return frame_from_cells(cells, Spelling(decimal, dayfirst, found))
        if suffix in (".dta", ".sav", ".zsav"):
            return (read_stata if suffix == ".dta" else read_spss)(path, labels)
        if suffix in (".parquet", ".pq"):
            return read_parquet(path)
    except (BayesCREError, MemoryError):
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise BayesCREError(
            f"{path} cannot be read as a {suffix} file: {error}. Check that it is whole, and of that kind."
        ) from error
    raise unknown("reader for files ending in", suffix, [*_TEXT, *_WORKBOOKS, ".dta", ".sav", ".parquet"])
