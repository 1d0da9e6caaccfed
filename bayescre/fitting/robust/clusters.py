"""The independent groups of units on which robust errors rest, and sums over them wherever they are kept."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.nesting import cluster_labels
from bayescre.errors import BayesCREError
from bayescre.integration.likelihood import Likelihood

_Kept = TypeVar("_Kept", covariant=True)
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Clusters:
    """Unit ``i`` lies in cluster ``codes[i]``. Cluster ``g`` stands for ``copies[g]`` independent ones, if any."""

    column: str
    codes: Array
    copies: Array
    weights: Array  # of each unit, over all its copies
    sampling: Array  # the part of that weight which is no frequency

    @property
    def number(self) -> float:
        return float(self.copies @ (self.sums(self.weights) > 0))

    def sums(self, values: Array, units: Array | slice = slice(None)) -> Array:
        """The totals in one copy of each cluster, of weighted values that have a line for each of ``units``."""
        codes = self.codes[units]
        entries = (1 / np.where(self.copies > 0, self.copies, np.inf)[codes], codes, np.arange(len(codes) + 1))
        return sparse.csc_array(entries, shape=(len(self.copies), len(codes))) @ values

    def deviations(self, values: Array, units: Array | slice = slice(None)) -> Array:
        """``sums`` about their mean. With a prior or a penalty the scores do not sum to zero."""
        sums = self.sums(values, units)
        return sums - np.average(sums, axis=0, weights=self.copies)

    def root(self, sums: Array) -> Array:
        """A matrix whose cross-product is that of the sums of all the copies."""
        return np.sqrt(self.copies)[:, None] * sums

    def products(self, sums: Array) -> Array:
        root = self.root(sums)
        return root.T @ root

    def moments(self, sums: Array) -> Moments:
        mean = np.average(sums, axis=0, weights=self.copies)
        return Moments(self.number, self.copies.sum(), mean, self.products(sums - mean))

    def require_several(self) -> None:
        if self.number < 2:
            raise BayesCREError(
                f"Robust errors need at least two clusters, but {self.column!r} gives one. Use finer clusters, or the "
                "model's own errors, as from fit() or cov='hessian'."
            )


@dataclass(frozen=True)
class Moments:
    """The count, mean and centred cross-products of some values that each cluster has.

    Adding those of two sets of clusters gives those of their union, by the pairwise update of Chan, Golub and LeVeque.
    """

    number: float  # of clusters that have any weight
    copies: float
    mean: Array
    products: Array  # about the mean

    def __add__(self, other: Moments) -> Moments:
        copies, gap = self.copies + other.copies, other.mean - self.mean
        between = np.outer(gap, gap) * self.copies * other.copies / copies
        mean = self.mean + gap * other.copies / copies
        return Moments(self.number + other.number, copies, mean, self.products + other.products + between)

    @property
    def total(self) -> Array:
        return self.copies * self.mean


@dataclass(frozen=True)
class Partition:
    """Some whole clusters of a panel. In memory, one partition has them all."""

    likelihood: Likelihood
    clusters: Clusters

    @property
    def design(self) -> Design:
        return self.likelihood.structure.design


class Partitioned(ABC, Generic[_Kept]):
    """A value for each partition, which stays where that partition is. Only totals come back."""

    @abstractmethod
    def map(self, work: Callable[[_Kept], _Result]) -> Partitioned[_Result]: ...

    @abstractmethod
    def beside(self, other: Partitioned[_Result]) -> Partitioned[tuple[_Kept, _Result]]: ...

    @abstractmethod
    def total(self, work: Callable[[_Kept], _Result]) -> _Result:
        """The results joined by ``+``, so that arrays are summed and lists are chained."""


@dataclass(frozen=True)
class InMemory(Partitioned[_Kept]):
    """The one value of a panel that is not partitioned."""

    value: _Kept

    def map(self, work: Callable[[_Kept], _Result]) -> Partitioned[_Result]:
        return InMemory(work(self.value))

    def beside(self, other: Partitioned[_Result]) -> Partitioned[tuple[_Kept, _Result]]:
        return other.map(lambda own: (self.value, own))

    def total(self, work: Callable[[_Kept], _Result]) -> _Result:
        return work(self.value)


def owner_codes(design: Design) -> Array:
    """Each unit's id, numbered from 0. The runs or windows of one id share it."""
    return pd.factorize(design.sample.owners)[0]


def clusters_of(design: Design, column: str | None = None, codes: Array | None = None) -> Clusters:
    """By default each id is a cluster, and so is each of its copies. In a wider cluster the copies stay together.

    A nested model's own clusters are its default, and the finest that it can take.
    """
    unit, owners, sampling = design.sample.index.unit, owner_codes(design), design.weights / design.frequencies
    if design.nesting and column is None:
        column, codes = design.nesting.labels.name, design.nesting.codes
    if column is None or (isinstance(column, str | int) and column == unit and not design.nesting):
        copies = np.bincount(owners, design.frequencies) / np.bincount(owners)
        return Clusters(unit, owners, copies, design.weights, sampling)
    if codes is None:
        codes = cluster_labels(design.sample, column, "use its first period's, or a coarser grouping.").codes
    if design.nesting and (pd.Series(codes).groupby(design.nesting.codes).nunique() > 1).any():
        raise BayesCREError(
            f"{column!r} splits some clusters of {design.nesting.labels.name!r}, whose units share an effect. Leave "
            "cluster out, or name a grouping of whole clusters."
        )
    return Clusters(column, codes, np.ones(codes.max() + 1), design.weights, sampling)
