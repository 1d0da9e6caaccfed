from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescre as bc
from bayescre.fitting.objective import Objective
from bayescre.fitting.sampling import folded
from bayescre.fitting.sampling.folded import FoldedCoordinates, ModeMap
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.summary import summary_values
from tests.fitting.test_routes import QUIETLY, assert_quantiles, assert_share, one_way
from tests.panels import cre, simulate

pytestmark = pytest.mark.usefixtures("quiet")


def autoregression(units, periods, lag, ar1, seed):
    """Stationary, and with no regressor, so that the lag and the errors' correlation can change places."""
    rng = np.random.default_rng(seed)
    effect, error, y = rng.normal(size=units), np.zeros(units), [np.zeros(units)]
    for _ in range(30 + periods):
        error = ar1 * error + rng.normal(size=units)
        y.append(lag * y[-1] + effect + error)
    ids, times = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame({"id": ids, "t": times, "y": np.transpose(y[-periods:]).ravel()})


def coordinates_of(model):
    return model.fit(10, 20, chains=1, seed=0, **QUIETLY).sampling.loc[1, "coordinates"]


@pytest.mark.parametrize("count", [1, 2])
def test_the_kernel_sums_the_patches_and_has_the_gradient(count):
    problem, rng = cre("y ~ x", simulate("logit"), "logit")._problem, np.random.default_rng(count)
    objective, size = Objective(problem.likelihood, priors=True), problem.structure.parameters.size
    signed = np.arange(size) == problem.structure.parameters.position("sigma_unit")
    axes = rng.normal(0, 0.03, (count, size, size + 1)) * ~signed[:, None]
    own = FoldedCoordinates(objective, tuple(ModeMap(x, rng.normal(size=size + 1), signed) for x in axes))

    def plain(points):
        parts = (patch.thetas(points) for patch in own.maps)
        return np.logaddexp.reduce([objective.heights(thetas) + excess for thetas, excess in parts])

    for point in rng.standard_normal((4, size)):
        found, steps = np.empty(size + 1), 1e-5 * np.eye(size)
        own.density(size, point.ctypes.data, found.ctypes.data, found[size:].ctypes.data, own.context.address)
        assert found[size] == pytest.approx(plain(point[None])[0], abs=1e-6)
        assert found[:size] == pytest.approx((plain(point + steps) - plain(point - steps)) / 2e-5, rel=1e-4, abs=2e-3)


@pytest.mark.parametrize("sigma_unit", [0.0, 0.35])
def test_an_sd_that_may_be_zero_has_its_exact_posterior(sigma_unit):
    model, exact = one_way(60, 4, sigma_unit)
    fit = model.fit(3000, seed=0, **QUIETLY)
    assert fit.sampling[["route", "coordinates"]].to_numpy().tolist() == [["small steps", "signed sd"]]
    assert_quantiles(fit, exact)


def test_the_lag_of_a_short_panel_has_the_tail_where_the_effect_vanishes():
    """With flat priors, the other coefficients and the error's sd integrate out in closed form."""
    units, periods, data = 200, 3, autoregression(200, 4, lag=0.5, ar1=0.0, seed=2)
    outcomes = data["y"].to_numpy().reshape(units, -1)
    lags, ratios = np.linspace(-0.3, 1.5, 600), 1 + periods * ((np.arange(900) + 0.5) / 225) ** 2
    errors, start = outcomes[:, 1:] - lags[:, None, None] * outcomes[:, :-1], np.c_[np.ones(units), outcomes[:, 0]]
    within, between = errors.var(axis=2).sum(axis=1), np.linalg.lstsq(start, errors.mean(axis=2).T, rcond=None)[1]
    log = -(units * periods - 4) / 2 * np.log(within[:, None] + between[:, None] / ratios)
    log -= (units - 2) / 2 * np.log(ratios)
    mass = np.exp(log - log.max()).sum(axis=1)
    fit = cre("y ~ lag(y)", data).fit(3000, seed=0, **QUIETLY)
    assert fit.sampling.loc[1, "coordinates"] == "signed sd"
    draws = fit.idata["posterior"]["beta"].sel(term="lag(y)").to_numpy()
    for share in (0.025, 0.5, 0.975, 0.995):
        assert_share(draws < np.interp(share, (np.cumsum(mass) - mass / 2) / mass.sum(), lags), share)


