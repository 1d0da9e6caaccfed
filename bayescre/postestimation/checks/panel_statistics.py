"""The features of a panel's outcomes that predictive checks compare, each with what to try if it is missed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayescre.arrays import Array
from bayescre.design.formulas import OUTCOME
from bayescre.design.gaps import follows_closely
from bayescre.specification.structure import Structure

SHAPE, DYNAMICS, CORRELATION, DISPERSION, ZEROS = "shape", "dynamics", "correlation", "dispersion", "zeros"
ATTRITION = "attrition"
TOTALS = "distribution of unit totals"
_BINS, _STRATA, _MOST_REGRESSORS = 9, 3, 6


@dataclass(frozen=True)
class Statistic:
    values: Array  # one for each panel
    topic: str


class PanelStatistics:
    """The discrepancy statistics of a predictive check. Its methods take outcomes as (panel, row)."""

    def __init__(self, structure: Structure, example: Array, theta: Array) -> None:
        """``example`` holds panels that place the bins for unit totals. ``theta`` sorts the units by their index."""
        design, sample = structure.design, structure.design.sample
        self._structure, self._sample = structure, sample
        self._units, self._rows = design.weights / design.weights.sum(), design.row_weights / design.row_weights.sum()
        self._later = np.flatnonzero(np.diff(sample.unit_of_row) == 0) + 1
        if sample.index.timescale:
            self._later = np.flatnonzero(follows_closely(design))
        elif sample.index.periods:
            ticks = sample.index.ticks[sample.rows]
            self._later = self._later[ticks[self._later] - ticks[self._later - 1] == sample.index.periods.step]
        means = self._means(self._scaled(example))
        levels = np.unique(means.round(9))
        self.edges = (levels[1:] + levels[:-1]) / 2
        if len(levels) > 2 * _BINS:
            self.edges = np.unique(np.quantile(means, np.arange(1, _BINS) / _BINS).round(9)) + 1e-8
        # The observed lags would sort the units by their own outcomes, so each row takes its unit's first.
        starts = sample.starts[sample.unit_of_row]
        lags = {lag: design.values[lag.key].to_numpy(float)[starts] for lag in design.formulas.lags}
        columns = design.rows_at(lags, design.units)
        rows = np.reshape([sample.unit_means(column) for column in columns], (-1, design.n_units))
        self._index = structure.form.index.evaluate(theta, len(theta), design.units, rows.T)
        self._strata = np.searchsorted(np.quantile(self._index, np.arange(1, _STRATA) / _STRATA), self._index)
        self._regressors = self._regressor_means()
        family = structure.family
        self._has_floor = not family.linear and bool(family.at_floor(np.vstack([example, design.y])).any())

    def _scaled(self, y: Array) -> Array:
        return self._structure.family.scaled(y, self._structure.design)

    def _means(self, y: Array) -> Array:
        return np.add.reduceat(y, self._sample.starts[:-1], axis=1) / self._sample.lengths

    def _regressor_means(self) -> dict[str, Array]:
        design, formulas = self._structure.design, self._structure.design.formulas
        columns = {
            name: design.rows[:, column.position]
            for p in design.placements
            for j, column in p.targets.items()
            if column in design.parts[OUTCOME].columns and not column.per_unit and (name := p.block.names[j])
            and name not in design.scheduled
            and not any(formulas.is_outcome(v) or formulas.is_time(v) for v in p.block.uses[j])
        }  # fmt: skip
        means = {name: self._sample.unit_means(x) for name, x in columns.items() if self._sample.varies_within(x).any()}
        varied = [(name, x) for name, x in means.items() if np.ptp(x) > 1e-9 * np.abs(x).max()]
        return dict(varied[:_MOST_REGRESSORS])

    def totals(self, y: Array) -> Array:
        """Three moments of the units' mean outcomes, then the root of their share in each stratum and bin."""
        means, bins = self._means(self._scaled(y)), len(self.edges) + 1
        cells = np.searchsorted(self.edges, means) + bins * self._strata
        centred = means - (means @ self._units)[:, None]
        moments = [means @ self._units, np.sqrt(centred**2 @ self._units), centred @ (self._units * self._index)]
        return np.column_stack([*moments, np.sqrt([np.bincount(line, self._units, bins * _STRATA) for line in cells])])

    def __call__(self, y: Array) -> dict[str, Statistic]:
        return {name: Statistic(values, topic) for name, topic, values in self._statistics(y)}

    def _statistics(self, y: Array) -> Iterator[tuple[str, str, Array]]:
        """Each one's name, topic and values."""
        family, scaled = self._structure.family, self._scaled(y)
        means = self._means(scaled)
        within, panel = scaled - means[:, self._sample.unit_of_row], self._sample.lengths.max() > 1
        if self._has_floor and not family.binary:
            yield "share of zeros", ZEROS, family.at_floor(y) @ self._rows
        if self._has_floor and panel:
            zeros = self._means(1.0 * family.at_floor(y))
            yield "all-zero units", SHAPE, (zeros == 1) @ self._units
            yield "all-one units" if family.binary else "all-positive units", SHAPE, (zeros == 0) @ self._units
        if not family.binary:
            deviations = within if panel else scaled - (scaled @ self._rows)[:, None]
            yield "dispersion within units" if panel else "dispersion", DISPERSION, np.sqrt(deviations**2 @ self._rows)
        for name, x in family.features(y, self._structure.design).items():
            yield name, DISPERSION, x @ self._rows
        if len(self._later):
            yield from self._dynamics(y, within)
        centred = means - (means @ self._units)[:, None]
        for name, x in self._regressors.items():
            x = x - x @ self._units
            slope = centred @ (x * self._units) / (x**2 @ self._units)
            yield f"slope of mean outcome on mean({name})", CORRELATION, slope

    def _dynamics(self, y: Array, within: Array) -> Iterator[tuple[str, str, Array]]:
        """The lag-one autocorrelation within units, the share of changes of state, and the mean longest run."""
        later, weights = self._later, self._rows[self._later] / self._rows[self._later].sum()
        if self._sample.lengths.max() > 2:  # with two periods it is -1 whatever the data
            products = (within[:, later] * within[:, later - 1]) @ weights
            yield "serial correlation", DYNAMICS, products / np.maximum(within**2 @ self._rows, 1e-300)
        if self._has_floor or self._structure.family.ordered:
            state = self._structure.family.at_floor(y) if self._has_floor else y
            stays = np.zeros(y.shape, bool)
            stays[:, later] = state[:, later] == state[:, later - 1]
            steps = np.arange(y.shape[1], dtype=np.int32)
            runs = steps + 1 - np.maximum.accumulate(np.where(stays, 0, steps), axis=1)
            yield "transitions", DYNAMICS, ~stays[:, later] @ weights
            yield "longest run", DYNAMICS, np.maximum.reduceat(runs, self._sample.starts[:-1], axis=1) @ self._units


def freeman_tukey_distances(totals: Array, units: int) -> Array:
    """Each line's Freeman-Tukey distance from the others: 4 N sum of (sqrt(share) - its expected value)^2.

    The first line is the observed panel's. Any fit matches the mean and variance of the totals, and its draws' noise in
    those would hide a wrong shape. So the expected values come from a regression on the moments.
    """
    totals = np.nan_to_num(totals, posinf=0.0, neginf=0.0)
    moments, roots = totals[:, :3] - totals[:, :3].mean(axis=0), totals[:, 3:] - totals[:, 3:].mean(axis=0)
    return 4 * units * np.sum((roots - moments @ np.linalg.lstsq(moments, roots)[0]) ** 2, axis=1)
