"""A partitioned fit has the in-memory fit's estimates, errors and warnings."""

import warnings

import numpy as np
import pytest

import bayescre as bc
from bayescre.fitting.partitioned import pilot, workers
from bayescre.fitting.robust import secant
from tests.fitting.partitioned.parity import assert_same_fit, assert_same_table, fitted
from tests.panels import cre, persistent, simulate

pytestmark = pytest.mark.slow

dask = pytest.importorskip("dask", reason="needs the dask extra")
dd = pytest.importorskip("dask.dataframe")


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def small_pilot(monkeypatch):
    monkeypatch.setattr(pilot, "_PILOT_UNITS", 40)


def compared(formula, data, *arguments, **options):
    return assert_same_fit(formula, data, dd.from_pandas(data.reset_index(drop=True), 3), *arguments, **options)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_panel_in_random_partitions(seed, small_pilot):
    rng = np.random.default_rng(seed)
    family, lag = ["gaussian", "probit", "poisson", "tobit"][seed % 4], rng.choice([0.0, 0.3]) * (seed % 4 != 2)
    data = simulate(family, units=rng.integers(150, 300), sigma=0.7, lag=lag, seed=seed)
    data = data.assign(copies=1 + data["id"] % 3, kind=np.where(data["id"] % 3, "a", "b"))
    data.loc[data["id"].isin(rng.choice(150, 2 if family == "gaussian" else 12)), "kind"] = "rare"
    data["x"] = data["x"].mask(rng.random(len(data)) < rng.choice([0, 0.03]))
    data = data[rng.random(len(data)) >= rng.choice([0, 0.1])]
    rows = data.sample(frac=1, random_state=seed) if rng.random() < 0.5 else data
    formula = "y ~ x + kind" + " + lag(y)" * bool(lag) + rng.choice(["", " + t", " + C(t)"])
    parts, cov = (
        dd.from_pandas(rows.reset_index(drop=True), int(rng.integers(2, 6))),
        "opg" if seed == 9 else "sandwich",
    )
    weights = "copies" if rng.random() < 0.3 else None
    assert_same_fit(formula, data, parts, family, weights=weights, method=lambda model: model.fit_ml(cov))


def test_a_level_that_one_unit_has(small_pilot, monkeypatch):
    monkeypatch.setattr(workers, "_AT_ONCE", 2)  # so that the workers join some results
    data = simulate(units=200)
    _, said = compared("y ~ x + kind", data.assign(kind=np.where(data["id"] == 7, "rare", "common")))
    assert "carry the information on 'kind[T.rare]'" in said


@pytest.mark.parametrize("heterogeneity", ["normal", bc.Mixture(2)])
def test_intervals_that_are_too_narrow(heterogeneity):
    data = persistent()
    data["y"] += 6 * (data["id"] % 2) * (heterogeneity != "normal")
    assert "too narrow" in compared("y ~ x", data, "gaussian", heterogeneity, method=lambda model: model.fit_map())[1]


def test_a_laplace_fit_is_doubted_or_made_robust_alike():
    """The two sets of draws differ. The tolerance is about four of their Monte Carlo errors."""
    options = {"method": lambda model: model.fit_laplace(2000), "tolerance": 0.15}
    data = persistent()
    assert "too narrow" in compared("y ~ x", data, **options)[1]
    fit, _ = compared("y ~ x", data.assign(y=1 / (1 + np.exp(-data["y"]))), "fractional", "none", **options)
    assert "stretched to robust sandwich errors" in repr(fit)


def test_the_sandwich_of_a_rippled_likelihood(monkeypatch):
    monkeypatch.setattr(secant, "needs_secants", lambda *arguments: True)
    compared("y ~ x", simulate(units=40, periods=20), "gaussian", "flexible")


def test_all_the_units_set_the_roughness(small_pilot):
    data = simulate(units=800, effects=lambda rng, n: np.where(rng.random(n) < 0.02, 7.0, 0.0) + rng.normal(size=n))
    whole, fit = (fitted("y ~ x", x, "gaussian", "flexible")[0] for x in (data, dd.from_pandas(data, 2)))
    assert whole.roughness > 0.4
    assert fit.roughness == pytest.approx(whole.roughness, rel=0.01)
    assert any("separate types" in text for text in fit.warnings) == any("separate types" in x for x in whole.warnings)
    assert_same_table(fit.ape(), whole.ape(), tolerance=0.01)  # the priors' scales are the pilot's


