"""Properties of the compiled likelihood, over families and distributions."""

import numpy as np
import pytest

import bayescre as bc
from bayescre.arrays import NUMPY
from bayescre.integration import likelihood
from bayescre.integration.dense_grid import padded_rows, unit_loglik
from bayescre.integration.likelihood import FINE_RULE, SAMPLING_RULE
from tests.integration.oracle import dense_loglik
from tests.panels import FAMILIES, cre, simulate

pytestmark = pytest.mark.usefixtures("quiet")

VARIANTS = {
    "gaussian-scale": bc.Gaussian(scale="~ x"),
    "tobit-both": bc.Tobit(lower=0, upper=1.5, scale="~ x"),
    "hurdle-independent": bc.Hurdle(effects="independent", selection="~ x + z"),
    "hurdle-correlated": bc.Hurdle(effects="correlated", link="logit", scale="~ x"),
}
MODELS = [
    *((family, heterogeneity) for family in FAMILIES for heterogeneity in ("none", "normal", "flexible")),
    *((family, "flexible") for family in VARIANTS),
    ("probit", bc.Flexible(shape="~ mean(x) + z", scale="~ z")),
    ("poisson", bc.Normal(scale="~ z")),
    ("probit", bc.Hermite(4, shape="~ z")),
    ("poisson", bc.Hermite(10)),
    ("probit", bc.Fourier(3, shape="~ z")),
    ("probit", bc.Fourier(10)),
    ("tobit", bc.Mixture(3, weights="~ z")),
    ("gaussian", bc.Mixture(2)),
    ("logit", bc.MassPoints(3, weights="~ mean(x)")),
]
HARD_PANELS = {
    "long": {"units": 10, "periods": 2000, "sigma": 2.0},
    "large": {"units": 12, "periods": 8, "intercept": 7.0},
    "wide": {"units": 30, "periods": 7, "sigma": 4.0, "intercept": -4.0},
    "wide and short": {"units": 30, "periods": 2, "sigma": 4.0},
    "wide and longer": {"units": 16, "periods": 40, "sigma": 4.0, "intercept": -3.0},
    "no effect": {"units": 20, "periods": 6, "sigma": 1e-9},
}


def theta_with(model, rng, **values):
    """A random point near the prior's centre at which some reported parameters have given values."""
    parameters = model._problem.structure.parameters
    theta = parameters.start + rng.normal(0, 0.05, parameters.size)
    for free in parameters.free:
        if "shape" in free.name or "contrast" in free.name:
            theta[free.positions] = rng.normal(0, free.prior.arguments["sigma"], len(free.positions))
    values |= {"selection: loading": values["loading"]} if "loading" in values else {}
    places = {row.name: place for place, row in enumerate(parameters.reported)}
    wanted = {name: value for name, value in values.items() if name in places}
    targets = [np.log(value) if parameters.reported[places[name]].positive else value for name, value in wanted.items()]
    chosen = [places[name] for name in wanted]
    slopes = (parameters.coordinates(np.eye(len(theta))) - parameters.coordinates(0 * theta))[:, chosen].T
    return theta + np.linalg.lstsq(slopes, targets - parameters.coordinates(theta)[chosen])[0]


@pytest.fixture(params=MODELS, ids=lambda pair: f"{pair[0]}-{getattr(pair[1], 'name', pair[1])}")
def point(request):
    """An unbalanced, weighted model with an offset, and a random theta."""
    family, heterogeneity = request.param
    rng = np.random.default_rng(MODELS.index(request.param))
    data = simulate(family.partition("-")[0], units=21, periods=6, seed=3).sample(frac=0.75, random_state=1)
    data = data.assign(w=1 + data["id"] % 3, o=rng.normal(0, 0.3, len(data)))
    data["y"] = data["y"].clip(upper=1.5 if family == "tobit-both" else None)
    model = cre("y ~ x", data, VARIANTS.get(family, family), heterogeneity, weights="w", offset="o")
    return model, theta_with(model, rng, sigma_unit=rng.uniform(0.6, 1.5), sigma=0.9, loading=0.7)


def test_units_match_a_dense_integral(point):
    model, theta = point
    expected = dense_loglik(model._problem.structure, theta)
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-6)
    assert model._problem.likelihood.units(theta, FINE_RULE).loglik == pytest.approx(expected, abs=1e-8)
    assert model._problem.likelihood.total(theta, FINE_RULE)[0] == pytest.approx(
        expected @ model._problem.structure.design.weights, abs=1e-6
    )


def test_gradients_match_finite_differences(point):
    model, theta = point
    likelihood, steps = model._problem.likelihood, 1e-5 * np.eye(len(theta))
    expected = (
        np.array([likelihood.units(theta + step).loglik - likelihood.units(theta - step).loglik for step in steps]).T
        / 2e-5
    )
    assert likelihood.scores(theta) == pytest.approx(expected, rel=1e-6, abs=1e-6)
    assert likelihood.total(theta)[1] == pytest.approx(
        model._problem.structure.design.weights @ expected, rel=1e-4, abs=1e-3
    )


