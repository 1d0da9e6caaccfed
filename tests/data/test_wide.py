"""Wide tables: a long panel, written wide in any common way, comes back as it was."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, strategies as st

import bayescre as bc
from tests.data.writers import written
from tests.panels import cre, simulate
from tests.seeded import seeded

MONTHS = pd.date_range("2019-10-01", periods=5, freq="MS")
QUARTERS = pd.period_range("2019Q3", periods=5, freq="Q")
# Five periods in time's order, each one step after the last.
CLOCKS = {
    "years": [1998, 1999, 2000, 2001, 2002],
    "every other year": [1996, 1998, 2000, 2002, 2004],
    "short years": ["98", "99", "00", "01", "02"],
    "waves": [8, 9, 10, 11, 12],
    "padded waves": ["01", "02", "03", "04", "05"],
    "quarters": QUARTERS.strftime("%YQ%q"),
    "Stata's quarters": QUARTERS.strftime("%Yq%q"),
    "quarters first": QUARTERS.strftime("Q%q_%Y"),
    "short quarters": QUARTERS.strftime("%yq%q"),
    "halves": ["2019S2", "2020S1", "2020S2", "2021S1", "2021S2"],
    "months": MONTHS.strftime("%Y-%m"),
    "month codes": MONTHS.strftime("%Y%m"),
    "Stata's months": ["2019m10", "2019m11", "2019m12", "2020m1", "2020m2"],
    "month names": MONTHS.strftime("%b%Y"),
    "Excel's months": MONTHS.strftime("%b-%y"),
    "weeks": ["2020-W51", "2020-W52", "2020-W53", "2021-W01", "2021-W02"],
    "dates": (MONTHS + pd.offsets.MonthEnd()).strftime("%Y-%m-%d"),
    "American dates": ["12/30/19", "12/31/19", "1/1/20", "1/2/20", "1/3/20"],
    "school years": ["2009-10", "2010-11", "2011-12", "2012-13", "2013-14"],
}
COUNTED = [1, 2, 3, 4, 5]
NAMINGS = [
    *((form, clock) for form in ("{v}_{p}", "{v}.{p}", "{v} {p}", "{v} ({p})", "{p}_{v}") for clock in CLOCKS.values()),
    *((form, CLOCKS["years"]) for form in ("{v}{p}", "{v}-{p}", "{v} {p} [YR{p}]", "yr{p}_{v}")),
    *((form, COUNTED) for form in ("w{p}_{v}", "wave{p}_{v}", "Wave {p} {v}", "T{p}.{v}", "r{p}{v}", "{v}-{p}")),
    ("{v}_{p}", [-2, -1, 0, 1, 2]),
    ("{v}_{p}", [0, 0.5, 1, 1.5, 2]),
    ("{v}_{p}", ["mar", "apr", "may", "jun", "jul"]),
    ("{p}_{v}", list("abcde")),
]
# Variables' own names, some with digits that could pass for a period.
VARIABLES = [("y", "x", "g"), ("co2", "pm25", "g"), ("phq9_total", "log_income", "region")]
KINDS_OF_FILE = ["csv", "xlsx", "parquet"]
LONG = simulate(units=25, periods=5, lag=0.3).round(8)
LONG["g"] = np.random.default_rng(0).choice(["north", "south", "west"], len(LONG))


def widened(long, form, labels, names):
    """By pandas' own pivot."""
    wide = long.pivot(index="id", columns="t", values=["y", "x", "g"]).infer_objects()
    own = dict(zip("yxg", names))
    wide.columns = [form.format(v=own[variable], p=labels[t]) for variable, t in wide.columns]
    return wide.assign(z=long.groupby("id")["z"].first()).reset_index()


@pytest.mark.slow
@pytest.mark.parametrize("names", VARIABLES, ids=lambda names: names[0])
def test_every_naming_gives_back_the_long_table_without_a_warning(names):
    for form, labels in NAMINGS:
        long = bc.wide_to_long(widened(LONG, form, labels, names), "id")
        case = form.format(v=names[0], p=labels[0])
        assert list(long) == ["id", "time", *names, "z"], case
        assert long.sort_values(["id", "time"])[list(names)].values.tolist() == LONG[list("yxg")].values.tolist(), case


