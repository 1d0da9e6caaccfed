"""The default density: its shape, its learnt roughness, and what it says when separate types fit better."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, sparse, special, stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.design.counterfactual import Regressors
from bayescre.fitting import learnt_sd
from bayescre.fitting.maximising.optimise import best_mode, climb
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import warm_start
from bayescre.fitting.sampling.bulk import Bulk
from bayescre.fitting.sampling.coordinates import Coordinates
from bayescre.integration.expectations import expected_sums
from bayescre.integration.kernels.batch import Rule
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.families.base import MEAN
from bayescre.specification.heterogeneity import transformation
from bayescre.specification.heterogeneity.flexible import HEIGHTS, ROUGHNESS
from tests.output.saved_fits import FOLDER
from tests.panels import cre, simulate
from tests.replication import few_units
from tests.replication.default_density import SHAPES, shaped_panel

KEYS = {"unit": "id", "time": "t"}


def skewed(rng, size):
    return np.exp(0.7 * rng.normal(size=size))


def names_a_mixture(fit):
    return any("bc.Mixture(3)" in text and "bc.select_density" in text for text in fit.warnings)


@pytest.mark.parametrize("size", [0.0, 0.3, 2.0])
def test_the_transformation_is_the_integral_of_its_slope(size):
    heights = HEIGHTS @ np.random.default_rng(0).normal(0, size, HEIGHTS.shape[1])
    weights, u = transformation.bump_weights(heights), np.linspace(-12, 12, 4801)
    z, slope = transformation.transformed(NUMPY, u, weights @ transformation.INTEGRALS)
    assert slope.min() > 0
    assert z - z[0] == pytest.approx(integrate.cumulative_simpson(slope, x=u, initial=0), abs=1e-8)
    assert np.polyfit(u, z, 1, w=stats.norm.pdf(u) ** 0.5) == pytest.approx([1, 0], abs=1e-8)
    assert size or z == pytest.approx(u, abs=1e-10)
    for own in (weights[None], np.tile(weights, (len(u), 1))):  # one function for all points, and one for each
        assert transformation.inverse(z, own) == pytest.approx(u, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("family", ["probit", "poisson"])
def test_the_default_keeps_up_with_a_mixture_or_names_one(family, shape, quiet):
    data = shaped_panel(family, shape, seed=100)
    default, mixture = (cre("y ~ x + w", data, family, kind).fit_map() for kind in ("flexible", bc.Mixture(3)))
    assert default.loglik > mixture.loglik - 6 or names_a_mixture(default)
    assert not (shape == "normal" and names_a_mixture(default))
    assert default.summary().index.tolist() == ["Intercept", "x", "w", "mean(x)", "sigma_unit"]
    assert (default.roughness < 0.3) == (shape == "normal") or shape == "t(3)"


def test_separate_types_are_named_and_select_density_chooses_them():
    data = simulate(units=600, effects=lambda rng, n: rng.normal(rng.choice([-4, 4], n), 0.3))
    model = cre("y ~ x + z", data, heterogeneity="flexible")
    with pytest.warns(bc.IdentificationWarning, match=r"separate types.*bc.select_density.*bc.Mixture\(3\)"):
        fit = model.fit_map()
    table = bc.select_density(model)
    assert table["chosen"].idxmax() == table["bic"].idxmin() == "Mixture(2)"
    assert table.loc["flexible", "loglik"] == pytest.approx(fit.loglik)
    assert table.loc["normal", "parameters"] == 6


def test_select_density_keeps_a_normal_effect_and_says_which_priors_it_cannot_use():
    priors = {"x": bc.Prior("Normal", mu=0.4, sigma=0.01), "sigma_unit": bc.Prior("HalfNormal")}
    model = cre("y ~ x", simulate(units=300), priors=priors)
    table = bc.select_density(model)
    assert table["chosen"].idxmax() == "normal"
    assert table.loc["normal", "loglik"] == pytest.approx(model.fit_map().loglik)
    assert ["your prior on 'sigma_unit'" in text for text in table["warnings"]] == [False] * 2 + [True] * 3
    assert table["loglik"].max() < cre("y ~ x", simulate(units=300)).fit_ml().loglik  # so the prior on x held in all
    for other in (bc.LatentGroups("y ~ x", simulate(), **KEYS), cre("y ~ 0 + x", simulate())):
        with pytest.raises(bc.BayesCREError, match="select_density is for a bc.CRE"):
            bc.select_density(other)


@pytest.mark.parametrize("value", [0.06, 0.25, 0.5])
def test_the_marginal_likelihood_is_that_of_importance_sampling(value):
    """Beyond a roughness of 1, too few of the draws carry weight for them to be the judge."""
    data = simulate(units=150, effects=lambda rng, n: np.exp(0.4 * rng.normal(size=n)))
    problem = cre("y ~ x", data, heterogeneity=bc.Flexible(roughness=value))._problem
    objective, bulk = Objective(problem.likelihood, True), Bulk.of(problem.structure)
    mode = best_mode(objective, [climb(objective, problem.structure.parameters.start)])
    centre, axes = bulk.frame(mode.theta, mode.root)
    proposal = stats.multivariate_t(centre, axes @ axes.T, df=6)
    points = proposal.rvs(3000, random_state=np.random.default_rng(0))
    exact = special.logsumexp(objective.heights(bulk.thetas(points)) - proposal.logpdf(points)) - np.log(len(points))
    found = learnt_sd._log_evidence(objective, mode.theta, mode.value) + len(centre) / 2 * np.log(2 * np.pi)
    assert found == pytest.approx(exact, abs=0.25)


def test_the_roughness_is_the_geometric_mean_of_its_posterior():
    posterior, grid = stats.lognorm(0.4, scale=0.6), ROUGHNESS.cap * 2.0 ** np.arange(-7, 1)
    assert learnt_sd._geometric_mean({x: posterior.logpdf(x) for x in grid}) == pytest.approx(0.6, rel=0.02)


@pytest.mark.slow
def test_the_roughness_moves_smoothly_as_the_effect_grows_skewed(quiet):
    data, z = simulate(units=100, sigma=0), np.random.default_rng(1).normal(size=100)
    panels = (data.assign(y=data["y"] + 2 * (np.expm1(k * z) / k)[data["id"]]) for k in np.linspace(0.01, 0.8, 25))
    values = np.log([cre("y ~ x", panel, heterogeneity="flexible").fit_map().roughness for panel in panels])
    assert values[-1] > values[0] + 1.5
    assert np.abs(np.diff(values)).max() < 0.3


@pytest.mark.slow
def test_few_units_with_a_normal_effect_get_the_normal_models_errors(quiet):
    panels = [few_units.panel("gaussian", 48, seed).data for seed in range(30)]
    own, normal = (
        pd.concat(few_units.estimate("gaussian", density, "fit_map", data).loc[few_units.LEVELS] for data in panels)
        for density in ("flexible", "normal")
    )
    assert (own["se"] / normal["se"]).mean() == pytest.approx(1, abs=0.03)
    assert (own["lower"] * own["upper"] < 0).mean() > (normal["lower"] * normal["upper"] < 0).mean() - 0.03


@pytest.mark.slow
def test_every_method_the_prior_check_and_pymc_read_one_model(monkeypatch, tmp_path, quiet):
    model = cre("y ~ x", simulate(units=200, effects=skewed), heterogeneity="flexible")
    assert "with a roughness learnt from the data" in repr(model)
    assert "Normal(mu=0, sigma=1), each of 6, times the roughness" in repr(model)
    fits = model.fit_ml(), model.fit_map(), model.fit_laplace(), model.fit(100, seed=1, progressbar=False)
    (value,) = {fit.roughness for fit in fits}
    assert value > 0.4
    assert all(f"with roughness {value:.2g})" in repr(fit) for fit in fits)
    assert model.pymc_model["shape"].owner.inputs[-1].eval() == pytest.approx(value)
    stated = cre("y ~ x", simulate(units=200, effects=skewed), heterogeneity=bc.Flexible(roughness=value))
    pd.testing.assert_frame_equal(stated.fit_map().summary(), fits[1].summary(), atol=1e-4)
    pd.testing.assert_frame_equal(stated.check_prior(50).table, model.check_prior(50).table)
    path = fits[1].save(tmp_path / "fit.nc")
    monkeypatch.setattr(learnt_sd, "_estimate", None)  # a later release may learn another value
    assert bc.load(path).roughness == bc.load(path).model.fit_ml().roughness == value


def test_a_prior_changes_only_itself(quiet):
    data = simulate(units=200, effects=skewed)
    usual = cre("y ~ x", data, heterogeneity="flexible").fit_map()
    priors = {"shape": bc.Prior("Normal"), "sigma_unit": bc.Prior("HalfNormal", sigma=4)}
    stated = cre("y ~ x", data, heterogeneity="flexible", priors=priors).fit_map()
    assert (stated.roughness, stated.loglik) == pytest.approx((usual.roughness, usual.loglik), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda d: cre("y ~ x", d, heterogeneity=bc.Flexible(shape="~ z", scale="~ z")),
        lambda d: cre("y ~ x", d, heterogeneity="flexible", slopes="x"),
        lambda d: cre("y ~ x", d, heterogeneity="flexible", errors="ar1"),
        lambda d: cre("y ~ 0 + x", d.assign(y=d["y"] - d["y"].mean()), heterogeneity="flexible"),
        lambda d: bc.LatentGroups("y ~ x", d, **KEYS, groups=1, heterogeneity="flexible", correlated="mundlak"),
    ],
    ids=["shape and scale", "slope", "ar1", "no intercept", "groups"],
)
def test_each_kind_of_model_learns_a_roughness(build, quiet):
    normal, rough = (build(simulate(units=400, effects=x)).fit_map().roughness for x in (None, skewed))
    assert normal < 0.35 < 0.6 < rough


def test_a_roughness_of_zero_is_the_normal_and_bad_ones_are_refused(misspecified):
    data = simulate(effects=skewed)
    zero, small, normal = (
        cre("y ~ x", data, heterogeneity=x).fit_map()
        for x in (bc.Flexible(roughness=0), bc.Flexible(roughness=1e-4), "normal")
    )
    assert zero.loglik == normal.loglik == pytest.approx(small.loglik, abs=1e-4)
    assert (zero.roughness, small.roughness) == (0, 1e-4)
    assert cre("y ~ x", data, heterogeneity="none").fit_map().roughness is None
    for value in (-1, 100, np.nan, "high", True):
        with pytest.raises(bc.BayesCREError, match="roughness must be a number from 0 to 10"):
            bc.Flexible(roughness=value)
    with pytest.raises(bc.BayesCREError, match="has no shape"):
        bc.Flexible(shape="~ z", roughness=0)


@pytest.mark.parametrize("family", ["probit", "hurdle"])
def test_the_bulks_coordinates_leave_the_posterior_as_it_is(family, quiet):
    fitted = cre("y ~ x", simulate(family, 80), family, bc.Flexible(roughness=1)).fit_map()._fitted
    mode, objective, bulk = fitted.mode, fitted.objective, Bulk.of(fitted.problem.structure)
    coordinates, steps = Coordinates(objective, mode.theta, mode.root), 1e-4 * np.eye(len(mode.theta))
    point = np.random.default_rng(0).normal(size=(1, len(mode.theta)))
    (height,), (gradient,) = coordinates.evaluate(point)
    theta = coordinates.thetas(point)[0][0]
    assert height == pytest.approx(objective(theta, SAMPLING_RULE)[0], abs=1e-7)
    slopes = (coordinates.evaluate(point + steps)[0] - coordinates.evaluate(point - steps)[0]) / 2e-4
    assert gradient == pytest.approx(slopes, abs=1e-3)
    assert np.linalg.det(bulk.frame(theta, np.eye(len(theta)))[1]) == pytest.approx(1, abs=1e-6)
    assert bulk.thetas(bulk.points(theta)) == pytest.approx(theta)


def test_a_counts_mean_stops_at_the_effects_limit():
    """Against a dense integral, with the limit found from the density's own quantiles, for a long right tail."""
    structure = cre("y ~ 1", simulate("poisson", units=5), "poisson", "flexible")._problem.structure
    theta, c = structure.parameters.start, np.linspace(-20, 60, 40_001)
    first = structure.parameters.position("shape")
    theta[first - 1 : first + 3] = np.log(2), 0.5, -0.5, 1.0  # sigma_unit is 2
    shape = structure.shape_values(structure.form.effect, theta)[:1]
    density = np.exp(bc.Flexible().log_density(NUMPY, c / 2, shape)) / 2
    inner, outer = np.interp(stats.norm.cdf([1.3, 2.3]), integrate.cumulative_trapezoid(density, c, initial=0), c)
    corner, level = 0.15 * (outer - inner), structure.parameters.coordinates(theta)[0]
    held = c - corner * np.logaddexp(0, (c - 3 * outer + 2 * inner) / corner)
    mean = np.trapezoid(np.exp(level + held) * density, c)
    assert np.trapezoid(np.exp(level + c) * density, c) > 1.1 * mean
    masses = sparse.csr_array(np.full((1, structure.n_obs), 1 / structure.n_obs))
    found = expected_sums(structure, theta[None], [Regressors.of(structure.design)], MEAN, masses)
    assert found.item() == pytest.approx(mean, rel=1e-3)
    assert 2 * bc.Flexible().limited(c[9000:] / 2, shape) == pytest.approx(held[9000:], abs=0.02)


