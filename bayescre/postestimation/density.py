"""The density of the unit effect."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import softmax

from bayescre.arrays import NUMPY, Array
from bayescre.errors import BayesCREError
from bayescre.fitting.draws import Draws
from bayescre.specification.effects import dot, factors_of, term_weights
from bayescre.specification.structure import Structure
from bayescre.specification.summary import origins, sieve_moments

_GRID_POINTS = 201
_MAX_PROFILES = 40


def effect_density(
    structure: Structure, draws: Draws, grid: ArrayLike | None, at: Mapping[str, Any] | str | None
) -> tuple[Array, pd.Index]:
    """The density as (draw, grid point): about its linear mean or, at given unit terms, with it.

    It is the sum over components and unit profiles of share * q((c - location - loading w) / scale) / |scale|, averaged
    over the standard normal w behind a random slope. For mass points it is their masses.
    """
    if not structure.heterogeneity.has_effect:
        raise BayesCREError("A pooled model has no unit effect, and so no density. Fit with heterogeneity='flexible'.")
    thetas = draws.points
    units, masses = _population(structure) if at is None else (_profile(structure, at), np.ones(1))
    shares = np.exp(structure.log_chances(thetas, units)) * masses
    effects = [component.effect for component in structure.components]
    values = partial(structure.unit_values, theta=thetas, units=units)
    locations = np.array([values(effect.location) for effect in effects])
    scales = np.exp([values(effect.log_scale) for effect in effects])
    loadings = np.zeros(scales.shape)  # the sd of the random slopes' part, where their regressors are zero
    for g, component in enumerate(structure.components):
        slopes = component.regressor_slopes
        weights, factors = term_weights(slopes, None), factors_of(NUMPY, [x for x in slopes if x.random], values)
        locations[g] += dot(weights, [values(slope.shift) for slope in slopes])
        on_each = [scales[g] * x + dot(weights, column) for x, column in zip(factors.shared, zip(*factors.slopes))]
        scales[g], loadings[g] = scales[g] * factors.own, dot(on_each, on_each) ** 0.5
    if at is None and structure.design.sample.windows:
        locations *= 0.0
    multiples = np.array([values(effect.loading) for effect in effects])
    locations, scales = multiples * locations, multiples * scales  # a negative scale mirrors the density
    if at is None:
        locations -= (shares * locations).sum(axis=(0, 2))[:, None]
        if not structure.heterogeneity.standardised:
            locations -= scales * sieve_moments(structure, thetas)[0][:, None]
    else:
        locations += [values(c.index.unit_part) for c in structure.components]
        locations += origins(structure, thetas)[..., None]
    if not structure.heterogeneity.continuous:
        if grid is not None:
            raise BayesCREError("Mass points have no density on a grid. Call density() without one for their masses.")
        places = (shares * locations).sum(axis=2) / shares.sum(axis=2)
        return shares.sum(axis=2).T, pd.Index(draws.moments(places.T)[0], name="effect")
    if not effects[0].shape:  # a normal plus a normal
        scales, loadings = np.hypot(scales, loadings), 0 * loadings
    if grid is None:
        centre = (shares * locations).sum(axis=(0, 2)).mean()
        total_sd = np.sqrt(np.median((shares * (scales**2 + loadings**2 + (locations - centre) ** 2)).sum(axis=(0, 2))))
        if not structure.heterogeneity.standardised:
            mean, sd = sieve_moments(structure, thetas)
            centre, total_sd = centre + np.median(scales[0, :, 0] * mean), total_sd * np.median(sd)
        grid = centre + total_sd * np.linspace(-4.5, 4.5, _GRID_POINTS)
    points = np.atleast_1d(np.asarray(grid, dtype=float))
    if points.ndim > 1 or not np.isfinite(points).all():
        raise BayesCREError("grid must be a list of finite numbers, such as np.linspace(-3, 3, 101).")
    density = np.zeros((len(thetas), len(points)))
    # A trapezoid rule in the slope's normal, fine enough for the narrowest bump of the density.
    nodes = int(np.ceil(5 * min(np.hypot(1, 3 * np.median(np.abs(loadings / scales))), 10))) if loadings.any() else 0
    w = np.linspace(-5, 5, 2 * nodes + 1) * bool(nodes)
    for effect, share, location, scale, loading in zip(effects, shares, locations, scales, loadings):
        shapes = structure.shape_values(effect, thetas, units)
        for j, (node, mass) in itertools.product(range(len(units)), zip(w, softmax(-0.5 * w**2))):
            v = (points - (location + loading * node)[:, j, None]) / scale[:, j, None]
            with np.errstate(divide="ignore"):
                standard = np.exp(structure.heterogeneity.log_density(NUMPY, v, shapes[:, j, None]))
            density += standard * (mass * share / np.abs(scale))[:, j, None]
    return density, pd.Index(points, name="effect")


def _profile(structure: Structure, at: Mapping[str, Any] | str) -> Array:
    """The unit terms that ``at`` sets, and the others at their means."""
    if not isinstance(at, Mapping) and at != "means":
        raise BayesCREError(
            f"at must be 'means' or a dict of unit-level terms, such as {{'mean(x)': 0.5}}, not {at!r}."
        )
    units = structure.design.given(at if isinstance(at, Mapping) else {})[0]
    return np.average(units, axis=0, weights=structure.design.weights)[None]


def _population(structure: Structure) -> tuple[Array, Array]:
    """Unit terms that stand for the whole sample, in those on which the density depends, and their masses."""
    design = structure.design
    effects = [component.effect for component in structure.components]
    predictors = [p for effect in effects for p in (*effect.shape, effect.log_scale, effect.location, effect.logit)]
    units, masses = design.distinct_units([column for predictor in predictors for column, _ in predictor.terms])
    if len(units) <= _MAX_PROFILES:
        return units, masses
    quantiles = (np.arange(_MAX_PROFILES) + 0.5) / _MAX_PROFILES
    return units[np.searchsorted(np.cumsum(masses), quantiles)], np.full(_MAX_PROFILES, 1 / _MAX_PROFILES)
