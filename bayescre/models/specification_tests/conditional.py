"""Hausman's test of a CRE logit against the conditional logit, which needs no model of the unit effect."""

from __future__ import annotations

import numpy as np
from scipy import stats

from bayescre.errors import BayesCREError
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.maximising.optimise import climb, polish
from bayescre.fitting.objective import Objective
from bayescre.fitting.robust.clusters import clusters_of
from bayescre.fitting.robust.interval_checks import summary_slopes
from bayescre.models.classical.conditional_logit import ConditionalLogitFit, influences
from bayescre.models.specification_tests.result import HypothesisTest
from bayescre.specification.families import Logit
from bayescre.specification.summary import summary_values

_RANK_TOLERANCE = 1e-4  # of the conditional logit's own variance


def against_conditional(conditional: ConditionalLogitFit, fitted: Fitted, bootstrap: int | None) -> HypothesisTest:
    """The covariance is that of the difference of the two influence functions, so neither need be efficient."""
    (design, own), likelihood = influences(conditional), fitted.problem.likelihood
    structure, names = likelihood.structure, list(own.columns)
    if bootstrap is not None:
        raise BayesCREError("The test against a conditional logit has no bootstrap. Leave bootstrap out.")
    if not isinstance(structure.family, Logit) or structure.parameters.groups or structure.form.slopes:
        raise BayesCREError("A conditional logit is tested against a bc.CRE with family='logit' and no random slope.")
    objective = Objective(likelihood, priors=False)
    mode = polish(objective, climb(objective, fitted.mode.theta)[0])
    slopes, other = summary_slopes(structure, mode), structure.design
    same = np.array_equal(design.y, other.y) and np.array_equal(design.weights, other.weights)
    part, changing = other.parts["outcome"], [other.sample.varies_within(x).any() for x in other.rows.T]
    terms = [name for name, c in zip(part.names, part.columns) if not c.per_unit and changing[c.position]]
    if not same or set(names) != set(terms) or not set(names) <= set(slopes):
        raise BayesCREError("The two fits must have the same rows, weights and time-varying terms. Use one formula.")
    moves = (
        likelihood.scores(mode.theta)
        * design.weights[:, None]
        @ mode.root
        @ np.column_stack([slopes[x] for x in names])
    )
    clusters, values = clusters_of(design), summary_values(structure, mode.theta)
    alone, gaps = (clusters.root(clusters.deviations(x)) for x in (own.to_numpy(), own.to_numpy() - moves))
    whitening = np.linalg.inv(np.linalg.cholesky(alone.T @ alone)).T
    variances, axes = np.linalg.eigh(whitening.T @ gaps.T @ gaps @ whitening)
    contrast = (conditional.summary()["estimate"].to_numpy() - [values[name] for name in names]) @ whitening @ axes
    kept = variances > _RANK_TOLERANCE
    statistic, df = float(np.sum(contrast[kept] ** 2 / variances[kept])), int(kept.sum())
    return HypothesisTest(
        "Hausman test of the CRE logit against the conditional logit", statistic,
        float(stats.chi2.sf(statistic, df)) if df else 1.0, df, "robust, chi-squared",
        f"The coefficients differ, by up to {np.linalg.norm(contrast):.2f} standard errors in any direction. If that "
        "matters, the model of the unit effect is at fault: add terms to correlated=, or report the conditional logit.",
        "The coefficients agree, so there is no evidence against the CRE logit, which also gives partial effects.",
    )  # fmt: skip
