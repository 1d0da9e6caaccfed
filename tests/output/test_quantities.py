"""Draws, hypotheses, ratios, contrasts and elasticities, against hand calculation and statsmodels."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings, strategies as st
from scipy import stats

import bayescre as bc
from tests.panels import cre, persistent, simulate

SAMPLED = ("chain", "draw")


@pytest.fixture(scope="module")
def pooled():
    data = simulate("logit", 200, sigma=0).assign(w=lambda d: np.exp(d["z"] / 2))
    fit = cre("y ~ x + w", data, "logit", "none", correlated=None).fit_ml(cov="hessian")
    return data, fit, smf.logit("y ~ x + w", data).fit(disp=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("summary", {}),
        ("ape", {"by": "black"}),
        ("asf", {"at": {"married": [0, 1]}}),
        ("dynamics", {}),
        ("density", {"grid": [-1, 0, 2]}),
        ("predict", {}),
    ],
)
def test_draws_are_those_behind_the_table(union_posterior, name, options):
    for fit in (union_posterior, union_posterior.robust()):
        draws, table = getattr(fit.draws, name)(**options), getattr(fit, name)(**options)
        assert draws.dims[:2] == SAMPLED
        assert draws.get_index(draws.dims[2]).tolist() == table.index.tolist()
        np.testing.assert_allclose(draws.std(SAMPLED, ddof=1, skipna=False), table["se"], rtol=1e-8)
    own = getattr(union_posterior.draws, name)(**options).mean(SAMPLED, skipna=False)
    np.testing.assert_allclose(own, table["estimate"], rtol=1e-8)


@pytest.mark.slow
def test_simulated_draws(union, union_posterior):
    parts = union_posterior.draws.dynamics(sources=True).to_dataset("quantity")
    assert np.allclose(parts["from_state_dependence"], parts["state_dependence"])
    future = union.query("year > 1985").assign(year=lambda d: d["year"] + 2, union=np.nan)
    fit = cre("union ~ lag(union)", union, "probit", unit="nr", time="year").fit_ml()
    assert fit.draws.predict(future).mean().item() == pytest.approx(fit.predict(future)["estimate"].mean(), abs=0.005)


def test_a_hypothesis_is_the_same_sum_by_hand(union_posterior):
    fit = union_posterior
    beta, effect = fit.draws.summary(), fit.draws.ape()
    mixed = (effect.sel(variable="married") / beta.sel(term="lag(union)") - 0.02).to_numpy()
    row = fit.hypothesis("ape(married) / lag(union) > 0.02").iloc[0]
    assert row.tolist() == pytest.approx(
        [mixed.mean(), mixed.std(ddof=1), *np.quantile(mixed, [0.025, 0.975]), np.mean(mixed > 0)]
    )
    a, b = (beta.sel(term=name).to_numpy() for name in ("C(year)[T.1982]", "mean(married)"))
    table = fit.hypothesis(["C(year)[T.1982] > 0", "exp(`mean(married)`)^2 < 1"])
    assert table["probability"].tolist() == pytest.approx([np.mean(a > 0), np.mean(b < 0), np.mean((a > 0) & (b < 0))])


def test_a_pooled_fit_agrees_with_statsmodels(pooled):
    data, fit, peer = pooled
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic, peer.bic))
    assert fit.vcov().to_numpy() == pytest.approx(peer.cov_params().to_numpy(), rel=1e-3)
    ratios = fit.summary(exponentiate=True)
    assert ratios[["lower", "upper"]].to_numpy() == pytest.approx(np.exp(peer.conf_int().to_numpy()), rel=1e-4)
    assert set(ratios["scale"]) == {"odds ratio"}
    table, one = fit.hypothesis(["x - w = 1", "2 * w"]), peer.t_test("x - w = 1")
    assert table.iloc[0][["se", "p_value"]].tolist() == pytest.approx([one.sd.item(), one.pvalue.item()], rel=1e-3)
    joint = peer.wald_test("x - w = 1, w = 0", scalar=True)
    assert table.loc["joint", ["statistic", "df", "p_value"]].tolist() == pytest.approx(
        [joint.statistic, 2, joint.pvalue], rel=1e-3
    )
    assert fit.hypothesis("w > 0")["p_value"].item() == pytest.approx(stats.norm.sf(peer.tvalues["w"]), rel=1e-3)
    margins, found = peer.get_margeff(method="eyex"), fit.ape(elasticity=True)
    assert found["estimate"].to_numpy() == pytest.approx(margins.margeff, rel=1e-4)
    assert found["se"].to_numpy() == pytest.approx(margins.margeff_se, rel=2e-3)
    low, high = (peer.predict(data.assign(w=value)) for value in (1, 3))
    assert fit.ape(change={"w": (1, 3)})["estimate"].item() == pytest.approx((high - low).mean(), abs=1e-6)
    found = fit.ape(change={"w": (1, 3)}, elasticity=True)
    assert found.iloc[0][["estimate", "kind"]].tolist() == [
        pytest.approx(np.log(high / low).mean(), abs=1e-5),
        "change in the log, 1 to 3",
    ]


def test_a_logged_regressors_elasticity_is_its_coefficient_in_each_group(quiet):
    data = simulate("poisson", 150).assign(w=lambda d: np.exp(d["x"]))
    fit = bc.LatentGroups("y ~ np.log(w)", data, unit="id", family="poisson").fit_map()
    slopes = fit.summary()["estimate"].xs("np.log(w)", level="term")
    assert fit.ape(by="group", elasticity=True)["estimate"].tolist() == pytest.approx(slopes.tolist(), abs=1e-4)
    assert fit.hypothesis("`1: np.log(w)` - `2: np.log(w)`")["estimate"].item() == pytest.approx(-slopes.diff()[2])
    assert fit.icc().index.tolist() == [1, 2]


def test_an_elasticity_of_a_mean_that_crosses_zero_warns():
    with pytest.warns(bc.IdentificationWarning, match="can be negative"):
        cre("y ~ x", simulate()).fit_ml().ape(elasticity=True)


def test_icc_and_criteria_agree_with_a_linear_mixed_model():
    data = simulate(units=100)
    fit, peer = cre("y ~ x", data, correlated=None).fit_ml(), smf.mixedlm("y ~ x", data, groups="id").fit(reml=False)
    assert fit.icc()["estimate"].item() == pytest.approx(1 / (1 + peer.scale / peer.cov_re.iloc[0, 0]), rel=1e-3)
    assert (fit.aic, fit.bic) == pytest.approx((peer.aic, peer.bic))
    flexible = cre("y ~ x", data, heterogeneity="flexible", correlated=None).fit_ml()
    assert 4 < flexible.aic / 2 + flexible.loglik < 11


@pytest.mark.parametrize("method", ["fit_ml", "fit_laplace"])
def test_all_follow_robust(method, misspecified):
    data = persistent(units=20)
    fit = getattr(cre("y ~ x", data), method)().robust()
    row = fit.summary().loc["x"]
    assert fit.vcov().loc["x", "x"] == pytest.approx(row["se"] ** 2)
    test = fit.hypothesis(f"x > {row['lower']}").iloc[0]
    assert test.get("p_value", 1 - test.get("probability", 0)) == pytest.approx(0.025, abs=0.003)
    assert fit.summary(exponentiate=True).loc["x", "upper"] == pytest.approx(np.exp(row["upper"]))


def test_what_is_not_identified_has_no_draws(quiet):
    fit = cre("y ~ x", simulate(periods=1), correlated=None).fit_ml()
    assert fit.draws.summary().isnull().all(SAMPLED).to_series()[["x", "sigma_unit"]].tolist() == [False, True]
    assert np.isnan(fit.vcov().loc["sigma_unit"]).all()
    assert fit.hypothesis("sigma_unit > 1")["se"].isna().all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("maried > 0", "Did you mean 'married'"),
        ("ape(maried)", r"Did you mean 'ape\(married\)'"),
        ("lag(unoin)", r"Did you mean 'lag\(union\)'"),
        ("__import__('os').getcwd()", "no parameter|cannot be read"),
        ("married if married else 1", "cannot be read"),
        ("0 < married < 1", "cannot be read"),
        ("married(2)", "no parameter"),
        ("log(married)", "not a finite number"),
        ("9**9**9**9 * married", "not a finite number"),
        ("married - married", "whatever"),
        ("1 > 0", "names no parameter"),
        ("(" * 900 + "married" + ")" * 900, "cannot be read"),
        ([], "Give a hypothesis"),
    ],
    ids=range(13),
)
def test_bad_hypotheses(union_posterior, text, message):
    with pytest.raises(bc.BayesCREError, match=message):
        union_posterior.hypothesis(text)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.lists(st.sampled_from([*"xw+-*/()^<>=`[].,: 01", "exp", "ape(x)", "1e9", "lambda"]), max_size=8))
def test_any_text_gives_a_table_or_our_error(pooled, pieces):
    try:
        table = pooled[1].hypothesis("".join(pieces))
    except bc.BayesCREError:
        return
    assert np.isfinite(table["estimate"]).all()


def test_a_table_with_stars_labels_and_statistics(pooled):
    data, fit, peer = pooled
    fits = {"pooled": fit, "CRE": cre("y ~ x + w", data, "logit").fit_map()}
    table = bc.table(fits, stars=True, labels={"x": "Dose & <time>"}, statistics=["aic", "icc"], exponentiate=True)
    lines = {line.split("  ")[0]: line.split() for line in table.to_text().splitlines()}
    assert lines["Dose & <time>"][3] == f"{np.exp(peer.params['x']):.3f}***"
    assert lines["w"][1].count("*") == sum(peer.pvalues["w"] < level for level in (0.1, 0.05, 0.01))
    assert "*" not in lines["sigma_unit"][1]
    assert (lines["AIC"][1], len(lines["ICC"])) == (f"{peer.aic:,.1f}", 2)
    assert "Dose &amp; &lt;time&gt;" in table.to_html()
    assert r"Dose \& \textless{}time" in table.to_latex()
    with pytest.raises(bc.BayesCREError, match="Did you mean 'Intercept'"):
        bc.table(fits, labels={"intercept": "Constant"})
