"""Covariances of a maximum other than the Hessian's, from the units' scores, in the coordinates of ``mode.root``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayescre.arrays import Array
from bayescre.design.collinearity import row_chunks
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError, count
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.robust import secant
from bayescre.fitting.robust.clusters import Clusters, Partition, Partitioned, clusters_of
from bayescre.fitting.robust.lone_clusters import borrowed_variance
from bayescre.fitting.robust.sandwich import Corrected, Sandwich, Scores, pooled_sandwich, probes_for, symmetric_power
from bayescre.integration.layout import coefficients_of, kernel_inputs, layout_of
from bayescre.integration.likelihood import Likelihood
from bayescre.specification.families import Poisson
from bayescre.specification.structure import Structure

_STEP = 1e-3


def robust_covariance(
    objective: Objective, mode: Mode, clusters: Clusters, plain: bool = False, usual: bool = False
) -> tuple[Sandwich, Partitioned[Corrected]]:
    """The sandwich of any panel. The corrected scores stay with their partitions."""
    clusters.require_several()
    partitions = objective.partitions(clusters)
    weight = partitions.total(lambda own: own.design.row_weights.sum())
    probes = probes_for(max(partitions.total(lambda own: [_largest_rank(own)])), mode.root.shape[1])
    scores = partitions.map(partial(_with_curvatures, mode, weight, probes))
    sandwich, corrected = pooled_sandwich(clusters.column, scores, _prior(objective, mode), plain, probes, usual)
    if probes is not None or objective.likelihood.structure.design.cells:  # secants cost too much, or cannot borrow
        return sandwich, corrected
    if not secant.needs_secants(objective, mode, sandwich):
        return sandwich, corrected
    axes = secant.secant_axes(objective, mode)
    rescaled = replace(mode, root=mode.root @ axes)
    scores = partitions.map(partial(_with_secants, rescaled, weight))
    return secant.in_own_coordinates(*pooled_sandwich(clusters.column, scores, _prior(objective, rescaled)), axes)


def _with_curvatures(mode: Mode, weight: float, probes: Array | None, partition: Partition) -> Scores:
    """The units' scores, with their Hessians by forward differences along the mode's axes or the ``probes``."""
    likelihood, design = partition.likelihood, partition.design
    scores, directions = _scores(likelihood, mode, mode.theta), mode.root if probes is None else mode.root @ probes
    sizes = _unit_sizes(likelihood.structure, mode.theta)

    def curvatures(units: Array) -> Iterator[Array]:
        rows = np.flatnonzero(np.isin(design.sample.unit_of_row, units))
        few = 2 * len(rows) < design.n_obs
        part = likelihood.of_rows(rows) if few else likelihood
        for axis in directions.T:
            moved = _scores(part, mode, mode.theta + _STEP * axis)
            yield (scores[units] - (moved if few else moved[units])) * sizes[units, None] / _STEP

    def falls(axis: Array) -> Array:
        return (scores - _scores(likelihood, mode, mode.theta + _STEP * mode.root @ axis)) / _STEP

    borrowed = partial(borrowed_variance, partition, mode, falls) if design.cells else None
    return Scores(partition.clusters, scores, _design_leverages(design, weight) * sizes, curvatures, borrowed)


def _unit_sizes(structure: Structure, theta: Array) -> Array:
    """What each unit's curvature is multiplied by, to give its pull on a staggered model's effects.

    A pooled Poisson's curvature is its cohort's mean. But an effect is a ratio of the cohort's totals, on which a unit
    pulls by its own total.
    """
    design = structure.design
    if not (structure.is_pooled_policy and isinstance(structure.family, Poisson)):
        return np.ones(design.n_units)
    index = sum(design.column(x) * (line @ np.append(theta, 1.0)) for x, line in coefficients_of(structure).items())
    observed, expected = (design.sample.unit_means(design.row_weights * x) for x in (design.y, np.exp(index)))
    return observed / expected


def _with_secants(mode: Mode, weight: float, partition: Partition) -> Scores:
    """The units' scores, with secants in place of their Hessians."""
    scores = partial(_scores, partition.likelihood, mode)

    def curvatures(units: Array) -> Iterator[Array]:
        return (fall[units] for fall in secant.secants(scores, mode))

    return Scores(partition.clusters, scores(mode.theta), _design_leverages(partition.design, weight), curvatures)


