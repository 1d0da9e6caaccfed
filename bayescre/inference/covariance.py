"""Covariances of a maximum other than the Hessian's, from the units' scores, in the coordinates of ``mode.root``."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from bayescre.errors import BayesCREError, count
from bayescre.inference import secant
from bayescre.inference.clusters import Clusters, clusters_of
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.inference.sandwich import Sandwich, bias_reduced, probes_for, symmetric_power
from bayescre.likelihood.compiled import Likelihood
from bayescre.numerics.ops import Array
from bayescre.panel.design import Design
from bayescre.panel.rank import row_chunks
from bayescre.panel.specification import OUTCOME
from bayescre.parameters.predictor import ONE
from bayescre.structure.components import Structure

_STEP = 1e-3


def cluster_sandwich(
    objective: Objective, mode: Mode, clusters: Clusters, plain: bool = False
) -> tuple[Sandwich, Array]:
    """The sandwich, and the corrected score of each cluster."""
    likelihood, structure = objective.likelihood, objective.likelihood.structure
    design, scores = structure.design, _scores(likelihood, mode, mode.theta)
    probes = probes_for(int(np.bincount(clusters.codes, _ranks(structure)).max()), mode.root.shape[1])
    directions = mode.root if probes is None else mode.root @ probes

    def curvatures(units: Array) -> Iterator[Array]:
        rows = np.flatnonzero(np.isin(design.sample.unit_of_row, units))
        few = 2 * len(rows) < design.n_obs
        part = likelihood.of_rows(rows) if few else likelihood
        for axis in directions.T:
            moved = _scores(part, mode, mode.theta + _STEP * axis)
            yield (scores[units] - (moved if few else moved[units])) / _STEP

    reach = _design_leverages(design)
    sandwich, moves = bias_reduced(clusters, scores, reach, curvatures, _prior(objective, mode), plain, probes)
    if probes is None and secant.is_rippled(objective, mode, sandwich):  # with probes, secants would cost too much
        return _secant_sandwich(objective, mode, clusters, reach)
    return sandwich, moves


def _secant_sandwich(objective: Objective, mode: Mode, clusters: Clusters, reach: Array) -> tuple[Sandwich, Array]:
    axes = secant.secant_axes(objective, mode)
    steadied = replace(mode, root=mode.root @ axes)
    scores = partial(_scores, objective.likelihood, steadied)

    def curvatures(units: Array) -> Iterator[Array]:
        return (fall[units] for fall in secant.secants(scores, steadied))

    found = bias_reduced(clusters, scores(mode.theta), reach, curvatures, _prior(objective, steadied))
    return secant.in_own_coordinates(*found, axes)


def cluster_curvatures(objective: Objective, mode: Mode, clusters: Clusters, directions: Array) -> Array:
    """Each cluster's curvature along each column of ``directions``, less its share of the total."""
    likelihood, lengths = objective.likelihood, np.linalg.norm(directions, axis=0)
    scores, axes = _scores(likelihood, mode, mode.theta), (directions / lengths).T
    changes = [(scores - _scores(likelihood, mode, mode.theta + _STEP * mode.root @ axis)) @ axis for axis in axes]
    return clusters.deviations(np.transpose(changes) / _STEP * lengths**2)


def outer_product_root(objective: Objective, mode: Mode) -> Array:
    """The root of the inverse of the scores' outer product: Sun (2005), eq. 4.11."""
    clusters = clusters_of(objective.likelihood.structure.design)
    moves = clusters.deviations(_scores(objective.likelihood, mode, mode.theta))
    information = clusters.products(moves) + _prior(objective, mode)
    if np.linalg.eigvalsh(information).min(initial=1.0) < 1e-6:
        raise BayesCREError(
            f"cov='opg' has no inverse here: the scores of {count(len(moves), 'unit')} do not span the "
            f"{count(len(mode.theta), 'parameter')}, or a term rests on one unit. Use cov='sandwich' or 'hessian'."
        )
    return symmetric_power(information, -0.5)


def overlap_root(objective: Objective, mode: Mode) -> Array:
    """The root of a posterior's covariance once the scores' products across a unit's windows are added to it."""
    design = objective.likelihood.structure.design
    clusters, scores = clusters_of(design), _scores(objective.likelihood, mode, mode.theta)
    scores -= np.outer(design.weights, scores.sum(axis=0) / design.weights.sum())
    by_unit, by_window = clusters.products(clusters.sums(scores)), scores / np.sqrt(design.frequencies)[:, None]
    return symmetric_power(np.eye(scores.shape[1]) + by_unit - by_window.T @ by_window, 0.5, floor=0.25)


def _ranks(structure: Structure) -> Array:
    """A bound on the rank of each unit's curvature: its likelihood sees theta only through the kernel's inputs."""
    joint = structure.joint
    free = np.array([[any(p != ONE for _, p in x.terms) for x in component.inputs] for component in joint.components])
    by_row, by_unit = np.hsplit(free, [joint.layout["predictors"]])
    return by_row.sum() * joint.design.sample.lengths + by_unit.sum()


def _scores(likelihood: Likelihood, mode: Mode, theta: Array) -> Array:
    scores = likelihood.scores(theta) @ mode.root * likelihood.structure.design.weights[:, None]
    return np.nan_to_num(scores, copy=False, posinf=0.0, neginf=0.0)


def _prior(objective: Objective, mode: Mode) -> Array:
    return mode.root.T * objective.prior_curvature(mode.theta) @ mode.root


def _design_leverages(design: Design) -> Array:
    """Each unit's leverage in pooled least squares. A score alone misses a lone unit that is fitted exactly."""
    part, by_row = design.parts[OUTCOME], np.zeros(design.n_obs)
    whitening = np.linalg.inv(part.root)
    for rows in row_chunks(design.n_obs) if part.columns else ():
        by_row[rows] = np.sum((design.matrix(part, rows) @ whitening) ** 2, axis=1)
    return np.bincount(design.sample.unit_of_row, by_row) * design.weights / design.row_weights.sum()
