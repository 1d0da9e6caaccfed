"""One factor of a formula, such as ``np.log1p(lag(y))``, split into panel variables and plain Python.

``lag``, ``lead`` and ``diff`` are pushed down to the raw columns, so what remains is a row-by-row
function of a few variables. A partial effect then changes one variable and evaluates it again.
"""

from __future__ import annotations

import ast
import hashlib
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import pandas as pd

from bayescre.data.columns import get_column, holds_dates, in_days
from bayescre.data.size_limits import MAX_TEXT
from bayescre.design.parsing.grammar import python_tree, read_formula
from bayescre.design.parsing.namespace import SUMMARIES, check_code, names_in_reach
from bayescre.design.parsing.operations import FUNCTIONS
from bayescre.design.parsing.syntax_hints import function_hint, name_hint
from bayescre.errors import BayesCREError, unknown

KEY = r"_[0-9a-f]{12}_"
TAG = "_typed"  # a keyword that numbers a call as it was typed, so that its shifted copies keep its constants
_SHIFTS = {"lag": 1, "lead": -1, "diff": 1}
_SUMMARIES = ("mean", "first")
LEARNING = {"center", "scale", "standardize", "poly", "bs", "cr", "cs", "cc", "percentile", *SUMMARIES}
_MAX_SHIFT = 1_000_000


@dataclass(frozen=True)
class Variable:
    """A column or expression, ``shift`` periods back, or its mean or first value within the unit."""

    source: str | Expression
    shift: int = 0
    summary: Literal["mean", "first"] | None = None

    @cached_property
    def name(self) -> str:
        name = self.source if isinstance(self.source, str) else self.source.label
        if self.shift:
            distance = "" if abs(self.shift) == 1 else f", {abs(self.shift)}"
            name = f"{'lag' if self.shift > 0 else 'lead'}({name}{distance})"
        return f"{self.summary}({name})" if self.summary else name

    @cached_property
    def key(self) -> str:
        """A Python identifier that stands for the variable, whatever the column is called."""
        return f"_{hashlib.sha256(repr(self).encode()).hexdigest()[:12]}_"

    def leaves(self) -> list[Variable]:
        """The shifted raw columns that the variable is made from."""
        if isinstance(self.source, str):
            return [Variable(self.source, self.shift)]
        inner = [leaf for variable in self.source.variables for leaf in variable.leaves()]
        return [replace(leaf, shift=leaf.shift + self.shift) for leaf in inner]


@dataclass(frozen=True)
class Expression:
    """Python code over the keys of its variables."""

    code: str
    variables: tuple[Variable, ...]

    @classmethod
    def of(cls, variable: Variable) -> Expression:
        return cls(variable.key, (variable,))

    @property
    def bare(self) -> Variable | None:
        """The variable, if the expression is nothing more."""
        return next((variable for variable in self.variables if variable.key == self.code), None)

    @property
    def label(self) -> str:
        code = re.sub(rf"(, )?{TAG}=\d+", "", self.code)
        return _substitute(code, {variable.key: variable.name for variable in self.variables})

    def map(self, change: Callable[[Variable], Variable]) -> Expression:
        changed = {variable.key: change(variable) for variable in self.variables}
        code = _substitute(self.code, {key: variable.key for key, variable in changed.items()})
        return Expression(code, tuple(dict.fromkeys(changed.values())))

    def shifted(self, periods: int) -> Expression:
        return self.map(lambda v: v if v.summary else replace(v, shift=v.shift + periods))

    def declares_factor(self, variable: Variable) -> bool:
        declared = rf"\b(C|hashed)\({variable.key}[,)]|{variable.key}\.astype\((str|'(str|string|category)')\)"
        return re.search(declared, self.code) is not None


def _substitute(text: str, replacements: Mapping[str, str]) -> str:
    return re.sub(KEY, lambda match: replacements.get(match[0], match[0]), text)


