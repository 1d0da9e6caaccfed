"""The cluster-robust covariance, corrected for few or unequal clusters.

Everything is in coordinates in which the model's own covariance is the identity. A cluster's leverage is then
its share of the curvature. The fit leans towards each cluster by that share, which shrinks its score: Bell and
McCaffrey's (2002) correction undoes that.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from bayescre.arrays import Array
from bayescre.fitting.robust.clusters import Clusters, InMemory, Moments, Partitioned

_SLIGHT = 0.03  # leverages below this are taken to be alike
_FIRST_ORDER = 0.1  # below this, (1 - leverage)^-1/2 is straight to within 0.4%
_ALONE = 0.9  # above this, a cluster's own score cannot show how it varies
_MOST_CELLS = 30_000_000  # of all the curvatures that are measured
_CELLS_AT_ONCE, _MOST_PART_CELLS = 2_500_000, 4_000_000
_SPARE_PROBES = 8  # beyond a curvature's rank, to keep its recovery well conditioned

# Given some units, their weighted curvatures, one column at a time; or the products of those with each probe.
Curvatures = Callable[[Array], Iterable[Array]]
# Given the axes on which some clusters are alone, and all the corrected scores: the variance that those cannot show.
Borrowed = Callable[[dict[int, Array], Array], Array]


@dataclass(frozen=True)
class Sandwich:
    """A cluster-robust covariance, which is the square of the symmetric matrix ``filling``.

    Were the model right it would be about ``expected``, of which ``copies[g]`` clusters give ``parts[g]`` each.
    Where standard errors are to be the conventional ones, ``usual`` is their filling, and the other sets the intervals.
    """

    column: str
    clusters: float
    filling: Array
    expected: Array
    parts: Array
    copies: Array
    usual: Array | None = None

    @property
    def label(self) -> str:
        return f"robust by {self.column}"

    @property
    def description(self) -> str:
        return f"robust sandwich errors, clustered by {self.column} ({self.clusters:,.0f} clusters)"

    def freedom(self, slopes: Array) -> Array:
        """Degrees of freedom for each column of slopes: one less than its effective number of clusters.

        That number is 1 / sum(a_g^2), where a_g is cluster g's share of the expected variance (Carter et al. 2017). In
        a mixture a cluster's curvature is noisy, and as often below zero as far above. Keeping the sign of each square
        cancels that noise.
        """

        def variances(matrix: Array) -> Array:
            return np.sum(matrix @ slopes * slopes, axis=0)

        with np.errstate(all="ignore"):
            shares = np.array([variances(part) for part in self.parts]) / variances(self.expected)
            concentration = np.nan_to_num(self.copies @ (shares * np.abs(shares)), posinf=0.0)
        return np.maximum(1 / np.maximum(concentration, 1 / self.clusters) - 1, 1.0)


class Scores(NamedTuple):
    """The weighted ``scores`` of one partition's units, and rough ``traces`` of their leverages."""

    clusters: Clusters
    scores: Array
    traces: Array
    curvatures: Curvatures
    borrowed: Borrowed | None = None


class Corrected(NamedTuple):
    """Of one partition's clusters: the bias-corrected ``scores`` of one copy of each."""

    clusters: Clusters
    scores: Array
    unseen: Array  # the model's own variance where one cluster decides alone, or that which it borrows
    lent: Array  # the leverages whose variance is borrowed, and so rests on no few clusters
    apart: dict[int, Array]  # the leverages that may get a part of their own
    approximate: Array  # the size of each cluster's leverage, before any was measured


def symmetric_power(matrix: Array, power: float, floor: float = 0.0) -> Array:
    """V max(D, floor)^power V', for the eigendecomposition V D V' of a symmetric matrix."""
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
    clusters: Clusters, scores: Array, traces: Array, curvatures: Curvatures, prior: Array
) -> tuple[Sandwich, Array]:
    """``pooled_sandwich`` for scores in memory, with the corrected score of one copy of each cluster."""
    clusters.require_several()
    whole = InMemory(Scores(clusters, scores, traces, curvatures))
    sandwich, corrected = pooled_sandwich(clusters.column, whole, prior)
    return sandwich, corrected.total(lambda own: own.scores)


def pooled_sandwich(
    column: str, scores: Partitioned[Scores], prior: Array, plain: bool = False, probes: Array | None = None,
    usual: bool = False,
) -> tuple[Sandwich, Partitioned[Corrected]]:  # fmt: skip
    """The CR2 sandwich of all the partitions, and their corrected scores.

    The covariance is prior + sum(u_g u_g'), where u_g = (I - H_g)^-1/2 s_g for cluster g's centred score s_g and
    leverage H_g. Where the leverage is too small to be worth measuring, u_g = s_g sqrt(G / (G - 1)) for G clusters.

    A ``prior``'s curvature counts as further data would, or a shape that it alone holds would seem exactly known. A
    ``plain`` sandwich takes the second form for every cluster, and uses the leverages only for its degrees of freedom.
    With ``usual`` the sandwich has both fillings.
    """
    moments = scores.total(lambda own: own.clusters.moments(own.clusters.sums(own.scores)))
    corrected = scores.map(partial(_with_leverages, moments, prior, plain, probes))
    products = corrected.total(lambda own: own.clusters.products(own.scores) + own.unseen)
    parts, numbers = _parts(corrected, known := prior + corrected.total(lambda own: own.lent))
    filling, expected = symmetric_power(products + prior, 0.5), np.tensordot(numbers, parts, 1) + known
    sandwich = Sandwich(column, moments.number, filling, expected, parts, numbers)
    if usual:
        products = moments.products * moments.number / (moments.number - 1) + corrected.total(lambda own: own.unseen)
        sandwich = replace(sandwich, usual=symmetric_power(products + prior, 0.5))
    return sandwich, corrected


