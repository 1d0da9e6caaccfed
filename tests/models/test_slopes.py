"""Several random slopes, against multivariate normals and dense integrals that are built from the summary's rows."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.integration.dense_grid import unit_loglik
from bayescre.integration.likelihood import FINE_RULE, SAMPLING_RULE
from bayescre.models.base import problem_of
from bayescre.specification.summary import summary_values
from tests.kinds import model_of
from tests.panels import cre, draw_outcome, reference_file

pytestmark = pytest.mark.usefixtures("quiet")
slow = pytest.mark.slow
NAMES = ["a", "b", "c", "d", "e"]


def growth(family="gaussian", units=40, periods=7, sds=(1.0, 0.5, 0.3), seed=0):
    """Unbalanced, with correlated regressors whose means are not zero, and correlated effects."""
    rng, count = np.random.default_rng(seed), len(sds) - 1
    x = 0.5 + rng.normal(size=(units, periods, 5)) + 0.6 * rng.normal(size=(units, periods, 1))
    effects = (0.8 * rng.normal(size=(units, len(sds))) + 0.6 * rng.normal(size=(units, 1))) * sds
    y = draw_outcome(rng, family, effects[:, :1] + (x[..., :count] * (0.2 + effects[:, None, 1:])).sum(axis=2) - 0.3)
    ids, times = np.divmod(np.arange(y.size), periods)
    data = pd.DataFrame(x.reshape(-1, 5), columns=NAMES).assign(id=ids, t=times, y=y.ravel())
    return data.query("t < @periods - id % 3")


def model(data, family="gaussian", count=2, **options):
    terms = " + ".join(NAMES[:count])
    return cre(f"y ~ {terms}", data, family, **{"slopes": f"~ {terms}", "correlated": None} | options)


def somewhere(problem, size=0.3):
    start = problem.structure.parameters.start
    return start + size * np.random.default_rng(1).standard_normal(len(start))


def covariance(values, count):
    names = ["Intercept", *NAMES[:count]]
    if count == 1:
        values = values | {"sigma_slope: a": values["sigma_slope"], "rho: Intercept, a": values["rho"]}
    sds, matrix = np.array([values["sigma_unit"], *(values[f"sigma_slope: {x}"] for x in names[1:])]), np.eye(count + 1)
    for i, j in itertools.combinations(range(count + 1), 2):
        matrix[i, j] = matrix[j, i] = values[f"rho: {names[i]}, {names[j]}"]
    return np.array([values[name] for name in names]), matrix * np.outer(sds, sds)


def design_of(rows, count):
    return np.column_stack([np.ones(len(rows)), rows[NAMES[:count]]])


def assert_gradient(likelihood, theta):
    differences = [
        (likelihood.total(theta + step, FINE_RULE)[0] - likelihood.total(theta - step, FINE_RULE)[0]) / 2e-4
        for step in 1e-4 * np.eye(len(theta))
    ]
    assert likelihood.total(theta, FINE_RULE)[1] == pytest.approx(differences, rel=2e-5, abs=5e-4)


@pytest.mark.parametrize(
    ("count", "priors"), [(1, {}), (2, {}), (5, {}), (2, {"sigma_slope: a": bc.Prior("HalfNormal")})]
)
def test_a_linear_unit_is_multivariate_normal(count, priors):
    problem = problem_of(model(data := growth(), count=count, priors=priors))
    values = summary_values(problem.structure, theta := somewhere(problem))
    (means, effects), expected = covariance(values, count), []
    for _, rows in data.groupby("id"):
        z = design_of(rows, count)
        total = z @ effects @ z.T + values["sigma"] ** 2 * np.eye(len(z))
        expected.append(stats.multivariate_normal(z @ means, total).logpdf(rows["y"]))
    assert problem.likelihood.units(theta).loglik == pytest.approx(expected, abs=1e-9)
    assert_gradient(problem.likelihood, theta)


@pytest.mark.parametrize(("family", "sd"), [("poisson", 0.7), pytest.param("logit", 5.0, marks=slow)])
def test_two_slopes_equal_a_dense_integral(family, sd):
    data = growth(family, 16, sds=(sd, 0.3, 0.2))
    problem = problem_of(model(data, family))
    theta = problem.structure.parameters.moved(somewhere(problem, 0.1)[None], {"sigma_centre": np.log(sd / 3)})[0]
    means, effects = covariance(summary_values(problem.structure, theta), 2)
    for j, (_, rows) in enumerate(data.query("id < 4").groupby("id")):
        axis, step = np.linspace(-6.5, 6.5, 131, retstep=True)
        w = np.reshape(np.meshgrid(axis, axis, axis), (3, -1))
        index, y = design_of(rows, 2) @ (means[:, None] + np.linalg.cholesky(effects) @ w), rows[["y"]].to_numpy()
        logs = (
            special.log_expit((2 * y - 1) * index)
            if family == "logit"
            else y * index - np.exp(index) - special.gammaln(y + 1)
        )
        expected = special.logsumexp(logs.sum(axis=0) - 0.5 * (w**2).sum(axis=0)) + 3 * np.log(
            step / (2 * np.pi) ** 0.5
        )
        assert problem.likelihood.units(theta).loglik[j] == pytest.approx(expected, abs=2e-6)
        assert problem.likelihood.units(theta, SAMPLING_RULE).loglik[j] == pytest.approx(expected, abs=1e-5)
        if family == "poisson":  # the grid is slow, and the other units add little
            break
    assert_gradient(problem.likelihood, theta)


@slow
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("gaussian", {"heterogeneity": "flexible"}),
        ("gaussian", {"heterogeneity": bc.Hermite(2)}),
        ("gaussian", {"heterogeneity": bc.Mixture(2)}),
        ("gaussian", {"heterogeneity": bc.MassPoints(3)}),
        ("gaussian", {"errors": "ar1"}),
        ("gaussian", {"dropout": bc.Dropout()}),
        ("hurdle", {}),
        ("probit", {"heterogeneity": "flexible"}),
    ],
)
def test_each_kind_equals_the_plain_likelihood_and_its_finite_differences(family, options):
    problem = problem_of(model(growth(family, 12, 5, (1, 0.3, 0.2)).query("id < 6"), family, **options))
    theta = somewhere(problem, 0.2)
    for free in problem.structure.parameters.free:  # so that a coarse grid resolves the outcomes
        theta[free.positions] -= 1.5 * free.stem.startswith(("slope_sd", "sigma_centre", "sd"))
    plain = unit_loglik(NUMPY, problem.structure, theta, None, 45, 7.5)
    assert problem.likelihood.units(theta).loglik == pytest.approx(plain, abs=1e-4)
    assert_gradient(problem.likelihood, theta)


@pytest.mark.parametrize("name", ["slopes_linear_wagepan", pytest.param("slopes_poisson_patents", marks=slow)])
def test_the_reference_fits(name):
    case = next(x for x in json.loads(reference_file("extensions/references.json").read_text()) if x["name"] == name)
    data = pd.read_csv(reference_file(f"extensions/{case['file']}"))
    fit = cre(case["formula"], data, case["family"], correlated=None, slopes=case["slopes"]).fit_ml(cov="hessian")
    errors = case["se"] | {f"rho: {pair.replace(',', ', ')}": x for pair, x in case["se_other"]["corr_effects"].items()}
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)
    assert fit.summary()["se"][list(errors)].tolist() == pytest.approx(list(errors.values()), rel=1e-3)


def test_unit_effects_and_predictions_are_the_best_linear_ones():
    fit = model(data := growth(units=80)).fit_ml()
    values = fit.summary()["estimate"].to_dict()
    (means, effects), best = covariance(values, 2), []
    for _, rows in data.groupby("id"):
        z = design_of(rows, 2)
        total = z @ effects @ z.T + values["sigma"] ** 2 * np.eye(len(z))
        best.append(effects @ z.T @ np.linalg.solve(total, rows["y"] - z @ means))
    for j, term in enumerate(["Intercept", "a", "b"]):
        assert fit.unit_effects(term, centred=True)["estimate"].tolist() == pytest.approx(
            np.array(best)[:, j], abs=1e-7
        )
    assert fit.unit_effects("a")["estimate"].tolist() == pytest.approx(means[1] + np.array(best)[:, 1], abs=1e-7)
    fitted = (design_of(data, 2) * (means + np.array(best)[data["id"]])).sum(axis=1)
    assert (data["y"] - fit.residuals("response")).tolist() == pytest.approx(fitted, abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"heterogeneity": bc.Normal(scale="~ mean(c)")}])
@pytest.mark.parametrize(("family", "count"), [("probit", 1), pytest.param("poisson", 2, marks=slow)])
def test_an_average_has_its_closed_form(family, count, options):
    data = growth(family, 100, sds=(0.7, 0.3, 0.2)[: count + 1])
    problem = problem_of(model(data, family, count, **options))
    theta = somewhere(problem) - 1.0 * np.array(
        [x.prior.positive for x in problem.structure.parameters.free for _ in x.positions]
    )
    theta[
        [p for x in problem.structure.parameters.free if x.stem.startswith("log_sigma_unit") for p in x.positions]
    ] = 0
    (means, effects), z = covariance(summary_values(problem.structure, theta), count), design_of(data, count)
    index, variance = z @ means, ((z @ effects) * z).sum(axis=1)
    expected = special.ndtr(index / (1 + variance) ** 0.5) if family == "probit" else np.exp(index + variance / 2)
    from bayescre.postestimation.effects.partial_effects import StructuralFunction

    found = StructuralFunction().of_population(problem.structure, theta[None]).values.item()
    assert found == pytest.approx(expected.mean(), rel=1e-5)


@slow
@pytest.mark.parametrize("kind", ["hurdle", "volatility"])
def test_an_average_with_two_normals_agrees_with_simulation(kind):
    from bayescre.postestimation.effects.partial_effects import StructuralFunction
    from bayescre.postestimation.simulation import draw_outcomes

    options = {"slopes": "~ x + t", "formula": "y ~ x + t"} if kind == "hurdle" else {}
    problem = problem_of(model_of(kind, nested_in="centre", **options))
    theta = problem.structure.parameters.start + 0.4 * np.cos(np.arange(problem.structure.parameters.size))
    y = draw_outcomes(problem.structure, np.tile(theta, (20_000, 1)), np.random.default_rng(0))
    shares = (y > 0).mean(axis=1)
    found = StructuralFunction(quantity="positive").of_population(problem.structure, theta[None]).values.item()
    assert found == pytest.approx(shares.mean(), abs=4 * shares.std() / len(shares) ** 0.5)


@slow
def test_a_growth_mixture_finds_its_groups():
    rng, t = np.random.default_rng(0), np.arange(6)
    steep = rng.random((400, 1)) < 0.3
    y = rng.normal(0, 0.7, (400, 1)) + t * (1.5 * steep + rng.normal(0, 0.25, (400, 1))) + rng.normal(size=(400, 6))
    data = pd.DataFrame({"id": np.repeat(range(400), 6), "t": np.tile(t, 400), "y": y.ravel()})
    for method in ("fit_ml", "fit_map"):
        fit = getattr(bc.LatentGroups("y ~ t", data, unit="id", time="t", slopes="~ t"), method)()
        table = fit.summary().loc[[(1, "t"), (2, "t"), (1, "sigma_slope"), (2, "sigma_slope")]]
        assert ((table["estimate"] - [0, 1.5, 0.25, 0.25]).abs() < 3 * table["se"]).all()
        assert ((fit.classification()["group"] == 2) == steep[:, 0]).mean() > 0.95
        assert fit.unit_effects("t")["estimate"][steep[:, 0]].mean() == pytest.approx(1.5, abs=0.1)


@slow
def test_every_method_and_output_works(tmp_path):
    fitted = model(data := growth(units=100), heterogeneity="flexible", correlated="mundlak")
    fit = fitted.fit(300, chains=2, seed=0, progressbar=False)
    for other in fitted.fit_ml(), fitted.fit_map().robust(), fitted.fit_laplace():
        assert ((other.ape() - fit.ape())["estimate"].abs() < fit.ape()["se"] / 2).all()
    pd.testing.assert_frame_equal(bc.load(fit.save(tmp_path / "fit.nc")).summary(), fit.summary())
    assert "rho: a, b" in fit.to_arviz(draws=40).posterior
    assert "Not available" not in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert abs(fit.residuals().std() - 1) < 0.1
    density = fit.density()["estimate"]
    assert np.trapezoid(density * density.index**2, density.index) ** 0.5 == pytest.approx(
        fit.summary()["estimate"]["sigma_unit"], rel=0.05
    )
    future = data.query("t == 0 and id < 30").assign(t=9, y=np.nan)
    wide, narrow = (fitted.fit_map().predict(future, "unit", interval=x)["se"] for x in ("outcome", "mean"))
    assert (wide**2 - narrow**2).mean() == pytest.approx(1, abs=0.2)


def test_a_singular_covariance_names_the_slope_to_drop():
    rng, data = np.random.default_rng(0), growth(units=300)
    effect, own = rng.normal(size=(2, 300))[:, data["id"]]
    noise = rng.normal(size=len(data))
    noise -= (
        pd.Series(noise * data["b"].to_numpy()).groupby(data["id"].to_numpy()).transform("sum").to_numpy()
        * (data["b"] / (data["b"] ** 2).groupby(data["id"]).transform("sum")).to_numpy()
    )  # so that no unit's own slope of b differs from the others' by chance
    with pytest.warns(bc.IdentificationWarning, match="singular: the slope of 'b'.*Drop 'b' from slopes="):
        model(data.assign(y=effect + 0.5 * own * data["a"] + noise)).fit_ml()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: model(growth("logit"), "logit", 3), "takes at most 2"),
        (lambda: model(growth(), count=3, errors="ar1"), "takes at most 2"),
        (lambda: model(growth(periods=3)), "takes 4 periods"),
        (lambda: model(growth().assign(b=lambda d: d["id"])), "'b' can have a random slope only if"),
        (lambda: model(growth(), priors={"rho: a, b": bc.Prior("Normal")}), "derived from"),
        (lambda: cre("y ~ t + (1 + t + I(t^2) | id)", growth()), r"unit='id', slopes='~ t \+ I\(t\*\*2\)'"),
        (lambda: cre("y ~ t + (1 | centre/id)", growth()), "unit='id', nested_in='centre'"),
        (lambda: cre("y ~ t + (t | id) + (1 | centre)", growth()), "unit='id', nested_in='centre', slopes='~ t'"),
        (lambda: cre("y ~ t + (1 | id) + (1 | item)", growth()), "crossed and not nested, use bc.Integrated"),
    ],
)
def test_bad_input_names_its_remedy(build, message):
    with pytest.raises(bc.BayesCREError, match=message):
        build()
