"""A row of the summary takes a prior by its own name, and that prior is then the row's."""

import pickle
import re

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayescre as bc
from bayescre.fitting.objective import Objective
from bayescre.postestimation.checks.prior_sensitivity import log_priors
from bayescre.specification.summary import summary_values
from tests.kinds import KINDS, model_of
from tests.panels import cre, simulate

NORMAL, HALF = bc.Prior("Normal", mu=0.3, sigma=0.4), bc.Prior("HalfNormal", sigma=3)


def truncated(least):
    return stats.truncnorm((least - 0.3) / 0.4, (1 - 0.3) / 0.4, 0.3, 0.4)


def printed(model):
    """The priors as a user would copy them from the printed model."""
    lines = re.findall(r"(?m)^\s*(\S.*?) +~ (\w+)\(([^)]*)\)", str(model).partition("Priors")[2])
    return {
        name: bc.Prior(kind, **{key: float(x) for key, x in re.findall(r"(\w+)=([^,]+)", arguments)})
        for name, kind, arguments in lines
    }


def prior_draws(model, size=20_000):
    structure = model._problem.structure
    return summary_values(structure, structure.parameters.draw(np.random.default_rng(0), size))


def kernel_prior(model, theta):
    """The log prior and its gradient, as the sampler gets them."""
    likelihood = model._problem.likelihood
    return Objective(likelihood, priors=True, weights=np.zeros(likelihood.structure.design.n_units))(theta)


def slopes_of(function, theta, step=1e-6):
    return np.array([function(theta + move) - function(theta - move) for move in step * np.eye(len(theta))]) / (
        2 * step
    )


def declared(model):
    """The joint prior: each free parameter's table, or the mean and covariance of the coefficients."""
    parameters = model._problem.structure.parameters
    table = parameters.prior_table(parameters.free)
    centres = parameters.coordinates(table[:, 2])
    root = parameters.coordinates(table[:, 2] + np.diag(table[:, 3])) - centres
    coefficients = [free for free in parameters.free if "beta" in free.stem]
    others = np.delete(table, [position for free in coefficients for position in free.positions], axis=0)
    return centres, root.T @ root, others[:, :4]


RESTATED = [
    ("slope", {"sigma_unit": HALF}),
    ("slope in years", {"rho": NORMAL}),
    ("ar1", {"ar1": NORMAL}),
    ("ar1", {"ar1": bc.Prior("Beta", alpha=2, beta=3)}),
    ("ar1 at visits", {"ar1": NORMAL}),
    ("ordered", {"cut: 1|2": NORMAL}),
    ("independent hurdle", {"sigma_unit": HALF}),
]


@pytest.mark.parametrize(("kind", "given"), [(kind, {}) for kind in KINDS] + RESTATED, ids=str)
def test_passing_back_any_printed_prior_changes_nothing(kind, given):
    model = model_of(kind, priors=given)
    priors, (centres, covariance, others) = printed(model), declared(model)
    sds = np.sqrt(np.diag(covariance))
    assert list(priors) == list(model._problem.structure.parameters.printed_priors())
    for name, prior in priors.items():
        again = model_of(kind, priors=given | {name: prior})
        found = declared(again)
        shifts, changes = (found[0] - centres) / sds, (found[1] - covariance) / np.outer(sds, sds)
        if kind == "groups with ar1" or "cut: 1|2" in given:
            # A named coefficient is independent of other named or common ones, so only its own marginal can stay.
            own = [row.name == name for row in model._problem.structure.parameters.reported]
            shifts, changes = shifts[own], changes.diagonal()[own]
        # Three printed digits are within 0.5%, and a variance within twice that.
        assert shifts == pytest.approx(0, abs=0.006), name
        assert changes == pytest.approx(0, abs=0.011), name
        assert found[2] == pytest.approx(others, rel=0.006, abs=0.006), name
        assert list(printed(again)) == list(priors)


