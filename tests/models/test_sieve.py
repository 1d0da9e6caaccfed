"""The default density where its knots are too coarse, the Sieve, and ThreePeriod's defaults."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescre as bc
from bayescre.inference.problem import head_start
from bayescre.kernels.batch import Rule
from bayescre.likelihood.compiled import SAMPLING_RULE
from tests.likelihood.oracle import dense_loglik
from tests.panels import cre, simulate
from tests.replication.default_density import SHAPES, shaped_panel

KEYS = {"unit": "unit", "time": "time"}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", ["probit", "poisson"])
def test_the_default_keeps_up_with_a_mixture(family, shape, misspecified):
    data = shaped_panel(family, shape, seed=100)
    default, mixture = (cre("y ~ x + w", data, family, kind).fit_map() for kind in ("flexible", bc.Mixture(3)))
    assert default.loglik > mixture.loglik - 6
    assert default.summary().index.tolist() == ["Intercept", "x", "w", "mean(x)", "sigma_unit"]
    assert shape != "normal" or "15 normals" in repr(default)


@pytest.mark.filterwarnings("ignore:The fitted mean of")
def test_a_refined_fit_does_all_that_the_knots_do(tmp_path):
    data = shaped_panel("poisson", "two types", units=400)
    model = cre("y ~ x + w", data, "poisson", "flexible")
    fit, grid = model.fit(seed=1, progressbar=False), np.linspace(-2.5, 2.5, 41)
    truth, band = stats.norm.pdf(grid[:, None], [-1.5, 1.5], 0.3).mean(axis=1), fit.density(grid)
    assert "2 free normals" in repr(fit)
    assert np.mean((band["lower"] - 1e-3 < truth) & (truth < band["upper"] + 1e-3)) > 0.9
    assert {variable.name for variable in model.pymc_model.free_RVs} <= set(fit.idata.posterior)
    assert bc.hausman_test(cre("y ~ x + w", data, "poisson").fit_ml(), fit).p_value < 0.001
    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.ape().equals(fit.ape())
    assert loaded.model.fit_ml().loglik == pytest.approx(model.fit_ml().loglik)
    with pytest.raises(bc.BayesCREError, match="no groups"):
        fit.group_shares()


def test_a_plainly_skewed_effect_loosens_the_knots(tmp_path, misspecified):
    model = cre("y ~ x + w", shaped_panel("probit", "lognormal"), "probit", "flexible")
    held = cre(
        "y ~ x + w", shaped_panel("probit", "lognormal"), "probit", "flexible", priors={"shape": bc.Prior("Normal")}
    )
    fit, tight, grid = model.fit_map(), held.fit_map(), np.linspace(-1, 2, 13)
    assert "far from normal" in repr(fit)
    assert "far from normal" not in repr(tight)
    assert fit.loglik > tight.loglik
    assert fit.density(grid)["se"].mean() > tight.density(grid)["se"].mean()
    assert (
        bc.hausman_test(cre("y ~ x + w", shaped_panel("probit", "lognormal"), "probit").fit_ml(), fit).p_value < 0.001
    )
    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    assert loaded.density(grid).equals(fit.density(grid))
    assert loaded.model.fit_map().loglik == pytest.approx(fit.loglik, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "obstacle"),
    [
        ({"heterogeneity": bc.Flexible(scale="~ w")}, "scale="),
        (
            {"heterogeneity": "flexible", "priors": {"sigma_unit": bc.Prior("HalfNormal", sigma=3)}},
            "prior on 'sigma_unit'",
        ),
    ],
)
def test_a_density_that_cannot_adapt_says_so(options, obstacle):
    with pytest.warns(bc.ConvergenceWarning, match=rf"too coarse.*{obstacle}.*bc.Mixture\(3\)"):
        cre("y ~ x + w", shaped_panel("poisson", "two types"), "poisson", **options).fit_ml()


def test_the_static_union_probit_samples_cleanly(union):
    fit = bc.CRE("union ~ married + C(year)", union, unit="nr", time="year", family="probit").fit(
        seed=1, progressbar=False
    )
    assert fit.summary()["r_hat"].max() < 1.01


@pytest.mark.parametrize(("degree", "terms"), [(1, 3), (2, 9), (3, 19)])
def test_a_sieve_has_the_papers_terms_and_an_exact_likelihood(degree, terms):
    model = cre("y ~ x", simulate("probit", 25), "probit", bc.Sieve(degree, "~ mean(x) + z"))
    likelihood, parameters = model._problem.likelihood, model._problem.structure.parameters
    theta, steps = parameters.draw(np.random.default_rng(0), 1)[0] / 2, 1e-5 * np.eye(parameters.size)
    assert parameters.size == 4 + terms
    assert likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(
        dense_loglik(likelihood.structure, theta), abs=1e-6
    )
    slopes = [likelihood.units(theta + step).loglik - likelihood.units(theta - step).loglik for step in steps]
    assert likelihood.scores(theta) == pytest.approx(np.transpose(slopes) / 2e-5, rel=1e-5, abs=1e-6)


def test_a_sieve_finds_a_u_shaped_mean_and_a_changing_spread(tmp_path, quiet):
    rng, data = np.random.default_rng(0), simulate(units=2000, sigma=0)
    z = rng.uniform(-1.5, 1.5, 2000)
    effect = 0.6 * z**2 + np.exp(0.25 * z) * rng.normal(size=2000)
    data = data.assign(z=z[data["id"]], y=data["y"] + effect[data["id"]])
    table = bc.select_degree(cre("y ~ x", data, heterogeneity=bc.Sieve(given="~ z")), range(5))
    assert table["chosen"].idxmax() >= 3
    fit = cre("y ~ x", data, heterogeneity=bc.Sieve(int(table["chosen"].idxmax()), "~ z")).fit_map()
    for place in (-1.2, 0.0, 1.2):
        density = fit.density(grid := np.linspace(-6, 8, 281), {"z": place, "mean(x)": 0})["estimate"]
        mean = np.average(grid, weights=density)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        assert (mean, sd) == pytest.approx((0.6 * place**2, np.exp(0.25 * place)), abs=0.15)
    rows = fit.summary()["estimate"]
    assert (rows["Intercept"], rows["sigma_unit"]) == pytest.approx((effect.mean(), effect.std()), abs=0.06)
    assert fit.density()["estimate"] @ fit.density().index == pytest.approx(0, abs=0.2)
    assert bc.load(fit.save(tmp_path / "fit.nc")).summary().equals(fit.summary())


def test_a_sieve_by_every_method(quiet):
    model = cre(
        "y ~ x + g", simulate("probit", 150).assign(g=lambda d: d["z"] > 0), "probit", bc.Sieve(2, "~ mean(x) + g")
    )
    fits = model.fit_ml(), model.fit_map(), model.fit_laplace(), model.fit(200, 200, 2, seed=1, progressbar=False)
    assert np.ptp([fit.ape("x")["estimate"].item() for fit in fits]) < 0.01
    assert fits[-1].check().passed


def test_sensitivity_to_persistence_and_feedback_is_a_refit(quiet):
    data = bc.simulate.shiu_hu("tobit", seed=1).data
    options = KEYS | {"family": "tobit", "proxy": "x", "heterogeneity": "normal"}
    fit, other = (
        bc.ThreePeriod("y ~ lag(y) + x", data, **options, **x).fit_ml()
        for x in ({}, {"persistence": 0.9, "feedback": 0.1})
    )
    moved = fit.sensitivity({"persistence": 0.9, "feedback": 0.1})["estimate"].to_numpy()
    assert moved == pytest.approx([*other.summary()["estimate"][["x", "lag(y)"]], *other.ape()["estimate"]], abs=0.005)
    assert [axis.get_xlabel() for axis in fit.plot_sensitivity().axes] == ["Assumed persistence", "Assumed feedback"]


def test_a_proxy_of_noise_warns_with_a_fixed_loading():
    data = simulate("probit", 400, 3, lag=0.5).assign(noise=np.random.default_rng(1).normal(size=1200))
    with pytest.warns(bc.IdentificationWarning, match="weak proxy.*loading that you fixed"):
        bc.ThreePeriod("y ~ lag(y) + noise", data, unit="id", time="t", proxy="noise", loading=1).fit_ml()


def test_extreme_windows_are_left_out_in_words(quiet):
    data, truth = bc.simulate.shiu_hu("tobit", stable=False, units=2000, seed=1)
    with pytest.warns(bc.DataWarning, match="is extreme"):
        model = bc.ThreePeriod("y ~ lag(y) + x", data, **KEYS, family="tobit", proxy="x", loading=1)
    assert model.fit_map().summary().loc["x", "estimate"] == pytest.approx(truth["x"], abs=0.1)


def test_an_index_can_be_the_proxy(tmp_path, quiet):
    data = bc.simulate.shiu_hu("tobit", seed=1).data
    noise = np.random.default_rng(0).normal(size=len(data))
    options = KEYS | {"family": "tobit", "heterogeneity": "normal"}
    split = bc.ThreePeriod(
        "y ~ lag(y) + a + b", data.assign(a=data["x"] - noise, b=noise / 2), **options, proxy="~ a + b"
    ).fit_map()
    whole = bc.ThreePeriod("y ~ lag(y) + x", data, **options, proxy="x").fit_map()
    assert split.summary().loc["lag(y)", "estimate"] == pytest.approx(
        whole.summary().loc["lag(y)", "estimate"], abs=0.05
    )
    assert "The proxy is 1 * a + " in repr(bc.load(split.save(tmp_path / "fit.nc")))


def test_the_completeness_test_takes_a_formula():
    data = bc.simulate.linear_dependence(seed=1).data
    model = bc.TwoPeriod("y ~ lag(y) + x", data, **KEYS, given="~ diff(x)")
    assert bc.completeness_test(model, "~ lag(x)").statistic == pytest.approx(bc.completeness_test(model).statistic)
    assert bc.completeness_test(model, "~ lag(x) + I(lag(x)**2)").df == 2


def test_a_linear_random_slope_is_sampled_on_a_rule_that_resolves_the_knots():
    rng, (ids, days) = np.random.default_rng(0), np.divmod(np.arange(180), 10)
    y = rng.normal(250, 25, 18)[ids] + rng.normal(10, 6, 18)[ids] * days + rng.normal(0, 25, 180)
    model = bc.CRE("y ~ days", pd.DataFrame({"id": ids, "days": days, "y": y}), unit="id", slopes="~ days")
    fit = model.fit_map()._fitted
    likelihood, thetas = fit.problem.likelihood, fit.draws.sample(rng, 200)
    exact, usual, own = (
        np.array([likelihood.total(theta, rule)[0] for theta in thetas])
        for rule in (Rule(0.2, 1e-13), SAMPLING_RULE, likelihood.for_sampling(SAMPLING_RULE))
    )
    assert np.abs(own - exact).max() < 0.01 < np.abs(usual - exact).max()


def test_a_tight_group_at_the_far_end_is_found(quiet):
    data = shaped_panel("poisson", "lognormal", seed=1)  # the clipped effects pile up at the top
    default, mixture = (cre("y ~ x + w", data, "poisson", x).fit_map() for x in ("flexible", bc.Mixture(3)))
    assert default.loglik > mixture.loglik - 6


@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
def test_a_head_start_from_some_units_ends_at_the_same_maximum(heterogeneity, monkeypatch):
    data = simulate("probit", units=600).assign(rare=lambda d: d["id"].between(1, 25))  # in none of those units
    usual = cre("y ~ x + rare", data, "probit", heterogeneity).fit_ml()
    monkeypatch.setattr("bayescre.inference.problem._LARGE", 0)
    model = cre("y ~ x + rare", data, "probit", heterogeneity)
    assert head_start(model._problem.structure).tolist() != model._problem.structure.parameters.start.tolist()
    assert model.fit_ml().summary().to_numpy() == pytest.approx(usual.summary().to_numpy(), abs=1e-3)
