"""bc.Integrated in a PyMC model of the user's own."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayescre as bc
from tests.panels import cre, simulate


def ragged(family):
    return simulate(family, 30).sample(frac=0.8, random_state=0).assign(id=lambda d: "u" + d["id"].astype(str))


def integrated(data, index, family="gaussian", **options):
    return bc.Integrated("y", index=index, unit=data["id"], observed=data["y"], family=family, **options)


@pytest.mark.parametrize("family", ["probit", "poisson", "negbin", "gaussian", "tobit"])
def test_it_has_the_likelihood_of_the_same_cre(family, quiet):
    data = ragged(family)
    fit = cre("y ~ x", data, family, correlated=None).fit_ml()
    b = fit.summary()["estimate"]
    own = {name: b[name] for name in ("sigma_unit", "sigma", "nb_size") if name in b}
    with pm.Model() as model:
        integrated(data, b["Intercept"] + b["x"] * data["x"], family, **own)
    (by_unit,) = model.compile_fn(model.logp(sum=False), mode="FAST_COMPILE")({})
    points = fit.loo().pointwise
    assert by_unit == pytest.approx(points["elpd"] + points["p"], abs=1e-5)


@pytest.mark.parametrize(
    ("family", "heterogeneity"),
    [("probit", "flexible"), ("tobit", bc.Mixture(2)), (bc.Gaussian(volatility=True), "normal")],
)
def test_gradients_match_finite_differences(family, heterogeneity):
    data, rng = ragged(getattr(family, "name", family)), np.random.default_rng(0)
    with pm.Model() as model:
        integrated(data, pm.Normal("index", shape=len(data)), family, heterogeneity=heterogeneity)
    total = model.logp(model.observed_RVs, sum=False)[0] @ rng.random(30)
    both = pytensor.function(model.value_vars, [total, *pt.grad(total, model.value_vars)], mode="FAST_COMPILE")
    point = [x + 0.3 * rng.normal(size=x.shape) for x in model.initial_point().values()]
    for j, slope in enumerate(both(*point)[1:]):
        step = 1e-5 * rng.normal(size=slope.shape)
        above, below = (both(*(x + side * step if k == j else x for k, x in enumerate(point)))[0] for side in (1, -1))
        assert (above - below) / 2 == pytest.approx(np.sum(slope * step), rel=2e-3, abs=1e-9)


@pytest.mark.parametrize("length", [6, 7])
def test_a_flexible_shape_may_be_given_at_todays_length_or_the_released_one(length):
    data, values = ragged("probit"), []
    for options in ({}, {"heterogeneity": "flexible", "shape": np.zeros(length)}):
        with pm.Model() as model:
            integrated(data, pm.Normal("b") * data["x"].to_numpy(), "probit", sigma_unit=1.0, **options)
        values.append(model.compile_logp(mode="FAST_COMPILE")({"b": 0.5}))
    assert values[1] == pytest.approx(values[0], abs=0.01)  # either is then the normal


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["pymc", "nutpie"])
def test_it_samples_the_posterior_of_the_same_cre(sampler):
    data = ragged("probit")
    priors = {"Intercept": bc.Prior("Normal"), "x": bc.Prior("Normal"), "sigma_unit": bc.Prior("HalfNormal")}
    expected = cre("y ~ x", data, "probit", correlated=None, priors=priors).fit(seed=1, progressbar=False).summary()
    with pm.Model():
        index = pm.Normal("Intercept") + pm.Normal("x") * data["x"].to_numpy()
        integrated(data, index, "probit", sigma_unit=pm.HalfNormal("sigma_unit"))
        trace = pm.sample(500, tune=300, chains=2, cores=2, nuts_sampler=sampler, random_seed=1, progressbar=False)
        loglik = pm.compute_log_likelihood(trace, extend_inferencedata=False, progressbar=False)["y"]
    assert loglik.shape == (2, 500, 30)
    for name, row in expected.iterrows():
        assert trace.posterior[name].mean().item() == pytest.approx(row["estimate"], abs=0.25 * row["se"])


def test_draws_share_an_effect_within_units():
    data = ragged("gaussian")
    with pm.Model():
        integrated(data, data["x"].to_numpy() + pm.Normal("a", 0, 1e-9), sigma_unit=2.0, sigma=1.0)
        y = pm.sample_prior_predictive(2000, random_seed=0).prior_predictive["y"][0].to_numpy()
    same = data["id"].to_numpy(str)[:, None] == data["id"].to_numpy(str)
    assert np.abs(y.mean(axis=0) - data["x"]).max() < 0.2
    assert np.abs(np.cov(y.T) - 4 * same - np.eye(len(data))).max() < 0.7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index": np.zeros(3)}, "a value for each of the 120 rows"),
        ({"sigma_unit": np.ones(30)}, "one number"),
        ({"sigma_unit": 0}, "must be positive"),
        ({"sigm": 1.0}, "Did you mean 'sigma'"),
        ({"family": "hurdle"}, "no hurdle"),
        ({"family": "probit"}, "0 or 1"),
        ({"observed": np.full(120, np.nan)}, "120 missing values"),
        ({"unit": [1, 2]}, "Give each row both"),
    ],
)
def test_bad_arguments(options, message):
    data = ragged("gaussian")
    with pm.Model(), pytest.raises(bc.BayesCREError, match=message):
        bc.Integrated("y", **{"index": data["x"], "unit": data["id"], "observed": data["y"]} | options)


def test_other_outcomes_are_refused():
    data = ragged("gaussian")
    with pm.Model():
        y = integrated(data, data["x"], sigma_unit=1.0, sigma=1.0)
    with pytest.raises(ValueError, match="Build a new model"):
        pm.logp(y, np.zeros(len(data))).eval(mode="FAST_COMPILE")


def test_set_data_may_replace_a_regressor_but_not_the_units_or_outcomes():
    data = simulate(units=30)

    def build(x):
        with pm.Model() as model:
            columns = {"unit": pm.Data("id", data["id"]), "observed": pm.Data("outcome", data["y"])}
            bc.Integrated("y", index=pm.Normal("b") * pm.Data("x", x), sigma_unit=0.5, sigma=1.0, **columns)
        return model, model.compile_logp(vars=model.observed_RVs)

    model, loglik = build(data["x"])
    pm.set_data({"x": data["z"]}, model=model)
    assert loglik({"b": 1.0}) == pytest.approx(build(data["z"])[1]({"b": 1.0}))
    for name, column in (("outcome", "y"), ("id", "id")):
        pm.set_data({name: data[column][::-1]}, model=model)
        with pytest.raises(ValueError, match="cannot replace the units or the outcomes"):
            loglik({"b": 1.0})
        pm.set_data({name: data[column]}, model=model)
