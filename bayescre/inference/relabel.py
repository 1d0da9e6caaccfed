"""Giving a mixture's components the same labels in every draw."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescre.inference.optimise import Mode
from bayescre.likelihood.structure import Structure
from bayescre.numerics.ops import Array


def by_location(structure: Structure, thetas: Array) -> Array:
    """For each draw, the components in rising order of their location."""
    locations = [
        structure.unit_values(c.effect.location, thetas, structure.design.units[:1])
        for c in structure.components
    ]
    return np.argsort(np.concatenate(locations, axis=-1), axis=-1, kind="stable")


def reorder_mode(structure: Structure, mode: Mode, order: Array) -> Mode:
    """Relabelling is linear and orthogonal, so the directions of curvature move as theta does."""
    permute = structure.parameters.permute
    root, flat = (permute(axes.T, np.tile(order, (axes.shape[1], 1))).T for axes in (mode.root, mode.flat))
    return replace(mode, theta=permute(mode.theta, order), root=root, flat=flat)
