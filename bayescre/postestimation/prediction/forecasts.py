"""Rows whose lagged outcomes or past errors were not observed, and are simulated forward."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.design.newdata import NewRows
from bayescre.postestimation.quadrature import EffectQuadrature
from bayescre.postestimation.serial_errors import ErrorForecast, KnownOutcomes
from bayescre.specification.structure import Structure


class Forecast:
    """``rows`` marks those that need simulation."""

    def __init__(self, structure: Structure, target: NewRows, known: KnownOutcomes) -> None:
        self._structure, self._sources, self._errors = structure, target.sources, ErrorForecast(structure, known)
        self._ahead = _periods_ahead(target)
        self.rows = (self._ahead > 0) | self._errors.rows

    def along(
        self, theta: Array, paths: EffectQuadrature, quantity: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """As (path, marked row): the expected quantity given the path until then, and the path's next outcome."""
        structure, design, family = self._structure, self._structure.design, self._structure.family
        design.require_simple_lags()
        y, values = np.zeros((2, len(paths.weights), design.n_obs))
        supplies = np.isin(np.arange(design.n_obs), list(self._sources.values()))
        advance = self._errors.stepper(theta, paths.states, rng)
        for step in range(self._ahead.max() + 1):
            rows = np.flatnonzero((self._ahead == step) & (supplies | self.rows))
            lags = {
                lag: np.where(source[rows] < 0, design.values[lag.key].to_numpy(float)[rows], y[:, source[rows]])
                for lag, source in self._sources.items()
                if step
            }
            predictors, c, latent = paths.in_rows(structure, theta, rows, lags)
            y[:, rows], predictors = advance(rows, predictors, c, latent[0])
            values[:, rows] = family.quantity(quantity, predictors, c, latent)
        return values[:, self.rows], y[:, self.rows]


def _periods_ahead(target: NewRows) -> Array:
    """For each row, how many simulated outcomes lie between it and the data."""
    ahead, before = np.zeros(target.design.n_obs, int), np.empty(0)
    while not np.array_equal(ahead, before):
        steps = [np.where(rows < 0, 0, ahead[rows] + 1) for rows in target.sources.values()]
        before, ahead = ahead, np.max([0 * ahead, *steps], axis=0)
    return ahead


def without_simulation_noise(halves: Array) -> Array:
    """Shrink draws towards their mean, so that simulation adds nothing to their variance.

    ``halves`` is (draw, 2, ...), from two independent simulations a and b. The noise in their mean has a variance of
    E(a - b)^2 / 4, and deviations are multiplied by sqrt(1 - noise / total variance).
    """
    values, noise = halves.mean(axis=1), np.mean(np.diff(halves, axis=1)[:, 0] ** 2, axis=0) / 4
    signal = np.clip(1 - noise / np.maximum(values.var(axis=0), 1e-300), 1 / np.sqrt(len(values)), 1)
    return values.mean(axis=0) + (values - values.mean(axis=0)) * np.sqrt(signal)
