"""Refusing a file that is too large, from its size or its first part."""

from __future__ import annotations

import gzip
import os
from collections.abc import Callable

from bayescre.data.columns import MAX_ROWS
from bayescre.errors import BayesCREError
from bayescre.memory import require_memory

GRID_CELL = 150  # bytes at the peak, for a cell that is held as a Python object
_CHUNK = 2**23
_MOST_EXPANSION = 400  # tables shrink 3 to 50 times, and one byte repeated 1,000 times
_REMEDY = "Save a file with only the columns that you need, or with a random sample of the units."

_Path = str | os.PathLike[str]


def require_room(path: _Path, rows: float, needed_bytes: float) -> None:
    if rows > MAX_ROWS:
        raise BayesCREError(
            f"{path} has about {rows:,.0f} rows, which need about {needed_bytes / 1e9:,.1f} GB of memory; the limit is "
            f"{MAX_ROWS:,} rows. {_REMEDY}"
        )
    require_memory(needed_bytes, f"Reading {path}", _REMEDY)


def require_plausible(path: _Path, unpacked: float) -> None:
    if unpacked > max(_CHUNK, _MOST_EXPANSION * os.path.getsize(path)):
        raise BayesCREError(
            f"{path} unpacks to about {unpacked / 1e6:,.0f} MB, over the limit of {_MOST_EXPANSION} times its size. If "
            "it does hold a table, save that without compression."
        )


def read_bytes(path: _Path, cost: Callable[[bytes], tuple[float, float]]) -> bytes:
    """The content, unpacked if it is gzip. ``cost`` gives the rows in a piece of it, and the memory that they need."""
    pieces, rows, needed, size = [], 0.0, 0.0, 0
    with open(path, "rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
        while piece := source.read(_CHUNK):
            pieces.append(piece)
            more_rows, more_memory = cost(piece)
            rows, needed, size = rows + more_rows, needed + more_memory, size + len(piece)
            whole = os.path.getsize(path) / file.tell()
            require_room(path, rows * whole, needed * whole)
            require_plausible(path, size * whole)
    return b"".join(pieces)
