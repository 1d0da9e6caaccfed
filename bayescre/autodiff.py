"""Recording a formula that is written in NumPy, as a list of simple steps, and differentiating it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from enum import IntEnum
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.special import gammaln, ndtr

from bayescre.arrays import Ops, Tensor


class Op(IntEnum):
    """CHAIN is a product that is zero wherever its first factor is, so that a branch not taken may overflow."""

    INPUT, CONSTANT, ADD, SUBTRACT, MULTIPLY, CHAIN, DIVIDE, LESS, WHERE = range(9)
    EXP, EXPM1, LOG, LOG1P, SQRT, NDTR, LOG_NDTR, GAMMALN, DIGAMMA = range(9, 18)


class Untraceable(TypeError):
    """The formula does something that a tape cannot record."""


class Tape:
    """Each step is an operation with the places of its operands or, for a constant or an input, its number."""

    def __init__(self, inputs: int) -> None:
        self.steps: list[tuple[Any, ...]] = []
        self._known: dict[tuple[Any, ...], Symbol] = {}
        self.inputs: list[Any] = [self._record(Op.INPUT, number) for number in range(inputs)]

    def _record(self, *step: Any) -> Symbol:
        if step not in self._known:
            self._known[step] = Symbol(self, len(self.steps))
            self.steps.append(step)
        return self._known[step]

    def new_input(self) -> Symbol:
        self.inputs.append(self._record(Op.INPUT, len(self.inputs)))
        return self.inputs[-1]

    def symbol(self, value: Any) -> Symbol:
        if not isinstance(value, Symbol) and np.ndim(value):
            raise Untraceable("it uses an array of its own")
        return value if isinstance(value, Symbol) else self._record(Op.CONSTANT, float(value))

    def apply(self, op: Op, *operands: Any) -> Symbol:
        places = [self.symbol(x).place for x in operands]
        neutral = {Op.ADD: 0.0, Op.MULTIPLY: 1.0, Op.CHAIN: 1.0}.get(op)
        for own, other in (places, places[::-1]) if neutral is not None else ():
            if self.steps[own] == (Op.CONSTANT, neutral):
                return Symbol(self, other)
        return self._record(op, *places)

    def operands(self, place: int) -> tuple[int, ...]:
        return self.steps[place][1:] if self.steps[place][0] > Op.CONSTANT else ()

    def downstream(self, sources: Iterable[Symbol]) -> set[int]:
        """The places of all that depends on some symbols."""
        found = {source.place for source in sources}
        for place in range(len(self.steps)):
            found |= {place} if found.intersection(self.operands(place)) else set()
        return found

    def pull_back(self, seeds: Mapping[int, Any], through: set[int], wanted: set[int]) -> dict[int, Symbol]:
        """By place, the derivatives of a seeded sum: the chain rule goes ``through`` some steps, to ``wanted`` ones."""
        sums = {place: self.symbol(seed) for place, seed in seeds.items()}
        for place in sorted(through, reverse=True):
            if place in sums and (operands := self.operands(place)):
                op, given = self.steps[place][0], sums.pop(place)
                slopes = _SLOPES[op](Symbol(self, place), *(Symbol(self, operand) for operand in operands))
                for operand, slope in zip(operands, slopes):
                    if operand in wanted and slope is not None:
                        sums[operand] = sums.get(operand, 0.0) + self.apply(Op.CHAIN, given, slope)
        return sums

    def replay(self, ops: Ops, inputs: list[Tensor], output: Symbol) -> Tensor:
        """The formula again, in another library's functions."""
        own: dict[Op, Callable[..., Tensor]] = {
            Op.ADD: lambda a, b: a + b, Op.SUBTRACT: lambda a, b: a - b, Op.MULTIPLY: lambda a, b: a * b,
            Op.DIVIDE: lambda a, b: a / b, Op.LESS: lambda a, b: ops.where(a < b, 1.0, 0.0),
            Op.SQRT: lambda a: a**0.5, Op.NDTR: lambda a: ops.exp(ops.log_ndtr(a)),
        }  # fmt: skip
        values: list[Tensor] = []
        for op, *given in self.steps[: output.place + 1]:
            if op <= Op.CONSTANT:
                values.append(inputs[given[0]] if op == Op.INPUT else np.float64(given[0]))
            else:
                values.append((own.get(op) or getattr(ops, op.name.lower()))(*(values[place] for place in given)))
        return values[-1]


