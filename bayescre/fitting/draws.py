"""Uncertainty as a set of parameter vectors, so that each analysis is written once for every kind of fit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from bayescre.arrays import Array
from bayescre.errors import BayesCREError
from bayescre.fitting.robust.sandwich import Sandwich

ANALYSIS_DRAWS = 1000  # for what needs a pass over the data; the Monte Carlo error is 3% of a standard error
_STEP = 1e-2
_LOOSE = [0.3, 0.7]  # errors in the log of a scale, between which its draws pass gradually from the log to the power
_AT_BOUNDARY = 1e-3
_FURTHEST_TAIL = 0.005  # that the draws can show


def tail_of(prob: float) -> float:
    if not 0 < prob < 1:
        raise BayesCREError(f"prob must lie between 0 and 1, as in prob=0.95, not {prob!r}.")
    return (1 - prob) / 2


def evenly(length: int, most: int) -> Array:
    return np.unique(np.linspace(0, length - 1, max(most, 1)).astype(int))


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

    def freedom(self, values: Array) -> Array:
        """The degrees of freedom of each quantity's standard error."""
        return np.full(values.shape[1], np.inf)

    @property
    def unadjusted(self) -> Draws:
        """Without any cluster-robust adjustment: the model's own uncertainty, to which its checks and scores belong."""
        return self

    @property
    def reported(self) -> Draws:
        """Those whose standard errors the tables show."""
        return self

    @property
    def label(self) -> str | None:
        """What tables and plots say of their uncertainty."""
        return None

    def thinned(self, most: int = ANALYSIS_DRAWS) -> Draws:
        return self

    @abstractmethod
    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Parameter vectors from the posterior, or from the estimator's sampling distribution."""

    def table(self, values: Array, index: pd.Index, prob: float) -> pd.DataFrame:
        """``values`` has a line for each point and a column for each entry of ``index``."""
        columns = list(self._columns(values, tail_of(prob)))
        if self.reported is not self:
            columns[1] = self.reported._columns(values, tail_of(prob))[1]
        table = pd.DataFrame(dict(zip(("estimate", "se", "lower", "upper"), columns)), index=index)
        return table.rename_axis(columns=self.label)

    def table_through(
        self, rising: Callable[[Array], Array], values: Array, index: pd.Index, prob: float
    ) -> pd.DataFrame:
        """The table of a rising function of the ``values``, whose interval is that function of theirs."""
        own = self.table(values, index, prob)
        with np.errstate(over="ignore", invalid="ignore"):
            transformed = self.table(rising(values), index, prob)
            return transformed.assign(lower=rising(own["lower"]), upper=rising(own["upper"]))

    def simulated(self, values: Array) -> Array:
        """The lines of ``values`` that are draws with the table's standard errors, where the points are draws."""
        return values

    def chance_positive(self, values: Array) -> Array:
        """Each quantity's probability of being above zero: the share p of its draws or, given df, T_df(Phi^-1(p))."""
        share = np.mean(self.simulated(values) > 0, axis=0)
        return np.where(np.isinf(freedom := self.freedom(values)), share, stdtr(freedom, ndtri(share)))


@dataclass(frozen=True)
class PosteriorDraws(Draws):
    """Posterior means, standard deviations and equal-tailed intervals."""

    thetas: Array
    chains: int = 1  # each is thinned alike

    @property
    def points(self) -> Array:
        return self.thetas

    @property
    def centre(self) -> Array:
        return self.thinned().points

    def moments(self, values: Array) -> tuple[Array, Array]:
        return values.mean(axis=0), np.atleast_2d(np.cov(values.T))

    def thinned(self, most: int = ANALYSIS_DRAWS) -> PosteriorDraws:
        length = len(self.thetas) // self.chains
        places = length * np.arange(self.chains)[:, None] + evenly(length, most // self.chains)
        return PosteriorDraws(self.thetas[places.ravel()], self.chains)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return rng.choice(self.thetas, size, replace=size > len(self.thetas))

    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]:
        lower, upper = np.quantile(values, [tail, 1 - tail], axis=0)
        return values.mean(axis=0), values.std(axis=0, ddof=1), lower, upper