def test_kernels_match_the_plain_twin(point):
    model, theta = point
    structure = model._problem.structure
    plain = unit_loglik(
        NUMPY, structure, theta, structure.design.y[padded_rows(structure.design.sample)[0]], nodes=2401, reach=24
    )
    assert model._problem.likelihood.units(theta).loglik == pytest.approx(plain, abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
@pytest.mark.parametrize("panel", HARD_PANELS)
@pytest.mark.parametrize("family", FAMILIES)
def test_hard_panels_match_a_dense_integral(family, panel, heterogeneity):
    design = HARD_PANELS[panel]
    if panel == "large" and family in ("probit", "logit", "cloglog", "tobit", "hurdle"):
        design = design | {"intercept": 2.0}  # any higher and the outcome would be constant
    if panel == "long" and family not in ("probit", "logit"):
        design = design | {"periods": 300}
    model = cre("y ~ x", simulate(family, **design), family, heterogeneity)
    truth = {"Intercept": design.get("intercept", 0), "x": 0.5, "mean(x)": 0.5, "sigma": 1, "loading": 0.7}
    theta = theta_with(model, np.random.default_rng(0), sigma_unit=design.get("sigma", 1.0), **truth)
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(
        dense_loglik(model._problem.structure, theta), abs=1e-6
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_far_from_the_data_there_is_no_floor(family):
    model = cre("y ~ x", simulate(family, units=8), family)
    theta = theta_with(model, np.random.default_rng(0), Intercept=-30, x=4, sigma_unit=0.3, sigma=1)
    expected = dense_loglik(model._problem.structure, theta)
    assert expected.min() < -50
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-6, rel=1e-9)


def test_a_tobit_with_tiny_errors():
    data = simulate("gaussian", units=30)
    data["y"] = np.maximum(data["z"] + 0.5 * data["x"] + 0.02 * np.random.default_rng(0).normal(size=len(data)), 0)
    model = cre("y ~ x", data, "tobit", correlated=None)
    theta = theta_with(model, np.random.default_rng(0), Intercept=0, x=0.5, sigma_unit=1, sigma=0.02)
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(
        dense_loglik(model._problem.structure, theta), abs=1e-6
    )


def test_identical_units_count_once_in_work_and_fully_in_the_total():
    data = simulate("logit", units=16)
    copies = data.loc[np.tile(data.index, 5)].assign(id=np.repeat(np.arange(80), 5))
    once, many = (cre("y ~ x", d, "logit")._problem.likelihood for d in (data, copies))
    theta = once.structure.parameters.start
    assert many.packing.size == once.packing.size
    assert many.total(theta)[0] == pytest.approx(5 * once.total(theta)[0])


def test_one_narrow_mixture_component():
    model = cre("y ~ x", simulate("probit", units=20), "probit", bc.Mixture(2))
    theta = theta_with(model, np.random.default_rng(0))
    theta[model._problem.structure.parameters.position("sd")] = np.log(1e-3)
    assert model._problem.likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(
        dense_loglik(model._problem.structure, theta), abs=1e-6
    )


def other_models():
    keys, data = {"unit": "id", "time": "t"}, simulate("tobit", units=18, periods=4, lag=0.3)
    binary, formula = data.assign(y=data["y"] > 0), "y ~ lag(y) + x"
    return {
        "slope": lambda: cre("y ~ x", binary, "logit", slopes="~ x"),
        "slope mixture": lambda: cre("y ~ x", binary, "logit", bc.Mixture(2), slopes="~ x"),
        "joint groups": lambda: bc.LatentGroups(formula, data, **keys, groups=3, membership="~ z", common="~ x"),
        "probit groups": lambda: bc.LatentGroups(formula, binary, **keys, family="probit", heterogeneity="flexible"),
        "two periods": lambda: bc.TwoPeriod(formula, data, **keys, given="~ diff(x)", confounding={"x": 0.3}),
        "proxy mode": lambda: bc.ThreePeriod(formula, data, **keys, family="tobit", proxy="x"),
        "proxy mean": lambda: bc.ThreePeriod(formula, data, **keys, family="tobit", proxy="x", normalization="mean"),
        "proxy fourier": lambda: bc.ThreePeriod(
            formula, binary, **keys, proxy="x", heterogeneity=bc.Fourier(), normalization=0.3
        ),
        "proxy hermite": lambda: bc.ThreePeriod(
            formula, binary, **keys, family="logit", proxy="x", heterogeneity=bc.Hermite()
        ),
        "proxy hurdle": lambda: bc.ThreePeriod(
            formula, data, **keys, family="hurdle", proxy="x", heterogeneity="normal"
        ),
    }


@pytest.mark.parametrize("name", other_models())
def test_the_other_integrals_match_the_plain_twin_and_finite_differences(name):
    model = other_models()[name]()
    structure, likelihood = model._problem.structure, model._problem.likelihood
    theta = theta_with(model, np.random.default_rng(0), loading=-0.7)
    y, steps = structure.design.y[padded_rows(structure.design.sample)[0]], 1e-5 * np.eye(len(theta))
    plain = unit_loglik(NUMPY, structure, theta, y, *((121, 9) if "slope" in name else (2401, 16)))
    assert likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(plain, abs=1e-6)
    slopes = [likelihood.units(theta + step).loglik - likelihood.units(theta - step).loglik for step in steps]
    assert likelihood.scores(theta) == pytest.approx(np.transpose(slopes) / 2e-5, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize("family", ["probit", "tobit", "negbin"])
def test_rows_gathered_afresh_give_the_sums_of_a_packed_copy(family, monkeypatch):
    data = simulate(family, units=53).sample(frac=0.8, random_state=0)
    structure = cre("y ~ x + z", data, family, "flexible")._problem.structure
    theta, packed = structure.parameters.start + 0.1, likelihood.Likelihood(structure)
    monkeypatch.setattr(likelihood, "_MOST_CELLS", 0)
    gathered = likelihood.Likelihood(structure)
    assert (gathered.packing.plan["sources"] < 0).any()
    assert np.array_equal(np.append(*gathered.total(theta)), np.append(*packed.total(theta)))
    assert np.array_equal(gathered.scores(theta), packed.scores(theta))
