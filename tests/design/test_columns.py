"""Column types, names and missing values."""

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from tests.panels import cre, simulate


def design_of(formula, data, **options):
    design = cre(formula, data, **options)._problem.structure.design
    part = design.parts["outcome"]
    return pd.DataFrame(design.matrix(part), columns=part.names).assign(outcome=design.y)


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    return simulate().assign(
        g=rng.choice(["north", "south", "west"], 300), k=rng.integers(0, 4, 300), b=rng.random(300) < 0.5
    )


@pytest.mark.parametrize(
    "dtype",
    [
        object,
        str,
        "string[python]",
        "string[pyarrow]",
        "category",
        pd.CategoricalDtype(["east", "north", "south", "west"]),
    ],
)
def test_text_gives_one_design_however_it_is_stored(data, dtype):
    found = design_of("y ~ g", data.astype({"g": dtype}), correlated=None)
    assert list(found) == ["Intercept", "g[T.south]", "g[T.west]", "outcome"]
    assert (found["g[T.west]"] == (data["g"] == "west")).all()


def test_nullable_arrow_and_polars_columns_give_one_design(data, quiet):
    import polars

    plain = data.astype({"k": float, "b": object})
    plain.loc[3, "k"], plain.loc[8, "x"], plain.loc[12, "b"], plain.loc[20, "g"] = np.nan, np.nan, None, None
    nullable = plain.astype({"k": "Int64", "x": "Float64", "b": "boolean", "id": "Int32", "t": "UInt8"})
    formula = "y ~ x + C(k) + b + lag(g)"
    expected = design_of(formula, plain)
    assert len(expected) == 240 - 4
    for variant in (
        nullable,
        nullable.convert_dtypes(dtype_backend="pyarrow"),
        polars.from_pandas(nullable),
        plain.astype(object),
    ):
        pd.testing.assert_frame_equal(design_of(formula, variant), expected)


@pytest.mark.parametrize(
    ("no", "yes"), [(False, True), ("no", "yes"), ("No", "Yes"), ("Y0", "Y1"), ("unemployed", "y")]
)
def test_a_binary_outcome_in_words_is_read_and_its_coding_printed(no, yes):
    data = simulate("probit", lag=0.5)
    worded = data.assign(y=np.where(data["y"] == 1, yes, no))
    pd.testing.assert_frame_equal(
        design_of("y ~ lag(y)", worded, family="probit"), design_of("y ~ lag(y)", data, family="probit")
    )
    assert f"y counts as 1 where it is {yes!r}" in str(cre("y ~ x", worded, "probit"))


