"""The sandwich at a mode whose own curvature misleads.

With a flexible density and few units whose effects are well measured, the likelihood is bumpy: a unit can lie in a
dip of the density, and take curvature away. The top may then be nearly flat, though the likelihood falls steeply a
little further on, and the usual sandwich is many times too wide. Here every curvature is instead a secant, across the
two standard errors on either side that a 95% interval spans.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.robust.clusters import Partitioned
from bayescre.fitting.robust.sandwich import Corrected, Sandwich, symmetric_power

SPAN = 2.0  # standard errors
_NEGATIVE_LEVERAGE = -0.5  # a leverage: without that cluster the curvature would be half as large again
_ROUNDS, _DAMPING = 3, 0.7


def needs_secants(objective: Objective, mode: Mode, sandwich: Sandwich) -> bool:
    """Whether some cluster's leverage is far below zero.

    Only a penalised shape counts, and only where no scale is so loose that a secant would cross its boundary.
    """
    free = objective.likelihood.structure.parameters.free
    scales = [position for own in free if own.prior.positive for position in own.positions]
    if not any(own.penalty and own.scatter for own in free) or (np.linalg.norm(mode.root[scales], axis=1) > 0.5).any():
        return False
    large = sandwich.parts[np.linalg.norm(sandwich.parts, axis=(1, 2)) > -_NEGATIVE_LEVERAGE]
    return any(np.linalg.eigvalsh(part)[0] < _NEGATIVE_LEVERAGE for part in large)


def secants(gradient: Callable[[Array], Array], mode: Mode) -> Iterator[Array]:
    """(g(theta - 2a) - g(theta + 2a)) / 4, for the ``gradient`` g and each column a of ``mode.root``."""
    for axis in SPAN * mode.root.T:
        yield np.nan_to_num(gradient(mode.theta - axis) - gradient(mode.theta + axis)) / (2 * SPAN)


def secant_axes(objective: Objective, mode: Mode) -> Array:
    """Takes ``mode.root`` to axes along which the secant curvature is about 1. Its span is theirs, so it iterates."""
    axes = np.eye(mode.root.shape[1])
    for _ in range(_ROUNDS):
        trial = replace(mode, root=mode.root @ axes)
        curvature = np.array(list(secants(lambda theta: objective(theta)[1], trial))) @ trial.root
        axes = axes @ symmetric_power((curvature + curvature.T) / 2, -_DAMPING / 2, floor=0.25)
    return axes


def in_own_coordinates(
    sandwich: Sandwich, corrected: Partitioned[Corrected], axes: Array
) -> tuple[Sandwich, Partitioned[Corrected]]:
    """A sandwich and its scores along the secant ``axes``, taken back to those of the mode."""
    filling = symmetric_power(axes @ sandwich.filling @ sandwich.filling @ axes.T, 0.5)
    expected, parts = axes @ sandwich.expected @ axes.T, axes @ sandwich.parts @ axes.T
    moved = corrected.map(lambda own: own._replace(scores=own.scores @ axes.T))
    return replace(sandwich, filling=filling, expected=expected, parts=parts), moved
