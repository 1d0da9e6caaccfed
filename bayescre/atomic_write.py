"""Writing a file so that a failure leaves the old one whole."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bayescre.errors import BayesCREError


def require_writable(path: Path) -> None:
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise BayesCREError(f"{path} {problem}. Give the name of a file in an existing folder.")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside ``path``, which takes its place if the block ends well."""
    require_writable(path)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise BayesCREError(f"{path} cannot be written: {error.strerror or error}. Choose another place.") from error
    finally:
        temporary.unlink(missing_ok=True)