@pytest.mark.parametrize(
    ("family", "values", "message"),
    [
        ("probit", [1, 2], r"0 or 1, but 'y' has 150 other values, such as 2\. Recode it, or write I\(y == 2\)"),
        ("logit", ["a", "b", "c"], "text with 3 levels"),
        ("poisson", [0, 1, -1], "counts .* 100 other values, such as -1"),
        ("negbin", [0, 1, 2.5], "such as 2.5"),
        ("tobit", [0, 1, -2], r"from 0 to inf.*bc.Tobit\(lower="),
        (bc.Tobit(upper=1), [0, 1], "at a limit"),
        ("hurdle", [1, 2], "no zeros"),
        ("hurdle", [0, -1, 2], "zero or more"),
        ("probit", [1], "'y' is constant"),
    ],
)
def test_impossible_outcomes_are_refused(data, family, values, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre("y ~ x", data.assign(y=np.resize(values, len(data))), family)


def test_one_sample_serves_everything_so_mundlak_slopes_equal_within_slopes(data):
    data = data.assign(w=1 + data["id"] % 3, o=data["k"] / 4, state=data["id"] // 3, x2=np.sin(data.index))
    data.loc[[1, 17], "x"], data.loc[[8, 33], "x2"], data.loc[42, "y"], data.loc[50, "o"] = [np.nan] * 4
    data.loc[data["id"] == 20, ["x", "state"]] = np.nan
    used = data.dropna()
    with pytest.warns(
        bc.DataWarning, match=r"11 of 300 rows are left out, and with them 1 whole unit.*7 rows: x is missing"
    ):
        fit = cre("y ~ x + x2", data, weights="w", offset="o").fit_ml(cluster="state")
    net = used.assign(y=used["y"] - used["o"])[["y", "x", "x2"]]
    within = (net - net.groupby(used["id"]).transform("mean")).mul(np.sqrt(used["w"]), axis=0)
    assert fit.summary()["estimate"][["x", "x2"]].to_numpy() == pytest.approx(
        np.linalg.lstsq(within[["x", "x2"]], within["y"])[0], abs=1e-5
    )


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ np.log(k)", {}, r"np.log\(k\) is infinite or undefined in \d+ rows, for example where k = 0"),
        ("np.log(k) ~ x", {}, r"np.log\(k\) is infinite or undefined"),
        ("y ~ x", {"x": lambda d: d["x"].mask(d.index == 4, np.inf)}, "'x' has 1 infinite value"),
        (
            "y ~ x",
            {"x": lambda d: d["x"].astype(str).mask(d.index < 2, ".")},
            r"'x' holds numbers stored as text: 2 values such as '\.'",
        ),
        ("y ~ x", {"y": lambda d: d["y"].astype(str)}, "'y' holds numbers stored as text"),
        ("y ~ marired", {"married": 1}, "no column 'marired'. Did you mean 'married'"),
        ("y ~ np.log(incom)", {"income": 1}, "Did you mean 'income'"),
        ("y ~ lagg(x)", {}, "no function 'lagg'. Did you mean 'lag'"),
        ("y ~ lag(x, 0)", {}, "k = 1, 2"),
        ("y ~ x + (1 | id)", {}, "and pass unit='id'"),
        ("y ~ x +", {}, "cannot be read"),
        ("~ x", {}, "exactly one outcome"),
        ("y ~ x + diff(y)", {}, "y cannot be a regressor"),
        ("y ~ mean(g)", {}, "mean of a factor"),
        ("y ~ g", {"g": "north"}, "one level"),
    ],
)
def test_bad_columns_and_formulas_are_named(data, formula, change, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre(formula, data.assign(**change))


def test_a_factor_with_thousands_of_levels_is_refused():
    with pytest.raises(bc.BayesCREError, match="'x' would be a factor with 2,000 levels"):
        cre("y ~ C(x)", simulate(units=400))


@pytest.mark.parametrize(
    ("weights", "message"),
    [("k", "'k' must be constant within each unit"), ("z", "negative for"), ("g", "holds categories")],
)
def test_bad_weights_are_refused(data, weights, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre("y ~ x", data, weights=weights)


@pytest.mark.parametrize("method", ["fit_ml", "fit_map"])
def test_units_and_origins_do_not_change_the_fit(method):
    data = simulate("probit", units=200).assign(
        income=lambda d: np.exp(d["z"] + d["x"] / 3), share=lambda d: d["x"] / 10
    )
    raw = data.assign(income=1e8 * data["income"], t=data["t"] + 1980)
    first, second = (getattr(cre("y ~ income + share + t + I(t**2)", d, "probit"), method)() for d in (data, raw))
    assert second.loglik == pytest.approx(first.loglik, abs=1e-5)
    assert (second.ape().mul([1e8, 1, 1], axis=0)).to_numpy() == pytest.approx(first.ape().to_numpy(), rel=1e-3)


def test_odd_names_and_the_callers_functions_work(data):
    def squash(values):
        return np.tanh(values)

    assert squash(0) == 0
    renamed = data.rename(columns={"x": "hh income", "z": "âge.2", "y": "wage/hour"})
    fit = cre("`wage/hour` ~ squash(lag(`hh income`)) + `hh income` + âge.2", renamed).fit_ml()
    assert fit.loglik == pytest.approx(cre("y ~ np.tanh(lag(x)) + x + z", data).fit_ml().loglik)
    assert set(fit.ape().index) == {"lag(hh income)", "hh income", "âge.2"}


def test_an_unseen_level_is_named(data):
    with pytest.raises(bc.BayesCREError, match="'g' has no level 'east'"):
        cre("y ~ g", data).fit_ml().asf(at={"g": "east"})
