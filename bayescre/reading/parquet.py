"""Parquet files, with what pandas alone would lose of them or fail on."""

from __future__ import annotations

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bayescre.reading.limits import require_room


def read_parquet(path: Path) -> pd.DataFrame:
    with path.open("rb") as file:
        table = read_table(file, path)
    frame = to_frame(table)
    for name, column in zip(table.column_names, table.columns):
        # Beside a missing value whole numbers become floats, which would merge long ids.
        rounded = pa.types.is_integer(column.type) and name in frame and frame[name].dtype == float
        if rounded and frame[name].abs().max() >= 2**53:
            frame[name] = pd.array(column.to_pylist(), "Int64" if pa.types.is_signed_integer(column.type) else "UInt64")
    return frame


def read_table(source: object, name: str | Path) -> pa.Table:
    file = pq.ParquetFile(source)
    groups = [file.metadata.row_group(number) for number in range(file.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    require_room(name, rows, 16 * rows * file.metadata.num_columns + sum(group.total_byte_size for group in groups))
    table = file.read(use_threads=False)
    table.validate(full=True)  # a damaged offset or code would be followed out of its array
    return table


def to_frame(table: pa.Table) -> pd.DataFrame:
    """pandas notes the names of nested Arrow types, but cannot read them. Such columns get its own types."""
    if about := table.schema.pandas_metadata:
        for column in about["columns"]:
            if "<" in column["numpy_type"] or "(" in column["numpy_type"]:
                column["numpy_type"] = "object"
        table = table.replace_schema_metadata(table.schema.metadata | {b"pandas": json.dumps(about)})
    frame = table.to_pandas(use_threads=False)
    frame.attrs = json.loads((table.schema.metadata or {}).get(b"PANDAS_ATTRS", "{}"))
    return frame
