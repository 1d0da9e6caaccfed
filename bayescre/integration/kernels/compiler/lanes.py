"""A kind of value that holds one number for each of several units, in SIMD registers.

Kernels read like scalar code and work on ``WIDTH`` units at once. LLVM splits the vectors to fit
whatever the processor has, so speed does not rest on its auto-vectoriser, which gives up on short
loops. The functions here can only be called from a kernel.
"""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Annotated, Any, TypeAlias

import numpy as np
from llvmlite import ir

from bayescre.integration.kernels.compiler import plain, values
from bayescre.integration.kernels.compiler.plain import in_python
from bayescre.integration.kernels.compiler.values import DOUBLE, WORD, Pointer, Real, Truth, Value, Whole, writer

WIDTH = values.WIDTH

_INT32 = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(DOUBLE, WIDTH), ir.VectorType(WORD, WIDTH)


class _Mask(Value):
    llvm = ir.VectorType(Truth.llvm, WIDTH)

    def __and__(self, other: _Mask) -> _Mask:
        return _Mask(writer.get().and_(self.code, _Mask.of(other)))

    def __or__(self, other: _Mask) -> _Mask:
        return _Mask(writer.get().or_(self.code, _Mask.of(other)))


class _Vector(Real):
    llvm, rank, verdict, suffix = _FLOATS, 3, _Mask, f"v{WIDTH}f64"
    flags = ("contract",)  # allows fused multiply-add and nothing else: NaN and infinity keep their meaning

    @classmethod
    def of(cls, value: Any) -> Any:
        if isinstance(value, _Vector):
            return value.code
        if isinstance(value, numbers.Real):
            return _everywhere(_FLOATS, Real.of(value))
        first = writer.get().insert_element(_everywhere(_FLOATS, DOUBLE(0.0)), Real.of(value), _INT32(0))
        return _pick(first, [0] * WIDTH)


class _Vectors(Pointer):
    llvm, element = _FLOATS.as_pointer(), _Vector


class _Table(Value):
    """A pointer, and the length of a row."""

    llvm = ir.LiteralStructType([_Vectors.llvm, WORD])

    def cell(self, index: Any) -> tuple[_Vectors, Any]:
        if isinstance(index, tuple):
            row, column = index
            index = row * Whole(writer.get().extract_value(self.code, 1)) + column
        return _Vectors(writer.get().extract_value(self.code, 0)), index

    def __getitem__(self, index: Any) -> Any:
        start, place = self.cell(index)
        return start[place]

    def __setitem__(self, index: Any, value: Any) -> None:
        start, place = self.cell(index)
        start[place] = value


Lanes: TypeAlias = Annotated[Any, _Vector]  # WIDTH floats
Table: TypeAlias = Annotated[Any, _Table]  # Lanes in memory, indexed as table[i] or table[i, j]


def _everywhere(kind: Any, constant: Any) -> Any:
    return kind([constant] * kind.count)


def _pick(vector: Any, places: Iterable[int]) -> Any:
    chosen = list(places)
    return writer.get().shuffle_vector(vector, vector, ir.VectorType(_INT32, len(chosen))(chosen))


@in_python(plain.vector)
def splat(value: Any) -> Lanes:
    """The same number in every lane."""
    return _Vector(_Vector.of(value))


@in_python(lambda: plain.vector(range(WIDTH)))
def positions() -> Lanes:
    """0, 1, 2, ... across the lanes."""
    return _Vector(_FLOATS([float(place) for place in range(WIDTH)]))


@in_python(lambda mask, yes, no: plain.vector(np.where(mask, yes, no)))
def where(mask: Any, yes: Any, no: Any) -> Lanes:
    return _Vector(writer.get().select(_Mask.of(mask), _Vector.of(yes), _Vector.of(no)))


@in_python(np.sqrt)
def sqrt(value: Lanes) -> Lanes:
    return value.intrinsic("sqrt")


@in_python(np.floor)
def floor(value: Lanes) -> Lanes:
    return value.intrinsic("floor")


@in_python(np.reciprocal)
def reciprocal(value: Lanes) -> Lanes:
    """1 / value with half the divisions, for sizes within 1e-150 and 1e150. A NaN spreads to one other lane."""
    builder, x, low, high = writer.get(), _Vector.of(value), range(WIDTH // 2), range(WIDTH // 2, WIDTH)
    product = builder.fmul(_pick(x, low), _pick(x, high))
    inverse = builder.fdiv(_everywhere(product.type, DOUBLE(1.0)), product)
    return _Vector(builder.fmul(_pick(inverse, [*low, *low]), _pick(x, [*high, *low])))


@in_python(lambda mask: bool(mask.any()))
def any_lane(mask: Any) -> Any:
    builder, word = writer.get(), ir.IntType(WIDTH)
    return Truth(builder.icmp_unsigned("!=", builder.bitcast(_Mask.of(mask), word), word(0)))


@in_python(lambda value, position: float(plain.vector(value)[position]))
def lane(value: Lanes, position: Any) -> Any:
    return Real(writer.get().extract_element(_Vector.of(value), Whole.of(position)))


@in_python(lambda value: (value.view(np.int64) << 52).view(float))
def low_bits_to_exponent(value: Lanes) -> Lanes:
    """The power of two whose biased exponent is held in the lowest bits of ``value``."""
    builder = writer.get()
    moved = builder.shl(builder.bitcast(value.code, _INTEGERS), _everywhere(_INTEGERS, WORD(52)))
    return _Vector(builder.bitcast(moved, _FLOATS))


@in_python(lambda value: 2.0**52 + (value.view(np.uint64) >> 52))
def exponent_plus_2_52(value: Lanes) -> Lanes:
    """2**52 plus the biased binary exponent of a positive number."""
    builder = writer.get()
    exponent = builder.lshr(builder.bitcast(value.code, _INTEGERS), _everywhere(_INTEGERS, WORD(52)))
    return _Vector(builder.bitcast(builder.or_(exponent, _everywhere(_INTEGERS, WORD(0x433 << 52))), _FLOATS))


@in_python(lambda address, start, columns: plain.Table(address, columns).shifted(start))
def table(address: Any, start: Any, columns: Any) -> Table:
    """View memory as Lanes, from its ``start``-th, with ``columns`` of them to a row."""
    view = writer.get().insert_value(_Table.llvm(None), _Vectors.at(address).place(start), 0)
    return _Table(writer.get().insert_value(view, Whole.of(columns), 1))


@in_python(plain.Table.shifted)
def shifted(view: Table, index: Any) -> Table:
    """The same table, counted from ``index``."""
    start, place = view.cell(index)
    return _Table(writer.get().insert_value(view.code, start.place(place), 0))


@in_python(lambda: None)
def align_stack() -> None:
    """Start the caller's stack on a cache line. LLVM does not, and then most spilled vectors straddle two."""
    builder = writer.get()
    (slot := values.on_stack(DOUBLE)).align = 64
    builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)  # keeps it alive