@pytest.mark.parametrize("kind", KINDS)
def test_every_row_takes_a_prior_or_names_those_that_do(kind):
    model = model_of(kind)
    known, groups = printed(model), model._problem.structure.parameters.groups
    for row in {key.partition(": ")[2] if groups else key for key in prior_draws(model, 2)} - known.keys():
        try:
            sources = {row} - printed(model_of(kind, priors={row: HALF if "sigma" in row else NORMAL})).keys()
        except bc.BayesCREError as error:
            sources = set(re.findall("'(.*?)'", re.search(r"derived from (.+)\. Give", str(error))[1]))
        assert sources <= known.keys()


CASES = [
    ("ar1", {"ar1": NORMAL}, {"ar1": truncated(-1)}),
    ("ar1", {"ar1": pm.Uniform.dist(-1, 1)}, {"ar1": stats.uniform(-1, 2)}),
    ("ar1", {"ar1": pm.Beta.dist(2, 3)}, {"ar1": stats.beta(2, 3)}),
    ("ar1", {"ar1": pm.TruncatedNormal.dist(0.3, 0.4, lower=0, upper=1)}, {"ar1": truncated(0)}),
    ("ar1 at visits", {"ar1": NORMAL}, {"ar1": truncated(0)}),
    ("ar1 at visits", {"ar1": bc.Prior("Uniform", lower=-1)}, {"ar1": stats.uniform(0, 1)}),
    ("ar1 and heckman", {"initial: ar1": NORMAL}, {"initial: ar1": truncated(-1)}),
    ("groups with ar1", {"ar1": NORMAL}, {"2: ar1": truncated(-1)}),
    ("ordered", {"cut: 1|2": NORMAL}, {"cut: 1|2": stats.norm(0.3, 0.4)}),
    ("independent hurdle", {"sigma_unit": HALF}, {"sigma_unit": stats.halfnorm(0, 3)}),
    ("slope", {"sigma_unit": HALF}, {"sigma_unit": stats.halfnorm(0, 3)}),
    ("slope", {"rho": bc.Prior("Uniform", lower=-1)}, {"rho": stats.uniform(-1, 2)}),
    *(
        (kind, {"sigma_unit": HALF, "rho": NORMAL}, {"sigma_unit": stats.halfnorm(0, 3), "rho": truncated(-1)})
        for kind in ("slope", "slope and scale", "slope and heckman")
    ),
]


