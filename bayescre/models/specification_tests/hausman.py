"""Hausman tests: of a CRE logit against the conditional logit, and of a normal unit effect against a sieve.

The latter is that of Hsu and Shiu (2019), section 4.1 and appendix D.
Under the null a sieve's likelihood is flat in some directions and has several modes, so the contrast
of two maxima is far from chi-squared. Here the sieve's estimate is one Newton step from the normal
fit, which is equivalent in large samples where the sieve is regular, and holds its size where it is not.
"""

from __future__ import annotations

from functools import partial

import numpy as np
from scipy import linalg, stats

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, ConvergenceWarning, require_repeats, warn_of
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.maximising.optimise import Mode, climb, polish
from bayescre.fitting.objective import Objective
from bayescre.fitting.replicate import bootstrap_results
from bayescre.fitting.robust.clusters import clusters_of
from bayescre.fitting.robust.interval_checks import summary_slopes
from bayescre.integration.likelihood import FINE_RULE, Likelihood
from bayescre.models.base import Seed, problem_of
from bayescre.models.classical.conditional_logit import ConditionalLogitFit, influences
from bayescre.models.results.fit import Fit, fitted_of, require_fit
from bayescre.models.specification_tests.result import HypothesisTest, refuse_sampling_weights, simulated_p_value
from bayescre.postestimation.simulation import draw_panel, simulated_information
from bayescre.specification.families import Logit
from bayescre.specification.heterogeneity import Normal
from bayescre.specification.parameters.records import Kind
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

_SIMULATED_UNITS = 10_000  # for the information matrix; the sample's own scores have tails too heavy
_RANK_TOLERANCE = 1e-4


def _statistic(normal: Structure, sieve: Structure, projection: Array, theta: Array) -> float:
    """From the sieve's score at the normal model's estimate, ``theta``."""
    score = Likelihood(sieve).total(sieve.parameters.copied(normal.parameters, theta), FINE_RULE)[1]
    return float(np.sum((score @ projection) ** 2))


def _simulated(normal: Structure, sieve: Structure, projection: Array, theta: Array, rng: np.random.Generator) -> float:
    """The statistic of a panel that is drawn from the normal model."""
    panel = draw_panel(normal, theta, rng)
    return _statistic(normal, sieve.on(panel.design), projection, climb(Objective(Likelihood(panel), False), theta)[0])


def _projection(normal: Structure, sieve: Structure, theta: Array, rng: np.random.Generator) -> Array:
    """The matrix that takes the sieve's score s to independent standard normals, whose squares sum to the statistic.

    The contrast in the shared parameters is D s, with D = (I + P)^-1 - I_0^-1, for the information I, its block I_0 of
    those parameters, and the shape's penalty P. Its covariance D I D' is inverted at its numerical rank.
    """
    root = simulated_information(sieve, sieve.parameters.copied(normal.parameters, theta), rng, _SIMULATED_UNITS)
    information = root.T @ root
    shape = np.array([free.kind is Kind.SHAPE for free in sieve.parameters.free for _ in free.positions])
    own, inverse = np.ix_(~shape, ~shape), np.zeros(information.shape)
    inverse[own] = np.linalg.pinv(information[own], hermitian=True)
    # A series' first terms only shift and scale the normal, and have no score; the ridge keeps them still.
    penalty = np.where(shape, sieve.parameters.precision, 0.0)
    difference = (np.linalg.pinv(information + np.diag(penalty), hermitian=True) - inverse)[~shape]
    whitened = np.real(linalg.sqrtm(information[own])) @ difference
    variances, axes = np.linalg.eigh(whitened @ information @ whitened.T)
    kept = variances > max(_RANK_TOLERANCE * variances.max(), 1e-10)
    return whitened.T @ axes[:, kept] / np.sqrt(variances[kept])


def _maximum_likelihood(likelihood: Likelihood, start: Array) -> Mode:
    objective = Objective(likelihood, priors=False)
    return polish(objective, climb(objective, start)[0])


