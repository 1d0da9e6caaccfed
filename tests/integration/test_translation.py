"""A translated function does what Python does with the same source, or is refused."""

import itertools
import math
import random
import re
import textwrap
from typing import NamedTuple

import numpy as np
import pytest

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import splat  # noqa: F401  (for the kernels that ``define`` writes)
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.compiler.translation import translate

SQUARES = np.arange(5.0) ** 2


class Pair(NamedTuple):
    whole: int
    real: float


def branches(a: int, b: int, x: Floats, out: Floats) -> int:
    pair, total = Pair(a, b), 0.0
    for i in range(a, -1, -2):
        if i % 4 == 1:
            continue
        for j in range(b, 9, 2):
            total += x[j] / (1 + i) - SQUARES[j // 2]
            if total > 0.5 or not j:
                break
    while a < b and b < 20 and x[a] < 1:
        a, b = b - 1, a + 3
        if a in (2, 5):
            return -a
    first, second = (x[0], 1) if a > 1 and a <= b else (2, -x[1])
    out[0] = out[1] = total
    out[1] *= min(first, x[2]) * pair.real
    out[2] = math.sqrt(a * a) + math.log1p(math.exp(x[3])) - math.tanh(abs(x[4])) + max(second, 0.1)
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
def count_call(out: Floats) -> int:
    out[3] += 1.0
    return 1


def evaluates_once_and_only_what_is_needed(a: int, b: int, x: Floats, out: Floats) -> int:
    out[count_call(out)] += 2.0
    found = (a and count_call(out)) or (b > 0 and count_call(out))
    return found + (count_call(out) if a > b else 0)


def test_side_effects_happen_as_often_as_in_python(monkeypatch):
    compiled = Piece(evaluates_once_and_only_what_is_needed)
    assert compiled.address
    monkeypatch.setitem(globals(), "count_call", count_call.function)
    for a, b in itertools.product(range(-1, 2), repeat=2):
        found, expected = np.zeros((2, 4))
        assert compiled(a, b, 0, found.ctypes.data) == evaluates_once_and_only_what_is_needed(a, b, None, expected)
        assert found.tolist() == expected.tolist()


@pytest.fixture
def define(tmp_path, monkeypatch):
    """A function of ``(a: int, b: int, x: Floats, out: Floats)`` with a given body, in a file of its own."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def define(body, arguments="a: int, b: int, x: Floats, out: Floats"):
        file = tmp_path / f"kernel_{len(list(tmp_path.iterdir()))}.py"
        file.write_text(f"def kernel({arguments}) -> int:\n{textwrap.indent(body, '    ')}\n")
        exec(compile(file.read_text(), file, "exec"), names := dict(globals()))
        return names["kernel"]

    return define


class Programs:
    """Random source. Sizes stay far below 2**53, and divisors and arguments within their domains."""

    def __init__(self, seed):
        self.rng = random.Random(seed)

    def fill(self, template, depth):
        kinds = {"W": WHOLE, "R": REAL, "T": TRUTH, "N": self.rng.choice([WHOLE, REAL, TRUTH])}

        def part(match):
            leaves, branches = kinds[match[0]]
            chosen = self.rng.choice(branches if depth and self.rng.random() < 0.8 else leaves)
            return f"({self.fill(chosen, depth - 1)})"

        return re.sub(r"\b[WRTN]\b", part, template)

    def block(self, depth, in_loop=False):
        lines = []
        for _ in range(self.rng.randint(1, 3)):
            options = SIMPLE + JUMPS * in_loop + COMPOUND * bool(depth)
            for line in self.fill(self.rng.choice(options), 2).splitlines():
                if line in ("BLOCK", "LOOP"):
                    line = textwrap.indent(self.block(depth - 1, in_loop or line == "LOOP"), "    ")
                lines.append(line)
        return "\n".join(lines)


# fmt: off
# For each kind, its leaves and its branches. W stands for an int, R a float, T a bool, and N any of them.
WHOLE = (
    ["a", "b", "-7", "0", "3"],
    ["W + W", "W - T", "T + T", "W * -3", "-W", "W // 1", "W // 2", "W // 8", "W % 2", "W % 16",
     "W & W", "W | T", "W or W", "W and W", "T or W", "min(W, W)", "max(T, W)", "int(T)", "int(x[0] * 9)",
     "W if N else W"],
)
REAL = (
    ["x[0]", "x[1]", "x[2]", "y", "0.0", "-2.5"],
    ["R + N", "N - R", "R * N", "N / 4", "N / (1.0 + abs(R))", "-R", "abs(R)", "min(R, N)", "max(N, R)",
     "R or N", "N and R", "N if N else R", "math.sqrt(abs(R))", "math.tanh(N)", "x[W % 4]", "x[W & 3]"],
)
TRUTH = (
    ["a < b", "x[1] > 0", "True", "False"],
    ["N < N", "N <= N", "N > N", "N >= N", "N == N", "N != N", "not N", "T and T", "T or T", "(a < b) & T",
     "(a < b) | T", "W in (W, 3)", "math.isfinite(N)"],
)
SIMPLE = ["a = W % 16 - 8", "a, b = b, a", "b -= T", "y = math.tanh(R)", "out[W % 4] += N", "if a == W:\n    return W"]
JUMPS = ["if T:\n    break", "if N:\n    continue"]
COMPOUND = [
    "if N:\nBLOCK", "if T:\nBLOCK\nelif N:\nBLOCK\nelse:\nBLOCK", "for a in range(W % 8 - 2):\nLOOP",
    "for b in range(W % 8, W % 4 - 3, -2):\nLOOP", "for _ in range(W % 4, 7, 3):\nLOOP",
    "while fuel and T:\n    fuel -= 1\nLOOP",
]
# fmt: on


def assert_as_python(function, seed, outputs):
    rng, compiled = np.random.default_rng(seed), Piece(function)
    for _ in range(100):
        (a, b), x, (found, expected) = rng.integers(-9, 10, 2).tolist(), rng.normal(size=4), np.zeros((2, outputs))
        x[1:3] = rng.choice([x[1], x[2], 0.0, -0.0, a, np.nan, np.inf, -np.inf], 2)
        with np.errstate(all="ignore"):
            assert compiled(a, b, x.ctypes.data, found.ctypes.data) == function(a, b, x.tolist(), expected)
        np.testing.assert_allclose(found, expected, rtol=1e-13, err_msg=f"{a=}, {b=}, {x=}")


@pytest.mark.parametrize("seed", range(8))
def test_random_expressions_are_pythons(define, seed):
    lines = [Programs(f"{seed} {j}").fill(f"out[{j}] = N", 3) for j in range(60)]
    assert_as_python(define("\n".join(["y = x[3]", *lines, "return 0"])), seed, 60)


@pytest.mark.parametrize("seed", range(8))
def test_random_branches_and_loops_are_pythons(define, seed):
    blocks = [Programs(f"{seed} {j}").block(2) for j in range(3)]
    assert_as_python(define("\n".join(["y, fuel = x[3], 9", *blocks, "out[4] = y", "return 100 * a + b"])), seed, 5)


def test_division_rounds_down_and_or_gives_an_operand(define):
    out = np.zeros(3)
    assert (
        Piece(define("out[0], out[1], out[2] = a % 2, b or 7, a and 5\nreturn a // 2"))(-7, 0, 0, out.ctypes.data) == -4
    )
    assert out.tolist() == [1, 7, 5]


@inline
def takes_a_float(x: float) -> float:
    return x


class Swapped(NamedTuple):
    real: int
    whole: float


COUNTS = np.arange(5)
REFUSED = {
    "a = a // b": "constant power of two",
    "a = a // 3": "constant power of two",
    "a = a % -2": "constant power of two",
    "a = a % 0": "constant power of two",
    "out[0] = x[0] // 2": "unsupported operand",
    "out[0] = x[0] % 2": "unsupported operand",
    "a = a >> b": "cannot use RShift",
    "a = ~a": "cannot use Invert",
    "a = a is b": "cannot use Is",
    "a = a ** 2": "unsupported operand",
    "out[0] = x[0] ** 0.5": "unsupported operand",
    "a = 2 ** a": "unsupported operand",
    "a = a + 2 ** 63": "in 64 bits",
    "out[0] = x[0] & 1": "on floats",
    "a = 0 < a < b": "cannot chain",
    "a = a in x": "cannot be unpacked or searched",
    "a = min(*x)": "cannot be unpacked or searched",
    "a = min(a, b, 3)": "takes 2 positional arguments",
    "a = int(splat(a))": "cannot stand for",
    "a = round(x[0])": "cannot use round",
    "a = isinstance(a, int)": "cannot use isinstance",
    "a = sorted((a, 1))[0]": "cannot use sorted",
    "out[0] = random.random()": "cannot use random",
    "print(a)": "cannot use print",
    "breakpoint()": "cannot use breakpoint",
    "a = [a, 1][0]": r"cannot use \[a, 1\]",
    "a = a / 2": "cannot stand for",
    "flag = a < b\nflag += 1": "cannot stand for",
    "pair = Pair(a, b)\npair = Swapped(a, b)": "cannot stand for",
    "a, b = a, b, 1": "cannot stand for",
    "takes_a_float(splat(a))": "cannot stand for",
    "takes_a_float()": "cannot stand for",
    "a = 1 if splat(a) > 0.0 else 0": "cannot be compared, or be a condition",
    "mask = not splat(a)": "cannot stand for",
    "out[0] = x[-1]": "cannot index from the end",
    "out[0] = x[x[0]]": "cannot stand for",
    "out[0] = x[1:][0]": "cannot use 1:",
    "out[0] = COUNTS[a]": "not a vector of floats",
    "SQUARES[0] = 1.0": "cannot change the constant",
    "for i in range(9, 0, a):\n    b += i": "must be a constant",
    "for i in range(0, 9, 0):\n    b += i": "cannot be zero",
    "for i in range(x[0]):\n    b += i": "cannot stand for",
    "for i in (1, 2):\n    b += i": r"cannot use \(1, 2\)",
    "for i in range(a):\n    b += i\nelse:\n    b = 0": "cannot have an else",
    "while a:\n    a -= 1\nelse:\n    b = 0": "cannot have an else",
    "for i in range(a):\n    b += 1\nreturn i": "i where it may be unassigned",
    "if a:\n    c = 1\nreturn c": "c where it may be unassigned",
    "out[0] = SQUARES[0]\nSQUARES = 1": "SQUARES where it may be unassigned",
    "assert a": "cannot use assert",
}


@pytest.mark.parametrize(("body", "message"), REFUSED.items(), ids=list(REFUSED))
def test_what_would_differ_from_python_is_refused(define, body, message):
    with pytest.raises(TypeError, match=message) as refusal:
        translate(define(f"{body}\nreturn 0"))
    assert refusal.value.__notes__[0].startswith("In kernel: ")


def test_a_missing_return_or_annotation_is_refused(define):
    with pytest.raises(TypeError, match="must end with a return"):
        translate(define("if a:\n    return 1"))
    with pytest.raises(TypeError, match="are annotated"):
        translate(define("return math", arguments="a: int, math"))
