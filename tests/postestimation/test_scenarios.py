"""A scenario means one thing: the average of the predictions for a table in which the variable has been changed."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from tests.panels import cre, simulate


@pytest.fixture(scope="module")
def data():
    data, rng = simulate("poisson", units=200, sigma=0.5, intercept=-0.5), np.random.default_rng(0)
    data = data.assign(arm=data["id"] % 2, site=np.array(list("abc"))[data["id"] % 3], n=rng.integers(8, 30, len(data)))
    data = data.assign(k=np.minimum(data["y"], 8), b=1 * (data["y"] > 0), e=rng.normal(0, 0.3, len(data)))
    return data[(data["t"] < 4) | (data["id"] % 5 > 0)]


MODELS = {
    "means": ("y ~ arm * t + arm * x + z * x + site * x", {"family": "poisson"}),
    "written": ("y ~ arm + z + site + x", {"family": "poisson", "correlated": "~ mean(arm * x) + I(z * mean(x))"}),
    "first values": ("b ~ lag(b) + (arm + z + site) * x", {"family": "probit"}),
    "heckman": ("b ~ lag(b) + (arm + z + site) * x", {"family": "probit", "initial": "heckman"}),
    "lagged product": ("y ~ lag(arm * x) + arm + z + site", {"family": "poisson"}),
    "scale": ("y ~ arm + z + site + x", {"family": "poisson", "heterogeneity": bc.Normal(scale="~ arm + z")}),
    "slope": ("b ~ (arm + z) * x + site", {"family": "probit", "slopes": "~ x"}),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_unit_level_variable_changes_the_unit_terms_that_hold_it(data, model, quiet):
    fit = cre(MODELS[model][0], data, **MODELS[model][1]).fit_map()

    def predicted(shift=1000, **changes):
        return fit.predict(data.assign(id=data["id"] + shift, **changes))["estimate"].mean()

    for setting in ({"arm": 1}, {"site": "c", "z": 0.5}):
        level = fit.asf(at=setting)["estimate"].item()
        assert (predicted(**setting), predicted(0, **setting)) == pytest.approx((level, level), rel=1e-5)
    effects = fit.ape(["arm", "z"])["estimate"]
    assert effects["arm"] == pytest.approx(predicted(arm=1) - predicted(arm=0), abs=1e-5)
    assert effects["z"] == pytest.approx(
        (predicted(z=data["z"] + 0.01) - predicted(z=data["z"] - 0.01)) / 0.02, abs=1e-3
    )


def test_a_step_in_a_unit_term_is_left_out_of_a_derivative(data):
    fit = cre("y ~ z + I(z > 0):x + x", data.assign(z=data["z"].round())).fit_ml()
    with pytest.warns(bc.IdentificationWarning, match="jumps"):
        assert fit.ape("z")["estimate"].item() == pytest.approx(fit.summary().loc["z", "estimate"])


def test_offsets_and_trials_follow_their_column(data, quiet):
    fit = cre("y ~ x + e", data, "poisson", offset="e", correlated=None).fit_ml()
    slope, mean = fit.summary().loc["e", "estimate"], fit.asf()["estimate"].item()
    assert fit.ape()["estimate"]["e"] == pytest.approx((1 + slope) * mean, rel=1e-5)
    fixed = bc.FixedEffects("y ~ x + e", data, unit="id", family="poisson", offset="e").fit_ml()
    assert fixed.ape()["estimate"]["e"] == pytest.approx(
        (1 + fixed.summary()["estimate"]["e"]) * data["y"].mean(), rel=1e-4
    )
    for terms in ("x + n", "x"):
        fit = cre(f"k ~ {terms}", data, bc.Binomial("n")).fit_ml()
        expected = [fit.predict(data.assign(n=n))["estimate"].mean() for n in (10, 20)]
        assert fit.asf(at={"n": [10, 20]})["estimate"].to_numpy() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("term", "base"),
    [
        ("C(site, Treatment('b'))", "b"),
        ("C(site, contr.SAS)", "c"),
        ("C(site, levels=['c', 'a', 'b'])", "c"),
        ("site", "a"),
    ],
)
def test_contrasts_are_with_the_formulas_base_level(data, term, base):
    fit = cre(f"y ~ {term}", data).fit_ml()
    expected = {f"site[{x}]": fit.summary()["estimate"].filter(like=f"[T.{x}]").item() for x in "abc" if x != base}
    assert fit.ape()["estimate"].to_dict() == pytest.approx(expected)


def test_a_dummy_whose_base_is_one_has_the_sign_of_its_coefficient(data):
    fit = cre("y ~ C(arm, contr.treatment(base=1))", data).fit_ml()
    assert fit.ape()["estimate"].item() == pytest.approx(fit.summary()["estimate"].iloc[1])


@pytest.fixture(scope="module")
def sales():
    data = simulate(units=200, sigma=0.3).assign(price=lambda d: np.exp(d["x"]), people=lambda d: np.exp(d["z"]))
    return data.assign(sales=1000 * np.exp(0.2 * data["y"] - 1.3 * data["x"]))


@pytest.mark.parametrize("outcome", ["np.log(sales)", "log10(sales)", "I(100 * np.log(sales))", "log(sales / people)"])
def test_the_elasticity_of_a_logged_outcome_is_that_of_the_outcome(sales, outcome):
    found = cre(f"{outcome} ~ np.log(price)", sales).fit_ml().ape(elasticity=True)["estimate"].item()
    assert found == pytest.approx(
        bc.FixedEffects("log(sales) ~ x", sales, unit="id").fit_ml().summary()["estimate"].item()
    )


@pytest.mark.parametrize("outcome", ["np.sqrt(sales)", "np.log1p(sales)"])
def test_the_elasticity_of_another_transformation_is_labelled(sales, outcome, misspecified):
    fit = cre(f"{outcome} ~ np.log(price)", sales).fit_map()
    with pytest.warns(bc.IdentificationWarning) as caught:
        fit.ape(elasticity=True)
    assert "not of sales" in str(caught[0].message)


def test_rows_without_trials_have_no_elasticity(data):
    empty = data.assign(n=data["n"] * (data["t"] > 1), k=data["k"] * (data["t"] > 1))
    fits = [cre("k ~ x", rows, bc.Binomial("n"), correlated=None).fit_ml() for rows in (empty, empty.query("n > 0"))]
    with pytest.warns(bc.DataWarning, match="zero in 400 rows"):
        found = fits[0].ape(elasticity=True)["estimate"].item()
    assert found == pytest.approx(fits[1].ape(elasticity=True)["estimate"].item(), rel=1e-4)


def test_positive_means_above_zero():
    data = simulate(units=300)
    scale = data.assign(y=np.digitize(data["y"], [-2, -1, 1, 2]) - 2)
    fit = cre("y ~ x", scale, "ordered_probit").fit_ml()
    chances = fit.asf()["estimate"]
    assert fit.asf(quantity="positive")["estimate"].item() == pytest.approx(chances[1] + chances[2])
    with pytest.warns(bc.IdentificationWarning, match="Every category's number is above zero"):
        cre("y ~ x", scale.eval("y = y + 3"), "ordered_probit").fit_ml().asf(quantity="positive")
    fit = cre("y ~ 1", data.assign(y=data["y"].clip(-1, 2)), bc.Tobit(-1, 2)).fit_ml()
    b = fit.summary()["estimate"]
    above = special.ndtr((b["Intercept"] - np.array([-1, 0, 2])) / np.hypot(b["sigma"], b["sigma_unit"]))
    assert fit.asf(quantity="positive")["estimate"].item() == pytest.approx(above[1], rel=1e-5)
    assert fit.asf(quantity="uncensored")["estimate"].item() == pytest.approx(above[0] - above[2], rel=1e-5)


def test_a_fractional_model_with_a_lag_says_that_it_is_biased():
    data = simulate(units=300).assign(y=lambda d: pd.Series(stats.norm.cdf(d["y"])))
    with pytest.warns(bc.IdentificationWarning, match="state dependence even where there is none.*beta"):
        assert len(bc.CRE("y ~ lag(y) + x", data, unit="id", time="t", family="fractional").fit_ml().warnings) == 1
