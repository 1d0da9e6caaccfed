"""Units within clusters, against multivariate normals and dense integrals over the raw table."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.models.base import problem_of
from bayescre.specification.summary import summary_values
from tests.kinds import model_of
from tests.models.test_slopes import assert_gradient, somewhere
from tests.panels import FAMILIES, cre, draw_outcome, reference_file

pytestmark = pytest.mark.usefixtures("quiet")
slow = pytest.mark.slow


def schools(family="gaussian", clusters=12, size=5, sds=(0.8, 1.0), seed=0):
    """Clusters of unequal sizes, whose units are not next to each other, and have one to four rows."""
    rng, units = np.random.default_rng(seed), clusters * size
    school, x = (
        np.append(np.arange(clusters), rng.integers(clusters, size=units - clusters)),
        rng.normal(size=(units, 4)),
    )
    effects = sds[0] * rng.normal(size=clusters)[school] + sds[1] * rng.normal(size=units)
    ids, times = np.divmod(np.arange(x.size), 4)
    y = draw_outcome(rng, family, effects[:, None] + 0.5 * x).ravel()
    data = pd.DataFrame({"id": ids, "t": times, "school": school[ids] + 100, "x": x.ravel(), "y": y})
    return data.query("t <= id % 5")


def nested(data, family="gaussian", **options):
    return cre("y ~ x", data, family, **{"nested_in": "school", "correlated": None} | options)


def marginal(rows, b):
    same = rows["id"].to_numpy()[:, None] == rows["id"].to_numpy()
    total = b["sigma_cluster"] ** 2 + b["sigma_unit"] ** 2 * same + b["sigma"] ** 2 * np.eye(len(rows))
    return (rows["y"] - b["Intercept"] - b["x"] * rows["x"]).to_numpy(), total


def by_cluster(problem, theta, *rule):
    return np.bincount(problem.structure.design.nesting.codes, problem.likelihood.units(theta, *rule).loglik)


def test_a_linear_cluster_is_multivariate_normal():
    problem = problem_of(nested(data := schools()))
    b = summary_values(problem.structure, theta := somewhere(problem))
    parts = (marginal(rows, b) for _, rows in data.groupby("school"))
    expected = [stats.multivariate_normal(cov=total).logpdf(residuals) for residuals, total in parts]
    assert by_cluster(problem, theta) == pytest.approx(expected, abs=1e-9)
    assert_gradient(problem.likelihood, theta)
    assert problem.likelihood.scores(theta).sum(axis=0) == pytest.approx(problem.likelihood.total(theta)[1], abs=1e-7)


@pytest.mark.parametrize(
    ("family", "sds"), [("logit", (1, 2)), ("logit", (5, 1)), ("logit", (3, 5)), ("poisson", (1.5, 0.3))]
)
def test_a_cluster_equals_a_dense_integral(family, sds):
    problem = problem_of(nested(data := schools(family, 10, 2, sds), family))
    parameters, now = problem.structure.parameters, summary_values(problem.structure, somewhere(problem, 0.1))
    moves = {name: np.log(sd / now[name]) for name, sd in zip(("sigma_cluster", "sigma_unit"), sds)}
    b = summary_values(problem.structure, theta := parameters.moved(somewhere(problem, 0.1)[None], moves)[0])
    c, step = (
        np.linspace(-45, 45, 3001, retstep=True) if family == "logit" else np.linspace(-12, 12, 1601, retstep=True)
    )
    spread, expected = stats.norm.pdf(c[::2, None], c, sds[1]) * step, []
    for _, cluster in data.groupby("school"):
        total = stats.norm.logpdf(c[::2], 0, sds[0]) + np.log(2 * step)
        for _, rows in cluster.groupby("id"):
            y, index = rows[["y"]].to_numpy(), b["Intercept"] + b["x"] * rows[["x"]].to_numpy() + c
            logs = (
                special.log_expit((2 * y - 1) * index) if family == "logit" else stats.poisson.logpmf(y, np.exp(index))
            )
            total += np.log(spread @ np.exp(logs.sum(axis=0)) + 1e-300)
        expected.append(special.logsumexp(total))
    assert by_cluster(problem, theta) == pytest.approx(expected, abs=1e-5)
    assert by_cluster(problem, theta, SAMPLING_RULE) == pytest.approx(expected, abs=1e-4)


OTHERS = ["gamma", "beta", "zero-inflated", "volatility", "correlated hurdle", "ordered heckman", "flexible", "student"]
OTHERS += ["slope", "two slopes", "ar1 and heckman", "mixture", "mass points", "sieve", "dropout"]


@slow
@pytest.mark.parametrize("kind", [*FAMILIES, *OTHERS])
def test_each_kind_is_the_integral_of_the_model_without_nesting(kind):
    problem, plain = problem_of(model_of(kind, nested_in="centre")), problem_of(model_of(kind))
    theta, (z, step) = somewhere(problem, 0.2), np.linspace(-7, 7, 141, retstep=True)
    theta[-1] -= 0.7
    shifts = (plain.structure.intercept_shifts(theta[:-1], np.exp(theta[-1]) * x) for x in z)
    moved = (plain.structure.parameters.moved(theta[None, :-1], x)[0] for x in shifts)
    logs = [np.bincount(problem.structure.design.nesting.codes, plain.likelihood.units(x).loglik) for x in moved]
    expected = special.logsumexp(logs + stats.norm.logpdf(z)[:, None], axis=0) + np.log(step)
    assert by_cluster(problem, theta) == pytest.approx(expected, abs=1e-5)
    assert_gradient(problem.likelihood, theta)


@pytest.mark.parametrize("name", ["nested_linear_egsingle", "nested_logit_socatt"])
def test_the_reference_fits(name):
    case = next(x for x in json.loads(reference_file("extensions/references.json").read_text()) if x["name"] == name)
    data = pd.read_csv(reference_file(f"extensions/{case['file']}"))
    fit = cre(case["formula"], data, case["family"], correlated=None, nested_in="group").fit_ml(cov="hessian")
    errors = case["se"] | {"sigma_cluster": case["se_other"]["sigma_group"]}
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)
    assert fit.summary()["se"][list(errors)].tolist() == pytest.approx(list(errors.values()), rel=1e-3)


@slow
def test_effects_and_predictions_are_the_best_linear_ones():
    fit = nested(data := schools(clusters=30)).fit_ml()
    b, of_school, of_unit = fit.summary()["estimate"], {}, {}
    for school, rows in data.groupby("school"):
        residuals, total = marginal(rows, b)
        weighted = pd.Series(np.linalg.solve(total, residuals), rows["id"])
        of_school[school] = b["sigma_cluster"] ** 2 * weighted.sum()
        of_unit |= (b["sigma_unit"] ** 2 * weighted.groupby("id").sum()).to_dict()
    assert fit.unit_effects("cluster")["estimate"].to_dict() == pytest.approx(of_school, abs=1e-7)
    assert fit.unit_effects(centred=True)["estimate"].to_dict() == pytest.approx(of_unit, abs=1e-7)
    # A known unit, a new one in a known cluster, and a new one in a new cluster.
    new = pd.DataFrame({"id": [3, -1, -2], "t": 9, "school": [103, 105, 999], "x": 0.0})
    expected = {"population": [0, 0, 0], "cluster": [of_school[103], of_school[105], 0]}
    expected["unit"] = [of_school[103] + of_unit[3], of_school[105], 0]
    for kind, effects in expected.items():
        assert (fit.predict(new, kind)["estimate"] - b["Intercept"]).tolist() == pytest.approx(effects, abs=1e-5)
    errors = fit.predict(new, "unit", interval="outcome")["se"]
    assert errors[2] == pytest.approx(np.linalg.norm(b[["sigma", "sigma_unit", "sigma_cluster"]]), rel=0.07)
    assert errors.is_monotonic_increasing
    variances = b[["sigma_cluster", "sigma_unit", "sigma"]] ** 2
    assert fit.icc()["estimate"].tolist() == pytest.approx(variances.cumsum().iloc[[1, 0]].to_numpy() / variances.sum())


def test_a_frequency_is_a_copy_in_the_same_cluster():
    data = schools("poisson").assign(n=lambda d: 1 + d["id"] % 2)
    copied = pd.concat([data, data.query("n == 2").assign(id=lambda d: d["id"] + 1000)])
    weighted, whole = nested(data, "poisson", weights="n").fit_ml(), nested(copied, "poisson").fit_ml()
    pd.testing.assert_frame_equal(weighted.summary(), whole.summary(), rtol=2e-3)
    assert weighted.loo().elpd == pytest.approx(whole.loo().elpd, abs=1e-3)


@slow
def test_the_cluster_is_the_independent_unit():
    model = nested(data := schools(clusters=60).assign(z=lambda d: d["school"] % 2))
    fit, own = model.fit_ml(), model.fit_ml(cov="hessian")
    resampled = model.fit_ml("bootstrap", replications=100, cores=1)
    for other in fit, resampled:
        assert "by school" in str(other)
        assert (other.summary()["se"] / own.summary()["se"]).between(0.7, 1.4).all()
    assert fit.loo().pointwise.index.tolist() == sorted(set(data["school"]))
    ranking = bc.compare({"nested": fit, "plain": nested(data, nested_in=None).fit_ml()})
    assert ranking.index[0] == "nested"
    assert ranking["elpd"]["nested"] == pytest.approx(fit.loo().elpd)
    with pytest.raises(bc.BayesCREError, match="splits some clusters"):
        fit.robust("id")


@slow
def test_every_method_and_output_works(tmp_path):
    import pymc as pm

    model = nested(schools(clusters=20), heterogeneity="flexible", correlated="mundlak")
    fit = model.fit(200, chains=2, seed=0, progressbar=False)
    for other in model.fit_ml(), model.fit_map().robust(), model.fit_laplace():
        assert ((other.ape() - fit.ape())["estimate"].abs() < fit.ape()["se"] / 2).all()
    loaded = bc.load(fit.save(tmp_path / "fit.nc", columns="used"))
    pd.testing.assert_frame_equal(loaded.unit_effects("cluster"), table := fit.unit_effects("cluster"))
    drawn = fit.draws.unit_effects("cluster").to_numpy().reshape(-1, 20)
    assert drawn.std(axis=0) == pytest.approx(table["se"].to_numpy(), rel=0.2)
    assert fit.to_arviz(draws=40).log_likelihood["y_by_cluster"].shape[-1] == 20
    assert np.isfinite(pm.sample_prior_predictive(3, model.pymc_model).prior_predictive["y"]).all()
    assert "Not available" not in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert fit.plot_unit_effects("cluster").axes[0].get_ylabel() == "Cluster effect"
    assert abs(fit.residuals().std() - 1) < 0.12
    assert fit.check().passed


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(school=d["school"] + (d["t"] == 2)), {}, "constant within each unit.*bc.Integrated"),
        (lambda d: d.assign(school=d["school"].where(d["id"] != 3)), {}, "is missing in 4 fitted rows"),
        (lambda d: d.assign(school=d["school"] % 2), {}, r"2 clusters.*C\(school\)"),
        (lambda d: d.assign(school=d["id"]), {}, "has one unit"),
        (lambda d: d, {"heterogeneity": "none"}, "unit='school'"),
        (lambda d: d.assign(w=1 + d["id"] % 2), {"sampling_weights": "w"}, "no sampling_weights"),
        (lambda d: d, {"nested_in": ["school", "id"]}, "takes one column"),
        (lambda d: d, {"nested_in": "shool"}, "school"),
    ],
)
def test_bad_input_names_its_remedy(change, options, message):
    with pytest.raises(bc.BayesCREError, match=message):
        nested(change(schools()), **options)


def test_few_clusters_warn():
    with pytest.warns(bc.IdentificationWarning, match="With 4 clusters"):
        nested(schools(clusters=4))
