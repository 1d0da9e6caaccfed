"""Uncertainty as a set of parameter vectors, so that each analysis is written once for every kind of fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescre.errors import BayesCREError
from bayescre.numerics.ops import Array

ANALYSIS_DRAWS = 1000  # for what needs a pass over the data; the Monte Carlo error is 3% of a standard error
_STEP = 1e-2


def tail_of(prob: float) -> float:
    if not 0 < prob < 1:
        raise BayesCREError(f"prob must lie between 0 and 1, as in prob=0.95, not {prob!r}.")
    return (1 - prob) / 2


class Draws(ABC):
    """Evaluate any quantity at ``points``, and ``table`` gives its estimate, standard error and interval."""

    @property
    @abstractmethod
    def points(self) -> Array: ...

    @abstractmethod
    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]: ...

    @property
    def centre(self) -> Array:
        """The points whose average is the estimate."""
        return self.points[:1]

    @abstractmethod
    def moments(self, values: Array) -> tuple[Array, Array]:
        """The estimates of several quantities, and their covariance."""

    def thinned(self, most: int = ANALYSIS_DRAWS) -> Draws:
        return self

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Parameter vectors from the posterior, or from the estimator's sampling distribution."""

    def table(self, values: Array, index: pd.Index, prob: float) -> pd.DataFrame:
        """``values`` has a line for each point and a column for each entry of ``index``."""
        columns = self._columns(values, tail_of(prob))
        return pd.DataFrame(dict(zip(("estimate", "se", "lower", "upper"), columns)), index=index)


@dataclass(frozen=True)
class PosteriorDraws(Draws):
    """Posterior means, standard deviations and equal-tailed intervals."""

    thetas: Array

    @property
    def points(self) -> Array:
        return self.thetas

    @property
    def centre(self) -> Array:
        return self.thinned().points

    def moments(self, values: Array) -> tuple[Array, Array]:
        return values.mean(axis=0), np.atleast_2d(np.cov(values.T))

    def thinned(self, most: int = ANALYSIS_DRAWS) -> Draws:
        return PosteriorDraws(self.thetas[np.unique(np.linspace(0, len(self.thetas) - 1, most).astype(int))])

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.thetas, size, replace=size > len(self.thetas))

    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]:
        lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
        return values.mean(axis=0), values.std(axis=0, ddof=1), lower, upper


@dataclass(frozen=True)
class DeltaMethod(Draws):
    """Wald intervals, for a covariance of ``root @ root.T``.

    A quantity that moves along a column of ``flat`` is not identified, and gets no standard error.
    """

    theta: Array
    root: Array
    flat: Array

    @property
    def points(self) -> Array:
        steps = _STEP * np.hstack([self.root, self.flat]).T
        return np.vstack([self.theta, self.theta + steps, self.theta - steps])

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.theta + rng.standard_normal((size, self.root.shape[1])) @ self.root.T

    def moments(self, values: Array) -> tuple[Array, Array]:
        slopes = self.slopes(values)[: self.root.shape[1]]
        return values[0], slopes.T @ slopes

    def slopes(self, values: Array) -> Array:
        """The derivative of each quantity along each column of ``root`` and then of ``flat``."""
        above, below = np.split(values[1:], 2)
        return (above - below) / (2 * _STEP)

    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]:
        curved, flat = np.split(self.slopes(values), [self.root.shape[1]])
        se = np.linalg.norm(curved, axis=0)
        se[np.linalg.norm(flat, axis=0) > 0.05 * se] = np.nan
        return values[0], se, values[0] + ndtri(tail) * se, values[0] - ndtri(tail) * se


@dataclass(frozen=True)
class BootstrapDraws(Draws):
    """The full sample's estimate, with the replicates' standard deviations and percentile intervals."""

    theta: Array
    replicates: PosteriorDraws

    @property
    def points(self) -> Array:
        return np.vstack([self.theta, self.replicates.points])

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.replicates.sample(rng, size)

    def moments(self, values: Array) -> tuple[Array, Array]:
        return values[0], self.replicates.moments(values[1:])[1]

    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]:
        return values[0], *self.replicates._columns(values[1:], tail)[1:]
