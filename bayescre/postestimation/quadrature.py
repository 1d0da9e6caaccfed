"""Quadrature nodes and weights for each unit's effects, under their distribution or given its outcomes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri, softmax

from bayescre.arrays import NUMPY, Array
from bayescre.design.parsing.expressions import Variable
from bayescre.integration.dense_grid import log_joint, over_rows
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.postestimation.cluster_effects import cluster_nodes, generator_of
from bayescre.postestimation.simulation import UnitStates, row_predictors
from bayescre.specification.effects import Factors, dot, factors_of
from bayescre.specification.structure import Component, Structure

_SOBOL_POINTS, _WIDER = 256, 1.25  # with several slopes: pairs of points, from a normal this much wider


@dataclass(frozen=True)
class EffectQuadrature:
    """Nodes and weights for expectations over each unit's effects. ``table`` is (field, node, unit).

    The fields are the weight, the component, the intercept, the mean and sd of any normal effect that the family
    integrates itself, and then the ``others`` of UnitStates.
    """

    table: Array

    @property
    def weights(self) -> Array:
        return self.table[0]

    @property
    def states(self) -> UnitStates:
        return UnitStates(self.table[1], self.table[2], self.table[5:])

    def in_rows(
        self, structure: Structure, theta: Array, rows: Array, lags: Mapping[Variable, Array] | None = None
    ) -> tuple[list[Array], Array, tuple[Array, Array]]:
        """What a family's methods take, as (node, row): the predictors, the effect, and its own normal's moments."""
        c, mean, sd = (self.table[field][:, structure.design.sample.unit_of_row[rows]] for field in (2, 3, 4))
        return row_predictors(structure, theta[None], self.states, rows, lags or {}), c, (mean, sd)

    def chosen(self, rng: np.random.Generator, size: int, alike: bool = False) -> Array:
        """The numbers of equally weighted points, as (size, unit), by systematic resampling.

        If ``alike``, all units get the same random numbers, so that no unit's result depends on its place.
        """
        cumulative = np.cumsum(self.weights, axis=0)
        chances = (np.arange(size)[:, None] + rng.random(1 if alike else cumulative.shape[1])) / size
        return np.minimum(sum(line < chances for line in cumulative), len(cumulative) - 1)

    def drawn(self, rng: np.random.Generator, size: int, alike: bool = False) -> EffectQuadrature:
        """Those points, at each of which the family's own normal is drawn too."""
        table = np.take_along_axis(self.table, self.chosen(rng, size, alike)[None], axis=1)
        table[3] += table[4] * rng.standard_normal((size, 1) if alike else table[3].shape)
        table[4] = 0.0
        return EffectQuadrature(table)


def random_shift(rng: np.random.Generator) -> Array:
    """Of the grid, in steps. With it, a point that is drawn from the nodes can lie anywhere."""
    return rng.uniform(-0.5, 0.5, 2)


def _grid(structure: Structure, shift: Array | None) -> tuple[Array, Array]:
    """Standardised nodes for the intercept and each random slope, as (effect, node, 1), and the log volume of each.

    They are evenly spaced. With several slopes, where a lattice would be too large, they are Sobol's points.
    """
    (along, across), slopes = (0.0, 0.0) if shift is None else shift, len(structure.form.random_slopes)
    if slopes > 1:
        from scipy.stats import qmc

        z = ndtri(qmc.Sobol(1 + slopes, seed=generator_of(shift)).random(_SOBOL_POINTS) + 2.0**-32)
        z = z @ np.linalg.inv(np.linalg.cholesky(z.T @ z / len(z))).T  # so that their variance is exact
        z = np.vstack([z, -z]).T[..., None]
        return _WIDER * z, 0.5 * (z**2).sum(axis=0)
    if slopes:
        z = np.reshape(np.meshgrid(*(0.6 * (np.arange(-9, 10) + own) for own in (along, across))), (2, -1, 1))
    else:
        z = (
            0.35 * (np.arange(-20, 21)[None, :, None] + along)
            if structure.heterogeneity.continuous
            else np.zeros((1, 1, 1))
        )
    return z, np.zeros(z.shape[1:])


def _effect_parameters(
    structure: Structure, component: Component, theta: Array, clusters: Array | None
) -> tuple[Array, Array, Factors, list[Array]]:
    """The effect's location and scale on the index's scale, the slopes' factors, and any cluster's effect."""
    effect, values = component.effect, partial(structure.unit_values, theta=theta)
    shared = [] if effect.cluster is None else [np.exp(values(effect.cluster)) * clusters]
    loading, factors = values(effect.loading), factors_of(NUMPY, component.random_slopes, values)
    return (
        loading * (values(effect.location) + sum(shared)),
        loading * np.exp(values(effect.log_scale)),
        factors,
        shared,
    )


