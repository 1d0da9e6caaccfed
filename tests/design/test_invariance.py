"""What must not change a result: a column's storage, a formula's spelling, and the other rows."""

import functools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, strategies as st

import bayescre as bc
from tests.panels import cre, simulate
from tests.seeded import seeded

pytestmark = pytest.mark.usefixtures("quiet")

WHOLE = [
    "int8",
    "uint8",
    "int64",
    "float16",
    "float32",
    "Int8",
    "UInt16",
    "Float32",
    "int8[pyarrow]",
    "float[pyarrow]",
    "object",
    "Sparse[float]",
]
FRACTIONS = ["float32", "longdouble", "Float32", "Float64", "float[pyarrow]", "double[pyarrow]", "object"]
TEXT = ["object", "string", "string[pyarrow]", "category"]
TRUTH = ["bool", "boolean", "bool[pyarrow]", "int8", "float32", "object"]
PANDAS = {
    "id": [*WHOLE, "str", "category"],
    "t": [*WHOLE, "str", "category"],
    "n": WHOLE,
    "x": FRACTIONS,
    "y": FRACTIONS,
    "g": TEXT,
    "flag": TRUTH,
}
POLARS = {
    "id": [pl.UInt8, pl.Int64, pl.Float32, pl.String],
    "t": [pl.UInt8, pl.Int16, pl.Float32],
    "n": [pl.Int8, pl.UInt8, pl.Float32, pl.Decimal(9, 2)],
    "x": [pl.Float32, pl.Float64, pl.Decimal(12, 6)],
    "y": [pl.Float32, pl.Float64],
    "g": [pl.String, pl.Categorical, pl.Enum(["a", "b", "c"])],
    "flag": [pl.Boolean, pl.UInt8],
}
# n * n and diff(n) overflow in small or unsigned integers.
TERMS = ["I(n * n)", "diff(n)", "lag(x)", "np.log1p(lag(n))", "g", "C(g):x", "flag", "I(flag + (x > 0))", "lag(y)"]
SEEDS = st.integers(0, 10_000)


def table(seed, units=30):
    """With gaps and missing values, and numbers that every type holds exactly."""
    rng, data = np.random.default_rng(seed), simulate(units=units, periods=6, seed=seed)
    rows = len(data)
    data[["x", "y"]] = (data[["x", "y"]] * 64).round() / 64
    data = data.assign(n=rng.integers(0, 100, rows), g=rng.choice(list("abc"), rows), flag=rng.random(rows) < 0.5)
    data = data.assign(x=data["x"].mask(rng.random(rows) < 0.03), g=data["g"].mask(rng.random(rows) < 0.03))
    return data[rng.random(rows) > 0.05].reset_index(drop=True)


def fitted(formula, data):
    return cre(formula, data, correlated=None).fit_map()


def assert_same(found, expected, tolerance=1e-6):
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=tolerance, abs=tolerance, nan_ok=True)


def choices(kinds):
    return st.fixed_dictionaries({name: st.sampled_from(options) for name, options in kinds.items()})


@pytest.mark.slow
@seeded(40)
@given(SEEDS, st.sets(st.sampled_from(TERMS), min_size=1, max_size=3), choices(PANDAS) | choices(POLARS))
def test_storage_does_not_change_the_fit(seed, terms, kinds):
    data, formula = table(seed), f"y ~ x + {' + '.join(sorted(terms))}"
    typed = data.astype({"g": "string"})  # polars 1.0 takes no NaN among text
    stored = data.astype(kinds) if isinstance(kinds["x"], str) else pl.from_pandas(typed).cast(kinds)
    found, expected = fitted(formula, stored), fitted(formula, data)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-5)
    ours, theirs = found.predict(kind="unit"), expected.predict(kind="unit")
    if found.summary().index.equals(expected.summary().index):
        assert_same(ours, theirs, 1e-4)
    else:  # a polars Categorical's base is its first value, and other coefficients give other simulated intervals
        assert_same(ours["estimate"], theirs["estimate"], 1e-4)
        assert (ours - theirs).abs().div(theirs["se"], axis=0).max(axis=None) < 0.05


