"""Undoing label switching: giving a mixture's components the same labels in every draw."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import Mode
from bayescre.specification.structure import Structure


def by_location(structure: Structure, thetas: Array, mode: Mode | None = None) -> Array:
    """For each draw, the components in rising order of their location. Those without labels stay as they are."""
    if not structure.heterogeneity.labelled:
        return np.tile(np.arange(len(structure.components)), (*thetas.shape[:-1], 1))
    unit = structure.design.units[:1]
    locations = [structure.unit_values(c.effect.location, thetas, unit) for c in structure.components]
    return np.argsort(np.concatenate(locations, axis=-1), axis=-1, kind="stable")


def reorder_mode(structure: Structure, mode: Mode, order: Array) -> Mode:
    """Relabelling is linear and orthogonal, so the directions of curvature move as theta does."""
    permute = structure.parameters.permute
    root, flat = (permute(axes.T, np.tile(order, (axes.shape[1], 1))).T for axes in (mode.root, mode.flat))
    return replace(mode, theta=permute(mode.theta, order), root=root, flat=flat)


def like_mode(structure: Structure, thetas: Array, mode: Mode) -> Array:
    """For each draw, the order of the latent groups that lies nearest the mode in all their parameters at once.

    It is the assignment that minimises sum(log(1 + z^2 / 4)), where z is a parameter's distance from the mode in
    standard errors.
    """
    positions, flat = np.array(structure.parameters.groups, int), thetas.reshape(-1, thetas.shape[-1])
    sds = np.linalg.norm(np.hstack([mode.root, mode.flat]), axis=1)[positions]
    orders = np.empty((len(flat), len(positions)), int)
    for order, theta in zip(orders, flat):
        gaps = (theta[positions] - mode.theta[positions][:, None]) / sds[:, None]
        # Heavy tails, so that one wandering parameter cannot decide the match.
        order[:] = linear_sum_assignment(np.log1p(gaps**2 / 4).sum(axis=2))[1]
    return orders.reshape(*thetas.shape[:-1], -1)
