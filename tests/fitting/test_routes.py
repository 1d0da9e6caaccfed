from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from bayescre.fitting import posterior
from bayescre.fitting.sampling import diagnostics, routes
from bayescre.fitting.sampling.transport_map import warped
from bayescre.pymc_versions import has_exact_normal_integrator
from tests.output.saved_fits import FOLDER
from tests.panels import cre, simulate

QUIETLY = {"cores": 1, "progressbar": False}
SETTINGS = ["route", "coordinates", "tune", "target_accept", "max_depth"]
ROUTES = [routes.ONE_STEP, routes.THREE_STEPS, routes.FULL_PATHS, routes.SMALL_STEPS, routes.CAREFUL]


def one_way(units, periods, sigma_unit, seed=0):
    """A linear model with only an intercept, and by a grid the distribution function of each of its parameters."""
    rng = np.random.default_rng(seed)
    y = sigma_unit * rng.normal(size=(units, 1)) + rng.normal(size=(units, periods))
    ids, times = np.divmod(np.arange(y.size), periods)
    half = bc.Prior("HalfNormal", sigma=2)
    priors = {"Intercept": bc.Prior("Normal", sigma=2), "sigma": half, "sigma_unit": half}
    model = cre("y ~ 1", pd.DataFrame({"id": ids, "t": times, "y": y.ravel()}), priors=priors)
    edges = [np.linspace(-1, 1, 121), np.linspace(0.6, 1.5, 121), np.linspace(0, 2, 241)]
    mean, error, effect = np.meshgrid(*((x[1:] + x[:-1]) / 2 for x in edges), indexing="ij", sparse=True)
    means, variance = y.mean(axis=1), effect**2 + error**2 / periods
    log = -units * (periods - 1) * np.log(error) - np.sum((y - means[:, None]) ** 2) / (2 * error**2)
    log = log - units / 2 * (np.log(variance) + (means.var() + (means.mean() - mean) ** 2) / variance)
    mass = np.exp(log - log.max() - (mean**2 + error**2 + effect**2) / 8)
    margins = (np.moveaxis(mass, axis, 0).sum(axis=(1, 2)) / mass.sum() for axis in range(3))
    return model, {name: (x, np.r_[0, np.cumsum(margin)]) for name, x, margin in zip(priors, edges, margins)}


def assert_share(inside, share):
    """Within four Monte Carlo errors, for an event given as (chain, draw)."""
    size = diagnostics.convergence_table({"event": inside.astype(float)})["ess_bulk"].item()
    assert inside.mean() == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / size))


def assert_quantiles(fit, exact):
    for name, (values, below) in exact.items():
        draws = fit.idata["posterior"]["beta" if name == "Intercept" else name].to_numpy().squeeze()
        for share in (0.025, 0.25, 0.5, 0.75, 0.975):
            assert_share(draws < np.interp(share, below, values), share)


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.name)
def test_each_route_draws_from_the_exact_posterior(route, monkeypatch, misspecified):
    if route.exact_normal and not has_exact_normal_integrator():
        pytest.skip("needs nutpie's integrator that is exact on a normal")

    def forced(objective, mode, *_):
        whitened = routes.choose_route(objective, mode, False, 0.8)[1]
        return route, warped(whitened, np.random.default_rng(0))[0] if route.max_depth < 10 else whitened

    monkeypatch.setattr(posterior, "choose_route", forced)
    model, exact = one_way(60, 4, sigma_unit=1.0)
    fit = model.fit(4000, seed=0, **QUIETLY)
    assert fit.sampling["route"].tolist() == [route.name]
    assert fit.idata["sample_stats"]["tree_depth"].max() <= route.max_depth
    assert_quantiles(fit, exact)


@pytest.mark.parametrize(
    ("heterogeneity", "options", "expected"),
    [
        ("normal", {}, routes.ONE_STEP if has_exact_normal_integrator() else routes.THREE_STEPS),
        ("normal", {"target_accept": 0.85}, replace(routes.FULL_PATHS, target_accept=0.85)),
        (bc.Mixture(2), {}, routes.CAREFUL),
        (bc.Mixture(2), {"tune": 50, "target_accept": 0.7}, replace(routes.CAREFUL, tune=50, target_accept=0.7)),
    ],
)
def test_the_model_and_the_users_settings_choose_the_route(heterogeneity, options, expected, quiet):
    fit = cre("y ~ x", simulate(units=300), heterogeneity=heterogeneity).fit(20, chains=1, seed=0, **options, **QUIETLY)
    row = fit.sampling.loc[1]
    assert routes.Route(*row[["route", "target_accept", "tune", "max_depth"]], expected.exact_normal) == expected


