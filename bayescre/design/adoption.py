"""When each unit takes up a policy, and which rows can show its effect."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.columns import is_factor
from bayescre.design.formulas import Formulas
from bayescre.design.panel_index import PanelIndex
from bayescre.design.sample import Loss, Sample
from bayescre.errors import BayesCREError, count, listing


@dataclass(frozen=True)
class Adoption:
    """``periods`` numbers each row of the index among the ``ticks``, and ``starts`` each unit's first treated period.

    A unit that is never treated starts one past the last.
    """

    index: PanelIndex
    ticks: Array
    periods: Array
    starts: Array
    treatment: Array  # of each row: 0, 1 or NaN

    @classmethod
    def read(cls, index: PanelIndex, name: str) -> Adoption:
        """From every row that has a treatment, whether or not it has an outcome."""
        treatment = _zeros_and_ones(index.column(name), name, str(index.time))
        periods, ticks = pd.factorize(index.ticks, sort=True)
        starts, on = np.full(len(index.ids), len(ticks)), treatment == 1
        np.minimum.at(starts, index.units[on], periods[on])
        return cls(index, ticks, periods, starts, treatment)

    @cached_property
    def cohorts(self) -> Array:
        """Of each row."""
        return self.starts[self.index.units]

    @cached_property
    def labels(self) -> pd.Index:
        """The periods as the user wrote them."""
        rows = np.zeros(len(self.ticks), int)
        rows[self.periods] = self.index.positions
        labels = self.index.labels(str(self.index.time)).iloc[rows].tolist()
        return pd.Index([int(x) if isinstance(x, float) and x % 1 == 0 else x for x in labels], tupleize_cols=False)

    def uncertain(self) -> Array:
        """The units whose treatment is not known in the period before their first treated one."""
        known = self.index.units[(self.periods == self.cohorts - 1) & (self.treatment == 0)]
        return np.setdiff1d(np.flatnonzero(self.starts < len(self.ticks)), known)


def _zeros_and_ones(column: pd.Series, name: str, time: str) -> Array:
    if not is_factor(column):
        values = column.to_numpy(float, na_value=np.nan)
        if ((values == 0) | (values == 1) | np.isnan(values)).all():
            return values
    raise BayesCREError(
        f"The treatment {name!r} must be 0 or 1 in each row, but it holds {listing(column.dropna().unique(), 4)}. "
        f"Recode it. If it is the period of adoption, use data[{time!r}] >= data[{name!r}], and 0 for the never "
        "treated."
    )


def require_covariates(formulas: Formulas) -> None:
    """The formula holds the covariates alone."""
    given = formulas.specification
    read = {leaf.source for terms in formulas.terms.values() for v in terms.variables for leaf in v.leaves()}
    if formulas.lags:
        raise BayesCREError(
            f"{formulas.lags[0].name} cannot be a covariate: the policy changes it, so it would take up part of the "
            "effect. Leave it out, or use bc.CRE for a dynamic model."
        )
    for name, role in ((given.treatment, "treatment"), (given.time, "period"), (given.unit, "unit")):
        if name in read:
            raise BayesCREError(
                f"The formula names the {role}, {name!r}, but the model makes the terms for cohorts, periods and the "
                f"policy itself. Give only the covariates or, if there are none, '{formulas.outcome_name} ~ 1'."
            )


def comparable_rows(sample: Sample, adoption: Adoption, name: str, control: str) -> Sample:
    """Without the treated rows that have no earlier row, or no control, to be compared with."""
    _require_staggered(adoption, sample.rows, name)
    index, losses = sample.index, list(sample.losses)
    periods, cohorts, units = (x[sample.rows] for x in (adoption.periods, adoption.cohorts, index.units))
    kept, untreated, size = np.ones(len(periods), bool), periods < cohorts, len(adoption.ticks) + 1

    def drop(rows: Array, reason: str) -> None:
        if len(lost := np.flatnonzero(kept & rows)):
            kept[lost] = False
            emptied = len(np.setdiff1d(units[lost], units[kept]))
            losses.append(Loss(len(lost), reason, index.describe_row(sample.rows[lost[0]]), units=emptied))

    seen_before = np.bincount(index.units, adoption.treatment == 0) > 0
    drop(~seen_before[units], "treated from the unit's first period, so that there is no earlier one to compare")
    controls = untreated & (cohorts == cohorts.max()) if control == "never" else untreated
    drop((np.bincount(periods, controls, size) == 0)[periods], "in a period in which no control is left")
    drop((np.bincount(cohorts, kept & untreated, size) == 0)[cohorts], "in a cohort that has no untreated row")
    if untreated[kept].all():
        raise BayesCREError(
            "No treated row has both an earlier period and a control to be compared with. That takes units that adopt "
            f"during the panel, and others that do so later or never. Check {name!r}, and any missing values."
        )
    return sample if kept.all() else replace(sample.of_rows(kept), losses=tuple(losses))


def _require_staggered(adoption: Adoption, rows: Array, name: str) -> None:
    index = adoption.index
    if len(off := np.flatnonzero((adoption.treatment == 0) & (adoption.periods > adoption.cohorts))):
        raise BayesCREError(
            f"{name!r} switches off again in {count(len(np.unique(index.units[off])), 'unit')}, for example at "
            f"{index.describe_row(off[0])}, and this model is for a policy that stays. Drop each such unit's rows from "
            "that period on; or keep the treatment at 1, which gives the effect of ever having adopted."
        )
    if not adoption.treatment[rows].any():
        raise BayesCREError(f"{name!r} is 0 in every row used, so no unit is treated. Check the column.")
