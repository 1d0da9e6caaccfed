"""How kernels are compiled and cached on disk."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Callable
from functools import cache, partial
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


def kernel(function: Callable[..., Any], *parts: ModuleType) -> Any:
    """Compile a function for Python to call, without the GIL. ``parts`` are the modules it closes over."""
    return _cached(partial(numba.njit, nogil=True, no_cfunc_wrapper=True), function, parts)


def c_kernel(function: Callable[..., Any], signature: str, *parts: ModuleType) -> Any:
    """Compile a C function. ``parts`` are the modules it closes over."""
    return _cached(partial(numba.cfunc, signature), function, parts)


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], parts: tuple[ModuleType, ...]) -> Any:
    """numba notices changes to a function's own file only, and gives all closures of one name the same
    cache index. So the name carries the parts, and a digest of every source that may be compiled in."""
    names = [part.__name__.rpartition(".")[2] for part in parts]
    function.__qualname__ = "_".join([function.__name__, *names, _digest(*(Path(str(p.__file__)) for p in parts))])
    try:
        return compiler(cache=True, error_model="numpy")(function)
    except RuntimeError as error:  # neither the install nor the user's cache folder can be written to
        if "cannot cache" not in str(error):
            raise
        return compiler(error_model="numpy")(function)


@cache
def _digest(*parts: Path) -> str:
    """Of the files with kernel pieces: the shared ones, the parts, and their neighbours."""
    shared = [
        *(_PACKAGE / "numerics").glob("*.py"),
        *(_PACKAGE / "likelihood").glob("*.py"),
        *_PACKAGE.glob("*/priors.py"),
    ]
    sources = [
        file.read_bytes() for file in sorted({*shared, *parts, *(f for p in parts for f in p.parent.glob("*.py"))})
    ]
    # A file of records or constants alone has no decorator, but it does use the lanes.
    marks = rb"^(@(inline|subroutine|intrinsic)|from bayescre.numerics.lanes import)"
    compiled = [source for source in sources if re.search(marks, source, re.MULTILINE)]
    return hashlib.sha256(b"".join(compiled)).hexdigest()[:12]
