"""Machine code on disk. A failure here costs only a compilation."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import uuid
from pathlib import Path

_ROOT = Path(__file__).parents[4]
_CHECKSUM_BYTES = 32  # damaged code would be run as it is


def _folders(source: Path) -> list[Path]:
    """The user's choice for compiled code, or beside the source; and then the user's own cache."""
    chosen, own = os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [Path(chosen, "bayescre") if chosen else source.parent / "__pycache__", Path(own, "bayescre")]


def read(source: Path, name: str) -> bytes | None:
    for folder in _folders(source):
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            if hashlib.sha256(code := content[_CHECKSUM_BYTES:]).digest() == content[:_CHECKSUM_BYTES]:
                return code
    return None


def write(source: Path, name: str, code: bytes) -> bool:
    """Under another name first, as other processes may be reading."""
    for folder in _folders(source):
        draft = folder / f"{name}.{uuid.uuid4().hex[:8]}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(hashlib.sha256(code).digest() + code)
            draft.replace(folder / name)
            return True
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()
    return False


def compiled_files(*files: Path) -> list[Path]:
    """Those files, and what they import from the package: at any depth within the kernels' own folders."""
    found, waiting = set(files), list(files)
    while waiting:
        text = waiting.pop().read_text(encoding="utf-8")
        for home, names in re.findall(r"(?m)^from (bayescre\S*) import (.*)", text):
            folder = _ROOT.joinpath(*home.split("."))
            for file in (folder.with_suffix(".py"), *(folder / f"{name}.py" for name in re.findall(r"\w+", names))):
                if file not in found and file.is_file():
                    found.add(file)
                    waiting += [file] * home.startswith("bayescre.integration.kernels")
    return sorted(found)