@pytest.mark.slow
def test_a_signed_sd_leaves_an_asymmetric_density_as_it_is(monkeypatch):
    data = simulate(units=80, periods=3, effects=lambda rng, n: 0.4 * rng.exponential(size=n))
    model = cre("y ~ x", data, heterogeneity="flexible")
    signed = model.fit(2000, seed=0, **QUIETLY)
    monkeypatch.setattr(folded, "_EFFECT_SDS", ())
    logged = model.fit(2000, seed=0, target_accept=0.95, **QUIETLY)
    assert [fit.sampling.loc[1, "coordinates"] for fit in (signed, logged)] == ["signed sd", "whitened"]
    one, other = signed.summary(), logged.summary()
    error = other["se"] * np.sqrt(1 / one["ess_bulk"] + 1 / other["ess_bulk"])
    assert ((one["estimate"] - other["estimate"]).abs() < 4 * error).all()


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"slopes": "x"}, True),
        ({"family": bc.Gaussian(volatility=True)}, True),
        ({}, False),
        ({"slopes": "x", "priors": {"sigma_unit": bc.Prior("HalfNormal")}}, False),
        ({"slopes": "x", "priors": {"sigma_slope": bc.Prior("Gamma", alpha=0.5, beta=1)}}, False),
    ],
)
def test_only_an_sd_that_may_be_zero_takes_a_sign(options, expected):
    assert (coordinates_of(cre("y ~ x", simulate(units=100), **options)) == "signed sd") == expected


def test_an_sd_can_be_the_only_parameter():
    assert coordinates_of(cre("y ~ 0", simulate("probit", sigma=0, units=10), "probit")) == "signed sd"


@pytest.fixture(scope="module")
def two_modes():
    with pytest.warns(bc.BayesCREWarning) as caught:
        fit = cre("y ~ lag(y)", autoregression(200, 8, 0.5, -0.2, seed=1), errors="ar1").fit(seed=0, **QUIETLY)
    assert any("fit() weighs both" in str(warning.message) for warning in caught)
    return fit


@pytest.mark.slow
def test_two_modes_get_the_shares_that_importance_sampling_gives(two_modes):
    fitted = two_modes._fitted
    assert two_modes.sampling.loc[1, "coordinates"] == "two modes"
    modes = fitted.mode, fitted.mode.rival
    proposals = [stats.multivariate_t(x.theta, 1.5 * x.root @ x.root.T, df=4, seed=k) for k, x in enumerate(modes)]
    thetas = np.vstack([proposal.rvs(50_000) for proposal in proposals])
    logs = fitted.objective.heights(thetas) - np.logaddexp(*(proposal.logpdf(thetas) for proposal in proposals))
    weights = np.nan_to_num(np.exp(logs - np.nanmax(logs)))
    lags, drawn = (summary_values(fitted.problem.structure, x)["lag(y)"] for x in (thetas, fitted.chains.thetas))
    assert 0.2 < np.average(lags < 0.1, weights=weights) < 0.8
    for cut in (-0.15, 0.1, 0.4):  # within each mode, and between them
        assert_share(drawn < cut, np.average(lags < cut, weights=weights))


def test_the_saved_log_density_of_two_modes_is_the_posteriors_own(two_modes):
    fitted = two_modes._fitted
    own = [fitted.objective(theta, SAMPLING_RULE)[0] for theta in fitted.chains.thetas[0, :50]]
    assert fitted.chains.statistics["lp"][0, :50] == pytest.approx(own, abs=1e-6)


def test_robust_draws_leave_two_modes_in_their_places(two_modes, tmp_path):
    robust = two_modes.robust()
    own, stretched = np.split(robust._fitted.draws.points, 2)
    low = summary_values(robust._fitted.problem.structure, own)["lag(y)"] < 0.1
    for side in (low, ~low):
        assert np.abs((stretched - own)[side].mean(axis=0) / own[side].std(axis=0)).max() < 0.02
        assert stretched[side].std(axis=0) == pytest.approx(own[side].std(axis=0), rel=0.25)  # the model is right
    assert not any("too narrow" in text for text in two_modes.warnings)
    pd.testing.assert_frame_equal(bc.load(two_modes.save(tmp_path / "fit.nc")).robust().summary(), robust.summary())


def test_a_rival_with_next_to_no_mass_is_left_out(two_modes):
    fitted = two_modes._fitted
    slight = replace(fitted.mode.rival, value=fitted.mode.rival.value - 9)
    assert folded.folded_coordinates(fitted.objective, replace(fitted.mode, rival=slight)) is None
