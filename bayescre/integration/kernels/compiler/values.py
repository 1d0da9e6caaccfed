"""Numbers and pointers that are known only when a kernel runs. An operation on one writes an LLVM instruction."""

from __future__ import annotations

import numbers
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir

WIDTH = 16  # the numbers in one Lanes
WORD, DOUBLE = ir.IntType(64), ir.DoubleType()
writer: ContextVar[Any] = ContextVar("writer")  # the IRBuilder of the function that is being translated


class Value:
    """Its class is its kind, and ``llvm`` that kind's type."""

    llvm: ClassVar[Any]
    __array_ufunc__ = None  # so that a NumPy constant on the left defers to it

    def __init__(self, code: Any) -> None:
        self.code = code

    def __bool__(self) -> bool:
        raise TypeError("Only a function marked inline or subroutine can branch on a kernel's value.")

    def __eq__(self, other: object) -> Any:
        raise TypeError(f"A {type(self).__name__} cannot be compared, or be a condition.")

    def __iter__(self) -> Any:
        raise TypeError(f"A {type(self).__name__} cannot be unpacked or searched.")

    @classmethod
    def of(cls, value: Any) -> Any:
        """The instruction or constant for ``value`` as this kind. Nothing is narrowed."""
        if type(value) is not cls:
            raise TypeError(f"A {type(value).__name__} cannot stand for a {cls.__name__}.")
        return value.code


def kind_of(value: Any) -> Any:
    if isinstance(value, Value):
        return type(value)
    for plain, kind in ((bool, Truth), (numbers.Integral, Whole), (numbers.Real, Real)):
        if isinstance(value, plain):
            return kind
    raise TypeError(f"A kernel cannot hold a {type(value).__name__}.")


def truth(value: Any) -> Truth:
    """As ``bool``, which Lanes and pointers refuse."""
    return Truth(Truth.of(value != 0 if isinstance(value, Value) else bool(value)))


def widest(*kinds: Any) -> Any:
    return max(kinds, key=lambda kind: kind.rank if issubclass(kind, Number) else 0)


def _operator(name: str, least: str = "Whole") -> tuple[Callable[..., Any], Callable[..., Any]]:
    def apply(left: Any, right: Any) -> Any:
        kind = widest(kind_of(left), kind_of(right), globals()[least])
        return kind.combine(name, kind.of(left), kind.of(right))

    return apply, lambda right, left: apply(left, right)


class Number(Value):
    """Operands widen to the higher ``rank``."""

    rank: ClassVar[int]
    __add__, __radd__ = _operator("add")
    __sub__, __rsub__ = _operator("sub")
    __mul__, __rmul__ = _operator("mul")
    __truediv__, __rtruediv__ = _operator("div", "Real")
    __and__, __rand__ = _operator("and_", "Truth")
    __or__, __ror__ = _operator("or_", "Truth")
    __lt__, __gt__ = _operator("<")
    __le__, __ge__ = _operator("<=")
    __eq__, __ne__ = _operator("==")[0], _operator("!=")[0]

    @classmethod
    def combine(cls, name: str, left: Any, right: Any) -> Any:
        if name[0].isalpha():
            return cls(getattr(writer.get(), name)(left, right))
        return Truth(writer.get().icmp_signed(name, left, right))


class Truth(Number):
    llvm, rank = ir.IntType(1), 0

    @classmethod
    def of(cls, value: Any) -> Any:
        return cls.llvm(value) if isinstance(value, bool) else super().of(value)


class Whole(Number):
    llvm, rank = WORD, 1

    @classmethod
    def of(cls, value: Any) -> Any:
        if isinstance(value, numbers.Integral):
            if not -(2**63) <= int(value) < 2**63:
                raise TypeError(f"A kernel cannot hold {value} in 64 bits.")
            return WORD(int(value))
        return writer.get().zext(value.code, WORD) if isinstance(value, Truth) else super().of(value)

    def __neg__(self) -> Any:
        return 0 - self

    def __floordiv__(self, divisor: int) -> Whole:
        """A shift rounds down, as Python does. LLVM's division rounds towards zero."""
        if type(divisor) is not int or divisor < 1 or divisor.bit_count() > 1:
            raise TypeError("A kernel cannot use // or % but with a constant power of two.")
        return self.combine("ashr", self.code, Whole.of(divisor.bit_length() - 1))

    def __mod__(self, divisor: int) -> Whole:
        return self - self // divisor * divisor


