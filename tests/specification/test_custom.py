"""A user's own family, and the tracing that serves it."""

import contextlib
import io
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre import autodiff
from bayescre.arrays import NUMPY
from bayescre.integration.kernels import families as compiled
from bayescre.integration.likelihood import SAMPLING_RULE
from tests.integration.oracle import dense_loglik
from tests.integration.test_kernels import theta_with
from tests.models.test_pymc import assert_same_density
from tests.panels import FAMILIES, cre, simulate

pytestmark = pytest.mark.usefixtures("quiet")

CODE, PRINTED = re.findall(r"(?s)```\w+\n(.*?)```", (Path(__file__).parents[2] / "docs/own-family.md").read_text())
manual = {}
exec(CODE.partition("union =")[0], manual)
StudentT = manual["StudentT"]


class Counts(bc.CustomFamily):
    name, link = "counts", "log"

    def log_density(self, y, index):
        return y * index - np.exp(index) - special.gammaln(y + 1)

    def mean(self, index):
        return np.exp(index)

    def draw(self, rng, index):
        return rng.poisson(np.exp(np.minimum(index, 25)))


def heavy(units=300, periods=5, seed=0):
    data = simulate(units=units, periods=periods, seed=seed)
    rng = np.random.default_rng(seed + 1)
    return data.assign(y=0.5 * data["x"] + data["z"] + 0.5 * rng.standard_t(3, len(data)))


@pytest.mark.slow
def test_the_manuals_example_prints_what_it_shows():
    with contextlib.redirect_stdout(io.StringIO()) as output:
        exec(CODE, {})
    assert output.getvalue().split() == PRINTED.split()


