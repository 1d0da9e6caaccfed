"""The table of a format 1 file, with the types that its Parquet lost put back."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bayescre.data.reading.parquet import read_table, to_frame


def possible_tables(content: bytes, labels: list[str], arguments: Mapping[str, Any]) -> Iterator[pd.DataFrame]:
    """Categories other than text lost their order. The parameters' ``labels`` show it for a factor; for a time
    column, say, each likely order is offered, and the saved fingerprint decides."""
    table = read_table(pa.BufferReader(content), "the saved table")
    frame, names, lost = to_frame(table), "\n".join(labels), {}
    written = pq.read_metadata(pa.BufferReader(content)).metadata[b"ARROW:schema"]
    kinds = {about["name"]: about["numpy_type"] for about in table.schema.pandas_metadata["columns"]}
    for field in pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written))):
        if field.name in frame and pa.types.is_dictionary(field.type):
            if "[pyarrow]" in kinds[field.name]:  # an Arrow dictionary was fitted as text
                frame[field.name] = frame[field.name].astype(object)
            elif not pa.types.is_dictionary(table[field.name].type):
                frame[field.name] = table[field.name].cast(field.type.value_type).to_pandas().array
                lost[field.name] = field.type.ordered
        elif field.name in frame and pa.types.is_list(field.type):
            cells = table[field.name].to_pylist()
            as_lists = re.search(rf"{re.escape(field.name)}.*\[(\w\.)?\[", names)
            frame[field.name] = cells if as_lists else [_as_tuple(cell) for cell in cells]
    numbered = {str(x): x for key, x in arguments.items() if key in ("unit", "time") and isinstance(x, int)}
    for guess in (sorted, list, lambda levels: sorted(levels, reverse=True))[: 3 if lost else 1]:
        factors = {
            name: pd.Categorical(
                frame[name], _in_order(guess(frame[name].dropna().drop_duplicates()), name, names), ordered
            )
            for name, ordered in lost.items()
        }
        yield frame.assign(**factors).rename(columns=numbered)


def _as_tuple(cell: Any) -> Any:
    return tuple(map(_as_tuple, cell)) if isinstance(cell, list) else cell


def _in_order(levels: list[Any], column: str, names: str) -> list[Any]:
    """As in ``g[T.2]``. The level without a parameter is the first, or under sum contrasts the last."""
    found = re.findall(rf"(?<![\w.]){re.escape(column)}(?!\w)[^\[\n:]*\[(?:([A-Z])\.)?([^\]\n]*)\]", names)
    places = {text: place for place, text in enumerate(dict.fromkeys(text for _, text in found))}
    unnamed = len(places) if any(contrast == "S" for contrast, _ in found) else -1
    return sorted(levels, key=lambda level: places.get(str(level), unnamed))