def _with_leverages(moments: Moments, prior: Array, plain: bool, probes: Array | None, own: Scores) -> Corrected:
    """Correct one partition's scores, and keep its large leverages for the degrees of freedom.

    ``moments`` are those of the whole panel's scores. With a prior or a penalty their mean is not zero.
    """
    clusters, raw = own.clusters, own.clusters.sums(own.scores) - moments.mean
    sums, unseen = raw * np.sqrt(moments.number / (moments.number - 1)), np.zeros(prior.shape)
    approximate = _approximate_leverages(own, raw, moments.products + prior)
    most = _MOST_CELLS // max((prior if probes is None else probes).size, 1)
    influential, apart = np.flatnonzero(approximate > _SLIGHT), dict[int, Array]()
    chosen = influential[np.argsort(-approximate[influential], kind="stable")[:most]]  # from the largest down
    lone = dict[int, Array]()
    for block, shares, axes in _leverages(clusters, chosen, own.curvatures, len(prior), probes):
        whole = np.minimum(clusters.copies[block], 1.0)[:, None]  # a fraction of a copy has that fraction's pull
        corrected, alone = _bias_corrected(raw[block], shares * whole, axes)
        sums[block], unseen = sums[block] if plain else corrected, unseen + alone
        if own.borrowed:
            sole = shares * whole > _ALONE
            lone |= {block[g]: axes[g].T[sole[g]] for g in np.flatnonzero(sole.any(axis=1))}
            shares = shares * ~sole
        room = _MOST_PART_CELLS // prior.size - len(apart)
        for g in np.flatnonzero(np.linalg.norm(shares, axis=1) > _SLIGHT)[:room]:
            apart[block[g]] = axes[g] * shares[g] @ axes[g].T
    if own.borrowed and lone:
        return Corrected(clusters, sums, own.borrowed(lone, sums), unseen, apart, approximate)
    return Corrected(clusters, sums, unseen, 0 * unseen, apart, approximate)


def _approximate_leverages(own: Scores, sums: Array, information: Array) -> Array:
    """For each cluster, the larger of its regressors' leverage and s' information^-1 s for its score s."""
    standardised = sums @ symmetric_power(information, -0.5, floor=1e-6)
    sizes = np.maximum(own.clusters.sums(own.traces), np.einsum("ij,ij->i", standardised, standardised))
    return sizes * (own.clusters.copies > 0)


def _leverages(
    clusters: Clusters, chosen: Array, curvatures: Curvatures, size: int, probes: Array | None
) -> Iterator[tuple[Array, Array, Array]]:
    """A block of clusters at a time, with the eigenvalues and the eigenvectors of their leverages.

    With probes P, only Y = H P is known of a leverage H. For an orthonormal basis Q of Y's columns, Q'HQ = Q'Y (Q'P)^+:
    the single-pass method of Halko, Martinsson and Tropp (2011).
    """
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


def _bias_corrected(sums: Array, shares: Array, axes: Array) -> tuple[Array, Array]:
    """Each score times (1 - leverage)^-1/2; and the model's own variance where one cluster decides alone."""
    large = np.linalg.norm(shares, axis=1, keepdims=True) > _FIRST_ORDER
    gains = np.where(large, 1 / np.sqrt(1 - np.minimum(shares, _ALONE)) - 1, shares / 2)
    alone = axes.mT[shares > _ALONE]
    return sums + np.einsum("gij,gj->gi", axes, gains * np.einsum("gij,gi->gj", axes, sums)), alone.T @ alone


def _parts(corrected: Partitioned[Corrected], prior: Array) -> tuple[Array, Array]:
    """The large leverages, and one that stands for all the rest; each times its sampling weight, and its copies."""
    sizes = sorted(corrected.total(lambda own: own.approximate[list(own.apart)].tolist()), reverse=True)
    room = _MOST_PART_CELLS // max(prior.size, 1)  # each partition may have filled it
    least = min(sizes[:room], default=0.0)
    large = corrected.total(lambda own: _split(own, least)[0])
    weight, variance, square = corrected.total(lambda own: _split(own, least)[1])
    parts, numbers = [leverage * sampling for leverage, sampling, _ in large], [copies for *_, copies in large]
    if weight:
        remainder = np.eye(len(prior)) - prior - sum(copies * leverage for leverage, _, copies in large)
        numbers.append(variance**2 / square)
        parts.append(remainder * variance / weight / numbers[-1])
    return np.array(parts), np.array(numbers)


def _split(own: Corrected, least: float) -> tuple[list[tuple[Array, float, float]], Array]:
    """Each large leverage with its sampling weight and copies; and the rest's total weight, variance and its square."""
    clusters, chosen = own.clusters, [g for g in own.apart if own.approximate[g] >= least]
    weights, variances = clusters.sums(clusters.weights), clusters.sums(clusters.weights * clusters.sampling)
    rest = clusters.copies * (weights > 0)
    rest[chosen] = 0.0
    large = [(own.apart[g], variances[g] / weights[g], clusters.copies[g]) for g in chosen]
    return large, np.array([rest @ weights, rest @ variances, rest @ variances**2])
