"""Unit predictions, new outcomes, drawn effects and residuals, against the truth that was simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.postestimation.prediction import prediction
from tests.audit import simulator
from tests.audit.cells import OBJECTS
from tests.panels import cre, draw_outcome, persistent, simulate

MEANS = {"gaussian": np.positive, "probit": special.ndtr, "poisson": np.exp}


def with_truth(family, units=1500, periods=5, lag=0.0, seed=0):
    rng = np.random.default_rng(seed)
    x, y, c = rng.normal(size=(units, periods)), np.zeros((units, periods)), 0.8 * rng.normal(size=units)
    for t in range(periods):
        y[:, t] = draw_outcome(rng, family, 0.5 * x[:, t] + c * (t > 0 or not lag) + lag * y[:, t - 1])
    ids, t = np.divmod(np.arange(x.size), periods)
    return pd.DataFrame({"id": ids, "t": t, "x": x.ravel(), "y": y.ravel(), "c": c[ids]})


@pytest.mark.slow
@pytest.mark.parametrize("family", MEANS)
def test_intervals_cover_a_units_mean_and_its_next_outcome(family):
    data = with_truth(family)
    fit, future = (
        bc.CRE("y ~ x", data.query("t < 4"), unit="id", time="t", family=family).fit_map(),
        data.query("t == 4"),
    )
    table = fit.predict(future.drop(columns="y"), "unit")
    assert 0.92 < MEANS[family](0.5 * future["x"] + future["c"]).between(table["lower"], table["upper"]).mean() < 0.98
    for kind in ("unit", "population"):
        table = fit.predict(future.drop(columns="y"), kind, interval="outcome")
        inside = future["y"].between(table["lower"], table["upper"])
        strictly = future["y"].between(table["lower"], table["upper"], inclusive="neither")
        assert strictly.mean() < 0.97
        assert inside.mean() > 0.93  # a discrete outcome's ends hold more than their share
        assert np.mean(((future["y"] - table["estimate"]) / table["se"]) ** 2) == pytest.approx(1, abs=0.15)


def test_a_linear_units_intervals_have_their_closed_forms():
    fit = cre("y ~ x", with_truth("gaussian"), correlated=None).fit_ml()
    b, rows = fit.summary()["estimate"], pd.DataFrame({"id": [*range(200), *range(-200, 0)], "t": 5, "x": 0.0})
    variances = np.array([1 / (5 / b["sigma"] ** 2 + 1 / b["sigma_unit"] ** 2), b["sigma_unit"] ** 2])
    for interval, own in (("mean", 0), ("outcome", b["sigma"] ** 2)):
        table = fit.predict(rows, "unit", interval=interval)
        for sds in (table["se"], (table["upper"] - table["lower"]) / 2 / 1.96):
            assert sds.groupby(rows["id"] < 0).mean().to_numpy() == pytest.approx(np.sqrt(variances + own), rel=0.015)


@pytest.mark.slow
def test_a_forecasts_intervals_hold_the_units_effect_and_the_errors_between():
    data = with_truth("gaussian", units=600, periods=8, lag=0.5)
    fit, future = cre("y ~ lag(y) + x", data.query("t < 5")).fit_map(), data.query("t >= 5")
    means = data.query("t == 4")["y"].to_numpy()
    for t in (5, 6, 7):
        means = 0.5 * means + data[data["t"] == t].eval("0.5 * x + c").to_numpy()
    for interval, truth in (("mean", means), ("outcome", data.query("t == 7")["y"].to_numpy())):
        table = fit.predict(future.drop(columns="y"), "unit", interval=interval)[future["t"] == 7]
        assert 0.92 < np.mean((table["lower"] < truth) & (truth < table["upper"])) < 0.98


def test_only_the_units_asked_for_are_integrated(monkeypatch):
    fit, sizes, original = (
        cre("y ~ lag(y) + x", simulate("probit", lag=0.5), "probit").fit_map(),
        set(),
        prediction.posterior_table,
    )

    def counted(likelihood, *arguments):
        sizes.add(likelihood.structure.design.n_units)
        return original(likelihood, *arguments)

    rows = pd.DataFrame({"id": [7, 7, 3], "t": [5, 6, 5], "x": 0.0})
    everyone = fit.predict(pd.DataFrame({"id": range(60), "t": 5, "x": 0.0}), "unit")["estimate"]
    monkeypatch.setattr(prediction, "posterior_table", counted)
    assert fit.predict(rows, "unit")["estimate"][[0, 2]].to_numpy() == pytest.approx(everyone[[7, 3]])
    assert sizes == {2}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "term"),
    [({}, "Intercept"), ({"slopes": "~ x"}, "x"), ({"heterogeneity": bc.Mixture(2)}, "Intercept"),
     ({"family": bc.Gaussian(volatility=True)}, "sigma")],
    ids=["normal", "slope", "mixture", "volatility"],
)  # fmt: skip
def test_draws_of_the_effects_have_the_moments_of_their_table(options, term, quiet):
    data = simulate(units=40).eval("y = y + 0.5 * x * z")
    fit = cre("y ~ x", data, **options).fit_map()
    draws, table = fit.draws.unit_effects(term), fit.unit_effects(term)
    assert draws.dims == ("chain", "draw", "id")
    assert np.abs((draws.mean(["chain", "draw"]) - table["estimate"]) / table["se"]).max() < 0.4
    assert np.median(draws.std(["chain", "draw"]) / table["se"]) == pytest.approx(1, abs=0.07)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "poisson", "negbin"])
def test_a_point_fit_near_a_boundary_gives_sane_draws(family, quiet):
    """There is no unit effect, and the count is a Poisson's."""
    loosest = 0.0
    for seed in range(12):
        data = simulate("poisson" if family == "negbin" else family, units=100, sigma=0, seed=seed)
        fit = cre("y ~ x", data, family).fit_ml()
        loosest = np.fmax(loosest, (fit.summary()["se"] / fit.summary()["estimate"]).iloc[3:].max())
        assert fit.draws.summary().sel(term="sigma_unit").fillna(0).max() < 0.6
        assert fit.unit_effects()["se"].max() < 0.3
        assert fit.predict(interval="outcome")["se"].median() < 1.5
    assert loosest > 1


