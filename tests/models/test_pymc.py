"""The PyMC model is the one that ``fit`` samples, and PyMC's own tools work on it."""

import pickle

import numpy as np
import pymc as pm
import pytest

import bayescre as bc
from bayescre.fitting.objective import Objective
from tests.panels import FAMILIES, cre, simulate


def point_of(model, theta):
    """``theta`` as the values of PyMC's free variables."""
    parameters = model._settled.structure.parameters
    stated = parameters.as_stated(theta)
    return {
        free.name + "_log__" * free.prior.positive: stated[free.start if free.labels is None else free.positions]
        for free in map(parameters.stated, parameters.free)
    }


@pytest.fixture(scope="module")
def model():
    data = simulate("probit", units=80, lag=0.8).query("not (id % 7 == 0 and t == 4)")
    priors = {"x": pm.StudentT.dist(4, mu=0.2, sigma=2), "sigma_unit": pm.Gamma.dist(2, 1.5)}
    return cre("y ~ lag(y) + x", data.assign(w=1 + data["id"] % 2), "probit", priors=priors, weights="w")


def assert_same_density(model, pymc_model, mode=None):
    parameters = model._settled.structure.parameters
    theta = parameters.start + np.random.default_rng(0).normal(0, 0.1, parameters.size)
    value, gradient = Objective(model._settled.likelihood, priors=True)(theta)
    found = pymc_model.compile_fn([pymc_model.logp(), pymc_model.dlogp()], mode=mode)(point_of(model, theta))
    assert found[0] == pytest.approx(value, abs=1e-4)
    assert found[1] @ parameters.stated_slopes(theta) == pytest.approx(gradient, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [None, "NUMBA"])
def test_the_op_gives_the_density_that_fit_samples(model, mode):
    assert_same_density(model, model.pymc_model, mode)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "heterogeneity"), list(zip(FAMILIES, ["flexible", "normal", "none", "flexible"] * 2))
)
def test_the_plain_graph_gives_the_kernels_value_and_gradient(family, heterogeneity):
    model = cre("y ~ x", simulate(family, units=10, periods=3, sigma=0.5, seed=1).iloc[1:], family, heterogeneity)
    assert_same_density(model, model.to_pymc(nodes=321), mode="FAST_COMPILE")


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"nuts_sampler": "pymc", "cores": 2, "mp_ctx": "spawn"}, {"nuts_sampler": "nutpie"}], ids=str
)
def test_pymc_samples_and_predicts_unaided(model, options):
    with model.to_pymc():  # PyMC 5's posterior predictive sampling lists any model's observed variable twice
        trace = pm.sample(
            150, tune=200, chains=2, random_seed=0, progressbar=False, compute_convergence_checks=False, **options
        )
        trace = trace.isel(draw=slice(None, None, 5))
        loglik = pm.compute_log_likelihood(trace, extend_inferencedata=False, progressbar=False)["y"]
        predicted = pm.sample_posterior_predictive(trace, random_seed=0, progressbar=False)["posterior_predictive"]["y"]
    mode = model.fit_map()
    ours = mode.summary().loc["lag(y)"]
    assert trace["posterior"]["beta"].sel(term="lag(y)").mean() == pytest.approx(ours["estimate"], abs=ours["se"])
    assert loglik.dims == ("chain", "draw", "unit")
    assert loglik.sum("unit").mean() == pytest.approx(mode.loglik - 3.5, abs=2)  # half a unit a parameter
    assert predicted.shape == (2, 30, 80, 4)
    assert predicted.mean() == pytest.approx(trace["observed_data"]["y"].mean().item(), abs=0.05)


def test_pymc_takes_our_draws(union_model, union_posterior):
    few = union_posterior.idata.isel(draw=slice(3))
    loglik = pm.compute_log_likelihood(few, model=union_model.pymc_model, extend_inferencedata=False, progressbar=False)
    expected = union_model._problem.likelihood.units(union_posterior._fitted.chains.thetas[1, 2]).loglik
    assert loglik["union"][1, 2].to_numpy() == pytest.approx(expected, abs=1e-6)


def test_prior_predictive_draws_run_the_dynamics_forward():
    priors = {
        name: bc.Prior("Normal", mu=mu, sigma=1e-6) for name, mu in {"Intercept": 1, "lag(y)": 2, "first(y)": 0}.items()
    }
    data = simulate(units=10, periods=4)
    model = cre("y ~ lag(y)", data, heterogeneity="none", priors=priors | {"sigma": bc.Prior("HalfNormal", sigma=1e-6)})
    drawn = pm.sample_prior_predictive(3, model=model.pymc_model, random_seed=0)["prior_predictive"]["y"]
    expected = (data.query("t == 0")["y"].to_numpy()[:, None] + 1) * [2, 4, 8] - 1
    assert drawn[0, 2].to_numpy() == pytest.approx(expected, abs=1e-3)


def test_the_log_density_follows_the_outcomes_it_is_given():
    data = simulate("poisson")
    other = data.assign(y=data["y"][::-1].to_numpy())
    first, second = (cre("y ~ x", d, "poisson") for d in (data, other))
    theta, pymc_model = first._problem.structure.parameters.start, first.pymc_model
    density = pm.logp(pymc_model["y"], other["y"].to_numpy().reshape(60, 5))
    values = {pymc_model["beta_whitened"]: theta[:3], pymc_model["sigma_unit"]: np.exp(theta[3])}
    assert density.eval(values) == pytest.approx(second._problem.likelihood.units(theta).loglik, abs=1e-6)


def test_models_and_fits_survive_pickling(model):
    assert model.pymc_model is model.pymc_model
    fit = model.fit_ml()
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.ape().equals(fit.ape())
    assert copy.model.fit_ml().loglik == pytest.approx(fit.loglik)


def test_the_plain_graph_samples_under_jax():
    pytest.importorskip("numpyro", reason="needs the jax extra")
    model = cre("y ~ x", simulate("probit", units=40, periods=4), "probit")
    options = {"nuts_sampler": "numpyro", "random_seed": 0, "progressbar": False, "compute_convergence_checks": False}
    trace = pm.sample(300, tune=200, chains=1, model=model.to_pymc(nodes=61), **options)
    ours = model.fit(seed=0, progressbar=False).summary().loc["x"]
    assert trace["posterior"]["beta"].sel(term="x").mean() == pytest.approx(ours["estimate"], abs=0.35 * ours["se"])


@pytest.mark.slow
@pytest.mark.parametrize("heterogeneity", [bc.Mixture(2, weights="~ z"), bc.MassPoints(2)], ids=lambda kind: kind.name)
def test_mixtures_with_a_slope_are_pymc_models_too(heterogeneity):
    model = cre("y ~ x", simulate("logit", units=10), "logit", heterogeneity, slopes="~ x")
    assert_same_density(model, model.pymc_model, mode="FAST_COMPILE")


@pytest.mark.parametrize("heterogeneity", ["normal", "flexible", bc.Mixture(2)], ids=str)
def test_setting_the_coefficients_reaches_the_outcome(heterogeneity):
    data = simulate(units=200)
    model = pm.do(cre("y ~ x", data, heterogeneity=heterogeneity, correlated=None).to_pymc(), {"beta": [50.0, 20.0]})
    drawn = pm.draw(model.observed_RVs[0], draws=20, random_seed=0).mean(axis=0).ravel()
    assert np.polyfit(data["x"], drawn, 1) == pytest.approx([20, 50], abs=0.5)
