"""A numba type that holds one number for each of several units, in SIMD registers.

Kernels read like scalar code and work on ``WIDTH`` units at once. LLVM splits the vectors to fit
whatever the processor has, so speed does not rest on its auto-vectoriser, which gives up on short
loops. The functions here can only be called from compiled code.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 16

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)
_FLOATS, _INTEGERS, _BITS = (ir.VectorType(kind, WIDTH) for kind in (_DOUBLE, _INT64, ir.IntType(1)))
_TABLE = ir.LiteralStructType([_FLOATS.as_pointer(), _INT64])


class _Register(types.Type):
    def __init__(self, name: str) -> None:
        super().__init__(name)


@register_model(_Register)
class _RegisterModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Register) -> None:
        super().__init__(manager, kind, {"lanes": _FLOATS, "mask": _BITS, "table": _TABLE}[kind.name])


_lanes, _mask, _table = _Register("lanes"), _Register("mask"), _Register("table")
Lanes: TypeAlias = Annotated[Any, _lanes]  # WIDTH floats
Table: TypeAlias = Annotated[Any, _table]  # Lanes in memory, indexed as table[i] or table[i, j]


def _broadcast(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if isinstance(kind, _Register):
        return value
    first = builder.insert_element(_FLOATS(None), context.cast(builder, value, kind, types.float64), _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, WIDTH)(None))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    """Code generation that hands ``emit`` its arguments with plain numbers spread over the lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return emit(builder, *(_broadcast(context, builder, *pair) for pair in zip(values, signature.args)))

    return lower


def _binary(function: Any, operand: _Register, result: _Register, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        fits = all(side == operand or isinstance(side, types.Number) for side in (left, right))
        return result if fits and operand in (left, right) else None

    type_callable(function)(lambda context: typer)
    for pair in ((_Register, _Register), (_Register, types.Number), (types.Number, _Register)):
        lower_builtin(function, *pair)(_lowering(emit))


def _unary(function: Any, operand: _Register, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda value: operand if value == operand else None)
    lower_builtin(function, _Register)(_lowering(emit))


def _call(builder: Any, name: str, value: Any) -> Any:
    signature = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [value])


def _register_operators() -> None:
    # "contract" allows fused multiply-add and nothing else: NaN and infinity keep their meaning.
    for name, instruction in (("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")):
        for function in (getattr(operator, name), getattr(operator, f"i{name}")):
            _binary(function, _lanes, _lanes, lambda b, x, y, i=instruction: getattr(b, i)(x, y, flags=["contract"]))
    for name, symbol in (("lt", "<"), ("le", "<="), ("gt", ">"), ("ge", ">=")):
        _binary(getattr(operator, name), _lanes, _mask, lambda b, x, y, s=symbol: b.fcmp_ordered(s, x, y))
    _binary(operator.and_, _mask, _mask, lambda b, x, y: b.and_(x, y))
    _binary(operator.or_, _mask, _mask, lambda b, x, y: b.or_(x, y))
    _unary(operator.neg, _lanes, lambda b, x: b.fneg(x))
    _unary(abs, _lanes, lambda b, x: _call(b, "fabs", x))


_register_operators()


def _integers(value: int) -> Any:
    return _INTEGERS([value] * WIDTH)


@intrinsic
def splat(typing: Any, value: Any) -> Any:
    """The same number in every lane."""
    return _lanes(value), _lowering(lambda builder, x: x)


@intrinsic
def positions(typing: Any) -> Any:
    """0, 1, 2, ... across the lanes."""
    return _lanes(), _lowering(lambda builder: _FLOATS([float(place) for place in range(WIDTH)]))


@intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    return _lanes(mask, yes, no), _lowering(lambda builder, *values: builder.select(*values))


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _lanes(value), _lowering(lambda builder, x: _call(builder, "sqrt", x))


@intrinsic
def floor(typing: Any, value: Any) -> Any:
    return _lanes(value), _lowering(lambda builder, x: _call(builder, "floor", x))


