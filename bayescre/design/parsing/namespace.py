"""Where a formula's names come from: the caller's code or, for a stored formula, a fixed list.

A stored formula is data. It may hold arithmetic, comparisons, constants and the functions listed here,
and nothing is evaluated before it has passed that check.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from bayescre.errors import BayesCREError, caller, listing

_PLAIN = (
    "C I abs bool bs cc center cr cs exp exp10 exp2 float hashed int log log10 log1p log2 poly scale sqrt standardize "
    "str"
)
_CONTRASTS = "Treatment Sum Helmert Diff Poly contr.treatment contr.sum contr.helmert contr.diff contr.poly contr.SAS"
_NUMPY = (
    "abs absolute arcsinh arctan cbrt ceil clip cos e exp expm1 floor inf isin log log10 log1p log2 maximum minimum "
    "pi power round sign sin sqrt square tanh where percentile"
)
SUMMARIES = ("max", "mean", "median", "min", "quantile", "std", "sum", "var")  # of a whole column
LISTED = {*_PLAIN.split(), *_CONTRASTS.split(), *(f"np.{name}" for name in (*_NUMPY.split(), *SUMMARIES))}
_METHODS = {"abs", "astype", "between", "clip", "isin", "round", *SUMMARIES}
_SYNTAX = (
    ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Call, ast.keyword, ast.Constant, ast.List, ast.Tuple,
    ast.operator, ast.unaryop, ast.cmpop, ast.Load,
)  # fmt: skip


@dataclass(frozen=True)
class Stored:
    """What a stored formula may name: the file's constants, and the functions that the user passed."""

    constants: Mapping[str, Any]
    functions: Mapping[str, Any]


# While it is set, formulas do not see the caller's names, and are held to the list.
STORED: ContextVar[Stored | None] = ContextVar("stored", default=None)


def names_in_reach(name: str, called: bool) -> Mapping[str, Any]:
    """The names among which to look for one that is not a column: the caller's, or those of a stored formula."""
    if stored := STORED.get():
        names = stored.functions if called else {**stored.constants, **stored.functions}
        if name not in names:
            raise _refusal([name])
        return names
    frame = caller()[0]
    while called and name not in frame.f_locals and name not in frame.f_globals and frame.f_back:
        frame = frame.f_back  # the formula may have been handed down through a helper
    return {**frame.f_globals, **frame.f_locals}


def check_code(tree: ast.AST, own: Collection[str]) -> set[str]:
    """What a term uses beyond the list. In a stored formula that is refused, unless the user has supplied it.

    ``own`` are the names that ``names_in_reach`` has given.
    """
    unlisted = set(_unlisted(tree))
    if stored := STORED.get():
        refused = {name for name in unlisted if name[0] == "<" or not (name in own or name in stored.functions)}
        if refused:
            raise _refusal(sorted(refused))
    return unlisted


def _unlisted(node: ast.AST) -> Iterator[str]:
    """Names, and in angle brackets any syntax that cannot be stored."""
    if isinstance(node, ast.Name | ast.Attribute):
        name = ast.unparse(node)
        if name in LISTED or re.fullmatch(r"_[0-9a-f]{12}_", name):
            return
        if name in ("np", "contr"):
            yield f"<{name}>"
        elif re.fullmatch(r"(np\.)?[^\W\d]\w*", name):
            yield name
        else:
            yield f"<.{name.rpartition('.')[2]}>"
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute) and node.func.attr in _METHODS:
        receiver = [] if ast.unparse(node.func) in LISTED else [node.func.value]
        for child in (*receiver, *node.args, *node.keywords):
            yield from _unlisted(child)
    elif isinstance(node, ast.Call) and not isinstance(node.func, ast.Name | ast.Attribute):
        yield "<a call of a result>"
    elif isinstance(node, _SYNTAX):
        for part in ast.iter_child_nodes(node):
            yield from _unlisted(part)
    else:
        yield f"<{type(node).__name__}>"


def _refusal(names: list[str]) -> BayesCREError:
    if names[0].startswith("<"):
        return BayesCREError(f"The stored formula holds {listing(names)}, which a saved fit may not. It was not run.")
    return BayesCREError(
        f"The stored formula uses {listing(names)}, which is not among the functions that a saved fit may call. If "
        f"you trust it, pass your own: bc.load(path, functions={{{names[0]!r}: ...}})."
    )
