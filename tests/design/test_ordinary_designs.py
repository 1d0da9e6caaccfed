"""Designs that are common in applied work are fitted, and what is said about them is true."""

import re

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from tests.panels import cre, simulate

pytestmark = pytest.mark.usefixtures("misspecified")


@pytest.fixture(scope="module")
def staggered():
    data = simulate(units=80, periods=6).assign(cohort=lambda d: np.array([0, 2, 3, 5])[d["id"] % 4])
    data["post"] = 1 * ((data["cohort"] > 0) & (data["t"] >= data["cohort"]))
    return data.assign(y=data["y"] + data["post"] * (1 + 0.3 * data["t"]))


@pytest.mark.parametrize("correlated", ["~ C(cohort)", "mundlak"])
@pytest.mark.parametrize("cells", ["post:C(cohort):C(t)", "post + post:C(cohort):C(t)", "I(post > 0):C(t):C(cohort)"])
def test_staggered_adoption_is_the_two_way_regression_on_the_treated_cells(staggered, cells, correlated):
    model = cre(f"y ~ {cells} + C(t)", staggered, correlated=correlated)
    assert "cells of an interaction hold no rows" in repr(model)
    treated = staggered["post"] == 1
    dummies = pd.get_dummies((10 * staggered["cohort"] + staggered["t"]).where(treated))
    others = [pd.get_dummies(staggered[name]) for name in ("id", "t")]
    slopes = np.linalg.lstsq(np.hstack([dummies, *others]).astype(float), staggered["y"])[0][: dummies.shape[1]]
    effect = model.fit_ml().ape("post", subset="post == 1")["estimate"].item()
    assert effect == pytest.approx(np.average(slopes, weights=dummies.sum()), abs=1e-4)


@pytest.mark.parametrize("empty", [(0, 0), (0, 2), (1, 0), (2, 1)])
def test_crossed_factors_fit_the_mean_of_each_cell_that_has_rows(empty):
    data = simulate(units=60, periods=3).assign(g=lambda d: d["id"] % 3)
    data = data[(data["g"] != empty[0]) | (data["t"] != empty[1])]
    fit = cre("y ~ C(g) * C(t)", data, heterogeneity="none", correlated=None).fit_ml()
    assert "hold no rows: 1 column" in repr(fit)
    means = data.groupby(["g", "t"])["y"].transform("mean")
    assert fit.predict(data)["estimate"].to_numpy() == pytest.approx(means, abs=1e-4)


def test_a_prediction_in_an_empty_cell_is_warned_of(staggered):
    fit = cre("y ~ post:C(cohort):C(t) + C(t)", staggered, correlated="~ C(cohort)").fit_ml()
    with pytest.warns(bc.DataWarning, match=r"2 rows in cells that no fitted row is in: 'post:C\(cohort\)\[2\]"):
        fit.predict(staggered.query("id == 1").assign(post=1))


@pytest.mark.parametrize(
    "terms",
    [
        "post:C(cohort):C(t) + copy:C(cohort):C(t)",
        "C(t) + late:C(t)",
        "post:never",
        "x + nothing",
        "C(cohort) + C(cohort):C(twin)",
        "C(cohort) * size",
        "x:C(cohort) + I(2 * x):C(t)",
    ],
)
def test_a_redundant_term_is_still_an_error(staggered, terms):
    data = staggered.eval("copy = post \n late = t > 3 \n never = cohort == 0 \n nothing = 0 \n twin = cohort + 1")
    data["size"] = data["z"].where(data["cohort"] != 3, 7.0)
    with pytest.raises(bc.BayesCREError, match="not identified"):
        cre(f"y ~ {terms}", data)


@pytest.mark.parametrize("terms", ["rare", "mean(rare)", "rare:x", "common:year", "level"])
def test_dummies_are_not_taken_for_codes_for_missing(terms):
    data = simulate(units=400, periods=20).assign(year=lambda d: 2000 + d["t"], common=lambda d: d.index % 9 > 0)
    data["rare"] = (data["id"] == 0) | (data.index == 50)
    data["x"] = data["x"].abs().mask(data.index == 3, 9.0)
    data["level"] = (2 * (data.index % 2)).where(data.index != 4, 1)
    assert "code for missing" not in repr(cre(f"y ~ {terms}", data))


