"""Somewhere to write for the libraries that fail or complain on import if the home folder is read-only."""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import shutil
import tempfile
from pathlib import Path


def _writable(folder: str) -> bool:
    """By trying, since permissions do not show a read-only mount. Nothing is left behind."""
    path = Path(os.path.expanduser(folder))
    try:
        with tempfile.TemporaryFile(dir=next(place for place in (path, *path.parents) if place.exists())):
            return True
    except OSError:
        return False


@functools.cache
def _spare() -> str:
    """Private and new, because compiled code is loaded from it."""
    folder = tempfile.mkdtemp(prefix="bayescre-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def redirect_unwritable_caches() -> None:
    """ArviZ 0.x writes a stamp in the user's cache, and matplotlib and PyTensor each make a folder."""
    if os.name != "posix":
        return
    with contextlib.suppress(OSError):  # no temporary folder either, which fits by optimisation do not need
        if not _writable(os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "arviz")):
            os.environ["XDG_CACHE_HOME"] = _spare()
        if not _writable(os.path.join(os.environ.get("XDG_CONFIG_HOME") or "~/.config", "matplotlib")):
            os.environ.setdefault("MPLCONFIGDIR", _spare())
        flags = os.environ.get("PYTENSOR_FLAGS", "")
        if "compiledir" not in flags and not _writable("~/.pytensor"):
            os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_spare()},{flags}".rstrip(",")