@pytest.mark.parametrize(("misfit", "expected"), [(1.0, "three steps"), (5.0, "full paths"), (np.inf, "small steps")])
def test_a_worse_warp_gets_a_safer_route(misfit, expected, monkeypatch, quiet):
    monkeypatch.setattr(routes, "warped", lambda coordinates, rng: (coordinates, misfit))
    assert cre("y ~ x", simulate()).fit(20, chains=1, seed=0, **QUIETLY).sampling.loc[1, "route"] == expected


@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
def test_the_seed_changes_neither_the_mode_nor_the_route(heterogeneity, monkeypatch, quiet):
    taken, run_nuts = [], posterior.run_nuts

    def watched(route, coordinates, *rest):
        taken.append((route, coordinates.thetas(np.ones(len(coordinates.centre)))[0].tolist()))
        return run_nuts(route, coordinates, *rest)

    monkeypatch.setattr(posterior, "run_nuts", watched)
    model = cre("y ~ x", simulate("probit", units=200), "probit", heterogeneity)
    for seed in (0, 1, 2, None):
        model.fit(10, 20, chains=1, seed=seed, **QUIETLY)
    assert taken == taken[:1] * 4


def test_the_gradients_include_the_warm_up(quiet):
    fit = cre("y ~ x", simulate(units=300)).fit(50, 200, chains=2, seed=0, **QUIETLY)
    run = fit.sampling.loc[1]
    warm_up = run["gradients"] - fit.idata["sample_stats"]["n_steps"].sum().item()
    assert 2 * 200 <= warm_up <= 2 * 200 * (2 ** run["max_depth"] - 1)
    assert run[["chains", "draws", "tune", "outcome"]].tolist() == [2, 50, 200, "kept"]
    assert "discarded" not in str(fit)


def test_a_discarded_run_is_recorded_printed_and_saved(monkeypatch, tmp_path, quiet):
    monkeypatch.setattr(diagnostics, "MAX_R_HAT", 0.5)  # so the second run fails too
    fit = cre("y ~ x", simulate(units=300)).fit(500, seed=0, **QUIETLY)
    first, second = (row for _, row in fit.sampling.iterrows())
    assert first["outcome"].startswith("discarded: R-hat was 1.0")
    assert second[[*SETTINGS, "outcome"]].tolist() == ["careful", "whitened", 800, 0.95, 10, "kept"]
    for other in (fit, fit.robust(), bc.load(fit.robust().save(tmp_path / "fit.nc"))):
        pd.testing.assert_frame_equal(other.sampling, fit.sampling)
        assert "A first run was discarded: R-hat" in str(other)


@pytest.mark.parametrize(
    ("heterogeneity", "options"), [("normal", {"tune": 150}), ("normal", {"target_accept": 0.8}), (bc.Mixture(2), {})]
)
def test_neither_a_users_settings_nor_a_careful_run_are_retried(heterogeneity, options, monkeypatch, quiet):
    monkeypatch.setattr(diagnostics, "MAX_DIVERGENT_SHARE", -1.0)
    fit = cre("y ~ x", simulate(), heterogeneity=heterogeneity).fit(20, chains=1, seed=0, **options, **QUIETLY)
    assert fit.sampling["outcome"].tolist() == ["kept"]


@pytest.mark.parametrize("name", ["format1_pymc5", "format1_pymc6", "format2_pymc5"])
def test_a_fit_from_an_earlier_release_shows_what_is_known_of_its_run(name, quiet):
    fit = bc.load(FOLDER / f"{name}.nc")
    (run,) = fit.sampling.itertuples()
    assert (run.route, run.outcome) == ("unknown", "kept")
    assert (run.chains, run.draws) == fit.idata["sample_stats"]["diverging"].shape
    assert np.isnan([run.gradients, run.seconds, run.tune]).all()