def test_a_code_for_missing_is_still_found_in_a_product_and_in_a_first_period():
    data = simulate(units=200, lag=0.3).assign(d=lambda d: d["id"] % 2)
    for formula, row, name in [("y ~ x:d", 7, "x:d"), ("y ~ lag(y) + x", 5, r"first\(x\)")]:
        with pytest.warns(bc.DataWarning, match=f"'{name}' is 9999 in 1"):
            cre(formula, data.assign(x=data["x"].mask(data.index == row, 9999)))


def test_initial_periods_are_not_counted_as_lost():
    data = simulate(units=50, lag=0.3)
    data.loc[[4, 9, 14], "x"] = np.nan
    with pytest.warns(bc.DataWarning) as caught:
        model = cre("y ~ lag(y) + x", data.drop(range(246, 250)))
    assert [str(warning.message) for warning in caught] == [
        "3 of 246 rows are left out. 3 rows: x is missing (first: id 0, t 4). "
        "Left out for having too few periods for the lags or leads: 1 unit."
    ]
    assert "50 rows: initial period" in repr(model)


def test_many_reasons_make_a_short_warning_and_a_full_printout():
    data, rng = simulate(units=50), np.random.default_rng(0)
    for j in range(1, 9):
        data[f"x{j}"] = np.where((data["t"] == j % 4) & (data["id"] // 10 == j // 4) & (data["id"] % 10 < j), np.nan, 1)
        data[f"x{j}"] *= rng.normal(size=len(data))
    with pytest.warns(
        bc.DataWarning, match=r"^36 of 250 .*8 rows: x8.*7 rows: x7.*6 rows: x6 is missing; 15 rows more"
    ):
        model = cre("y ~ " + " + ".join(f"x{j}" for j in range(1, 9)), data)
    assert all(f"x{j} is missing" in repr(model) for j in range(1, 9))


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("cbind(y, 9 - y) ~ x", "bc.Binomial('n')"),
        ("y | trials(n) ~ x", "bc.Binomial('n')"),
        ("y | cens(z) ~ x", "bc.Tobit("),
        ("y | weights(z) ~ x", "sampling_weights="),
        ("y ~ x | z", "bc.ZeroInflated(inflation='~ z')"),
        ("y ~ x + (x | id)", "slopes="),
    ],
)
def test_other_programs_models_are_pointed_to_ours(formula, advice):
    with pytest.raises(bc.BayesCREError, match=re.escape(advice)):
        cre(formula, simulate())


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("factor(k)", "C(k)"), ("relevel(g)", "C(g, Treatment('b'))"), ("ns(x)", "cr(x, df=4)"),
        ("s(x)", "bs(x, df=4)"), ("ln(k)", "log(k)"), ("asinh(x)", "np.arcsinh(x)"), ("floor(x)", "np.floor(x)"),
        ("ifelse(x)", "np.where(x > 0, x, z)"), ("pmax(x)", "np.maximum(x, z)"), ("sd(x)", "I(x / x.std())"),
        ("median(x)", "I(x > x.median())"), ("as.numeric(k)", "k.astype(float)"), ("inlist(k)", "k.isin([1, 2])"),
        ("inrange(x)", "x.between(0, 1)"), ("L(x)", "lag(x, 2)"), ("F(x)", "lead(x, 1)"), ("D(x)", "diff(x)"),
    ],
)  # fmt: skip
def test_the_function_that_is_advised_works(theirs, ours):
    data = simulate().assign(k=lambda d: 1 + d.index % 3, g=lambda d: np.array(["a", "b"])[d.index % 2])
    advised = re.findall(r"\w+\(", ours.removeprefix("I("))[0]
    with pytest.raises(bc.BayesCREError, match=f"Write .*{re.escape(advised)}"):
        cre(f"y ~ {theirs}", data)
    assert cre(f"y ~ {ours}", data, correlated=None).n_units == 60