class Real(Number):
    llvm, rank = DOUBLE, 2
    flags: ClassVar[tuple[str, ...]] = ()
    verdict: ClassVar[type[Value]] = Truth
    suffix: ClassVar[str] = "f64"

    @classmethod
    def of(cls, value: Any) -> Any:
        if isinstance(value, numbers.Real):
            return DOUBLE(float(value))
        return writer.get().sitofp(Whole.of(value), DOUBLE) if isinstance(value, Truth | Whole) else super().of(value)

    @classmethod
    def combine(cls, name: str, left: Any, right: Any) -> Any:
        if name in ("and_", "or_"):
            raise TypeError("A kernel cannot use & or | on floats.")
        if name[0].isalpha():
            return cls(getattr(writer.get(), f"f{name}")(left, right, flags=cls.flags))
        compare = writer.get().fcmp_unordered if name == "!=" else writer.get().fcmp_ordered  # NaN != NaN is true
        return cls.verdict(compare(name, left, right))

    def __neg__(self) -> Any:
        return type(self)(writer.get().fneg(self.code))

    def __abs__(self) -> Any:
        return self.intrinsic("fabs")

    def intrinsic(self, name: str) -> Any:
        return type(self)(call_external(f"llvm.{name}.{self.suffix}", self.llvm, self.code))

    @staticmethod
    def from_c(name: str, x: Any) -> Real:
        return Real(call_external(name, DOUBLE, Real.of(x)))


class Pointer(Value):
    """Indexed like a list of its ``element``, with no check of bounds."""

    element: ClassVar[type[Value]]

    def place(self, index: Any) -> Any:
        if isinstance(index, numbers.Integral) and index < 0:
            raise TypeError("A kernel cannot index from the end, since a pointer has no length.")
        return writer.get().gep(self.code, [Whole.of(index)], inbounds=True, source_etype=self.element.llvm)

    def __getitem__(self, index: Any) -> Any:
        return self.element(writer.get().load(self.place(index), align=8, typ=self.element.llvm))

    def __setitem__(self, index: Any, value: Any) -> None:
        writer.get().store(self.element.of(value), self.place(index), align=8)

    @classmethod
    def at(cls, address: Any) -> Any:
        return cls(writer.get().inttoptr(Whole.of(address), cls.llvm))


class Reals(Pointer):
    llvm, element = DOUBLE.as_pointer(), Real


class Wholes(Pointer):
    llvm, element = WORD.as_pointer(), Whole


class Record(Value):
    """A pointer to one NumPy record of 8-byte ``fields``, which stay as they are while a kernel runs."""

    llvm = WORD.as_pointer()
    fields: ClassVar[np.dtype[Any]]

    def __getattr__(self, name: str) -> Any:
        builder, kind = writer.get(), Real if self.fields[name] == np.float64 else Whole
        place = Wholes(self.code).place(list(self.fields.names or ()).index(name))
        found = builder.load(builder.bitcast(place, kind.llvm.as_pointer()), typ=kind.llvm)
        found.set_metadata("invariant.load", builder.module.add_metadata([]))
        return kind(found)


def record(fields: np.dtype[Any]) -> type[Record]:
    return type("Record", (Record,), {"fields": fields})


def call_external(name: str, result: Any, *arguments: Any) -> Any:
    """One of LLVM's intrinsics, or a C function that the process has loaded."""
    module, kind = writer.get().module, ir.FunctionType(result, [argument.type for argument in arguments])
    return writer.get().call(module.globals.get(name) or ir.Function(module, kind, name), arguments)


def on_stack(kind: Any) -> Any:
    """A function's first block is kept for these, and is closed last."""
    return ir.IRBuilder(writer.get().function.entry_basic_block).alloca(kind)


def stored(constants: np.ndarray[Any, Any]) -> Reals:
    """A copy of an array of floats, among the machine code."""
    if constants.dtype != float or constants.ndim != 1:
        raise TypeError("A kernel cannot look up values in an array that is not a vector of floats.")
    module, kind = writer.get().module, ir.ArrayType(DOUBLE, len(constants))
    copy = ir.GlobalVariable(module, kind, module.get_unique_name("constants"))
    copy.initializer, copy.global_constant, copy.linkage = kind(constants.tolist()), True, "private"
    return Reals(writer.get().bitcast(copy, Reals.llvm))
