"""AR(1) errors at visit dates, real-valued times and uneven waves."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.design.gaps import gaps_before
from bayescre.integration.dense_grid import unit_loglik
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.postestimation.simulation import draw_history
from bayescre.specification.summary import summary_values
from tests.integration.serial_oracle import log_orthant, serial_loglik
from tests.integration.test_kernels import theta_with
from tests.integration.test_serial import TRUTH, assert_gradient
from tests.panels import cre

pytestmark = pytest.mark.usefixtures("misspecified")
ORIGIN = pd.Timestamp("2019-03-01")


def panel(times, ar1, family="gaussian", seed=0):
    """``times`` is (unit, visit)."""
    rng, times = np.random.default_rng(seed), np.asarray(times)
    x, errors = rng.normal(size=(2, *times.shape))
    for j, link in enumerate(ar1 ** np.diff(times).T, start=1):
        errors[:, j] = link * errors[:, j - 1] + np.sqrt(1 - link**2) * errors[:, j]
    y = -0.3 + 0.5 * x + 0.8 * rng.normal(size=(len(times), 1)) + errors
    y = {"gaussian": y, "probit": 1.0 * (y > 0), "tobit": np.maximum(y, 0), "ordered_probit": np.digitize(y, [-1, 0])}
    ids = np.repeat(np.arange(len(times)), times.shape[1])
    return pd.DataFrame({"id": ids, "t": times.ravel(), "x": x.ravel(), "y": y[family].ravel()})


def visit_days(units=150, visits=5):
    return np.random.default_rng(1).integers(1, 90, (units, visits)).cumsum(axis=1)


def real_times(units=150, visits=5):
    return np.sort(np.random.default_rng(1).uniform(0, 6, (units, visits)))


def dated(data):
    return data.assign(t=ORIGIN + pd.to_timedelta(data["t"], unit="D"))


def serial(data, family="gaussian", formula="y ~ x", **options):
    return cre(formula, data, family, **{"errors": "ar1", "correlated": None} | options)


def estimates(fit):
    return fit.summary()["estimate"]


# From nlme 3.1-170: lme(y ~ x, random = ~ 1 | id, correlation = corCAR1(0.9, form = ~ t | id), method = "ML")
NLME = {
    "dates": (lambda: dated(panel(visit_days(), 0.98)), -999.06802, 0.973806, 0.502092),
    "real": (lambda: panel(real_times(), 0.5), -885.48357, 0.482353, 0.498199),
}


@pytest.mark.parametrize("kind", NLME)
def test_the_linear_model_is_nlmes_continuous_ar1(kind):
    make, loglik, ar1, slope = NLME[kind]
    fit = serial(make()).fit_ml()
    assert fit.loglik == pytest.approx(loglik, abs=1e-4)
    assert estimates(fit)[["ar1", "x"]].tolist() == pytest.approx([ar1, slope], abs=1e-4)
    assert 0 < fit.summary().loc["ar1", "lower"] < ar1 < fit.summary().loc["ar1", "upper"] < 1


@pytest.mark.parametrize("method", ["fit_ml", "fit_map"])
def test_the_step_only_rescales_ar1(method):
    data = dated(panel(visit_days(), 0.98))
    daily = getattr(serial(data), method)()
    for step, days in {"D": 1, 2.5: 2.5, "2W": 14, "M": 30.436875, "Y": 365.2425}.items():
        fit = getattr(serial(data, step=step), method)()
        assert fit.loglik == pytest.approx(daily.loglik, abs=1e-5)
        assert estimates(fit)["ar1"] == pytest.approx(estimates(daily)["ar1"] ** days, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("step", [None, 30, "30D", "W"])
@pytest.mark.parametrize("times", [visit_days(), 60 * real_times()], ids=["days", "moments"])
def test_durations_are_days(times, step, tmp_path):
    days = panel(times, 0.98)
    durations = days.assign(t=pd.to_timedelta(days["t"], "D"))
    fit, size = serial(durations, step=step).fit_ml(), {None: 1, "W": 7}.get(step, 30)
    expected = serial(days, step=size).fit_ml()
    assert estimates(fit).tolist() == pytest.approx(estimates(expected).tolist(), abs=1e-5)
    assert f"in steps of {size} day" in repr(fit.model)
    fit.save(tmp_path / "fit")
    future = days.groupby("id").tail(1).head(3).assign(t=lambda d: d["t"] + 9, y=np.nan)
    found = bc.load(tmp_path / "fit").predict(future.assign(t=pd.to_timedelta(future["t"], "D")), "unit")
    assert found["estimate"].tolist() == pytest.approx(expected.predict(future, "unit")["estimate"].tolist(), abs=1e-4)


def test_a_lag_in_durations_takes_any_spelling_of_its_step():
    data = panel(np.tile(np.arange(5), (100, 1)), 0.5)
    hours = data.assign(t=pd.to_timedelta(6 * data["t"], "h").dt.as_unit("us"))
    expected = cre("y ~ lag(y) + x", data).fit_ml().loglik
    in_ticks = pd.Index(hours["t"].tolist()).asi8[1]  # micro- or nanoseconds, by pandas' version
    for step in (None, 0.25, in_ticks):
        assert cre("y ~ lag(y) + x", hours, step=step).fit_ml().loglik == pytest.approx(expected)
    with pytest.raises(bc.BayesCREError, match="step must be a number or a text"):
        cre("y ~ lag(y) + x", hours, step=pd.Timedelta(hours=6))


def test_half_steps_have_the_root_of_the_correlation():
    data = panel(np.tile([1994, 1995, 1996, 1998, 2000], (200, 1)), 0.7)
    yearly, biennial = (serial(data, step=step).fit_ml() for step in (1, 2))
    assert biennial.loglik == pytest.approx(yearly.loglik, abs=1e-5)
    assert estimates(biennial)["ar1"] == pytest.approx(estimates(yearly)["ar1"] ** 2, abs=1e-4)


@pytest.mark.parametrize("ar1", [0.8, -0.8])
@pytest.mark.parametrize("kind", ["ml", "laplace", "groups"])
def test_either_sign_is_found_when_no_rows_are_one_step_apart(kind, ar1, quiet):
    data = panel(np.tile([0, 2, 5, 9, 12], (300, 1)), ar1)
    if kind == "groups":
        fit = bc.LatentGroups("y ~ x", data, unit="id", time="t", groups=1, errors="ar1").fit_map()
    else:
        fit = serial(data).fit_ml() if kind == "ml" else serial(data).fit_laplace(200, seed=0)
    row = fit.summary().query("term == 'ar1'").iloc[0]
    assert abs(row["estimate"] - ar1) < 3 * row["se"] < 0.15


def test_a_negative_correlation_stops_at_zero_between_whole_steps():
    data = panel(np.tile(np.arange(5), (200, 1)), -0.5)
    with pytest.warns(bc.IdentificationWarning) as caught:
        fit = serial(data, step=2).fit_ml()
    assert any("cannot be less" in str(warning.message) for warning in caught)
    assert fit.loglik == pytest.approx(serial(data, errors="independent").fit_ml().loglik, abs=1e-4)
    with pytest.raises(bc.BayesCREError, match=r"0\.5 steps apart.*'ar1_decay'"):
        serial(data, step=2, priors={"ar1_atanh": bc.Prior("Normal")})
    with pytest.raises(bc.BayesCREError, match="negative ar1.*whole steps"):
        serial(data).fit_ml().predict(data.query("t == 4").assign(t=4.5, y=np.nan), kind="unit")


CLOCKS = {
    "dates in different months": (pd.to_datetime(["2020-01-31", "2020-02-01", "2020-04-15"]), "D", [1, 74]),
    "dates as text": (["2020-01-31", "2020-02-01", "2020-04-15"], None, np.array([1, 74]) / 30.436875),
    "dates as numbers": ([20200131, 20200201, 20200215], None, [1, 14]),
    "month ends": (pd.to_datetime(["2020-01-31", "2020-02-29", "2020-05-31"]), None, [1, 3]),
    "months in years": (pd.PeriodIndex(["2020-01", "2020-04", "2021-10"], freq="M"), "Y", [0.25, 1.5]),
    "hours": (pd.to_datetime(["2020-01-01 06:00", "2020-01-01 18:00", "2020-01-03 00:00"]), None, [0.5, 1.25]),
    "tenths": ([0.1, 0.2, 0.4], None, [1, 2]),
    "near a grid": ([0, 1.001, 2.5], None, [1.001, 1.499]),
    "small numbers": ([0, 0.0007, 0.002], 0.001, [0.7, 1.3]),
    "labels": (["w1", "w3", "w6"], 2, [1, 1.5]),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_no_gap_is_rounded(clock):
    labels, step, gaps = CLOCKS[clock]
    data = panel(np.tile(np.arange(3), (10, 1)), 0.5)
    model = serial(data.assign(t=pd.Series(labels)[data["t"]].array).iloc[::-1], step=step)
    assert gaps_before(model._problem.structure.design)[:3] == pytest.approx([0, *gaps], rel=1e-9)


def with_close_rows(shortest, family):
    """Sixteen units, whose shortest gap comes at each place in turn."""
    gaps = np.array([np.roll([shortest, 0.4, 1.7], j) for j in range(16)])
    return panel(np.column_stack([np.zeros(16), gaps.cumsum(axis=1)]), 0.6, family).eval("x = x * (id % 2)")


def pair_integral(lower, upper, link, onward):
    """P(lower < e < upper) for three AR(1) errors, over the middle one by a dense rule, given which the rest split."""
    edges = np.linspace(max(lower[1], -9), min(upper[1], 9), 200_001)
    e, chance = (edges[1:] + edges[:-1]) / 2, np.diff(stats.norm.cdf(edges))
    for j, r in ((0, link), (2, onward)):
        given = stats.norm(r * e, np.sqrt(1 - r**2))
        chance = chance * (given.cdf(upper[j]) - given.cdf(lower[j]))
    return chance.sum()


@pytest.mark.slow
@pytest.mark.parametrize("shortest", [0.3, 0.02])
@pytest.mark.parametrize("family", ["probit", "tobit", "gaussian"])
def test_units_match_a_multivariate_normal_integral(family, shortest):
    model = serial(data := with_close_rows(shortest, family), family, step=1)
    theta = theta_with(model, np.random.default_rng(0), **TRUTH, ar1_decay=0.5)
    expected = serial_loglik(data, family, summary_values(model._problem.structure, theta))
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)
    assert_gradient(model, theta)


@pytest.mark.slow
@pytest.mark.parametrize("shortest", [1e-3, 1e-5])
@pytest.mark.parametrize("family", ["probit", "ordered_probit"])
def test_rows_that_all_but_coincide_match_a_dense_integral(family, shortest):
    data = with_close_rows(shortest, family).groupby("id").head(3).assign(x=lambda d: d["id"] / 10)
    model = serial(data, family, step=1, heterogeneity="none")
    theta = theta_with(model, np.random.default_rng(0), x=0.4, ar1_decay=0.5)
    values, expected = summary_values(model._problem.structure, theta), []
    inner = [value for name, value in values.items() if "cut" in name] or [-values["Intercept"]]
    cuts = np.array([-np.inf, *inner, np.inf])
    for _, unit in data.groupby("id"):
        lower, upper = (cuts[unit["y"].to_numpy(int) + j] - 0.4 * unit["x"].to_numpy() for j in (0, 1))
        expected.append(np.log(pair_integral(lower, upper, *np.exp(-0.5 * np.diff(unit["t"])))))
    assert model._problem.likelihood.units(theta).loglik == pytest.approx(expected, abs=1e-5)
    assert_gradient(model, theta)


@pytest.mark.parametrize("family", ["probit", "tobit"])
def test_the_plain_twin_agrees_on_close_rows(family):
    model = serial(with_close_rows(0.002, family), family, step=1, heterogeneity="flexible")
    theta = theta_with(model, np.random.default_rng(0), **TRUTH, ar1_decay=0.5)
    plain = unit_loglik(NUMPY, model._problem.structure, theta, None, 201, 9)
    assert model._problem.likelihood.units(theta).loglik == pytest.approx(plain, abs=1e-5)


def test_heckmans_first_error_lies_its_exact_gap_before_the_next(quiet):
    days = 365 * np.arange(4) + np.random.default_rng(0).integers(10, 300, (12, 4))
    data = panel(days, 0.998, "probit")
    model = serial(dated(data).assign(t=lambda d: d["t"] - pd.Timedelta(days=59)), "probit", "y ~ lag(y) + x", step="Y")
    theta = theta_with(model, np.random.default_rng(0), **TRUTH, ar1_decay=0.7)
    joint = (integrator := model._problem.likelihood.integrator).structure
    expected = serial_loglik(data.eval("t = t / 365.2425"), "probit", summary_values(model._problem.structure, theta))
    assert model._problem.likelihood.units(theta).loglik == pytest.approx(expected, abs=1e-5)
    units, rows = joint.design.units[joint.design.sample.unit_of_row], joint.design.rows
    links = integrator.correlations([x.evaluate(theta, len(theta), units, rows) for x in joint.form.predictors])
    assert links.reshape(12, 4) == pytest.approx(np.pad(np.exp(-0.7 * np.diff(days) / 365.2425), [(0, 0), (1, 0)]))


def test_simulated_errors_have_the_correlation_of_their_gaps():
    times = np.array([0, 0.13, 0.9, 2.47])
    model = serial(panel(np.tile(times, (2, 1)), 0.5), heterogeneity="none", step=1)
    theta = theta_with(model, np.random.default_rng(0), ar1_decay=-np.log(0.4))
    y = draw_history(model._problem.structure, np.tile(theta, (40_000, 1)), np.random.default_rng(0))[1]
    assert np.corrcoef(y.T) == pytest.approx(np.kron(np.eye(2), 0.4 ** abs(times[:, None] - times)), abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["dates", "month ends", "whole steps"])
def test_a_linear_forecast_is_the_best_linear_predictor(kind):
    ahead = np.tile([0, 1, 2, 3, 4, 4.5, 5.25], (600, 1))
    data = panel(visit_days(600, 7), 0.98) if kind == "dates" else panel(ahead, 0.7)
    past, few = data.index % 7 < 5, data.query("id < 12")
    given = dated(data) if kind == "dates" else data
    if kind == "month ends":
        days = pd.to_datetime([*pd.date_range("2021-01-31", periods=5, freq="ME"), "2021-06-15", "2021-07-08"])
        given, few = data.assign(t=np.tile(days, 600)), few.replace({"t": {5.25: 5 + 8 / 31}})
    fit = serial(given[past]).fit_ml()
    b, expected = estimates(fit), []
    for _, unit in few.groupby("id"):
        t, mean = unit["t"].to_numpy(), b["Intercept"] + b["x"] * unit["x"].to_numpy()
        covariance = b["sigma_unit"] ** 2 + b["sigma"] ** 2 * b["ar1"] ** abs(t[:, None] - t)
        gain = np.linalg.solve(covariance[:5, :5], covariance[:5, 5:])
        expected += list(mean[5:] + (unit["y"].to_numpy() - mean)[:5] @ gain)
    found = fit.predict(given[~past].head(24).drop(columns="y"), kind="unit")["estimate"]
    assert found.tolist() == pytest.approx(expected, abs=0.03)


def test_persistence_is_between_successive_visits(quiet):
    gaps = [0.37, 1.21]
    fit = serial(panel(np.tile(np.cumsum([0, *gaps]), (400, 1)), 0.5, "probit"), "probit", "y ~ 1").fit_map()
    intercept, ar1, sd = estimates(fit)[["Intercept", "ar1", "sigma_unit"]]
    variance, p = 1 + sd**2, stats.norm.cdf(intercept / np.hypot(1, sd))
    covariances = ([[variance, r], [r, variance]] for r in sd**2 + ar1 ** np.array(gaps))
    both = np.mean([np.exp(log_orthant([intercept] * 2, covariance)) for covariance in covariances])
    assert fit.dynamics().loc["persistence", "estimate"] == pytest.approx(both / p - (p - both) / (1 - p), abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "method"),
    [*itertools.product(["probit", "ordered_probit", "tobit"], ["fit_map"]), ("gaussian", "fit")],
)
def test_visit_dates_are_fitted_checked_forecast_and_saved(family, method, tmp_path, quiet):
    data = dated(panel(visit_days(96, 4), 0.98, family))
    settings = {"draws": 100, "tune": 100, "chains": 1, "progressbar": False} if method == "fit" else {}
    fit = getattr(serial(data, family), method)(seed=0, **settings)
    assert fit.summary().loc["ar1", "lower"] < 0.98 < fit.summary().loc["ar1", "upper"]
    assert "serial correlation" in fit.check().table.index
    assert "in steps of 1 day" in str(fit.model)
    loaded = bc.load(fit.save(tmp_path / "fit.nc"))
    future = data.groupby("id").tail(1).head(3).assign(t=lambda d: d["t"] + pd.Timedelta(hours=30), y=np.nan)
    pd.testing.assert_frame_equal(loaded.predict(future, kind="unit"), fit.predict(future, kind="unit"))


def test_latent_groups_can_share_a_decay(quiet):
    options = {"unit": "id", "time": "t", "errors": "ar1", "common": ["ar1"]}
    found = estimates(bc.LatentGroups("y ~ x", panel(real_times(), 0.5), **options).fit_map(starts=12))
    assert found[1, "ar1"] == found[2, "ar1"] == pytest.approx(0.5, abs=0.15)


def test_residuals_are_the_innovations_of_the_exact_gaps():
    data = panel(real_times(), 0.5)
    fit = serial(data, heterogeneity="none").fit_ml(cov="hessian")
    b, link = estimates(fit), (estimates(fit)["ar1"] ** data.groupby("id")["t"].diff()).fillna(0)
    errors = (data["y"] - b["Intercept"] - b["x"] * data["x"]) / b["sigma"]
    expected = (errors - link * errors.shift(fill_value=0)) / np.sqrt(1 - link**2)
    assert np.ravel(fit.residuals()) == pytest.approx(expected.to_numpy(), abs=1e-6)