@pytest.mark.parametrize(("kind", "given", "expected"), CASES, ids=[f"{case[0]} {list(case[1])}" for case in CASES])
def test_prior_draws_of_the_row_follow_scipy(kind, given, expected):
    draws = prior_draws(model_of(kind, priors=given))
    for row, distribution in expected.items():
        assert stats.kstest(draws[row], distribution.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("kind", "given", "expected"),
    [
        *(case for case in CASES if case[0] in ("ar1", "ar1 at visits")),
        ("slope", {"sigma_unit": HALF, "sigma_slope": HALF, "rho": NORMAL}, {"rho": truncated(-1)}),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_the_kernel_has_the_rows_density_times_its_jacobian(kind, given, expected):
    given = given | dict.fromkeys(("sigma", "sigma_unit"), HALF)
    expected = expected | {name: stats.halfnorm(0, 3) for name in given if "sigma" in name}
    model = model_of(kind, priors=given)
    structure = model._problem.structure
    parameters = structure.parameters
    whitened = len(parameters.free[0].positions)

    def rows(theta):
        return np.array([*theta[:whitened], *(summary_values(structure, theta)[name] for name in expected)])

    for theta in np.random.default_rng(0).normal(0, 0.7, (3, parameters.size)):
        own = [stats.norm()] * whitened + list(expected.values())
        density = sum(distribution.logpdf(x) for distribution, x in zip(own, rows(theta), strict=True))
        value, gradient = kernel_prior(model, theta)
        assert value == pytest.approx(density + np.linalg.slogdet(slopes_of(rows, theta))[1], abs=1e-6)
        assert gradient == pytest.approx(slopes_of(lambda x: kernel_prior(model, x)[0], theta), abs=1e-5)
        assert sum(log_priors(parameters, theta[None]).values()) == pytest.approx(density)


@pytest.mark.parametrize("kind", ["slope", "slope and scale", "slope and heckman", "slope in years"])
def test_a_prior_about_zero_leaves_the_likelihood_alone(kind, quiet):
    plain, named = (model_of(kind, priors=x).fit_ml() for x in (None, {"sigma_unit": HALF, "rho": NORMAL}))
    assert named.summary()["estimate"].equals(plain.summary()["estimate"])


def test_with_a_centred_regressor_sigma_unit_is_sigma_centre():
    data = simulate().assign(x=lambda d: d["x"] - d["x"].mean())
    fits = (cre("y ~ x", data, slopes="~ x", priors={name: HALF}).fit_map() for name in ("sigma_unit", "sigma_centre"))
    np.testing.assert_allclose(*(fit.summary()["estimate"] for fit in fits), atol=1e-4)


@pytest.mark.parametrize("given", [{"sigma_unit": bc.Prior("HalfNormal", sigma=5000)}, {"rho": pm.Uniform.dist(-1, 1)}])
def test_the_other_default_is_harmless_in_calendar_years(given):
    data = simulate(units=400).assign(year=lambda d: 2000 + d["t"])
    data["y"] += np.random.default_rng(1).normal(0, 0.7, 400)[data["id"]] * (data["t"] - 2)
    plain, named = (cre("y ~ x + year", data, slopes="~ year", priors=x).fit_map().summary() for x in (None, given))
    assert ((named["estimate"] - plain["estimate"]).abs() < 0.3 * plain["se"]).all()


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [("slope", "rho", 0.6), ("slope", "sigma_unit", 2.0), ("ar1", "ar1", -0.6), ("ar1 at visits", "ar1", 0.6)],
)
def test_a_tight_prior_holds_the_row_and_survives_saving(kind, name, value, tmp_path, quiet):
    family, mu = ("LogNormal", np.log(value)) if name == "sigma_unit" else ("Normal", value)
    model = model_of(kind, priors={name: bc.Prior(family, mu=mu, sigma=1e-3)})
    fit = model.fit_map()
    assert fit.summary().loc[name, "estimate"] == pytest.approx(value, rel=1e-3)
    assert fit.summary().loc[name, "se"] == pytest.approx(1e-3 * max(value, 1), rel=0.02)
    assert fit.robust().summary().loc[name, "se"] < 3e-3
    model.check_prior(draws=20)
    fit.save(tmp_path / "fit")
    for copy in (bc.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert str(copy.model).partition("Priors")[2] == str(model).partition("Priors")[2]
        np.testing.assert_allclose(copy.summary()["estimate"], fit.summary()["estimate"])


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        ("mixture", {"sigma_unit": HALF}, "derived from 'sd', 'location', 'weights'"),
        ("mixture", {"share[1]": NORMAL}, "derived from 'weights'"),
        ("ordered", {"cut: 2|3": NORMAL}, "derived from 'width: 2', 'Intercept'"),
        ("ordered", {"cut: 1|2": NORMAL, "Intercept": NORMAL}, "the same parameter"),
        ("correlated hurdle", {"sigma_unit": HALF}, "derived from 'loading', 'sigma_own', 'selection: sigma_unit'"),
        ("groups", {"2: x": NORMAL}, "Give it to 'x'"),
        ("groups with ar1", {(2, "x"): NORMAL}, "Give it to 'x'"),
        ("slope", {"sigma_unit": HALF, "rho_tangent": NORMAL}, "Use 'sigma_unit' and 'rho', or else"),
        ("slope", {"sigma_unit": NORMAL}, "'sigma_unit', which is positive"),
        ("slope", {"rho": pm.Beta.dist(2, 2)}, "anywhere from -1 to 1"),
        ("ar1", {"ar1": pm.Uniform.dist(0.2, 0.8)}, "a Uniform over all of it"),
        ("ar1", {"ar1": HALF}, "Use a Normal"),
        ("ar1", {"ar1": bc.Prior("Normal", mu=3)}, "beyond the range"),
        ("ar1", {"ar1": NORMAL, "ar1_atanh": NORMAL}, "the same parameter"),
        ("ar1 at visits", {"ar1": NORMAL, "ar1_decay": HALF}, "the same parameter"),
    ],
)
def test_a_prior_that_cannot_be_taken_says_what_can(kind, given, message):
    with pytest.raises(bc.BayesCREError, match=message):
        model_of(kind, priors=given)
