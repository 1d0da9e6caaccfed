"""Averages of the expected outcome, or of its change, over rows and over the unit effect.

An ``Averager`` takes contrasts to one array of (line, subgroup) each. Its lines are draws of the parameters, or else
the parts that the units contribute. Whatever is linear in the averages can be computed alike from either.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors
from bayescre.errors import DataWarning, IdentificationWarning, count, warn
from bayescre.integration.expectations import expected_sums
from bayescre.integration.likelihood import Likelihood
from bayescre.postestimation.effects.subgroups import Subgroups
from bayescre.postestimation.quadrature import posterior_quadrature
from bayescre.specification.structure import Structure
from bayescre.threads import WORTHWHILE_CELLS, in_threads

_CELLS_AT_ONCE = 4_000_000
_NOISE_DRAWS = 1000


class Contrast(NamedTuple):
    """What to average: ``factors`` times the sum of sign * E(quantity ``code``) over one or two ``versions``.

    A ``relative`` contrast is one of the logarithms of those expectations.
    """

    versions: tuple[Regressors, ...]
    code: int
    signs: tuple[float, ...] = (1.0,)
    factors: Array | float = 1.0
    relative: bool = False


class Averager(ABC):
    groups: Subgroups

    @abstractmethod
    def __call__(self, changes: Iterable[Contrast]) -> list[Array]: ...


@dataclass
class UndefinedElasticities:
    """Counts the rows whose expected outcome has no logarithm, in order to warn of them once."""

    zero: int = 0
    negative: int = 0

    def combined(self, change: Contrast, values: Array, groups: Subgroups) -> Array:
        """The change in each row, from ``values`` as (version, ..., row). NaN where there is no elasticity."""
        if change.relative:
            lines = values.reshape(-1, values.shape[-1])
            zero = (lines == 0).all(axis=0)
            self.zero = max(self.zero, int(zero.sum()))
            self.negative = max(self.negative, int((lines < 0).any(axis=0).sum()))
            values = np.where(zero, np.nan, np.log(np.maximum(np.abs(values), 1e-300)))
        return np.tensordot(change.signs, values, 1) * groups.select(change.factors)

    def warn(self) -> None:
        if self.zero:
            warn(
                f"The expected outcome is zero in {count(self.zero, 'row')}, as with no trials. They have no "
                "elasticity, and the average is over the rest.",
                DataWarning,
            )
        if self.negative:
            warn(
                f"The expected outcome can be negative in {count(self.negative, 'row')}, so its elasticity means "
                "little. Report ape(). If the outcome is a logarithm, that is already a relative change.",
                IdentificationWarning,
            )


class EffectDistribution(ABC):
    """Each unit's effect as weighted points. ``weights`` is (draw, point, unit); each point lies in one component."""

    groups: Subgroups
    weights: Array
    components: Array

    @abstractmethod
    def values(self, change: Contrast) -> Array:
        """The quantity as (version, draw, point, row)."""

    def parts(self, found: Array) -> Iterator[tuple[Array, Array]]:
        """For each latent group, or for all together: which of the values ``found`` count, and their cells' masses."""
        for g in range(max(self.groups.latent, 1)):
            counted = ~np.isnan(found) & ((self.components == g) | (not self.groups.latent))[:, None]
            yield counted, (self.weights[..., self.groups.owners] * counted).sum(axis=1) @ self.groups.summing

    def means(self, found: Array) -> Array:
        """As (draw, subgroup): the mean of the values ``found``, weighted by row and by point, less any that are
        NaN.
        """
        weighted, summing = np.nan_to_num(found) * self.weights[..., self.groups.owners], self.groups.summing
        if not self.groups.latent and not np.isnan(found[:, 0]).any():
            return weighted.sum(axis=1) @ summing / summing.sum(axis=0)
        with np.errstate(invalid="ignore"):
            return np.hstack([(weighted * own).sum(axis=1) @ summing / mass for own, mass in self.parts(found)])

    def deviations(self, change: Contrast) -> Iterator[Array]:
        """For each latent group, as (point, row): the influence (value - cell's mean) / cell's mass of a row of
        weight 1.
        """
        found, codes = UndefinedElasticities().combined(change, self.values(change), self.groups), self.groups.codes
        means = self.means(found).reshape(-1, len(self.groups.cells))
        for mean, (counted, mass) in zip(means, self.parts(found)):
            with np.errstate(all="ignore"):
                yield np.where(counted[0], (found[0] - mean[codes]) / mass[0, codes], 0.0)


class PopulationDistribution(EffectDistribution):
    """The effect is integrated out, so a point is a whole latent group, or else the whole distribution."""

    def __init__(self, structure: Structure, thetas: Array, groups: Subgroups) -> None:
        self._structure, self._thetas, self.groups = structure, thetas, groups
        self.weights, self.components = self._chances(structure.design.units), np.arange(max(groups.latent, 1))

    def _chances(self, units: Array) -> Array:
        if not self.groups.latent:
            return np.ones((len(self._thetas), 1, len(units)))
        return np.exp(self._structure.log_chances(self._thetas, units)).transpose(1, 0, 2)

    def values(self, change: Contrast) -> Array:
        groups, structure = self.groups, self._structure
        each = sparse.eye_array(structure.design.n_obs, format="csr")[groups.rows]
        only = self.components if groups.latent else [-1]
        sums = np.array([expected_sums(structure, self._thetas, change.versions, change.code, each, g) for g in only])
        chances = np.array([self._chances(version.units)[..., groups.owners] for version in change.versions])
        return sums.transpose(2, 1, 0, 3) / np.maximum(chances, 1e-300)


