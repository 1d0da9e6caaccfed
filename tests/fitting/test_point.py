"""ML and MAP: estimates, boundaries and hard maxima."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from bayescre.fitting.maximising import optimise
from bayescre.fitting.objective import Objective
from bayescre.integration.likelihood import SAMPLING_RULE
from tests.panels import FAMILIES, cre, simulate


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.filterwarnings("ignore:The fitted mean of")  # a count's lag carries the unit effect
def test_dynamic_models_recover_a_simulated_truth(family):
    lag = 0.5 if family in ("probit", "logit", "cloglog", "gaussian", "tobit") else -0.1
    data = simulate(family, units=1500, sigma=0.7, lag=lag, intercept=-0.5, seed=4)
    with warnings.catch_warnings(action="ignore", category=bc.DataWarning):  # of the hurdle's wild lag
        model = cre("y ~ lag(y) + x", data, family)
    summary = model.fit_ml().summary()
    truth = pd.Series({"Intercept": -0.5, "lag(y)": lag, "x": 0.5, "first(y)": 0.5, "mean(x)": 0.5, "sigma_unit": 0.7})
    truth = (
        pd.concat([truth, pd.Series({"sigma": 1, "nb_size": 3, "selection: loading": 0.7, "selection: x": 0.35})])
        .reindex(summary.index)
        .dropna()
    )
    assert summary["se"].notna().all()  # though one lagged outcome of the hurdle is 2e7
    assert ((summary["estimate"] - truth).abs() / summary["se"]).max() < 3.5
    assert summary.loc["x", "se"] < 0.05


def test_a_boundary_is_labelled_and_the_other_errors_stand():
    data = simulate(sigma=0)
    noise = np.random.default_rng(99).normal(size=len(data))
    data["y"] = data["x"] + noise - pd.Series(noise).groupby(data["id"]).transform("mean")
    with pytest.warns(bc.IdentificationWarning, match="'sigma_unit' reached a boundary"):
        summary = cre("y ~ x", data).fit_ml().summary()
    assert summary.loc["sigma_unit", "estimate"] < 1e-6
    assert list(summary.index[summary["se"].isna()]) == ["sigma_unit"]
    assert cre("y ~ x", data).fit_map().summary().loc["sigma_unit", "estimate"] > 0.01


def test_one_row_a_unit_cannot_split_the_variance():
    with pytest.warns(bc.IdentificationWarning, match="Every unit has one row"):
        model = cre("y ~ x", simulate(units=200, periods=1))
    with pytest.warns(bc.IdentificationWarning, match="cannot be identified"):
        assert np.isnan(model.fit_ml().summary().loc["sigma_unit", "se"])


def test_flexible_ml_says_that_it_is_penalised():
    fit = cre("y ~ x", simulate(), heterogeneity="flexible").fit_ml()
    assert "smoothness penalty" in str(fit)
    assert fit.idata["posterior"]["sigma_unit"].median() == pytest.approx(
        fit.summary().loc["sigma_unit", "estimate"], rel=0.02
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cov": "robust"}, "Choose from 'sandwich'"),
        ({"cluster": "t"}, "'t' must be constant within each unit"),
        ({"cluster": "gappy"}, "'gappy' is missing in 5 fitted rows"),
        ({"cluster": "one"}, "at least two clusters"),
        ({"cov": "hessian", "cluster": "id"}, "cannot allow for clusters"),
    ],
)
def test_bad_error_options_are_explained(options, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre("y ~ x", simulate().assign(one=1, gappy=lambda d: d["id"].where(d["id"] > 0))).fit_ml(**options)


@pytest.mark.slow
@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
@pytest.mark.parametrize("intercept", [6, 8, 10])
def test_large_counts_find_the_maximum(intercept, heterogeneity):
    for seed in range(5):
        data = simulate("poisson", units=200, periods=4, intercept=intercept, seed=seed)
        summary = cre("y ~ x", data, "poisson", heterogeneity).fit_ml().summary()
        truth = pd.Series({"Intercept": intercept, "x": 0.5, "mean(x)": 0.5, "sigma_unit": 1.0})
        assert ((summary["estimate"] - truth).abs() < 4 * summary["se"]).all()


def test_the_trust_region_is_silent_where_the_likelihood_cannot_be_evaluated():
    likelihood = cre("y ~ x", simulate("poisson", intercept=8), "poisson")._problem.likelihood
    start = likelihood.structure.parameters.start

    class Cliff(Objective):
        def __call__(self, theta, rule):
            value, gradient = super().__call__(theta, rule)
            return (value if np.abs(theta - start).max() < 1e-3 else np.nan), gradient

    objective = Cliff(likelihood, priors=True)
    with warnings.catch_warnings(action="error"):
        end = optimise._trust_region(objective, start, held=[1])
    assert end[1] == start[1]
    assert objective(end, SAMPLING_RULE)[0] > objective(start, SAMPLING_RULE)[0]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("wild", [999_999, 999_999_999])
def test_a_wild_value_is_named_and_a_row_that_it_makes_certain_changes_nothing(wild, seed):
    data = simulate("probit", units=500, seed=seed)
    data.loc[0, ["x", "y"]] = wild, 1
    with pytest.warns(bc.DataWarning, match=f"'x' is {wild} in 1 row, and otherwise between"):
        model = cre("y ~ x", data, "probit", correlated=None)
    without = cre("y ~ x", data[1:], "probit", correlated=None)
    pd.testing.assert_frame_equal(model.fit_ml().summary(), without.fit_ml().summary(), atol=1e-3)


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_a_wild_value_in_a_mundlak_term_leaves_the_slope_alone(family, quiet):
    data = simulate(family, units=500, seed=1)
    data.loc[0, ["x", "y"]] = -1e9, 0
    fit, simpler = cre("y ~ x", data, family).fit_ml(), cre("y ~ x", data, family, correlated=None).fit_ml()
    assert fit.loglik > simpler.loglik - 1e-3
    assert abs(fit.summary().loc["x", "estimate"] - 0.5) < 4 * fit.summary().loc["x", "se"] < 0.25