@functools.cache
def predictor(term):
    return cre(f"y ~ x + {term}", table(0)).fit_map()


@seeded(25)
@given(
    st.sampled_from([*TERMS, "I(n / n.max())", "scale(lag(n))", "bs(n, df=4)"]),
    st.sets(st.integers(0, 29), min_size=1, max_size=5),
    st.sampled_from(["population", "unit"]),
    choices(PANDAS),
    st.booleans(),
    SEEDS,
)
def test_a_prediction_depends_on_neither_order_nor_other_units(term, units, kind, kinds, unseen, seed):
    fit, data = predictor(term), table(0)
    data["id"] += 50 * unseen
    some = data[(data["id"] % 50).isin(units)].sample(frac=1, random_state=seed)
    found = fit.predict(some.astype(kinds), kind=kind)
    assert found.index.equals(some.index)
    assert_same(found[["estimate"]], fit.predict(data, kind=kind).loc[some.index, ["estimate"]])


SPELLINGS = [
    ["x + I(x * x)", "x + x**2", "x + x^2", "poly(x, 2)", "x + I((x - x.mean()) ** 2)", "scale(x) + I(center(x)^2)"],
    ["x", "I(x - x.mean())", "I(x / x.max())", "I((x - np.mean(x)) / np.std(x))", "scale(center(x))", "{3 - 2 * x}"],
    ["x * flag", "x + flag + I(x * flag)", "C(flag) / x", "center(x) * C(flag)", "x + flag + np.where(flag, x, 0)"],
    ["x * g", "g / x", "x * C(g, Sum)", "x * C(g, Treatment('c'))", "0 + g + g:x"],
    ["x + lag(x)", "x + center(lag(x))", "x + lag(center(x))", "x + I(lag(x) / lag(x).std())"],
    ["x + mean(x)", "x + mean(center(x))", "x + scale(mean(x))", "x + mean(x - x.mean())"],
    ["x + np.exp(x * np.log(10) / 4)", "x + exp10(x / 4)", "x + I(10 ** (x / 4))"],
    ["x + I(1.0 * flag + 1.0 * (n > 50))", "x + I(flag + (n > 50))", "x + I(-flag - (n > 50))"],
    ["cr(x, df=4, constraints='center')", "cr(x, df=5)"],
]


@pytest.mark.slow
@pytest.mark.parametrize("spellings", SPELLINGS, ids=lambda spellings: spellings[0])
@seeded(2)
@given(seed=SEEDS)
def test_equivalent_formulas_give_equal_effects(spellings, seed):
    first, *others = (cre(f"y ~ {terms}", table(seed), correlated=None).fit_ml("hessian") for terms in spellings)
    for other in others:
        assert other.loglik == pytest.approx(first.loglik, abs=1e-6)
        assert_same(other.ape("x"), first.ape("x"), 1e-4)
        assert_same(other.asf({"x": [-1, 1]}), first.asf({"x": [-1, 1]}), 1e-4)


@pytest.mark.parametrize("left", ["y - z", "y / 2", "-y", "y > 0", "2 * y + z", "y ** 2"])
def test_arithmetic_on_the_left_is_arithmetic(left):
    data = table(1)
    expected = fitted("made ~ x", data.assign(made=data.eval(left).astype(float)))
    assert fitted(f"{left} ~ x", data).loglik == pytest.approx(expected.loglik)


def test_rows_without_a_period_or_a_unit_keep_their_places():
    data = table(2).dropna()
    fit, shuffled = fitted("y ~ x + g", data), data.sample(frac=1, random_state=0)
    expected = fit.predict(shuffled)
    for absent in (["t"], ["id"], ["id", "t", "y"]):
        assert_same(fit.predict(shuffled.drop(columns=absent)), expected)


def test_new_outcomes_keep_the_fitted_coding():
    data = simulate("probit", lag=0.5)
    data["answer"] = np.where(data["y"], "yes", "no")
    text, numbers = (cre(f"{y} ~ x", data, "probit").fit_map() for y in ("answer", "y"))
    for value in (0, 1):  # a new unit that shows one level alone
        rows = data[data["y"] == value].head(3).assign(id=999, t=[1, 2, 3])
        assert_same(text.predict(rows, kind="unit"), numbers.predict(rows, kind="unit"))
    assert "'yes'" in str(text)


