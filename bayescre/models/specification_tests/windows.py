"""Tests for the models with a changing unobservable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg, stats

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME, Request
from bayescre.design.prepare import prepare
from bayescre.errors import BayesCREError, listing
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import Problem
from bayescre.fitting.robust.clusters import clusters_of
from bayescre.models.base import Model, Seed, problem_of
from bayescre.models.specification_tests.result import HypothesisTest

_TESTED = "tested"


def _windowed(model: object) -> Problem:
    if not (problem := problem_of(model)).structure.design.sample.windows:
        raise BayesCREError(f"Expected a bc.ThreePeriod or bc.TwoPeriod model or its fit, not a {problem.title} one.")
    return problem


def _clustered_wald(estimate: Array, influence: Array, design: Design, rows: Array | slice) -> tuple[float, int]:
    """b'V^- b and the rank of V, which is the clustered covariance of the weighted ``influence`` of ``rows`` on b."""
    clusters = clusters_of(design)
    _, sizes, axes = np.linalg.svd(clusters.root(clusters.deviations(influence, rows)), full_matrices=False)
    kept = sizes > 1e-2 * sizes.max()
    return float(np.sum((axes[kept] @ estimate / sizes[kept]) ** 2)), int(kept.sum())


def window_test(model: Model, seed: Seed = 0) -> HypothesisTest:
    """Test that the outcome's coefficients are the same in the windows of every period.

    It is a score test at the pooled posterior mode, clustered by unit.

    Examples
    --------
    >>> model = bc.TwoPeriod("hours ~ lag(hours) + lwage", union, unit="nr", time="year", given="~ diff(lwage)")
    >>> bc.window_test(model).df
    18
    """
    problem = _windowed(model)
    structure, design = problem.structure, problem.structure.design
    periods = design.sample.index.ticks[design.sample.rows]
    if np.ptp(periods) == 0:
        raise BayesCREError(
            "All the windows lie in the same periods, so there is nothing to compare. Use a longer panel."
        )
    objective = Objective(problem.likelihood, priors=True)
    mode = problem.find_mode(objective, np.random.default_rng(seed), None)[0]
    scores = design.weights[:, None] * problem.likelihood.scores(mode.theta) @ mode.root
    wanted = sorted(p for equation in structure.form.equations for p in equation.index.positions)
    tested = linalg.orth(np.linalg.pinv(mode.root)[:, wanted])
    influences, totals = [], []
    for period in np.unique(periods)[1:]:
        inside = periods == period
        share = Objective(problem.likelihood, False, design.weights * inside).curvature(mode.theta, mode.root)
        influences.append((scores * inside[:, None] - scores @ share) @ tested)
        totals.append(influences[-1].sum(axis=0))
    statistic, df = _clustered_wald(np.concatenate(totals), np.hstack(influences), design, slice(None))
    return HypothesisTest(
        f"Test that the windows of {len(totals) + 1} periods agree", statistic, float(stats.chi2.sf(statistic, df)), df,
        "score, chi-squared",
        "The windows disagree. Add period dummies to the formula and to given=, or fit the periods apart.",
        "There is no evidence that the coefficients differ between windows.",
    )  # fmt: skip


def completeness_test(model: Model, formula: str | None = None) -> HypothesisTest:
    """The test of Hu and Shiu (2013), section 4.3: do last period's continuous regressors predict a positive outcome?

    It regresses the positive outcomes, or a hurdle's logs, on the formula's terms and those lags, with
    errors clustered by unit. The null is that the lags add nothing, and so that completeness fails.

    Parameters
    ----------
    formula : str, optional
        The terms to test in place of those lags, such as ``"~ lag(income) + I(lag(income)**2)"``.

    Examples
    --------
    >>> bc.completeness_test(windows).p_value < 0.05
    True
    """
    structure = _windowed(model).structure
    design, given = structure.design, structure.design.formulas.specification
    if formula is not None:
        requests = (*given.requests, Request(_TESTED, formula, "row"))
        design = prepare(design.sample.index.frame, replace(given, requests=requests), structure.family.limits)
    formulas, index = design.formulas, design.sample.index
    continuous = [
        v for v in design.regressors
        if not (formulas.is_outcome(v) or formulas.is_time(v) or design.levels(v))
        and design.values[v.key].nunique() > 10 and formula is None
    ]  # fmt: skip
    has_lags = [index.present(v, 1)[design.sample.rows] for v in continuous]
    usable = np.all([~structure.family.at_floor(design.y), *has_lags], axis=0)
    if not (continuous or formula) or structure.family.binary or not usable.any():
        raise BayesCREError(
            "The test needs a censored outcome, and a continuous regressor that is observed in both periods."
        )
    root = np.sqrt(design.weights[usable])[:, None]
    y = root[:, 0] * (np.log(design.y[usable]) if structure.family.skewed else design.y[usable])
    title = f"the lags of {listing(v.name for v in continuous)}" if formula is None else formula.strip("~ ")
    columns = [index.values(v, design.sample.rows[usable], formulas.context, 1) for v in continuous]
    lags = root * (np.column_stack(columns) if formula is None else design.matrix(design.parts[_TESTED], usable))
    own = root * design.matrix(design.parts[OUTCOME], usable)
    own = linalg.orth(own / np.maximum(np.linalg.norm(own, axis=0), 1e-100))
    lags = lags / np.linalg.norm(lags, axis=0)
    axes, sizes, _ = np.linalg.svd(lags - own @ (own.T @ lags), full_matrices=False)
    innovations = axes[:, sizes > 1e-6]
    statistic, df = 0.0, 0
    if innovations.size:
        residuals = y - own @ (own.T @ y) - innovations @ (innovations.T @ y)
        statistic, df = _clustered_wald(innovations.T @ y, innovations * residuals[:, None], design, usable)
    caveat = " Passing does not establish identification, which rests on given=."
    return HypothesisTest(
        f"Completeness test on {title}", statistic,
        float(stats.chi2.sf(statistic, df)) if df else 1.0, df, "Wald, chi-squared",
        "Last period's regressors carry information on the unobservable, as completeness needs." + caveat,
        "Last period's regressors add nothing that can be seen, so completeness is in doubt." + caveat,
    )  # fmt: skip
