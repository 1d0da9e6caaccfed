"""Kinds of value from annotations. A tuple's kind is a tuple of kinds, and it travels as its separate leaves."""

from __future__ import annotations

import inspect
import typing
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

from llvmlite import ir

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.values import Real, Reals, Truth, Whole, kind_of, widest, writer

_PLAIN = {int: Whole, float: Real, bool: Truth, type(None): (), Array: Reals}


def paired(pattern: Any, value: Any) -> Iterator[tuple[Any, Any]]:
    """The parts of two tuples. A named one takes only its own type, since its fields are read by name."""
    named = hasattr(pattern, "_fields")
    if not isinstance(value, type(pattern) if named else tuple) or len(value) != len(pattern):
        raise TypeError(f"This {type(value).__name__} cannot stand for the {len(pattern)} values expected.")
    return zip(pattern, value)


@cache
def _from_hint(hint: Any) -> Any:
    if hasattr(hint, "_fields"):
        return hint._make(map(_from_hint, typing.get_type_hints(hint, include_extras=True).values()))
    if typing.get_origin(hint) is tuple:
        return tuple(map(_from_hint, typing.get_args(hint)))
    if hasattr(hint, "__metadata__"):
        return hint.__metadata__[0]
    return _PLAIN[hint]


def inferred(first: Any, second: Any) -> Any:
    """The kind that holds both values."""
    if not isinstance(first, tuple):
        return widest(kind_of(first), kind_of(second))
    if hasattr(first, "_fields"):
        return _from_hint(type(first))
    return tuple(inferred(*parts) for parts in paired(first, second))


def leaf_types(kind: Any) -> list[Any]:
    return [leaf for part in kind for leaf in leaf_types(part)] if isinstance(kind, tuple) else [kind.llvm]


def to_leaves(kind: Any, value: Any) -> list[Any]:
    if isinstance(kind, tuple):
        return [leaf for pair in paired(kind, value) for leaf in to_leaves(*pair)]
    return [kind.of(value)]


def from_leaves(kind: Any, leaves: Iterator[Any]) -> Any:
    if isinstance(kind, tuple):
        return getattr(kind, "_make", tuple)([from_leaves(part, leaves) for part in kind])
    return kind(next(leaves))


class Signature:
    """How a function with these annotations is called. One whole number comes back as it would from C."""

    def __init__(self, function: Callable[..., Any]) -> None:
        hints = typing.get_type_hints(function, include_extras=True)
        if list(hints) != [*inspect.signature(function).parameters, "return"]:
            raise TypeError(f"{function.__name__} cannot be compiled unless its arguments and result are annotated.")
        self.result, self.names = _from_hint(hints.pop("return")), list(hints)
        self.arguments = tuple(map(_from_hint, hints.values()))
        self._several = isinstance(self.result, tuple)
        result = ir.LiteralStructType(leaf_types(self.result)) if self._several else self.result.llvm
        self.llvm = ir.FunctionType(result, leaf_types(self.arguments))

    def call(self, target: Any, arguments: Iterable[Any]) -> Any:
        builder = writer.get()
        found = builder.call(target, to_leaves(self.arguments, arguments))
        leaves = [builder.extract_value(found, j) for j in range(len(found.type))] if self._several else [found]
        return from_leaves(self.result, iter(leaves))

    def give_back(self, value: Any) -> None:
        builder, leaves = writer.get(), to_leaves(self.result, value)
        result = self.llvm.return_type(ir.Undefined) if self._several else leaves.pop()
        for j, leaf in enumerate(leaves):
            result = builder.insert_value(result, leaf, j)
        builder.ret(result)
