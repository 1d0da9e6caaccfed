"""Carrying a unit's last AR(1) error forward, into the rows that are to be predicted."""

from __future__ import annotations

import numpy as np

from bayescre.generation.errors import correlations, draw_chains
from bayescre.generation.outcomes import UnitStates, row_predictors
from bayescre.likelihood.compiled import Likelihood
from bayescre.likelihood.filtering import filter_units
from bayescre.likelihood.plain import padded_rows
from bayescre.numerics.ops import Array
from bayescre.structure.components import Structure
from bayescre.structure.links import gaps_before

Known = list[tuple[Likelihood, Array]]  # some outcomes, and each new unit's place among their units, or -1


class LastErrors:
    """``rows`` marks the new rows that come after their unit's last known outcome."""

    def __init__(self, structure: Structure, known: Known) -> None:
        design, sample = structure.design, structure.design.sample
        self._structure, self._sources, last = structure, [], np.full(design.n_units, np.inf)
        self.rows = np.zeros(design.n_obs, bool)
        if not structure.serial or sample.index.periods is None:
            return
        for likelihood, places in known:
            old, units = likelihood.structure.design, np.flatnonzero(places >= 0)
            units = units[np.argsort(places[units])]
            last[units] = old.sample.index.ticks[old.sample.rows[old.sample.starts[1:] - 1]][places[units]]
            own = old.of_rows(np.flatnonzero(np.isin(old.sample.unit_of_row, places[units])))
            self._sources.append((structure.on(own).joint, units))
        since = np.round((sample.index.ticks[sample.rows] - last[sample.unit_of_row]) / sample.index.periods.step)
        self.rows, gaps = since > 0, gaps_before(design)
        self._opening = self.rows & ((gaps == 0) | ~np.roll(self.rows, 1))
        self._gaps = np.where(self._opening, since, gaps)

    def chains(self, theta: Array, paths: UnitStates, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Errors as (path, row), with the mean and sd of each given the one before."""
        owners, last = self._structure.design.sample.unit_of_row, np.zeros(paths.effect.shape)
        for joint, units in self._sources:
            states = UnitStates(paths.component[:, units], paths.effect[:, units], paths.slope[:, units])
            rows, present = padded_rows(joint.design.sample)
            predictors = [x[:, rows] for x in row_predictors(joint, theta[None], states, np.arange(joint.n_obs), {})]
            uniform = rng.random(states.effect.shape)
            last[:, units] = filter_units(
                joint.family, joint.design.y[rows], present, predictors, states.effect, uniform
            )[1]
        links = correlations(self._structure, theta[None], paths.component)[:, owners] ** self._gaps * (self._gaps > 0)
        errors, means = draw_chains(self._structure, links, self._opening | (self._gaps == 0), last, rng)
        return errors, means, np.sqrt(1 - links**2)
