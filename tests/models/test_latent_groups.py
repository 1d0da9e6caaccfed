"""Latent groups against flexmix's cases, a multivariate normal, and simulated truths."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.fitting.maximising.group_search import is_degenerate
from bayescre.fitting.objective import Objective
from tests.models.test_pymc import assert_same_density
from tests.panels import reference_cases, simulate
from tests.real_models import reference_groups

KEYS = {"unit": "unit", "time": "time"}


def opposite_slopes(units=200, family="gaussian", lag=0.0):
    rng = np.random.default_rng(0)
    w, x, effect = rng.normal(size=(units, 1)), rng.normal(size=(units, 7)), rng.normal(0, 0.5, units)
    sign = np.where(rng.random(units) < special.expit(0.5 + w[:, 0]), 1.0, -1.0)
    y = rng.integers(2, size=x.shape).astype(float)
    for t in range(1, 7):
        latent = sign * x[:, t] + lag * y[:, t - 1] + effect + rng.normal(size=units)
        y[:, t] = latent > 0 if family == "probit" else latent
    unit, time = np.indices(x.shape).reshape(2, -1)
    data = pd.DataFrame(
        {"unit": unit, "time": time, "y": y.ravel(), "x": x.ravel(), "w": w[unit, 0], "sign": sign[unit]}
    )
    return data if lag else data.query("time > 0")


@pytest.fixture(scope="module")
def fit():
    return bc.LatentGroups("y ~ x", opposite_slopes(), **KEYS, membership="~ w").fit_ml()


@pytest.mark.parametrize("case", reference_cases(lambda name: "groups" in name))
def test_the_reference_maxima_are_reached(case, quiet):
    fit = reference_groups(case).fit_ml(cov="hessian")
    assert fit.loglik > case["loglik"] - 0.01
    assert not is_degenerate(Objective(fit.model._problem.likelihood, False), fit._fitted.mode.theta)
    assert fit.group_probabilities().sum().min() > 1.9


@pytest.mark.slow
def test_the_joint_likelihood_is_a_mixture_of_multivariate_normals():
    data = bc.simulate.sun(seed=1).data.query("not (unit % 3 == 0 and time == 5)")
    model = bc.LatentGroups("y ~ lag(y)", data, **KEYS, membership="~ w")
    fit = model.fit_ml()
    estimates, logs = fit.summary()["estimate"], []
    for _, rows in data.groupby("unit"):
        y = rows["y"].to_numpy()
        odds = estimates[2, "membership: Intercept"] + estimates[2, "membership: w"] * rows["w"].iloc[0]
        logs.append(special.log_expit([-odds, odds]))
        for g, p in enumerate((estimates[1], estimates[2])):
            mean = p["Intercept"] + p["lag(y)"] * y[:-1] + p["first(y)"] * y[0]
            logs[-1][g] += stats.multivariate_normal.logpdf(
                y[1:], mean, p["sigma"] ** 2 * np.eye(len(mean)) + p["sigma_unit"] ** 2
            )
            logs[-1][g] += stats.norm.logpdf(y[0], p["initial: Intercept"], p["initial: sigma"])
    assert fit.loglik == pytest.approx(special.logsumexp(logs, axis=1).sum())
    assert fit.group_probabilities().to_numpy() == pytest.approx(special.softmax(logs, axis=1))
    assert_same_density(model, model.pymc_model, "FAST_COMPILE")


def test_four_chains_agree_on_opposite_slopes():
    summary = bc.LatentGroups("y ~ x", opposite_slopes(), **KEYS).fit(seed=0, progressbar=False).summary()
    assert summary["r_hat"].max() <= 1.01
    assert summary.xs("x", level="term")["estimate"].tolist() == pytest.approx([1, -1], abs=0.15)


def test_relabelling_undoes_any_permutation_and_keeps_the_likelihood(quiet):
    model = bc.LatentGroups("y ~ x", opposite_slopes(), **KEYS, groups=3, membership="~ w", common=["sigma"])
    mode = model.fit_map()._fitted.mode
    moved = model._problem.structure.parameters.permute(np.tile(mode.theta, (2, 1)), np.array([[2, 0, 1], [1, 0, 2]]))
    assert [model._problem.likelihood.total(theta)[0] for theta in moved] == pytest.approx(
        [model._problem.likelihood.total(mode.theta)[0]] * 2
    )
    assert model._problem.relabelled(moved, mode) == pytest.approx(np.tile(mode.theta, (2, 1)))


@pytest.mark.parametrize("method", ["fit_ml", "fit_map", "fit"])
def test_three_groups_in_one_group_data_warn(method):
    model = bc.LatentGroups("y ~ x", simulate(units=100), unit="id", groups=3, correlated="mundlak")
    options = {"draws": 100, "tune": 100, "chains": 2, "progressbar": False} if method == "fit" else {}
    with pytest.warns(bc.BayesCREWarning) as caught:
        getattr(model, method)(seed=0, **options)
    assert any("little support for 3 groups" in str(warning.message) for warning in caught)


def test_a_dynamic_probit_recovers_its_groups():
    data = opposite_slopes(1500, "probit", lag=0.6)
    summary = (
        bc.LatentGroups("y ~ lag(y) + x", data, **KEYS, family="probit", membership="~ w", common="~ lag(y)")
        .fit_ml()
        .summary()
    )
    truth = {
        (1, "x"): 1,
        (2, "x"): -1,
        (1, "lag(y)"): 0.6,
        (2, "sigma_unit"): 0.5,
        (2, "membership: w"): -1,
        (2, "membership: first(y)"): 0,
    }
    rows = summary.loc[list(truth)]
    assert ((rows["estimate"] - list(truth.values())) / rows["se"]).abs().max() < 3.5
    assert summary.loc[(1, "lag(y)")].equals(summary.loc[(2, "lag(y)")])


def test_effects_by_group_and_on_membership(fit):
    estimates, w = fit.summary()["estimate"], opposite_slopes().groupby("unit")["w"].first()
    slopes = estimates.xs("x", level="term")
    odds = estimates[2, "membership: Intercept"] + estimates[2, "membership: w"] * w
    assert fit.ape(by="group")["estimate"].tolist() == pytest.approx(slopes.tolist())
    assert fit.ape()["estimate"].item() == pytest.approx(slopes @ fit.group_shares()["estimate"])
    expected = estimates[2, "membership: w"] * stats.logistic.pdf(odds).mean()
    assert fit.membership_effects()["estimate"].tolist() == pytest.approx([-expected, expected], rel=1e-6)
    assert (
        np.mean((fit.classification()["group"] == 1) == (opposite_slopes().groupby("unit")["sign"].first() > 0)) > 0.95
    )


def test_new_units_are_placed_by_covariates_and_by_history(fit):
    estimates = fit.summary()["estimate"][2]
    bare = fit.group_probabilities(pd.DataFrame({"unit": [901, 900], "w": [2.0, -1.0]}))
    odds = estimates["membership: Intercept"] + estimates["membership: w"] * np.array([2, -1])
    assert bare[2].to_dict() == pytest.approx(dict(zip([901, 900], special.expit(odds))))
    twins = opposite_slopes().query("unit < 5").assign(unit=lambda d: d["unit"] + 1000)
    assert fit.group_probabilities(twins).to_numpy() == pytest.approx(fit.group_probabilities().head(5).to_numpy())


def test_the_tests_and_the_table_find_two_groups(fit):
    assert bc.homogeneity_test(fit.model).p_value < 0.01
    assert bc.groups_test(fit.model, 1, replications=19, cores=1).p_value == 0.05
    table = bc.select_groups(fit.model, [1, 2, 3])
    assert (table["bic"].idxmin(), table.loc[2, "loglik"]) == (2, pytest.approx(fit.loglik))


@pytest.mark.slow
def test_one_group_is_not_rejected():
    model = bc.LatentGroups("y ~ lag(y)", bc.simulate.sun((0.3, 0.3), seed=0).data, **KEYS, membership="~ w")
    assert bc.homogeneity_test(model).p_value > 0.01
    assert bc.groups_test(model, 1, replications=39, cores=1).p_value > 0.025


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": 21}, "from 1 to 20"),
        ({"membership": "~ x"}, "constant within each unit"),
        ({"common": "~ w"}, "can be common"),
        ({"initial": "joint", "family": "tobit"}, "for the Gaussian"),
        ({"heterogeneity": "mixture"}, "cannot take Mixture"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bc.BayesCREError, match=message):
        bc.LatentGroups("y ~ x", opposite_slopes(), **KEYS, **options)
