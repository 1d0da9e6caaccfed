"""Unit means that only record attendance, and what a few missing rows may change."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayescre as bc
from tests.panels import cre, draw_outcome

KEYS = {"unit": "id", "time": "t"}


def trial(units=300, seed=0, family="gaussian"):
    """The effect of arm is 0.5 + 0.1 t, and the trend is -0.2."""
    rng = np.random.default_rng(seed)
    ids, t = np.divmod(np.arange(5 * units), 5)
    data = pd.DataFrame({"id": ids, "t": t, "arm": ids % 2, "x": rng.normal(size=5 * units)})
    data = data.assign(dose=rng.normal(size=units)[ids], site=rng.choice(list("abc"), units)[ids])
    data = data.eval("month = t * (t + 1) / 2\npost = 1 * (t > 1)\narm_post = arm * post\nage = 40 + dose + t")
    data = data.assign(day=t + rng.normal(0, 0.1, len(t)), crossover=(t + ids // 2) % 5 < 2)
    index = data.eval("0.5 * arm + 0.1 * arm * t - 0.2 * t + 0.3 * x") + 0.8 * rng.normal(size=units)[ids]
    return data.assign(y=draw_outcome(rng, family, index.to_numpy()))


def with_dropout(data, after_bad_visits=True, seed=0):
    cause = data["y"] if after_bad_visits else data.groupby("id")["dose"].transform("first")
    leaves = pd.Series(np.random.default_rng(seed).random(len(data)) < 1 / (1 + np.exp(2 - 1.2 * cause)))
    return data[leaves.groupby(data["id"]).cumsum() - leaves == 0]


@pytest.mark.parametrize(
    ("terms", "time"),
    [
        ("arm * t", "t"), ("arm * t", None), ("arm * C(t)", "t"), ("site * month", "t"), ("dose * bs(t, df=3)", "t"),
        ("arm + post + arm_post", "t"), ("arm * day", "day"), ("age + dose", "t"), ("crossover + C(t)", "t"),
    ],
)  # fmt: skip
def test_regressors_that_follow_the_period_get_no_means(terms, time, quiet):
    data = with_dropout(trial())
    fit = cre(f"y ~ {terms}", data, time=time).fit_ml()
    assert "No unit means are added" in str(fit)
    assert fit.loglik == pytest.approx(smf.mixedlm(f"y ~ {terms}", data, groups="id").fit(reml=False).llf, abs=1e-3)


def test_the_default_finds_the_trend_when_patients_leave_after_a_bad_visit():
    fit = bc.CRE("y ~ arm * t", with_dropout(trial(4000)), **KEYS).fit_map()
    row = fit.summary().loc["t"]
    assert abs(row["estimate"] + 0.2) < 3 * row["se"] < 0.05
    assert "mean(" not in str(fit.check())


def test_the_real_trial_has_the_effect_that_lme4_gives(misspecified):
    fit = bc.CRE("bdi ~ baseline + therapy * month", bc.load_example("depression"), unit="patient", time="month")
    row = fit.fit(seed=1, progressbar=False).ape("therapy").iloc[0]
    assert row["estimate"] == pytest.approx(-3.06, abs=0.5)
    assert row["se"] == pytest.approx(1.6, abs=0.2)


def test_a_group_that_appears_only_in_a_product_still_shifts_the_unit_effect():
    data = with_dropout(trial(3000).eval("y = y + 3 * arm"))
    fit = cre("y ~ t + arm:t + x - x", data).fit_ml()
    assert fit.summary().loc["mean(arm)", "estimate"] == pytest.approx(3.5, abs=0.2)
    assert fit.loglik == pytest.approx(cre("y ~ arm * t", data).fit_ml().loglik)


@pytest.mark.parametrize("terms", ["arm * t + x", "arm * C(t) + x", "arm * day"])
def test_beside_a_varying_regressor_the_slopes_stay_the_within_slopes(terms, quiet):
    data = with_dropout(trial(), after_bad_visits=False)
    within = bc.FixedEffects(f"y ~ {terms}", data, **KEYS).fit_ml().summary()["estimate"]
    assert cre(f"y ~ {terms}", data).fit_ml().summary()["estimate"][within.index].to_numpy() == pytest.approx(within)


def test_means_of_attendance_warn_only_if_units_leave_after_unusual_outcomes():
    assert cre("y ~ arm * t + x", with_dropout(trial(2000), after_bad_visits=False)).fit_map().warnings == []
    with pytest.warns(bc.IdentificationWarning, match=r"leave the panel after a high y.*correlated='~ mean\(x\)'"):
        cre("y ~ arm * t + x", with_dropout(trial(2000))).fit_map()
    row = cre("y ~ arm * t + x", with_dropout(trial(2000)), correlated="~ mean(x)").fit_map().summary().loc["t"]
    assert abs(row["estimate"] + 0.2) < 3 * row["se"]


DELETION_DESIGNS = [
    "arm * t", "arm * C(t) + x", "arm * t + arm * x", "site * month + x", "arm + post + arm_post + x",
    "age + dose + x", "crossover * arm + C(t) + x", "t + arm:t", "arm * day", "lag(y) + x + arm * t",
]  # fmt: skip


def after_deletion(terms, family, seed):
    """Over the effects and the formula's coefficients: the largest move in errors, and change of an error."""
    data = trial(seed=seed, family=family)
    terms = terms.replace("lag(y)", "np.log1p(lag(y))") if family == "poisson" else terms
    fits = [
        bc.CRE(f"y ~ {terms}", rows, **KEYS, family=family).fit_map()
        for rows in (data, data.sample(frac=0.99, random_state=seed))
    ]
    own = [name for name in fits[0].summary().index if not name.startswith(("mean(", "first(", "sigma"))]
    whole, fewer = (pd.concat([fit.summary().loc[own], fit.ape()]) for fit in fits)
    return ((fewer["estimate"] - whole["estimate"]).abs() / whole["se"]).max(), (
        fewer["se"] / whole["se"] - 1
    ).abs().max()


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gaussian", "probit", "poisson"])
@pytest.mark.parametrize(("seed", "terms"), list(enumerate(DELETION_DESIGNS)))
def test_deleting_one_row_in_a_hundred_changes_little(terms, seed, family, quiet, request):
    move, change = after_deletion(terms, family, seed)
    assert move < 1
    if (terms, family) == ("site * month + x", "poisson"):
        reason = "the few incomplete units of one site fix mean(site:month) poorly, and its effect's error grows by 29%"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    assert change < 0.25
