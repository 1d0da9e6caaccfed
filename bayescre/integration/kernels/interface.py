"""What callers need of the kernels: ``WIDTH``, the number of units in a batch, and a ``Context`` of arguments.

A kernel takes its data through one pointer, which is how nutpie calls a log density without the GIL.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.lanes import WIDTH as WIDTH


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
