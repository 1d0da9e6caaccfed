"""Units, periods and gaps."""

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from tests.panels import cre, simulate


def columns(model):
    design = model._problem.structure.design
    part = design.parts["outcome"]
    table = pd.DataFrame(design.matrix(part), columns=part.names)
    return table.set_index(design.sample.index.frame.index[design.sample.index.positions[design.sample.rows]])


def test_panel_functions_nest_and_stay_within_units():
    data = simulate(units=30, periods=6)
    by_unit = data.groupby("id")["x"]
    lag, lead = by_unit.shift(), by_unit.shift(-1)
    found = columns(
        cre(
            "y ~ lag(x, 2) + lead(x) + diff(x) + np.exp(lag(x)):z + lag(diff(x**2)) + first(x) + mean(lag(x)**2)",
            data,
            correlated=None,
        )
    )
    used = data[data["t"].between(2, 4)]
    assert list(found.index) == list(used.index)
    expected = {
        "lag(x, 2)": by_unit.shift(2),
        "lead(x)": lead,
        "diff(x)": data["x"] - lag,
        "np.exp(lag(x)):z": np.exp(lag) * data["z"],
        "lag(diff(x ** 2))": lag**2 - by_unit.shift(2) ** 2,
        "first(x)": used.groupby("id")["x"].transform("first"),
        "mean(lag(x) ** 2)": (lag[used.index] ** 2).groupby(used["id"]).transform("mean"),
    }
    for name, values in expected.items():
        assert found[name].to_numpy() == pytest.approx(values[used.index].to_numpy()), name


def test_no_lag_reaches_across_a_gap():
    data = simulate(units=20).query("not (id == 0 and t == 2)")
    with pytest.warns(bc.DataWarning, match=r"1 row: no lag\(x\), because of a gap in time \(first: id 0, t 3\)"):
        found = columns(cre("y ~ lag(x)", data))
    assert list(data.loc[found.index].query("id == 0")["t"]) == [1, 4]


def test_initial_terms_and_means_follow_the_modelled_rows():
    data = simulate(lag=0.5)
    found, used = columns(cre("y ~ lag(y) + x + z", data)), data.query("t > 0")
    assert list(found) == ["Intercept", "lag(y)", "x", "z", "first(y)", "first(x)", "mean(x)"]
    assert found["mean(x)"].to_numpy() == pytest.approx(used.groupby("id")["x"].transform("mean").to_numpy())
    assert (
        found[["first(y)", "first(x)"]].to_numpy() == data.groupby("id")[["y", "x"]].transform("first").loc[used.index]
    ).all(axis=None)
    assert "first(x)" not in columns(cre("y ~ lag(y) + x", data, initial="outcome"))
    with pytest.warns(bc.IdentificationWarning, match="state dependence will be overstated"):
        assert "first(y)" not in columns(cre("y ~ lag(y) + x", data, initial=None))


def test_two_lags_condition_on_two_first_outcomes():
    data = simulate(lag=0.5)
    found = columns(cre("y ~ lag(y) + lag(y, 2)", data)).iloc[0]
    assert found[["first(y)", "first(lead(y))"]].tolist() == data["y"][:2].tolist()


def test_the_longest_run_is_kept_or_the_runs_are_split():
    data = simulate(units=20, periods=8, lag=0.5).query("not (id == 0 and t == 3)")
    with pytest.warns(bc.DataWarning, match="2 rows: outside the unit's longest unbroken run"):
        longest = cre("y ~ lag(y) + x", data)
    own = columns(longest).loc[lambda table: table.index < 8]
    assert (list(own.index), set(own["first(y)"])) == ([5, 6, 7], {data["y"][4]})
    assert "2 rows: outside the unit's longest unbroken run" in str(longest)
    with pytest.warns(bc.DataWarning):
        split = cre("y ~ lag(y) + x", data, gaps="split")
    assert (split.n_units, split.n_obs) == (21, longest.n_obs + 2)


@pytest.mark.parametrize("gaps", ["longest", "split"])
def test_a_lag_coefficient_survives_gaps(gaps, quiet):
    data = simulate("probit", units=6000, periods=9, lag=0.5, seed=2)
    data.loc[(data["t"] == 4) & (data["id"] % 2 == 0), "y"] = np.nan
    row = (
        cre("y ~ lag(y) + x", data.query("t != 4 or id % 2 == 0"), "probit", gaps=gaps).fit_ml().summary().loc["lag(y)"]
    )
    assert row["se"] < 0.05
    assert row["estimate"] == pytest.approx(0.5, abs=3 * row["se"])


def test_a_missing_first_regressor_moves_the_start():
    data = simulate(lag=0.5)
    data.loc[0, "x"] = np.nan
    with pytest.warns(bc.DataWarning, match=r"1 row: first\(x\) is missing"):
        first = columns(cre("y ~ lag(y) + x", data)).iloc[0]
    assert (first.name, first["first(x)"], first["first(y)"]) == (2, data["x"][1], data["y"][1])


