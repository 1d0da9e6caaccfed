"""The cluster-robust covariance, corrected for few or unequal clusters.

Everything is in coordinates in which the model's own covariance is the identity. A cluster's leverage is then
its share of the curvature. The fit leans towards each cluster by that share, which shrinks its score: Bell and
McCaffrey's (2002) correction undoes that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from bayescre.inference.clusters import Clusters
from bayescre.numerics.ops import Array

_SLIGHT = 0.03  # leverages below this are taken to be alike
_FIRST_ORDER = 0.1  # below this, (1 - leverage)^-1/2 is straight to within 0.4%
_ALONE = 0.9  # above this, a cluster's own score cannot show how it varies
_MOST_CELLS = 20_000_000

# Given some units, their weighted curvatures, one column at a time.
Curvatures = Callable[[Array], Iterable[Array]]


@dataclass(frozen=True)
class Sandwich:
    """The covariance is the square of ``filling``.

    Were the model right it would be about ``expected``, of which ``copies[g]`` clusters give ``parts[g]`` each.
    """

    column: str
    clusters: float
    filling: Array
    expected: Array
    parts: Array
    copies: Array

    @property
    def label(self) -> str:
        return f"robust by {self.column}"

    @property
    def description(self) -> str:
        return f"robust sandwich errors, clustered by {self.column} ({self.clusters:,.0f} clusters)"

    def freedom(self, slopes: Array) -> Array:
        """For each column of slopes, one less than its effective number of clusters (Carter et al. 2017).

        In a mixture a cluster's curvature is noisy, and as often below zero as far above. Keeping the sign of
        each square cancels that noise.
        """

        def variances(matrix: Array) -> Array:
            return np.sum(matrix @ slopes * slopes, axis=0)

        with np.errstate(all="ignore"):
            shares = np.array([variances(part) for part in self.parts]) / variances(self.expected)
            concentration = np.nan_to_num(self.copies @ (shares * np.abs(shares)), posinf=0.0)
        return np.maximum(1 / np.maximum(concentration, 1 / self.clusters) - 1, 1.0)


def symmetric_power(matrix: Array, power: float, floor: float = 0.0) -> Array:
    values, axes = np.linalg.eigh(matrix)
    return (axes * np.maximum(values, floor) ** power) @ axes.T


def bias_reduced(
    clusters: Clusters, scores: Array, reach: Array, curvatures: Curvatures, prior: Array, plain: bool = False
) -> tuple[Sandwich, Array]:
    """The sandwich, and the corrected score of one copy of each cluster.

    ``scores`` are the units', weighted, and ``reach`` is roughly the trace of each one's leverage. A ``prior``'s
    curvature joins the filling as further data would, or a shape that it alone holds would seem exactly known.
    A ``plain`` sandwich leaves the scores as they are, and uses the leverages only for its degrees of freedom.
    """
    clusters.require_several()
    moves, copies = clusters.deviations(scores), clusters.copies
    chosen = _influential(clusters, moves, reach, prior)
    units, leverages = np.flatnonzero(np.isin(clusters.codes, chosen)), np.zeros((len(chosen), *prior.shape))
    for j, column in enumerate(curvatures(units) if len(chosen) else ()):
        leverages[:, j] = clusters.sums(np.nan_to_num(column), units)[chosen]
    leverages = (leverages + leverages.transpose(0, 2, 1)) / 2
    whole = np.minimum(copies[chosen], 1.0)[:, None, None]  # a fraction of a copy has that fraction's pull
    corrected, unseen = _corrected(moves[chosen], leverages * whole)
    moves *= np.sqrt(clusters.number / (clusters.number - 1))
    moves[chosen] = moves[chosen] if plain else corrected
    filling = symmetric_power(clusters.products(moves) + unseen + prior, 0.5)
    parts, numbers = _parts(clusters, chosen, leverages, prior)
    expected = np.tensordot(numbers, parts, 1) + prior
    return Sandwich(clusters.column, clusters.number, filling, expected, parts, numbers), moves


def _influential(clusters: Clusters, moves: Array, reach: Array, prior: Array) -> Array:
    """The clusters whose regressors or scores suggest a leverage worth measuring, as many as memory allows."""
    standardised = moves @ symmetric_power(clusters.products(moves) + prior, -0.5, floor=1e-6)
    suggested = np.maximum(clusters.sums(reach), np.einsum("ij,ij->i", standardised, standardised))
    found = np.flatnonzero(suggested > _SLIGHT)
    return found[np.argsort(-suggested[found], kind="stable")[: _MOST_CELLS // max(prior.size, 1)]]


def _corrected(moves: Array, leverages: Array) -> tuple[Array, Array]:
    """Each score times (1 - leverage)^-1/2; and the model's own variance where one cluster decides alone."""
    corrected = moves + np.einsum("gij,gj->gi", leverages, moves) / 2
    large = np.linalg.norm(leverages, axis=(1, 2)) > _FIRST_ORDER
    shares, axes = np.linalg.eigh(leverages[large])
    along = np.einsum("gij,gi->gj", axes, moves[large]) / np.sqrt(1 - np.minimum(shares, _ALONE))
    corrected[large] = np.einsum("gij,gj->gi", axes, along)
    alone = axes.transpose(0, 2, 1)[shares > _ALONE]
    return corrected, alone.T @ alone


def _parts(clusters: Clusters, chosen: Array, leverages: Array, prior: Array) -> tuple[Array, Array]:
    """The large leverages, and one that stands for all the rest; each times its sampling weight, and its copies."""
    large = np.linalg.norm(leverages, axis=(1, 2)) > _SLIGHT
    chosen, leverages, copies = chosen[large], leverages[large], clusters.copies
    weights, variances = clusters.sums(clusters.weights), clusters.sums(clusters.weights * clusters.sampling)
    parts = leverages * (variances[chosen] / weights[chosen])[:, None, None]
    rest = copies * (weights > 0)
    rest[chosen] = 0.0
    if not rest.any():
        return parts, copies[chosen]
    remainder = np.eye(len(prior)) - prior - np.tensordot(copies[chosen], leverages, 1)
    number = (rest @ variances) ** 2 / (rest @ variances**2)
    typical = remainder * (rest @ variances) / (rest @ weights) / number
    return np.concatenate([parts, typical[None]]), np.append(copies[chosen], number)
