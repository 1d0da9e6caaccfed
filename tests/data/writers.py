"""A table in each kind of file."""

import datetime

import pandas as pd
import pyreadstat
import xlwt


def write_xls(frame, path):
    sheet = (book := xlwt.Workbook()).add_sheet("panel")
    day = xlwt.easyxf(num_format_str="YYYY-MM-DD")
    for i, row in enumerate([frame.columns, *frame.astype(object).to_numpy()]):
        for j, cell in enumerate(row):
            if isinstance(cell, str) and cell in ("#N/A!", "#DIV/0!"):
                sheet.row(i).set_cell_error(j, cell)
            elif pd.notna(cell):
                sheet.write(i, j, cell, *[day] * isinstance(cell, datetime.date))
    book.save(path)


def _blank_text(frame):
    return frame.fillna({name: "" for name in frame if pd.api.types.infer_dtype(frame[name]) == "string"})


WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "csv.gz": lambda frame, path: frame.to_csv(path, index=False, compression={"method": "gzip", "mtime": 0}),
    "dta": lambda frame, path: _blank_text(frame).to_stata(
        path, write_index=False, version=118, time_stamp=datetime.datetime(2020, 1, 1)
    ),
    "sav": lambda frame, path: pyreadstat.write_sav(_blank_text(frame), str(path)),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "xls": write_xls,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


def written(frame, folder, suffix):
    WRITERS[suffix](frame, path := folder / f"panel.{suffix}")
    return path
