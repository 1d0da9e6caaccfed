"""How kernels are compiled and cached on disk."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inline(function: Callable[..., Any]) -> Any:
    """Mark a piece of a kernel. It is compiled into its callers and cannot be called from Python."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Like ``inline``, for a piece too large to copy into each of its callers."""
    return numba.njit(**_INTERNAL)(function)


@cache
def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


def kernel(function: Callable[..., Any], *parts: ModuleType) -> Any:
    """Compile ``function``, which is built from the modules ``parts``, without the GIL and with a disk cache.

    numba notices changes to a function's own file only, and shares one cache index among all closures
    of the same name. So the name carries the parts and a digest of every source that may be inlined.
    """
    folders = {_PACKAGE / "numerics", Path(function.__code__.co_filename).parent}
    folders.update(Path(str(part.__file__)).parent for part in parts)
    sources = sorted(
        file for folder in folders for file in folder.glob("*.py") if b"compiling" in file.read_bytes()
    )
    names = [part.__name__.rpartition(".")[2] for part in parts]
    function.__qualname__ = "_".join(
        [function.__name__, *names, _digest(Path(__file__).with_name("lanes.py"), *sources)]
    )
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written to
        return numba.njit(**options)(function)