class Parser:
    """Turns the text of factors into Expressions, and collects the user's own objects that they name.

    In ``windows`` a unit is this period and the last, and ``mean`` and ``first`` are taken over those two.
    """

    read = staticmethod(read_formula)
    learning_calls: Collection[str] = LEARNING  # those that take constants from a whole column
    refuses_repeats = True  # of a factor within a term

    def __init__(self, data: pd.DataFrame, windows: bool) -> None:
        self.data, self._windows = data, windows
        self.unlisted: set[str] = set()  # what a saved formula may use only if the user supplies it
        self.context: dict[str, Any] = {}
        self.outcome: Expression | None = None
        self.doubts: list[str] = []
        self._variables: dict[str, Variable] = {}
        self._quoted: dict[str, str] = {}
        self._tags: dict[str, int] = {}
        self._copied = 0

    def is_dated(self, name: str) -> bool:
        """Whether the column is read as dates or durations."""
        return holds_dates(get_column(self.data, name))

    def column(self, name: str) -> Expression:
        if name not in self.data.columns:
            raise self._unknown("column", name, self.data.columns)
        return Expression.of(Variable(name))

    def parse(self, text: str) -> Expression:
        try:
            tree, self._quoted = python_tree(text)
            if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "I" and len(tree.args) == 1:
                tree = tree.args[0]
            return self._fold_outcome(self._expression(self._rewrite(tree)))
        except (SyntaxError, RecursionError) as error:
            raise BayesCREError(f"The term {text!r} cannot be read: {error}. Make it a column of the data.") from None

    def _node(self, expression: Expression) -> ast.expr:
        self._variables.update({variable.key: variable for variable in expression.variables})
        return ast.parse(expression.code, mode="eval").body

    def _expression(self, tree: ast.AST) -> Expression:
        code = ast.unparse(tree)
        self.unlisted |= check_code(ast.parse(code, mode="eval"), self.context)  # the very text that will be run
        keys = dict.fromkeys(re.findall(KEY, code))
        if not self._variables.keys() >= keys.keys():
            raise BayesCREError(f"The term {code!r} holds a name of the form that is kept for variables. Rename it.")
        return Expression(code, tuple(self._variables[key] for key in keys))

    def _rewrite(self, node: ast.AST, called: bool = False) -> Any:
        """The tree with a variable's key for each column, its panel functions expanded and its other names found."""
        if isinstance(node, ast.Name | ast.Attribute):
            name = ast.unparse(node)
            if name in self._quoted or (not called and name in self.data.columns):
                return self._node(self.column(self._quoted.get(name, name)))
            if isinstance(node, ast.Name):
                self._resolve(name, called)
                return node
            if name.rpartition(".")[0] in ("np", "contr"):
                return node
            if name.rpartition(".")[0] not in self.data.columns and name_hint(name):
                self.column(name)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
            if node.func.id == "Q":
                if len(node.args) != 1 or not isinstance(node.args[0], ast.Constant):
                    raise BayesCREError("Q() takes the name of a column in quotes. Write Q('a name'), or `a name`.")
                return self._node(self.column(str(node.args[0].value)))
            if node.func.id in (*_SHIFTS, *_SUMMARIES):
                return self._node(self._panel_call(node.func.id, node))
        if isinstance(node, ast.keyword) and (node.arg or "").startswith("_"):
            raise BayesCREError(f"The argument {node.arg}= is private. Leave it out.")
        function = getattr(node, "func", None)
        _replace_children(node, lambda child: self._rewrite(child, called=child is function))
        if isinstance(node, ast.Compare):
            node.left, *node.comparators = self._with_days([node.left, *node.comparators])
        name = getattr(function, "attr", None) or getattr(function, "id", "")
        if isinstance(node, ast.Call) and name in self.learning_calls:
            tag = self._tags.setdefault(ast.unparse(node), len(self._tags))
            node.keywords.append(ast.keyword(TAG, ast.Constant(tag)))
        return node

    def _with_days(self, operands: list[ast.expr]) -> list[ast.expr]:
        """Where a column of dates is compared with text, that text as a number of days."""
        sources = (
            self._variables[x.id].source for x in operands if isinstance(x, ast.Name) and x.id in self._variables
        )
        dated = [name for name in sources if isinstance(name, str) and self.is_dated(name)]
        for operand in operands if dated else ():
            if isinstance(operand, ast.Constant) and isinstance(operand.value, str):
                operand.value = float(in_days(pd.Series([operand.value], name=dated[0]), self.data[dated[0]]).item())
        return operands

    def _resolve(self, name: str, called: bool) -> None:
        """Add the user's function or constant of that name to ``context``."""
        if name in FUNCTIONS:
            return
        scope = names_in_reach(name, called)
        if name not in scope or name.startswith("__") or (called and not callable(scope[name])):
            known = [*_SHIFTS, *_SUMMARIES, *FUNCTIONS] if called else self.data.columns
            raise self._unknown("function" if called else "column", name, known)
        if getattr(scope[name], "shape", ())[:1] == (len(self.data),):
            raise BayesCREError(f"{name!r} has a value for each row, but is not a column of the data. Add it to them.")
        self.context[name] = scope[name]

    def _unknown(self, kind: str, name: str, known: Iterable[Any]) -> BayesCREError:
        ours = function_hint(name) if kind == "function" else name_hint(name)
        return BayesCREError(f"There is no {kind} {name!r}. Write {ours}.") if ours else unknown(kind, name, known)

    def _panel_call(self, function: str, call: ast.Call) -> Expression:
        """``lag``, ``lead``, ``diff``, ``mean`` or ``first`` of an argument, in shifted or summarised variables."""
        options = [*call.args[1:], *(keyword.value for keyword in call.keywords if keyword.arg == "k")]
        distance = getattr(options[0], "value", None) if options else 1
        surplus = len(call.args) + len(call.keywords) - 1 - (bool(options) and function in _SHIFTS)
        if not call.args or surplus or type(distance) is not int or not 1 <= distance <= _MAX_SHIFT:
            usage = f"{function}(x) or {function}(x, k) with k = 1, 2, ..." if function in _SHIFTS else f"{function}(x)"
            raise BayesCREError(f"The arguments of {function}() cannot be read. Write {usage}.")
        argument = call.args[0]
        if isinstance(argument, ast.Set) and len(argument.elts) == 1:  # braces, which stand for I()
            argument = argument.elts[0]
        inner = self._expression(self._rewrite(argument))
        self._copied += len(inner.code)
        if self._copied > 2 * MAX_TEXT:  # each diff() doubles its argument
            raise BayesCREError(
                f"Written out, the formula's lags and differences pass the limit of {2 * MAX_TEXT:,} characters. Nest "
                "fewer of them."
            )
        if function in _SHIFTS:
            moved = inner.shifted(_SHIFTS[function] * distance)
            if function != "diff":
                return moved
            return self._expression(ast.BinOp(self._node(inner), ast.Sub(), self._node(moved)))
        if self._windows:
            before = inner.shifted(1)
            both = ast.BinOp(ast.BinOp(self._node(inner), ast.Add(), self._node(before)), ast.Div(), ast.Constant(2))
            return self._expression(both) if function == "mean" else before
        if any(variable.summary for variable in inner.variables):
            raise BayesCREError(f"mean() and first() cannot hold one another. Write {function}() of a column.")
        variable = inner.bare or Variable(inner)
        return Expression.of(replace(variable, summary="mean" if function == "mean" else "first"))

    def _fold_outcome(self, expression: Expression) -> Expression:
        """Make the lag of a transformed outcome one variable, so that simulated outcomes can take its place."""
        if self.outcome is None or self.outcome.bare:
            return expression
        shifts = {variable.shift for variable in expression.variables if variable.shift > 0}
        lags = {self.outcome.shifted(shift).code: Variable(self.outcome, shift) for shift in shifts}

        def fold(node: ast.AST) -> Any:
            lag = lags.get(ast.unparse(node))
            return self._node(Expression.of(lag)) if lag else _replace_children(node, fold)

        return self._expression(fold(self._node(expression)))


def _replace_children(node: ast.AST, change: Callable[[ast.AST], ast.AST]) -> ast.AST:
    for field, value in ast.iter_fields(node):
        if isinstance(value, list):
            setattr(node, field, [change(item) if isinstance(item, ast.AST) else item for item in value])
        elif isinstance(value, ast.AST):
            setattr(node, field, change(value))
    return node
