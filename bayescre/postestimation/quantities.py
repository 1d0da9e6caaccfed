"""The uncertainty of a nonlinear function of the parameters, such as an average effect.

Robust draws of the parameters are far wider than the model's own in some directions, and a mean such as exp(c) makes
absurd values of them. So a quantity is evaluated only at the model's own draws. What robustness adds, and what the
sampling of the units adds, is then added to first order, on a scale that keeps the quantity within its range.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.fitting.draws import AdjustedDraws, DeltaMethod, Draws
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.robust.sandwich import symmetric_power
from bayescre.postestimation.ranges import Range


class ExtraError(NamedTuple):
    """A further error in some quantities: ``shift`` times the parameters' own error, and an independent part.

    The latter's covariance is ``root.T @ root``.
    """

    root: Array
    shift: Array | None = None


def sampling_error(fitted: Fitted, influences: Array) -> ExtraError:
    """The error from sampling the units, given each one's direct influence on some averages, as (unit, average).

    A cluster's whole influence is that part plus what its score does through the parameters. Regressing the one on the
    other splits it into a part that goes with the parameters' error, and a rest that does not.
    """
    clusters, (sandwich, scores) = fitted.clusters, fitted.sandwich
    direct = clusters.root(clusters.sums(influences)) * np.sqrt(clusters.number / (clusters.number - 1))
    inverse = symmetric_power(sandwich.filling, -1.0, floor=1e-6)
    shared = inverse @ (clusters.root(scores).T @ direct)
    return ExtraError(_root_of_difference(direct, less=shared), fitted.mode.whitening @ inverse @ shared)


def _root_of_difference(lines: Array, less: Array) -> Array:
    """R such that R'R = lines'lines - less'less, with any negative eigenvalues set to zero."""
    sizes = np.linalg.norm(lines, axis=0)
    lines, less = (x / np.where(sizes > 0, sizes, 1.0) for x in (lines, less))
    variances, axes = np.linalg.eigh(lines.T @ lines - less.T @ less)
    kept = variances > 1e-12
    return (axes[:, kept] * np.sqrt(variances[kept])).T * sizes


def evaluation_points(draws: Draws) -> Array:
    """Where to evaluate a quantity for ``Quantity.of``."""
    return draws.own.points if isinstance(draws, AdjustedDraws) else draws.points


@dataclass(frozen=True)
class Quantity:
    """``values`` has a line for each of the ``draws``' points, and a column for each entry of ``index``."""

    draws: Draws
    values: Array
    index: pd.Index
    range: Range = Range()  # noqa: RUF009  (a tuple)
    estimates: Array | None = None  # where noise has moved the values' own mean

    @classmethod
    def of(
        cls, draws: Draws, values: Array, index: pd.Index, limits: Range, noise: ExtraError | None = None
    ) -> Quantity:
        """From its ``values`` at the ``evaluation_points``.

        On the unbounded scale, each value moves by its linear regression on the parameters times the robust draw's
        distance from the model's own, and by the ``noise``.
        """
        if noise is None and not isinstance(draws, AdjustedDraws):
            return cls(draws, values, index, limits)
        estimates, scaled = values[: len(draws.centre)].mean(axis=0), limits.unbounded(values)
        if noise is not None:
            slopes = limits.slope(estimates)
            noise = ExtraError(noise.root * slopes, None if noise.shift is None else noise.shift * slopes)
        if isinstance(draws, DeltaMethod):
            assert noise is not None
            scaled += 0.0 if noise.shift is None else (draws.points - draws.theta) @ noise.shift
            wider, scaled = draws.with_noise(scaled, noise.root)
            return cls(wider, limits.bounded(scaled), index, limits, estimates)
        thetas = draws.simulated(draws.points)
        lines = scaled[len(scaled) - len(thetas) :]
        if isinstance(draws, AdjustedDraws):
            lines = lines + (thetas - draws.own.points) @ draws.whitening @ draws.slopes(lines)
        if noise is not None:
            lines = lines + _standard_normals(thetas, len(noise.root)) @ noise.root
            lines += 0.0 if noise.shift is None else (thetas - thetas.mean(axis=0)) @ noise.shift
        unmoved = values[: len(draws.points) - len(thetas)]
        return cls(draws, np.vstack([unmoved, limits.bounded(lines)]), index, limits, estimates)

    def table(self, prob: float) -> pd.DataFrame:
        """An interval is formed on the unbounded scale if it is a robust Wald interval, or would leave the range."""
        table, limits = self.draws.table(self.values, self.index, prob), self.range
        robust_wald = isinstance(self.draws, DeltaMethod) and self.draws.label is not None
        transformed = (table["lower"].to_numpy() < limits.low) | (table["upper"].to_numpy() > limits.high)
        if (transformed := transformed | (robust_wald & (np.isfinite(limits.low) | np.isfinite(limits.high)))).any():
            ends = self.draws.table(limits.unbounded(self.values), self.index, prob)[["lower", "upper"]]
            table.loc[transformed, ["lower", "upper"]] = limits.bounded(ends.to_numpy().T).T[transformed]
        return table if self.estimates is None else table.assign(estimate=self.estimates)


def _standard_normals(thetas: Array, number: int) -> Array:
    """A line for each draw. Where there is room they are exactly uncorrelated, with each other and with the draws."""
    z = np.random.default_rng(0).standard_normal((len(thetas), number))
    if 1 + thetas.shape[1] + number > len(thetas) / 2:
        return z - z.mean(axis=0)
    basis = np.linalg.qr(np.column_stack([np.ones(len(z)), thetas - thetas.mean(axis=0), z]))[0]
    return basis[:, basis.shape[1] - number :] * np.sqrt(len(z) - 1)
