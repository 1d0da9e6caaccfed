"""Predictions against closed forms, and on tables as users pass them."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from tests.panels import FAMILIES, cre, simulate


def test_linear_predictions_for_the_population_and_the_unit():
    data = simulate()
    fit = cre("y ~ x", data).fit_ml()
    p = fit.summary()["estimate"]
    line = p["Intercept"] + p["x"] * data["x"] + p["mean(x)"] * data.groupby("id")["x"].transform("mean")
    own = (data["y"] - line).groupby(data["id"]).transform("mean") / (1 + (p["sigma"] / p["sigma_unit"]) ** 2 / 5)
    assert fit.predict()["estimate"].to_numpy() == pytest.approx(line, abs=1e-5)
    assert fit.predict(kind="unit")["estimate"].to_numpy() == pytest.approx(line + own, abs=1e-5)
    changed = data.assign(x=data["x"] + 1)
    assert fit.predict(changed, "unit")["estimate"].to_numpy() == pytest.approx(line + own + p["x"], abs=1e-5)
    strangers = fit.predict(changed.assign(id=data["id"] + 100).drop(columns="y"), "unit")
    assert strangers["estimate"].to_numpy() == pytest.approx(line + p["x"] + p["mean(x)"], abs=1e-5)


@pytest.mark.parametrize("family", [*FAMILIES, bc.Hurdle(effects="correlated")], ids=str)
@pytest.mark.parametrize("quantity", ["mean", "positive"])
def test_a_unit_without_outcomes_gets_the_population_mean(family, quantity):
    data = simulate(getattr(family, "name", family), sigma=0.7)
    fit = cre("y ~ x", data, family, "flexible").fit_map(starts=1)
    new = data.head(10).assign(id=lambda d: d["id"] - 9, y=np.nan)
    by_nodes, by_kernel = (fit.predict(new, kind, quantity)["estimate"].to_numpy() for kind in ("unit", "population"))
    assert by_nodes == pytest.approx(by_kernel, rel=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("correlated", ["mundlak", "chamberlain"])
def test_results_follow_the_callers_rows_and_copies_match_the_originals(correlated):
    data = simulate("probit", units=120, lag=0.5).assign(job=lambda d: np.where(d["z"] + d["x"] > 0, "a", "b"))
    data["y"] = data["y"].map({0: "no", 1: "yes"})
    fit = cre("y ~ lag(y) + bs(x, df=3) + job + C(t)", data, "probit", correlated=correlated).fit_map()
    shuffled = data.head(40).sample(frac=1, random_state=0)
    expected = fit.predict(kind="unit").loc[shuffled.index]
    shuffled.index = expected.index = pd.Index(["a", "b"] * 20)
    assert expected["estimate"].isna().tolist() == (shuffled["t"] == 0).tolist()
    pd.testing.assert_frame_equal(fit.predict(shuffled, "unit"), expected)
    pd.testing.assert_frame_equal(fit.predict(shuffled.assign(id=shuffled["id"] + 500), "unit"), expected)
    with pytest.raises(bc.BayesCREError, match="'job' has no level 'c'"):
        fit.predict(shuffled.assign(job="c"))
    with pytest.raises(bc.BayesCREError, match="no column 'x'"):
        fit.predict(shuffled.drop(columns="x"))
    with pytest.warns(bc.DataWarning, match="1 row of newdata lack"):
        assert fit.predict(data.iloc[1:3].assign(x=[0.1, np.nan]))["estimate"].isna().tolist() == [False, True]


@pytest.mark.parametrize("kind", ["population", "unit"])
def test_a_forecast_follows_the_markov_chain(kind):
    data = simulate("probit", units=1500, lag=1.0)
    fit = cre("y ~ lag(y) + x", data, "probit", correlated=None, initial="outcome").fit_ml()
    future = pd.DataFrame({"id": np.repeat(np.arange(6), 3), "t": [5, 6, 7] * 6, "x": [-1.0, 0.0, 0.5] * 6})
    p, v, expected = fit.summary()["estimate"], np.linspace(-6, 6, 121), []
    for _, rows in data.head(30).groupby("id"):
        y, x = rows["y"].to_numpy(), rows["x"].to_numpy()
        c = p["Intercept"] + p["first(y)"] * y[0] + p["sigma_unit"] * v
        history = stats.norm.logcdf((2 * y[1:] - 1) * (c[:, None] + p["lag(y)"] * y[:-1] + p["x"] * x[1:])).sum(axis=1)
        weights, chance = special.softmax(-v * v / 2 + history * (kind == "unit")), y[-1]
        for index in (c + p["x"] * value for value in (-1, 0, 0.5)):
            chance = chance * stats.norm.cdf(index + p["lag(y)"]) + (1 - chance) * stats.norm.cdf(index)
            expected.append(weights @ chance)
    table = fit.predict(future, kind)
    assert table["estimate"].to_numpy() == pytest.approx(expected, abs=0.015)
    assert (
        table["se"].max() < 0.04 if kind == "population" else table["se"].min() > 0.04
    )  # the unit's effect is in doubt
