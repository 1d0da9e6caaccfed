"""Stretching a posterior's draws to another covariance: the open-faced sandwich of Shaby (2014)."""

from __future__ import annotations

import numpy as np

from bayescre.inference.clusters import Clusters
from bayescre.inference.covariance import overlap_root, robust_covariance
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.inference.rivals import dividing_line
from bayescre.inference.sandwich import Sandwich, symmetric_power
from bayescre.numerics.ops import Array
from bayescre.parameters.ridge import bend


def own_root(objective: Objective, mode: Mode) -> Array:
    """The root of the covariance that a posterior's draws stand for, in the coordinates of ``mode.root``."""
    design = objective.likelihood.structure.design
    return overlap_root(objective, mode) if design.shares_windows else np.eye(mode.root.shape[1])


def widen_for_overlap(objective: Objective, mode: Mode, thetas: Array) -> Array:
    """Allow for windows that share a unit, which the likelihood takes to be independent."""
    if not objective.likelihood.structure.design.shares_windows:
        return thetas
    return stretch(objective, mode, thetas, np.eye(mode.root.shape[1]), overlap_root(objective, mode))


def stretch_by_mode(objective: Objective, mode: Mode, thetas: Array, sandwich: Sandwich, clusters: Clusters) -> Array:
    """To the mode's ``sandwich``. A rival mode's draws go to its own, so the gap between the two is not stretched."""
    groups = [(mode, np.ones(len(thetas), bool), sandwich)]
    if mode.rival:
        side = dividing_line(objective.likelihood.structure, mode, mode.rival)
        if (far := thetas @ side[:-1] + side[-1] < 0).any():
            groups = [(mode, ~far, sandwich), (mode.rival, far, robust_covariance(objective, mode.rival, clusters)[0])]
    stretched = thetas.copy()
    for peak, own, target in groups:
        if own.any():
            stretched[own] = stretch(objective, peak, thetas[own], own_root(objective, peak), target.filling)
    return stretched


def stretch(objective: Objective, mode: Mode, thetas: Array, before: Array, after: Array) -> Array:
    """Change the spread of the draws as the covariance changes between two roots.

    The draws are standardised first. A direction in which they are wider than the mode's curvature says, as a
    density's shape often is, then keeps that width and does not pass it to the others.
    """
    flat, arc = thetas.reshape(-1, thetas.shape[-1]), list(objective.likelihood.structure.parameters.arc)
    straight = flat - _bending(flat, mode, arc)
    inverse = np.linalg.inv(before)
    z = (straight - straight.mean(axis=0)) @ mode.whitening @ inverse
    spread = (z.T @ z + np.eye(len(inverse))) / (len(z) + 1)  # one draw's worth of the identity keeps it invertible
    change = symmetric_power(inverse @ after @ after @ inverse, 0.5) - np.eye(len(inverse))
    straight += z @ symmetric_power(spread, -0.5) @ change @ symmetric_power(spread, 0.5) @ before @ mode.root.T
    return (straight + _bending(straight, mode, arc)).reshape(thetas.shape)


def _bending(thetas: Array, mode: Mode, pair: list[int]) -> Array:
    """How far the ridge of two variances, if there is one, bends each draw off a straight line."""
    bent, arc = thetas.copy(), np.array([*pair, *np.diff(mode.theta[pair])], float)
    for theta in bent if pair else ():
        bend(theta, arc)
    return bent - thetas
