"""Predictive checks, leave-one-unit-out, power scaling and the Laplace approximation."""

import numpy as np
import pytest
from scipy import special

import bayescre as bc
from tests.panels import cre, simulate
from tests.replication.check_power import CASES


@pytest.mark.parametrize("case", CASES)
def test_each_fault_is_flagged_with_its_remedy(case, misspecified):
    draw, build, remedy = CASES[case]
    check = build(draw(0)).fit_map(starts=1).check()
    assert check.passed == (remedy is None)
    assert (remedy or "reproduces every feature") in check.verdict


def test_the_statistics_are_what_they_say(union, union_posterior):
    y = union.pivot(index="nr", columns="year", values="union").to_numpy()[:, 1:]
    runs = [np.diff(np.flatnonzero(np.r_[True, np.diff(row) != 0, True])).max() for row in y]
    expected = [(y.sum(axis=1) == 0).mean(), y.all(axis=1).mean(), (np.diff(y) != 0).mean(), np.mean(runs)]
    observed = union_posterior.check().table["observed"]
    assert observed[["all-zero units", "all-one units", "transitions", "longest run"]].tolist() == pytest.approx(
        expected
    )


def test_the_prior_check_sees_a_prior_that_rules_the_data_out():
    data = simulate()
    assert cre("y ~ x", data).check_prior().passed
    assert "dispersion" in cre("y ~ 1", data, priors={"sigma": bc.Prior("HalfNormal", sigma=0.1)}).check_prior().verdict


def test_power_scaling_finds_a_prior_in_conflict_with_the_data():
    model = cre("y ~ x", simulate(units=200), priors={"x": bc.Prior("Normal", mu=0.3, sigma=0.03)})
    table = model.fit(seed=0, progressbar=False).prior_sensitivity()
    assert table.loc["x", "prior"] > 0.3
    assert table.loc["Intercept", "diagnosis"] == "fine"


@pytest.mark.slow
def test_leave_one_unit_out_agrees_with_exact_refits(quiet):
    data = simulate("poisson", units=30)
    priors = {name: bc.Prior("Normal") for name in ("Intercept", "x", "mean(x)")} | {
        "sigma_unit": bc.Prior("HalfNormal")
    }
    model, exact = cre("y ~ x", data, "poisson", priors=priors), []
    loo = model.fit(seed=0, progressbar=False).loo()
    for unit in range(30):
        thetas = (
            cre("y ~ x", data.query("id != @unit"), "poisson", priors=priors)
            .fit(400, 100, 2, seed=unit, progressbar=False)
            ._draws.points
        )
        exact.append(
            special.logsumexp(
                [model._problem.likelihood.units(theta).loglik[unit] for theta in thetas], b=1 / len(thetas)
            )
        )
    assert loo.pointwise["elpd"].to_numpy() == pytest.approx(exact, abs=0.25)
    assert loo.elpd == pytest.approx(sum(exact), abs=0.5)
    assert model.fit_map().loo().elpd == pytest.approx(sum(exact), abs=1.5)


def test_compare_ranks_fits_and_refuses_other_rows(quiet):
    data = simulate(units=200, lag=0.5)
    dynamic, later = cre("y ~ lag(y) + x", data).fit_ml(), cre("y ~ x", data.query("t > 0")).fit_ml()
    table = bc.compare({"static": later, "dynamic": dynamic})
    assert list(table.index) == ["dynamic", "static"]
    assert table["elpd_diff"].tolist() == [0, pytest.approx(later.loo().elpd - dynamic.loo().elpd)]
    assert table.loc["static", "elpd_diff"] < -3 * table.loc["static", "dse"]
    with pytest.raises(bc.BayesCREError, match="do not cover the same rows"):
        bc.compare([dynamic, cre("y ~ x", data).fit_ml()])


def test_the_corrected_laplace_matches_nuts(union_model, union_posterior):
    fit, exact = union_model.fit_laplace(4000), union_posterior.summary()
    assert fit.pareto_k < 0.7
    assert ((fit.summary()["estimate"] - exact["estimate"]) / exact["se"]).abs().max() < 0.12  # the mode is 0.3 off
    assert fit.summary()["se"].to_numpy() == pytest.approx(exact["se"], rel=0.08)