class PosteriorDistribution(EffectDistribution):
    """Given each unit's own outcomes, at one draw. A unit keeps its effect in every scenario."""

    def __init__(self, likelihood: Likelihood, theta: Array, groups: Subgroups) -> None:
        self._structure, self._theta, self.groups = likelihood.structure, theta, groups
        self.nodes = posterior_quadrature(likelihood, theta)
        self.weights, self.components = self.nodes.weights[None], self.nodes.states.component[:, 0]

    def values(self, change: Contrast) -> Array:
        structure, design, found = self._structure, self._structure.design, []
        for rows, units in change.versions:
            moved = structure.on(replace(design, rows=np.reshape(rows, (-1, design.n_obs)).T, units=units))
            found.append(moved.family.quantity(change.code, *self.nodes.in_rows(moved, self._theta, self.groups.rows)))
        return np.array(found)[:, None]


@dataclass(frozen=True)
class PopulationMeans(Averager):
    """Over the distribution of the effect that each unit's terms imply. The lines are draws."""

    structure: Structure
    thetas: Array
    groups: Subgroups

    def __call__(self, changes: Iterable[Contrast]) -> list[Array]:
        found, undefined, last, sums = [], UndefinedElasticities(), None, np.empty(0)
        for change in changes:
            if change.relative or self.groups.latent:
                found.append(self._row_by_row(change, undefined))
                continue
            if not (last and last.versions is change.versions and last.code == change.code):
                last, sums = change, self._sums(change)
            found.append(np.tensordot(sums, change.signs, (1, 0)))
        undefined.warn()
        return found

    def _sums(self, change: Contrast) -> Array:
        groups = self.groups
        shares = groups.weights / np.bincount(groups.codes, groups.weights)[groups.codes]
        entries = shares * groups.select(change.factors), (groups.codes, groups.rows)
        masses = sparse.csc_array(entries, shape=(len(groups.cells), self.structure.design.n_obs))
        return expected_sums(self.structure, self.thetas, change.versions, change.code, masses)

    def _row_by_row(self, change: Contrast, undefined: UndefinedElasticities) -> Array:
        cells = len(self.thetas) * self.structure.design.n_obs * max(self.groups.latent, 1)
        means = []
        for thetas in np.array_split(self.thetas, min(-(-cells // _CELLS_AT_ONCE), len(self.thetas))):
            effects = PopulationDistribution(self.structure, thetas, self.groups)
            means.append(effects.means(undefined.combined(change, effects.values(change), self.groups)))
        return np.vstack(means)


@dataclass(frozen=True)
class PosteriorMeans(Averager):
    """Over each unit's posterior effect: Bonhomme and Weidner's posterior average effects. The lines are draws."""

    likelihood: Likelihood
    thetas: Array
    groups: Subgroups

    def __call__(self, changes: Iterable[Contrast]) -> list[Array]:
        changes, undefined = list(changes), UndefinedElasticities()
        found = np.empty((len(changes), len(self.thetas), len(self.groups.labels)))

        def fill(draws: Sequence[int] | Array) -> None:
            for draw in draws:
                effects = PosteriorDistribution(self.likelihood, self.thetas[draw], self.groups)
                for own, change in zip(found, changes):
                    own[draw] = effects.means(undefined.combined(change, effects.values(change), self.groups))[0]

        in_threads(fill, len(self.thetas), WORTHWHILE_CELLS)
        undefined.warn()
        return list(found)


class Influences(Averager):
    """The lines are units: each one's influence function for the average, with the parameters held."""

    def __init__(self, effects: EffectDistribution) -> None:
        self._effects, self.groups = effects, effects.groups

    def __call__(self, changes: Iterable[Contrast]) -> list[Array]:
        groups, weights = self.groups, self._effects.weights[0][:, self.groups.owners]
        return [
            np.hstack([by_unit(groups, (weights * own).sum(axis=0)) for own in self._effects.deviations(change)])
            for change in changes
        ]


def by_unit(groups: Subgroups, values: Array) -> Array:
    """The weighted sums of some rows' values, as (unit, cell)."""
    entries = groups.weights * values, (groups.owners, groups.codes)
    return sparse.coo_array(entries, shape=(groups.design.n_units, len(groups.cells))).toarray()


class PosteriorVariance(Averager):
    """The variance that the averages have because each unit's own effect is uncertain.

    The lines are centred averages at draws of all the units' effects, scaled so that their cross-product is that
    covariance.
    """

    def __init__(self, effects: PosteriorDistribution) -> None:
        self._effects, self.groups = effects, effects.groups
        draws = int(np.clip(25 * _CELLS_AT_ONCE // len(self.groups.rows), 100, _NOISE_DRAWS))
        rng = np.random.default_rng(0)
        self._chosen = rng.permuted(effects.nodes.chosen(rng, draws).astype(np.int16), axis=0)

    def __call__(self, changes: Iterable[Contrast]) -> list[Array]:
        groups, owners, found = self.groups, self.groups.owners, []
        copies, rows = np.sqrt(groups.design.frequencies[owners]), np.arange(len(groups.rows))
        for change in changes:
            parts = [own / copies for own in self._effects.deviations(change)]  # each copy has an effect of its own
            lines = [np.hstack([x[own[owners], rows] @ groups.summing for x in parts]) for own in self._chosen]
            found.append((lines - np.mean(lines, axis=0)) / np.sqrt(len(lines) - 1))
        return found