@pytest.mark.slow
@seeded(40)
@given(
    st.sampled_from(NAMINGS),
    st.sampled_from(VARIABLES),
    st.sampled_from(KINDS_OF_FILE),
    st.integers(0, 99),
    st.booleans(),
)
def test_a_panel_written_wide_then_read_and_stacked_gives_the_same_fit(
    tmp_path, quiet, naming, names, suffix, seed, mixed
):
    rng = np.random.default_rng(seed)
    long = LONG.assign(x=LONG["x"].mask(rng.random(len(LONG)) < 0.05)).sample(frac=0.92, random_state=seed)
    wide = widened(long, *naming, names)
    if mixed and naming[1][0] != "mar":  # months with no year have only the table's order to go by
        wide = wide[list(rng.permutation(wide.columns))]
    stacked = bc.wide_to_long(bc.read_panel(written(wide, tmp_path, suffix)), "id", "t")
    found, expected = (
        cre("y ~ lag(y) + x + g + z", table, correlated=None, initial="outcome").fit_ml()
        for table in (stacked.rename(columns=dict(zip(names, "yxg"))), long)
    )
    assert (found.n_obs, found.loglik) == (expected.n_obs, pytest.approx(expected.loglik, abs=1e-7))
    pd.testing.assert_frame_equal(found.summary(), expected.summary(), rtol=1e-5)


def stack(columns, **options):
    """One unit, whose every cell holds its column's name."""
    names = columns.split()
    long = bc.wide_to_long(pd.DataFrame([[1, *names]], columns=["id", *names]), "id", **options).drop(columns="id")
    return {name: " ".join("-" if pd.isna(x) else str(x) for x in column) for name, column in long.items()}


@pytest.mark.parametrize(
    ("columns", "options", "expected"),
    [
        ("2001 2000", {"value": "gdp"}, {"time": "2000 2001", "gdp": "2000 2001"}),
        ("y_2020Q1 y_2019Q4", {}, {"time": "2019Q4 2020Q1", "y": "y_2019Q4 y_2020Q1"}),
        ("y_post y_pre", {}, {"time": "pre post", "y": "y_pre y_post"}),
        ("y_t-1 y_t0 y_t+1", {"stubs": "y"}, {"time": "-1 0 1", "y": "y_t-1 y_t0 y_t+1"}),
        ("y_w1 y_w2", {}, {"time": "1 2", "y_w": "y_w1 y_w2"}),
        ("y_w1 y_w2", {"stubs": "y"}, {"time": "1 2", "y": "y_w1 y_w2"}),
        ("y1 y2 y_m1 y_m2", {"stubs": ["y_m", "y"]}, {"time": "1 2", "y_m": "y_m1 y_m2", "y": "y1 y2"}),
        ("y_12m y_6m", {"stubs": "y"}, {"time": "6 12", "y": "y_6m y_12m"}),
        ("inc_w1_net inc_w2_net", {}, {"time": "1 2", "inc_net": "inc_w1_net inc_w2_net"}),
        ("inc2019_net inc2020_net", {}, {"time": "2019 2020", "inc_net": "inc2019_net inc2020_net"}),
        ("r1age r2age s1age s2age", {}, {"time": "1 2", "rage": "r1age r2age", "sage": "s1age s2age"}),
        ("x1_1 x2_1 x1_2 x2_2", {}, {"time": "1 2", "x1": "x1_1 x1_2", "x2": "x2_1 x2_2"}),
        ("x1.1 x2.1 x1.2 x2.2", {}, {"time": "1 2", "x1": "x1.1 x1.2", "x2": "x2.1 x2.2"}),
        ("t1_x1 t1_x2 t2_x1 t2_x2", {}, {"time": "1 2", "x1": "t1_x1 t2_x1", "x2": "t1_x2 t2_x2"}),
        ("x11 x12 x21 x22", {"stubs": ["x1", "x2"]}, {"time": "1 2", "x1": "x11 x12", "x2": "x21 x22"}),
        ("q12019 q22019 q12020 q22020", {}, {"time": "2019 2020", "q1": "q12019 q12020", "q2": "q22019 q22020"}),
        ("y80 y81", {}, {"time": "80 81", "y": "y80 y81"}),
        ("y00 y12 y24 y48 y96", {}, {"time": "0 12 24 48 96", "y": "y00 y12 y24 y48 y96"}),
        ("y1 y2 y3 x1 x3", {}, {"time": "1 2 3", "y": "y1 y2 y3", "x": "x1 - x3"}),
        ("y1 y2 x1 x2", {"stubs": "y"}, {"time": "1 2", "y": "y1 y2", "x1": "x1 x1", "x2": "x2 x2"}),
        ("y_fall y_spring", {"periods": ["spring", "fall"]}, {"time": "spring fall", "y": "y_spring y_fall"}),
        ("y_bl y_m6 y_m60", {"periods": {"bl": 0, "m6": 6, "m60": 60}}, {"time": "0 6 60", "y": "y_bl y_m6 y_m60"}),
    ],
)  # fmt: skip
def test_names_and_periods(columns, options, expected):
    assert stack(columns, **options) == expected