class Symbol(NDArrayOperatorsMixin):
    """Stands for an array, and records what NumPy's and scipy.special's functions do to it."""

    def __init__(self, tape: Tape, place: int) -> None:
        self.tape, self.place = tape, place

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Symbol:
        name = ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}"
        return self._call(name, operands)  # ``out`` is ignored: after ``a += b`` Python binds a to the result

    def __array_function__(self, function: Any, kinds: Any, operands: Any, options: Any) -> Symbol:
        return self._call(function.__name__, (*operands, *options.values()))

    def _call(self, name: str, operands: Any) -> Symbol:
        if name in _PRIMITIVE:
            return self.tape.apply(Op[name.upper()], *operands)
        if name not in _COMPOSITE:
            raise Untraceable(f"it calls {name}")
        return self.tape.symbol(_COMPOSITE[name](*operands))

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise Untraceable("it calls a function that needs the numbers themselves, as those of scipy.stats do")

    def __bool__(self) -> bool:
        raise Untraceable("it branches on a value with 'if'; np.where can")


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, Symbol) or exponent % 0.5 or not 0 < abs(exponent) <= 16:
        return np.exp(exponent * np.log(base))
    whole = reduce(np.multiply, [base] * int(abs(exponent)), np.sqrt(base) if exponent % 1 else 1.0)
    return whole if exponent > 0 else 1 / whole


def _logaddexp(a: Any, b: Any) -> Any:
    high, low = np.where(a < b, b, a), np.where(a < b, a, b)
    return high + np.log1p(np.exp(low - high))


_PRIMITIVE = {op.name.lower() for op in Op} - {"input", "constant", "chain", "digamma"}
_COMPOSITE: dict[str, Callable[..., Any]] = {
    "negative": lambda a: 0.0 - a,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "power": _power,
    "absolute": lambda a: np.where(a < 0, -a, a),
    "maximum": lambda a, b: np.where(a < b, b, a),
    "minimum": lambda a, b: np.where(a < b, a, b),
    "clip": lambda a, low, high: np.minimum(np.maximum(a, low), high),
    "greater": lambda a, b: np.less(b, a),
    "less_equal": lambda a, b: 1 - (b < a),
    "greater_equal": lambda a, b: 1 - (a < b),
    "not_equal": lambda a, b: (a < b) + (b < a),
    "equal": lambda a, b: 1 - (a != b),
    "bitwise_and": lambda a, b: a * b,
    "bitwise_or": lambda a, b: a + b - a * b,
    "invert": lambda a: 1 - a,
    "ones_like": lambda a: 1.0,
    "zeros_like": lambda a: 0.0,
    "logaddexp": _logaddexp,
    "expit": lambda a: 1 / (1 + np.exp(-a)),
    "log_expit": lambda a: -_logaddexp(0.0, -a),
    "logit": lambda a: np.log(a) - np.log1p(-a),
    "tanh": lambda a: 1 - 2 / (1 + np.exp(2 * a)),
    "erf": lambda a: 2 * ndtr(math.sqrt(2) * a) - 1,
    "gamma": lambda a: np.exp(gammaln(a)),
    "betaln": lambda a, b: gammaln(a) + gammaln(b) - gammaln(a + b),
    "xlogy": lambda a, b: np.where(a == 0, 0.0, a * np.log(b)),
}
FUNCTIONS = sorted(_PRIMITIVE | set(_COMPOSITE))
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# Given the result and the operands, its derivative by each of them.
_SLOPES: dict[Op, Callable[..., tuple[Any, ...]]] = {
    Op.ADD: lambda out, a, b: (1.0, 1.0),
    Op.SUBTRACT: lambda out, a, b: (1.0, -1.0),
    Op.MULTIPLY: lambda out, a, b: (b, a),
    Op.DIVIDE: lambda out, a, b: (1 / b, -out * (1 / b)),
    Op.LESS: lambda out, a, b: (None, None),
    Op.WHERE: lambda out, test, a, b: (None, np.where(test, 1.0, 0.0), np.where(test, 0.0, 1.0)),
    Op.EXP: lambda out, a: (out,),
    Op.EXPM1: lambda out, a: (out + 1,),
    Op.LOG: lambda out, a: (1 / a,),
    Op.LOG1P: lambda out, a: (1 / (1 + a),),
    Op.SQRT: lambda out, a: (0.5 / out,),
    Op.NDTR: lambda out, a: (np.exp(-0.5 * a * a - _LOG_ROOT_2PI),),
    Op.LOG_NDTR: lambda out, a: (np.where(a < -1e4, -a, np.exp(-0.5 * a * a - _LOG_ROOT_2PI - out)),),
    Op.GAMMALN: lambda out, a: (a.tape.apply(Op.DIGAMMA, a),),
}
