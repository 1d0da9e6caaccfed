"""The papers' own sieves in the window models."""

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.integration.dense_grid import unit_loglik
from bayescre.integration.likelihood import FINE_RULE, SAMPLING_RULE
from tests.models.test_pymc import assert_same_density

KEYS, FORMULA, SMALL = {"unit": "unit", "time": "time"}, "y ~ lag(y) + x", bc.TensorSieve(3)


def three(data, formula=FORMULA, **options):
    defaults = {"family": "tobit", "proxy": "x", "heterogeneity": bc.TensorSieve()}
    return bc.ThreePeriod(formula, data, **KEYS, **defaults | options)


def two(data, **options):
    return bc.TwoPeriod(FORMULA, data, **KEYS, **{"heterogeneity": bc.TensorSieve()} | options)


def with_second_term(units, seed=0):
    """The proxy is a + 0.5 b, where b wanders by itself."""
    data = bc.simulate.shiu_hu("tobit", units=units, seed=seed).data
    b = pd.Series(np.random.default_rng(seed + 1).normal(size=len(data))).groupby(data["unit"]).cumsum()
    return data.assign(a=data["x"] - 0.5 * b, b=b)


def somewhere(structure):
    return structure.parameters.start + np.random.default_rng(0).normal(0, 0.25, structure.parameters.size)


def panel(family):
    return bc.simulate.shiu_hu(family, units=40, seed=0).data


MODELS = {
    "tobit": lambda: three(panel("tobit")),
    "probit": lambda: three(panel("probit"), family="probit", heterogeneity=bc.TensorSieve(4, 3)),
    "two periods": lambda: two(panel("tobit")),
    "cloglog": lambda: three(panel("probit"), family="cloglog", heterogeneity=bc.TensorSieve(7, 1)),
    "hurdle": lambda: three(panel("tobit"), family="hurdle"),
    "index": lambda: three(with_second_term(40), "y ~ lag(y) + a + b", proxy="~ a + b"),
    "two-period hurdle": lambda: two(panel("tobit"), family="hurdle", given="~ diff(x)"),
}


@pytest.mark.parametrize(
    "name", [x if j < 2 else pytest.param(x, marks=pytest.mark.slow) for j, x in enumerate(MODELS)]
)
def test_the_kernel_is_the_dense_integral_and_has_its_gradient(name, quiet):
    problem = MODELS[name]()._problem
    likelihood, theta = problem.likelihood, somewhere(problem.structure)
    expected = unit_loglik(NUMPY, problem.structure, theta, None, 1201, 12.0)
    assert likelihood.units(theta).loglik == pytest.approx(expected, abs=1e-8)
    assert likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)
    heights = np.array(
        [[likelihood.total(theta + s * x, FINE_RULE)[0] for s in (1, -1)] for x in 1e-6 * np.eye(len(theta))]
    )
    assert likelihood.total(theta, FINE_RULE)[1] == pytest.approx((heights[:, 0] - heights[:, 1]) / 2e-6, abs=1e-5)


def test_both_sieves_are_densities_and_the_errors_is_level_at_zero():
    structure = three(panel("tobit"))._problem.structure
    theta, z, (proxy,) = somewhere(structure), np.linspace(-12, 12, 2401)[:, None], structure.form.further
    shapes = structure.shape_values(structure.form.effect, theta)
    own = np.exp(structure.heterogeneity.log_density(NUMPY, z, shapes))
    assert np.trapezoid(own, z, axis=0) == pytest.approx(1.0)
    assert np.trapezoid(z * own, z, axis=0) == pytest.approx(structure.heterogeneity.own_moments(shapes)[0], abs=1e-9)
    tails = []
    for u in (-1.0, 1.0):
        weights = proxy._weights(NUMPY, structure, theta, u)
        error = np.exp(proxy.sieve.log_error_density(NUMPY, z, weights))
        assert np.trapezoid(error, z, axis=0) == pytest.approx(1.0)
        assert np.diff(
            proxy.sieve.log_error_density(NUMPY, np.array([[-1e-5], [1e-5]]), weights), axis=0
        ) == pytest.approx(0, abs=1e-11)
        tails.append(error[:1000].sum(axis=0))
    assert np.ptp(tails, axis=0).min() > 0  # it changes with u
    assert np.ptp(tails, axis=1).min() > 0  # and with the proxy


def test_the_default_sizes_are_the_papers_less_their_restrictions():
    sizes = {x.name: len(x.positions) for x in three(panel("tobit"))._problem.structure.parameters.free}
    assert (sizes["shape"], sizes["shape_at_zero"], sizes["proxy_shape"]) == (4 * 2 * 2 * 2, 4 * 2 * 2, 3 * 2 * 2)


