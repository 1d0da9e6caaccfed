"""Running the kernels' own source in plain Python, so that ``breakpoint()``, ``print`` and tracebacks work in it.

Set ``BAYESCRE_PLAIN_KERNELS=1`` before bayescre is imported. Nothing is then compiled, and Lanes are NumPy arrays. It
is thousands of times slower, so use a few units. Memory is as raw as in compiled code, but starts as NaN, and scalar
arithmetic raises where Python's does.
"""

from __future__ import annotations

import ctypes
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.values import WIDTH, Reals, Record

ENABLED = os.environ.get("BAYESCRE_PLAIN_KERNELS") == "1"
_Primitive = TypeVar("_Primitive")
_allocated: dict[int, Array] = {}
free = _allocated.pop
floats = partial(ctypes.cast, typ=ctypes.POINTER(ctypes.c_double))
integers = partial(ctypes.cast, typ=ctypes.POINTER(ctypes.c_int64))


def in_python(twin: Any) -> Callable[[_Primitive], _Primitive]:
    """Give the plain meaning of a function that writes LLVM's instructions."""
    return lambda primitive: twin if ENABLED else primitive


class _Vector(np.ndarray[Any, Any]):
    """Like a number, and unlike an array, it is not changed by ``+=``: other variables may share it."""

    def _by_copy(self, other: Any) -> Any:
        return NotImplemented

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = __iand__ = __ior__ = _by_copy  # type: ignore[assignment]


def vector(value: Any) -> Any:
    return np.full(WIDTH, value, float).view(_Vector)


@dataclass
class Table:
    address: int
    columns: int

    def shifted(self, index: Any) -> Table:
        row, column = index if isinstance(index, tuple) else (0, index)
        return Table(self.address + 8 * WIDTH * (row * self.columns + column), self.columns)

    def __getitem__(self, index: Any) -> Any:
        return vector(floats(self.shifted(index).address)[:WIDTH])

    def __setitem__(self, index: Any, value: Any) -> None:
        ctypes.memmove(self.shifted(index).address, vector(value).tobytes(), 8 * WIDTH)


def allocate(size: int) -> int:
    block = np.full(size // 8 + 1, np.nan)
    _allocated[block.ctypes.data] = block
    return block.ctypes.data


def argument(kind: Any, value: Any) -> Any:
    """An address becomes the pointer or record that a function's annotation asks for."""
    if isinstance(value, int) and issubclass(kind, Record):
        fields = np.frombuffer(ctypes.string_at(value, kind.fields.itemsize), kind.fields)
        return SimpleNamespace(**dict(zip(kind.fields.names, fields.item())))
    return floats(value) if isinstance(value, int) and kind is Reals else value
