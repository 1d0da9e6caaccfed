"""What ties a unit's rows together beside its effect: AR(1) errors, and an equation for the first outcome."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.periods import FEW_STEPS
from bayescre.design.design import Column, Design
from bayescre.design.formulas import FIRST_PERIOD
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError
from bayescre.specification.families import Family
from bayescre.specification.parameters.correlations import DECAY, TANH, CorrelationPrior, rules_out_negatives
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters

# In discrete time ar1 is the tanh of its parameter. In continuous time it is exp(-decay), and cannot be negative.
_ATANH, _DECAY = "ar1_atanh", "ar1_decay"
CORRELATIONS = {  # as declared, and as reported
    prefix + name: prefix + "ar1" for prefix in ("", "initial: ") for name in (_ATANH, _DECAY)
}
_NEARLY_UNIFORM = Prior("Normal", sigma=0.8)
_FIRST_GUESS = 0.4  # of the correlation over a typical gap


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
    ar1: Predictor | None  # the inverse tanh of the correlation or, in continuous time, the log of its rate of decay
    first: FirstPeriod | None
    continuous: bool = False

    @property
    def gap_sign(self) -> float:
        """Among the predictors a gap has this sign, which tells the kernels which of the two ``ar1`` is."""
        return -1.0 if self.continuous else 1.0


def correlation_before(predictors: Sequence[Array]) -> Array:
    """Of each row's error with the one before, or 0 in a unit's first row, from a joint structure's predictors."""
    return correlation_over(predictors[3], predictors[4])


def correlation_over(ar1: Array, gaps: Array) -> Array:
    """``ar1**gap``, from the values of ``Links.ar1`` and from gaps that have its ``gap_sign``."""
    rho, lengths = np.tanh(ar1), np.abs(gaps)
    in_steps = np.where(lengths % 1 > 0, np.maximum(rho, 0.0), rho) ** lengths
    return np.where(gaps < 0, np.exp(-lengths * np.exp(np.minimum(ar1, 300.0))), in_steps) * (lengths > 0)


def with_correlation(parameters: Parameters, thetas: Array, ar1: float) -> Array:
    """``thetas`` with every correlation set to ``ar1``."""
    thetas = thetas.copy()
    for free in (free for free in parameters.free if free.stem in CORRELATIONS):
        decay = -np.log(ar1) if ar1 > 0 else 1e100
        thetas[..., free.start] = np.log(decay) if free.prior.positive else np.arctanh(ar1)
    return thetas


def interval_end(estimate: Array, end: Array, continuous: bool) -> Array:
    """The ``end`` of a correlation's Wald interval, formed instead on the scale on which it is estimated."""
    if not continuous:
        return np.tanh(np.arctanh(estimate) + (end - estimate) / (1 - estimate**2))
    with np.errstate(all="ignore"):
        return estimate ** np.exp((end - estimate) / (estimate * np.log(estimate)))


def _in_continuous_time(parameters: Parameters) -> bool:
    """Errors can alternate in sign only from one whole step to the next, and only an odd gap shows that they do."""
    design = parameters.design
    if design.sample.index.timescale is None:
        return False
    gaps, chosen = _all_gaps(design), {str(name).removeprefix("initial: ") for name in parameters.chosen}
    whole = not (gaps % 1).any()
    if _ATANH in chosen and not whole:
        raise BayesCREError(
            f"The prior on {_ATANH!r} allows a negative ar1, which has no meaning here: some rows are "
            f"{gaps[gaps % 1 > 0][0]:.3g} steps apart. Give a positive prior to {_DECAY!r}, which is -log(ar1), or "
            "give the time in whole periods."
        )
    own = (prior for name, prior in parameters.chosen.items() if name in CORRELATIONS.values())
    positive = _DECAY in chosen or any(map(rules_out_negatives, own))
    alternating = whole and (gaps % 2).any() and typical_gap(design) <= FEW_STEPS
    return _ATANH not in chosen and (positive or not alternating)


def _declare_correlation(parameters: Parameters, prefix: str, continuous: bool) -> Predictor:
    gap = typical_gap(parameters.design)
    if parameters.asks_for(name := prefix + "ar1"):
        declared, link = (_DECAY, DECAY) if continuous else (_ATANH, TANH)
        parameters.restate(prefix + declared, name, CorrelationPrior(name, parameters.chosen[name], link))
    if continuous:  # the same prior whatever the step, and wide enough for errors that even close rows do not share
        parameters.common = [prefix + _DECAY if name == prefix + _ATANH else name for name in parameters.common]
        return parameters.scalar(prefix + _DECAY, Prior("LogNormal", mu=-np.log(gap), sigma=2.0))
    value = parameters.scalar(prefix + _ATANH, _NEARLY_UNIFORM)
    if gap > 1:  # ar1**gap is level at zero, so a search could neither leave that point nor cross it
        parameters.either_sign |= {position: np.arctanh(_FIRST_GUESS ** (1 / gap)) for _, position in value.terms}
    return value