def require_standard_normal(residuals, data):
    assert stats.kstest(residuals.dropna(), "norm").pvalue > 0.001
    assert residuals.std() == pytest.approx(1, abs=0.05)
    assert abs(residuals.corr(residuals.groupby(data["id"]).shift())) < 4 / np.sqrt(residuals.count())


@pytest.mark.parametrize("design", ["dropout_after_bad_outcomes", "lag"])
@pytest.mark.parametrize("family", [name for name in simulator.FAMILIES if name != "fractional"])
def test_quantile_residuals_are_standard_normal(family, design, quiet):
    sample = simulator.simulate(family, design, seed=0, units=800)
    fit = cre(sample.formula, sample.data, OBJECTS.get(family, family)).fit_map()
    require_standard_normal(fit.residuals(), sample.data)


@pytest.mark.parametrize("lagged", ["", "+ lag(y)"])
@pytest.mark.parametrize("family", ["gaussian", "probit", "tobit", "ordered_probit"])
def test_quantile_residuals_allow_for_lasting_errors(family, lagged, quiet):
    data = persistent(units=400, periods=6, correlation=0.6)
    outcomes = {"probit": data["y"] > 0, "tobit": data["y"].clip(0), "ordered_probit": np.digitize(data["y"], [-1, 1])}
    data = data.assign(y=outcomes.get(family, data["y"]))
    require_standard_normal(cre(f"y ~ x {lagged}", data, family, errors="ar1").fit_map().residuals(), data)


class Geometric(bc.CustomFamily):
    name, link = "geometric", "log"

    def log_density(self, y, index):
        return y * index - (y + 1) * np.log1p(np.exp(index))

    def mean(self, index):
        return np.exp(index)

    def draw(self, rng, index):
        return rng.geometric(special.expit(-index)) - 1


def test_residuals_of_a_family_of_your_own_and_of_a_wrong_one(quiet):
    data = with_truth("gaussian", units=500)
    data["y"] = np.random.default_rng(0).geometric(special.expit(-1 - 0.5 * data["x"] - data["c"])) - 1
    fits = {"own": cre("y ~ x", data, Geometric()).fit_ml(), "poisson": cre("y ~ x", data, "poisson").fit_ml()}
    require_standard_normal(fits["own"].residuals(), data)
    assert fits["poisson"].residuals().std() > 1.4
    assert bc.compare(fits).index[0] == "own"


def test_residuals_follow_the_callers_rows():
    data = simulate(lag=0.5).sample(frac=1, random_state=0).rename(index=lambda row: f"r{row % 7}")
    fit = cre("y ~ lag(y) + x", data).fit_ml()
    expected = data["y"] - fit.predict(kind="unit")["estimate"].to_numpy()
    pd.testing.assert_series_equal(fit.residuals("response"), expected, check_names=False)
    assert fit.residuals().isna().tolist() == (data["t"] == 0).tolist()
    assert fit.residuals().corr(expected) > 0.85


def test_what_cannot_be_drawn_is_refused_in_words():
    fit = bc.CRE("y ~ x", simulate().eval("y = 1 / (1 + exp(-y))"), unit="id", family="fractional").fit_ml()
    assert abs(fit.residuals("response").mean()) < 0.01
    for call in (fit.residuals, lambda: fit.predict(interval="outcome")):
        with pytest.raises(bc.BayesCREError, match="gives only the mean"):
            call()
    with pytest.raises(bc.BayesCREError, match="for the outcome itself"):
        cre("y ~ x", simulate()).fit_ml().predict(quantity="positive", interval="outcome")


def test_a_laplace_fit_whose_draws_repeat_is_still_scored(quiet):
    from bayescre.pymc_versions import smoothed_log_weights

    ratios = np.vstack([np.r_[np.linspace(-3, 0, 700), np.ones(300)], np.random.default_rng(0).normal(size=1000)])
    weights, pareto_k = smoothed_log_weights(ratios)
    assert np.exp(weights).sum(axis=1) == pytest.approx(1)
    assert (pareto_k[0], pareto_k[1] < 0.7) == (np.inf, True)
