"""Adjusting a posterior's draws to another covariance: the open-faced sandwich of Shaby (2014)."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.robust.clusters import Clusters
from bayescre.fitting.robust.covariance import model_root, robust_covariance
from bayescre.fitting.robust.sandwich import Sandwich, symmetric_power
from bayescre.fitting.sampling.two_modes import dividing_line
from bayescre.specification.parameters.variance_ridge import bend


def adjust_for_overlap(objective: Objective, mode: Mode, thetas: Array) -> Array:
    """Allow for windows that share a unit, which the likelihood takes to be independent."""
    if not objective.likelihood.structure.design.shares_windows:
        return thetas
    return adjust_draws(objective, mode, thetas, np.eye(mode.root.shape[1]), model_root(objective, mode))


def adjust_by_mode(objective: Objective, mode: Mode, thetas: Array, sandwich: Sandwich, clusters: Clusters) -> Array:
    """Adjust the draws to the ``sandwich``. Those of a second mode go to its own, which keeps the gap between them."""
    groups = [(mode, np.ones(len(thetas), bool), sandwich)]
    if mode.rival:
        side = dividing_line(objective.likelihood.structure, mode, mode.rival)
        if (far := thetas @ side[:-1] + side[-1] < 0).any():
            groups = [(mode, ~far, sandwich), (mode.rival, far, robust_covariance(objective, mode.rival, clusters)[0])]
    adjusted = thetas.copy()
    for peak, own, target in groups:
        if own.any():
            adjusted[own] = adjust_draws(objective, peak, thetas[own], model_root(objective, peak), target.filling)
    return adjusted


def adjust_draws(objective: Objective, mode: Mode, thetas: Array, before: Array, after: Array) -> Array:
    """Transform the draws linearly about their mean, as the covariance changes from ``before``^2 to ``after``^2.

    In coordinates where ``before`` is the identity, let the draws z have covariance C, and let R be the symmetric root
    of the new covariance. Then z becomes z C^-1/2 R C^1/2. Standardising by C lets a direction in which the draws are
    wider than the Hessian says, as a density's shape often is, keep that width and not pass it to the others.

    A pooled staggered model has no such direction, and its R is so uneven that the noise in C would carry the widest
    directions into the narrowest. There z becomes z C^-1/2 R.
    """
    flat, arc = thetas.reshape(-1, thetas.shape[-1]), list(objective.likelihood.structure.parameters.arc)
    straight = flat - _bending(flat, mode, arc)
    inverse = np.linalg.inv(before)
    z = (straight - straight.mean(axis=0)) @ mode.whitening @ inverse
    covariance = (z.T @ z + np.eye(len(inverse))) / (len(z) + 1)  # one draw's worth of the identity keeps it invertible
    change = symmetric_power(inverse @ after @ after @ inverse, 0.5) - np.eye(len(inverse))
    standard, back = symmetric_power(covariance, -0.5), symmetric_power(covariance, 0.5)
    if objective.likelihood.structure.is_pooled_policy:
        change, back = change + np.eye(len(back)) - back, np.eye(len(back))
    straight += z @ standard @ change @ back @ before @ mode.root.T
    return (straight + _bending(straight, mode, arc)).reshape(thetas.shape)


def _bending(thetas: Array, mode: Mode, pair: list[int]) -> Array:
    """How far the ridge of two variances, if there is one, bends each draw off a straight line."""
    bent, arc = thetas.copy(), np.array([*pair, *np.diff(mode.theta[pair])], float)
    for theta in bent if pair else ():
        bend(theta, arc)
    return bent - thetas
