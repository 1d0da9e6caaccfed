import numpy as np
import pytest
from scipy import stats

import bayescre as bc
from tests.panels import cre, simulate


def test_a_normal_density_about_its_mean_and_at_given_terms():
    fit = cre("y ~ x", simulate(intercept=2)).fit_ml()
    b, grid = fit.summary()["estimate"], np.linspace(-1, 4, 11)
    assert fit.density(grid)["estimate"].to_numpy() == pytest.approx(stats.norm.pdf(grid, 0, b["sigma_unit"]))
    expected = stats.norm.pdf(grid, b["Intercept"] + 1.5 * b["mean(x)"], b["sigma_unit"])
    assert fit.density(grid, at={"mean(x)": 1.5})["estimate"].to_numpy() == pytest.approx(expected)


def test_a_flexible_density_finds_two_modes_and_keeps_its_moments():
    data = simulate("probit", units=2000, periods=8, effects=lambda rng, n: rng.normal(rng.choice([-1.3, 1.3], n), 0.6))
    fit = cre("y ~ x", data, "probit", "flexible").fit_map()
    grid = np.linspace(-9, 9, 901)
    band = fit.density(grid)
    moments = [np.trapezoid(band["estimate"] * grid**power, grid) for power in range(3)]
    assert moments == pytest.approx([1, 0, fit.summary().loc["sigma_unit", "estimate"] ** 2], abs=1e-6)
    truth = (stats.norm.pdf(grid, -1.3, 0.6) + stats.norm.pdf(grid, 1.3, 0.6)) / 2
    assert np.trapezoid(np.abs(band["estimate"] - truth), grid) < 0.2  # the best normal is 0.5 away
    left, middle, right = fit.density([-1.3, 0, 1.3]).itertuples()
    assert middle.upper < min(left.lower, right.lower)


def test_a_pooled_model_has_no_density():
    with pytest.raises(bc.BayesCREError, match="no unit effect"):
        cre("y ~ x", simulate(), heterogeneity="none").fit_ml().density()
