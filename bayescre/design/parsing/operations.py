"""The operators and functions of a term: the same on any type of column, and bounded in what they can cost."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_transform

from bayescre.data.size_limits import require_room
from bayescre.errors import BayesCREError

_ARITHMETIC: dict[str, Any] = {
    "Add": operator.add, "Sub": operator.sub, "Mult": operator.mul, "Div": operator.truediv, "Pow": operator.pow,
    "FloorDiv": operator.floordiv, "Mod": operator.mod, "USub": operator.neg, "UAdd": operator.pos,
    "MatMult": operator.matmul, "LShift": operator.lshift, "RShift": operator.rshift,
}  # fmt: skip
_LOGIC: dict[str, Any] = {
    "BitAnd": operator.and_,
    "BitOr": operator.or_,
    "BitXor": operator.xor,
    "Invert": operator.invert,
}
COMPARISONS = {
    "Eq": operator.eq, "NotEq": operator.ne, "Lt": operator.lt, "LtE": operator.le, "Gt": operator.gt,
    "GtE": operator.ge,
}  # fmt: skip
OPERATORS: dict[str, Callable[..., Any]] = {**_ARITHMETIC, **_LOGIC, **COMPARISONS}
_ON_TRUTH_VALUES = re.compile("logical_|bitwise_|invert|maximum|minimum|multiply")
_MAX_SPLINE_DEGREE = 20


def _factor(values: Any, *args: Any, **kwargs: Any) -> Any:
    """formulaic's ``C``, without unused levels, and labelling whole numbers 1981 and not 1981.0."""
    if isinstance(values, pd.Series) and values.dtype == "category":
        values = values.cat.remove_unused_categories()
    elif isinstance(values, pd.Series) and values.dtype == float and ((values % 1 == 0) & (values.abs() < 2**63)).all():
        values = values.astype("int64")
    return TRANSFORMS["C"](values, *args, **kwargs)


def _cubic(name: str) -> Any:
    """A cubic spline whose columns, which sum to 1, lose one beside an intercept as a factor's do."""

    def spline(x: Any, *args: Any, _state: Any = None, **kwargs: Any) -> Any:
        basis = TRANSFORMS[name](x, *args, _state=_state, **kwargs)
        return FactorValues(basis, spans_intercept=True, drop_field=1) if _state["constraints"] is None else basis

    return stateful_transform(spline)


FUNCTIONS = {name: value for name, value in TRANSFORMS.items() if name not in ("lag", "Q")} | {
    "C": _factor, "abs": abs, "sqrt": np.sqrt, "log1p": np.log1p, "int": int, "float": float, "bool": bool, "str": str,
}  # fmt: skip
FUNCTIONS |= {name: _cubic(name) for name in ("cr", "cs", "cc")}
FUNCTIONS["exp10"] = lambda x: np.power(10.0, x)  # formulaic's is x ** 10


def numpy_operate(name: str, operands: Sequence[Any]) -> Any:
    """An operator as NumPy has it, unless its result could be too large."""
    _require_bounded(operands)
    if name in _ARITHMETIC:
        if name in ("Mult", "Mod") and any(isinstance(x, list | tuple) or _kind(x) in "OSU" for x in operands):
            raise BayesCREError("text, categories and lists cannot be multiplied")
        if all(isinstance(x, int) for x in operands):  # Python's whole numbers grow without limit
            rough = OPERATORS[name](*map(float, operands))
            return OPERATORS[name](*operands) if abs(rough) < 2**63 else rough
    return OPERATORS[name](*operands)


def operate(name: str, operands: Sequence[Any]) -> Any:
    """The same, but truth values add up as 0 and 1, and rounding decides no comparison or difference."""
    if name in _LOGIC:
        return _logical(name, operands)
    if name in COMPARISONS:
        left, right = operands
        return numpy_operate(name, [_snapped(left, [right]), _snapped(right, [left])])
    if name != "Mult" and not all(isinstance(x, int) for x in operands):  # a product of truth values is one
        operands = [_number(x) for x in operands]
    result = numpy_operate(name, operands)
    if name in ("Add", "Sub") and _kind(result) == "f":  # what is left of equal numbers is rounding
        return result * ~(np.abs(result) < 1e-14 * np.abs(operands[0])) + 0.0
    return result


