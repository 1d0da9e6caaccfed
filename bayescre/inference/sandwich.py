"""The cluster-robust covariance, corrected for few or unequal clusters.

Everything is in coordinates in which the model's own covariance is the identity. A cluster's leverage is then
its share of the curvature. The fit leans towards each cluster by that share, which shrinks its score: Bell and
McCaffrey's (2002) correction undoes that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bayescre.inference.clusters import Clusters
from bayescre.numerics.ops import Array

_SLIGHT = 0.03  # leverages below this are taken to be alike
_FIRST_ORDER = 0.1  # below this, (1 - leverage)^-1/2 is straight to within 0.4%
_ALONE = 0.9  # above this, a cluster's own score cannot show how it varies
_MOST_CELLS = 30_000_000  # of all the curvatures that are measured
_CELLS_AT_ONCE, _MOST_PART_CELLS = 2_500_000, 4_000_000
_SPARE_PROBES = 8  # beyond a curvature's rank, to keep its recovery well conditioned

# Given some units, their weighted curvatures, one column at a time; or the products of those with each probe.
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


def probes_for(rank: int, size: int) -> Array | None:
    """Directions along which curvatures of at most that ``rank`` show all that they are; None if that saves little.

    A matrix is fixed by its products with a few more random vectors than its rank (Halko, Martinsson and Tropp 2011).
    """
    if 2 * (number := rank + _SPARE_PROBES) > size:
        return None
    probes = np.random.default_rng(0).standard_normal((size, number))
    return probes / np.linalg.norm(probes, axis=0)


def bias_reduced(
    clusters: Clusters, scores: Array, reach: Array, curvatures: Curvatures, prior: Array, plain: bool = False,
    probes: Array | None = None,
) -> tuple[Sandwich, Array]:  # fmt: skip
    """The sandwich, and the corrected score of one copy of each cluster.

    ``scores`` are the units', weighted, and ``reach`` is roughly the trace of each one's leverage. A ``prior``'s
    curvature joins the filling as further data would, or a shape that it alone holds would seem exactly known.
    A ``plain`` sandwich leaves the scores as they are, and uses the leverages only for its degrees of freedom.
    """
    clusters.require_several()
    raw, copies = clusters.deviations(scores), clusters.copies
    moves, unseen = raw * np.sqrt(clusters.number / (clusters.number - 1)), np.zeros(prior.shape)
    chosen = _influential(clusters, raw, reach, prior, (prior if probes is None else probes).size)
    apart = dict[int, Array]()  # the leverages that get a part of their own
    for block, shares, axes in _leverages(clusters, chosen, curvatures, len(prior), probes):
        whole = np.minimum(copies[block], 1.0)[:, None]  # a fraction of a copy has that fraction's pull
        corrected, alone = _corrected(raw[block], shares * whole, axes)
        moves[block], unseen = moves[block] if plain else corrected, unseen + alone
        room = _MOST_PART_CELLS // prior.size - len(apart)
        for g in np.flatnonzero(np.linalg.norm(shares, axis=1) > _SLIGHT)[:room]:
            apart[block[g]] = axes[g] * shares[g] @ axes[g].T
    filling = symmetric_power(clusters.products(moves) + unseen + prior, 0.5)
    parts, numbers = _parts(clusters, apart, prior)
    expected = np.tensordot(numbers, parts, 1) + prior
    return Sandwich(clusters.column, clusters.number, filling, expected, parts, numbers), moves


def _influential(clusters: Clusters, moves: Array, reach: Array, prior: Array, cells_each: int) -> Array:
    """The clusters whose regressors or scores suggest a leverage worth measuring, from the largest down."""
    standardised = moves @ symmetric_power(clusters.products(moves) + prior, -0.5, floor=1e-6)
    suggested = np.maximum(clusters.sums(reach), np.einsum("ij,ij->i", standardised, standardised))
    found = np.flatnonzero(suggested > _SLIGHT)
    return found[np.argsort(-suggested[found], kind="stable")[: _MOST_CELLS // max(cells_each, 1)]]


def _leverages(
    clusters: Clusters, chosen: Array, curvatures: Curvatures, size: int, probes: Array | None
) -> Iterator[tuple[Array, Array, Array]]:
    """A block of clusters at a time, with the eigenvalues and the eigenvectors of their leverages."""
    width = size if probes is None else probes.shape[1]
    step = max(_CELLS_AT_ONCE // max(size * width, 1), 1)
    for block in (chosen[start : start + step] for start in range(0, len(chosen), step)):
        units, products = np.flatnonzero(np.isin(clusters.codes, block)), np.zeros((len(block), size, width))
        for j, column in enumerate(curvatures(units)):
            products[:, :, j] = clusters.sums(np.nan_to_num(column), units)[block]
        if probes is None:
            yield block, *np.linalg.eigh((products + products.mT) / 2)
            continue
        span = np.linalg.svd(products, full_matrices=False)[0][:, :, : width - _SPARE_PROBES]
        within = span.mT @ products @ np.linalg.pinv(span.mT @ probes)
        shares, axes = np.linalg.eigh((within + within.mT) / 2)
        yield block, shares, span @ axes


def _corrected(moves: Array, shares: Array, axes: Array) -> tuple[Array, Array]:
    """Each score times (1 - leverage)^-1/2; and the model's own variance where one cluster decides alone."""
    large = np.linalg.norm(shares, axis=1, keepdims=True) > _FIRST_ORDER
    gains = np.where(large, 1 / np.sqrt(1 - np.minimum(shares, _ALONE)) - 1, shares / 2)
    alone = axes.mT[shares > _ALONE]
    return moves + np.einsum("gij,gj->gi", axes, gains * np.einsum("gij,gi->gj", axes, moves)), alone.T @ alone


def _parts(clusters: Clusters, leverages: dict[int, Array], prior: Array) -> tuple[Array, Array]:
    """The large leverages, and one that stands for all the rest; each times its sampling weight, and its copies."""
    chosen, copies = np.array(list(leverages), int), clusters.copies
    weights, variances = clusters.sums(clusters.weights), clusters.sums(clusters.weights * clusters.sampling)
    rest = copies * (weights > 0)
    rest[chosen] = 0.0
    remainder = np.eye(len(prior)) - prior - sum(copies[g] * leverage for g, leverage in leverages.items())
    parts, numbers = np.array([*leverages.values(), remainder]), copies[chosen]
    parts[:-1] *= (variances[chosen] / weights[chosen])[:, None, None]
    if not rest.any():
        return parts[:-1], numbers
    number = (rest @ variances) ** 2 / (rest @ variances**2)
    parts[-1] *= (rest @ variances) / (rest @ weights) / number
    return parts, np.append(numbers, number)
