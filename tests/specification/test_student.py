"""The linear model with t errors."""

import numpy as np
import pytest
from scipy import stats

from bayescre.models.base import problem_of
from bayescre.specification.summary import summary_values
from tests.integration.oracle import dense_integral
from tests.models.test_slopes import assert_gradient, somewhere
from tests.panels import cre, simulate


def heavy(units, nu, seed=0):
    data, rng = simulate(units=units, seed=seed), np.random.default_rng(seed + 1)
    return data.assign(y=rng.normal(size=units)[data["id"]] + 0.5 * data["x"] + 0.5 * rng.standard_t(nu, len(data)))


@pytest.mark.parametrize(("log_sigma", "log_nu"), [(0.0, 2.5), (-2.0, 0.0), (-1.0, 9.0)])
def test_each_unit_equals_a_dense_integral(log_sigma, log_nu, quiet):
    problem = problem_of(cre("y ~ x", data := heavy(20, 2), "student", correlated=None))
    theta, position = somewhere(problem), problem.structure.parameters.position
    theta[[position("sigma"), position("nu")]] = log_sigma, log_nu
    b = summary_values(problem.structure, theta)

    def unit(residuals):
        return dense_integral(
            lambda c: (
                stats.t.logpdf(residuals[:, None], b["nu"], c, b["sigma"]).sum(axis=0)
                + stats.norm.logpdf(c, 0, b["sigma_unit"])
            )
        )

    residuals = (data["y"] - b["Intercept"] - b["x"] * data["x"]).groupby(data["id"])
    assert problem.likelihood.units(theta).loglik == pytest.approx([unit(x.to_numpy()) for _, x in residuals], abs=1e-5)
    assert_gradient(problem.likelihood, theta)


def test_it_recovers_heavy_tails_and_gains_precision():
    data = heavy(400, 2.5)
    fit, linear = (cre("y ~ x", data, family).fit_ml() for family in ("student", "gaussian"))
    table = fit.summary().loc[["x", "sigma", "nu", "sigma_unit"]]
    assert ((table["estimate"] - [0.5, 0.5, 2.5, 1.0]).abs() < 3 * table["se"]).all()
    assert fit.ape()["se"].item() < 0.8 * linear.ape()["se"].item()
    assert stats.kstest(fit.residuals(), "norm").pvalue > 0.01