def test_a_fitted_mean_that_misses_the_datas(small_pilot):
    data = simulate("poisson", units=600, effects=lambda rng, n: np.where(rng.random(n) < 0.3, -3.0, 1.0))
    assert "The fitted mean of y" in compared("y ~ x", data, "poisson")[1]


def trial(units=300):
    data = simulate(units=units).assign(arm=lambda x: x["id"] % 2)
    return data.assign(y=data["y"] + 0.3 * data["arm"] * data["t"])


def test_units_that_leave_after_high_outcomes(small_pilot):
    data = trial(500)
    gone = (data.groupby("id")["y"].shift() > 2).groupby(data["id"]).cummax()
    assert "leave the panel after a high y" in compared("y ~ arm * t + x", data[~gone])[1]


@pytest.mark.parametrize("formula", ["y ~ arm * t", "y ~ arm * t + x", "y ~ x + C(t)", "y ~ x + arm * C(t)"])
@pytest.mark.parametrize("attendance", ["a few miss a visit", "rotating"])
def test_unbalanced_panels(formula, attendance, small_pilot):
    data = trial()
    if attendance == "rotating":  # under a tenth are complete, so average attendance stands in for full
        start = np.random.default_rng(0).integers(0, 3, 300)[data["id"]]
        data = data[data["t"].between(start, start + 2) | (data["id"] == 0)]
    else:
        data = data.drop([5 * 11 + 1, 5 * 120 + 2, 5 * 121 + 4, 5 * 250 + 3, 5 * 290 + 1])
    compared(formula, data)


def test_a_rare_cell_of_an_interaction(small_pilot):
    data = trial().assign(kind=lambda x: np.where((x["arm"] == 0) & (x["id"] % 4 == 0) | (x["id"] == 201), "b", "a"))
    assert "arm:kind[T.b]" in compared("y ~ x + arm * kind", data)[0].summary().index


def test_a_slope_that_only_a_few_units_identify(small_pilot):
    data = simulate(units=300).assign(kind=lambda x: np.where(x["id"].between(200, 203), "rare", "common"))
    compared("y ~ x + z * kind", data)


def test_a_wild_value_outside_the_pilot(small_pilot):
    data = simulate(units=600)
    data.loc[2777, "x"] = 999_999
    with pytest.warns(bc.DataWarning, match="'x' is 999999 in 1 row"):
        cre("y ~ x", dd.from_pandas(data, 3))


def test_ar1_errors(small_pilot):
    compared("y ~ x", persistent(units=150, periods=6, correlation=0.5), errors="ar1")


def test_ar1_errors_at_uneven_times(small_pilot):
    data = persistent(units=150, periods=6, correlation=0.5)
    compared("y ~ x", data.assign(t=data["t"] + np.random.default_rng(0).uniform(0, 0.8, len(data))), errors="ar1")


def test_a_subset_given_as_text(small_pilot):
    data = simulate("probit", units=200)
    whole, fit = (fitted("y ~ x", x, "probit")[0] for x in (data, dd.from_pandas(data, 3)))
    for subset in ("(z > 0) & (t >= 2)", "id == 199"):
        assert_same_table(fit.ape(subset=subset), whole.ape(subset=subset))
        assert_same_table(fit.asf({"x": [0, 1]}, subset=subset), whole.asf({"x": [0, 1]}, subset=subset))
    for subset, message in (("t > 9", "none of the fitted rows"), ("z > z.mean()", "each partition"), ([1], "as text")):
        with pytest.raises(bc.BayesCREError, match=message):
            fit.ape(subset=subset)


def test_dasks_threads_leave_the_filters_alone():
    parts = dd.from_pandas(simulate(units=200), 8)
    cre("y ~ x", parts).fit_ml()  # imports add filters of their own
    before = list(warnings.filters)
    with dask.config.set(scheduler="threads", num_workers=4):
        cre("y ~ x", parts).fit_ml()
    assert warnings.filters == before
