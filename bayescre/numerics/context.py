"""Passing arrays through a C function's one pointer, which is how nutpie calls a log density without the GIL."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np
from numba.core import types
from numba.extending import intrinsic

from bayescre.numerics.compiling import inline
from bayescre.numerics.ops import Array

_LINE = 4  # an address and three lengths


class Context:
    """Contiguous arrays of float64 or int64, by name. ``table`` lists where they are, for as long as this lives."""

    def __init__(self, **arrays: Array) -> None:
        self.arrays = {name: np.ascontiguousarray(array) for name, array in arrays.items()}
        lines = [(array.ctypes.data, *(*array.shape, 1, 1)[:3]) for array in self.arrays.values()]
        self.table = np.array(lines, dtype=np.int64)
        self.address = self.table.ctypes.data

    def replace(self, **arrays: Array) -> Context:
        return Context(**self.arrays | arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self.arrays,)  # addresses mean nothing in another process


def _restore(arrays: dict[str, Array]) -> Context:
    return Context(**arrays)


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], context.get_value_type(types.voidptr))

    return types.voidptr(types.int64), lower


@inline
def unpack(context: Any, position: int, dtype: Any) -> Array:
    """A Context's array, by its place in the order given, with three axes."""
    line = numba.carray(context, (position + 1, _LINE), np.int64)[position]
    return numba.carray(_pointer(line[0]), (line[1], line[2], line[3]), dtype)


@inline
def unpack_vector(context: Any, position: int, dtype: Any) -> Array:
    line = numba.carray(context, (position + 1, _LINE), np.int64)[position]
    return numba.carray(_pointer(line[0]), line[1] * line[2] * line[3], dtype)
