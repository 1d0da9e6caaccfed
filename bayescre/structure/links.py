"""What ties a unit's rows together beside its effect: AR(1) errors, and an equation for the first outcome."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError
from bayescre.families import Family
from bayescre.numerics.ops import Array
from bayescre.panel.design import Column, Design
from bayescre.panel.expressions import Variable
from bayescre.panel.specification import FIRST_PERIOD
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.priors import Prior
from bayescre.parameters.table import PRIOR_WIDTH, Parameters

CORRELATIONS = {"ar1_atanh": "ar1", "initial: ar1_atanh": "initial: ar1"}  # as declared, and as reported
_NEARLY_UNIFORM = Prior("Normal", sigma=0.8)


@dataclass(frozen=True)
class Heckman:
    """Gives a dynamic model's first outcome an equation of its own, after Heckman (1981). Pass it as ``initial=``.

    Parameters
    ----------
    formula : str, optional
        Its terms, each at the unit's first period, such as ``"~ x + z"``. By default the model's own regressors.
        The terms of ``correlated=`` are added.

    Examples
    --------
    >>> first = bc.Heckman("~ married + educ")
    >>> bc.CRE("union ~ lag(union) + married", union, unit="nr", time="year", family="probit", initial=first).n_obs
    4360
    """

    name: ClassVar[str] = "heckman"
    formula: str | None = None


@dataclass(frozen=True)
class FirstPeriod:
    """The family's ``predictors`` for the first outcome, the effect's ``loading``, and its error's link to the next."""

    predictors: list[Predictor]
    loading: Predictor
    ar1: Predictor | None


@dataclass(frozen=True)
class Links:
    ar1: Predictor | None  # the inverse tanh of the correlation
    first: FirstPeriod | None


def declare_links(parameters: Parameters, family: Family, predictors: list[Predictor]) -> Links | None:
    """``predictors`` are the family's, for the later rows."""
    design, serial = parameters.design, parameters.design.formulas.specification.errors == "ar1"
    if serial and "ar1" in (row.name for row in parameters.reported):
        raise BayesCREError("The model has a parameter called 'ar1', and so is a column. Rename the column.")
    ar1 = parameters.scalar("ar1_atanh", _NEARLY_UNIFORM) if serial else None
    if FIRST_PERIOD not in design.parts:
        return Links(ar1, None) if serial else None
    centre, spread = family.index_scale(design)
    own = [parameters.regression(FIRST_PERIOD, PRIOR_WIDTH * spread, centre, prefix="initial: "), *predictors[1:]]
    if hasattr(family, "scale"):
        own[1] = parameters.scalar("initial: sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * spread))
    # A linear model's first outcome has accumulated the effect: its loading is 1 / (1 - the lag's coefficient).
    prior = Prior("Normal", mu=1.0, sigma=5.0 if family.linear else 1.5)
    loading = parameters.scalar("initial: loading", prior) if parameters.has_effect else Predictor()
    # It has accumulated past errors too, and with a correlation of its own the linear model is exact.
    link = parameters.scalar("initial: ar1_atanh", _NEARLY_UNIFORM) if serial and family.linear else ar1
    return Links(ar1, FirstPeriod(own, loading, link))


def gaps_before(design: Design) -> Array:
    """For each row, the periods since its unit's previous one, or 0 if there is none."""
    sample = design.sample
    if sample.index.periods is None:
        time = design.formulas.specification.time
        raise BayesCREError(f"With AR(1) errors a unit's outcomes need their periods. Add {time!r} to the new rows.")
    gaps = np.round(np.diff(sample.index.ticks[sample.rows], prepend=0) / sample.index.periods.step)
    gaps[sample.starts[:-1]] = 0
    return gaps


class JointRows:
    """A design's rows, after each unit's first outcome if that is modelled, and predictors that span them all."""

    def __init__(self, design: Design, with_first: bool) -> None:
        self._design, self._with_first = design, with_first
        self._starts = design.sample.starts + with_first * np.arange(design.n_units + 1)
        self._owners = np.repeat(np.arange(design.n_units), np.diff(self._starts))
        self._period = np.arange(len(self._owners)) - self._starts[self._owners] - with_first
        self._columns = [self._after(0.0, column) for column in design.rows.T]
        self._made: dict[tuple[Column, int], Column] = {}
        for name, column in design.given_columns if with_first else ():
            first = design.values[Variable(name, summary="first").key]
            self._columns[column.position][self._period < 0] = first.to_numpy(float)[design.sample.starts[:-1]]
        gaps = gaps_before(design)
        gaps[design.sample.starts[:-1]] = with_first
        self._gap = Predictor.fixed(1.0, self._add(self._after(0.0, gaps)))

    def _after(self, first: Array | float, later: Array) -> Array:
        return np.insert(later, self._design.sample.starts[:-1], first) if self._with_first else later

    def _add(self, values: Array) -> Column:
        self._columns.append(values)
        return Column(False, len(self._columns) - 1)

    def _only(self, predictor: Predictor, period: int) -> Predictor:
        """In the first outcome's row (-1) or the next (0), and zero elsewhere. Row columns are zero in the former."""
        terms: dict[tuple[Column, int], float] = {}
        for (column, parameter), weight in predictor.terms.items():
            if column.per_unit and (column, period) not in self._made:
                values = self._design.units[self._owners, column.position] * (self._period == period)
                self._made[column, period] = self._add(values)
            terms |= {(self._made[column, period], parameter): weight} if column.per_unit else {}
        return Predictor(terms)

    def spliced(self, first: Predictor, later: Predictor, period: int = -1) -> Predictor:
        if not self._with_first or first == later:
            return later
        return later + self._only(first + later * -1.0, period)

    def predictors(self, own: list[Predictor], links: Links, serial: bool, scaled: bool) -> list[Predictor]:
        """The family's, and the loading. If ``serial``: the index, log sigma, the loading, ar1, the gap, any widths."""
        one, ar1 = Predictor.fixed(1.0), links.ar1 or Predictor()
        first = links.first or FirstPeriod(own, one, ar1)
        spliced, loading = list(map(self.spliced, first.predictors, own)), self.spliced(first.loading, one)
        if not serial:
            return [*spliced, loading]
        index, log_sigma, *widths = spliced if scaled else (spliced[0], Predictor(), *spliced[1:])
        return [index, log_sigma, loading, self.spliced(first.ar1 or ar1, ar1, period=0), self._gap, *widths]

    def design(self) -> Design:
        """For the likelihood alone, once all the predictors are made."""
        design, sample = self._design, self._design.sample
        y = self._after(design.first_outcomes if self._with_first else 0.0, design.y)
        rows = self._after(sample.index.rows_back(1)[sample.rows[sample.starts[:-1]]], sample.rows)
        sample, values = replace(sample, rows=rows, starts=self._starts), pd.DataFrame(index=pd.RangeIndex(len(y)))
        return replace(design, sample=sample, values=values, y=y, rows=np.array(self._columns).T)
