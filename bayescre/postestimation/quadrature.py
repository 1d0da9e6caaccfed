"""Quadrature nodes and weights for each unit's effect, under its distribution or given its outcomes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from bayescre.arrays import NUMPY, Array
from bayescre.design.parsing.expressions import Variable
from bayescre.integration.dense_grid import log_joint, over_rows
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.postestimation.simulation import UnitStates, row_predictors
from bayescre.specification.structure import Component, Structure


@dataclass(frozen=True)
class EffectQuadrature:
    """Nodes and weights for expectations over each unit's effects. ``table`` is (field, node, unit).

    The fields are the weight, the component, the intercept, the random slope, and the mean and sd of any normal effect
    that the family integrates itself.
    """

    table: Array

    @property
    def weights(self) -> Array:
        return self.table[0]

    @property
    def states(self) -> UnitStates:
        return UnitStates(*self.table[1:4])

    def in_rows(
        self, structure: Structure, theta: Array, rows: Array, lags: Mapping[Variable, Array] | None = None
    ) -> tuple[list[Array], Array, tuple[Array, Array]]:
        """What a family's methods take, as (node, row): the predictors, the effect, and its own normal's moments."""
        c, mean, sd = (self.table[field][:, structure.design.sample.unit_of_row[rows]] for field in (2, 4, 5))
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
        table[4] += table[5] * rng.standard_normal((size, 1) if alike else table[4].shape)
        table[5] = 0.0
        return EffectQuadrature(table)


def random_shift(rng: np.random.Generator) -> Array:
    """Of the grid, in steps. With it, a point that is drawn from the nodes can lie anywhere."""
    return rng.uniform(-0.5, 0.5, 2)


def _grid(structure: Structure, shift: Array | None) -> tuple[Array, Array]:
    """Evenly spaced standardised nodes for the intercept and for any random slope, each as (node, 1)."""
    along, across = (0.0, 0.0) if shift is None else shift
    if structure.form.random_slopes:
        first, second = np.meshgrid(*(0.6 * (np.arange(-9, 10) + own) for own in (along, across)))
        return first.reshape(-1, 1), second.reshape(-1, 1)
    z = 0.35 * (np.arange(-20, 21)[:, None] + along) if structure.heterogeneity.continuous else np.zeros((1, 1))
    return z, 0 * z


def _effect_parameters(structure: Structure, component: Component, theta: Array) -> tuple[Array, Array, Array, Array]:
    """The effect's location and scale on the index's scale, and the slope's sd and tangent."""
    effect, values = component.effect, partial(structure.unit_values, theta=theta)
    loading, sd = values(effect.loading), np.zeros(structure.design.n_units)
    tangent = sd
    for slope in component.random_slopes:
        sd, tangent = np.exp(values(slope.log_sd)), values(slope.tangent)
    return loading * values(effect.location), loading * np.exp(values(effect.log_scale)), sd, tangent


def prior_quadrature(structure: Structure, theta: Array, shift: Array | None = None) -> EffectQuadrature:
    """The trapezoid rule over the effect's distribution, given the unit terms alone.

    The node (v, w) of a component is c = location + scale (v + tangent w) / sqrt(1 + tangent^2), and its weight is in
    proportion to share * q(v) phi(w).
    """
    (v, w), tables = _grid(structure, shift), []
    for g, (component, share) in enumerate(zip(structure.components, np.exp(structure.log_chances(theta)))):
        location, scale, sd, tangent = _effect_parameters(structure, component, theta)
        shape = structure.shape_values(component.effect, theta)
        logs = structure.heterogeneity.log_density(NUMPY, v + 0 * scale, shape) - 0.5 * w**2
        own = structure.heterogeneity.limited(v + 0 * scale, shape) if structure.family.skewed else v
        c = location + scale * (own + tangent * w) / np.hypot(1, tangent)
        tables.append(np.broadcast_arrays(share * softmax(logs, axis=0), g, c, sd * w, 0.0, 1.0))
    return EffectQuadrature(np.concatenate(tables, axis=1))


def posterior_quadrature(likelihood: Likelihood, theta: Array, shift: Array | None = None) -> EffectQuadrature:
    """Adaptive quadrature over each unit's posterior effect.

    The grid is shifted and scaled by the posterior mean and the Cholesky factor of the posterior covariance of the
    slope and the intercept, which the kernel gives. A node's weight is in proportion to the joint density there.
    """
    structure = likelihood.structure
    (first, second), moments, tables = _grid(structure, shift), likelihood.units(theta, SAMPLING_RULE), []

    def latent_moments(c: Array, units: Array | slice, y: Array, present: Array, values: list[Array]) -> Array:
        return np.array(structure.family.latent_given(y, present, values, c[:, units, None]))

    for g, component in enumerate(structure.components):
        location, scale, sd, tangent = _effect_parameters(structure, component, theta)
        slope_sd = np.sqrt(np.maximum(moments.slope_variances[g], 1e-300))
        loading = moments.covariances[g] / slope_sd
        slope = moments.slope_means[g] + slope_sd * second
        c = moments.means[g] + loading * second + np.sqrt(np.maximum(moments.variances[g] - loading**2, 0)) * first
        w = slope / np.where(sd > 0, sd, 1.0)
        v = (c - location) / np.where(scale == 0, 1.0, scale) * np.hypot(1, tangent) - tangent * w
        with np.errstate(divide="ignore"):
            weights = softmax(log_joint(NUMPY, structure, g, theta, None, v, w) - 0.5 * w**2, axis=0)
        latent = over_rows(structure, component.predictors, theta, None, partial(latent_moments, c))
        tables.append(np.broadcast_arrays(moments.shares[g] * weights, g, c, slope, *latent))
    return EffectQuadrature(np.concatenate(tables, axis=1))