@pytest.mark.slow
def test_an_unseen_tail_does_not_rule_a_counts_posterior_mean(quiet):
    data = shaped_panel("poisson", "stayers", units=400)
    effect = cre("y ~ x + w", data, "poisson", "flexible").fit(200, chains=2, seed=1, progressbar=False).ape("x")
    assert effect["estimate"].item() == pytest.approx(0.5 * data["y"].mean(), rel=0.2)
    assert effect["se"].item() < 0.2 * effect["estimate"].item()


def test_a_mean_that_rests_on_the_far_tail_is_labelled(quiet):
    long, normal = (
        cre("y ~ x + w", shaped_panel("poisson", shape, units=300), "poisson", "flexible").fit_laplace()
        for shape in ("lognormal", "normal")
    )
    assert any("far right tail" in text and "kind='unit'" in text for text in long.warnings)
    assert not normal.warnings


@pytest.mark.parametrize("kind", ["flexible", "skewed", "separate_types", "three_periods"])
def test_an_earlier_form_is_fitted_again_and_saved_again_as_it_was(kind, tmp_path, quiet):
    old = bc.load(FOLDER / f"format2_{kind}.nc")
    assert old.roughness is None
    assert repr(bc.load(old.save(tmp_path / "fit.nc"))) == repr(old)
    assert repr(old.model.fit_map(starts=1)).splitlines()[1] == repr(old).splitlines()[1]


