"""The models with an unobservable that changes over time."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.fitting.objective import Objective
from bayescre.fitting.sampling.coordinates import Coordinates
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.postestimation.effects.sensitivity import along_ridge
from bayescre.specification.equations.proxy import GRID, MODE, mode_or_quantile
from tests.models.test_pymc import assert_same_density
from tests.panels import reference_file

KEYS, FORMULA = {"unit": "unit", "time": "time"}, "y ~ lag(y) + x"


def three(data, **options):
    return bc.ThreePeriod(FORMULA, data, **KEYS, **{"family": "tobit", "proxy": "x"} | options)


def two(data, **options):
    return bc.TwoPeriod(FORMULA, data, **KEYS, **{"given": "~ diff(x)"} | options)


def assert_recovers(fit, truth):
    table = pd.concat([fit.summary(), fit.ape().rename(index="ape({})".format)])
    assert ((table["estimate"] - pd.Series(truth)) / table["se"]).abs().max() < 3.5


def test_the_three_period_likelihood_is_the_papers_integral(quiet):
    data = bc.simulate.shiu_hu("probit", units=200, seed=0).data
    options = {"family": "probit", "heterogeneity": "normal", "loading": 1.3, "persistence": 0.9, "feedback": 0.2}
    fit = three(data, **options, nonlinear=False).fit_map()
    p, (x, y) = fit.summary()["estimate"], (data[name].to_numpy().reshape(-1, 3).T for name in "xy")
    u = np.linspace(-8, 8, 3201)[:, None]
    prior = stats.norm.pdf(
        u, p["u: Intercept"] + p["u: lag(y)"] * y[0] + p["u: x"] * x[1] + p["u: lag(x)"] * x[0], p["sigma_unit"]
    )
    outcome = stats.norm.cdf((2 * y[1] - 1) * (p["Intercept"] + p["lag(y)"] * y[0] + p["x"] * x[1] + 1.3 * u))
    scale = p["proxy: sigma"] * np.exp(p["log proxy sigma: x"] * (x[1] - x[1].mean()))
    proxy = stats.norm.pdf(x[2] - 0.9 * x[1] - 0.2 * y[0], u, scale)
    assert fit.loglik == pytest.approx(np.log(np.trapezoid(prior * outcome * proxy, u, axis=0)).sum(), abs=1e-6)
    index = p["Intercept"] + p["lag(y)"] + p["x"] * 0.5 + 1.3 * u
    expected = np.trapezoid(stats.norm.cdf(index) * prior, u, axis=0).mean()
    assert fit.asf({"lag(y)": 1, "x": 0.5})["estimate"].item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("level", "expected"), [(MODE, 0.0), (0.5, np.log(np.log(2))), (0.9, np.log(np.log(10)))])
def test_anchors_of_a_gumbel(level, expected):
    assert mode_or_quantile(NUMPY, stats.gumbel_l.logpdf(GRID), level) == pytest.approx(expected, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["tobit", "probit"])
def test_three_periods_recover_state_dependence_under_serial_correlation(family):
    data, truth = bc.simulate.shiu_hu(family, "IV", units=1500, seed=0)
    assert_recovers(three(data, family=family).fit_ml(), truth)


@pytest.mark.slow
def test_a_free_loading_makes_the_proxys_units_irrelevant(misspecified):
    data = bc.simulate.shiu_hu("tobit", seed=0).data
    first, second = (three(d).fit_map() for d in (data, data.assign(x=100 * data["x"])))
    assert second.ape().mul([1, 100], axis=0).to_numpy() == pytest.approx(first.ape().to_numpy(), rel=1e-3)
    assert second.dynamics().to_numpy() == pytest.approx(first.dynamics().to_numpy(), rel=1e-3)


def test_a_weak_proxy_is_reported():
    data = bc.simulate.shiu_hu("tobit", seed=0).data
    data["x"] = pd.Series(np.random.default_rng(99).normal(size=len(data))).groupby(data["unit"]).cumsum()
    with pytest.warns(bc.BayesCREWarning) as caught:
        three(data).fit_map()
    assert any("weak proxy" in str(warning.message) for warning in caught)


def test_windows_are_stacked_or_disjoint():
    data = bc.simulate.shiu_hu("tobit", units=50, periods=7, seed=0).data.query("not (unit == 1 and time == 4)")
    with pytest.warns(bc.DataWarning, match="gap"):
        stacked, disjoint = three(data), three(data, windows="disjoint")
    assert (stacked.n_units, stacked.n_obs, disjoint.n_obs) == (50, 49 * 5 + 2, 49 * 2 + 1)
    with pytest.raises(bc.BayesCREError, match="independent"):
        stacked.fit_ml(cov="hessian")


def test_a_repeated_window_does_not_narrow_the_posterior(quiet):
    data = bc.simulate.linear_dependence(units=400, seed=0).data
    twice = pd.concat([data, data.assign(time=data["time"] + 5)])
    fits = [two(d, heterogeneity="normal").fit(500, 300, chains=2, seed=0, progressbar=False) for d in (data, twice)]
    once, again = (fit.summary().loc[["lag(y)", "x"], "se"].to_numpy() for fit in fits)
    assert again == pytest.approx(once, rel=0.15)  # taken as independent they would be 29% smaller
    assert once == pytest.approx(
        two(data, heterogeneity="normal").fit_map().summary().loc[["lag(y)", "x"], "se"], rel=0.15
    )


def test_the_window_test_sees_a_change_of_coefficient(quiet):
    first, second = (bc.simulate.linear_dependence(seed=seed).data for seed in (0, 1))
    second["time"] += 5
    assert bc.window_test(two(pd.concat([first, second]))).p_value > 0.01
    assert bc.window_test(two(pd.concat([first, second.assign(x=2 * second["x"])]))).p_value < 1e-6


@pytest.mark.slow
def test_two_periods_recover_the_truth_and_sensitivity_repairs_a_known_dependence():
    data, truth = bc.simulate.linear_dependence(units=3000, seed=0)
    assert_recovers(two(data).fit_ml(), truth)
    data, truth = bc.simulate.linear_dependence(0.4, 0.3, units=3000, seed=0)
    fit, dependence = two(data).fit_ml(), {"x": 0.4, "lag(y)": 0.3}
    table = fit.sensitivity(dependence).droplevel([0, 1])
    assert fit.summary().loc["lag(y)", "lower"] > 0.7
    assert ((table["estimate"] - pd.Series(truth)) / table["se"]).abs().max() < 3.5
    assert two(data, confounding=dependence).fit_ml().ape()["estimate"].tolist() == pytest.approx(
        table.loc[["ape(lag(y))", "ape(x)"], "estimate"].tolist(), rel=1e-3
    )
    assert fit.sensitivity({"lag(y)": [0, 0.3, 1.5]}).xs("lag(y)", level="quantity")["flips"].tolist() == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("family", ["tobit", "hurdle"])
def test_the_likelihood_is_flat_along_the_ridge(family, quiet):
    fit = two(bc.simulate.linear_dependence(seed=0).data, family=family).fit_map()
    moved, thetas = along_ridge(fit._problem.structure, fit._fitted.mode.theta[None], {"x": 1.5, "lag(y)": -2.0})
    assert Likelihood(moved).total(thetas[0])[0] == pytest.approx(fit.loglik, abs=1e-3)
    assert fit.model._problem.likelihood.total(thetas[0])[0] < fit.loglik - 100


def test_a_prior_on_the_dependence_widens_the_interval():
    data = bc.simulate.linear_dependence(seed=0).data
    model = two(data, confounding={"lag(y)": bc.Prior("Normal", sigma=0.2)})
    plain, doubtful = (m.fit_map().summary().loc["lag(y)", "se"] for m in (two(data), model))
    assert doubtful == pytest.approx(np.hypot(plain, 0.2), rel=0.03)
    assert_same_density(model, model.pymc_model, "FAST_COMPILE")


def test_the_restriction_is_required_checked_and_stated():
    data = bc.simulate.linear_dependence(seed=0).data
    with pytest.raises(bc.BayesCREError, match="needs given="):
        two(data, given=None)
    with pytest.raises(bc.BayesCREError, match="spans the regressor 'x'"):
        two(data, given="~ diff(x) + mean(x)")
    model = two(data, given="~ mean(x) + I(lag(y) > 0)")
    assert "does not depend on lag(y), x" in " ".join(str(model).split())
    assert (
        model._problem.structure.design.units[:, 1:]
        .T.tolist()
        .count(pytest.approx(data.groupby("unit")["x"].mean().tolist()))
        == 1
    )
    assert "log sigma_unit: I(lag(y) > 0)" in model.fit_map().summary().index


def test_completeness_needs_an_informative_lag():
    data = bc.simulate.linear_dependence(seed=0).data
    noise = data["x"].where(data["time"] == 2, np.random.default_rng(99).normal(size=len(data)))
    passed = bc.completeness_test(two(data))
    assert passed.p_value < 1e-4 < 0.01 < bc.completeness_test(two(data.assign(x=noise))).p_value
    assert "does not establish identification" in passed.verdict


def discrete_panel(informative):
    rng, size = np.random.default_rng(0), 60_000
    kind, x, y = rng.integers(2, size=size), *rng.integers(2, size=(2, size, 3))
    x[:, 0] = np.where(rng.random(size) < 0.8 * informative, kind, x[:, 0])
    x[:, 2] = np.where(rng.random(size) < 0.8, kind, 1 - kind)
    y[:, 1] = rng.random(size) < 0.1 + 0.5 * kind + 0.2 * y[:, 0] + 0.1 * x[:, 1]
    return pd.DataFrame(
        {"unit": np.arange(3 * size) // 3, "time": np.arange(3 * size) % 3, "x": x.ravel(), "y": y.ravel()}
    )


def test_the_discrete_case_recovers_its_tables_or_fails_its_rank_check():
    fit = bc.discrete_three_period(discrete_panel(True), outcome="y", proxy="x", **KEYS, replications=50)
    x, lag, kind = fit.outcome.index.to_frame().to_numpy().T
    assert fit.outcome["estimate"].to_numpy() == pytest.approx(0.1 + 0.5 * kind + 0.2 * lag + 0.1 * x, abs=0.04)
    assert fit.evolution[1].to_numpy() == pytest.approx(0.2 + 0.6 * kind, abs=0.04)
    with pytest.warns(bc.IdentificationWarning, match="4 of 4 cells"):
        fit = bc.discrete_three_period(discrete_panel(False), outcome="y", proxy="x", **KEYS, replications=50)
    assert fit.outcome["estimate"].isna().all()


@pytest.mark.slow
def test_husbands_income_is_reported_as_a_weak_proxy_for_participation():
    psid = pd.read_csv(reference_file("csv/psid.csv")).query("TIME <= 4")
    with pytest.warns(bc.DataWarning, match="rows: the proxy, its lag or their difference is extreme"):
        model = bc.ThreePeriod(
            "LFP ~ lag(LFP) + KID1 + np.log(INCH)", psid, unit="ID", time="TIME", proxy="np.log(INCH)"
        )
    with pytest.warns(bc.IdentificationWarning, match="weak proxy|adds nothing to the pooled model") as caught:
        assert model.fit_map(starts=1).converged
    assert len(caught) == 2


def test_the_lag_is_set_beside_the_pooled_and_the_cre_models(quiet):
    data = bc.simulate.shiu_hu("tobit", "V", seed=0).data
    fit = three(data, heterogeneity="normal", loading=1, nonlinear=False, extremes="keep").fit_ml()
    table, options = bc.compare_lags(fit).loc["lag(y)", "estimate"], KEYS | {"family": "tobit"}
    pooled = bc.CRE(FORMULA, data.query("time < 4"), **options, heterogeneity="none", correlated=None, initial=None)
    expected = [fit, pooled.fit_map(), bc.CRE(FORMULA, data, **options, heterogeneity="normal").fit_map()]
    assert table.index.tolist() == ["Three-period", "pooled", "CRE"]
    assert table.tolist() == pytest.approx([x.ape("lag(y)")["estimate"].item() for x in expected], abs=1e-4)
    assert "{:.3g} here, {:.3g} if pooled, {:.3g} by CRE".format(*table) in str(fit.robust())


def test_a_restriction_that_changes_nothing_is_reported_by_the_pooled_models_name(tmp_path):
    data = bc.simulate.linear_dependence(seed=0).data.assign(z=np.random.default_rng(1).normal(size=2000))
    with pytest.warns(bc.IdentificationWarning, match="adds nothing to the pooled model"):
        fit = two(data, given="~ diff(z)", heterogeneity="normal").fit_ml()
    assert bc.compare_lags(fit).index.unique("model").tolist() == ["Two-period", "pooled"]  # two periods give no CRE
    assert not two(data, heterogeneity="normal").fit_ml().warnings


@pytest.mark.slow
def test_a_change_that_only_the_errors_shape_makes_is_reported_too(quiet):
    rng, data = np.random.default_rng(0), bc.simulate.linear_dependence(seed=0).data
    before = data.groupby("unit")["y"].shift()
    after = (0.5 * before - data["x"] + np.where(rng.random(2000) < 0.3, -20, 3) + rng.normal(size=2000)).clip(lower=0)
    data = data.assign(y=after.fillna(data["y"]), z=rng.normal(size=2000))
    density = bc.Flexible(roughness=2)
    fit, pooled = (two(data, given=given, heterogeneity=density).fit_map() for given in ("~ diff(z)", "~ 1"))
    table = bc.compare_lags(fit).loc["lag(y)", "estimate"]
    assert table["pooled, same errors"] == pytest.approx(pooled.ape("lag(y)")["estimate"].item(), abs=1e-3)
    assert "adds nothing to" in " ".join(fit.warnings)


@pytest.mark.parametrize("sigma", [0.3, 0.02, 1e-5])
def test_a_tobit_window_is_exact_however_small_its_error(sigma):
    problem = two(bc.simulate.linear_dependence(units=200, seed=0).data, heterogeneity="normal")._problem
    structure, design = problem.structure, problem.structure.design
    theta = structure.parameters.start + np.random.default_rng(0).normal(0, 0.2, structure.parameters.size)
    theta[list(structure.parameters.arc)] = np.log([sigma, 1.0])
    index = structure.form.index + structure.form.effect.location
    normal = stats.norm(index.evaluate(theta, len(theta), design.units, design.rows), np.hypot(sigma, 1))
    expected = np.where(design.y > 0, normal.logpdf(design.y), normal.logcdf(0))
    assert problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("normalization", ["mode", 0.3, None])
def test_the_samplers_coordinates_keep_the_posterior(normalization):
    data, density = bc.simulate.shiu_hu("tobit", units=200, seed=0).data, bc.Flexible(roughness=0.5)
    options = {"heterogeneity": density} | ({"normalization": normalization} if normalization else {})
    problem = (three if normalization else two)(data, **options)._problem
    objective, size = Objective(problem.likelihood, True), problem.structure.parameters.size
    mode = problem.find_mode(objective, np.random.default_rng(0), 1)[0]
    coordinates = Coordinates(objective, mode.theta, np.hstack([mode.root, mode.flat]))
    point, steps = np.random.default_rng(0).normal(size=(1, size)), 1e-5 * np.eye(size)
    (height,), (gradient,) = coordinates.evaluate(point)
    assert height == pytest.approx(objective.heights(coordinates.thetas(point)[0])[0])
    above, below = (coordinates.evaluate(point + sign * steps)[0] for sign in (1, -1))
    assert gradient == pytest.approx((above - below) / 2e-5, abs=0.01)
    jacobian = (coordinates.thetas(point + steps)[0] - coordinates.thetas(point - steps)[0]) / 2e-5
    assert np.linalg.slogdet(jacobian)[1] == pytest.approx(np.linalg.slogdet(coordinates.axes)[1], abs=1e-3)
