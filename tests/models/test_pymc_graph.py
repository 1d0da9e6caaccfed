"""The PyMC model's graph: the summary's parameters are the outcome's parents, and ``pm.do`` on them means that."""

import numpy as np
import pymc as pm
import pytest
from pymc.model_graph import ModelGraph
from scipy import stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.output.pymc_model.inference_data import named_parameters
from bayescre.postestimation.checks.prior_sensitivity import log_priors
from tests.kinds import KINDS, model_of
from tests.panels import cre, simulate

NORMAL, HALF = bc.Prior("Normal", mu=0.3, sigma=0.4), bc.Prior("HalfNormal", sigma=3)
NAMED = [
    ("slope", {"sigma_unit": HALF}),
    ("slope", {"rho": NORMAL, "x": NORMAL}),
    ("ar1", {"ar1": NORMAL}),
    ("ar1 at visits", {"ar1": bc.Prior("Beta", alpha=2, beta=3)}),
    ("groups with ar1", {"ar1": bc.Prior("Uniform", lower=-1)}),
    ("ordered", {"cut: 1|2": NORMAL}),
]


def parents(model):
    return {name: set(own) for name, own in ModelGraph(model).make_compute_graph().items() if own}


def evaluated(model, outputs, values):
    function = model.compile_fn(outputs, inputs=model.free_RVs, mode="FAST_COMPILE", on_unused_input="ignore")
    return function({variable.name: values[variable.name] for variable in model.free_RVs})


def free_values(parameters, theta):
    values, stated = {}, parameters.as_stated(theta)
    for free in map(parameters.stated, parameters.free):
        values[free.name] = free.prior.value(NUMPY, stated[free.start if free.labels is None else free.positions])
    return values


def loglik(model, values):
    outcome = model.observed_RVs[0]
    return evaluated(model, pm.logp(outcome, model.rvs_to_values[outcome]), values)