CLOCKS = {
    "2": [2000 + 2 * t for t in range(11)],
    "0.25": [2000 + t / 4 for t in range(11)],
    "1 month": pd.date_range("2019-08-31", periods=11, freq="ME"),
    "3 months": pd.date_range("2019-01-01", periods=11, freq="QS", tz="UTC"),
    "12 months": [f"{year}-06-30" for year in range(2000, 2011)],
    "7 days": pd.date_range("2019-12-02", periods=11, freq="7D"),
    "1 quarter": pd.period_range("2019Q3", periods=11, freq="Q"),
    "1 month ": [201909, 201910, 201911, 201912, *range(202001, 202008)],
    "1 quarter ": [f"{2019 + t // 4}q{t % 4 + 1}" for t in range(11)],
    "1 label number": [f"w{t + 1}" for t in range(11)],
    "5 label numbers": [f"{year}-{year + 4}" for year in range(1950, 2005, 5)],
    "1 category": pd.Categorical(list("kjihgfedcba"), categories=list("kjihgfedcba"), ordered=True),
}


@pytest.mark.parametrize("step", CLOCKS)
def test_the_step_is_inferred_and_shown(step):
    data = simulate(units=8, periods=11)
    model = cre("y ~ lag(x)", data.assign(t=pd.Series(CLOCKS[step])[data["t"]].array).iloc[::-1])
    assert f"in steps of {step.strip()}\n" in str(model)
    pd.testing.assert_frame_equal(columns(model), columns(cre("y ~ lag(x)", data)))


def test_period_dummies_follow_time_and_not_the_alphabet():
    data = simulate(units=8, periods=11)
    names = list(columns(cre("y ~ t", data.assign(t="w" + (data["t"] + 1).astype(str)))))
    assert names[1:] == [f"t[T.w{t}]" for t in range(2, 12)]


def test_an_unclear_step_is_refused_until_it_is_given():
    data = simulate(units=12, periods=4)
    uneven = data.assign(t=np.array([2000, 2002, 2004, 2007])[data["t"]])
    with pytest.raises(bc.BayesCREError, match="step of 't' is ambiguous.*Pass step="):
        cre("y ~ lag(x)", uneven)
    with pytest.warns(bc.DataWarning):
        assert cre("y ~ lag(x)", uneven, step=2).n_obs == 24
    with pytest.raises(bc.BayesCREError, match="No lag exists.*Pass step="):
        cre("y ~ lag(x)", data.assign(t=2 * data["t"] + data["id"] % 2))
    visits = pd.Timestamp("2020-01-05") + pd.to_timedelta(91 * data["t"] + data["id"], "D")
    assert cre("y ~ lag(x)", data.assign(t=visits), step="Q").n_obs == 36


def test_labels_with_no_order_serve_a_static_model_only():
    data = simulate(periods=3).assign(t=lambda d: np.array(["pre", "mid", "post"])[d["t"]])
    assert cre("y ~ x", data).n_obs == len(data)
    with pytest.raises(bc.BayesCREError, match="order of the labels in 't'.*ordered categorical"):
        cre("y ~ lag(x)", data)
    with pytest.raises(bc.BayesCREError, match="Pass time="):
        cre("y ~ lag(x)", data, time=None)


def test_repeated_pairs_are_refused():
    data = simulate()
    with pytest.raises(
        bc.BayesCREError, match=r"2 \(id, t\) pairs came more than once, for example \(0, 3\), \(1, 2\)"
    ):
        cre("y ~ x", pd.concat([data, data.iloc[[3, 7]]]))


@pytest.mark.parametrize(
    "rearrange",
    [
        lambda d: d.sample(frac=1, random_state=0),
        lambda d: d.set_axis([0] * len(d)),
        lambda d: d.set_index(["id", "t"]),
        lambda d: d.set_index(["t", "id"], drop=False).sort_index(),
        lambda d: d.assign(id="firm " + d["id"].astype(str)),
    ],
)
def test_arrangement_does_not_matter_and_the_data_are_untouched(rearrange):
    data = simulate("probit", lag=0.5, units=100)
    given = rearrange(data)
    before = given.copy()
    fits = [cre("y ~ lag(y) + x", d, "probit").fit_ml() for d in (data, given)]
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary(), rtol=1e-4)
    pd.testing.assert_frame_equal(given, before)


def test_short_constant_and_late_units_are_kept_and_counted():
    data = simulate().query("not (id == 0 and t > 0) and not (id in (1, 2) and t < 2)").copy()
    data.loc[data["id"] == 3, "y"] = 1.0
    model = cre("y ~ x", data)
    assert (model.n_units, model.n_obs) == (60, len(data))
    for line in ("1 unit with one row", "1 unit whose outcome never changes", "2 units entering late"):
        assert line in str(model)


def test_thirty_thousand_units_need_no_units_by_rows_matrix():
    import tracemalloc

    data = simulate("logit", units=30_000, periods=6)
    cre("y ~ x", data.iloc[:600], "logit").fit_ml().ape()
    tracemalloc.start()
    effect = cre("y ~ x", data, "logit").fit_ml().ape()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert effect["se"].iloc[0] < 0.002
    assert peak < 1000 * len(data)  # bytes; such a matrix would take 30,000 a row even as booleans


def test_too_many_rows_are_refused_at_once(monkeypatch):
    monkeypatch.setattr("bayescre.data.columns.MAX_ROWS", 100)
    with pytest.raises(bc.BayesCREError, match="300 rows; the limit is 100"):
        cre("y ~ x", simulate())
