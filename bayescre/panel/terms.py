"""The terms of a formula and the design columns they make. All use of formulaic's internals is here."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError
from formulaic.parser.types import Factor, Term

from bayescre.errors import BayesCREError, count
from bayescre.numerics.ops import Array
from bayescre.panel.expressions import FUNCTIONS, Expression, Parser, Variable

MAX_COLUMNS = 1000


@dataclass(frozen=True)
class Terms:
    """A right-hand side: each term is a product of expressions, labelled as the user wrote them."""

    products: tuple[tuple[Expression, ...], ...]
    labels: Mapping[str, str]
    intercept: bool = True

    @property
    def expressions(self) -> list[Expression]:
        return list(dict.fromkeys(factor for product in self.products for factor in product))

    @property
    def variables(self) -> list[Variable]:
        return list(dict.fromkeys(variable for factor in self.expressions for variable in factor.variables))

    def where(self, keep: Callable[[list[Variable]], bool]) -> Terms:
        """The terms whose variables satisfy ``keep``."""
        kept = (product for product in self.products if keep([v for factor in product for v in factor.variables]))
        return Terms(tuple(kept), self.labels, self.intercept)

    def map(self, change: Callable[[Variable], Variable]) -> Terms:
        """The same terms, under the same labels, of other variables."""
        products = tuple(tuple(factor.map(change) for factor in product) for product in self.products)
        labels = {factor.map(change).code: self.labels[factor.code] for factor in self.expressions}
        return Terms(products, labels, self.intercept)


def _formula(text: str) -> Any:
    if not isinstance(text, str):
        raise BayesCREError(f"A formula is text such as 'y ~ x' or '~ x', not {text!r}.")
    try:
        return formulaic.Formula(text)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0].rstrip(".")
        raise BayesCREError(f"The formula {text!r} cannot be read: {reason}. Put odd names in backticks.") from None


def _terms(side: Any, parser: Parser, text: str) -> Terms:
    if not isinstance(side, formulaic.SimpleFormula):
        raise BayesCREError(
            f"The formula {text!r} has too many parts. Leave out anything after '|': the unit effect comes from "
            "unit=, and only the first formula has an outcome."
        )
    products, labels, intercept = [], {}, False
    for term in side:
        product = []
        for factor in term.factors:
            kind = factor.eval_method.value
            if kind == "literal" and term.degree:
                raise BayesCREError(f"The term {term} multiplies by a number. Write that inside I(), as in I(2 * x).")
            if kind != "literal":
                product.append(parser.column(factor.expr) if kind == "lookup" else parser.parse(factor.expr))
                labels[product[-1].code] = factor.expr
        if product:
            products.append(tuple(product))
        else:
            intercept = True
    return Terms(tuple(dict.fromkeys(products)), labels, intercept)


def parse_terms(text: str, parser: Parser) -> Terms:
    """Read a formula with no outcome, such as ``"~ x"``."""
    return _terms(_formula(text), parser, text)


def parse_equation(text: str, parser: Parser) -> tuple[str, Terms]:
    """Read ``"y ~ x"``: set the parser's outcome, and return its label and the terms."""
    if isinstance(text, str) and re.search(r"\(\s*1[^()]*\|", text):
        raise BayesCREError(f"Leave the (1 | ...) term out of {text!r}: the unit effect comes from unit=.")
    formula = _formula(text)
    left = _terms(formula.lhs, parser, text) if hasattr(formula, "lhs") else None
    if left is None or len(left.expressions) != 1:
        raise BayesCREError(f"The formula {text!r} needs exactly one outcome before the '~', as in 'y ~ x'.")
    parser.outcome = left.expressions[0]
    return left.labels[parser.outcome.code], _terms(formula.rhs, parser, text)


def written_terms(text: str) -> tuple[str, list[list[str]]]:
    """A formula's outcome and the factors of each term on its right, as text that can go into another formula."""

    def factors(side: Any) -> list[list[str]]:
        terms = (term for term in side if term.degree) if isinstance(side, formulaic.SimpleFormula) else ()
        return [[f"`{f.expr}`" if f.eval_method.value == "lookup" else f.expr for f in term.factors] for term in terms]

    formula = _formula(text)
    outcomes = factors(getattr(formula, "lhs", None))
    return outcomes[0][0] if outcomes else "", factors(getattr(formula, "rhs", formula))