@pytest.mark.parametrize(
    ("columns", "message", "periods"),
    [
        ("y2019 y2020 x1 x2", "in every row: 'x1', 'x2'\\.", "2019 2020"),
        ("y_w1 y_w2 y_w3 pop1990 pop2000", "in every row: 'pop1990', 'pop2000'\\.", "1 2 3"),
        ("y1 y2 y3 kid1_age kid2_age", "in every row: 'kid1_age', 'kid2_age'\\.", "1 2 3"),
        ("y_baseline y_w1 y_w2", "in every row: 'y_baseline'\\.", "1 2"),
        ("y_6w y_3m y_6m", "in every row: 'y_6w'\\.", "3 6"),
        ("y_pre y_post x1 x2", "in every row: 'y_pre', 'y_post'\\.", "1 2"),
        ("y_w1 y_w2 y_w3 x1 x2", "'x1', 'x2' are stacked too", "1 2 3"),
        ("y00 y01 y98 y99", "read as the years 1998 to 2001", "1998 1999 2000 2001"),
    ],
)
def test_a_doubtful_reading_is_announced(columns, message, periods):
    with pytest.warns(bc.DataWarning, match=message):
        assert stack(columns)["time"] == periods


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ("y_fall y_spring", {}, "periods="),
        ("y_dec y_jan", {}, "periods="),
        ("age_f age_m", {}, "periods="),
        ("y_1/2/2020 y_1/3/2020", {}, "the day or the month could come first"),
        ("y1 y01 y2", {}, "'y01' and 'y1' name the same period"),
        ("y y1 y2", {}, "already a column 'y'"),
        ("wage1 wage2", {"stubs": "wag"}, "Did you mean 'wage'"),
        ("y_a y_b", {"periods": ["a", "b", "c"]}, "No series has a column for 'c'"),
        ("y_a y_b", {"periods": "ab"}, "two or more labels"),
        ("y_a y_b", {"periods": {"a": 1, "b": 1}}, "repeated"),
    ],
)
def test_what_cannot_be_told_is_refused(columns, options, message):
    with pytest.raises(bc.BayesCREError, match=message):
        stack(columns, **options)


@pytest.mark.parametrize("header", [[1, 2, 3], [0, 6, 12], [2002, 2001, 2000], list(MONTHS[:3])], ids=str)
@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_header_may_be_one_name_and_then_periods(header, suffix, tmp_path):
    wide = pd.DataFrame([["a", 0.5, 1.5, 2.5], ["b", 3.5, 4.5, 5.5]], columns=["id", *header])
    expected = wide.melt("id").sort_values(["id", "variable"]).to_numpy().tolist()
    for table in (wide, bc.read_panel(written(wide, tmp_path, suffix))):
        assert bc.wide_to_long(table, "id").to_numpy().tolist() == expected


def test_a_pivot_is_undone_and_left_unchanged():
    wide = LONG.pivot(index="id", columns="t", values=["y", "x"])
    before = wide.copy()
    pd.testing.assert_frame_equal(bc.wide_to_long(wide, "id", "t"), LONG[["id", "t", "y", "x"]])
    pd.testing.assert_frame_equal(wide, before)


