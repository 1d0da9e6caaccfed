"""Raw memory for the kernels. They take one pointer, which is how nutpie calls a log density without the GIL."""

from __future__ import annotations

from typing import Annotated, Any, TypeAlias

import numpy as np
from llvmlite import ir

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.values import WORD, Reals, Whole, Wholes, call_external

Floats: TypeAlias = Annotated[Any, Reals]
floats, integers = Reals.at, Wholes.at


def allocate(size: Any) -> Any:
    """An address, or 0 if there is no room."""
    return Whole(call_external("PyMem_RawMalloc", WORD, Whole.of(size)))


def release(address: Any) -> None:
    call_external("PyMem_RawFree", ir.VoidType(), Whole.of(address))


class Context:
    """One ``record`` of a structured type. An array is entered as its address, and kept alive; the rest are zero."""

    def __init__(self, kind: np.dtype[Any], **fields: Any) -> None:
        self.fields = {name: np.ascontiguousarray(x) if isinstance(x, np.ndarray) else x for name, x in fields.items()}
        self.record = np.zeros(1, kind)
        for name, value in self.fields.items():
            self.record[name] = value.ctypes.data if isinstance(value, np.ndarray) else value
        self.address = self.record.ctypes.data
        self.shares: list[Context] = []  # its work divided for threads, once that is known

    def replace(self, **fields: Array | float) -> Context:
        return Context(self.record.dtype, **self.fields | fields)

    def __reduce__(self) -> Any:
        raise TypeError("Addresses mean nothing in another process.")