@intrinsic
def reciprocal(typing: Any, value: Any) -> Any:
    """1 / value with half the divisions, for sizes within 1e-150 and 1e150. A NaN spreads to one other lane."""

    def emit(builder: Any, x: Any) -> Any:
        def pick(vector: Any, places: Iterable[int]) -> Any:
            chosen = list(places)
            return builder.shuffle_vector(vector, vector, ir.VectorType(_INT32, len(chosen))(chosen))

        low, high = range(WIDTH // 2), range(WIDTH // 2, WIDTH)
        product = builder.fmul(pick(x, low), pick(x, high))
        inverse = builder.fdiv(product.type([1.0] * len(low)), product)
        return builder.fmul(pick(inverse, [*low, *low]), pick(x, [*high, *low]))

    return _lanes(value), _lowering(emit)


@intrinsic
def any_lane(typing: Any, mask: Any) -> Any:
    def emit(builder: Any, bits: Any) -> Any:
        word = ir.IntType(WIDTH)
        return builder.icmp_unsigned("!=", builder.bitcast(bits, word), word(0))

    return types.boolean(mask), _lowering(emit)


@intrinsic
def lane(typing: Any, value: Any, position: Any) -> Any:
    return types.float64(value, types.int64), lambda context, builder, _, args: builder.extract_element(*args)


@intrinsic
def low_bits_to_exponent(typing: Any, value: Any) -> Any:
    """The power of two whose biased exponent is held in the lowest bits of ``value``."""
    return _lanes(value), _lowering(lambda b, x: b.bitcast(b.shl(b.bitcast(x, _INTEGERS), _integers(52)), _FLOATS))


@intrinsic
def exponent_plus_2_52(typing: Any, value: Any) -> Any:
    """2**52 plus the biased binary exponent of a positive number."""

    def emit(builder: Any, x: Any) -> Any:
        exponent = builder.lshr(builder.bitcast(x, _INTEGERS), _integers(52))
        return builder.bitcast(builder.or_(exponent, _integers(0x433 << 52)), _FLOATS)

    return _lanes(value), _lowering(emit)


@intrinsic
def table(typing: Any, address: Any, start: Any, columns: Any) -> Any:
    """View memory as Lanes, from its ``start``-th, with ``columns`` of them to a row."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = builder.gep(builder.inttoptr(args[0], _FLOATS.as_pointer()), [args[1]])
        return builder.insert_value(builder.insert_value(_TABLE(None), pointer, 0), args[2], 1)

    return _table(types.int64, types.int64, types.int64), lower


@intrinsic
def shifted(typing: Any, view: Any, index: Any) -> Any:
    """The same table, counted from ``index``."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.insert_value(args[0], _address(context, builder, signature, args), 0)

    return _table(view, index), lower


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind, index = signature.args[1], args[1]
    if isinstance(kind, types.BaseTuple):
        parts = zip(cgutils.unpack_tuple(builder, index), kind)
        row, column = (context.cast(builder, value, part, types.int64) for value, part in parts)
        position = builder.add(builder.mul(row, builder.extract_value(args[0], 1)), column)
    else:
        position = context.cast(builder, index, kind, types.int64)
    return builder.gep(builder.extract_value(args[0], 0), [position])


type_callable(operator.getitem)(lambda context: lambda view, index: _lanes if view == _table else None)
type_callable(operator.setitem)(lambda context: lambda view, index, value: types.none if view == _table else None)


@lower_builtin(operator.getitem, _Register, types.Any)
def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_address(context, builder, signature, args), align=8)


@lower_builtin(operator.setitem, _Register, types.Any, types.Any)
def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = _broadcast(context, builder, args[2], signature.args[2])
    builder.store(value, _address(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@intrinsic
def align_stack(typing: Any) -> Any:
    """Start the caller's stack on a cache line. LLVM does not, and then most spilled vectors straddle two."""

    def emit(builder: Any) -> Any:
        with builder.goto_entry_block():
            slot = builder.alloca(_DOUBLE)
        slot.align = 64
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], side_effect=True)  # keeps it alive

    return types.none(), _lowering(emit)
