"""Chamberlain's (1980) fixed-effects logit: each unit's outcomes given their total, which frees them of its effect."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from bayescre.arrays import Array, upper_root
from bayescre.design.design import Design
from bayescre.design.formulas import Specification
from bayescre.design.prepare import prepare
from bayescre.errors import BayesCREError, IdentificationWarning, count, listing, require_choice, warn_of
from bayescre.fitting.draws import DeltaMethod
from bayescre.fitting.robust.clusters import clusters_of
from bayescre.fitting.robust.interval_checks import dominant_clusters
from bayescre.fitting.robust.sandwich import bias_reduced
from bayescre.models.classical.within import within_terms
from bayescre.output.text import format_table, section
from bayescre.specification.families import Logit

_CELLS_AT_ONCE, _STEP = 4_000_000, 1e-4
_LOG_ZERO = -1e300  # the log of no ways, which can still be subtracted from itself


class ConditionalLogit:
    """A logit with a free effect for each unit, which is consistent however few the periods. Stata's ``xtlogit, fe``.

    It assumes nothing of the effects, and so gives odds ratios but no partial effects. Units whose outcome never
    changes, and terms that never change within units, carry no information.

    Parameters
    ----------
    formula, data, unit, time, weights, sampling_weights, offset, step
        As for ``CRE``, but with no lag of the outcome.

    Examples
    --------
    >>> fixed = bc.ConditionalLogit("union ~ married", union, unit="nr", time="year").fit_ml()
    >>> fixed.summary(exponentiate=True)["estimate"].round(2).to_dict()
    {'married': 1.16}
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str | None = None,
        weights: str | None = None,
        sampling_weights: str | None = None,
        offset: str | None = None,
        step: float | str | None = None,
    ) -> None:
        options: dict[str, Any] = {"weights": weights, "offset": offset, "sampling_weights": sampling_weights}
        self._design = design = prepare(data, Specification(formula, unit, time, None, "outcome", step=step, **options))
        Logit().check(design.y, design.formulas.outcome_name)
        if design.formulas.depth:
            raise BayesCREError(
                "With a lagged outcome the total does not remove the effect. Use bc.CRE(family='logit')."
            )

    def fit_ml(self, cov: str = "sandwich", cluster: str | None = None) -> ConditionalLogitFit:
        """Maximise the conditional likelihood.

        Parameters
        ----------
        cov : {"sandwich", "hessian"}
            Errors clustered by unit, or the model's own, as Stata and R give by default.
        cluster : str, optional
            A column that groups units into independent clusters.
        """
        require_choice("cov=", cov, ["sandwich", "hessian"])
        if cov == "hessian" and (cluster is not None or self._design.surveyed):
            raise BayesCREError("cov='hessian' cannot allow for clusters or sampling weights. Leave cov out.")
        return ConditionalLogitFit(self._design, cov == "sandwich", cluster)


def _conditional_probabilities(index: Array, totals: Array) -> tuple[Array, Array]:
    """For (period, unit): the log of B = sum of exp(d'index) over binary d with that total, and each P(d_t = 1).

    B(t, s) = B(t - 1, s) + B(t - 1, s - 1) exp(index_t) runs forward, and the probabilities come from its reverse.
    """
    periods, units = index.shape[0], np.arange(len(totals))
    log_sums = np.full((periods + 1, totals.max() + 1, len(units)), _LOG_ZERO)
    log_sums[:, 0] = 0.0
    for t in range(periods):
        log_sums[t + 1, 1:] = np.logaddexp(log_sums[t, 1:], log_sums[t, :-1] + index[t])
    left, chances = np.zeros(log_sums.shape[1:]), np.empty(index.shape)
    left[totals, units] = 1.0
    for t in reversed(range(periods)):  # ``left`` is the distribution of the ones still to be placed
        placed = left[1:] * np.exp(np.minimum(log_sums[t, :-1] + index[t] - log_sums[t + 1, 1:], 0.0))
        left[1:] -= placed
        left[:-1] += placed
        chances[t] = placed.sum(axis=0)
    return log_sums[periods, totals, units], chances


