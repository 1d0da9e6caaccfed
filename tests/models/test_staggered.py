"""Policies that start at different times, against imputation, statsmodels, R's etwfe and simulated truths."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bayescre as bc
from bayescre.cli import main
from bayescre.fitting.objective import Objective
from bayescre.models.results.fit import fitted_of
from tests.panels import reference_file

slow = pytest.mark.slow


def panel(units=90, periods=5, cohorts=3, family="gaussian", seed=0, **options):
    data = bc.simulate.staggered(units, periods, cohorts, family, seed=seed, **options).data
    start = data["time"].where(data["treated"] == 1).groupby(data["unit"]).transform("min")
    z = data["x"] + np.random.default_rng(seed).normal(size=len(data))
    return data.assign(start=start.fillna(0).astype(int), z=z)


def staggered(data, formula="y ~ 1", **options):
    return bc.Staggered(formula, data, **{"unit": "unit", "time": "time", "treatment": "treated"} | options)


def by_hand(data, covariate, family=None, weights=None, offset=None):
    """The saturated GLM in statsmodels, with the effect on the treated and its plain clustered error."""
    cell = data["treated"] * (100 * data["start"] + data["time"])
    groups = [pd.get_dummies(x, drop_first=True, dtype=float).to_numpy() for x in (data["start"], data["time"], cell)]
    x = np.column_stack([np.ones(len(data)), *groups])
    policy = np.arange(x.shape[1]) >= x.shape[1] - groups[-1].shape[1]
    if covariate:
        x, policy = np.hstack([x, x * data[[covariate]].to_numpy()]), np.tile(policy, 2)
    w, shift = (
        default + 0 * x[:, 0] if c is None else data[c].to_numpy() for c, default in ((weights, 1), (offset, 0))
    )
    model = sm.GLM(data["y"].to_numpy(), x, family, offset=shift, var_weights=w)
    b, link, shares = model.fit(tol=1e-12).params, model.family.link, w * data["treated"].to_numpy()
    (x0, shares), scores = (x * ~policy, shares / shares.sum()), pd.DataFrame(model.score_obs(b, scale=1))
    slope = sum(s * shares * link.inverse_deriv(own @ b + shift) @ own for s, own in ((1, x), (-1, x0)))
    parts = scores.groupby(data["unit"].to_numpy()).sum() @ np.linalg.solve(model.hessian(b, scale=1), slope)
    means = [shares @ link.inverse(own @ b + shift) for own in (x0, x)]
    return means[1] - means[0], np.sqrt(parts @ parts * len(parts) / (len(parts) - 1)), 100 * (means[1] / means[0] - 1)


@pytest.fixture(scope="module")
def data():
    return panel()


@pytest.fixture(scope="module")
def fit(data):
    return staggered(data, "y ~ z", control="never").fit_ml()


@pytest.mark.parametrize("family", ["linear", "poisson", "logit"])
@pytest.mark.parametrize(("name", "formula"), [("no_covariate", "y ~ 1"), ("with_x", "y ~ x")])
def test_it_matches_etwfe(family, name, formula):
    cases = json.loads(reference_file("extensions/references.json").read_text())
    case = next(case for case in cases if case["name"] == f"staggered_{family}_mpdta")
    data, own = pd.read_csv(reference_file(f"extensions/{case['file']}")), case["fits"][name]
    fit = staggered(data, formula, unit="id", time="t", family=case["family"]).fit_ml()
    found = pd.concat([fit.att(), fit.att("event"), fit.att(["cohort", "period"])])
    expected = pd.DataFrame([own["att"], *own["att_by_event_time"].values(), *own["att_by_cell"].values()])
    assert (np.abs(found["estimate"].to_numpy() - expected["estimate"]) < 1e-4 * expected["se"]).all()
    assert found["se"].to_numpy() == pytest.approx(expected["se"], rel=0.01)
    assert fit.loglik == pytest.approx(own["loglik"], abs=1e-4)


@pytest.mark.filterwarnings("ignore:The period before")
@pytest.mark.parametrize("case", ["linear", "amount", "count", "share", "weights by row"])
def test_unbalanced_weighted_panels_match_statsmodels(case):
    data = panel(150, family="gaussian" if case in ("linear", "weights by row") else "poisson")
    data = data[(data["time"] <= data["start"]) | (np.random.default_rng(1).random(len(data)) < 0.8)]
    data = data.assign(w=1 + data["unit"] % 4 + (case == "weights by row") * data["time"], shift=0.1 * data["x"] ** 2)
    y, family, glm = {
        "amount": (data["y"] * 1e-4 * np.pi, "poisson", sm.families.Poisson()),
        "count": (data["y"], "poisson", sm.families.Poisson()),
        "share": (data["y"] / (data["y"] + 2), "fractional", sm.families.Binomial(sm.families.links.Probit())),
    }.get(case, (data["y"], "gaussian", None))
    fit = staggered(data := data.assign(y=y), "y ~ z", family=family, sampling_weights="w", offset="shift").fit_ml()
    att, se, percent = by_hand(data, "z", glm, "w", "shift")
    assert fit.att().iloc[0, :2].tolist() == pytest.approx([att, se], rel=1e-3)
    if family == "poisson":
        assert fit.att(percent=True)["estimate"].item() == pytest.approx(percent, rel=1e-5)


def test_the_effects_are_those_of_imputation_with_unit_effects(data):
    x = pd.get_dummies(data[["unit", "time"]].astype(str), dtype=float).to_numpy()
    before = data["treated"].to_numpy() == 0
    gaps = (data["y"] - x @ np.linalg.lstsq(x[before], data["y"][before])[0])[~before]
    for heterogeneity in (None, "normal"):
        fit = staggered(data, heterogeneity=heterogeneity).fit_ml()
        for by, key in {"event": data["time"] - data["start"], "cohort": data["start"], "period": data["time"]}.items():
            assert fit.att(by)["estimate"].to_dict() == pytest.approx(gaps.groupby(key).mean().to_dict(), abs=1e-5)


def test_never_treated_controls_give_two_by_two_differences_with_welchs_errors(data):
    fit, wide = staggered(data, control="never").fit_ml(), data.pivot(index=["start", "unit"], columns="time")["y"]
    table = fit.robust().att(["cohort", "period"], unconditional=False)
    assert len(table) == 12
    for (g, t), row in table.iterrows():
        own, controls = ((wide[t] - wide[g - 1]).loc[cohort] for cohort in (g, 0))
        assert row["estimate"] == pytest.approx(own.mean() - controls.mean())
        assert row["se"] == pytest.approx(np.hypot(own.sem(), controls.sem()), rel=0.02)
    assert fit.att("event").index.tolist() == [-4, -3, -2, 0, 1, 2]
    assert fit.att("period").index.tolist() == [3, 4, 5]
    assert fit.att()["lower"].item() == pytest.approx(fit.robust().att(unconditional=False)["lower"].item())
    assert np.diag(fit.vcov()) == pytest.approx(fit.summary()["se"] ** 2)


def test_a_lone_treated_unit_gets_the_prediction_interval_of_the_controls():
    data = panel(40, 4, 1, never=39 / 40)
    data["y"] += 30 * np.sin(data["unit"])  # which the model's own variance would count as noise
    wide, fit = data.pivot(index="unit", columns="time")["y"], staggered(data).fit_ml()
    own, *controls = wide[4] - wide[[1, 2, 3]].mean(axis=1)
    half = stats.t.ppf(0.975, 38) * np.std(controls, ddof=1) * np.sqrt(1 + 1 / 39)
    row = fit.att().iloc[0]
    assert [row["estimate"], row["upper"] - row["estimate"]] == pytest.approx([own - np.mean(controls), half], rel=0.03)
    assert "1 cohort of one unit" in str(fit)


@pytest.mark.parametrize("family", ["gaussian", "poisson", "probit"])
def test_newtons_mode_is_the_kernels(family):
    data = panel(200, family={"probit": "logit"}.get(family, family))
    fitted = fitted_of(staggered(data, "y ~ z", family=family, offset="x").fit_map())
    objective, mode = Objective(fitted.problem.likelihood, True), fitted.mode
    value, gradient = objective(mode.theta)
    assert (value, np.abs(gradient @ mode.root).max()) == pytest.approx((mode.value, 0), abs=1e-4)
    assert objective.curvature(mode.theta, mode.root) == pytest.approx(np.eye(len(gradient)), abs=1e-3)


def test_frequencies_count_as_copies(data):
    copies = pd.concat([data, data[data["unit"] % 2 == 0].assign(unit=lambda own: -own["unit"])])
    weighted = staggered(data.assign(n=2 - data["unit"] % 2), weights="n").fit_ml()
    assert weighted.att("event").to_numpy() == pytest.approx(staggered(copies).fit_ml().att("event"), rel=1e-3)


def test_dates_and_the_order_of_rows_change_nothing(data, fit):
    other = data.assign(time=pd.to_datetime((2000 + data["time"]).astype(str)), treated=data["treated"] == 1)
    found = staggered(other.sample(frac=1, random_state=0), "y ~ z", control="never").fit_ml()
    pd.testing.assert_frame_equal(found.att("event"), fit.att("event"), rtol=1e-5)


def test_predictions_and_effects_of_covariates_rebuild_the_interactions(data, fit):
    own = fit.predict()["estimate"]
    gains, on = own - fit.predict(data.assign(treated=0))["estimate"], data["treated"] == 1
    assert fit.att(subset="x > 0")["estimate"].item() == pytest.approx(gains[on & (data["x"] > 0)].mean())
    higher = fit.predict(data.assign(z=data["z"] + 1, unit=-data["unit"]))["estimate"]
    assert fit.ape()["estimate"].item() == pytest.approx((higher - own).mean())
    with pytest.warns(bc.DataWarning, match="no estimate for the cohort"):
        assert (fit.predict(data.assign(treated=1))["estimate"].isna() == ~on).all()


def test_an_unconditional_error_adds_the_sampling_of_the_cohorts():
    data = panel(300, 3, 2)
    data["y"] = 1e-3 * data["y"] + data["treated"] * data["start"]
    parts = (data["treated"] * (data["y"] - data["y"][data["treated"] == 1].mean())).groupby(data["unit"]).sum()
    found = staggered(data).fit_ml().robust().att()["se"].item()
    assert found == pytest.approx(np.linalg.norm(parts) / data["treated"].sum(), rel=0.01)


def test_hypotheses_tables_and_plots_show_the_same_effects(fit):
    events, names = fit.att("event"), ["att(event=2) - att(event=0)", "att", "att(cohort=3, period=5) - ape(z)"]
    last = events["estimate"][2]
    expected = [last - events["estimate"][0], fit.att()["estimate"].item(), last - fit.ape()["estimate"].item()]
    assert fit.hypothesis(names)["estimate"].tolist()[:3] == pytest.approx(expected)
    assert fit.hypothesis("att(event=-2)").iloc[0].tolist() == pytest.approx(events.loc[-2].tolist())
    assert f"{last:.3f}" in str(bc.table([fit], "event"))
    assert "the mean of y would have changed" in str(fit.model)
    pointwise, together = (np.array(x.get_segments())[..., 1] for x in fit.plot_att().axes[0].collections)
    assert pointwise == pytest.approx(events[["lower", "upper"]].to_numpy())
    assert together == pytest.approx(fit.att("event", simultaneous=True)[["lower", "upper"]].to_numpy())


def test_a_simultaneous_band_of_independent_effects_is_sidaks():
    data = panel(900, 4, 3)
    data["y"] *= data["start"] > 0  # the cohorts then share no noise
    fit = staggered(data, control="never").fit_ml()
    band, sidak = fit.att("cohort", simultaneous=True), fit.att("cohort", 0.95 ** (1 / 3))
    assert (band["upper"] - band["lower"]).to_numpy() == pytest.approx(sidak["upper"] - sidak["lower"], rel=0.02)


def test_the_pretrend_test_is_a_wald_test_of_the_leads(data, fit):
    test, joint = bc.pretrend_test(fit), fit.hypothesis([f"att(event={e}) = 0" for e in (-4, -3, -2)]).loc["joint"]
    assert [test.statistic, test.p_value] == pytest.approx(joint[["statistic", "p_value"]].tolist(), rel=1e-4)
    assert bc.pretrend_test(staggered(data, "y ~ z").fit_ml()).p_value == pytest.approx(test.p_value)
    assert bc.pretrend_test(fit, leads=2).df == 2
    assert bc.pretrend_test(staggered(panel(pretrend=0.4)).fit_ml()).p_value < 0.001


def test_rows_that_cannot_be_compared_are_left_out_in_words(data):
    adopters = data[data["start"] > 0]
    with pytest.warns(bc.DataWarning, match="63 rows: in a period in which no control is left"):
        fit = staggered(adopters).fit_ml()
    assert "The cohort of 5 serves as a control" in str(fit)
    early = adopters[adopters["time"] < 5]
    assert fit.att()["estimate"].item() == pytest.approx(by_hand(early, None)[0])
    with pytest.warns(bc.DataWarning, match="2 whole units. 10 rows: treated from the unit's first period"):
        assert staggered(data.assign(treated=data["treated"] | (data["unit"] < 3))).n_units == 88
    adoption = (data["unit"] == 1) & (data["time"] == 3)
    with pytest.warns(bc.DataWarning, match="before the first treated one is missing in 1 unit"):
        assert "3 (20), 4 (22)" in str(staggered(data[~adoption]))
    with pytest.warns(bc.DataWarning, match="y is missing"):
        assert "3 (21), 4 (21)" in str(staggered(data.assign(y=data["y"].mask(adoption))))


def test_interactions_that_a_small_cohort_cannot_show_are_left_out_in_words():
    fit = staggered(panel(40, 4, 2, never=38 / 40), "y ~ x").fit_ml()
    assert "5 interactions, 'cohort[3]:x'" in " ".join(str(fit).split())
    assert fit.summary()["se"].notna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"treated": lambda d: d["treated"] * (d["time"] < 5)}, {}, "switches off again in 42 units"),
        ({"treated": lambda d: d["start"]}, {}, "must be 0 or 1"),
        ({"treated": 0}, {}, "no unit is treated"),
        ({"treated": lambda d: d["time"] > 2}, {}, "No treated row has both"),
        ({}, {"formula": "y ~ treated"}, "names the treatment"),
        ({}, {"formula": "y ~ lag(y)"}, "cannot be a covariate"),
        ({}, {"formula": "y ~ 0 + x"}, "needs its intercept"),
        ({"x": lambda d: d["treated"] * d["z"]}, {"formula": "y ~ x"}, "In the untreated rows the covariate 'x'"),
        ({}, {"family": "hurdle"}, "one index"),
        ({}, {"family": "poisson"}, "zero or more"),
        ({"y": lambda d: d["y"].abs()}, {"family": "poisson", "pooling": True}, "only a pooled Poisson"),
        ({}, {"control": "nevr"}, "Did you mean 'never'"),
        ({}, {"pooling": "yes"}, "True or False"),
    ],
)
def test_bad_input_is_refused(data, change, options, message):
    with pytest.raises(bc.BayesCREError, match=message):
        staggered(data.assign(**change), **options)


def test_what_does_not_apply_is_refused(data, fit):
    other = bc.CRE("y ~ treated", data, unit="unit", heterogeneity="none").fit_ml()
    for call, message in [
        (other.att, "for a fit of bc.Staggered"),
        (lambda: bc.pretrend_test(other), "for a fit of bc.Staggered"),
        (lambda: fit.ape("treated"), "Use att"),
        (lambda: fit.att(percent=True), "log link"),
        (lambda: fit.att(subset="time == 1"), "none of the treated rows"),
        (lambda: fit.model.fit_ml(cov="hessian"), "dependence within a unit"),
        (lambda: bc.comparators(fit), "rivals of bc.CRE"),
    ]:
        with pytest.raises(bc.BayesCREError, match=message):
            call()


@slow
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_every_method_gives_the_same_effect_whatever_the_units(family, tmp_path):
    """The unit effects make the linear model's own errors 20 times the robust ones, and the amounts are tiny."""
    data = panel(200, family=family)
    y = data["y"] + 15 * np.sin(data["unit"]) if family == "gaussian" else data["y"] * 1e-6
    model = staggered(data.assign(y=y), family=family)
    best = model.fit_ml().att().iloc[0]
    for fit in (model.fit_map(), model.fit_laplace(), model.fit(seed=1, cores=1, progressbar=False)):
        row = fit.att().iloc[0]
        assert row["estimate"] == pytest.approx(best["estimate"], abs=0.1 * best["se"])
        assert row["se"] == pytest.approx(best["se"], rel=0.1)
        pd.testing.assert_frame_equal(bc.load(fit.save(tmp_path / "fit.nc", columns="used")).att(), fit.att())
    assert fit.to_arviz().posterior["att"].std() == pytest.approx(best["se"], rel=0.1)
    assert fit.draws.att("event").mean(["chain", "draw"]).values == pytest.approx(
        fit.att("event")["estimate"], abs=0.3 * best["se"]
    )
    assert "By time since adoption" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")


