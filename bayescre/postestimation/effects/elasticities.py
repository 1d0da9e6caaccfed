"""Whose elasticity it is, where the formula transforms the outcome."""

from __future__ import annotations

import ast

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.parsing.expressions import Expression
from bayescre.errors import IdentificationWarning, warn
from bayescre.specification.families.base import MEAN, Family

_BASES = {"log": np.e, "log1p": np.e, "log2": 2.0, "log10": 10.0}


def log_scale_of(design: Design, family: Family, code: int) -> float | None:
    """If the outcome is a logarithm, the change in the natural log that a change of 1 in it stands for.

    Such an outcome's change is already relative. Another transformation of a column gets a warning.
    """
    outcome, name = design.formulas.outcome.source, design.formulas.outcome_name
    if isinstance(outcome, str) or code != MEAN or family.binary:
        return None
    base, column = _outermost_log(outcome), _only_column(design, outcome)
    scale = None if base is None else float(np.log(base))
    if column is None or _is_line(column, design.y, through_zero=True):
        return scale
    if (column > 0).all() and _is_line(np.log(column), design.y):
        return float(np.polyfit(design.y, np.log(column), 1)[0])
    own = outcome.variables[0].name
    whose = f"what the logarithm in {name} is taken of" if scale else name
    warn(
        f"This is the elasticity of {whose}, and not of {own}. For that, model {own} itself, with a family such as "
        "'poisson', 'gamma' or 'hurdle'.",
        IdentificationWarning,
    )
    return scale


def _outermost_log(outcome: Expression) -> float | None:
    """Its base."""
    tree = ast.parse(outcome.code, mode="eval").body
    return _BASES.get(ast.unparse(tree.func).removeprefix("np.")) if isinstance(tree, ast.Call) else None


def _only_column(design: Design, outcome: Expression) -> Array | None:
    if len(outcome.variables) > 1:
        return None
    values = design.sample.values(outcome.variables[0], design.formulas.context)
    return values.to_numpy() if values.dtype == float else None


def _is_line(x: Array, y: Array, through_zero: bool = False) -> bool:
    terms = np.column_stack([x] if through_zero else [x - x.mean(), np.ones(len(x))])
    return bool(np.abs(y - terms @ np.linalg.lstsq(terms, y)[0]).max() <= 1e-6 * y.std())
