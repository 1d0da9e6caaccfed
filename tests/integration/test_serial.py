"""The likelihood with AR(1) errors, Heckman's equation and volatility."""

import numpy as np
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.integration.dense_grid import unit_loglik
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.summary import summary_values
from tests.integration.serial_oracle import serial_loglik, serial_panel
from tests.integration.test_kernels import theta_with
from tests.panels import cre, simulate

pytestmark = pytest.mark.usefixtures("quiet")
TRUTH = {"Intercept": -0.3, "x": 0.5, "lag(y)": 0.4, "sigma_unit": 0.9, "sigma": 0.8, "initial: sigma": 1.1}


def assert_gradient(model, theta, tolerance=1e-5):
    likelihood, steps = model._problem.likelihood, 1e-5 * np.eye(len(theta))
    slopes = [likelihood.units(theta + step).loglik - likelihood.units(theta - step).loglik for step in steps]
    assert likelihood.scores(theta) == pytest.approx(np.transpose(slopes) / 2e-5, rel=tolerance, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("dynamic", [False, True], ids=["static with gaps", "heckman"])
@pytest.mark.parametrize("ar1", [-0.9, -0.4, 0.0, 0.6, 0.9, 0.95, 0.98])
@pytest.mark.parametrize("family", ["probit", "tobit", "gaussian"])
def test_units_match_a_multivariate_normal_integral(family, ar1, dynamic):
    data = serial_panel(family, 12, 4 if dynamic else 6, 0.8 * ar1, 0.4 if dynamic else None)
    data = data.iloc[:-1] if dynamic else data.sample(frac=0.7, random_state=0).groupby("id").head(4).sort_index()
    model = cre("y ~ x" + " + lag(y)" * dynamic, data, family, correlated=None, errors="ar1")
    theta = theta_with(model, np.random.default_rng(0), **TRUTH, ar1_atanh=np.arctanh(ar1))
    expected = serial_loglik(data, family, summary_values(model._problem.structure, theta))
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)
    assert model._problem.likelihood.units(theta).loglik == pytest.approx(expected, abs=2e-6)
    assert_gradient(model, theta)


def test_two_limits_and_a_changing_scale():
    data = serial_panel("tobit", 12, 4, lag=None).eval("y = y.clip(0, 1)")
    model = cre("y ~ x", data, bc.Tobit(upper=1, scale="~ x"), correlated=None, errors="ar1")
    theta = theta_with(model, np.random.default_rng(0), **TRUTH, ar1_atanh=0.8, **{"log sigma: x": 0.3})
    values = summary_values(model._problem.structure, theta)
    values["sigma"] *= np.exp(-0.3 * data["x"].mean())
    expected = serial_loglik(data, "tobit", values, (0, 1))
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)
    assert_gradient(model, theta)


@pytest.mark.parametrize("heterogeneity", ["none", "flexible", bc.Hermite(), bc.Mixture(2)], ids=str)
@pytest.mark.parametrize("family", ["probit", "tobit", "gaussian"])
def test_without_correlation_any_density_gives_the_plain_model(family, heterogeneity):
    data = simulate(family, units=20, periods=30).sample(frac=0.8, random_state=0)
    plain, serial = (cre("y ~ x", data, family, heterogeneity, errors=errors) for errors in ("independent", "ar1"))
    theta = theta_with(plain, np.random.default_rng(0), **TRUTH)
    same = serial._problem.structure.parameters.copied(plain._problem.structure.parameters, theta)
    assert serial._problem.likelihood.units(same).loglik == pytest.approx(
        plain._problem.likelihood.units(theta).loglik, abs=1e-7
    )


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("probit", {"heterogeneity": "flexible", "errors": "ar1"}),
        ("probit", {"heterogeneity": bc.MassPoints(2), "errors": "ar1"}),
        ("tobit", {"heterogeneity": bc.Mixture(2), "errors": "ar1"}),
        ("gaussian", {"heterogeneity": "flexible", "errors": "ar1"}),
        ("gaussian", {"slopes": "~ x", "errors": "ar1"}),
        ("logit", {"slopes": "~ x", "initial": "heckman"}),
        *((name, {"heterogeneity": "flexible", "initial": "heckman"}) for name in ("cloglog", "negbin", "tobit")),
    ],
    ids=str,
)
def test_the_integral_over_any_effect_matches_a_grid(family, options):
    model = cre("y ~ lag(y) + x", simulate(family, units=12, periods=4, lag=-0.05, seed=2), family, **options)
    theta = theta_with(model, np.random.default_rng(0), ar1_atanh=0.7, **{"initial: loading": -0.8})
    plain = unit_loglik(NUMPY, model._problem.structure, theta, None, *((61, 8) if "slopes" in options else (401, 10)))
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(plain, abs=1e-5)
    assert_gradient(model, theta)


def test_heckmans_poisson_with_an_offset_matches_a_dense_integral():
    data = simulate("poisson", units=15, periods=4, lag=-0.05).eval("o = 0.1 * t + 0.2 * z")
    model = cre("y ~ lag(y) + x", data, "poisson", initial=bc.Heckman("~ z"), offset="o")
    theta = theta_with(model, np.random.default_rng(0), sigma_unit=0.9, **{"initial: loading": 0.6})
    b, v, expected = summary_values(model._problem.structure, theta), np.linspace(-9, 9, 3001)[:, None], []
    for _, unit in data.groupby("id"):
        y, x, z, o = unit[["y", "x", "z", "o"]].to_numpy().T
        index = b["Intercept"] + b["lag(y)"] * np.roll(y, 1) + b["x"] * x + b["mean(x)"] * x.mean() + 0.9 * v
        index[:, :1] = b["initial: Intercept"] + b["initial: z"] * z[0] + b["initial: mean(x)"] * x.mean() + 0.54 * v
        logs = stats.poisson.logpmf(y, np.exp(index + o)).sum(axis=1) + stats.norm.logpdf(v[:, 0])
        expected.append(special.logsumexp(logs) + np.log(18 / 3000))
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("periods", "volatility"), [(2, 1.0), (8, 0.3), (40, 0.8)])
@pytest.mark.parametrize("errors", ["independent", "ar1"])
def test_volatility_matches_a_dense_mixture_of_normals(errors, periods, volatility):
    data = serial_panel("gaussian", 6, periods, lag=None, volatility=volatility)
    model = cre("y ~ x", data, bc.Gaussian(scale="~ x", volatility=True), correlated=None, errors=errors)
    theta = theta_with(model, np.random.default_rng(0), **TRUTH, sigma_volatility=volatility, ar1_atanh=0.5)
    values, w = summary_values(model._problem.structure, theta), np.linspace(-7, 7, 141)
    sigma = values["sigma"] * np.exp(-values["log sigma: x"] * data["x"].mean())
    logs = [serial_loglik(data, "gaussian", values | {"sigma": sigma * np.exp(volatility * x)}) for x in w]
    expected = special.logsumexp(logs + stats.norm.logpdf(w)[:, None], axis=0) + np.log(0.1)
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)
    assert_gradient(model, theta)