@pytest.mark.parametrize(
    ("values", "beside_a_gap"),
    [
        (pd.Series([1, 2]), "float64"),
        (pd.Series([True, False]), "boolean"),
        (pd.Series([1, 2], dtype="Int8"), None),
        (pd.Series([0.5, 2], dtype="float32"), None),
        (pd.Series(["a", "b"], dtype="string"), None),
        (pd.Series(MONTHS[:2]), None),
        (pd.Series(pd.Categorical(["low", "high"], ["low", "middle", "high"], ordered=True)), None),
    ],
    ids=lambda x: str(getattr(x, "dtype", "")),
)
def test_types_are_kept_even_beside_an_absent_or_empty_wave(values, beside_a_gap):
    wide = pd.DataFrame({"id": [1, 2], "v1": values, "v3": values, "fixed": values})
    assert bc.wide_to_long(wide, "id").dtypes[["v", "fixed"]].tolist() == [values.dtype] * 2
    for gap in ({"v2": np.nan}, {"u1": 0, "u2": 0}):
        stacked = bc.wide_to_long(wide.assign(**gap), "id")["v"]
        assert stacked.dtype == (beside_a_gap or values.dtype)
        assert (stacked.isna().tolist(), stacked[[0, 5]].tolist()) == ([False, True, False] * 2, values.tolist())


SCALE = {1: "poor", 2: "fair", 3: "good", 4: "excellent"}


def survey(tmp_path, suffix, waves, labels):
    wide = pd.DataFrame({"id": [1, 2], "h1": waves[0], "h2": waves[1]}, dtype="int32")
    write = getattr(pyreadstat, f"write_{suffix}")
    write(wide, str(path := tmp_path / f"a.{suffix}"), variable_value_labels=dict(zip(["h1", "h2"], labels)))
    return bc.wide_to_long(bc.read_panel(path), "id")["h"]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["dta", "sav"])
@pytest.mark.parametrize(
    ("waves", "labels"),
    [
        (([2, 4], [1, 3]), [SCALE, SCALE]),  # the waves share no answer, so only the codes give the order
        (([1, 3], [3, 1]), [SCALE]),  # only the first is labelled
    ],
)
def test_labels_keep_the_order_of_their_codes_across_waves(waves, labels, suffix, tmp_path):
    health, codes = survey(tmp_path, suffix, waves, labels), np.transpose(waves).ravel()
    assert health.tolist() == [SCALE[code] for code in codes]
    assert (health.cat.ordered, list(health.cat.categories)) == (True, [SCALE[code] for code in sorted(set(codes))])


@pytest.mark.parametrize(
    ("labels", "message", "values"),
    [
        ([SCALE, {1: "fair", 2: "poor"}], "disagree on the order of", ["poor", "fair", "fair", "poor"]),
        ([SCALE, {1: "poor", 2: "so-so"}], "whether 'fair' comes before 'so-so'", ["poor", "poor", "fair", "so-so"]),
    ],
)
def test_labels_with_no_one_order_keep_their_values_with_a_warning(labels, message, values, tmp_path):
    with pytest.warns(bc.DataWarning, match=message):
        health = survey(tmp_path, "dta", ([1, 2], [1, 2]), labels)
    assert (health.tolist(), health.cat.ordered) == (values, False)


def test_a_wave_with_codes_that_no_label_explains_leaves_numbers(tmp_path):
    with pytest.warns(bc.DataWarning, match="'h' keeps its numbers"):
        assert survey(tmp_path, "dta", ([1, 3], [3, 9]), [SCALE]).tolist() == [1, 3, 3, 9]


def test_a_label_added_in_a_later_wave_takes_its_place_and_mixed_kinds_are_named():
    first, second = (
        pd.Categorical(["low", "high"], x, ordered=True) for x in (["low", "high"], ["low", "mid", "high"])
    )
    stacked = bc.wide_to_long(pd.DataFrame({"id": [1, 2], "v1": first, "v2": second, "v3": ["mid", None]}), "id")["v"]
    assert (list(stacked.cat.categories), stacked.cat.codes.tolist()) == (["low", "mid", "high"], [0, 0, 1, 2, 2, -1])
    with pytest.warns(bc.DataWarning, match="0, 1 in 'v1' and 'no', 'yes' in 'v2'"):
        bc.wide_to_long(pd.DataFrame({"id": [1, 2], "v1": [0, 1], "v2": ["no", "yes"]}), "id")