@pytest.mark.parametrize("heterogeneity", ["none", "normal", "flexible", bc.Hermite(), bc.Mixture(2)], ids=str)
@pytest.mark.parametrize(("periods", "sigma", "nu"), [(5, 0.5, 3), (2, 0.1, 1.5), (30, 1, 20)])
def test_student_errors_match_a_dense_integral_even_with_two_peaks(heterogeneity, periods, sigma, nu):
    model = cre("y ~ x", heavy(20, periods).iloc[1:], StudentT(), heterogeneity)
    theta = theta_with(model, np.random.default_rng(0), sigma=sigma, nu=nu, sigma_unit=1.0)
    likelihood, steps = model._problem.likelihood, 1e-5 * np.eye(len(theta))
    expected = dense_loglik(model._problem.structure, theta)
    assert likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)
    assert likelihood.units(theta).loglik == pytest.approx(expected, abs=1e-7)
    slopes = [likelihood.units(theta + step).loglik - likelihood.units(theta - step).loglik for step in steps]
    assert likelihood.scores(theta) == pytest.approx(np.transpose(slopes) / 2e-5, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_traced_family_matches_its_own_kernel(family, monkeypatch):
    data = simulate(family, units=20).iloc[2:]
    own, model = (cre("y ~ x", data, family, "flexible") for _ in range(2))
    theta = theta_with(own, np.random.default_rng(0), loading=0.7)
    expected = own._problem.likelihood.units(theta).loglik, own._problem.likelihood.scores(theta)
    monkeypatch.setattr(compiled, "_MODULES", {})
    assert model._problem.likelihood.units(theta).loglik == pytest.approx(expected[0], abs=1e-8)
    assert model._problem.likelihood.scores(theta) == pytest.approx(expected[1], abs=1e-6)


@pytest.mark.parametrize("name", sorted(autodiff.FUNCTIONS))
def test_each_traced_function_is_numpys(name):
    function = getattr(np, name, None) or getattr(special, name)
    values = np.random.default_rng(0).uniform(0.1, 0.9, (getattr(function, "nin", 1 if "like" in name else 3), 50))
    values = values > 0.5 if name.startswith(("bitwise", "invert")) else values
    recording = autodiff.Tape(len(values))
    output = recording.symbol(function(*recording.inputs))
    assert recording.replay(NUMPY, list(1.0 * values), output) == pytest.approx(
        1.0 * function(*values), rel=1e-12, abs=1e-14
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fit", "fit_ml", "fit_map", "fit_laplace"])
def test_every_method_recovers_the_truth_and_saves(method, tmp_path):
    fit = getattr(cre("y ~ x", heavy(), StudentT()), method)(seed=0, **{"draws": 200} if method == "fit" else {})
    found = fit.summary().loc[["x", "sigma", "nu", "sigma_unit"]]
    assert (abs(found["estimate"] - [0.5, 0.5, 3, 1]) < 3 * found["se"]).all()
    assert fit.ape().loc["x", "estimate"] == pytest.approx(found.loc["x", "estimate"], abs=2e-3)
    path = fit.save(tmp_path / "fit.nc")
    assert bc.load(path, families={"student_t": StudentT()}).summary().equals(fit.summary())
    with pytest.raises(bc.BayesCREError, match=r"families=.*student_t"):
        bc.load(path)


@pytest.mark.slow
def test_a_rewritten_poisson_gives_every_result_of_the_built_in_one(tmp_path):
    data = simulate("poisson", units=150, sigma=0.5)
    own, built_in = (cre("y ~ x", data, family).fit_ml() for family in (Counts(), "poisson"))
    assert own.loglik == pytest.approx(built_in.loglik, abs=1e-6)
    for table in ("summary", "ape", "asf", "predict", "density"):
        found, expected = (getattr(fit, table)().to_numpy(float) for fit in (own, built_in))
        assert found == pytest.approx(expected, rel=2e-3, abs=1e-4)
    assert own.unit_effects()["estimate"].tolist() == pytest.approx(built_in.unit_effects()["estimate"], abs=1e-3)
    assert own.loo().elpd == pytest.approx(built_in.loo().elpd, abs=0.01)
    assert "counts" in own.robust().report(tmp_path / "report.html").read_text(encoding="utf-8")
    with pytest.raises(bc.BayesCREError, match="chance_positive"):
        own.ape(quantity="positive")
    with pytest.raises(bc.BayesCREError, match="counts"):
        bc.FixedEffects("y ~ x", data, unit="id", family=Counts())
    assert "pooled" in bc.compare_estimators(own).columns.get_level_values(0)


def test_checks_and_loo_tell_heavy_tails_from_normal_errors():
    own, normal = (cre("y ~ x", heavy(), family).fit_ml() for family in (StudentT(), "gaussian"))
    assert own.loo().elpd > normal.loo().elpd + 30
    assert not own.check().table["flagged"].any()


@pytest.mark.slow
def test_groups_slopes_and_pymc_take_it():
    data = heavy(40)
    model = cre("y ~ x", data, StudentT())
    assert_same_density(model, model.to_pymc(nodes=801), mode="FAST_COMPILE")
    assert cre("y ~ x", data, StudentT(), slopes="~ x").fit_map().converged
    assert bc.LatentGroups("y ~ x", data, unit="id", time="t", family=StudentT()).fit_map().converged


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda self, y, index: stats.poisson.logpmf(y, np.exp(index)), "cannot be compiled"),
        (lambda self, y, index: 0.0 if y > 0 else index, "np.where"),
        (lambda self, y, index: np.sin(index), "calls sin"),
        (lambda self, y, index, size: index, "no parameter"),
        (lambda self, y, index: np.log(y) - index, "finite log_density"),
    ],
)
def test_a_density_that_cannot_be_used_is_refused(density, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre("y ~ x", simulate("poisson"), type("Own", (Counts,), {"log_density": density})())


@pytest.mark.parametrize("method", ["log_density", "mean"])
def test_methods_that_disagree_are_warned_of(method):
    wrong = {"log_density": lambda self, y, index: y * index - 2 * np.exp(index), "mean": lambda self, index: index}
    with pytest.warns(bc.IdentificationWarning, match=f"does not agree with its {method}"):
        cre("y ~ x", simulate("poisson"), type("Own", (Counts,), {method: wrong[method]})())
