"""Carrying a unit's last AR(1) error forward, into the rows that are to be predicted."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.errors import BayesCREError
from bayescre.integration.dense_grid import padded_rows
from bayescre.integration.filtering import filter_units
from bayescre.integration.likelihood import Likelihood
from bayescre.postestimation.serial_chains import correlations, draw_chains
from bayescre.postestimation.simulation import UnitStates, row_predictors
from bayescre.specification.equations.serial import gaps_before, steps_between
from bayescre.specification.structure import Structure

Known = list[tuple[Likelihood, Array]]  # some outcomes, and each new unit's place among their units, or -1


class LastErrors:
    """``rows`` marks the new rows that come after their unit's last known outcome."""

    def __init__(self, structure: Structure, known: Known) -> None:
        design, sample = structure.design, structure.design.sample
        self._structure, self._sources, since = structure, [], np.zeros(design.n_obs)
        self.rows = np.zeros(design.n_obs, bool)
        if not structure.serial or sample.index.periods is None:
            return
        for likelihood, places in known:
            old, units = likelihood.structure.design, np.flatnonzero(places >= 0)
            units = units[np.argsort(places[units])]
            rows = np.flatnonzero(places[sample.unit_of_row] >= 0)
            last = old.sample.rows[old.sample.starts[1:] - 1][places[sample.unit_of_row[rows]]]
            since[rows] = steps_between(sample.index, sample.rows[rows], old.sample.index, last)
            own = old.of_rows(np.flatnonzero(np.isin(old.sample.unit_of_row, places[units])))
            self._sources.append((structure.on(own).joint, units))
        self.rows, gaps = since > 0, gaps_before(design)
        self._opening = self.rows & ((gaps == 0) | ~np.roll(self.rows, 1))
        self._gaps = np.where(self._opening, since, gaps)

    def chains(self, theta: Array, paths: UnitStates, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Errors as (path, row), with the mean and sd of each given the one before."""
        self._require_meaning(theta, paths)
        last = np.zeros(paths.effect.shape)
        for joint, units in self._sources:
            states = UnitStates(paths.component[:, units], paths.effect[:, units], paths.slope[:, units])
            rows, present = padded_rows(joint.design.sample)
            predictors = [x[:, rows] for x in row_predictors(joint, theta[None], states, np.arange(joint.n_obs), {})]
            uniform = rng.random(states.effect.shape)
            last[:, units] = filter_units(
                joint.family, joint.design.y[rows], present, predictors, states.effect, uniform
            )[1]
        links = correlations(self._structure, theta[None], paths.component, self._gaps)
        errors, means = draw_chains(self._structure, links, self._opening | (self._gaps == 0), last, rng)
        return errors, means, np.sqrt(1 - links**2)

    def _require_meaning(self, theta: Array, paths: UnitStates) -> None:
        fractions = self._gaps[self._gaps % 1 > 0]
        if not len(fractions):
            return
        if (ar1 := correlations(self._structure, theta[None], paths.component, np.ones(len(self._gaps))).min()) < 0:
            raise BayesCREError(
                f"Some rows of newdata are {fractions[0]:.3g} steps after the one before, but this fit allows a "
                f"negative ar1, such as {ar1:.2f}, which has no meaning between whole steps. Predict at whole steps, "
                "or fit with a prior on 'ar1_decay', which keeps ar1 positive."
            )
