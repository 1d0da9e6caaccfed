"""The dropout equation, against dense integrals that read the raw table, and against simulated truths."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.design.completed import completed
from bayescre.integration.dense_grid import unit_loglik
from bayescre.integration.likelihood import FINE_RULE
from bayescre.models.base import problem_of
from bayescre.postestimation.simulation import draw_outcomes
from bayescre.specification.summary import summary_values
from tests.kinds import model_of
from tests.panels import FAMILIES, cre, reference_file, simulate

pytestmark = pytest.mark.usefixtures("quiet")
HAZARD = bc.Dropout("~ lag(y) + z")


def thinned(data, seed=0):
    """Units leave at random, and a few miss the third period and return."""
    last = np.random.default_rng(seed).choice([1, 2, 3, 4, 4, 4], data["id"].max() + 1)
    return data[(data["t"] <= last[data["id"]]) & ~((data["id"] % 7 == 0) & (data["t"] == 2))]


def leaving_panel(units, loading=0.6, on_outcome=0.0, periods=5, seed=0):
    """y = t / 2 - arm t / 4 + c + e. It keeps every row, and ``seen`` marks those before the unit left."""
    rng, t = np.random.default_rng(seed), np.arange(periods)
    c, arm = rng.normal(size=(units, 1)), rng.integers(2, size=(units, 1))
    y = t / 2 - arm * t / 4 + c + rng.normal(size=(units, periods))
    leaves = -1.1 + loading * c + on_outcome * y + rng.normal(size=y.shape) > 0
    columns = {"y": y, "arm": arm + 0 * t, "t": t + 0 * arm, "seen": np.cumsum(leaves, axis=1) - leaves == 0}
    return pd.DataFrame({"id": np.repeat(range(units), periods)} | {name: x.ravel() for name, x in columns.items()})


def somewhere(problem):
    start = problem.structure.parameters.start
    return start + 0.25 * np.random.default_rng(1).standard_normal(len(start))


@pytest.mark.parametrize("family", ["gaussian", "probit", "poisson"])
def test_each_unit_equals_a_dense_integral_over_its_raw_rows(family):
    data = thinned(simulate(family, units=30)).assign(ended=lambda d: d["id"] % 5 == 1)
    problem = problem_of(
        cre("y ~ x", data, family, correlated=None, dropout=bc.Dropout(HAZARD.formula, censored="ended"))
    )
    b, expected = summary_values(problem.structure, theta := somewhere(problem)), []
    c, step = np.linspace(-9, 9, 6001, retstep=True)
    effect = b["sigma_unit"] * c[:, None]
    for _, own in data.groupby("id"):
        y, index = own["y"].to_numpy(), b["Intercept"] + b["x"] * own["x"].to_numpy() + effect
        rows = {
            "gaussian": lambda y, index: stats.norm.logpdf(y, index, b["sigma"]),
            "probit": lambda y, index: stats.norm.logcdf((2 * y - 1) * index),
            "poisson": lambda y, index: stats.poisson.logpmf(y, np.exp(index)),
        }[family](y, index).sum(axis=1)
        hazard = b["dropout: Intercept"] + b["dropout: lag(y)"] * y + b["dropout: z"] * own["z"].to_numpy()
        hazard = hazard + b["dropout: loading"] * effect
        rows += stats.norm.logsf(hazard[:, :-1]).sum(axis=1)
        rows += stats.norm.logcdf(hazard[:, -1]) * (own["t"].max() < 4 and not own["ended"].any())
        expected.append(special.logsumexp(rows + stats.norm.logpdf(c)) + np.log(step))
    assert problem.likelihood.units(theta).loglik == pytest.approx(expected, abs=1e-7)


OTHERS = ["gamma", "beta", "zero-inflated", "volatility", "correlated hurdle", "ordered", "ordered heckman", "flexible"]
OTHERS += ["slope", "ar1", "ar1 and heckman", "mixture", "mass points", "sieve"]


@pytest.mark.parametrize(
    "kind", ["probit", "gaussian", *(pytest.param(x, marks=pytest.mark.slow) for x in [*FAMILIES, *OTHERS])]
)
def test_the_kernel_equals_the_plain_likelihood_and_its_finite_differences(kind):
    problem = problem_of(model_of(kind, dropout=HAZARD))
    likelihood, theta = problem.likelihood, somewhere(problem)
    plain = unit_loglik(
        NUMPY, problem.structure, theta, None, *((121, 7.0) if problem.structure.form.random_slopes else (801, 12.0))
    )
    assert likelihood.units(theta).loglik == pytest.approx(plain, abs=1e-5)
    differences = [
        (likelihood.total(theta + step, FINE_RULE)[0] - likelihood.total(theta - step, FINE_RULE)[0]) / 2e-5
        for step in 1e-5 * np.eye(len(theta))
    ]
    assert likelihood.total(theta, FINE_RULE)[1] == pytest.approx(differences, rel=1e-5, abs=1e-4)


def test_the_reference_trial():
    case = next(
        x for x in json.loads(reference_file("extensions/references.json").read_text()) if x["kind"] == "dropout"
    )
    data, keys = pd.read_csv(reference_file(f"extensions/{case['file']}")), {"correlated": None}
    fit = cre(case["formula"], data, dropout=bc.Dropout("~ lag(bdi)"), **keys).fit_ml(cov="hessian")
    names = {"a": "dropout: Intercept", "b": "dropout: lag(bdi)", "loading": "dropout: loading"}
    errors = case["se"] | {names[name]: x for name, x in case["se_other"]["dropout"].items()}
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)
    assert fit.summary()["se"][list(errors)].tolist() == pytest.approx(list(errors.values()), rel=1e-3)
    unloaded = cre(case["formula"], data, dropout=bc.Dropout("~ lag(bdi)", loading=0), **keys).fit_ml()
    assert unloaded.loglik == pytest.approx(case["loglik_loading_zero"], abs=1e-4)
    assert fit.sensitivity({"loading": [0]})["loglik"].tolist()[0] == pytest.approx(unloaded.loglik, abs=1e-4)


@pytest.mark.parametrize(("formula", "family"), [("y ~ x + t", "gaussian"), ("y ~ lag(y) + x", "probit")])
def test_with_no_loading_the_outcome_has_the_plain_models_estimates(formula, family):
    data = thinned(simulate(family, units=150))
    plain = cre(formula, data, family).fit_ml(cov="hessian").summary()
    joint = cre(formula, data, family, dropout=bc.Dropout("~ lag(y)", loading=0)).fit_ml(cov="hessian").summary()
    pd.testing.assert_frame_equal(joint.loc[plain.index], plain, atol=2e-4)


def test_means_that_record_attendance_are_left_to_the_hazard():
    model = cre("y ~ x + t", thinned(simulate()), dropout=HAZARD)
    assert [name for name in model.fit_ml().summary().index if "mean" in name] == ["mean(x)"]
    assert "No unit means are added for 't'" in str(model)


def test_means_and_effects_are_for_everyone_who_began():
    whole = leaving_panel(4000)
    fit = cre("y ~ arm * t", whole[whole["seen"]], dropout=bc.Dropout()).fit_ml()
    for kind, rows in [("population", whole), ("unit", whole[whole["seen"]])]:
        means = fit.asf(by="t", kind=kind)["estimate"].to_numpy()
        assert means == pytest.approx(rows.groupby("t")["y"].mean(), abs=0.05)
    effects = fit.dropout_effects("arm")["estimate"]["arm"]
    slope, level = fit.summary()["estimate"][["arm:t", "arm"]]
    assert effects.tolist() == pytest.approx([level + slope * x["t"].mean() for x in (whole, whole[whole["seen"]])])
    assert fit.ape("arm", subset=whole[whole["seen"]]["arm"] == 1)["estimate"].item() == pytest.approx(
        level + 2 * slope
    )


@pytest.mark.slow
def test_a_dynamic_models_unseen_lags_are_simulated():
    rng, units = np.random.default_rng(0), 4000
    c, y = rng.normal(size=units), np.zeros((units, 6))
    for t in range(6):
        y[:, t] = 1 + 0.5 * y[:, t - 1] * (t > 0) + c * (t > 0) + rng.normal(size=units)
    leaves = (-1.4 + 0.5 * c[:, None] + 0.1 * y + rng.normal(size=y.shape) > 0) & (np.arange(6) > 0)
    data = pd.DataFrame({"id": np.repeat(range(units), 6), "t": np.tile(range(6), units), "y": y.ravel()})
    seen = data[(np.cumsum(leaves, axis=1) - leaves == 0).ravel()]
    fit = cre("y ~ lag(y)", seen, dropout=bc.Dropout("~ lag(y)")).fit_ml()
    assert y[:, 5].mean() - seen.query("t == 5")["y"].mean() > 0.6
    assert fit.asf(by="t")["estimate"].to_numpy() == pytest.approx(y[:, 1:].mean(axis=0), abs=0.1)


def test_unseen_rows_follow_the_schedule_and_keep_what_the_table_gives():
    whole = leaving_panel(60).assign(age=lambda d: d["id"] / 7 + d["t"], dosed=lambda d: d["arm"] * (d["t"] + 1))
    whole = whole.assign(wave=lambda d: "w" + d["t"].astype(str), x=np.random.default_rng(0).normal(size=len(whole)))
    for data in whole[whole["seen"]], whole.assign(y=whole["y"].where(whole["seen"])):
        design, seen = completed(
            problem_of(cre("y ~ age + dosed + x + t", data, dropout=bc.Dropout())).structure.design
        )
        assert seen.tolist() == whole["seen"].tolist()
        for name in ("t", "age", "dosed", "wave"):
            assert design.sample.column(name).tolist() == pytest.approx(whole[name].tolist())
        carried = whole["x"].where(whole["seen"] | (len(data) == len(whole))).ffill()
        assert design.sample.column("x").tolist() == carried.tolist()


def test_a_missing_term_takes_its_last_observed_value():
    data = thinned(simulate()).assign(w=lambda d: d["x"].where(d["t"] != 1))
    holed, filled = (cre("y ~ x", d, dropout=bc.Dropout("~ w")).fit_ml() for d in (data, data.ffill()))
    assert holed.loglik == pytest.approx(filled.loglik)
    assert holed.n_obs == len(data)


def test_replicated_outcomes_are_those_of_the_units_that_stayed():
    data = leaving_panel(3000, loading=0.4, on_outcome=0.3).query("seen")
    fit = cre("y ~ arm * t", data, dropout=bc.Dropout("~ lag(y)")).fit_ml()
    drawn = draw_outcomes(fit._structure, np.tile(fit._fitted.mode.theta, (4, 1)), np.random.default_rng(0))
    means = pd.Series(drawn.mean(axis=0), data.index).groupby(data["t"]).mean()
    assert means.tolist() == pytest.approx(data.groupby("t")["y"].mean().tolist(), abs=0.1)


@pytest.mark.slow
def test_the_check_compares_the_units_that_remain():
    whole = leaving_panel(500)
    right = cre("y ~ arm * t", whole[whole["seen"]], dropout=bc.Dropout()).fit_map().check()
    assert right.passed
    assert right.table["observed"].filter(like="remaining").tolist() == whole.groupby("t")["seen"].sum().tolist()[1:]
    sudden = whole[whole["seen"] & ~((whole["t"] > 2) & (whole["id"] % 2 == 0))]
    assert "add the period" in cre("y ~ arm * t", sudden, dropout=bc.Dropout()).fit_map().check().verdict
    assert cre("y ~ arm * t", sudden, dropout=bc.Dropout("~ C(t)")).fit_map().check().passed


def test_the_printed_model_counts_who_remains():
    trial = bc.load_example("depression")
    model = bc.CRE("bdi ~ month", trial, unit="patient", time="month", dropout=bc.Dropout("~ lag(bdi)"))
    assert "Units remaining, by month: 2: 97, 4: 73, 6: 58, 8: 52" in str(model)


@pytest.mark.slow
def test_every_method_and_output_works(tmp_path):
    import pymc as pm

    data = leaving_panel(120).query("seen").assign(ended=lambda d: d["id"] % 9 == 0, z=lambda d: d["id"] % 3)
    model = cre("y ~ arm * t", data, heterogeneity="flexible", dropout=bc.Dropout(HAZARD.formula, censored="ended"))
    fit = model.fit(300, chains=2, seed=0, progressbar=False)
    for other in (
        model.fit_ml(),
        model.fit_map().robust(),
        model.fit_laplace(),
        model.fit_ml("bootstrap", replications=20, cores=1),
    ):
        assert ((other.ape() - fit.ape())["estimate"].abs() < fit.ape()["se"] / 2).all()
        assert other.loo().elpd == pytest.approx(fit.loo().elpd, abs=4)
    pd.testing.assert_frame_equal(bc.load(fit.save(tmp_path / "fit.nc", columns="used")).ape(), fit.ape())
    assert fit.to_arviz(draws=40).log_likelihood["y_by_unit"].shape[-1] == 120
    assert np.isfinite(pm.sample_prior_predictive(3, model.pymc_model).prior_predictive["y"]).all()
    assert "Not available" not in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert len(fit.plot_trajectories(by="arm").axes[0].lines) == 6
    assert np.isfinite(fit.predict(data.assign(id=data["id"] + 60), kind="unit")).all(axis=None)
    assert abs(fit.residuals().std() - 1) < 0.1


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"dropout": bc.Dropout("~ y")}, r"not known when a unit leaves.*lag\(y\)"),
        (None, {"dropout": bc.Dropout("~ lead(x)")}, "not known when a unit leaves"),
        (None, {"dropout": bc.Dropout("~ lag(y, 2)")}, r"needs lag\(y, 2\), which has no observed value yet"),
        (None, {"dropout": bc.Dropout(censored="x")}, "must be true or 1"),
        (None, {"dropout": True}, "must be a bc.Dropout"),
        (None, {"dropout": HAZARD, "time": None}, "Pass time="),
        (None, {"dropout": bc.Dropout(loading=1), "heterogeneity": "none"}, "no unit effect to load"),
        (lambda d: d.query("t < 2"), {"dropout": HAZARD}, "No unit leaves"),
        (lambda d: d.assign(t=d["t"] * 100 + d["id"]), {"dropout": HAZARD}, "number of the visit"),
    ],
)
def test_bad_input_names_its_remedy(change, options, message):
    data = thinned(simulate())
    with pytest.raises(bc.BayesCREError, match=message):
        cre("y ~ x", change(data) if change else data, **options)


def test_a_lead_in_the_outcomes_formula_is_refused():
    with pytest.raises(bc.BayesCREError, match=r"lead\(x\) is missing in the row after which a unit leaves"):
        cre("y ~ x + lead(x)", thinned(simulate()), dropout=HAZARD)


def test_a_period_in_which_nobody_leaves_is_separation_for_ml():
    with pytest.raises(bc.BayesCREError, match="dropout: .*perfectly"):
        cre("y ~ x", thinned(simulate()), dropout=bc.Dropout("~ C(t)")).fit_ml()


def test_the_attrition_test_finds_leaving_that_follows_the_outcome():
    related, unrelated = (leaving_panel(600, 0.0, x).query("seen") for x in (0.4, 0.0))
    assert bc.attrition_test(cre("y ~ arm * t", related)).p_value < 1e-4
    assert bc.attrition_test(cre("y ~ arm * t", unrelated)).p_value > 0.05


def test_the_attrition_test_is_a_wald_test_of_the_added_columns():
    data = leaving_panel(300).query("seen")
    missed = 4 - data.groupby("id")["t"].transform("max")
    data = data.assign(a=1 * ((data["t"] == 4 - missed) & (missed > 0)), b=1 * (missed > 0), c=missed)
    joint = cre("y ~ arm * t + a + b + c", data, correlated=None).fit_ml().hypothesis(["a", "b", "c"])
    found = bc.attrition_test(cre("y ~ arm * t", data))
    assert found.statistic == pytest.approx(joint.loc["joint", "statistic"], rel=0.005)


def test_weights_are_one_over_a_probits_chance_of_staying():
    from statsmodels.formula.api import probit

    data = leaving_panel(2000, 0.0, 0.3).query("seen")
    data = data.assign(left=1 * (data["t"] == data.groupby("id")["t"].transform("max")))
    staying = 1 - probit("left ~ y + arm", data.query("t < 4")).fit(disp=False).predict(data)
    expected = staying / staying.groupby(data["id"]).cumprod()
    shuffled = data.sample(frac=1, random_state=0)
    for formula in ("~ lag(y) + arm", "y ~ lag(y) + arm"):
        found = bc.attrition_weights(formula, shuffled, unit="id", time="t")
        pd.testing.assert_series_equal(found, expected[shuffled.index].rename("weight"), rtol=0.005)


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_weights_by_row_give_the_weighted_regression_and_its_clustered_errors(family):
    from statsmodels.api import families
    from statsmodels.formula.api import glm

    data = thinned(simulate(family, units=600, sigma=0.3))
    data = data.assign(w=np.random.default_rng(0).uniform(0.3, 3, len(data)))
    fit = cre("y ~ x", data, family, "none", correlated=None, sampling_weights="w").fit_ml()
    peer = glm("y ~ x", data, family=getattr(families, family.title())(), var_weights=data["w"])
    peer = peer.fit(cov_type="cluster", cov_kwds={"groups": data["id"]})
    assert fit.summary()["estimate"][:2].tolist() == pytest.approx(peer.params.tolist(), abs=1e-5)
    assert fit.summary()["se"][:2].tolist() == pytest.approx(peer.bse.tolist(), rel=0.06)
    assert fit.asf()["estimate"].item() == pytest.approx(np.average(data["y"], weights=data["w"]), abs=1e-4)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda d, **k: cre("y ~ x", d, **k), "dropout=bc.Dropout.*heterogeneity='none'"),
        (lambda d, **k: cre("y ~ x", d, heterogeneity="none", errors="ar1", **k), "each row stands alone"),
        (lambda d, **k: bc.LatentGroups("y ~ x", d, unit="id", heterogeneity="none", **k), "each row stands alone"),
        (lambda d, **k: bc.FixedEffects("y ~ x", d, unit="id", **k), "dropout=bc.Dropout"),
    ],
)
def test_weights_by_row_are_refused_where_rows_share_an_effect(build, message):
    with pytest.raises(bc.BayesCREError, match=message):
        build(simulate().assign(w=lambda d: d["t"] + 1.0), sampling_weights="w")


def test_extreme_weights_warn():
    data = leaving_panel(3000, 0.0, 0.9).query("seen")
    with pytest.warns(bc.DataWarning, match="weights are extreme"):
        bc.attrition_weights("~ lag(y)", data, unit="id", time="t")
