"""Effects against closed forms, dense sums and finite differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.postestimation.simulation import draw_outcomes
from tests.panels import FAMILIES, cre, simulate


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    data = simulate("probit", units=400)
    factors = {"sex": rng.choice(["f", "m"], 400)[data["id"]], "job": rng.choice(["a", "b", "c"], len(data))}
    return data.assign(age=40 + 5 * data["x"], w=1 + data["id"] % 4, **factors)


@pytest.fixture(scope="module")
def interacted(people):
    return cre(
        "y ~ age + I(age**2) + age:sex + sex * job", people, "probit", correlated="~ mean(age)", weights="w"
    ).fit_ml()


def chances(fit, original, **changes):
    """The probit's closed form, with the unit means held at their original values."""
    b, d = fit.summary()["estimate"], original.assign(**changes)
    male = d["sex"] == "m"
    index = (
        b["Intercept"]
        + b["age"] * d["age"]
        + b["I(age ** 2)"] * d["age"] ** 2
        + male * (b["sex[T.m]"] + b["age:sex[T.m]"] * d["age"])
    )
    index += sum((d["job"] == j) * (b[f"job[T.{j}]"] + male * b[f"sex[T.m]:job[T.{j}]"]) for j in "bc")
    index += b["mean(age)"] * original.groupby("id")["age"].transform("mean")
    return pd.Series(stats.norm.cdf(index / np.hypot(1, b["sigma_unit"])))


def test_one_effect_per_variable_equal_to_differences_of_predictions(people, interacted):
    def difference(before, after):
        return np.average(
            chances(interacted, people, **after) - chances(interacted, people, **before), weights=people["w"]
        )

    expected = {
        "age": difference({"age": people["age"] - 1e-4}, {"age": people["age"] + 1e-4}) / 2e-4,
        "sex": difference({"sex": "f"}, {"sex": "m"}),
        "job[b]": difference({"job": "a"}, {"job": "b"}),
        "job[c]": difference({"job": "a"}, {"job": "c"}),
    }
    assert interacted.ape()["estimate"].to_dict() == pytest.approx(expected, abs=1e-6)


def test_at_and_by(people, interacted):
    curve = interacted.asf(at={"age": [30, 50], "job": "b"})
    for age in (30, 50):
        expected = np.average(chances(interacted, people, age=age, job="b"), weights=people["w"])
        assert curve.loc[(age, "b"), "estimate"] == pytest.approx(expected, abs=1e-6)
    change = chances(interacted, people, age=35, job="c") - chances(interacted, people, age=35, job="a")
    men = people["sex"] == "m"
    found = interacted.ape("job", at={"age": 35}, by="sex").loc[("job[c]", "m"), "estimate"]
    assert found == pytest.approx(np.average(change[men], weights=people["w"][men]), abs=1e-6)


def test_at_means_and_given():
    data = simulate("probit", units=300)
    fit = cre("y ~ x + C(t)", data, "probit").fit_ml()
    b = fit.summary()["estimate"]
    rest = b["Intercept"] + b.filter(like="C(t)").sum() / 5 + b["x"] * data["x"].mean()
    spread = np.hypot(1, b["sigma_unit"])

    def slope(means):
        return b["x"] / spread * np.mean(stats.norm.pdf((rest + b["mean(x)"] * means) / spread))

    assert fit.ape(at="means")["estimate"].tolist() == pytest.approx([slope(data.groupby("id")["x"].mean())], rel=1e-5)
    assert fit.ape(at="means", given={"mean(x)": 2})["estimate"].tolist() == pytest.approx([slope(2)], rel=1e-5)


def test_logs_and_splines_are_differentiated_up_to_the_edge_of_the_data():
    data = simulate(units=200).assign(income=lambda d: np.exp(3 * d["x"]))
    fit = cre("y ~ np.log(income)", data).fit_ml()
    expected = fit.summary().loc["np.log(income)", "estimate"] * np.mean(1 / data["income"])
    assert fit.ape().loc["income", "estimate"] == pytest.approx(expected, rel=1e-4)
    spline, cubic = (cre(f"y ~ {terms}", data).fit_ml().ape() for terms in ("bs(x, df=3)", "x + I(x**2) + I(x**3)"))
    pd.testing.assert_frame_equal(spline, cubic, rtol=1e-4)


@pytest.mark.parametrize("level", [3, 10, 23])
def test_the_log_of_one_plus_an_amount_is_differentiated_at_its_zeros(level):
    data = simulate(units=200).assign(income=lambda d: np.exp(level + d["x"]) * (d["t"] != 2))
    fit = cre("y ~ np.log1p(income)", data).fit_ml()
    expected = fit.summary().loc["np.log1p(income)", "estimate"] * np.mean(1 / (1 + data["income"]))
    assert fit.ape().loc["income", "estimate"] == pytest.approx(expected, rel=1e-4)


def test_a_root_at_zero_has_no_average_derivative():
    fit = cre("y ~ np.sqrt(x)", simulate(units=200).assign(x=lambda d: d["x"].clip(lower=0))).fit_ml()
    with pytest.warns(bc.IdentificationWarning, match="no finite slope"):
        fit.ape()
    slope = fit.ape(at={"x": 4}).loc["x", "estimate"]
    assert slope == pytest.approx(fit.summary().loc["np.sqrt(x)", "estimate"] / 4, rel=1e-5)