@pytest.mark.slow
def test_the_static_union_probit_samples_cleanly(union):
    model = bc.CRE("union ~ married + C(year)", union, unit="nr", time="year", family="probit")
    fit = model.fit(seed=1, progressbar=False)
    assert fit.summary()["r_hat"].max() < 1.01
    assert len(fit.sampling) == 1


def test_a_linear_random_slope_is_sampled_on_a_rule_that_resolves_the_density():
    rng, (ids, days) = np.random.default_rng(0), np.divmod(np.arange(180), 10)
    y = rng.normal(250, 25, 18)[ids] + rng.normal(10, 6, 18)[ids] * days + rng.normal(0, 25, 180)
    model = bc.CRE("y ~ days", pd.DataFrame({"id": ids, "days": days, "y": y}), unit="id", slopes="~ days")
    fit = model.fit_map()._fitted
    likelihood, thetas = fit.problem.likelihood, fit.draws.sample(rng, 200)
    exact, own = (
        np.array([likelihood.total(theta, rule)[0] for theta in thetas])
        for rule in (Rule(0.2, 1e-13), likelihood.for_sampling(SAMPLING_RULE))
    )
    assert np.abs(own - exact).max() < 18 * 1e-6  # the rule's error in each unit


@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
def test_a_head_start_from_some_units_ends_at_the_same_maximum(heterogeneity, monkeypatch):
    data = simulate("probit", units=600).assign(rare=lambda d: d["id"].between(1, 25))  # in none of those units
    usual = cre("y ~ x + rare", data, "probit", heterogeneity).fit_ml()
    monkeypatch.setattr("bayescre.fitting.problem._LARGE", 0)
    model = cre("y ~ x + rare", data, "probit", heterogeneity)
    assert warm_start(model._problem.structure).tolist() != model._problem.structure.parameters.start.tolist()
    assert model.fit_ml().summary().to_numpy() == pytest.approx(usual.summary().to_numpy(), abs=1e-3)
