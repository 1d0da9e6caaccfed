"""What AR(1) errors change in forecasts, residuals and advice. With independent errors each of these does nothing."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.gaps import gaps_before, steps_between
from bayescre.errors import BayesCREError
from bayescre.integration.dense_grid import padded_rows
from bayescre.integration.filtering import filter_units
from bayescre.integration.integrators import Filter, integrator_for
from bayescre.integration.likelihood import Likelihood
from bayescre.postestimation.simulation import UnitStates, row_predictors
from bayescre.specification.equations.serial import correlations, draw_chains, serial_errors_of
from bayescre.specification.families.base import Latent
from bayescre.specification.structure import Structure

KnownOutcomes = list[tuple[Likelihood, Array]]  # some outcomes, and each new unit's place among their units, or -1
# From some rows, their predictors, the effect and the family's own normal: outcomes, and the predictors given the past.
Step = Callable[[Array, list[Array], Array, Array], tuple[Array, list[Array]]]
_ERROR_POINTS = 40  # that stand for an earlier error which a binary or censored outcome hides


class ErrorForecast:
    """Carries a unit's last error forward. ``rows`` marks the new rows after their unit's last known outcome."""

    def __init__(self, structure: Structure, known: KnownOutcomes) -> None:
        design, sample = structure.design, structure.design.sample
        self._structure, self._sources, since = structure, [], np.zeros(design.n_obs)
        self.rows = np.zeros(design.n_obs, bool)
        self._serial = bool(serial_errors_of(structure))
        if not self._serial or sample.index.periods is None:
            return
        for likelihood, places in known:
            old, units = likelihood.structure.design, np.flatnonzero(places >= 0)
            units = units[np.argsort(places[units])]
            rows = np.flatnonzero(places[sample.unit_of_row] >= 0)
            last = old.sample.rows[old.sample.starts[1:] - 1][places[sample.unit_of_row[rows]]]
            since[rows] = steps_between(sample.index, sample.rows[rows], old.sample.index, last)
            own = old.of_rows(np.flatnonzero(np.isin(old.sample.unit_of_row, places[units])))
            self._sources.append((integrator_for(structure.on(own)).structure, units))
        self.rows, gaps = since > 0, gaps_before(design)
        self._opening = self.rows & ((gaps == 0) | ~np.roll(self.rows, 1))
        self._gaps = np.where(self._opening, since, gaps)

    def stepper(self, theta: Array, paths: UnitStates, rng: np.random.Generator) -> Step:
        """Along each of the ``paths``, which this draws the errors of."""
        family = self._structure.family
        if not (self._serial and isinstance(family, Latent)):
            return lambda rows, predictors, c, latent: (family.draw(rng, predictors, c, latent), predictors)
        errors, means, sds = self._chains(theta, paths, rng)
        return lambda rows, predictors, c, latent: (
            family.from_error(predictors, c, errors[:, rows]),
            family.given_error(predictors, c, means[:, rows], sds[:, rows]),
        )

    def _chains(self, theta: Array, paths: UnitStates, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Errors as (path, row), with the mean and sd of each given the one before."""
        self._require_meaning(theta, paths)
        last = np.zeros(paths.effect.shape)
        for stacked, units in self._sources:
            states = UnitStates(paths.component[:, units], paths.effect[:, units], paths.others[..., units])
            rows, present = padded_rows(stacked.design.sample)
            values = row_predictors(stacked, theta[None], states, np.arange(stacked.n_obs), {})
            y, predictors, c = stacked.design.y[rows], [x[:, rows] for x in values], states.effect
            last[:, units] = filter_units(stacked.family, y, present, predictors, c, rng.random(c.shape))[1]
        rhos = correlations(self._structure, theta[None], paths.component, self._gaps)
        errors, means = draw_chains(self._structure.design.sample, rhos, self._opening | (self._gaps == 0), last, rng)
        return errors, means, np.sqrt(1 - rhos**2)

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


def require_periods(structure: Structure, design: Design) -> None:
    if serial_errors_of(structure):
        gaps_before(design)  # refuses rows without them


def given_past_errors(structure: Structure, theta: Array, states: UnitStates, predictors: list[Array]) -> list[Array]:
    """The ``predictors`` given each row's earlier outcomes, as (point, row), at quantiles of the error before it."""
    family, integrator = structure.family, integrator_for(structure)
    if not (serial_errors_of(structure) and isinstance(family, Latent) and isinstance(integrator, Filter)):
        return predictors
    stacked, points = integrator.structure, 1 if family.linear else _ERROR_POINTS
    sample, y, quantiles = stacked.design.sample, stacked.design.y, (np.arange(points)[:, None] + 0.5) / points
    values = [x[0] for x in row_predictors(stacked, theta[None], states, np.arange(len(y)), {})]
    rhos, before = integrator.correlations(values), np.zeros((points, len(y)))
    for t in range(1, sample.lengths.max()):
        units = np.flatnonzero(sample.lengths > t)
        past, rows = sample.starts[units, None] + np.arange(t), sample.starts[units] + t
        c, known = np.repeat(states.effect[:, units], points, axis=0), [x[past] for x in values]
        before[:, rows] = filter_units(family, y[past], np.ones(past.shape), known, c, quantiles)[1]
    later = np.delete(np.arange(len(y)), sample.starts[:-1] if structure.leading_rows else [])
    c = states.effect[:, structure.design.sample.unit_of_row]
    return family.given_error(predictors, c, (rhos * before)[:, later], np.sqrt(1 - rhos[later] ** 2)[None])


def is_markov(structure: Structure) -> bool:
    """Whether an outcome depends on the past only through its lags. It does not, if an unobservable moves on."""
    return not (structure.design.sample.windows or serial_errors_of(structure))


def serial_remedies(structure: Structure, robust: str) -> list[str]:
    """For outcomes that persist more than the model has them: AR(1) errors, and then the ``robust`` advice."""
    if serial_errors_of(structure):
        return [robust]
    design = structure.design
    suits = structure.family.linear if structure.parameters.groups else isinstance(structure.family, Latent)
    robust += ", though serially correlated errors also bias a lag's coefficient" * bool(design.formulas.depth)
    return [*["let the errors persist, with errors='ar1'"] * bool(suits and design.sample.lengths.max() > 2), robust]
