"""Reading a panel from a file."""

from __future__ import annotations

import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from bayescre.errors import BayesCREError, DataWarning, listing, unknown, warn
from bayescre.reading.cells import Spelling
from bayescre.reading.delimited import read_cells
from bayescre.reading.grid import frame_from_cells

_TEXT = (".csv", ".tsv", ".tab", ".txt", ".dat")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls")


def read_panel(
    path: str | os.PathLike[str], *, sheet: str | int | None = None, encoding: str | None = None,
    separator: str | None = None, decimal: str | None = None, dayfirst: bool | None = None, labels: bool = True,
) -> pd.DataFrame:  # fmt: skip
    """Read CSV, TSV, Excel, Stata, SPSS or Parquet, as people really save them.

    In text and workbooks it finds the encoding, separator, decimal mark and header, and reads ``.``, ``NA``
    and the like as missing. It warns of rows that it skips, unless they are empty. Where a file could be
    read in two ways it stops, and names the option that settles it.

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
        keeps its numbers.

    Examples
    --------
    >>> data = bc.read_panel("survey.dta")  # doctest: +SKIP
    """
    path = Path(path)
    if not path.is_file():
        raise BayesCREError(f"There is no file {path}. Check the name and the working folder.")
    if decimal not in (None, ".", ","):
        raise unknown("decimal=", decimal, [".", ","])
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    try:
        if suffix in _WORKBOOKS or (suffix in _TEXT and zipfile.is_zipfile(path)):
            return frame_from_cells(_sheet(path, sheet), Spelling(decimal, dayfirst))
        if suffix in _TEXT:
            cells, found = read_cells(path, encoding, separator)
            return frame_from_cells(cells, Spelling(decimal, dayfirst, found))
        if suffix in (".dta", ".sav", ".zsav"):
            return _labelled(*(_stata if suffix == ".dta" else _spss)(path), labels)
        if suffix in (".parquet", ".pq"):
            return pd.read_parquet(path)
    except BayesCREError:
        raise
    except Exception as error:  # each reader has its own errors for a damaged file
        raise BayesCREError(
            f"{path} cannot be read as a {suffix} file: {error}. Check that it is whole, and of that kind."
        ) from error
    raise unknown("reader for files ending in", suffix, [*_TEXT, *_WORKBOOKS, ".dta", ".sav", ".parquet"])


def _sheet(path: Path, sheet: str | int | None) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # about styles
        sheets = pd.read_excel(path, sheet_name=None, header=None, dtype=object, keep_default_na=False)
    if isinstance(sheet, int) and 0 <= sheet < len(sheets):
        return list(sheets.values())[sheet]
    if sheet is not None:
        if sheet not in sheets:
            raise unknown("sheet", sheet, sheets)
        return sheets[sheet]
    tables = [name for name, cells in sheets.items() if (cells.ne("").sum(axis=1) > 1).sum() > 2]
    if len(tables) > 1:
        raise BayesCREError(f"{path} has data on several sheets: {listing(tables)}. Choose one with sheet= (--sheet).")
    return sheets[tables[0] if tables else next(iter(sheets))]


def _stata(path: Path) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public map from a column to its set of labels.
        return frame, {name: sets[own] for name, own in zip(frame.columns, reader._lbllist) if own in sets}


def _spss(path: Path) -> tuple[pd.DataFrame, dict[str, dict[Any, str]]]:
    import pyreadstat

    frame, about = pyreadstat.read_sav(str(path), dates_as_pandas_datetime=True)
    return frame, about.variable_value_labels


def _labelled(frame: pd.DataFrame, value_labels: dict[str, dict[Any, str]], wanted: bool) -> pd.DataFrame:
    """The categories keep the order of their codes, so the lowest code is the base level."""
    partial = []
    for name, labels in value_labels.items() if wanted else ():
        codes = sorted(frame[name].dropna().unique())
        names = [labels.get(code) for code in codes]
        if None not in names and len(set(names)) == len(names):
            frame[name] = pd.Categorical(frame[name].map(dict(zip(codes, names))), names, ordered=True)
        elif any(names):
            code = next(code for code in codes if code in labels)
            partial.append(f"{name} ({code} = {labels[code]})")
    if partial:
        warn(
            f"These columns keep their numbers, since not every value has a label of its own: {listing(partial)}. If "
            "such a code means missing, set it to missing.",
            DataWarning,
        )
    return frame
