"""The value of an expression. Whatever it takes from a whole column is learnt once, from the fitted rows, and kept."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.parsing.expressions import TAG, Expression, Variable
from bayescre.design.parsing.operations import COMPARISONS, FUNCTIONS, OPERATORS, call, operate
from bayescre.design.parsing.outcome_scale import OutcomeView, Scale
from bayescre.design.parsing.syntax_hints import failure_hint, other_rows_hint
from bayescre.errors import BayesCREError, count

_TRIAL_ROWS = 200


class Context(dict[str, Any]):
    """The user's own objects that formulas name, and the constants of the expressions evaluated so far.

    With a ``scale``, an expression sees the outcome's own values and labels in place of its numbers.
    """

    functions = FUNCTIONS
    operate, call = staticmethod(operate), staticmethod(call)

    def __init__(self, names: Mapping[str, Any], scale: Scale | None = None) -> None:
        super().__init__(names)
        self.scale = scale
        self._learnt: dict[Any, dict[str, Any]] = {}

    def owner_of(self, variable: Variable) -> Any:
        """All variables have one owner, so that a lag or a first value keeps the constants of its source."""
        return None

    def evaluate(self, expression: Expression, values: Mapping[str, Any], rows: int, owner: Any) -> Any:
        """Evaluations with the same ``owner`` share the constants of the first."""
        if variable := expression.bare:
            return values[variable.key]
        columns, key = {v.key: values[v.key] for v in expression.variables}, (owner, expression.code)
        learning = key not in self._learnt
        constants = self._learnt.get(key, {})
        try:
            result = self._run(expression, columns, rows, constants, learning)
        except Exception as error:
            reason = (str(error).partition("\n")[0] or type(error).__name__).rstrip(".")
            for variable in expression.variables:
                reason = reason.replace(variable.key, variable.name)
            remedy = "" if isinstance(error, BayesCREError) else f" {failure_hint(reason)}"
            raise BayesCREError(f"The term {expression.label} cannot be computed: {reason}.{remedy}") from error
        if learning and not self.is_row_by_row(expression, columns, rows, constants, result):
            raise BayesCREError(
                f"The term {expression.label} depends on other rows than its own, so effects and predictions would "
                f"be wrong. {other_rows_hint(expression.code)}"
            )
        self._learnt[key] = constants
        return result

    def numbers(self, expression: Expression, values: Mapping[str, Any], rows: int, owner: Any) -> pd.Series:
        """The value of an expression that must give a single column."""
        result = self.evaluate(expression, values, rows, owner)
        try:
            return pd.Series(as_table(result).astype(float).reshape(rows))
        except (ValueError, TypeError) as error:
            raise BayesCREError(
                f"{expression.label} must give one number a row. Make it a numeric column first."
            ) from error

    def _run(
        self, expression: Expression, columns: Mapping[str, Any], rows: int, constants: dict[str, Any], learning: bool
    ) -> Any:
        """Run the code. A call that summarises a column adds to ``constants`` if ``learning``, and else reads them."""
        view = None
        if self.scale and (own := {v.key: columns[v.key] for v in expression.variables if self.scale.holds(v)}):
            view = OutcomeView(self.scale, own)
            columns = {**columns, **view.columns}

        def operating(name: str, *operands: Any) -> Any:
            if view is None or name not in COMPARISONS:
                return self.operate(name, operands)
            if name in ("Eq", "NotEq"):
                view.require_known(operands)
            return self.operate(name, view.comparable(operands))

        def calling(key: str, name: str, parts: Callable[[], Any]) -> Any:
            if key in constants:
                return constants[key]
            function, (args, kwargs) = parts()
            if getattr(function, "__is_stateful_transform__", False):
                kwargs["_state"] = constants.setdefault(f"state of {key}", {})
            if view:
                function, args = view.for_call(function, name, args, kwargs)
            result = self.call(function, name, args, kwargs)
            if learning and (np.isscalar(result) or getattr(result, "shape", (rows,))[:1] != (rows,)):
                constants[key] = result  # a mean, a maximum or some quantiles
            return result

        names = {
            **self.functions, **self, **columns, "__builtins__": {},
            "__call": calling, "__arguments": lambda *args, **kwargs: (args, kwargs),
            "__operate": operating,
        }  # fmt: skip
        with np.errstate(all="ignore"):
            result = eval(_compiled(expression.code), names)
        if isinstance(result, int | float | np.number | np.bool_):
            return np.full(rows, float(result))
        table = next(iter(result.values()), ()) if isinstance(result, dict) else result
        if np.shape(table)[:1] != (rows,) or np.ndim(table) > 2 or np.iscomplexobj(table):
            raise BayesCREError("it does not give a value for each row. Make it a column of the data first")
        return result

    def is_row_by_row(
        self, expression: Expression, columns: Mapping[str, Any], rows: int, constants: dict[str, Any], result: Any
    ) -> bool:
        """Whether a few rows, alone and out of order, get the values that they have among all."""
        if "(" not in expression.code and "." not in expression.code and "[" not in expression.code:
            return True
        for chosen in _trials(columns, rows):
            some = {key: column.iloc[chosen].reset_index(drop=True) for key, column in columns.items()}
            try:
                found = as_table(self._run(expression, some, len(chosen), constants, False))
                if not _same(found, as_table(result, chosen)):
                    return False
            except Exception:  # it worked on the whole column
                return False
        return True


def as_table(result: Any, rows: Any = slice(None)) -> Array:
    """Some rows of what an expression gives, which may be several columns."""
    result = getattr(result, "__wrapped__", result)
    if isinstance(result, dict):
        return np.column_stack([as_table(column, rows) for column in result.values()])
    return np.asarray(result.iloc[rows]) if hasattr(result, "iloc") else np.asarray(result)[rows]


def require_finite(values: Array, label: str, variables: Mapping[str, Any]) -> None:
    """Refuse a term that is infinite or undefined, showing the ``variables`` of a row where it is."""
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        example = ", ".join(f"{name} = {np.asarray(column)[bad[0]]}" for name, column in variables.items())
        raise BayesCREError(
            f"{label} is infinite or undefined in {count(len(bad), 'row')}, for example where {example}. Use a "
            "transformation that is defined there (np.log1p for zeros), or remove those rows."
        )


def _trials(columns: Mapping[str, pd.Series], rows: int) -> Iterator[Array]:
    """A shuffled sample; and the extreme rows, which are those that trimming or rescaling would move."""
    yield np.random.default_rng(0).choice(rows, min(_TRIAL_ROWS, (rows + 1) // 2), replace=False)
    for column in [column for column in columns.values() if column.dtype == float][:3]:
        yield from (np.full(2, row) for row in (column.argmin(), column.argmax()))


def _same(found: Array, expected: Array) -> bool:
    if found.shape != expected.shape:
        return False
    if found.dtype.kind in "biuf" and expected.dtype.kind in "biuf":
        size = np.abs(expected[np.isfinite(expected)].astype(float)).max(initial=0)
        return np.allclose(found, expected, rtol=1e-7, atol=1e-9 * size + 1e-12, equal_nan=True)
    return bool(((found == expected) | (pd.isna(found) & pd.isna(expected))).all())


@lru_cache(maxsize=4096)
def _compiled(code: str) -> CodeType:
    """The code, with each call and operator passing through ours."""
    tree = ast.parse(code, mode="eval")
    places = [(parent, field) for parent in ast.walk(tree) for field in ast.iter_fields(parent)]
    keys = {node: ast.dump(node) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    for parent, (name, value) in reversed(places):  # from the leaves up
        routed = [_routed(x, keys) for x in value] if isinstance(value, list) else _routed(value, keys)
        setattr(parent, name, routed)
    for node in ast.walk(tree):
        vars(node).update(lineno=1, col_offset=0, end_lineno=1, end_col_offset=0)
    return compile(tree, "<formula>", "eval")


def _routed(node: Any, keys: Mapping[ast.Call, str]) -> Any:
    """A call as ``__call(key, name, parts)``, an operator as ``__operate(name, *operands)``, or the node itself."""

    def ours(name: str, *args: ast.expr, keywords: Any = ()) -> ast.Call:
        return ast.Call(ast.Name(name, ast.Load()), list(args), list(keywords))

    if isinstance(node, ast.Call):
        key = next((ast.dump(word) for word in node.keywords if word.arg == TAG), keys[node])
        arguments = ours("__arguments", *node.args, keywords=[word for word in node.keywords if word.arg != TAG])
        parts = ast.Lambda(ast.arguments([], [], None, [], [], None, []), ast.Tuple([node.func, arguments], ast.Load()))
        name = getattr(node.func, "attr", None) or getattr(node.func, "id", "")
        return ours("__call", ast.Constant(key), ast.Constant(name), parts)
    if isinstance(node, ast.BinOp):
        symbol, operands = type(node.op).__name__, [node.left, node.right]
    elif isinstance(node, ast.UnaryOp):
        symbol, operands = type(node.op).__name__, [node.operand]
    elif isinstance(node, ast.Compare) and len(node.ops) == 1:
        symbol, operands = type(node.ops[0]).__name__, [node.left, *node.comparators]
    else:
        return node
    return ours("__operate", ast.Constant(symbol), *operands) if symbol in OPERATORS else node