@pytest.mark.parametrize(
    ("kind", "priors", "expected"),
    [
        ("gaussian", {}, {"beta": {"beta_whitened"}, "y": {"beta", "sigma", "sigma_unit"}}),
        ("probit", {"x": NORMAL}, {"beta": {"beta_whitened", "beta[x]"}, "y": {"beta", "sigma_unit"}}),
        ("flexible", {}, {"beta": {"beta_whitened"}, "y": {"beta", "sigma", "sigma_unit", "shape"}}),
        ("ar1", {}, {"ar1": {"ar1_atanh"}, "y": {"beta", "sigma", "sigma_unit", "ar1"}}),
        ("ar1 at visits", {}, {"ar1": {"ar1_decay"}, "y": {"beta", "sigma", "sigma_unit", "ar1"}}),
        ("hurdle", {}, {"selection_beta": {"selection_beta_whitened"}, "beta": {"beta_whitened"}}),
        ("mixture", {}, {"beta": {"beta_whitened", "location_contrast", "weights_contrast"}}),
        ("slope", {}, {"rho": {"sigma_centre", "sigma_slope", "rho_tangent"}, "beta": {"beta_whitened"}}),
        *(
            ("slope", priors, {"y": {"beta", "sigma", "sigma_unit", "sigma_slope", "rho"}})
            for priors in ({}, {"sigma_unit": HALF}, {"rho": NORMAL})
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_graph_has_these_parents(kind, priors, expected):
    found = parents(model_of(kind, priors=priors).to_pymc())
    assert {name: found[name] for name in expected} == expected


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "priors"), [(kind, {}) for kind in KINDS] + NAMED, ids=str)
def test_named_variables_are_the_summarys_and_setting_them_sets_the_model(kind, priors):
    model = model_of(kind, priors=priors)
    graph, problem = model.to_pymc(), model._settled
    parameters, arrows = problem.structure.parameters, parents(graph)
    outcome = arrows[graph.observed_RVs[0].name]
    behind = {free.name for free in parameters.pooled if not free.prior.positive}  # a pooled group's own, behind beta
    assert {x.name for x in graph.deterministics} - behind <= outcome
    assert {x.name for x in graph.free_RVs} <= set().union(*arrows.values())
    stems = {name.split(": ")[-1] for name in outcome} - {"rho_tangent"}  # which mixtures and latent groups keep
    assert not any(stem.endswith(("_whitened", "_atanh", "_tangent", "_decay")) for stem in stems)

    theta, other = parameters.start + np.random.default_rng(0).normal(0, 0.2, (2, parameters.size))
    values, expected = free_values(parameters, theta), problem.likelihood.units(theta).loglik
    summary = {name: x for name, (_, x) in named_parameters(problem.structure, theta)[0].items()}
    named = dict(zip((x.name for x in graph.deterministics), evaluated(graph, graph.deterministics, values)))
    for name in named.keys() & summary.keys():
        assert named[name] == pytest.approx(summary[name], rel=1e-9), name
    assert loglik(graph, values) == pytest.approx(expected, abs=1e-5)
    fixed = pm.do(graph, {name: x for name, x in (values | named).items() if name in outcome})
    assert loglik(fixed, free_values(parameters, other)) == pytest.approx(expected, abs=1e-5)


@pytest.mark.slow
def test_do_gives_the_density_and_the_outcomes_of_the_model_at_those_values():
    data = simulate(units=3, periods=4).assign(x=lambda d: d["x"] + 2)
    model = cre("y ~ x", data, slopes="~ x", errors="ar1", correlated=None).to_pymc()
    values = {"beta": [1.0, -0.5], "sigma": 0.8, "sigma_unit": 1.5, "sigma_slope": 0.6, "rho": -0.7, "ar1": 0.5}
    fixed = pm.do(model, values)
    effects = np.array([[1.5**2, -0.7 * 1.5 * 0.6], [-0.7 * 1.5 * 0.6, 0.6**2]])
    errors = 0.8**2 * 0.5 ** np.abs(np.subtract.outer(range(4), range(4)))
    found = loglik(fixed, {x.name: pm.draw(x, random_seed=0) for x in fixed.free_RVs})
    drawn = pm.draw(fixed["y"], draws=3000, random_seed=0)
    for unit, rows in data.groupby("id"):
        terms = np.column_stack([np.ones(4), rows["x"]])
        mean, covariance = terms @ values["beta"], terms @ effects @ terms.T + errors
        assert found[unit] == pytest.approx(stats.multivariate_normal(mean, covariance).logpdf(rows["y"]), abs=1e-5)
        white = np.linalg.solve(np.linalg.cholesky(covariance), (drawn[:, unit] - mean).T)
        assert white @ white.T / 3000 == pytest.approx(np.eye(4), abs=4 * np.sqrt(2 / 3000))


@pytest.mark.parametrize(("kind", "priors"), NAMED[:4], ids=str)
def test_a_named_prior_is_pymcs_own_and_our_draws_hold_its_variable(kind, priors, quiet):
    model = model_of(kind, priors=priors)
    graph, parameters, fit = model.to_pymc(), model._settled.structure.parameters, model.fit_map()
    theta = fit._fitted.mode.theta
    values, ours = free_values(parameters, theta), log_priors(parameters, theta[None])
    for variable in graph.free_RVs:
        theirs = pm.logp(variable, values[variable.name]).sum().eval(mode="FAST_COMPILE")
        assert theirs == pytest.approx(ours[variable.name.removesuffix("_whitened")][0], abs=1e-6)
        assert variable.name in fit.idata["posterior"]


def test_an_ar1_that_could_round_to_zero_is_not_a_parent():
    data = simulate().assign(t=lambda d: (d["t"] + (d["id"] * d["t"] % 11) / 13) / 1000)
    assert "ar1_decay" in parents(cre("y ~ x", data, errors="ar1", step=1).to_pymc())["y"]


def test_the_outcome_may_have_a_parameters_name():
    model = cre("rho ~ x", simulate().rename(columns={"y": "rho"}), slopes="~ x").to_pymc()
    assert "rho" in parents(model)["rho_observed"]