@dataclass(frozen=True)
class CentredDraws(PosteriorDraws):
    """Draws whose mean is known better than a few of them could show. It survives thinning."""

    def thinned(self, most: int = ANALYSIS_DRAWS) -> PosteriorDraws:
        few = super().thinned(most).points
        return CentredDraws(few + (self.thetas.mean(axis=0) - few.mean(axis=0)), self.chains)


@dataclass(frozen=True)
class AdjustedDraws(Draws):
    """Means from a posterior's ``own`` draws; errors and intervals from ``stretched``, their sandwich-adjusted copies.

    ``whitening`` takes theta to the sandwich's coordinates.
    """

    own: PosteriorDraws
    stretched: PosteriorDraws
    whitening: Array
    sandwich: Sandwich

    @property
    def points(self) -> Array:
        return np.vstack([self.own.points, self.stretched.points])

    @property
    def centre(self) -> Array:
        return self.own.centre

    @property
    def unadjusted(self) -> Draws:
        return self.own

    @property
    def label(self) -> str:
        return self.sandwich.label

    def moments(self, values: Array) -> tuple[Array, Array]:
        own, adjusted = np.split(values, 2)
        return own.mean(axis=0), self.stretched.moments(adjusted)[1]

    def slopes(self, own: Array) -> Array:
        """The regression of some quantities, at the ``own`` draws, on the sandwich's coordinates."""
        z = (self.own.points - self.own.points.mean(axis=0)) @ self.whitening
        return np.linalg.pinv(z) @ (own - own.mean(axis=0))

    def freedom(self, values: Array) -> Array:
        return self.sandwich.freedom(self.slopes(values[: len(values) // 2]))

    def thinned(self, most: int = ANALYSIS_DRAWS) -> Draws:
        return replace(self, own=self.own.thinned(most), stretched=self.stretched.thinned(most))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        return self.stretched.sample(rng, size)

    def simulated(self, values: Array) -> Array:
        return values[len(values) // 2 :]

    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]:
        """Quantiles of the adjusted draws at the level Phi(t), where t is the ``tail`` quantile of Student's t.

        The draws cannot show a far tail, so beyond ``_FURTHEST_TAIL`` the limits are extrapolated linearly in t.
        """
        own, adjusted = np.split(values, 2)
        wanted, ranked = stdtrit(self.freedom(values), tail), np.sort(adjusted, axis=0)
        shown = np.maximum(wanted, ndtri(min(tail, _FURTHEST_TAIL)))
        low, middle, high = (_quantiles(ranked, ndtr(side * shown)) for side in (1, 0, -1))
        lower, upper = (middle + (end - middle) * wanted / shown for end in (low, high))
        return own.mean(axis=0), adjusted.std(axis=0, ddof=1), lower, upper


def _quantiles(ranked: Array, levels: Array) -> Array:
    """Each sorted column's quantile at a level of its own."""
    place, columns = levels * (len(ranked) - 1), np.arange(ranked.shape[1])
    below, above = (ranked[whole(place).astype(int), columns] for whole in (np.floor, np.ceil))
    return below + (above - below) * (place % 1)


@dataclass(frozen=True)
class DeltaMethod(Draws):
    """Wald intervals, for a covariance of ``root @ root.T`` or, with a ``sandwich`` between the two, t intervals.

    A quantity that moves along a column of ``flat`` is not identified, and gets no standard error.
    """

    theta: Array
    root: Array
    flat: Array
    sandwich: Sandwich | None = None
    labelled: bool = False
    powers: Array | None = None  # of each scale, that in which the likelihood is regular at its boundary; else 0

    def with_noise(self, values: Array, root: Array) -> tuple[DeltaMethod, Array]:
        """The method and the values, with a further coordinate for each line of an independent error's ``root``."""
        curved, flat = self.root.shape[1], self.flat.shape[1]
        curved_axes, flat_axes = np.hsplit(np.eye(curved + len(root) + flat), [curved + len(root)])
        wider = replace(self, theta=np.zeros(len(curved_axes)), root=curved_axes, flat=flat_axes)
        sides = [
            np.vstack([own[:curved], values[0] + sign * _STEP * root, own[curved:]])
            for sign, own in zip((1, -1), np.split(values[1:], 2))
        ]
        return wider, np.vstack([values[:1], *sides])

    @property
    def points(self) -> Array:
        """Theta, and then a step up and a step down each axis, for central differences."""
        steps = _STEP * np.hstack([self.root, self.flat]).T
        return np.vstack([self.theta, self.theta + steps, self.theta - steps])

    @property
    def unadjusted(self) -> Draws:
        return replace(self, sandwich=None, labelled=False)

    @property
    def reported(self) -> Draws:
        if not self.sandwich or self.sandwich.usual is None:
            return self
        return replace(self, sandwich=replace(self.sandwich, filling=self.sandwich.usual, usual=None))

    @property
    def label(self) -> str | None:
        return self.sandwich.label if self.sandwich and self.labelled else None

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Draws of theta from its asymptotic normal distribution.

        Near zero or infinity the logarithm of a scale is far from normal. A power p of the scale is drawn instead, so
        that a normal step d in the log becomes log(1 + p d) / p.
        """
        root = self._filled(self.root.T)
        steps = rng.standard_normal((size, len(root))) @ root
        if self.powers is not None:
            powers = self.powers * np.interp(np.linalg.norm(root, axis=0), _LOOSE, [0, 1])
            loose = powers != 0
            steps[:, loose] = np.log(np.maximum(1 + powers[loose] * steps[:, loose], _AT_BOUNDARY)) / powers[loose]
        return self.theta + steps

    def moments(self, values: Array) -> tuple[Array, Array]:
        slopes = self._filled(self.slopes(values)[0])
        return values[0], slopes.T @ slopes

    def freedom(self, values: Array) -> Array:
        if not self.sandwich:
            return super().freedom(values)
        return self.sandwich.freedom(self.slopes(values)[0][: len(self.sandwich.filling)])

    def chance_positive(self, values: Array) -> Array:
        estimate, se, *_ = self._columns(values, 0.25)
        return stdtr(self.freedom(values), estimate / se)

    def slopes(self, values: Array) -> tuple[Array, Array]:
        """The derivative of each quantity along each column of ``root``, and whether the quantity is identified."""
        above, below = np.split(values[1:], 2)
        curved, flat = np.split((above - below) / (2 * _STEP), [self.root.shape[1]])
        return curved, np.linalg.norm(flat, axis=0) <= 0.05 * np.linalg.norm(curved, axis=0)

    def _filled(self, slopes: Array) -> Array:
        """A matrix whose cross-product is the quantities' covariance, from their ``slopes``."""
        if not self.sandwich:
            return slopes
        own, noise = np.split(slopes, [len(self.sandwich.filling)])
        return np.vstack([self.sandwich.filling @ own, noise])

    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]:
        slopes, identified = self.slopes(values)
        se = np.where(identified, np.linalg.norm(self._filled(slopes), axis=0), np.nan)
        margin = -se * (stdtrit(self.freedom(values), tail) if self.sandwich else ndtri(tail))
        return values[0], se, values[0] - margin, values[0] + margin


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

    def simulated(self, values: Array) -> Array:
        return values[1:]

    def moments(self, values: Array) -> tuple[Array, Array]:
        return values[0], self.replicates.moments(values[1:])[1]

    def _columns(self, values: Array, tail: float) -> tuple[Array, Array, Array, Array]:
        return values[0], *self.replicates._columns(values[1:], tail)[1:]
