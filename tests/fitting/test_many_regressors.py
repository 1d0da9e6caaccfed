"""Hundreds of parameters: the results of the dense methods, without their cost."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg

import bayescre as bc
from bayescre.fitting.robust.clusters import clusters_of
from bayescre.fitting.robust.covariance import robust_covariance
from tests.panels import cre

pytestmark = pytest.mark.usefixtures("quiet")


def wide(regressors, units, periods, family="probit", **options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(units * periods, regressors))).add_prefix("x")
    formula, (ids, times) = "y ~ " + " + ".join(data), np.divmod(data.index, periods)
    latent = 0.5 * data["x0"] + 0.7 * rng.normal(size=units)[ids] + rng.normal(size=len(data))
    data = data.assign(id=ids, t=times, pair=ids // 2, y=1.0 * (latent > 0) if family == "probit" else latent)
    return data, cre(formula, data, family, **{"correlated": None} | options)


@pytest.mark.slow
def test_a_pooled_probit_with_hundreds_of_terms_reaches_the_maximum():
    data, model = wide(220, 600, 4, heterogeneity="none")
    theirs = sm.Probit(data["y"], sm.add_constant(data.filter(like="x"))).fit(disp=False)
    fit = model.fit_ml(cov="hessian")
    assert fit.loglik == pytest.approx(theirs.llf, abs=1e-6)
    assert fit.summary()["estimate"].tolist() == pytest.approx(theirs.params.tolist(), abs=1e-4)
    assert fit.summary()["se"].tolist() == pytest.approx(theirs.bse.tolist(), rel=1e-3)


def test_the_scores_of_hundreds_of_terms_match_finite_differences():
    problem, rng = wide(210, 80, 4, heterogeneity=bc.Mixture(2))[1]._problem, np.random.default_rng(0)
    noise, direction = rng.normal(0, 0.02, (2, problem.structure.parameters.size))
    theta = problem.structure.parameters.start + noise
    up, down = (problem.likelihood.units(theta + step * direction).loglik for step in (1e-4, -1e-4))
    assert problem.likelihood.scores(theta) @ direction == pytest.approx((up - down) / 2e-4, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "cluster", "options"),
    [("probit", None, {}), ("probit", "pair", {}), ("gaussian", None, {"errors": "ar1"})],
)
def test_a_few_probes_give_each_clusters_whole_leverage(family, cluster, options):
    model = wide(70, 120, 4, family, **options)[1]
    fitted, likelihood = model.fit_ml(cov="hessian")._fitted, model._problem.likelihood
    mode, clusters = fitted.mode, clusters_of(likelihood.structure.design, cluster)

    def scores(shift):
        return clusters.sums(likelihood.scores(mode.theta + shift) @ mode.root)

    leverages = np.stack([scores(-1e-3 * axis) - scores(1e-3 * axis) for axis in mode.root.T], axis=-1) / 2e-3
    roots = (linalg.fractional_matrix_power(np.eye(len(own)) - own, -0.5).real for own in leverages)
    expected = np.array([root @ score for root, score in zip(roots, scores(0.0))])
    sandwich, corrected = robust_covariance(fitted.objective, mode, clusters)
    moves = corrected.total(lambda own: own.scores)
    assert np.abs(moves - expected).max() < 1e-3 < 0.02 < np.abs(scores(0.0) - expected).max()
    shares = np.einsum("gii->gi", leverages)
    assert sandwich.freedom(np.eye(len(mode.theta))) == pytest.approx(1 / (shares * abs(shares)).sum(0) - 1, rel=0.01)


@pytest.mark.slow
def test_no_matrix_is_held_for_each_unit():
    model = wide(200, 600, 4)[1]
    tracemalloc.start()
    model.fit_map(cores=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 600 * 200**2