@pytest.mark.parametrize("kind", ["float32", "Float32", "float[pyarrow]"])
def test_a_limit_in_single_precision_still_censors(kind):
    data = simulate("tobit")
    data["y"] += 2.7
    fits = [cre("y ~ x", table, bc.Tobit(lower=2.7)).fit_ml() for table in (data, data.astype({"y": kind}))]
    assert fits[1].loglik == pytest.approx(fits[0].loglik, abs=1e-3)
    assert f"{(data['y'] == 2.7).sum()} " in next(line for line in str(fits[1]).splitlines() if "censored" in line)


def test_a_date_is_a_number_of_days_in_any_unit():
    data = table(3)
    expected = fitted("y ~ n", data).ape()
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["n"], "D")
    for column in (days.dt.as_unit("s"), days.dt.as_unit("ns"), days.dt.date, days.dt.tz_localize("UTC")):
        assert_same(fitted("y ~ day", data.assign(day=column)).ape(), expected, 1e-4)


def test_ordered_levels_compare_by_their_order():
    data = table(4).dropna()
    data["level"] = pd.Categorical(data["g"], ["c", "a", "b"], ordered=True)
    assert fitted("y ~ I(level > 'c')", data).loglik == pytest.approx(fitted("y ~ I(g != 'c')", data).loglik)


def test_rounding_left_by_demeaning_is_not_fitted():
    data = simulate()
    data["within"] = data["x"] - data.groupby("id")["x"].transform("mean")
    model = cre("y ~ within", data)
    assert "mean(within)" not in model.fit_ml().summary().index
    assert "mean(within)" in str(model)


@pytest.mark.parametrize("variant", [" north", "north\t", "\uff4eorth", "nor\u200bth", "north\0"])
def test_labels_that_differ_in_spacing_or_form_are_one(variant):
    data = simulate().assign(g=["north", "south", "north"] * 100)
    expected = fitted("y ~ g", data).loglik
    data["g"] = pd.Series(["north", "south", variant] * 100, dtype=object)
    assert fitted("y ~ g", data).loglik == pytest.approx(expected)


@pytest.mark.parametrize("variant", ["North", "north.", "nörth"])
def test_other_near_labels_are_both_named(variant):
    with pytest.warns(bc.DataWarning, match="look alike") as caught:
        cre("y ~ g", simulate().assign(g=["north", "south", variant] * 100))
    assert all(repr(label) in str(caught[0].message) for label in ("north", variant))


@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
def test_counts_in_the_millions_have_the_errors_of_counts_in_the_thousands(heterogeneity):
    low, high = (
        cre("y ~ x", simulate("poisson", 200, intercept=level), "poisson", heterogeneity).fit_map() for level in (8, 14)
    )
    assert high.converged
    assert high.summary().loc["x", "estimate"] == pytest.approx(0.5, abs=1e-4)
    between = ["mean(x)", "sigma_unit"]
    assert_same(high.summary().loc[between], low.summary().loc[between], 0.01)


@pytest.mark.parametrize("family", ["probit", "poisson", "gaussian"])
@pytest.mark.parametrize("wild", [1e9, -1e9])
def test_a_wild_value_gives_no_false_maximum(family, wild):
    data = simulate(family, units=100, seed=2)
    data.loc[7, "x"] = wild
    fit = cre("y ~ x", data, family, correlated=None).fit_ml()
    assert fit.loglik >= cre("y ~ 1", data, family).fit_ml().loglik - 1e-6
    assert f"'x' is {wild:.0f} in 1 row" in repr(fit)


@pytest.mark.parametrize("term", ["I(x > 0.3)", "x + np.floor(x)", "x:I(x > 1)"])
def test_an_effect_that_steps_over_a_threshold_says_so(term):
    with pytest.warns(bc.IdentificationWarning, match="jumps"):
        fitted(f"y ~ {term}", simulate()).ape()
