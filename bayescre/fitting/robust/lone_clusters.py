"""The variance that a cluster cannot show of itself, because some parameters rest on it alone.

A cohort of one unit fits its treated periods exactly. As in Conley and Taber (2011), the other clusters then stand in:
its scores for the periods, once standardised, are taken to have the covariance that theirs have.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from bayescre.arrays import Array
from bayescre.design.cells import CELL
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.robust.clusters import Partition
from bayescre.integration.layout import coefficients_of
from bayescre.specification.parameters.predictor import ONE
from bayescre.specification.structure import Structure


def _period_directions(structure: Structure, mode: Mode) -> Array:
    """A column for each period: the move along ``mode.root`` that raises the index by one there, and nowhere else."""
    cells = structure.design.cells
    assert cells is not None
    lines = coefficients_of(structure)
    matrix = np.array([lines[column][:ONE] for column in cells.terms])
    by_cell = np.transpose([x.by_cell * (not x.covariate and not x.effect) for x in cells.terms.values()])
    periods = np.tile(np.eye(len(cells.periods)), (len(cells.cohorts), 1))
    return (np.linalg.lstsq(matrix, np.linalg.lstsq(by_cell, periods)[0])[0].T @ mode.whitening).T


def borrowed_variance(
    partition: Partition, mode: Mode, falls: Callable[[Array], Array], alone: Mapping[int, Array], scores: Array
) -> Array:
    """The summed covariance of the scores of some clusters, along the axes on which each is ``alone``.

    ``scores`` are all the clusters', corrected. ``falls`` gives the units' curvatures times a direction. A cluster's
    peers are those that are nowhere alone, and are seen in all its periods. With none, the model's own variance stands.
    """
    design, clusters = partition.design, partition.clusters
    directions = _period_directions(partition.likelihood.structure, mode)
    sizes = np.linalg.norm(directions, axis=0)
    directions /= np.where(sizes > 0, sizes, 1.0)
    curvatures = np.stack([clusters.sums(falls(direction) @ directions) for direction in directions.T], axis=-1)
    curvatures = (curvatures + curvatures.mT) / 2
    seen = np.zeros(curvatures.shape[:2], bool)
    seen[clusters.codes[design.sample.unit_of_row], design.values[CELL].to_numpy() % len(sizes)] = True
    others, total = clusters.copies > 0, np.zeros((len(directions),) * 2)
    others[list(alone)] = False
    spreads: dict[bytes, Array] = {}
    for g, axes in alone.items():
        own = np.flatnonzero(seen[g])
        if (key := own.tobytes()) not in spreads:
            peers = np.flatnonzero(others & seen[:, own].all(axis=1))
            roots = _inverse_roots(curvatures[np.ix_(peers, own, own)])
            z = np.einsum("gst,gt->gs", roots, scores[peers] @ directions[:, own])
            copies = clusters.copies[peers]
            spreads[key] = z.T * copies @ z / copies.sum() if len(peers) > 1 else np.eye(len(own))
        reach = axes.T @ axes @ directions[:, own] @ _inverse_roots(curvatures[g][np.ix_(own, own)])
        total += reach @ spreads[key] @ reach.T
    return total


def _inverse_roots(matrices: Array) -> Array:
    values, axes = np.linalg.eigh(matrices)
    floor = 1e-9 * np.abs(values).max(axis=-1, keepdims=True) + 1e-300
    return axes * np.where(values > floor, np.maximum(values, floor) ** -0.5, 0.0)[..., None, :] @ axes.mT
