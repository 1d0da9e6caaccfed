"""Stata's, SPSS's and Excel's own ways of writing time, labels and missing values."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayescre as bc
from bayescre.cli import main
from tests.data.writers import written
from tests.panels import cre, simulate

DATA = simulate(units=20, periods=7, lag=0.3).query("t != 4")
ROWS = cre("y ~ lag(y)", DATA.query("t < 4")).n_obs  # the longest run; across the gap there would be more
WAVES = dict(enumerate(["start", "early", "middle", "late", "lost", "return", "end"]))
DAY = 86_400


def rows(table, **options):
    with pytest.warns(bc.DataWarning, match="because of a gap in time"):
        return cre("y ~ lag(y)", table, **options).n_obs


@pytest.mark.parametrize(
    ("form", "start", "size", "first", "step"),
    [
        ("%ty", 1998, 1, 1998, None),
        ("%th", 79, 1, "1999-07-01", "6M"),
        ("%tq", -2, 1, "1959-07-01", "Q"),
        ("%tmCCYY", 478, 1, "1999-11-01", "M"),
        ("%tw", 57 * 52 + 50, 1, "2017-12-17", "W"),
        ("%-tw", 56 * 52 + 50, 1, "2016-12-16", 7),
        ("%td", 364, 1, "1960-12-30", "D"),
        ("%d", 364, 7, "1960-12-30", "W"),
        ("%tc", 0, 3_600_000, "1960-01-01", 3600),
        ("%tC", 20_820 * DAY * 1000 + 27_000, 3_600_000, "2017-01-01", 3600),
        ("%tbwork", 10, 1, 10, 1),
        ("%tg", 10, 1, 10, 1),
    ],
)
def test_stata_time_keeps_its_own_steps(form, start, size, first, step, tmp_path):
    table = DATA.assign(t=start + size * DATA["t"].astype(float))
    pyreadstat.write_dta(table, str(path := tmp_path / "panel.dta"), variable_format={"t": form})
    read = bc.read_panel(path)
    assert read["t"][0] == (pd.Timestamp(first) if isinstance(first, str) else first)
    assert rows(read) == rows(read, step=step) == ROWS


@pytest.mark.slow
def test_spss_dates_keep_their_own_steps(tmp_path):
    months = pd.date_range("2019-10-01", periods=21, freq="MS")
    weeks = pd.to_datetime(["2018-12-17", "2018-12-24", "2018-12-31"]).append(
        pd.date_range("2019", periods=4, freq="7D")
    )
    clocks = {"DATE11": months, "ADATE10": months, "MOYR8": months, "QYR8": months[::3], "WKYR10": weeks}
    dates = {form: clock[DATA["t"]] for form, clock in clocks.items()}
    seconds = {form: x.to_numpy("M8[s]").astype(float) + 141_428 * DAY for form, x in dates.items()}
    pyreadstat.write_sav(
        DATA.assign(**seconds), str(path := tmp_path / "a.sav"), variable_format={f: f for f in clocks}
    )
    read = bc.read_panel(path)
    for form in clocks:
        assert (read[form].tolist(), rows(read, time=form)) == (dates[form].tolist(), ROWS), form


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["dta", "sav"])
def test_labelled_waves_keep_their_order_and_gaps_even_when_filtered_or_saved(suffix, tmp_path, quiet):
    write = getattr(pyreadstat, f"write_{suffix}")
    write(DATA.astype({"t": "int32"}), str(path := tmp_path / f"a.{suffix}"), variable_value_labels={"t": WAVES})
    read = bc.read_panel(path)
    assert list(read["t"].cat.categories) == [WAVES[t] for t in DATA["t"].unique()]
    assert rows(read) == rows(pd.concat([read[read["id"] > 9], read[read["id"] < 10].copy()])) == ROWS
    fit = cre("y ~ lag(y)", read).fit_ml()
    assert bc.load(fit.save(tmp_path / "fit.nc", columns="used")).n_obs == ROWS
    pd.testing.assert_frame_equal(fit.summary(), cre("y ~ lag(y)", DATA).fit_ml().summary())


def test_the_command_line_keeps_the_gaps(tmp_path, capsys, quiet):
    DATA.to_stata(path := tmp_path / "a.dta", write_index=False, value_labels={"t": WAVES})
    options = ["--unit", "id", "--time", "t", "--heterogeneity", "normal", "--method", "ml"]
    assert main(["fit", str(path), "y ~ lag(y)", *options]) == 0
    assert f"20 units, {ROWS} rows" in capsys.readouterr().out


@pytest.mark.slow
def test_extended_and_user_missing_values_and_missing_text(tmp_path):
    labels = {1: "yes", 2: "no"}
    stata = pd.DataFrame({"q": [1, "a", 2, "z"], "town": ["Ulm", "", ".", "Bonn"]})
    pyreadstat.write_dta(
        stata, str(tmp_path / "a.dta"), missing_user_values={"q": ["a", "z"]}, variable_value_labels={"q": labels}
    )
    pyreadstat.write_sav(
        pd.DataFrame({"q": [1, 98, 2, 99], "town": ["Ulm", "", "DK", "Bonn"]}),
        str(tmp_path / "a.sav"),
        missing_ranges={"q": [{"lo": 98, "hi": 99}], "town": ["DK"]},
        variable_value_labels={"q": labels | {99: "refused"}},
    )
    for name in ("a.dta", "a.sav"):
        read = bc.read_panel(tmp_path / name).astype(object)
        expected = {"q": ["yes", "-", "no", "-"], "town": ["Ulm", "-", "-", "Bonn"]}
        assert read.where(read.notna(), "-").to_dict("list") == expected


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "error"), [("xlsx", "#N/A"), ("xls", "#N/A!"), ("csv", "#SPILL!")])
def test_error_cells_are_missing_without_a_warning(suffix, error, tmp_path):
    table = pd.DataFrame({"id": [1, 2, 3], "x": ["#DIV/0!", 0.5, 2], "y": [1.5, error, error]})
    read = bc.read_panel(written(table, tmp_path, suffix))
    np.testing.assert_array_equal(read, [[1, np.nan, 1.5], [2, 0.5, np.nan], [3, 2, np.nan]])