class ConditionalLogitFit:
    """The result of ``ConditionalLogit.fit_ml()``.

    Attributes
    ----------
    loglik : float
        The conditional log-likelihood. It cannot be compared with a ``CRE`` fit's.
    n_units, n_obs : int
        The units whose outcome changes, and their rows.
    notes : list of str
        The units and terms that do not enter the estimates.
    """

    _statistics: tuple[str, ...] = ("loglik",)

    def __init__(self, design: Design, sandwich: bool = True, cluster: str | None = None) -> None:
        sample, self._design = design.sample, design
        self._totals = np.bincount(sample.unit_of_row, design.y).astype(int)
        self._used = used = (self._totals > 0) & (self._totals < sample.lengths)
        self.n_units, self.n_obs = int(used.sum()), int(sample.lengths[used].sum())
        if self.n_units < 2:
            raise BayesCREError("Fewer than two units have an outcome that changes, so there is nothing to fit.")
        self._names, columns, notes = within_terms(design, used[sample.unit_of_row])
        if idle := design.n_units - self.n_units:
            notes.insert(0, f"{count(idle, 'unit')} with an unchanging outcome do not enter.")
        self._estimate_notes = self.notes = [*design.remarks, *notes]
        x = design.rows[:, columns] - sample.unit_means(design.rows[:, columns])[sample.unit_of_row]
        whitening = np.linalg.inv(upper_root(x[used[sample.unit_of_row]]) / np.sqrt(self.n_obs))
        self._x, self._offset = x @ whitening, design.rows[:, design.offset.position] if design.offset else 0.0
        self._z, hessian = self._maximise(whitening)
        self._axes = np.linalg.inv(np.linalg.cholesky(hessian)).T
        self._draws = DeltaMethod(whitening @ self._z, whitening @ self._axes, np.empty((len(columns), 0)))
        self.loglik = float(self._units(self._z)[0].sum())
        if sandwich:
            self._cluster(cluster, design.surveyed)

    def _units(self, z: Array) -> tuple[Array, Array]:
        """Each unit's weighted log-likelihood y'index - log B, and its scores, the sum of x_t (y_t - P(d_t = 1))."""
        design, sample, index = self._design, self._design.sample, self._x @ z + self._offset
        loglik, residuals = np.zeros(design.n_units), np.zeros(design.n_obs)
        for length in np.unique(sample.lengths[self._used]):
            alike = np.flatnonzero(self._used & (sample.lengths == length))
            for units in np.array_split(alike, min(-(-len(alike) * length**2 // _CELLS_AT_ONCE), len(alike))):
                rows = sample.starts[units] + np.arange(length)[:, None]
                log_sums, chances = _conditional_probabilities(index[rows], self._totals[units])
                loglik[units] = np.sum(design.y[rows] * index[rows], axis=0) - log_sums
                residuals[rows] = design.y[rows] - chances
        scores = np.add.reduceat(self._x * residuals[:, None], sample.starts[:-1])
        return design.weights * loglik, design.weights[:, None] * scores

    def _curvatures(self, z: Array, axes: Array) -> Iterator[Array]:
        """Minus each unit's Hessian along the ``axes``, a column at a time, by central differences of its scores."""
        for step in _STEP * axes.T:
            yield (self._units(z - step)[1] - self._units(z + step)[1]) @ axes / (2 * _STEP)

    def _maximise(self, whitening: Array) -> tuple[Array, Array]:
        """Newton's method. The likelihood is concave, so it fails only where there is no maximum."""
        z = np.zeros(len(whitening))
        for _ in range(40):
            loglik, slope = (x.sum(axis=0) for x in self._units(z))
            hessian = np.array([x.sum(axis=0) for x in self._curvatures(z, np.eye(len(z)))])
            step = np.linalg.lstsq(hessian := (hessian + hessian.T) / 2, slope)[0]
            if np.linalg.eigvalsh(hessian)[0] < 1e-9 * self._design.weights[self._used].sum():
                break
            if np.abs(step).max() < 1e-8:
                return z, hessian
            trials = (z + length * step for length in 0.5 ** np.arange(20))
            z = next((trial for trial in trials if self._units(trial)[0].sum() > loglik - 1e-9), z)
        moves = np.abs(whitening @ np.linalg.eigh(hessian)[1][:, 0]) * np.linalg.norm(np.linalg.inv(whitening), axis=0)
        raise BayesCREError(
            f"No finite estimate exists: {listing(np.array(self._names)[moves > 0.1 * moves.max()])} can predict some "
            "units' changes perfectly (separation). Drop or merge the term, or use bc.CRE with fit()."
        )

    def _cluster(self, column: str | None, labelled: bool) -> None:
        design, root = self._design, self._draws.root
        clusters = replace(clusters_of(design, column), weights=design.weights * self._used)
        columns = list(self._curvatures(self._z, self._axes))
        leverage = np.sum([x[:, j] for j, x in enumerate(columns)], axis=0)
        scores = self._units(self._z)[1] @ self._axes
        sandwich = bias_reduced(clusters, scores, leverage, lambda units: (x[units] for x in columns), 0 * root)[0]
        self._draws = replace(self._draws, sandwich=sandwich, labelled=labelled)
        doubts = dominant_clusters(sandwich, dict(zip(self._names, root)))
        self.notes = self._estimate_notes + warn_of(doubts, IdentificationWarning)

    def robust(self, cluster: str | None = None) -> ConditionalLogitFit:
        """The same fit with errors clustered by the column ``cluster``, or by unit."""
        fit = copy.copy(self)
        fit._cluster(cluster, labelled=True)
        return fit

    def summary(self, prob: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients or, with ``exponentiate``, the odds ratios."""
        arguments = self._draws.points, pd.Index(self._names, name="term"), prob
        if exponentiate:
            return self._draws.table_through(np.exp, *arguments).assign(scale=Logit.exponential)
        return self._draws.table(*arguments)

    def vcov(self) -> pd.DataFrame:
        """The covariance of the coefficients."""
        return pd.DataFrame(self._draws.moments(self._draws.points)[1], self._names, self._names)

    def ape(self, *_: Any, **__: Any) -> NoReturn:
        """Refuses, since partial effects depend on the unit effects."""
        raise BayesCREError(
            "A conditional logit has no unit effects, and so no partial effects. Report summary(exponentiate=True), or "
            "fit bc.CRE(family='logit')."
        )

    def __repr__(self) -> str:
        errors = self._draws.sandwich.description if self._draws.sandwich else "standard errors from the Hessian"
        sizes = f"{count(self.n_units, 'unit')}, {count(self.n_obs, 'row')}; log-likelihood {self.loglik:,.3f}"
        title = f"Conditional logit: {self._design.formulas.specification.formula}"
        return "\n".join([title, f"{sizes}; {errors}", "", format_table(self.summary()), *section("Notes", self.notes)])


def influences(fit: ConditionalLogitFit) -> tuple[Design, pd.DataFrame]:
    """The design, and how far each unit moves each coefficient."""
    return fit._design, pd.DataFrame(fit._units(fit._z)[1] @ fit._axes @ fit._draws.root.T, columns=fit._names)
