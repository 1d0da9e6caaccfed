"""The sandwich covariance of a maximum, by unit or by cluster."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, IdentificationWarning, count, warn
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.numerics.ops import Array, upper_root
from bayescre.panel.design import Design


def cluster_codes(design: Design, cluster: str | None) -> Array:
    """Each unit's cluster, numbered from 0. By default the runs of one id form a cluster."""
    sample = design.sample
    if cluster is None:
        return pd.factorize(sample.owners)[0]
    codes = pd.factorize(sample.column(cluster), sort=True)[0]
    missing = np.flatnonzero(codes < 0)
    if len(missing):
        raise BayesCREError(
            f"The cluster column {cluster!r} is missing in {count(len(missing), 'fitted row')}, for example at "
            f"{sample.index.describe_row(sample.rows[missing[0]])}. Fill it in, or drop those rows before building "
            "the model."
        )
    remedy = "Each unit must lie in one cluster: use its first period's, or a coarser grouping."
    return sample.per_unit(pd.Series(codes), cluster, remedy).to_numpy()


def influence(objective: Objective, mode: Mode, clusters: Array) -> Array:
    """How far each cluster moves the estimate, in the coordinates of ``mode.root``."""
    if clusters.max() == 0:
        raise BayesCREError("Sandwich errors need at least two clusters. Use cov='hessian', or finer clusters.")
    scores = objective.weights[:, None] * objective.likelihood.scores(mode.theta) @ mode.root
    sums = np.zeros((clusters.max() + 1, scores.shape[1]))
    np.add.at(sums, clusters, scores)
    return sums - sums.mean(axis=0)  # with a prior or a penalty the scores do not sum to zero


def sandwich_root(objective: Objective, mode: Mode, clusters: Array) -> Array:
    """A root of H^-1 (sum of the clusters' score products) H^-1 G / (G - 1).

    A prior or a penalty adds its curvature to the middle, as further data would. Otherwise a shape
    that only the penalty holds in place would appear to be known exactly.
    """
    moves = influence(objective, mode, clusters)
    groups = len(moves)
    if groups <= mode.root.shape[1] or groups < 15:
        warn(
            f"Sandwich errors from {count(groups, 'cluster')} for {count(len(mode.theta), 'parameter')} are "
            "unreliable, and usually too small. Use cov='hessian', or fit() for a posterior.",
            IdentificationWarning,
        )
    from_prior = np.sqrt(objective.prior_curvature(mode.theta))[:, None] * mode.root
    return mode.root @ upper_root(np.vstack([moves * np.sqrt(groups / (groups - 1)), from_prior])).T


def widen_for_overlap(objective: Objective, mode: Mode, thetas: Array) -> Array:
    """Stretch draws from a product of windows, as if independent, to allow for those that share a unit.

    This is the open-faced sandwich of Shaby (2014), with the products of scores across windows as its filling.
    """
    design = objective.likelihood.structure.design
    clusters = cluster_codes(design, None)
    by_unit, by_window = (influence(objective, mode, codes) for codes in (clusters, np.arange(design.n_units)))
    frequency = np.sqrt(design.weights)  # weights count as copies of a unit, which are independent
    by_unit /= frequency[np.unique(clusters, return_index=True)[1], None]
    by_window /= frequency[:, None]
    variances, axes = np.linalg.eigh(np.eye(mode.root.shape[1]) + by_unit.T @ by_unit - by_window.T @ by_window)
    stretch = (axes * (np.sqrt(np.maximum(variances, 0.25)) - 1)) @ axes.T
    inverse = np.linalg.inv(np.hstack([mode.root, mode.flat]))[: len(stretch)]
    return thetas + (thetas - thetas.mean(axis=(0, 1))) @ (mode.root @ stretch @ inverse).T