def _against_conditional(conditional: ConditionalLogitFit, fitted: Fitted, bootstrap: int | None) -> HypothesisTest:
    """d'V^- d, for the difference d between the conditional logit's coefficients and the CRE logit's.

    V is the covariance of the difference of the two influence functions, so neither estimator need be efficient.
    """
    (design, own), likelihood = influences(conditional), fitted.problem.likelihood
    structure, names = likelihood.structure, list(own.columns)
    if bootstrap is not None:
        raise BayesCREError("The test against a conditional logit has no bootstrap. Leave bootstrap out.")
    if not isinstance(structure.family, Logit) or structure.parameters.groups or structure.form.slopes:
        raise BayesCREError("A conditional logit is tested against a bc.CRE with family='logit' and no random slope.")
    mode = _maximum_likelihood(likelihood, fitted.mode.theta)
    slopes, other = summary_slopes(structure, mode), structure.design
    same = np.array_equal(design.y, other.y) and np.array_equal(design.weights, other.weights)
    part, changing = other.parts["outcome"], [other.sample.varies_within(x).any() for x in other.rows.T]
    terms = [name for name, c in zip(part.names, part.columns) if not c.per_unit and changing[c.position]]
    if not same or set(names) != set(terms) or not set(names) <= set(slopes):
        raise BayesCREError("The two fits must have the same rows, weights and time-varying terms. Use one formula.")
    scores = likelihood.scores(mode.theta) * design.weights[:, None]
    moves = scores @ mode.root @ np.column_stack([slopes[name] for name in names])
    clusters, values = clusters_of(design), summary_values(structure, mode.theta)
    alone, gaps = (clusters.root(clusters.deviations(x)) for x in (own.to_numpy(), own.to_numpy() - moves))
    whitening = np.linalg.inv(np.linalg.cholesky(alone.T @ alone)).T
    variances, axes = np.linalg.eigh(whitening.T @ gaps.T @ gaps @ whitening)
    contrast = (conditional.summary()["estimate"].to_numpy() - [values[name] for name in names]) @ whitening @ axes
    kept = variances > _RANK_TOLERANCE  # of the conditional logit's own variance
    statistic, df = float(np.sum(contrast[kept] ** 2 / variances[kept])), int(kept.sum())
    return HypothesisTest(
        "Hausman test of the CRE logit against the conditional logit", statistic,
        float(stats.chi2.sf(statistic, df)) if df else 1.0, df, "robust, chi-squared",
        f"The coefficients differ, by up to {np.linalg.norm(contrast):.2f} standard errors in any direction. If that "
        "matters, the model of the unit effect is at fault: add terms to correlated=, or report the conditional logit.",
        "The coefficients agree, so there is no evidence against the CRE logit, which also gives partial effects.",
    )  # fmt: skip


def hausman_test(
    normal_fit: Fit | ConditionalLogitFit,
    sieve_fit: Fit | ConditionalLogitFit,
    bootstrap: int | None = None,
    seed: Seed = 0,
    cores: int | None = None,
) -> HypothesisTest:
    """Test that the unit effect is normal, by how far freeing its shape moves the other parameters.

    The contrast is between the normal model's ML estimate and one Newton step of the sieve from there.
    Its covariance is that of the difference of their influence functions, at its numerical rank.

    Given a ``bc.ConditionalLogit`` fit and a ``CRE`` logit's, in either order, it tests that their coefficients agree.

    Parameters
    ----------
    normal_fit, sieve_fit : fits
        Of one model, with ``"normal"`` heterogeneity and with ``"flexible"``, ``bc.Hermite`` or ``bc.Fourier``.
    bootstrap : int, optional
        Take the p-value from this many panels drawn from the normal fit, and not from the chi-squared.

    Examples
    --------
    >>> static = {"formula": "union ~ married", "data": union, "unit": "nr", "family": "probit"}
    >>> normal, sieve = (bc.CRE(**static, heterogeneity=kind).fit_ml() for kind in ("normal", "flexible"))
    >>> bc.hausman_test(normal, sieve).p_value > 0.05
    True
    """
    for one, other in ((normal_fit, sieve_fit), (sieve_fit, normal_fit)):
        if isinstance(one, ConditionalLogitFit):
            return _against_conditional(one, fitted_of(other), bootstrap)
    normal, sieve = (problem_of(require_fit(fit)).structure for fit in (normal_fit, sieve_fit))
    if not isinstance(normal.heterogeneity, Normal) or not sieve.form.effect.shape:
        raise BayesCREError(
            "Pass a fit with heterogeneity='normal', and then one with 'flexible', bc.Hermite or bc.Fourier."
        )
    if len(normal.components) > 1 or normal.design.sample.windows:
        raise BayesCREError("hausman_test is for bc.CRE. For other models use fit.check() and bc.compare.")
    for structure in (normal, sieve):
        refuse_sampling_weights(structure.design, "hausman_test")
        if structure.design.leaving:
            raise BayesCREError("hausman_test does not simulate dropout. Compare densities with bc.select_density.")
    names = [[(row.key, row.prior) for row in structure.parameters.reported] for structure in (normal, sieve)]
    if names[0] != names[1] or normal.family != sieve.family or not np.array_equal(normal.design.y, sieve.design.y):
        raise BayesCREError(
            "The two fits must differ only in the density's shape. Use the same rows, terms, family and priors."
        )
    rng, fitted = np.random.default_rng(seed), fitted_of(normal_fit)
    theta = _maximum_likelihood(fitted.problem.likelihood, fitted.draws.centre.mean(axis=0)).theta
    projection = _projection(normal, sieve, theta, rng)
    statistic, df = _statistic(normal, sieve, projection, theta), projection.shape[1]
    if not df:
        raise BayesCREError(
            "The sieve cannot move the estimates: its order is too low, or sigma_unit is zero. Use order 3 or more."
        )
    p_value, method = float(stats.chi2.sf(statistic, df)), "chi-squared"
    if bootstrap is not None:
        require_repeats("bootstrap", bootstrap, least=19)
        task = partial(_simulated, normal, sieve, projection, theta)
        results, failures = bootstrap_results(task, bootstrap, rng, cores)
        warn_of(failures, ConvergenceWarning)
        p_value, method = simulated_p_value(statistic, results), f"parametric bootstrap of {len(results)}"
    return HypothesisTest(
        "Hausman test of a normal unit effect", statistic, p_value, df, method,
        "The unit effect is not normal: keep the flexible density, above all for effects away from the centre.",
        "There is no evidence against a normal unit effect. With few periods that may only mean little power.",
    )  # fmt: skip
