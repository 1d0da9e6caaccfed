"""The sizes beyond which a table or a formula is refused, before any work is done."""

from __future__ import annotations

from bayescre.errors import BayesCREError
from bayescre.memory import require_memory

MAX_COLUMNS = 1000
MAX_LEVELS = 500
MAX_TEXT = 100_000  # characters in a formula
MAX_DEPTH = 200  # operations, one inside another, in a term
_COPIES = 4  # of a design that are alive at once while it is built


def require_room(rows: int, columns: float, subject: str) -> None:
    """Refuse columns that are too many, or that memory cannot hold."""
    if columns > MAX_COLUMNS:
        raise BayesCREError(
            f"{subject} makes at least {min(columns, 1e15):,.0f} columns; the limit is {MAX_COLUMNS:,}. Drop terms, "
            "merge levels or lower the degree."
        )
    require_memory(
        8.0 * _COPIES * rows * columns,
        f"A design of {rows:,} rows and {columns:,.0f} columns",
        "Drop terms, or fit a random sample of the units.",
    )