@slow
@pytest.mark.parametrize("family", ["poisson", "logit"])
def test_a_unit_effect_finds_the_simulated_truth(family, quiet):
    data, truth = bc.simulate.staggered(3000, 4, 2, family, seed=0)
    fit = staggered(data, "y ~ x", family=family, heterogeneity="normal").fit_ml()
    for kind in ("population", "unit"):
        row = fit.att(kind=kind).iloc[0]
        assert abs(row["estimate"] - truth["att"]) < 3 * row["se"] < truth["att"]


@slow
def test_pooling_steadies_small_cohorts_and_leaves_large_ones(tmp_path):
    squares = np.zeros(2)
    for seed in range(3):
        data = panel(36, 8, 6, seed=seed, never=1 / 3)
        for pooling in (False, True):
            table = (fit := staggered(data, pooling=pooling).fit_map()).att(["cohort", "period"])
            g, t = np.transpose(table.index.tolist())
            squares[int(pooling)] += np.sum((table["estimate"] - (1.5 - (g - 3) / 6) * np.sqrt(1 + t - g) / 4) ** 2)
    assert squares[1] < 0.7 * squares[0]
    assert "The sd of the cohorts is held at" in str(fit)
    pd.testing.assert_frame_equal(bc.load(fit.save(tmp_path / "fit.nc")).att("event"), fit.att("event"))
    data = panel(1500)
    data["y"] += data["treated"] * np.cos(data["start"] * data["time"])  # no smooth path
    free, pooled = (staggered(data, pooling=x).fit_ml().att(["cohort", "period"]) for x in (False, True))
    assert (np.abs(free["estimate"] - pooled["estimate"]) < 0.3 * free["se"]).all()


@slow
def test_the_bootstrap_warns_of_small_cohorts():
    model = staggered(panel(30, 4, 2, never=0.8))
    with pytest.warns(bc.UncertaintyWarning, match="fewer than 5 clusters: '3', '4'"):
        model.fit_ml(cov="bootstrap", replications=10, cores=1, progressbar=False)


def test_the_command_line_fits_a_policy(data, fit, tmp_path, capsys):
    data.to_csv(path := tmp_path / "panel.csv", index=False)
    command = ["fit", str(path), "y ~ z", "--unit", "unit", "--time", "time", "--method", "ml", "--control", "never"]
    assert main([*command, "--treatment", "treated"]) == 0
    assert str(fit) in capsys.readouterr().out
    assert (main(command), main([*command, "--treatment", "treated", "--errors", "ar1"])) == (1, 1)
