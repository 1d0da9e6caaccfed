"""Fixed effects against a dummy for each unit, and the table of estimators."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayescre as bc
from tests.panels import cre, persistent, simulate

LOG_DENSITIES = {
    "probit": lambda y, index: stats.norm.logcdf((2 * y - 1) * index),
    "logit": lambda y, index: stats.logistic.logcdf((2 * y - 1) * index),
    "poisson": lambda y, index: stats.poisson.logpmf(y, np.exp(index)),
    "gaussian": stats.norm.logpdf,
}


@pytest.mark.parametrize("family", LOG_DENSITIES)
def test_fixed_effects_match_a_dummy_for_each_unit(family):
    data = simulate(family, units=25, periods=8, sigma=0.5)
    fit = bc.FixedEffects("y ~ x + z", data, unit="id", family=family).fit_ml()
    y, x, unit = data.loc[data.groupby("id")["y"].transform("std") > 0, ["y", "x", "id"]].to_numpy().T
    found = optimize.minimize(lambda p: -LOG_DENSITIES[family](y, p[-1] * x + p[unit.astype(int)]).sum(), np.zeros(26))
    assert fit.summary()["estimate"].to_dict() == pytest.approx({"x": found.x[-1]}, abs=1e-4)
    assert fit.ape()["estimate"].isna().to_dict() == {"x": False, "z": True}
    assert fit.ape()["se"].notna()["x"]


@pytest.mark.parametrize("family", ["probit", "logit"])
def test_the_correction_removes_most_of_the_bias(family):
    data = simulate(family, units=6000, periods=8)
    plain, corrected = (
        bc.FixedEffects("y ~ x", data, unit="id", family=family, bias_correction=flag).fit_ml().summary().iloc[0, 0]
        for flag in (False, True)
    )
    assert abs(corrected - 0.5) < (plain - 0.5) / 3


def test_the_correction_warns_in_a_short_panel():
    with pytest.warns(bc.IdentificationWarning, match="overshoots"):
        bc.FixedEffects("y ~ x", simulate("probit", 300, 2), unit="id", family="probit", bias_correction=True).fit_ml()


def test_one_call_sets_a_fit_beside_its_rivals():
    data = simulate("probit", units=300, periods=6)
    table = bc.compare_estimators(cre("y ~ x", data, "probit").fit_ml()).xs("estimate", axis=1, level=1)
    pooled = cre("y ~ x", data, "probit", "none", correlated=None).fit_ml()
    within = data[["x", "y"]] - data.groupby("id")[["x", "y"]].transform("mean")
    assert table.shape[1] == 8
    assert table.loc[("APE", "x"), "pooled"] == pytest.approx(pooled.ape()["estimate"].item())
    assert table.loc[("APE", "x"), "within OLS"] == pytest.approx(
        within["x"] @ within["y"] / (within["x"] @ within["x"])
    )


def test_clustered_fixed_effects_have_the_within_estimators_sandwich():
    data = persistent(units=2000).assign(pair=lambda d: d["id"] // 2)
    fit = bc.FixedEffects("y ~ x", data, unit="id").fit_ml().robust("pair")
    x, y = (data[["x", "y"]] - data.groupby("id")[["x", "y"]].transform("mean")).to_numpy().T
    scores = np.bincount(data["pair"], x * (y - x * (x @ y) / (x @ x)))
    assert fit.summary().loc["x", "se"] == pytest.approx(np.linalg.norm(scores) / (x @ x), rel=0.005)
