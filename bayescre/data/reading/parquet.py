"""Parquet files, with what pandas alone would lose of them or fail on."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bayescre.data.reading.file_limits import require_room
from bayescre.errors import BayesCREError

_SUFFIXES, _MAGIC = (".parquet", ".parq", ".pq"), b"PAR1"
_PARTITION_BYTES = 256_000_000
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


def read_parquet(path: Path, row_groups: Sequence[int] | None = None) -> pd.DataFrame:
    with path.open("rb") as file:
        table = read_table(file, path, row_groups)
    frame = to_frame(table)
    for name, column in zip(table.column_names, table.columns):
        # Beside a missing value whole numbers become floats, which would merge long ids.
        rounded = pa.types.is_integer(column.type) and name in frame and frame[name].dtype == float
        if rounded and frame[name].abs().max() >= 2**53:
            frame[name] = pd.array(column.to_pylist(), "Int64" if pa.types.is_signed_integer(column.type) else "UInt64")
    return frame


def read_table(source: object, name: str | Path, row_groups: Sequence[int] | None = None) -> pa.Table:
    file = pq.ParquetFile(source)
    groups = [file.metadata.row_group(number) for number in row_groups or range(file.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    require_room(name, rows, 16 * rows * file.metadata.num_columns + sum(group.total_byte_size for group in groups))
    table = file.read_row_groups(row_groups, use_threads=False) if row_groups else file.read(use_threads=False)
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


def folder_readers(folder: Path) -> dict[str, Callable[[], pd.DataFrame]]:
    """By name, a function that reads each file under a folder, or each part of a large file.

    A subfolder such as ``year=2001`` gives its rows that column.
    """
    folder, readers = folder.resolve(), dict[str, Callable[[], pd.DataFrame]]()
    files = [path.relative_to(folder) for path in sorted(folder.rglob("*"))]
    files = [own for own in files if not any(map(_is_hidden, own.parts)) and _is_parquet(folder / own)]
    if not files:
        raise BayesCREError(f"The folder {str(folder)!r} cannot be read as Parquet: it holds no Parquet files.")
    with _reading(folder / files[0]):
        noted = (pq.read_schema(folder / files[0]).pandas_metadata or {}).get("columns", [])
    keys = pd.DataFrame([dict(map(_key, filter(_is_key, own.parts[:-1]))) for own in files], dtype=object)
    for name in keys:
        keys[name] = _typed(keys[name], next((column for column in noted if column["name"] == name), {}))
    for number, own in enumerate(files):
        with _reading(folder / own):
            parts = list(_parts(pq.read_metadata(folder / own)))
        for groups in parts:
            name = f"{own.as_posix()!r}" + (f" from row group {groups[0]}" if len(parts) > 1 else "")
            readers[name] = partial(_read_with_keys, folder / own, groups, keys.iloc[[number]])
    return readers


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise BayesCREError(f"{str(path)!r} cannot be read as Parquet: {error} Mend it, or move it away.") from error


def _is_key(part: str) -> bool:
    return "=" in part


def _is_hidden(part: str) -> bool:
    """Writers keep their own notes under such names."""
    return part.startswith((".", "_")) and not _is_key(part)


def _is_parquet(path: Path) -> bool:
    if not path.is_file():
        return False
    with _reading(path), path.open("rb") as file:
        return path.suffix.lower() in _SUFFIXES or file.read(len(_MAGIC)) == _MAGIC


def _key(part: str) -> tuple[str, str | None]:
    name, _, value = map(unquote, part.partition("="))
    return name, None if value == _NULL_KEY else value


def _typed(labels: pd.Series, noted: dict[str, Any]) -> pd.Series:
    """A folder's name is text. It gets back the type that pandas ``noted`` in the files, or else the one it looks."""
    if noted.get("pandas_type") == "unicode" or noted.get("numpy_type") in ("str", "string"):
        return labels
    if labels.dropna().str.lower().isin(["true", "false"]).all():
        return labels.str.lower().map({"true": True, "false": False})
    try:
        values = pd.to_numeric(labels)
    except ValueError:
        dated = labels.dropna().str.fullmatch(r"\d{4}-\d\d-\d\d([ T][\d:.]+)?").all()
        values = pd.to_datetime(labels, format="ISO8601") if dated else labels
    return values.astype("category") if noted.get("pandas_type") == "categorical" else values


def _parts(metadata: pq.FileMetaData) -> Iterator[list[int]]:
    """Runs of row groups that each make a partition."""
    groups, size = list[int](), 0
    for number in range(metadata.num_row_groups):
        if size > _PARTITION_BYTES:
            yield groups
            groups, size = [], 0
        groups, size = [*groups, number], size + metadata.row_group(number).total_byte_size
    yield groups


def _read_with_keys(path: Path, row_groups: list[int], keys: pd.DataFrame) -> pd.DataFrame:
    with _reading(path):
        frame = read_parquet(path, row_groups)
    for name in keys.columns.difference(frame.columns, sort=False):
        frame[name] = keys[name].array.repeat(len(frame))
    return frame
