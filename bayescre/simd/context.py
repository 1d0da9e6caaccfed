"""Raw memory for the kernels. They take one pointer, which is how nutpie calls a log density without the GIL."""

from __future__ import annotations

from typing import Annotated, Any, TypeAlias

import numpy as np
from numba.core import types
from numba.extending import intrinsic

from bayescre.numerics.ops import Array

Floats: TypeAlias = Annotated[Any, types.CPointer(types.float64)]

allocate = types.ExternalFunction("PyMem_RawMalloc", types.int64(types.int64))
release = types.ExternalFunction("PyMem_RawFree", types.void(types.int64))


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


def _pointer_to(kind: Any) -> Any:
    @intrinsic
    def pointer(typing: Any, address: Any) -> Any:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.inttoptr(args[0], context.get_value_type(signature.return_type))

        return types.CPointer(kind)(types.int64), lower

    return pointer


floats, integers = _pointer_to(types.float64), _pointer_to(types.int64)
