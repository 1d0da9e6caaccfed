"""The posterior of each cluster's effect in a nested model, in standard deviations of its distribution."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from bayescre.arrays import Array
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood

_POSTERIOR_NODES, _PRIOR_NODES, _CANDIDATES = 3, 7, 9


def generator_of(shift: Array | None) -> np.random.Generator:
    """Further random numbers that go with a grid's random ``shift``."""
    return np.random.default_rng(0 if shift is None else shift.view(np.uint64))


def cluster_moments(likelihood: Likelihood, theta: Array, size: int) -> tuple[Array, Array]:
    """The mean and the variance in each of ``size`` clusters. One that has no unit here keeps its prior."""
    structure, units = likelihood.structure, likelihood.units(theta, SAMPLING_RULE)
    nesting, log_sd = structure.design.nesting, structure.form.effect.cluster
    assert nesting
    assert log_sd
    own, sd = units.effect_means[:, -1], np.exp(log_sd.at(theta))
    means, variances = np.zeros(size), np.ones(size)
    means[nesting.codes] = (mean := (units.shares * own).sum(axis=0)) / sd
    variances[nesting.codes] = (units.shares * (units.covariances[:, -1, -1] + (own - mean) ** 2)).sum(axis=0) / sd**2
    return means, variances


def cluster_nodes(sources: Sequence[Likelihood], size: int, theta: Array, shift: Array | None) -> tuple[Array, Array]:
    """Nodes and weights as (node, cluster), given the outcomes of the ``sources``. With a ``shift`` there is one draw.

    The nodes are placed by the product of the normals that have each source's moments, and weighted exactly.
    """
    z, weights = np.polynomial.hermite_e.hermegauss(_POSTERIOR_NODES if sources else _PRIOR_NODES)
    if not sources:
        return np.tile(z[:, None], size), np.tile(weights[:, None] / weights.sum(), size)
    rng, volumes = generator_of(shift), (np.log(weights) + z**2 / 2)[:, None]
    if shift is not None:
        z, volumes = np.arange(_CANDIDATES)[:, None] - _CANDIDATES / 2 + rng.random(size), np.zeros(1)
    moments = [cluster_moments(source, theta, size) for source in sources]
    precisions = np.maximum(1 + sum(1 / variances - 1 for _, variances in moments), 0.5)
    nodes = (
        sum(means / variances for means, variances in moments) / precisions + z.reshape(len(z), -1) / precisions**0.5
    )
    logs = volumes - nodes**2 / 2
    for source in sources:
        design = source.structure.design
        assert design.nesting
        for line, own in zip(logs, nodes):
            given = source.units(theta, SAMPLING_RULE, own[design.nesting.codes]).loglik
            line += np.bincount(design.nesting.codes, design.weights * given, size)
    if shift is None:
        return nodes, softmax(logs, axis=0)
    chosen = np.argmax(logs + rng.gumbel(size=logs.shape), axis=0)
    return nodes[chosen, np.arange(size)][None], np.ones((1, size))
