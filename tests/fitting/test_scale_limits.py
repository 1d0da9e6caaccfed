"""Maximum likelihood stops an effect that would grow without end, says so, and leaves finite maxima alone."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.fitting.maximising.scale_limits import ScaleLimits
from bayescre.fitting.objective import Objective
from bayescre.integration.dense_grid import unit_loglik
from bayescre.specification.equations.serial import with_correlation
from bayescre.specification.summary import summary_values
from tests.panels import cre

UNITS, MOST = 80, 20  # the limit is a quarter of the units
STOPPED = "The search stopped"


def panel(outcome, units=UNITS, periods=5, seed=0):
    """``outcome`` takes the period, the regressor, the effect and the error."""
    rng = np.random.default_rng(seed)
    ids, t = np.divmod(np.arange(units * periods), periods)
    x, c, e = rng.normal(size=len(t)), rng.normal(size=units)[ids], rng.normal(size=len(t))
    return pd.DataFrame({"id": ids, "t": t, "x": x, "y": 1.0 * outcome(t, x, c, e)})


def first_without_error(t, x, c, e):
    return np.where(t == 0, c + 3 * x > 0, c + e > 0)


def fitted(model, monkeypatch):
    """The fit's warnings and summary, and the summary's rows at every pass of its search."""
    passes, evaluate = [], Objective.__call__
    monkeypatch.setattr(Objective, "__call__", lambda *given: passes.append(given[1].copy()) or evaluate(*given))
    with warnings.catch_warnings(record=True, action="always") as caught:
        summary = model.fit_ml(cov="hessian").summary()
    return [str(x.message) for x in caught], summary, summary_values(model._problem.structure, np.array(passes))


@pytest.mark.parametrize(
    ("outcome", "family", "options", "name", "limit"),
    [
        (lambda t, x, c, e: c > 0, "probit", {}, "sigma_unit", MOST),
        (lambda t, x, c, e: c > 0, "cloglog", {}, "sigma_unit", 1.3 * MOST),
        (lambda t, x, c, e: c + x > 0, "probit", {}, "sigma_unit", MOST),
        pytest.param(
            lambda t, x, c, e: c * x > 0, "probit", {"slopes": "~ x"}, "sigma_slope", MOST, marks=pytest.mark.slow
        ),
        (lambda t, x, c, e: (c > 0) * np.exp(c + x + e), "hurdle", {}, "selection: loading", MOST),
    ],
    ids=["stayers", "cloglog", "no error", "slope", "hurdle"],
)
def test_an_effect_that_predicts_perfectly_stops_at_the_limit(outcome, family, options, name, limit, monkeypatch):
    said, summary, passes = fitted(cre("y ~ x", panel(outcome), family, **options), monkeypatch)
    assert any(text.startswith(f"{STOPPED} {name!r} at a limit") for text in said)
    assert not any("stopped short" in text for text in said)
    assert summary.loc[name, "estimate"] == pytest.approx(limit, rel=0.2)
    assert np.isnan(summary.loc[name, "se"])
    assert np.mean(passes[name] > 3 * limit) < 0.02
    assert len(passes[name]) < 300


def test_a_slope_at_its_limit_matches_a_dense_integral():
    """Each unit's integrand is then half of a normal curve, beside a cliff."""
    likelihood = cre("y ~ x", panel(lambda t, x, c, e: c * x > 0), "probit", slopes="~ x")._problem.likelihood
    theta, few = np.array([0, 0, 0, 0, 0.1, np.log(MOST), -6.6]), likelihood.of_rows(np.arange(5, 15)).structure
    dense = unit_loglik(NUMPY, few, theta, None, nodes=1001, reach=6.0)
    assert likelihood.units(theta).loglik[1:3] == pytest.approx(dense, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("heterogeneity", ["normal", bc.Mixture(2)], ids=str)
def test_heckmans_loading_stays_within_its_limit(heterogeneity, monkeypatch):
    stops = 0
    for seed in range(4):
        model = cre("y ~ lag(y) + x", panel(first_without_error, seed=seed), "probit", heterogeneity, initial="heckman")
        said, summary, _ = fitted(model, monkeypatch)
        sds = summary["estimate"].filter(regex="sigma_unit" if heterogeneity == "normal" else r"sd\[")
        assert (abs(summary.loc["initial: loading", "estimate"]) - 1) * sds.max() < 15
        stops += any(text.startswith(STOPPED) and "'initial: loading'" in text for text in said)
    assert stops


def test_a_large_but_finite_maximum_is_found():
    data = panel(lambda t, x, c, e: 25 * c + e > 0, units=1000, periods=2)
    summary = cre("y ~ 1", data, "probit").fit_ml(cov="hessian").summary()["estimate"]
    # Two periods have a closed form: the shares of ones and of movers give the threshold and the correlation.
    level, movers = special.ndtri(data["y"].mean()), (data.groupby("id")["y"].sum() == 1).mean()
    sd = optimize.brentq(lambda sd: 4 * special.owens_t(level, (1 + 2 * sd**2) ** -0.5) - movers, 1, 100)
    assert sd > 15
    assert summary["sigma_unit"] == pytest.approx(sd, rel=1e-3)


@pytest.mark.parametrize("gap", [1, 0.3], ids=["discrete", "continuous"])
def test_a_probits_correlation_is_limited_where_the_filter_is_accurate(gap):
    data = panel(lambda t, x, c, e: c + e > 0).assign(t=lambda d: gap * d["t"])
    problem = cre("y ~ x", data, "probit", errors="ar1", step=1)._problem
    parameters, limits = problem.structure.parameters, ScaleLimits(Objective(problem.likelihood, priors=False))
    below, above = (with_correlation(parameters, parameters.start, x ** (1 / gap)) for x in (0.994, 0.996))
    assert not limits.stopped(below)
    assert limits.stopped(above)


def test_the_penalty_has_its_gradient_and_is_absent_with_priors():
    data = panel(first_without_error).assign(z=lambda d: d["id"] % 3)
    problem = cre("y ~ lag(y) + x", data, "probit", bc.Normal(scale="~ z"), slopes="~ x", initial="heckman")._problem
    limits = ScaleLimits(Objective(problem.likelihood, priors=False))
    theta = np.full(problem.structure.parameters.size, 4.0)
    steps = 1e-6 * np.eye(len(theta))
    expected = [(limits.penalty(theta + step)[0] - limits.penalty(theta - step)[0]) / 2e-6 for step in steps]
    assert len(limits.stopped(theta)) == 4
    assert limits.penalty(theta)[1] == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert not ScaleLimits(Objective(problem.likelihood, priors=True)).stopped(theta)
