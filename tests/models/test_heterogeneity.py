"""Series, mixtures, mass points and random slopes."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.specification.heterogeneity.flexible import HEIGHTS
from tests.panels import cre, simulate

GRID = np.linspace(-12, 12, 2401)


def two_types(rng, size):
    return rng.normal(np.where(rng.random(size) < 0.3, 2.1, -0.9), 0.5)


@pytest.mark.parametrize("distribution", [bc.Flexible(), bc.Hermite(5), bc.Fourier(4)], ids=lambda d: d.name)
def test_densities_are_standardised_and_their_draws_follow_them(distribution):
    rng = np.random.default_rng(0)
    if distribution.name == "flexible":
        shape = np.r_[HEIGHTS @ rng.normal(0, 0.5, 6), 0]
    else:
        shape = np.r_[1, rng.normal(0, 0.4, distribution.order)]
    masses = np.exp(distribution.log_density(NUMPY, GRID, shape)) * 0.01
    assert [masses @ GRID**power for power in range(3)] == pytest.approx([1, 0, 1], abs=1e-8)
    draws = distribution.draw(rng, np.tile(shape, (5000, 1)))
    assert stats.kstest(draws, lambda v: np.interp(v, GRID + 0.005, np.cumsum(masses))).pvalue > 1e-3


@pytest.mark.parametrize(
    "distribution", [bc.Flexible(), bc.Hermite(6), bc.Fourier(5), bc.Mixture(2)], ids=lambda d: d.name
)
def test_each_distribution_finds_two_types(distribution, misspecified):
    fit = cre(
        "y ~ x", simulate("poisson", units=1000, intercept=1, effects=two_types), "poisson", distribution
    ).fit_map()
    grid = np.linspace(-4, 5, 91)
    truth = 0.3 * stats.norm.pdf(grid, 2.1, 0.5) + 0.7 * stats.norm.pdf(grid, -0.9, 0.5)
    assert np.trapezoid(np.abs(fit.density(grid)["estimate"] - truth), grid) < 0.25  # a normal's error is 0.75


@pytest.mark.slow
def test_mixture_labels_are_the_same_in_every_chain():
    fit = cre("y ~ x", simulate(units=400, effects=two_types), heterogeneity=bc.Mixture(2)).fit(
        seed=0, progressbar=False
    )
    summary = fit.summary()
    truth = pd.Series({"share[2]": 0.3, "location[1]": -0.9, "location[2]": 2.1, "sd[1]": 0.5, "sigma_unit": 1.463})
    assert ((summary["estimate"] - truth) / summary["se"]).abs().max() < 3.5
    assert summary["r_hat"].max() <= 1.01


def test_weights_and_effects_follow_the_covariate_history(misspecified):
    sample = bc.simulate.bester_hansen("mixture", units=3000, periods=8, seed=0)
    mixture = bc.Mixture(2, weights="~ x1 + x2")
    fit = bc.CRE(
        "y ~ x", sample.data, unit="unit", family="probit", heterogeneity=mixture, correlated="~ x1 + x2"
    ).fit_map()
    for history in ({"x1": 1, "x2": 0}, {"x1": -1, "x2": 0}):  # where the design's two means move alike
        truth = np.trapezoid(stats.norm.pdf(GRID) * sample.density(GRID, **history), GRID)
        row = fit.ape(at={"x": 0}, given=history).iloc[0]
        assert row["estimate"] == pytest.approx(truth, abs=3.5 * row["se"])


def test_mass_points_beyond_the_order_condition_are_flagged():
    data = simulate("logit", units=200, periods=2)
    assert bc.mass_point_check(cre("y ~ x", data, "logit", bc.MassPoints(2))).identified
    with pytest.warns(bc.IdentificationWarning, match="at most 1 mass point"):
        check = bc.mass_point_check(cre("y ~ 1", data, "logit", bc.MassPoints(2)))
    assert (check.order, check.rank, check.parameters) == (
        False,
        2,
        3,
    )  # two exchangeable outcomes have two free chances


@pytest.mark.slow
def test_a_random_slope_logit_matches_a_dense_integral_and_its_truth():
    rng = np.random.default_rng(0)
    x, effects = rng.normal(0.5, 1, (500, 8)), rng.multivariate_normal([-0.3, 0.8], [[1, 0.3], [0.3, 0.49]], 500)
    y = effects[:, :1] + effects[:, 1:] * x + rng.logistic(size=x.shape) > 0
    data = pd.DataFrame({"id": np.arange(4000) // 8, "t": np.arange(4000) % 8, "x": x.ravel(), "y": y.ravel()})
    fit = cre("y ~ x", data, "logit", slopes="~ x", correlated=None).fit_ml(cov="hessian")
    summary = fit.summary().loc[["Intercept", "x", "sigma_unit", "sigma_slope", "rho"]]
    a, b, sd_a, sd_b, rho = summary["estimate"]
    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-6, 6, 49)] * 2))
    masses, slopes = special.softmax(-(u * u + v * v) / 2), b + sd_b * (rho * u + np.sqrt(1 - rho**2) * v)
    index = (a + sd_a * u)[:, None, None] + slopes[:, None, None] * x
    likelihoods = special.expit(np.where(y, index, -index)).prod(axis=2)
    assert fit.loglik == pytest.approx(np.log(masses @ likelihoods).sum(), abs=1e-4)
    assert fit.ape()["estimate"].item() == pytest.approx(
        masses * slopes @ stats.logistic.pdf(index).mean(axis=(1, 2)), rel=1e-4
    )
    assert fit.unit_effects("x")["estimate"].to_numpy() == pytest.approx(
        masses * slopes @ likelihoods / (masses @ likelihoods), abs=1e-4
    )
    assert ((summary["estimate"] - [-0.3, 0.8, 1, 0.7, 0.3 / 0.7]) / summary["se"]).abs().max() < 3.5


def test_a_hurdle_with_two_effects_takes_no_slope():
    with pytest.raises(bc.BayesCREError, match="cannot be combined with slopes=.*'shared'"):
        cre("y ~ x", simulate("hurdle"), bc.Hurdle(effects="correlated"), slopes="~ x")


def test_unit_effects_of_a_linear_model_are_the_shrunken_means():
    data = simulate(units=2000)
    fit = cre("y ~ 1", data).fit_ml()
    mean, sigma, spread = fit.summary()["estimate"]
    kept, table = spread**2 / (spread**2 + sigma**2 / 5), fit.unit_effects()
    assert table["estimate"].to_numpy() == pytest.approx(
        mean + kept * (data.groupby("id")["y"].mean() - mean), abs=1e-6
    )
    assert (table["upper"] - table["lower"]).to_numpy() == pytest.approx(3.92 * sigma * np.sqrt(kept / 5), rel=0.03)
