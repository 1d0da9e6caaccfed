"""Average effects on the treated: the expected outcome in their rows, less what it would be without the policy."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayescre.arrays import Array
from bayescre.data.size_limits import MAX_COLUMNS
from bayescre.design.cells import CELL, Cells
from bayescre.design.counterfactual import Regressors
from bayescre.design.design import Design
from bayescre.errors import BayesCREError
from bayescre.fitting.draws import Draws, tail_of
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.effects.averages import Averager, Contrast, PopulationMeans
from bayescre.postestimation.effects.partial_effects import Averages, Estimand, Slopes, label_index
from bayescre.postestimation.effects.subgroups import Subgroups, column_of, names_of, of_columns, subset_rows
from bayescre.postestimation.effects.uncertainty import estimate
from bayescre.postestimation.quantities import Quantity
from bayescre.postestimation.ranges import Range
from bayescre.specification.families.base import MEAN, Family
from bayescre.specification.structure import Structure

_BAND_DRAWS = 20_000


def cells_of(design: Design) -> Cells:
    if design.cells is None:
        raise BayesCREError(
            "Effects on the treated are for a fit of bc.Staggered. For any other, use ape() with subset= to choose the "
            "treated rows."
        )
    return design.cells


@dataclass(frozen=True, kw_only=True)
class TreatmentEffects(Estimand):
    """The effect or, for a ``percent``, the mean outcomes without the policy and then those with it."""

    percent: bool = False

    def subgroups(self, structure: Structure) -> Subgroups:
        """Cells before adoption count only where no row of the table would mix them with treated ones."""
        design, cells, names = structure.design, cells_of(structure.design), names_of(self.by)
        codes = design.values[CELL].to_numpy()
        apart = "event" in names or {"cohort", "period"} <= set(names)
        rows = np.flatnonzero((cells.estimated if apart else cells.treated)[codes])
        if self.subset is not None and not len(rows := np.intersect1d(rows, subset_rows(design, self.subset))):
            raise BayesCREError("subset holds none of the treated rows. Check its values.")
        own = cells.labels(codes[rows]) if names else {}
        columns = {name: own[name] if name in own else column_of(design, name).iloc[rows] for name in names}
        return of_columns(design, rows, columns, names, most=MAX_COLUMNS)

    def population(self, structure: Structure, thetas: Array, groups: Subgroups) -> Averager:
        """Rows that are alike in their cell and in all else that the model reads are taken once.

        In a linear model, all those of a cell are taken at their mean.
        """
        design, rows = structure.design, groups.rows
        columns = {column for part in design.parts.values() for column in part.columns}
        columns = (columns - cells_of(design).terms.keys()) | {*cells_of(design).covariates}
        columns = set() if structure.family.linear else columns | {column for _, column in design.given_columns}
        values = [groups.codes, design.values[CELL].to_numpy()[rows], *(design.column(x)[rows] for x in columns)]
        alike = pd.DataFrame(dict(enumerate(values))).groupby(list(range(len(values))), sort=False).ngroup().to_numpy()
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(alike), prepend=-1))
        few, totals = design.of_rows(rows[firsts]), np.bincount(alike, groups.weights)
        if structure.family.linear and len(cells_of(design).covariates) > 1:
            means = np.array([np.bincount(alike, groups.weights * x[rows]) / totals for x in design.rows.T])
            few = replace(few, rows=means.T)
        merged = replace(groups, design=few, rows=np.arange(len(firsts)), codes=groups.codes[firsts], totals=totals)
        return PopulationMeans(structure.on(few), thetas, merged)

    def averages(self, family: Family, average: Averager, slopes: Slopes) -> Averages:
        design, labels = average.groups.design, average.groups.labels
        observed, zeros = Regressors.of(design), np.zeros(design.n_obs)
        effects = {column.position for column, term in cells_of(design).terms.items() if term.effect}
        without = Regressors([zeros if j in effects else x for j, x in enumerate(observed.rows)], observed.units)
        index = label_index(labels) if labels[0] else pd.Index(["att"], name="effect")
        if self.percent:
            means = average([Contrast((without,), MEAN), Contrast((observed,), MEAN)])
            return Averages(np.hstack(means), index.append(index), Range(np.zeros(2 * len(index))))
        width = np.full(len(index), np.ptp(family.range_of(MEAN)))
        return Averages(average([Contrast((without, observed), MEAN, (-1.0, 1.0))])[0], index, Range(-width, width))


def effects_on_treated(
    fitted: Fitted, estimand: TreatmentEffects, unconditional: bool | None = None, draws: Draws | None = None
) -> Quantity:
    """A percentage is that of the mean outcome which the same rows would have had without the policy."""
    family = fitted.problem.structure.family
    cells_of(fitted.problem.structure.design)
    if estimand.percent and not family.log_link:
        raise BayesCREError(
            f"percent=True is for a family with a log link, such as 'poisson', and not the {family.name}. If the "
            "outcome is a logarithm, att() is already a relative change."
        )
    found = estimate(fitted, estimand, unconditional, draws)
    if not estimand.percent:
        return found
    without, observed = np.hsplit(found.values, 2)
    percents = 100 * (observed / without - 1)
    centre = percents[: len(found.draws.centre)].mean(axis=0)
    if found.estimates is not None and len(percents) == len(found.draws.centre):  # noise has moved every line
        centre = 100 * (np.divide(*np.split(found.estimates, 2)[::-1]) - 1)
    return Quantity(found.draws, percents, found.index[: percents.shape[1]], Range(-100.0), centre)


def simultaneous_prob(effects: Quantity, prob: float) -> float:
    """The level at which each interval must be taken for all to hold at once with the chance ``prob``.

    This is the sup-t band, from the largest of normals that are correlated as the effects are.
    """
    covariance = effects.draws.moments(effects.range.unbounded(effects.values))[1]
    errors = np.maximum(np.sqrt(np.diag(covariance)), 1e-150)
    variances, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    z = np.random.default_rng(0).standard_normal((_BAND_DRAWS, len(errors))) * np.sqrt(variances.clip(0)) @ axes.T
    largest = np.quantile(np.abs(z).max(axis=1), 1 - 2 * tail_of(prob))
    return max(float(2 * ndtr(largest) - 1), prob) if len(errors) > 1 else prob
