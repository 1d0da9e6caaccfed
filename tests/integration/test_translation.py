"""A translated function does what Python does with the same source, or is refused."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import splat
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.compiler.translation import translate

SQUARES = np.arange(5.0) ** 2


class Pair(NamedTuple):
    whole: int
    real: float


def branches(a: int, b: int, x: Floats, out: Floats) -> int:
    pair, total = Pair(a, b), 0.0
    for i in range(a, -1, -2):
        if i % 3 == 1:
            continue
        for j in range(b, 9, a + 1):
            total += x[j] / (1 + i) - SQUARES[j >> 1]
            if total > 0.5 or not j:
                break
    while a < b < 20 and x[a] < 1:
        a, b = b - 1, a + 3
        if a in (2, 5):
            return -a
    first, second = (x[0], 1) if 1 < a <= b else (2, -x[1])
    out[0] = out[1] = total
    out[1] *= min(first, x[2]) * pair.real
    out[2] = math.sqrt(a * a) + math.log1p(math.exp(x[3])) - math.tanh(abs(x[4])) + max(second, 0.1) ** 2
    out[3] = (x[5] < x[6]) + 2 * (x[5] != x[6]) + 4 * math.isfinite(x[5]) + 8 * (not x[5]) + int(3 * x[7])
    return pair.whole // 2 + (b & 1)


def test_branches_loops_and_arithmetic_are_pythons():
    rng, compiled = np.random.default_rng(0), Piece(branches)
    for _ in range(500):
        (a, b), x, (found, expected) = rng.integers(0, 9, 2).tolist(), rng.normal(size=30), np.zeros((2, 4))
        x[5] = rng.choice([x[5], x[6], 0.0, np.nan, np.inf])
        assert compiled(a, b, x.ctypes.data, found.ctypes.data) == branches(a, b, x.tolist(), expected)
        assert found == pytest.approx(expected, rel=1e-13, nan_ok=True)


@inline
def takes_a_float(x: float) -> float:
    return x


def narrows_a_variable(a: int) -> int:
    a = a / 2
    return a


def narrows_an_argument(a: int) -> float:
    return takes_a_float(splat(a))


def branches_on_lanes(a: int) -> int:
    return 1 if splat(a) > 0.0 else 0


def branches_in_plain_python(a: int) -> int:
    return sorted((a, 1))[0]


def makes_a_list(a: int) -> int:
    return [a, 1][0]


def forgets_to_return(a: int) -> int:
    if a:
        return 1


@pytest.mark.parametrize(
    "function",
    [
        narrows_a_variable,
        narrows_an_argument,
        branches_on_lanes,
        branches_in_plain_python,
        makes_a_list,
        forgets_to_return,
    ],
)
def test_what_cannot_be_translated_faithfully_is_refused(function):
    with pytest.raises(TypeError, match="cannot|can branch"):
        translate(function)
