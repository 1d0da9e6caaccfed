"""A text file becomes a grid of cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from bayescre.data.reading.file_limits import GRID_CELL, read_bytes, require_room
from bayescre.errors import BayesCREError, DataWarning, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",")  # on a tie the comma loses, since it may be a decimal mark
_SAMPLE_LINES = 200


def _decode(content: bytes, encoding: str | None, path: Path) -> str:
    opening = content[:1000]
    encoding = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and opening.count(0) > len(opening) / 4:
        encoding = "utf-16-le" if opening[1::2].count(0) > opening[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise BayesCREError(f"There is no encoding {encoding!r}. Give one such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if encoding or b"\0" in content:
            raise BayesCREError(
                f"Line {line} of {path} is not {encoding or 'UTF-8'} text. Give its encoding= (--encoding)."
            ) from None
        warn(
            f"Line {line} of {path} is not UTF-8, so such bytes are read as Windows-1252. If accents look wrong, give "
            "encoding=.",
            DataWarning,
        )
        # Only the bytes that are not UTF-8, since a file may have been pieced together from both.
        text = content.decode("utf-8", "surrogateescape")
        text = text.translate({0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)})
    return text.lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")


def _records(text: str, separator: str) -> Iterator[list[str]]:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    """The one that gives the most lines the same number of fields, and more than one."""

    def regularity(separator: str) -> int:
        records = list(itertools.islice(_records(text, separator), _SAMPLE_LINES))
        widths = Counter(len(record) for record in records if len(record) > 1)
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=regularity)
    return best if regularity(best) else " "


def _cost(piece: bytes) -> tuple[int, int]:
    lines = max(piece.count(b"\n"), piece.count(b"\r"))
    fields = max(piece.count(separator.encode()) for separator in _SEPARATORS) or piece.count(b" ")
    return lines, GRID_CELL * (lines + fields) + 6 * len(piece)


def read_cells(path: Path, encoding: str | None, separator: str | None) -> tuple[pd.DataFrame, str]:
    """The cells as text, indexed by line from 0, with None where a line ends early; and the separator."""
    text = _decode(read_bytes(path, _cost), encoding, path)
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text):  # Excel's hint
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    separator = (separator or _separator(text[:1_000_000])).replace("\\t", "\t")
    if len(separator) != 1:
        raise BayesCREError(f"separator must be one character, such as ';', not {separator!r}.")
    records = {line: record for line, record in enumerate(_records(text, separator)) if record}
    width = max(map(len, records.values()), default=0)
    require_room(path, len(records), GRID_CELL * len(records) * width)
    lines = [[*record, *[None] * (width - len(record))] for record in records.values()]
    return pd.DataFrame(lines, list(records), dtype=object), separator
