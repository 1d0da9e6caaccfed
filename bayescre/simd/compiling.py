"""How kernels are compiled, linked, and cached on disk."""

from __future__ import annotations

import contextlib
import ctypes
import hashlib
import inspect
import logging
import pickle
import re
import sys
import typing
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
from llvmlite import ir
from numba.core import caching, serialize, types
from numba.core.ccallback import CFunc
from numba.extending import intrinsic

from bayescre.errors import BayesCREError

_ROOT = Path(__file__).parents[2]
_INTERNAL = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.void}


def inline(function: Callable[..., Any]) -> Any:
    """Mark a part of a kernel. It is compiled into its callers and cannot be called from Python."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """Like ``inline``, for a part too large to copy into each of its callers."""
    return numba.njit(**_INTERNAL)(function)


class Piece:
    """A C function with the types of its annotations, compiled on first use. ``part`` is a module it closes over."""

    def __init__(self, function: Callable[..., Any], part: ModuleType | None = None) -> None:
        self._function, self._module = function, part or sys.modules[function.__module__]

    @cached_property
    def compiled(self) -> Any:
        result, *arguments = _signature(self._function)
        store = _store(self._function, self._module)
        compiled = CFunc(self._function, (arguments, result), locals={}, options={"error_model": "numpy"})
        compiled._cache = store
        compiled.compile()
        return compiled

    @property
    def address(self) -> int:
        return self.compiled.address

    def __call__(self, *words: int) -> int:
        """From Python and without the GIL, for a piece that takes only whole numbers and addresses."""
        return self._callable(*words)

    @cached_property
    def _callable(self) -> Any:
        return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * self._function.__code__.co_argcount)(self.address)


def linked(declaration: Callable[..., Any]) -> Any:
    """Declare a kind of Piece. A kernel calls one by passing its address before the declared arguments."""
    result, *arguments = _signature(declaration)

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(context.get_value_type(result), list(map(context.get_value_type, arguments)))
        return builder.call(builder.inttoptr(values[0], ir.PointerType(kind)), values[1:])

    def typed(*given: Any) -> Any:
        return result(types.int64, *arguments), call

    names = ["typing", "address", *inspect.signature(declaration).parameters]
    typed.__dict__["__signature__"] = inspect.Signature(
        [inspect.Parameter(x, inspect.Parameter.POSITIONAL_OR_KEYWORD) for x in names]
    )
    return intrinsic(typed)


def _signature(function: Callable[..., Any]) -> list[Any]:
    hints = typing.get_type_hints(function, include_extras=True)
    return [_numba_type(hint) for hint in (hints.pop("return"), *hints.values())]


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "_fields"):
        fields = typing.get_type_hints(hint, include_extras=True).values()
        return types.BaseTuple.from_types(list(map(_numba_type, fields)), hint)
    return hint.__metadata__[0] if hasattr(hint, "__metadata__") else _SCALARS[hint]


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
            if (found := super().load_overload(signature, context)) is not None:
                return found
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or a damaged index that could not be replaced
            super().save_overload(signature, result)


@cache
def _announce(sequel: str = "It is kept on disk, so later fits start at once.") -> None:
    """Through logging, which prints it unless the user has said otherwise."""
    logging.getLogger("bayescre").warning(
        "Compiling this kind of model for your processor, which can take 20 s. %s", sequel
    )


def _store(function: Callable[..., Any], module: ModuleType) -> Any:
    """numba notices changes to a function's own file only, and gives all closures of one name the same
    cache index. So the name carries the module's, and a digest of every source that may be compiled in."""
    if numba.config.DISABLE_JIT:
        raise BayesCREError(
            "NUMBA_DISABLE_JIT is set, and the likelihood runs only as compiled code. Unset it, and start Python again."
        )
    files = compiled_files(Path(function.__code__.co_filename), Path(str(module.__file__)))
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
    function.__qualname__ = f"{function.__name__}_{module.__name__.rpartition('.')[2]}_{digest}"
    try:
        return _Store(function)
    except (RuntimeError, OSError):  # neither the install nor the user's cache folder can be written to
        _announce("No cache folder can be written to, so each process does this: set NUMBA_CACHE_DIR.")
        return caching.NullCache()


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
                    waiting += [file] * home.startswith(("bayescre.kernels", "bayescre.simd"))
    return sorted(found)
