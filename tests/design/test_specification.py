"""Rank, separation and the terms in the effect's mean."""

import pytest

import bayescre as bc
from tests.panels import cre, simulate


def terms(model):
    return model._problem.structure.design.parts["outcome"].names


@pytest.mark.parametrize("noise", [0, 1e-15])
def test_a_fixed_regressor_stays_without_its_mean(noise):
    data = simulate()
    model = cre("y ~ x + educ", data.assign(educ=(12 + data["z"].round()) * (1 + noise * data["x"])))
    assert terms(model) == ["Intercept", "x", "educ", "mean(x)"]
    assert "not purged of the unit effect: educ" in str(model)


def test_age_with_period_dummies_is_named():
    data = simulate().assign(start=lambda d: 30 + 5 * d["z"], age=lambda d: d["start"] + d["t"])
    with pytest.raises(bc.BayesCREError, match=r"'C\(t\)\[T.4\]' is collinear with 'age', 'start', 'C\(t\)\[T.1\]'"):
        cre("y ~ age + start + C(t)", data)
    with pytest.warns(
        bc.DataWarning, match=r"mean\(age\) is left out: it is collinear with 'age', 'C\(t\).*not purged"
    ):
        assert "mean(age)" not in terms(cre("y ~ age + C(t)", data))


def test_collinearity_is_found_at_any_scale():
    data = simulate()
    with pytest.raises(bc.BayesCREError, match="'cents' is collinear with 'x', 'z'"):
        cre("y ~ x + z + cents", data.assign(cents=1e9 * (data["x"] + data["z"] + 3)))


def test_means_of_period_dummies_are_kept_only_where_they_vary():
    data = simulate()
    assert not [name for name in terms(cre("y ~ x + C(t)", data)) if name.startswith("mean(C")]
    unbalanced = data.sample(frac=0.8, random_state=0)
    assert len([name for name in terms(cre("y ~ x + C(t)", unbalanced)) if name.startswith("mean(C")]) == 4


def test_chamberlain_and_written_terms():
    data = simulate(periods=3)
    assert terms(cre("y ~ x + C(t)", data, correlated="chamberlain"))[-3:] == ["x[0]", "x[1]", "x[2]"]
    assert terms(cre("y ~ x", data, correlated="~ mean(x) * z"))[2:] == ["mean(x)", "z", "mean(x):z"]
    assert terms(cre("y ~ x + mean(x)", data)) == ["Intercept", "x", "mean(x)"]
    with pytest.raises(bc.BayesCREError, match="fails for 1 unit.*mundlak"):
        cre("y ~ x", data.iloc[1:], correlated="chamberlain")
    with pytest.raises(bc.BayesCREError, match=r"'x' must be constant within each unit.*Use mean\(x\)"):
        cre("y ~ x", data, correlated="~ x")


@pytest.mark.parametrize("family", ["probit", "poisson", "tobit", "hurdle"])
def test_a_dummy_that_predicts_zeros_is_named(family, misspecified):
    data = simulate(family, units=300)
    model = cre("y ~ x + d", data.assign(d=(data["y"] == 0) & (data.index % 40 == 7)), family, correlated=None)
    with pytest.raises(bc.BayesCREError, match="No finite estimate exists: 'd' can"):
        model.fit_ml()
    with pytest.warns(bc.IdentificationWarning, match="'d' can predict.*the prior sets the size"):
        model.fit_map()


def test_an_absorbing_state_is_named(recwarn):
    data = simulate("probit", units=200, intercept=-1.5)
    model = cre("y ~ lag(y) + x", data.assign(y=data.groupby("id")["y"].cummax()), "probit")
    with pytest.raises(bc.BayesCREError, match=r"No finite estimate exists: .*'lag\(y\)'"):
        model.fit_ml()
    with pytest.warns(bc.IdentificationWarning, match=r"'lag\(y\)'.*the prior sets the size"):
        model.fit(draws=50, tune=50, chains=1, seed=0, progressbar=False)


def test_separation_by_a_combination_is_found_and_one_exception_undoes_it():
    data = simulate("logit", units=400)
    data["y"] = (data["x"] > data["z"]).astype(float)
    assert cre("y ~ x + z", data, "logit", correlated=None)._problem.separated == ["x", "z"]
    data.loc[(data["x"] - data["z"]).idxmax(), "y"] = 0.0
    assert cre("y ~ x + z", data, "logit", correlated=None)._problem.separated == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "probitt"}, "Did you mean 'probit'"),
        ({"heterogeneity": "flexable"}, "Did you mean 'flexible'"),
        ({"correlated": "none"}, "Did you mean None"),
        ({"correlated": "Mundlack"}, "Did you mean 'mundlak'"),
        ({"initial": "joint"}, "Choose from 'full'"),
        ({"gaps": "drop"}, "Choose from 'longest'"),
        ({"unit": "ID"}, "Did you mean 'id'"),
    ],
)
def test_misspelt_options_are_refused(options, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre("y ~ x", simulate(), **options)