def evaluate(expression: Expression, values: Mapping[str, Any], context: Mapping[str, Any]) -> pd.Series:
    """The value of an expression that gives a single column."""
    try:
        with np.errstate(all="ignore"):
            result = eval(expression.code, {**FUNCTIONS, **context}, dict(values))
        return pd.Series(np.asarray(result, dtype=float))
    except Exception as error:
        raise BayesCREError(
            f"{expression.label} must give one number a row, but it fails: {error}. Make it a numeric column first."
        ) from error


def require_finite(values: Array, label: str, variables: Mapping[str, Any]) -> None:
    """Refuse a term that is infinite or undefined, showing the ``variables`` of a row where it is."""
    bad = np.flatnonzero(~np.isfinite(values))
    if len(bad):
        example = ", ".join(f"{name} = {np.asarray(column)[bad[0]]}" for name, column in variables.items())
        raise BayesCREError(
            f"{label} is infinite or undefined in {count(len(bad), 'row')}, for example where {example}. Use a "
            "transformation that is defined there (np.log1p for zeros), or remove those rows."
        )


class Block:
    """The design columns of some terms. It remembers knots and levels, to build them again from other values."""

    def __init__(self, terms: Terms, context: Mapping[str, Any]) -> None:
        self.terms, self._context = terms, context

    def learn(self, values: pd.DataFrame) -> Array:
        """Build the columns for the first time. That sets their ``names``, and the variables that each ``uses``."""
        terms = self.terms
        factors = [[Factor(factor.code, eval_method="python") for factor in product] for product in terms.products]
        constant = [[Factor("1", eval_method="literal")]] if terms.intercept else []
        matrix = self._materialise(formulaic.SimpleFormula([Term(product) for product in constant + factors]), values)
        self._spec = matrix.model_spec
        self._skip = int(terms.intercept)
        codes = re.compile("|".join(map(re.escape, sorted(terms.labels, key=len, reverse=True))) or "^$")
        raw_names = self._spec.column_names[self._skip :]
        if len(raw_names) > MAX_COLUMNS:
            raise BayesCREError(
                f"The formula makes {len(raw_names):,} columns; the limit is {MAX_COLUMNS:,}. Drop terms."
            )
        self.names = [codes.sub(lambda match: terms.labels[match[0]], name) for name in raw_names]
        self.uses = [[variable for variable in terms.variables if variable.key in name] for name in raw_names]
        return self._checked(np.asarray(matrix, float)[:, self._skip :], values, range(len(raw_names)))

    def build(self, values: pd.DataFrame, places: list[int]) -> Array:
        """Some of the columns. ``values`` needs only the variables that they use."""
        wanted = {place + self._skip for place in places}
        terms = [term for term, own in self._spec.term_indices.items() if not wanted.isdisjoint(own)]
        subset = self._spec.subset(terms, ordering="none")
        order = [subset.column_indices[self._spec.column_names[place + self._skip]] for place in places]
        return self._checked(np.asarray(self._materialise(subset, values), float)[:, order], values, places)

    def _materialise(self, specification: Any, values: pd.DataFrame) -> Any:
        try:
            with np.errstate(all="ignore"):
                return specification.get_model_matrix(
                    values, context={**FUNCTIONS, **self._context}, output="numpy", na_action="ignore"
                )
        except (FormulaicError, ValueError, TypeError) as error:
            reason = str(error)
            for variable in self.terms.variables:
                reason = reason.replace(variable.key, variable.name)
            raise BayesCREError(f"A term of the formula cannot be computed. {reason}") from error

    def _checked(self, columns: Array, values: pd.DataFrame, places: Sequence[int]) -> Array:
        for column, place in zip(columns.T, places):
            require_finite(column, self.names[place], {v.name: values[v.key] for v in self.uses[place]})
        return columns
