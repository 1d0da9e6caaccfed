"""Reading a hypothesis such as ``"ape(x) / ape(z) > 1"``. The text is parsed, and none of it is run."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, listing

FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "exp": np.exp, "log": np.log, "expm1": np.expm1, "log1p": np.log1p, "sqrt": np.sqrt, "abs": np.abs,
    "tanh": np.tanh, "logit": special.logit, "expit": special.expit, "Phi": special.ndtr,
}  # fmt: skip
_OPERATORS: dict[type, Callable[..., Array]] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide, ast.Pow: np.power,
    ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_DIRECTIONS = {ast.Eq: 0, ast.Gt: 1, ast.GtE: 1, ast.Lt: -1, ast.LtE: -1}
_TOKEN = re.compile(
    r"`(?P<quoted>[^`]+)`|(?P<number>(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)|(?P<word>[^\W\d][\w.]*)|[<>=]=|\*\*|\S"
)
_LONGEST = 2000


def plain(name: str) -> str:
    return re.sub(r"[\s`]", "", name)


@dataclass(frozen=True)
class Hypothesis:
    """One side of a hypothesis less the other. ``direction`` is 1 for >, -1 for <, 0 for =, or None."""

    text: str
    names: list[str]
    direction: int | None
    _tree: ast.expr

    def values(self, known: Mapping[str, Array]) -> Array:
        def walk(node: Any) -> Any:
            match node:
                case ast.Name(id=name) if name.startswith("_"):
                    return known[self.names[int(name[1:])]]
                case ast.Constant(value=float(number)):
                    return np.float64(number)
                case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](walk(left), walk(right))
                case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](walk(operand))
                case ast.Call(ast.Name(id=name), [argument], []) if name in FUNCTIONS:
                    return FUNCTIONS[name](walk(argument))
            raise _unreadable(self.text)

        try:
            with np.errstate(all="ignore"):
                return walk(self._tree)
        except RecursionError:
            raise _unreadable(self.text) from None


def _unreadable(text: str) -> BayesCREError:
    return BayesCREError(
        f"The hypothesis {text[:80]!r} cannot be read. Use the summary's rows and ape(x), numbers, + - * / **, "
        f"the functions {', '.join(FUNCTIONS)}, and at most one of = < >. Put an odd name in backticks."
    )


def _end_of_name(text: str, place: int) -> int:
    """A name goes on through its brackets and interactions, as ``C(year)[T.1982]:x`` does."""
    depth = 0
    while place < len(text) and (depth or re.match(r"[\w.:(\[]", text[place])):
        depth += (text[place] in "([") - (text[place] in ")]")
        place += 1
    return place


def parse(text: str, rows: Collection[str]) -> Hypothesis:
    """A name among the ``rows``, such as ``log(x)``, is that row and not a function of another."""
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise _unreadable(str(text))
    known, names, pieces, place = set(map(plain, rows)), list[str](), [], 0
    while token := _TOKEN.search(text, place):
        name, piece, place = token["quoted"], {"=": "==", "^": "**"}.get(token[0], token[0]), token.end()
        if token["word"]:
            whole, piece = text[token.start() : _end_of_name(text, place)], piece.removeprefix("np.")
            if plain(whole) in known or not (piece in FUNCTIONS and text[place:].lstrip().startswith("(")):
                name, place = whole, token.start() + len(whole)
        elif token["number"]:
            piece = repr(min(float(piece), 1e308))
        elif not name and piece not in ("+", "-", "*", "/", "**", "(", ")", "==", "<", ">", "<=", ">="):
            raise _unreadable(text)
        if name:
            piece, names = f"_{len(names)}", [*names, name]
        pieces.append(piece)
    try:
        tree = ast.parse(" ".join(pieces), mode="eval").body
    except (SyntaxError, RecursionError, MemoryError):
        raise _unreadable(text) from None
    if not names:
        raise BayesCREError(f"The hypothesis {text!r} names no parameter. Choose from {listing(rows, 15)}.")
    direction = None
    if isinstance(tree, ast.Compare) and len(tree.ops) == 1:
        direction, tree = _DIRECTIONS[type(tree.ops[0])], ast.BinOp(tree.left, ast.Sub(), tree.comparators[0])
    return Hypothesis(text, names, direction, tree)