def cluster_curvatures(partition: Partition, mode: Mode, directions: Array) -> Array:
    """-u'Hu for each cluster's Hessian H and each unit direction u: its share of the whole panel's curvature."""
    likelihood = partition.likelihood
    scores, axes = _scores(likelihood, mode, mode.theta), (directions / np.linalg.norm(directions, axis=0)).T
    changes = [(scores - _scores(likelihood, mode, mode.theta + _STEP * mode.root @ axis)) @ axis for axis in axes]
    return partition.clusters.sums(np.transpose(changes) / _STEP)


def outer_product_root(objective: Objective, mode: Mode) -> Array:
    """The root of the inverse of the scores' outer product: Sun (2005), eq. 4.11."""
    partitions = objective.partitions(clusters_of(objective.likelihood.structure.design))
    moments = partitions.total(
        lambda own: own.clusters.moments(own.clusters.sums(_scores(own.likelihood, mode, mode.theta)))
    )
    information = moments.products + _prior(objective, mode)
    if np.linalg.eigvalsh(information).min(initial=1.0) < 1e-6:
        units = partitions.total(lambda own: int(np.count_nonzero(own.clusters.copies)))
        raise BayesCREError(
            f"cov='opg' has no inverse here: the scores of {count(units, 'unit')} do not span the "
            f"{count(len(mode.theta), 'parameter')}, or a term rests on one unit. Use cov='sandwich' or 'hessian'."
        )
    return symmetric_power(information, -0.5)


def model_root(objective: Objective, mode: Mode) -> Array:
    """The root of the covariance that a posterior's draws stand for: the identity, unless windows share a unit.

    Then it is the root of I + sum(s_i s_i') - sum(s_w s_w'), for the centred scores of the units i and of the windows
    w, which adds the products across a unit's windows. No eigenvalue may fall below 1/4.
    """
    design = objective.likelihood.structure.design
    if not design.shares_windows:
        return np.eye(mode.root.shape[1])
    clusters, scores = clusters_of(design), _scores(objective.likelihood, mode, mode.theta)
    scores -= np.outer(design.weights, scores.sum(axis=0) / design.weights.sum())
    by_unit, by_window = clusters.products(clusters.sums(scores)), scores / np.sqrt(design.frequencies)[:, None]
    return symmetric_power(np.eye(scores.shape[1]) + by_unit - by_window.T @ by_window, 0.5, floor=0.25)


def _largest_rank(partition: Partition) -> int:
    """A bound on the rank of a cluster's curvature: its likelihood sees theta only through the kernel's inputs."""
    stacked = partition.likelihood.integrator.structure
    free = np.array([[bool(x.positions) for x in kernel_inputs(component)] for component in stacked.components])
    by_row, by_unit = np.hsplit(free, [layout_of(stacked)["predictors"]])
    ranks = by_row.sum() * stacked.design.sample.lengths + by_unit.sum()
    return int(np.bincount(partition.clusters.codes, ranks).max())


def _scores(likelihood: Likelihood, mode: Mode, theta: Array) -> Array:
    """Each unit's weighted score at ``theta``, along the columns of ``mode.root``."""
    scores = likelihood.scores(theta) @ mode.root * likelihood.structure.design.weights[:, None]
    return np.nan_to_num(scores, copy=False, posinf=0.0, neginf=0.0)


def _prior(objective: Objective, mode: Mode) -> Array:
    """Minus the Hessian of the log prior, along the columns of ``mode.root``."""
    parameters = objective.likelihood.structure.parameters
    root = parameters.stated_slopes(mode.theta) @ mode.root
    return root.T * objective.prior_curvature(parameters.as_stated(mode.theta)) @ root


def _design_leverages(design: Design, weight: float) -> Array:
    """Each unit's leverage in pooled least squares, the sum over its rows of x'(X'X)^-1 x.

    ``weight`` is the total of the whole panel's rows. A score alone misses a lone unit that is fitted exactly.
    """
    part, by_row = design.parts[OUTCOME], np.zeros(design.n_obs)
    whitening = np.linalg.inv(part.root)
    if design.cells:
        by_row = design.cell_matrix(part.columns).squared_lengths(whitening)
    for rows in row_chunks(design.n_obs) if part.columns and not design.cells else ():
        by_row[rows] = np.sum((design.matrix(part, rows) @ whitening) ** 2, axis=1)
    return np.bincount(design.sample.unit_of_row, by_row) * design.weights / weight
