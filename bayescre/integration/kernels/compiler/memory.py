"""Raw memory for the kernels."""

from __future__ import annotations

from typing import Annotated, Any, TypeAlias

from llvmlite import ir

from bayescre.integration.kernels.compiler.values import WORD, Reals, Whole, Wholes, call_external

Floats: TypeAlias = Annotated[Any, Reals]
floats, integers = Reals.at, Wholes.at


def allocate(size: Any) -> Any:
    """An address, or 0 if there is no room."""
    return Whole(call_external("PyMem_RawMalloc", WORD, Whole.of(size)))


def release(address: Any) -> None:
    call_external("PyMem_RawFree", ir.VoidType(), Whole.of(address))
