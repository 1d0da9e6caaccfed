"""The Sieve, and ThreePeriod's defaults."""

import numpy as np
import pytest

import bayescre as bc
from bayescre.integration.likelihood import SAMPLING_RULE
from tests.integration.oracle import dense_loglik
from tests.panels import cre, simulate

KEYS = {"unit": "unit", "time": "time"}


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


@pytest.mark.slow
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


@pytest.mark.slow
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
    with pytest.warns(bc.IdentificationWarning, match="weak proxy|adds nothing to the pooled model") as caught:
        bc.ThreePeriod("y ~ lag(y) + noise", data, unit="id", time="t", proxy="noise", loading=1).fit_ml()
    assert any("weak proxy" in str(x.message) and "loading that you fixed" in str(x.message) for x in caught)


@pytest.mark.slow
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
