import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayescre as bc
from bayescre.specification.parameters.priors import as_prior, log_prior
from tests.panels import cre, simulate

CASES = [
    ("Normal", {"mu": 1, "sigma": 2}, stats.norm(1, 2)),
    ("StudentT", {"nu": 3, "mu": 1, "sigma": 2}, stats.t(3, 1, 2)),
    ("Cauchy", {"alpha": -1, "beta": 2}, stats.cauchy(-1, 2)),
    ("LogNormal", {"mu": 1, "sigma": 2}, stats.lognorm(2, scale=np.e)),
    ("HalfNormal", {"sigma": 2}, stats.halfnorm(0, 2)),
    ("HalfStudentT", {"nu": 1, "sigma": 2}, stats.halfcauchy(0, 2)),
    ("HalfCauchy", {"beta": 2}, stats.halfcauchy(0, 2)),
    ("Exponential", {"lam": 2}, stats.expon(0, 0.5)),
    ("Gamma", {"alpha": 3, "beta": 2}, stats.gamma(3, scale=0.5)),
    ("InverseGamma", {"alpha": 3, "beta": 2}, stats.invgamma(3, scale=2)),
]


@pytest.mark.parametrize(("name", "arguments", "expected"), CASES, ids=[case[0] for case in CASES])
def test_densities_match_scipy_and_pymc_objects_convert(name, arguments, expected):
    prior = bc.Prior(name, **arguments)

    def density(x):
        return expected.logpdf(np.exp(x)) + x if prior.positive else expected.logpdf(x)

    for x in (-1.3, 0.4, 2.0):
        value, slope = log_prior(x, *prior._row[:4])
        assert value + prior._row[4] == pytest.approx(density(x))
        assert slope == pytest.approx((density(x + 1e-6) - density(x - 1e-6)) / 2e-6, rel=1e-5)
    converted = as_prior("b", getattr(pm, name).dist(**arguments))
    assert (converted.distribution, converted.arguments) == (name, pytest.approx(arguments))


def test_a_named_prior_is_printed_and_acts_on_the_reported_scale():
    tight = {"x": bc.Prior("Normal", mu=0.003, sigma=1e-7), "Intercept": bc.Prior("Normal", mu=-2, sigma=1e-4)}
    model = cre("y ~ x", simulate().assign(x=lambda d: 50 + 100 * d["x"]), priors=tight)
    assert "Normal(mu=0.003, sigma=1e-07)" in str(model)
    assert model.fit_map().summary()["estimate"][:2].tolist() == pytest.approx([-2, 0.003], rel=1e-3)


def test_default_priors_scale_with_the_outcome():
    data = simulate()
    small, large = (
        cre("y ~ x", data.assign(y=k * data["y"] + shift)).fit_map().summary() for k, shift in ((1, 0), (1e6, 1e8))
    )
    assert large["estimate"][1:].to_numpy() == pytest.approx(1e6 * small["estimate"][1:].to_numpy(), rel=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: {"sigma_units": bc.Prior("HalfNormal")}, "Did you mean 'sigma_unit'"),
        (lambda: {"sigma_unit": bc.Prior("Normal")}, "is positive"),
        (lambda: {"x": bc.Prior("Gamma", alpha=1, beta=1)}, "can be negative"),
        (lambda: {"x": 3}, "Give bc.Prior"),
        (lambda: {"x": pm.Laplace.dist(0, 1)}, "Choose from 'Normal'"),
        (lambda: {"x": pm.Uniform.dist(0, 1)}, "does not suit 'x'"),
        (lambda: {"x": bc.Prior("Normal", sd=1)}, "takes 'mu', 'sigma'"),
        (lambda: {"x": bc.Prior("Normal", sigma=0)}, "must be positive"),
    ],
)
def test_bad_priors_are_explained(make, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre("y ~ x", simulate(), priors=make())
