"""Raw memory for the kernels."""

from __future__ import annotations

from typing import Annotated, Any, TypeAlias

from llvmlite import ir

from bayescre.integration.kernels.compiler import plain
from bayescre.integration.kernels.compiler.values import WIDTH, WORD, Reals, Whole, Wholes, call_external

LANES_BYTES = 8 * WIDTH
Floats: TypeAlias = Annotated[Any, Reals]
floats, integers = (plain.floats, plain.integers) if plain.ENABLED else (Reals.at, Wholes.at)


def aligned(address: int) -> int:
    """The next cache line."""
    return (address + 63) & -64


@plain.in_python(plain.allocate)
def allocate(size: Any) -> Any:
    """An address, or 0 if there is no room."""
    return Whole(call_external("PyMem_RawMalloc", WORD, Whole.of(size)))


@plain.in_python(plain.free)
def free(address: Any) -> None:
    call_external("PyMem_RawFree", ir.VoidType(), Whole.of(address))