def numpy_call(function: Any, name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """A call, unless it could cost too much or write to a column. ``name`` is the last part of the typed name."""
    if name in ("poly", "bs", "cr", "cs", "cc", "hashed") and args:
        _require_small_basis(name, args, kwargs)
    elif isinstance(function, np.ufunc) or name in ("where", "clip", "between"):
        _require_bounded([getattr(function, "__self__", 0), *args, *kwargs.values()])
    elif name == "astype" and re.search(r"\d{3}|[(,]", str([*args, *kwargs.values()][:1]).strip("[]")):
        raise BayesCREError("astype takes float, int, bool, str or 'category'")
    if "out" in kwargs or "inplace" in kwargs or (isinstance(function, np.ufunc) and len(args) > function.nin):
        hint = ". For another base write log10(x), log2(x) or log(x) / log(base)" * (name == "log")
        raise BayesCREError(f"{name} has too many arguments{hint}")
    return function(*args, **kwargs)


def call(function: Any, name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
    """The same, with truth values and rounding treated as in ``operate``."""
    if isinstance(function, np.ufunc) and not _ON_TRUTH_VALUES.match(function.__name__):
        args = [_number(x) for x in args]  # NumPy takes truth values to 16 bits
    elif name in ("isin", "between") and isinstance(column := getattr(function, "__self__", None), pd.Series):
        function = getattr(_snapped(column, np.ravel(args[0]) if name == "isin" and args else args), name)
    return numpy_call(function, name, args, kwargs)


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", None) or np.asarray(value).dtype.kind


def _number(value: Any) -> Any:
    return value * 1.0 if _kind(value) == "b" and not isinstance(value, list | tuple) else value


def _logical(name: str, operands: Sequence[Any]) -> Any:
    """&, |, ^ or ~ of truth values, which may be held as 0 and 1."""
    _require_bounded(operands)
    if name != "BitXor" and all(_kind(x) in "iu" for x in operands) and len(operands) == 2:
        return OPERATORS[name](*operands)  # the bits of a code
    if not all(_kind(x) == "b" or (np.ndim(x) and _kind(x) in "iuf" and np.isin(x, (0, 1)).all()) for x in operands):
        raise BayesCREError(
            "^ is not a power here: write **"
            if name == "BitXor"
            else "&, | and ~ are for truth values, so put each comparison in brackets: (x > 0) & (z > 0)"
        )
    return OPERATORS[name](*(np.not_equal(x, 0) for x in operands))


def _snapped(column: Any, constants: Any) -> Any:
    """A column in which single precision's version of a constant, such as 2.70000005, is that constant."""
    for constant in constants if np.ndim(column) and _kind(column) == "f" else ():
        if isinstance(constant, float) and constant % 1 and (rounded := float(np.float32(constant))) % 1:
            column = column + (column == rounded) * (constant - rounded)
    return column


def _require_bounded(operands: Sequence[Any]) -> None:
    """Refuse shapes that would broadcast to far more than a value a row."""
    shapes = [np.shape(x) for x in operands if isinstance(x, list | tuple | np.ndarray | pd.Series)]
    if len(set(shapes)) > 1 and any(len(shape) > 1 for shape in shapes):
        rows, *others = np.broadcast_shapes(*shapes)
        require_room(rows, math.prod(others), "It")


def _require_small_basis(name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> None:
    """Refuse a polynomial, spline or hashed basis with too many columns, before it is built."""
    order = {"poly": ["degree"], "hashed": ["levels"]}.get(name, ["df", "knots", "degree" if name == "bs" else ""])
    given = dict(zip(order, args[1:])) | dict(kwargs)
    sizes = [size for key in ("degree", "levels", "df") if isinstance(size := given.get(key), int | float | np.number)]
    if name == "poly" and np.ndim(given.get("degree", 1)):
        raise BayesCREError("poly takes one column, so for two write poly(x, 2) * poly(z, 2)")
    require_room(np.size(args[0]), max([*map(float, sizes), np.size(given.get("knots", ()))]), "It")
    if name == "bs" and given.get("degree", 3) > _MAX_SPLINE_DEGREE:
        raise BayesCREError(f"the limit on a spline's degree is {_MAX_SPLINE_DEGREE}")
