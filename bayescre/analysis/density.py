"""The density of the unit effect."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.errors import BayesCREError
from bayescre.likelihood.structure import Structure
from bayescre.numerics.ops import NUMPY, Array

_GRID_POINTS = 201
_MAX_PROFILES = 40


def effect_density(
    structure: Structure, thetas: Array, grid: ArrayLike | None, at: Mapping[str, Any] | str | None
) -> tuple[Array, pd.Index]:
    """The density as (draw, grid point): about its linear mean or, at given unit terms, with it."""
    if not structure.heterogeneity.has_effect:
        raise BayesCREError(
            "A pooled model has no unit effect, and so no density. Fit with heterogeneity='flexible'."
        )
    units, masses = _population(structure) if at is None else (_profile(structure, at), np.ones(1))
    shares = np.exp(structure.log_shares(thetas, units)) * masses
    effects = [component.effect for component in structure.components]
    locations = np.array([structure.unit_values(effect.location, thetas, units) for effect in effects])
    scales = np.exp([structure.unit_values(effect.log_scale, thetas, units) for effect in effects])
    if at is None:
        locations -= (shares * locations).sum(axis=(0, 2))[:, None]
    else:
        locations += [
            structure.unit_values(c.predictors[0].unit_part, thetas, units) for c in structure.components
        ]
    if grid is None:
        centre = (shares * locations).sum(axis=(0, 2)).mean()
        spread = np.sqrt(np.median((shares * (scales**2 + (locations - centre) ** 2)).sum(axis=(0, 2))))
        grid = centre + spread * np.linspace(-4.5, 4.5, _GRID_POINTS)
    points = np.atleast_1d(np.asarray(grid, dtype=float))
    if points.ndim > 1 or not np.isfinite(points).all():
        raise BayesCREError("grid must be a list of finite numbers, such as np.linspace(-3, 3, 101).")
    density = np.zeros((len(thetas), len(points)))
    for effect, share, location, scale in zip(effects, shares, locations, scales):
        shapes = structure.shape_values(effect, thetas, units)
        for j in range(len(units)):
            v = (points - location[:, j, None]) / scale[:, j, None]
            standard = np.exp(structure.heterogeneity.log_density(NUMPY, v, shapes[:, j, None]))
            density += standard * (share / scale)[:, j, None]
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
    predictors = [
        p for effect in effects for p in (*effect.shape, effect.log_scale, effect.location, effect.logit)
    ]
    used = sorted({column.position for predictor in predictors for column, _ in predictor.terms} | {0})
    _, first, copies = np.unique(design.units[:, used], axis=0, return_index=True, return_inverse=True)
    masses = np.bincount(copies.ravel(), design.weights) / design.weights.sum()
    if len(first) <= _MAX_PROFILES:
        return design.units[first], masses
    quantiles = (np.arange(_MAX_PROFILES) + 0.5) / _MAX_PROFILES
    return design.units[first[np.searchsorted(np.cumsum(masses), quantiles)]], np.full(
        _MAX_PROFILES, 1 / _MAX_PROFILES
    )
