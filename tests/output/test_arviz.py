"""ArviZ's own functions on each model, under whichever generation is installed."""

import warnings

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayescre as bc
from tests.panels import cre, simulate

OLD, KEYS = az.__version__.startswith("0."), {"unit": "unit", "time": "time"}
MODELS = {
    "cre": lambda: cre("y ~ lag(y) + x", simulate("probit", 150, lag=0.5).sample(frac=1, random_state=0), "probit"),
    "groups": lambda: bc.LatentGroups("y ~ lag(y)", bc.simulate.sun(seed=1).data, **KEYS, membership="~ w"),
    "three": lambda: bc.ThreePeriod(
        "y ~ lag(y) + x", bc.simulate.shiu_hu(units=150, seed=1, stable=True).data, **KEYS, proxy="x",
        heterogeneity="normal", nonlinear=False,
    ),
    "two": lambda: bc.TwoPeriod(
        "y ~ lag(y) + x", bc.simulate.linear_dependence(units=150, seed=1).data, **KEYS, given="~ diff(x)",
        heterogeneity="normal",
    ),
}  # fmt: skip


@pytest.fixture(scope="module", params=MODELS)
def both(request):
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        fit = MODELS[request.param]().fit(300, 200, chains=2, seed=1, progressbar=False)
        yield fit, fit.to_arviz()
    plt.close("all")


def elpd(result):
    return result.elpd_loo if OLD else result.elpd


@pytest.mark.slow
def test_the_summary_has_the_fits_rows_and_no_internals(both):
    fit, data = both
    table = az.summary(data, round_to="none")
    assert not table.index.str.contains("whitened|contrast|shape").any()
    assert len(table) == len(fit.summary()) + len(fit.ape())
    expected = [*fit.summary()["estimate"], *fit.ape()["estimate"]]
    assert np.sort(table["mean"].astype(float)) == pytest.approx(np.sort(expected))


def test_loo_and_compare_agree_with_ours(both):
    fit, data = both
    own = fit.loo()
    assert elpd(az.loo(data)) == pytest.approx(own.elpd, abs=0.01 * own.se)
    assert len(az.compare({"all": data, "half": data.sel(draw=slice(0, 149))})) == 2


@pytest.mark.slow
def test_plots_draw(both):
    data = both[1]
    if OLD:
        drawn = [az.plot_forest(data), az.plot_ppc(data, num_pp_samples=10), az.plot_loo_pit(data, y="y_by_unit")]
        drawn.append(az.plot_dist_comparison(data, var_names=["ape"]))
    else:
        drawn = [az.plot_forest(data), az.plot_ppc_dist(data, var_names=["y_by_unit"], num_samples=10)]
        drawn += [az.plot_loo_pit(data, var_names=["y_by_unit"]), az.plot_prior_posterior(data, var_names=["ape"])]
        drawn.append(az.plot_psense_dist(data, var_names=["ape"]))
    assert len(plt.get_fignums()) >= len(drawn)


def test_prior_sensitivity_agrees_with_ours(both):
    fit, data = both
    own, labels = fit.prior_sensitivity(), data.posterior["term"].to_numpy()
    own = own.set_axis([": ".join(map(str, key)) if isinstance(key, tuple) else key for key in own.index]).loc[labels]
    for part in ("prior", "likelihood"):
        found = (az.psens(data, component=part) if OLD else az.psense(data, group=part))["beta"]
        assert found.to_numpy() == pytest.approx(own[part], rel=0.15, abs=0.005)


def test_rows_follow_the_users_table_and_the_priors_are_theirs():
    data = simulate("poisson", 40).sample(frac=1, random_state=0)
    priors = {"x": bc.Prior("Normal", mu=0.5, sigma=0.1), "sigma_unit": bc.Prior("HalfNormal")}
    found = cre("y ~ x", data, "poisson", priors=priors).fit_laplace().to_arviz()
    assert found.observed_data["y"].to_numpy().tolist() == data["y"].tolist()
    assert found.observed_data["y_by_unit"].to_numpy() == pytest.approx(data.groupby("id")["y"].mean())
    assert stats.spearmanr(found.posterior_predictive["y"].mean(("chain", "draw")), data["x"]).statistic > 0.9
    assert stats.kstest(found.prior["beta"].sel(term="x")[0], stats.norm(0.5, 0.1).cdf).pvalue > 1e-3
    expected = stats.halfnorm.logpdf(found.posterior["sigma_unit"])
    assert found.log_prior["sigma_unit"].to_numpy() == pytest.approx(expected)


@pytest.mark.slow
def test_a_budget_thins_and_says_so(union_posterior):
    with pytest.warns(bc.BayesCREWarning, match="within 5 MB.* of 4,000 draws"):
        data = union_posterior.to_arviz(max_mb=5)
    size = sum(data[name].nbytes for name in ("log_likelihood", "posterior_predictive", "prior_predictive"))
    assert 4e6 < size < 5.2e6
    assert data.posterior.sizes["draw"] == data.log_likelihood.sizes["draw"] == data.sample_stats.sizes["draw"]
    assert union_posterior.to_arviz(draws=40).log_likelihood["union_by_unit"][..., 0].size == 40
    lean = union_posterior.to_arviz(log_likelihood=False, posterior_predictive=False, prior_predictive=False, max_mb=1)
    assert (lean.posterior.sizes["draw"], "log_likelihood" in lean) == (1000, False)


def test_a_robust_fit_has_the_robust_spread_and_its_own_likelihood(union_posterior):
    options = {"posterior_predictive": False, "prior_predictive": False, "ape": False}
    own, robust = (fit.to_arviz(**options) for fit in (union_posterior, union_posterior.robust()))
    assert robust.posterior["sigma_unit"].std(ddof=1) == pytest.approx(
        union_posterior.robust().summary()["se"].iloc[-1]
    )
    assert np.array_equal(own.log_likelihood["union_by_unit"], robust.log_likelihood["union_by_unit"])
