"""How kernels are compiled and cached on disk."""

from __future__ import annotations

import contextlib
import hashlib
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from numba.core import caching, serialize, sigutils
from numba.core.ccallback import CFunc

from bayescre.errors import BayesCREError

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
    store = _store(function, parts)
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, error_model="numpy")(function)
    compiled._cache = store
    return compiled


def c_kernel(function: Callable[..., Any], signature: str, *parts: ModuleType) -> Any:
    """Compile a C function. ``parts`` are the modules it closes over."""
    store = _store(function, parts)
    compiled = CFunc(function, sigutils.normalize_signature(signature), locals={}, options={"error_model": "numpy"})
    compiled._cache = store
    compiled.compile()
    return compiled


class _Checked(caching.CompileResultCacheImpl):
    """With a checksum, since damaged machine code would be run as it is."""

    def reduce(self, result: Any) -> tuple[bytes, bytes]:
        content = serialize.dumps(super().reduce(result))
        return hashlib.sha256(content).digest(), content

    def rebuild(self, context: Any, payload: tuple[bytes, bytes]) -> Any:
        checksum, content = payload
        return super().rebuild(context, pickle.loads(content)) if hashlib.sha256(content).digest() == checksum else None


class _Store(caching.FunctionCache):
    """numba's cache, except that its failures cost only a compilation."""

    _impl_class = _Checked

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, result)


def _store(function: Callable[..., Any], parts: tuple[ModuleType, ...]) -> Any:
    """numba notices changes to a function's own file only, and gives all closures of one name the same
    cache index. So the name carries the parts, and a digest of every source that may be compiled in."""
    if numba.config.DISABLE_JIT:
        raise BayesCREError(
            "NUMBA_DISABLE_JIT is set, and the likelihood runs only as compiled code. Unset it, and start Python again."
        )
    names = [part.__name__.rpartition(".")[2] for part in parts]
    function.__qualname__ = "_".join([function.__name__, *names, _digest(*(Path(str(p.__file__)) for p in parts))])
    try:
        return _Store(function)
    except (RuntimeError, OSError):  # neither the install nor the user's cache folder can be written to
        return caching.NullCache()


def compiled_files(*parts: Path) -> list[Path]:
    """The files with kernel pieces: the shared ones, the parts, and their neighbours."""
    folders = {_PACKAGE / "numerics", _PACKAGE / "likelihood", _PACKAGE / "parameters", *(p.parent for p in parts)}
    # A file of records or constants alone has no decorator, but it does use the lanes.
    marks = re.compile(rb"^(@(inline|subroutine|intrinsic)|from bayescre.numerics.lanes import)", re.MULTILINE)
    marked = (file for folder in folders for file in folder.glob("*.py") if marks.search(file.read_bytes()))
    return sorted({Path(__file__), *parts, *marked})


@cache
def _digest(*parts: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in compiled_files(*parts))).hexdigest()[:12]