def declare_links(parameters: Parameters, family: Family, predictors: list[Predictor]) -> Links | None:
    """``predictors`` are the family's, for the later rows."""
    design, serial = parameters.design, parameters.design.formulas.specification.errors == "ar1"
    if serial and "ar1" in (row.name for row in parameters.reported):
        raise BayesCREError("The model has a parameter called 'ar1', and so is a column. Rename the column.")
    continuous = serial and _in_continuous_time(parameters)
    ar1 = _declare_correlation(parameters, "", continuous) if serial else None
    if FIRST_PERIOD not in design.parts:
        return Links(ar1, None, continuous) if serial else None
    centre, spread = family.index_scale(design)
    own = [parameters.regression(FIRST_PERIOD, PRIOR_WIDTH * spread, centre, prefix="initial: "), *predictors[1:]]
    if hasattr(family, "scale"):
        own[1] = parameters.scalar("initial: sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * spread))
    # A linear model's first outcome has accumulated the effect: its loading is 1 / (1 - the lag's coefficient).
    prior = Prior("Normal", mu=1.0, sigma=5.0 if family.linear else 1.5)
    loading = parameters.scalar("initial: loading", prior) if parameters.has_effect else Predictor()
    # It has accumulated past errors too, and with a correlation of its own the linear model is exact.
    link = _declare_correlation(parameters, "initial: ", continuous) if serial and family.linear else ar1
    return Links(ar1, FirstPeriod(own, loading, link), continuous)


def steps_between(index: PanelIndex, rows: Array, earlier_index: PanelIndex, earlier_rows: Array) -> Array:
    """The time from each of the earlier rows to one of ``rows``, in steps."""
    if index.timescale is None or index.times is None or earlier_index.times is None:
        assert index.periods is not None  # independent errors, or a fit saved by a release that rounded its gaps
        return np.round((index.ticks[rows] - earlier_index.ticks[earlier_rows]) / index.periods.step)
    steps = (index.times[rows] - earlier_index.times[earlier_rows]) / index.timescale.step
    whole = np.round(steps)
    return np.where(np.isclose(steps, whole, rtol=1e-9, atol=0), whole, steps)  # 0.3 - 0.2 is not quite 0.1


def gaps_before(design: Design, from_first: bool = False) -> Array:
    """For each row, the steps since its unit's previous one. If it has none: 0, or those since the first outcome."""
    sample, index, opening = design.sample, design.sample.index, design.sample.starts[:-1]
    if index.periods is None:
        time = design.formulas.specification.time
        raise BayesCREError(f"With AR(1) errors a unit's outcomes need their periods. Add {time!r} to the new rows.")
    earlier = np.roll(sample.rows, 1)
    earlier[opening] = index.rows_back(int(from_first))[sample.rows[opening]]
    return steps_between(index, sample.rows, index, earlier)


def _all_gaps(design: Design) -> Array:
    gaps = gaps_before(design, FIRST_PERIOD in design.parts)
    return gaps[gaps > 0]


def typical_gap(design: Design, quantile: float = 0.5) -> float:
    """Between a unit's successive outcomes, in steps."""
    gaps = _all_gaps(design)
    return float(np.quantile(gaps, quantile, method="lower")) if len(gaps) else 1.0


def follows_closely(design: Design) -> Array:
    """Marks the rows that make a pair with the one before: one step on or, where few are, a unit's next visit."""
    gaps = gaps_before(design)
    uneven = design.sample.index.timescale and (typical_gap(design) != 1 or (gaps % 1).any())
    return gaps > 0 if uneven else gaps == 1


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
        self._gaps = self._add(self._after(0.0, gaps_before(design, with_first)))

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
        gap = Predictor.fixed(links.gap_sign, self._gaps)
        return [index, log_sigma, loading, self.spliced(first.ar1 or ar1, ar1, period=0), gap, *widths]

    def design(self) -> Design:
        """For the likelihood alone, once all the predictors are made."""
        design, sample = self._design, self._design.sample
        y = self._after(design.first_outcomes if self._with_first else 0.0, design.y)
        rows = self._after(sample.index.rows_back(1)[sample.rows[sample.starts[:-1]]], sample.rows)
        sample, values = replace(sample, rows=rows, starts=self._starts), pd.DataFrame(index=pd.RangeIndex(len(y)))
        return replace(design, sample=sample, values=values, y=y, rows=np.array(self._columns).T)
