"""The terms of a formula, as products of expressions."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from bayescre.data.columns import get_column, is_continuous
from bayescre.data.size_limits import require_room
from bayescre.design.conventions import CONVENTIONS
from bayescre.design.parsing.expressions import Expression, Parser, Variable
from bayescre.design.parsing.grammar import Factor, Formula
from bayescre.errors import BayesCREError, DataWarning, warn_of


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


def _expression(factor: Factor, parser: Parser) -> Expression:
    return parser.parse(factor.text) if factor.is_code else parser.column(factor.text)


def _terms(formula: Formula, parser: Parser) -> Terms:
    """The right side with its factors parsed, after a warning of notation that may not mean what was intended."""
    require_room(0, sum(map(bool, formula.terms)), "The formula")
    read = {factor: _expression(factor, parser) for factor in dict.fromkeys(f for t in formula.terms for f in t)}
    doubts = dict.fromkeys(formula.doubts)
    for outer, inner in (pair for pair in formula.nestings if pair[0] in read):
        sources = (
            leaf.source for v in read[outer].variables if not read[outer].declares_factor(v) for leaf in v.leaves()
        )
        if any(is_continuous(get_column(parser.data, str(name))) for name in sources):
            a, b = outer.text, inner.text
            doubts[f"In a formula {a}/{b} means {a} + {a}:{b}. Write that, or I({a} / {b}) for the ratio."] = None
    parser.doubts += warn_of([doubt for doubt in doubts if doubt not in parser.doubts][:3], DataWarning)
    products: dict[tuple[Expression, ...], None] = {}
    for term in filter(None, formula.terms):
        factors = tuple(read[factor] for factor in term)
        if len(set(factors)) < len(factors) and parser.refuses_repeats:
            raise BayesCREError(f"{':'.join(f.text for f in term)} repeats a factor. For a square, write I(x ** 2).")
        products[factors] = None
    labels = {expression.code: factor.text for factor, expression in read.items()}
    return Terms(tuple(products), labels, () in formula.terms)


def parse_terms(text: str, parser: Parser) -> Terms:
    """Read a formula with no outcome, such as ``"~ x"``."""
    formula = parser.read(text)
    if formula.two_sided:
        raise BayesCREError(f"The formula {text!r} has too many parts: only the first has an outcome. Start at '~'.")
    return _terms(formula, parser)


def parse_equation(text: str, parser: Parser) -> tuple[str, Terms]:
    """Read ``"y ~ x"``: set the parser's outcome, and return its label and the terms."""
    formula = parser.read(text)
    outcome = _expression(formula.outcome, parser) if formula.outcome else None
    if formula.outcome is None or outcome is None or not outcome.variables:
        raise BayesCREError(
            f"The formula {text!r} needs exactly one outcome before the '~', as in 'y ~ x'. For a sum, write I(a + b)."
        )
    parser.outcome = outcome
    return formula.outcome.text, _terms(formula, parser)


def written_terms(text: str) -> tuple[str, list[list[str]]]:
    """A formula's outcome and the factors of each term on its right, as text that can go into another formula."""
    formula = CONVENTIONS.get().parser.read(text)
    outcome = formula.outcome.written if formula.outcome else ""
    return outcome, [[factor.written for factor in term] for term in formula.terms if term]