def over_clusters(
    structure: Structure, sources: Sequence[Likelihood], theta: Array, shift: Array | None,
    given: Callable[[Array | None], Array],
) -> EffectQuadrature:  # fmt: skip
    """A table ``given`` each of some effects of the clusters, weighted by their posterior from the ``sources``."""
    if not (nesting := structure.design.nesting):
        return EffectQuadrature(given(None))
    tables = []
    for nodes, weights in zip(*cluster_nodes(sources, len(nesting.labels), theta, shift)):
        tables.append(given(nodes))
        tables[-1][0] *= weights[nesting.codes]
    return EffectQuadrature(np.concatenate(tables, axis=1))


def prior_table(structure: Structure, theta: Array, shift: Array | None, clusters: Array | None) -> Array:
    """Over the effects' distribution, given the unit terms and any ``clusters``' effects in sds.

    The weight of a component's node (v, w) is in proportion to share * q(v) phi(w).
    """
    ((v, *w), volumes), tables = _grid(structure, shift), []
    clusters = clusters[structure.design.nesting.codes] if structure.design.nesting and clusters is not None else None
    for g, (component, share) in enumerate(zip(structure.components, np.exp(structure.log_chances(theta)))):
        location, scale, factors, shared = _effect_parameters(structure, component, theta, clusters)
        shape = structure.shape_values(component.effect, theta)
        logs = structure.heterogeneity.log_density(NUMPY, v + 0 * scale, shape) - 0.5 * dot(w, w) + volumes
        own = structure.heterogeneity.limited(v + 0 * scale, shape) if structure.family.skewed else v
        c, slopes = location + scale * (factors.own * own + dot(factors.shared, w)), [dot(x, w) for x in factors.slopes]
        tables.append(np.broadcast_arrays(share * softmax(logs, axis=0), g, c, 0.0, 1.0, *slopes, *shared))
    return np.concatenate(tables, axis=1)


def posterior_table(likelihood: Likelihood, theta: Array, shift: Array | None, clusters: Array | None) -> Array:
    """Adaptive quadrature over each unit's posterior effects, given any ``clusters``' effects in sds.

    The grid is shifted and scaled by the posterior mean and a Cholesky factor of the posterior covariance, which the
    kernel gives. A node's weight is in proportion to the joint density there.
    """
    structure, tables = likelihood.structure, []
    clusters = clusters[structure.design.nesting.codes] if structure.design.nesting and clusters is not None else None
    (z, volumes), moments = _grid(structure, shift), likelihood.units(theta, SAMPLING_RULE, clusters)

    def latent_moments(c: Array, units: Array | slice, y: Array, present: Array, values: list[Array]) -> Array:
        return np.array(structure.family.latent_given(y, present, values, c[:, units, None]))

    for g, component in enumerate(structure.components):
        location, scale, factors, shared = _effect_parameters(structure, component, theta, clusters)
        c, *slopes = _placed(z, moments.effect_means[g, : len(z)], moments.covariances[g, : len(z), : len(z)])
        w: list[Array] = []
        for j, line in enumerate(factors.slopes):
            w.append((slopes[j] - dot(line, w)) / np.maximum(line[j], 1e-300))
        v = ((c - location) / np.where(scale == 0, 1.0, scale) - dot(factors.shared, w)) / factors.own
        with np.errstate(divide="ignore"):
            logs = log_joint(NUMPY, structure, g, theta, None, v, w, sum(shared)) - 0.5 * dot(w, w) + volumes
        latent = over_rows(structure, component.predictors, theta, None, partial(latent_moments, c))
        tables.append(np.broadcast_arrays(moments.shares[g] * softmax(logs, axis=0), g, c, *latent, *slopes, *shared))
    return np.concatenate(tables, axis=1)


def _placed(z: Array, means: Array, covariances: Array) -> Array:
    """The means plus an upper triangular root times ``z``, for covariances as (effect, effect, unit) of any rank."""
    points, left = means[:, None] + 0 * z, covariances.copy()
    for j in reversed(range(len(z))):
        column = left[: j + 1, j] / np.sqrt(np.where(left[j, j] > 0, left[j, j], np.inf))
        points[: j + 1] += column[:, None] * z[j]
        left[: j + 1, : j + 1] -= column[:, None] * column
    return points


def posterior_quadrature(likelihood: Likelihood, theta: Array, shift: Array | None = None) -> EffectQuadrature:
    return over_clusters(
        likelihood.structure, [likelihood], theta, shift, partial(posterior_table, likelihood, theta, shift)
    )
