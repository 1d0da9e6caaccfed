"""The Objective of a whole partitioned panel, and its rows for the test of separation."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from bayescre.arrays import Array
from bayescre.design.separation import rows_against
from bayescre.fitting.objective import Objective
from bayescre.fitting.partitioned.workers import OnWorkers
from bayescre.fitting.problem import open_sides
from bayescre.fitting.robust.clusters import Clusters, Moments, Partition
from bayescre.integration.kernels.batch import Rule
from bayescre.integration.likelihood import FINE_RULE, SAMPLING_RULE, Likelihood

_ROWS_AGAINST = 300  # from all the partitions together


class SharedObjective(Objective):
    """The workers give the likelihood. The ``pilot`` gives the priors, and the starts that avoid outliers."""

    def __init__(self, partitions: OnWorkers[Partition], pilot: Likelihood, priors: bool) -> None:
        super().__init__(pilot, priors)
        self._partitions, self._prior = partitions, Objective(pilot, priors, np.zeros(len(self.weights)))
        self._try_forward = False  # a trip to the workers costs more than the points that it would save

    def partitions(self, clusters: Clusters) -> OnWorkers[Partition]:
        """Each unit is a cluster."""
        return self._partitions

    def at_points(self, thetas: Array, rule: Rule) -> Array:
        """In one trip to the workers."""
        priors = [np.append(*self._prior(theta, rule)) for theta in thetas]
        return self._partitions.total(partial(_logliks, thetas, rule)) + priors

    def __call__(self, theta: Array, rule: Rule = FINE_RULE) -> tuple[float, Array]:
        (line,) = self.at_points(theta[None], rule)
        return float(line[0]), line[1:]

    def loglik(self, theta: Array, rule: Rule = SAMPLING_RULE) -> float:
        return self._partitions.total(lambda own: own.likelihood.total(theta, rule)[0])

    def rough_root(self, theta: Array) -> Array:
        information = self._partitions.total(partial(_score_moments, theta)).products
        relative = np.maximum(self.relative_ridge, 1e-10)  # the products would round a smaller one away
        return self.inverse_root(information + np.diag(relative * np.diag(information) + self.ridge))

    def squared_scores(self, theta: Array, axes: Array) -> Array:
        return np.sum(self._partitions.total(partial(_score_moments, theta)).products @ axes * axes, axis=0)


def other_model_objective(partitions: OnWorkers[Partition], pilot: Likelihood, priors: bool) -> SharedObjective:
    """Of the same units under the ``pilot``'s model, which has another density."""
    structure = pilot.structure
    others = partitions.map(lambda own: replace(own, likelihood=Likelihood(structure.on(own.design))))
    return SharedObjective(others, pilot, priors)


def _logliks(thetas: Array, rule: Rule, own: Partition) -> Array:
    """A line for each of ``thetas``: the log-likelihood, and then its gradient."""
    context = own.likelihood.context(rule)
    return np.array([np.append(*own.likelihood.evaluate(theta, context)) for theta in thetas])


def _score_moments(theta: Array, own: Partition) -> Moments:
    scores = np.nan_to_num(own.likelihood.scores(theta), posinf=0.0, neginf=0.0)
    return own.clusters.moments(own.clusters.sums(scores * own.design.weights[:, None]))


def rows_elsewhere(partitions: OnWorkers[Partition], role: str, direction: Array) -> Array:
    """A few rows of each partition that rule out separation in that direction."""
    most = 1 + _ROWS_AGAINST // len(partitions)

    def against(own: Partition) -> list[Array]:
        return [rows_against(own.design, role, open_sides(own.likelihood.structure)[role], direction, most)]

    return np.vstack(partitions.total(against))
