"""What the user asked for, and its formulas once read."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from bayescre.design.conventions import CONVENTIONS, Conventions
from bayescre.design.parsing.expressions import Expression, Parser, Variable
from bayescre.design.parsing.terms import Terms, parse_equation, parse_terms
from bayescre.errors import BayesCREError, require_choice, unknown

OUTCOME = "outcome"
SLOPES = "slopes"
MEMBERSHIP = "membership"
INITIAL = "initial"
FIRST_PERIOD = "first period"
CONFOUNDING = "confounding"
GIVEN = "given"
PROXY = "proxy"
FENCED = "fenced"
DROPOUT = "dropout"


@dataclass(frozen=True)
class Request:
    """A further formula that a family or a distribution needs.

    An ``index`` gets the correlated and initial terms, as the outcome's formula does; ``row`` terms
    stand alone; ``unit`` terms are constant within units, and ``unit and initial`` adds the first outcome to them.
    Unless ``required``, a term that others span is left out with a note.
    """

    role: str
    formula: str
    kind: Literal["index", "row", "unit", "unit and initial"]
    required: bool = True


@dataclass(frozen=True)
class Specification:
    formula: str
    unit: str
    time: str | None = None
    correlated: str | None = "mundlak"
    initial: str | None = "full"
    gaps: str = "longest"
    weights: str | None = None
    offset: str | None = None
    step: float | str | None = None
    requests: tuple[Request, ...] = ()
    windows: str | None = None  # "all" or "disjoint": each modelled row is a unit of its own
    sampling_weights: str | None = None
    errors: str = "independent"
    first_period: str | None = None  # the formula of Heckman's equation
    trials: str | None = None  # a binomial's column
    ordered: bool = False  # whether the outcome is ordered categories, whose lags then enter as factors
    categories: tuple[Any, ...] | None = None  # those categories from lowest to highest, if the user listed them
    family_class: str = "OrderedProbit"  # the class that takes such a list, for messages
    quasi: bool = False  # whether the likelihood models the mean alone
    treatment: str | None = None  # the 0/1 column of a policy that units adopt at different times
    control: str = "not_yet"  # what its treated rows are compared with
    pooled_cells: bool = False  # whether its effects are drawn towards a line in event time
    conventions: Conventions = field(default_factory=CONVENTIONS.get)
    hazard: str | None = None  # the formula of a hazard of dropout
    dropout_loading: float | None = None  # the unit effect's in that hazard, if it is not estimated
    censored: str | None = None  # the column that marks units whose follow-up ended by design
    nested_in: str | None = None
    weights_by_row: bool = False  # whether sampling weights may change within a unit

    @property
    def weight_columns(self) -> list[str]:
        return [name for name in (self.weights, self.sampling_weights) if name is not None]

    @property
    def given_columns(self) -> list[str]:
        """The numbers that enter each row as they are, with no coefficient."""
        return [name for name in (self.offset, self.trials) if name is not None]

    def __post_init__(self) -> None:
        if self.correlated not in (None, "mundlak", "chamberlain") and "~" not in str(self.correlated):
            raise unknown("correlated=", self.correlated, ["mundlak", "chamberlain", None, "~ mean(x)"])
        if self.initial not in (None, "full", "outcome", "heckman"):
            raise unknown("initial=", self.initial, ["full", "outcome", "heckman", None])
        require_choice("errors=", self.errors, ["independent", "ar1"])
        if self.errors == "ar1" and self.time is None:
            raise BayesCREError("errors='ar1' needs the order of each unit's rows. Pass time=.")
        if self.hazard is not None and self.time is None:
            raise BayesCREError("Dropout needs the order of the periods. Pass time=.")
        require_choice("gaps=", self.gaps, ["longest", "split"])


class Formulas:
    """Every formula of a specification, read against the columns of the data."""

    def __init__(self, specification: Specification, data: pd.DataFrame) -> None:
        self.specification = specification
        parser = specification.conventions.parser(data, specification.windows is not None)
        self.outcome_name, main = parse_equation(specification.formula, parser)
        assert parser.outcome is not None
        self.outcome = parser.outcome.bare or Variable(parser.outcome)
        self.kinds = {OUTCOME: "index"} | {request.role: request.kind for request in specification.requests}
        self.terms = {OUTCOME: main} | {r.role: parse_terms(r.formula, parser) for r in specification.requests}
        written = "~" in (specification.correlated or "")
        self.correlated = parse_terms(str(specification.correlated), parser) if written else None
        self.hazard = (
            None if specification.hazard is None else self._hazard_terms(parse_terms(specification.hazard, parser))
        )
        self.context = specification.conventions.context(parser.context)
        self.unlisted, self.doubts = parser.unlisted, parser.doubts
        self.optional = {request.role for request in specification.requests if not request.required}
        everything = [*self.terms.values(), *([self.correlated] if self.correlated else [])]
        self._refuse_outcome_as_regressor([variable for terms in everything for variable in terms.variables])
        self.lags = [v for terms in self.terms.values() for v in terms.variables if self.is_lagged_outcome(v)]
        self.lags = sorted(dict.fromkeys(self.lags), key=lambda variable: variable.shift)
        self.depth = 0 if specification.windows else max((variable.shift for variable in self.lags), default=0)
        # Lasting errors tie the first outcome to the later ones, so by default it is then modelled too.
        by_default = specification.errors == "ar1" and specification.initial == "full" and self.depth == 1
        self._heckman = specification.initial == "heckman" or by_default
        self.first_is_given = not self._heckman  # if it is explained instead, unit means take in its period
        if self._heckman:
            self.kinds[FIRST_PERIOD], self.terms[FIRST_PERIOD] = "unit and correlated", self._heckman_terms(parser)
            self.optional |= {FIRST_PERIOD} if specification.first_period is None else set()
            everything += [self.terms[FIRST_PERIOD], self._at_first(main)]
        indices = [role for role, kind in self.kinds.items() if kind == "index"]
        self.initial = {role: self._initial_conditions(self.terms[role]) for role in indices}
        self.all_terms = everything + [terms for pair in self.initial.values() for terms in pair]
        self.expressions = [expression for terms in self.all_terms for expression in terms.expressions]
        extras = [Variable(name) for name in (*specification.given_columns, *specification.weight_columns)]
        extras += [Variable(specification.treatment)] if specification.treatment is not None else []
        extras += [Variable(name, summary="first") for name in specification.given_columns if self._heckman]
        regressors = [variable for expression in self.expressions for variable in expression.variables]
        self.variables = list(dict.fromkeys([self.outcome, *regressors, *extras]))
        read = [*self.variables, *(self.hazard.variables if self.hazard else ())]
        read += [Variable(specification.censored)] if specification.censored else []
        self.columns = list(dict.fromkeys(str(leaf.source) for v in read for leaf in v.leaves()))
        self.in_days = [name for name in self.columns if parser.is_dated(name) and not self._enters_as_factor(name)]

    def only(self, role: str, terms: Terms) -> Formulas:
        """A copy with one formula, of terms that stand alone in each row."""
        other = copy(self)
        other.terms, other.kinds = {role: terms}, {role: "row"}
        return other

    def _hazard_terms(self, terms: Terms) -> Terms:
        """As they are read in the last row that was seen, where a lag is that row's own value."""
        for variable in terms.variables:
            unseen = variable.summary == "mean" or (variable.shift < 1 and not variable.summary)
            if (unseen and self.is_outcome(variable)) or any(leaf.shift < 0 for leaf in variable.leaves()):
                raise BayesCREError(
                    f"{variable.name} cannot explain dropout, because it is not known when a unit leaves. Use earlier "
                    f"values, such as lag({self.outcome_name})."
                )
        return terms.map(lambda v: v if v.summary else replace(v, shift=max(v.shift - 1, 0)))

    def _enters_as_factor(self, name: str) -> bool:
        """Whether a column of dates is declared a factor, or is the time column standing alone."""
        return any(
            expression.declares_factor(variable) or (expression.bare and self.is_time(variable))
            for expression in self.expressions
            for variable in expression.variables
            if variable.source == name and variable.summary != "mean"
        )

    def is_outcome(self, variable: Variable) -> bool:
        """Whether the variable is the outcome, or the one column it is made from, at any period."""
        columns = {leaf.source for leaf in self.outcome.leaves()}
        return variable.source == self.outcome.source or {variable.source} == columns

    def is_lagged_outcome(self, variable: Variable) -> bool:
        return self.is_outcome(variable) and variable.shift > 0 and not variable.summary

    def is_category(self, variable: Variable) -> bool:
        """Whether it is an ordered outcome at some period. Standing alone, it is then a factor."""
        return self.specification.ordered and variable.source == self.outcome.source

    def is_time(self, variable: Variable) -> bool:
        return variable.source == self.specification.time

    def _refuse_outcome_as_regressor(self, variables: list[Variable]) -> None:
        for variable in variables:
            if self.is_outcome(variable) and (
                variable.summary == "mean" or (variable.shift <= 0 and not variable.summary)
            ):
                raise BayesCREError(
                    f"{variable.name} cannot be a regressor: it holds the outcome that is being explained. Use "
                    f"lag({self.outcome_name}), or leave it out."
                )

    def _heckman_terms(self, parser: Parser) -> Terms:
        """The terms of Heckman's equation for the first outcome: the user's, or else the main formula's."""
        if self.depth != 1:
            raise BayesCREError(
                f"Heckman's equation is for a model with lag({self.outcome_name}) and no longer lag of it. "
                + ("Use initial='full'." if self.depth else "Add that term, or leave initial out.")
            )
        if (formula := self.specification.first_period) is None:
            return self._at_first(self.terms[OUTCOME])
        terms = parse_terms(formula, parser)
        if own := next((v for v in terms.variables if self.is_outcome(v) or v.shift > 0), None):
            raise BayesCREError(f"{own.name} cannot explain the first outcome: nothing comes before it. Leave it out.")
        return terms.map(lambda variable: replace(variable, summary=variable.summary or "first"))

    def in_first_period(self, variables: Sequence[Variable]) -> bool:
        """Whether a term has a value there. A dummy for that period is not among the columns."""
        return not any(v.shift or self.is_time(v) or any(leaf.shift for leaf in v.leaves()) for v in variables)

    def _at_first(self, terms: Terms) -> Terms:
        return terms.where(self.in_first_period).map(lambda v: replace(v, summary=v.summary or "first"))

    def _initial_conditions(self, terms: Terms) -> list[Terms]:
        """The terms in the first outcomes and, after Rabe-Hesketh and Skrondal (2013), first-period regressors."""
        if not self.depth or self.specification.initial is None:
            return [Terms((), {})] * 2
        own = [e for e in terms.expressions if e.variables and all(map(self.is_lagged_outcome, e.variables))]
        covered = {variable for expression in own for variable in expression.variables}
        own += [Expression.of(lag) for lag in self.lags if lag not in covered]
        at_start = [expression.shifted(-self.depth) for expression in own]
        outcomes = Terms(tuple((e,) for e in at_start), {e.code: e.label for e in at_start})
        full = self.specification.initial == "full"
        if self._heckman:
            outcomes, full = Terms((), {}), self.specification.correlated == "chamberlain"
        regressors = terms.where(lambda used: full and not any(v.shift or v.summary or self.is_time(v) for v in used))
        return [wanted.map(lambda variable: replace(variable, summary="first")) for wanted in (outcomes, regressors)]
