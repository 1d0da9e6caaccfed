"""Running a Tape's steps on Lanes, for all of a batch's rows at once."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayescre.arrays import Array
from bayescre.autodiff import Op, Symbol, Tape
from bayescre.integration.kernels import special
from bayescre.integration.kernels.compiler.compiling import Piece, inline, linked
from bayescre.integration.kernels.compiler.lanes import Table, shifted, sqrt, where
from bayescre.integration.kernels.compiler.memory import Floats

# The stages: what is known before the effect, what depends on it, and what depends on averages over it.
BEFORE, AT_NODE, AFTER = range(3)
# A program starts with where each stage does and where the last ends; then come these, and the outputs' registers.
RUNNER, FACTS, OUTPUTS = 4, 5, 8
_LINE = 5  # an operation, its register, and three operands


def program(
    tape: Tape, outputs: Sequence[Symbol], later: Sequence[Sequence[Symbol]], *facts: float
) -> tuple[Array, int]:
    """The code, and how many registers it needs. The inputs have the first; ``later`` lists those of two stages."""
    needed, stages = {symbol.place for symbol in outputs}, [tape.downstream(inputs) for inputs in later]
    for place in reversed(range(len(tape.steps))):
        needed.update(tape.operands(place) if place in needed else ())
    order = list(dict.fromkeys([*(symbol.place for symbol in tape.inputs), *sorted(needed)]))
    registers, lines = {place: register for register, place in enumerate(order)}, [list[float]() for _ in range(3)]
    for place in order[len(tape.inputs) :]:
        op, *given = tape.steps[place]
        operands = [registers[operand] for operand in tape.operands(place)] or given
        stage = max((number + 1 for number, own in enumerate(stages) if place in own), default=BEFORE)
        lines[stage] += [op, registers[place], *operands, 0, 0][:_LINE]
    starts = np.cumsum([OUTPUTS + len(outputs), *map(len, lines)])
    header = [*starts, _interpret.address, *(*facts, 0, 0, 0)[:3], *(registers[symbol.place] for symbol in outputs)]
    return np.concatenate([header, *lines]), len(order)


@linked
def _run(code: Floats, stage: int, registers: Table, n: int) -> None:
    """Any kernel can call the interpreter without compiling it again."""


@inline
def run(code: Floats, stage: int, registers: Table, n: int) -> None:
    _run(int(code[RUNNER]), code, stage, registers, n)


@inline
def output(code: Floats, registers: Table, number: int) -> Table:
    return shifted(registers, (int(code[OUTPUTS + number]), 0))


@Piece
def _interpret(code: Floats, stage: int, registers: Table, n: int) -> None:
    """Run one stage of a program. Each line applies an operation to its operands' registers, for ``n`` rows."""
    for line in range(int(code[stage]), int(code[stage + 1]), _LINE):
        op, out = int(code[line]), shifted(registers, (int(code[line + 1]), 0))
        if op == Op.CONSTANT:
            for t in range(n):
                out[t] = code[line + 2]
            continue
        a, b = shifted(registers, (int(code[line + 2]), 0)), shifted(registers, (int(code[line + 3]), 0))
        for t in range(n):
            x = a[t]
            if op == Op.ADD:
                out[t] = x + b[t]
            elif op == Op.SUBTRACT:
                out[t] = x - b[t]
            elif op == Op.MULTIPLY:
                out[t] = x * b[t]
            elif op == Op.CHAIN:
                out[t] = where(abs(x) <= 0.0, 0.0, x * b[t])
            elif op == Op.DIVIDE:
                out[t] = x / b[t]
            elif op == Op.LESS:
                out[t] = where(x < b[t], 1.0, 0.0)
            elif op == Op.WHERE:
                out[t] = where(abs(x) > 0.0, b[t], registers[int(code[line + 4]), t])
            elif op == Op.EXP:
                out[t] = special.exp(x)
            elif op == Op.EXPM1:
                out[t] = special.expm1(x)
            elif op == Op.LOG:
                out[t] = special.log(x)
            elif op == Op.LOG1P:
                out[t] = special.log1p(x)
            elif op == Op.SQRT:
                out[t] = sqrt(x)
            elif op == Op.NDTR:
                out[t] = special.normal_cdf(x)
            elif op == Op.LOG_NDTR:
                exponent, factor, _ = special.normal_cdf_parts(x)
                out[t] = exponent + special.log(factor)
            else:
                value, slope = special.log_gamma_and_slope(x)
                out[t] = value if op == Op.GAMMALN else slope
