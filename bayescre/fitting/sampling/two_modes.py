"""Dividing the posterior between a mode and its rival, and finding where the mass of each lies."""

from __future__ import annotations

import numpy as np
from scipy.special import expit

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.structure import Structure

_SURE = 8.0  # the log odds at a mode that it is itself. Steeper odds would put a wall between close modes
_ROUNDS = 12


def dividing_line(structure: Structure, mode: Mode, rival: Mode) -> Array:
    """Weights on ``[*theta, 1]`` that give log odds of belonging to ``mode``, along Fisher's discriminant.

    It leaves out the logs of scales and a density's shape, whose tails reach far beyond what the curvature says.
    """
    free = structure.parameters.free
    used = [j for x in free if not (x.prior.positive or x.scatter) for j in x.positions]
    axes, gap = np.hstack([mode.root, mode.flat, rival.root, rival.flat])[used], mode.theta - rival.theta
    weights = np.zeros(len(gap))
    weights[used] = np.linalg.solve(axes @ axes.T, gap[used])
    weights *= 2 * _SURE / (weights @ gap)
    return np.append(weights, _SURE - weights @ mode.theta)


def nearest_normal(objective: Objective, mode: Mode, side: Array) -> tuple[Array, Array]:
    """The mean and a root of the covariance of a variational normal, for the posterior on one ``side`` of the line.

    Where a probit's coefficients all grow with an sd, most of a mode's mass lies several standard errors from its peak.
    Each round regresses the gradient on draws from the normal so far, and takes half of the Newton step that results.
    """
    centre, axes, rng = mode.theta, np.hstack([mode.root, mode.flat]), np.random.default_rng(0)
    for _ in range(_ROUNDS):
        half = rng.standard_normal((len(centre) + 15, len(centre)))
        z = np.vstack([half, -half])
        thetas = centre + z @ axes.T
        gradients = np.array([objective(theta, SAMPLING_RULE)[1] for theta in thetas])
        gradients += np.outer(expit(-thetas @ side[:-1] - side[-1]), side[:-1])
        errors = np.nan_to_num(gradients @ axes + z, posinf=0.0, neginf=0.0)  # a standard normal's would be zero
        sizes = np.linalg.norm(errors, axis=1, keepdims=True)
        errors /= np.maximum(sizes / (2 * np.median(sizes) + 1e-12), 1.0)  # or a point beyond a cliff would rule
        slopes = np.linalg.lstsq(z, errors, rcond=None)[0]
        curvatures, directions = np.linalg.eigh(np.eye(len(centre)) - (slopes + slopes.T) / 2)
        turn = directions / np.sqrt((1 + np.abs(curvatures)) / 2)
        centre, axes = centre + axes @ turn @ turn.T @ errors.mean(axis=0) / 2, axes @ turn
    return centre, axes
