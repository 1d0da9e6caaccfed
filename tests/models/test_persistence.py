"""Models with AR(1) errors, Heckman's equation and volatility, as users meet them."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescre as bc
from bayescre.cli import main
from bayescre.integration.likelihood import Likelihood
from bayescre.postestimation.simulation import draw_history
from tests.integration.serial_oracle import serial_loglik, serial_panel
from tests.integration.test_kernels import theta_with
from tests.models.test_pymc import assert_same_density
from tests.panels import cre, reference_file, simulate

pytestmark = pytest.mark.usefixtures("misspecified")
DYNAMIC, PLAIN = "y ~ lag(y) + x", {"correlated": None}
REFERENCES = {
    "gaussian_ar1_wagepan": {"errors": "ar1"},
    "gaussian_ar1_german_gaps": {"errors": "ar1"},
    "probit_ar1_wagepan": {"errors": "ar1", "family": "probit"},
    "heckman_probit_wagepan": {"family": "probit", "initial": bc.Heckman("~ married + educ + black + hisp")},
    "locscale_laborsupply": {"family": bc.Gaussian(volatility=True)},
}


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_fits_match(name):
    case = next(x for x in json.loads(reference_file("models/references.json").read_text()) if x["name"] == name)
    data, formula = pd.read_csv(reference_file(f"models/{case['file']}")), case["formula"]
    if heckman := "heckman" in name:  # the library makes the lag, and the mean over all periods
        formula = "union ~ lag(union) + married + educ + black"
    options = REFERENCES[name] | ({} if heckman else PLAIN)
    fit = cre(formula, data, **options, unit=data.columns[0], time=data.columns[1]).fit_ml(cov="hessian")
    assert (fit.loglik, fit.n_obs) == (pytest.approx(case["loglik"], abs=1e-3), case["n_obs"])
    ours = {"rho": "ar1", "sd_log_sigma": "sigma_volatility", "loading": "initial: loading"}
    for theirs, se in case["se_other"].items():
        if theirs != "initial_coef":
            row = fit.summary().loc[ours.get(theirs, theirs)]
            assert row[["estimate", "se"]].tolist() == pytest.approx([case[theirs], se], rel=2e-3)
    if "unit_loglik" in case:
        units = pd.Series(fit.loo().pointwise.eval("elpd + p")).rename(str)
        assert units[list(case["unit_loglik"])].tolist() == pytest.approx(list(case["unit_loglik"].values()), abs=1e-4)


@pytest.fixture(scope="module")
def panel():
    return serial_panel("probit", 300, 5, 0.5, 0.6)


@pytest.fixture(scope="module")
def probit(panel):
    with pytest.warns(bc.IdentificationWarning, match="say little"):
        return cre(DYNAMIC, panel, "probit", errors="ar1", **PLAIN).fit_ml()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "tobit", "probit"])
def test_the_truth_is_recovered_and_its_checks_pass(family, probit):
    data = serial_panel(family, 300, 5, 0.5, 0.6)
    fit = probit if family == "probit" else cre(DYNAMIC, data, family, errors="ar1", **PLAIN).fit_ml()
    truth = pd.Series({"lag(y)": 0.6, "x": 0.5, "ar1": 0.5, "sigma_unit": 0.8, "initial: loading": 1.2})
    found = fit.summary().loc[truth.index]
    assert (abs(found["estimate"] - truth) < 3 * found["se"]).all()
    assert fit.check().passed
    assert fit.n_obs == fit.model.n_obs == len(data)


@pytest.mark.parametrize("family", ["probit", "tobit"])
def test_simulated_panels_have_the_chances_that_the_likelihood_gives(family, quiet):
    data = serial_panel(family, 8, 3, lag=0.6)
    model = cre(DYNAMIC, data, family, errors="ar1", **PLAIN)
    theta = theta_with(model, np.random.default_rng(0), ar1_atanh=0.9, sigma_unit=0.8, **{"lag(y)": 0.6})
    structure = model._problem.structure
    first, y = draw_history(structure, np.tile(theta, (40_000, 1)), np.random.default_rng(0))
    zeros = structure.on(structure.design.with_outcomes(np.zeros(16), np.zeros(8)))
    expected = np.exp(type(model._problem.likelihood)(zeros).units(theta).loglik)
    assert ((first == 0) & (y.reshape(-1, 8, 2) == 0).all(axis=2)).mean(axis=0) == pytest.approx(expected, abs=0.008)


@pytest.mark.slow
@pytest.mark.parametrize("fitted", [True, False], ids=["a fitted unit", "a new unit"])
def test_a_probits_forecast_is_a_ratio_of_normal_integrals(fitted):
    data = serial_panel("probit", 1500, 4, 0.6, None)
    fit = cre("y ~ x", data.query("t < 3"), "probit", errors="ar1", **PLAIN).fit_ml()
    few, values = data.query("id < 12").eval("t = t + (t == 3) * (id % 2)"), fit.summary()["estimate"]
    ones = few.assign(y=np.where(few["t"] < 3, few["y"], 1.0))
    expected = np.exp(serial_loglik(ones, "probit", values) - serial_loglik(few.query("t < 3"), "probit", values))
    new = few.assign(y=few["y"].where(few["t"] < 3))
    new = new.query("t >= 3") if fitted else new.eval("id = id + 5000")
    assert fit.predict(new, kind="unit")["estimate"][new["t"] >= 3].tolist() == pytest.approx(expected, abs=0.012)


def test_a_linear_forecast_is_the_best_linear_predictor():
    data = serial_panel("gaussian", 1000, 7, 0.7, None)
    fit = cre("y ~ x", data.query("t < 5"), errors="ar1", **PLAIN).fit_ml()
    b, few, t = fit.summary()["estimate"], data.query("id < 20"), np.arange(7)
    covariance = b["sigma_unit"] ** 2 + b["sigma"] ** 2 * b["ar1"] ** abs(t[:, None] - t)
    mean, y = (x.to_numpy().reshape(-1, 7) for x in (b["Intercept"] + b["x"] * few["x"], few["y"]))
    expected = mean[:, 5:] + (y - mean)[:, :5] @ np.linalg.solve(covariance[:5, :5], covariance[:5, 5:])
    found = fit.predict(few.query("t >= 5").drop(columns="y"), kind="unit")["estimate"]
    assert found.tolist() == pytest.approx(expected.ravel(), abs=0.03)
    assert fit.predict(few.query("t >= 5"))["estimate"].tolist() == pytest.approx(mean[:, 5:].ravel(), abs=1e-5)


def test_persistence_matches_the_bivariate_normal():
    fit = cre("y ~ 1", serial_panel("probit", 500, 5, 0.6, None), "probit", errors="ar1").fit_ml()
    (intercept, ar1, sd), table = fit.summary()["estimate"][["Intercept", "ar1", "sigma_unit"]], fit.dynamics()

    def persistence(ar1):
        z, r = intercept / np.hypot(1, sd), (sd**2 + ar1) / (sd**2 + 1)
        p, both = stats.norm.cdf(z), stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([z, z])
        return both / p - (p - both) / (1 - p)

    expected = {"persistence": persistence(ar1), "from_heterogeneity": persistence(0)}
    expected["from_errors"] = persistence(ar1) - persistence(0)
    assert table["estimate"].to_dict() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("errors", ["independent", "ar1"])
def test_simulated_first_categories_have_the_chances_of_heckmans_equation(errors, quiet):
    data = serial_panel("gaussian", 200, 4, lag=0.3).assign(y=lambda d: np.digitize(d["y"], [-1.5, -0.5, 0.5, 1.5]))
    fit = cre("y ~ lag(y) + x", data, "ordered_probit", initial="heckman", errors=errors).fit_map()
    structure, theta = fit._structure, fit._fitted.mode.theta
    first = draw_history(structure, np.tile(theta, (300, 1)), np.random.default_rng(0))[0]
    for category in range(5):
        design = structure.design.with_outcomes(structure.design.y, np.full(200, float(category)))
        chances = np.exp(Likelihood(structure.on(design)).of_leading_rows().units(theta).loglik)
        assert np.mean(first == category) == pytest.approx(chances.mean(), abs=0.006)


def test_the_sources_add_up_to_the_persistence_in_the_data(probit, panel):
    table, pairs = probit.dynamics(), panel.assign(before=panel.groupby("id")["y"].shift())
    parts = table["estimate"][["from_state_dependence", "from_heterogeneity", "from_errors"]]
    assert parts.sum() == pytest.approx(table.loc["persistence", "estimate"])
    assert parts.sum() == pytest.approx(np.diff(pairs.groupby("before")["y"].mean())[0], abs=0.02)
    assert table.loc["from_state_dependence"].tolist() == pytest.approx(probit.ape("lag(y)").iloc[0].tolist())
    assert "long_run_share" not in table.index
    with pytest.raises(bc.BayesCREError, match="binary"):
        cre(DYNAMIC, simulate(lag=0.3)).fit_ml().dynamics(sources=True)


def test_fits_that_model_the_first_outcome_compare_with_those_that_do_not(probit, panel):
    plain = cre(DYNAMIC, panel, "probit", **PLAIN).fit_ml()
    table, first = bc.compare({"ar1": probit, "plain": plain}), panel.query("t == 0")
    with warnings.catch_warnings(action="ignore"):
        alone = cre("y ~ x", first, "probit", "none", **PLAIN).fit_ml().loo().elpd
    assert table.loc["plain", "elpd"] == pytest.approx(plain.loo().elpd)
    assert table.loc["ar1", "elpd"] == pytest.approx(probit.loo().elpd - alone, abs=1.0)
    static = cre("y ~ x", panel, "probit", **PLAIN).fit_ml()
    assert bc.compare({"ar1": probit, "static": static}).loc["ar1", "elpd"] == pytest.approx(probit.loo().elpd)


KINDS = {
    "linear": (DYNAMIC, "gaussian", {"family": bc.Gaussian(volatility=True), "errors": "ar1"}, "fit_map"),
    "tobit": ("y ~ x", "tobit", {"family": "tobit", "errors": "ar1", "heterogeneity": "flexible"}, "fit"),
    "logit": (DYNAMIC, "probit", {"family": "logit", "initial": bc.Heckman("~ x")}, "fit_laplace"),
    "mixture": (
        DYNAMIC,
        "probit",
        {"family": "probit", "initial": "heckman", "heterogeneity": bc.Mixture(2)},
        "fit_map",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_result_is_given_and_saved(kind, tmp_path, quiet):
    formula, family, options, method = KINDS[kind]
    data = serial_panel(family, 48, 4, 0.4, 0.3 if "lag" in formula else None)
    settings = {"fit": {"draws": 50, "chains": 1, "tune": 30}, "fit_laplace": {"draws": 100}}.get(method, {})
    fit = getattr(cre(formula, data, **options), method)(seed=0, **settings)
    loaded = bc.load(fit.robust().save(tmp_path / "fit.nc", columns="used"))
    assert loaded.summary().equals(fit.robust().summary())
    future = pd.concat([data.query("t == 3").assign(t=t, y=np.nan) for t in (4, 5)], ignore_index=True)
    tables = [fit.ape(), fit.ape(quantity="positive"), fit.unit_effects(), fit.predict(kind="unit").dropna()]
    tables += [fit.predict(future, kind=kind) for kind in ("unit", "population")]
    assert all(np.isfinite(table["estimate"]).all() for table in tables)
    assert "Not available" not in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "pooled" in bc.compare_estimators(fit).columns.get_level_values(0)
    assert np.isfinite(fit.model.check_prior(20).table["p_value"]).all()


def test_a_new_units_means_include_its_first_period():
    data = serial_panel("probit", 100, 4, 0.0, 0.5)
    fit = cre(DYNAMIC, data, "probit", initial="heckman").fit_ml()
    written = cre(DYNAMIC, data, "probit", initial="heckman", correlated="~ mean(x)").fit_ml()
    assert written.loglik == pytest.approx(fit.loglik, abs=1e-6)
    for own in (fit, written):
        copies = own.predict(data.eval("id = id + 1000"), kind="unit")["estimate"]
        assert copies.tolist() == pytest.approx(own.predict(kind="unit")["estimate"].tolist(), abs=1e-6, nan_ok=True)


def test_pymc_has_the_same_density(panel):
    model = cre(DYNAMIC, panel.head(100), "probit", errors="ar1")
    assert_same_density(model, model.pymc_model, "FAST_COMPILE")
    with pytest.raises(bc.BayesCREError, match="Leave nodes out"):
        model.to_pymc(nodes=41)


def test_each_unit_gets_its_own_sd():
    data = serial_panel("gaussian", 200, 30, 0.0, None, volatility=0.7)
    fit = cre("y ~ x", data, bc.Gaussian(volatility=True)).fit_ml()
    own = (data["y"] - 0.5 * data["x"]).groupby(data["id"]).std()
    assert np.log(fit.unit_effects("sigma")["estimate"]).tolist() == pytest.approx(
        np.log(own).tolist(), abs=0.13
    )  # the sd of one
    assert fit.check().passed


@pytest.mark.parametrize("lag", [None, 0.3])
def test_latent_groups_have_their_own_correlations(lag):
    first, second = (serial_panel("gaussian", n, 8, ar1, lag, seed=n) for n, ar1 in ((200, 0.7), (120, -0.4)))
    data = pd.concat([first, second.eval("id = id + 1000").eval("x = -x")], ignore_index=True)
    fit = bc.LatentGroups(DYNAMIC if lag else "y ~ x", data, unit="id", time="t", errors="ar1").fit_ml()
    found = fit.summary().xs("ar1", level="term")
    assert (abs(found["estimate"] - [0.7, -0.4]) < 3 * found["se"]).all()
    common = bc.LatentGroups("y ~ x", data, unit="id", time="t", errors="ar1", common=["ar1"])
    assert np.ptp(common.fit_map(starts=20).summary().xs("ar1", level="term")["estimate"]) == 0


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"family": "logit", "errors": "ar1"}, r"robust\(\)"),
        ("y ~ x", {"errors": "AR(1)"}, "ar1"),
        ("y ~ x", {"errors": "ar1", "time": None}, "time="),
        ("y ~ x", {"initial": "heckman"}, "Add that term"),
        ("y ~ lag(y) + lag(y, 2)", {"initial": "heckman"}, "no longer lag"),
        (DYNAMIC, {"initial": bc.Heckman("~ lag(y)")}, "nothing comes before"),
        (DYNAMIC, {"initial": "heckman", "family": "hurdle"}, "hurdle"),
        ("y ~ x", {"family": bc.Gaussian(volatility=True), "slopes": "~ x"}, "cannot be combined with slopes="),
    ],
)
def test_what_cannot_be_done_is_refused(formula, options, message, panel):
    with pytest.raises(bc.BayesCREError, match=message):
        cre(formula, panel, **options)


def test_a_process_that_starts_with_the_data_needs_no_first_equation(panel):
    data = panel.eval("y = y * (t > 0)")
    assert cre(DYNAMIC, data, "probit", errors="ar1").n_obs == len(data) - 300
    with pytest.raises(bc.BayesCREError, match="nothing to explain"):
        cre(DYNAMIC, data, "probit", initial="heckman")


@pytest.mark.parametrize(
    ("formula", "design", "options", "message"),
    [
        ("y ~ x", {"periods": 2}, {}, "at least 3"),
        (DYNAMIC, {"periods": 3, "lag": 0.3}, {}, "at least 4"),
        (DYNAMIC, {"lag": 0.3}, {"initial": "outcome"}, "initial='heckman'"),
        ("y ~ x", {"ar1": 0.98}, {}, "near 1"),
        ("y ~ lag(y)", {"units": 60, "ar1": 0.5, "lag": 0.1}, {}, "cannot tell state dependence|say little"),
    ],
)
def test_sources_that_cannot_be_told_apart_are_named(formula, design, options, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        cre(formula, serial_panel("gaussian", **{"lag": None} | design), errors="ar1", **options).fit_map()
    assert pd.Series([str(warning.message) for warning in caught], dtype=str).str.contains(message).any()


def test_the_command_line_takes_them(tmp_path, capsys):
    serial_panel("gaussian", 400, lag=0.3, volatility=0.5).to_csv(path := tmp_path / "panel.csv", index=False)
    options = ["--errors", "ar1", "--initial", "~ x", "--volatility", "--method", "ml", "--heterogeneity", "normal"]
    assert main(["fit", str(path), DYNAMIC, "--unit", "id", "--time", "t", *options]) == 0
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("ar1", "initial: x", "sigma_volatility", "state_dependence"))


@pytest.mark.parametrize(("ar1", "allowed"), [(-0.9999, False), (-0.9, True), (0.99, True), (0.99999, False)])
def test_a_correlation_beyond_the_filters_reach_is_ruled_out(ar1, allowed, quiet):
    problem = cre("y ~ x", serial_panel(units=16, periods=4, lag=None), "probit", errors="ar1")._problem
    theta = problem.structure.parameters.start.copy()
    theta[problem.structure.parameters.position("ar1_atanh")] = np.arctanh(ar1)
    assert np.isfinite(problem.likelihood.total(theta)[0]) == allowed