def test_the_two_period_sieve_takes_the_outcomes_own_index_in_each_period():
    data = bc.simulate.linear_dependence(units=50, seed=0).data
    structure = two(data)._problem.structure
    theta, x = somewhere(structure), data["x"].to_numpy().reshape(-1, 2)[:, ::-1]
    slope = dict(zip((row.name for row in structure.parameters.reported), structure.parameters.coordinates(theta)))["x"]
    expected = slope * (x - x.mean(axis=0)) / structure.family.effect_scale(structure.design)
    assert structure.shape_values(structure.form.effect, theta)[:, :2] == pytest.approx(expected)


def test_what_a_sieve_cannot_do_is_refused():
    data = panel("tobit")
    refusals = {
        "is for bc.ThreePeriod": lambda: bc.CRE("y ~ x", data, **KEYS, heterogeneity=SMALL),
        "Leave normalization= out": lambda: three(data, normalization="median"),
        "Leave confounding= out": lambda: two(data, confounding={"x": 0.1}),
        "no interaction": lambda: three(data, proxy="~ x:effect"),
        "terms must be": lambda: bc.TensorSieve(2),
    }
    for message, call in refusals.items():
        with pytest.raises(bc.BayesCREError, match=message):
            call()


@pytest.mark.slow
def test_the_index_is_estimated_whichever_term_comes_first(quiet):
    data, options = with_second_term(500), {"formula": "y ~ lag(y) + a + b", "heterogeneity": SMALL}
    first, second = (three(data, **options, proxy=x).fit_ml("hessian").summary() for x in ("~ a + b", "~ b + a"))
    assert first.loc["index: b", "se"] < 0.1
    for table, term, truth in [(first, "index: b", 0.5), (second, "index: a", 2.0), (first, "lag(y)", 0.5)]:
        assert abs(table.loc[term, "estimate"] - truth) < 3.5 * table.loc[term, "se"]


@pytest.mark.slow
def test_the_sieve_removes_the_bias_of_an_error_whose_skew_changes(quiet):
    data = bc.simulate.shiu_hu("tobit", units=2000, seed=0, changing_shape=True).data
    sieve, normal = (three(data, loading=1, heterogeneity=x).fit_ml("hessian") for x in (bc.TensorSieve(), "normal"))
    errors = [abs(fit.summary().loc["x", "estimate"] + 1) for fit in (sieve, normal)]
    assert errors[0] < 0.5 * errors[1] > 0.05


@pytest.mark.slow
def test_two_periods_leave_a_range_wider_than_the_interval(misspecified):
    data = bc.simulate.linear_dependence(units=400, seed=0).data
    with pytest.warns(bc.IdentificationWarning) as caught:
        fit = two(data).fit_ml()
    ranges, summary = bc.flat_ranges(fit, "lag(y)").loc["lag(y)"], fit.summary().loc["lag(y)"]
    said = f"flat at least from {ranges['lower']:.3g} to {ranges['upper']:.3g} in lag(y)"
    assert any("unidentified" in str(x.message) and said in str(x.message) for x in caught)
    restricted = two(data, given="~ diff(x)", heterogeneity="normal").fit_ml().summary().loc["lag(y)"]
    assert np.all(np.diff([x["upper"] - x["lower"] for x in (restricted, summary, ranges)]) > 0)
    with pytest.raises(bc.BayesCREError, match="flat_ranges"):
        fit.sensitivity()


@pytest.mark.slow
def test_three_periods_give_a_flat_range_only_for_a_weak_proxy(quiet):
    data = bc.simulate.shiu_hu("tobit", units=400, seed=0).data
    noise = pd.Series(np.random.default_rng(99).normal(size=len(data))).groupby(data["unit"]).cumsum()
    fits = (three(x, heterogeneity=SMALL).fit_ml("hessian") for x in (data, data.assign(x=noise)))
    assert ["likelihood is flat" in " ".join(fit.warnings) for fit in fits] == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [three, two])
def test_every_method_and_analysis_takes_a_sieve(kind, quiet, tmp_path):
    data = bc.simulate.shiu_hu("tobit", units=80, seed=0).data
    model = kind(data, heterogeneity=SMALL)
    fit = model.fit_map()
    others = (
        model.fit(20, 40, chains=1, seed=0, target_accept=0.8, progressbar=False),
        model.fit_laplace(200),
        model.fit_ml("bootstrap", replications=4, cores=1, progressbar=False),
    )
    for other in others:
        assert other.ape()["estimate"].to_numpy() == pytest.approx(fit.ape()["estimate"], abs=0.3)
    density = fit.density()["estimate"]
    assert np.trapezoid(density, density.index) == pytest.approx(1, abs=0.02)
    assert fit.predict()["estimate"].mean() == pytest.approx(fit._problem.structure.design.y.mean(), rel=0.1)
    assert np.isfinite(fit.unit_effects().to_numpy()).all()
    assert fit.check().verdict
    assert str(bc.load(fit.save(tmp_path / "fit.nc"))) == str(fit)
    assert_same_density(model, model.pymc_model, "FAST_COMPILE")