def test_a_wild_value_does_not_widen_the_step(quiet):
    data = simulate("probit", units=300)
    data.loc[0, ["x", "y"]] = 999_999, 1
    fit = cre("y ~ x", data, "probit", correlated=None).fit_ml()
    intercept, slope, sigma = fit.summary()["estimate"]
    expected = slope * stats.norm.pdf(intercept + slope * data["x"], scale=np.hypot(1, sigma)).mean()
    assert fit.ape().loc["x", "estimate"] == pytest.approx(expected, rel=1e-4)


def test_values_that_mostly_differ_by_rounding_still_get_a_step():
    data = simulate(units=200).assign(x=lambda d: np.where(d["t"] < 4, (d["z"] + 0.3) - d["z"], d["x"]))
    fit = cre("y ~ x", data).fit_ml()
    assert fit.ape().loc["x"].to_numpy() == pytest.approx(fit.summary().loc["x", list(fit.ape())].to_numpy(), rel=1e-3)


def test_a_step_is_left_out_of_a_derivative_with_a_warning():
    data = simulate(units=200).assign(x=lambda d: d["x"].round())
    fit = cre("y ~ x + I(x > 0)", data).fit_ml()
    with pytest.warns(bc.IdentificationWarning, match="jumps"):
        assert fit.ape().loc["x", "estimate"] == pytest.approx(fit.summary().loc["x", "estimate"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "family", [*FAMILIES, bc.Tobit(upper=2), bc.Hurdle(effects="correlated", link="logit")], ids=str
)
def test_expected_outcomes_match_the_models_own_draws(family, quiet):
    data = simulate(
        getattr(family, "name", family),
        units=500,
        periods=4,
        sigma=0.7,
        effects=lambda rng, n: rng.gamma(2, 0.4, n) - 1,
    )
    fit = cre(
        "y ~ x", data.assign(y=data["y"].clip(upper=2 if isinstance(family, bc.Tobit) else None)), family, "flexible"
    ).fit_map()
    rng = np.random.default_rng(0)
    draws = draw_outcomes(fit._problem.structure, np.tile(fit._fitted.mode.theta, (300, 1)), rng)
    for quantity, values in (("mean", draws), ("positive", draws > 0)):
        error = stats.sem(values.mean(axis=1))
        assert fit.asf(quantity=quantity)["estimate"].item() == pytest.approx(values.mean(), abs=4 * error)


def test_a_poisson_mean_with_a_wide_effect_is_lognormal():
    data = simulate("poisson", units=200, sigma=3)
    fit = cre("y ~ 1", data, "poisson").fit_ml()
    b = fit.summary()["estimate"]
    assert fit.asf()["estimate"].item() == pytest.approx(np.exp(b["Intercept"] + b["sigma_unit"] ** 2 / 2), rel=1e-6)


def test_dynamics_match_a_dense_sum():
    data = simulate("logit", units=400, periods=6, lag=1.0)
    fit = cre("y ~ lag(y)", data, "logit").fit_ml()
    b, v = fit.summary()["estimate"], np.linspace(-8, 8, 801)
    index = b["Intercept"] + b["first(y)"] * data.query("t == 0")["y"].to_numpy()[:, None] + b["sigma_unit"] * v
    entry, leave = special.expit(index), special.expit(-index - b["lag(y)"])
    share = entry / (entry + leave)
    entry, leave, begun, share = (np.mean(x @ stats.norm.pdf(v)) * 0.02 for x in (entry, leave, share * leave, share))
    expected = {
        "state_dependence": 1 - leave - entry,
        "entry": entry,
        "exit": leave,
        "long_run_share": share,
        "spell_length": share / begun,
    }
    assert fit.dynamics()["estimate"].to_dict() == pytest.approx(expected, rel=1e-6)


def test_other_families_report_state_dependence_alone():
    data = simulate(lag=0.5).assign(level=lambda d: np.exp(d["y"]))
    fit = cre("np.log(level) ~ np.log(lag(level)) + x", data).fit_ml()
    assert fit.dynamics()["estimate"].to_dict() == pytest.approx(
        {"state_dependence": fit.summary()["estimate"].iloc[1]}
    )
    with pytest.raises(bc.BayesCREError, match=r"static.*lag\(y\)"):
        cre("y ~ x", data).fit_ml().dynamics()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variables": "agee"}, "Did you mean 'age'"),
        ({"variables": "mean(age)"}, "no regressor"),
        ({"at": {"age": "old"}}, "Give one finite number"),
        ({"at": "medians"}, "at must be"),
        ({"given": {"mean(x)": 1}}, r"Did you mean 'mean\(age\)'"),
        ({"quantity": "median"}, "Choose from 'mean', 'positive'"),
        ({"by": "x"}, "Bin it"),
        ({"prob": 95}, "between 0 and 1"),
    ],
)
def test_bad_arguments_are_explained(interacted, arguments, message):
    with pytest.raises(bc.BayesCREError, match=message):
        interacted.ape(**arguments)
