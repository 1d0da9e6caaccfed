"""Files as people save them, and the command line."""

import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayescre as bc
from bayescre.cli import main
from tests.panels import cre, simulate

CLEAN = "id,day,town,y\n1,2020-01-31,Köln,1234.5\n1,2020-02-29,Köln,\n2,2020-01-31,Orléans,-0.25\n"
EXPECTED = {
    "id": [1, 1, 2],
    "day": ["2020-01-31", "2020-02-29", "2020-01-31"],
    "town": ["Köln", "Köln", "Orléans"],
    "y": [1234.5, -9, -0.25],
}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def dated(january, february):
    return CLEAN.replace("2020-01-31", january).replace("2020-02-29", february).encode()


VARIANTS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "carriage returns": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1234", "1.234").encode(),
    "separator hint": f"sep=;\n{EUROPEAN}".encode(),
    "dot for missing": CLEAN.replace(",\n", ",.\n").encode(),
    "NA for missing": CLEAN.replace(",\n", ",NA\n").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n").encode(),
    "day first": dated("31.01.2020", "29.02.2020"),
    "month first": dated("1/31/2020", "2/29/2020"),
    "month names": dated("31jan2020", "29 February 2020"),
    "compressed": gzip.compress(CLEAN.encode()),
}
WARNED = {
    "Windows-1252": CLEAN.encode("cp1252"),
    "Skipped 1 line": f"Survey of towns\n\n{CLEAN}".encode(),
    "Skipped 2 lines": f"{CLEAN}Total,,,1234.25\nSource: a survey\n".encode(),
}


def read(tmp_path, content, **options):
    (path := tmp_path / "panel.csv").write_bytes(content)
    return bc.read_panel(path, **options)


def values(frame):
    return frame.assign(day=frame["day"].dt.strftime("%Y-%m-%d")).fillna({"y": -9}).to_dict("list")


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_read_alike(tmp_path, name):
    assert values(read(tmp_path, VARIANTS[name])) == EXPECTED


@pytest.mark.parametrize("message", WARNED)
def test_guesses_and_skipped_lines_are_announced(tmp_path, message):
    with pytest.warns(bc.DataWarning, match=message):
        assert values(read(tmp_path, WARNED[message])) == EXPECTED


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (dated("01/02/2020", "01/03/2020"), "line 2, '01/02/2020' could have the day or the month first"),
        (dated("2020-01-31", "2020-02-30"), "not a date"),
        (b"id;y\n1;1.234\n2;15\n", "decimal mark or set off thousands"),
        (b"id,y\n1,2\n1,2,5\n", "line 3, had more fields"),
        (b"id,y,y\n1,2,3\n", "more than once"),
        (b"1,2\n3,4\n", "no header"),
        (b"a,1,2\na,2,5\n", "no header"),
        (b"id,y\n", "no rows"),
        (b"", "empty"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(tmp_path, content, message):
    with pytest.raises(bc.BayesCREError, match=message):
        read(tmp_path, content)


def test_options_settle_ambiguity_and_ids_survive(tmp_path):
    assert read(tmp_path, dated("01/02/2020", "01/03/2020"), dayfirst=True)["day"].dt.month.tolist() == [2, 3, 2]
    assert read(tmp_path, b"id;y\n1;1.234\n2;15\n", decimal=",")["y"].tolist() == [1234, 15]
    frame = read(tmp_path, b"id,code,country\n90071992547409921,01,NA\n90071992547409922,1,ZA\n")
    assert frame.nunique().tolist() == [2, 2, 2]


@pytest.mark.slow
def test_workbooks_and_statistical_packages(tmp_path):
    frame = read(tmp_path, CLEAN.encode())
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        frame.to_excel(book, sheet_name="first", index=False, startrow=2, startcol=1)
        frame.to_excel(book, sheet_name="second", index=False)
    with pytest.raises(bc.BayesCREError, match="several sheets"):
        bc.read_panel(tmp_path / "a.xlsx")
    coded, labels = frame.assign(town=[5, 5, 2]), {"town": {5: "Köln", 2: "Orléans"}}
    coded.to_stata(tmp_path / "a.dta", write_index=False, convert_dates={"day": "td"}, value_labels=labels, version=118)
    pyreadstat.write_sav(coded, tmp_path / "a.sav", variable_value_labels=labels)
    frame.to_parquet(tmp_path / "a.parquet")
    for suffix in ("xlsx", "dta", "sav", "parquet"):
        assert values(bc.read_panel(tmp_path / f"a.{suffix}", sheet="first")) == EXPECTED
        (tmp_path / f"b.{suffix}").write_bytes((tmp_path / f"a.{suffix}").read_bytes()[:200])
        with pytest.raises(bc.BayesCREError, match="cannot be read"):
            bc.read_panel(tmp_path / f"b.{suffix}")
    assert list(bc.read_panel(tmp_path / "a.dta")["town"].cat.categories) == ["Orléans", "Köln"]


def test_wide_to_long():
    wide = pd.DataFrame(
        {"id": ["b", "a"], "y1999": [1, 2], "y2001": [3, 4], "x_2001": [5, 6], "x_1999": [7, 8], "q7": [0, 1]}
    )
    expected = {"id": list("bbaa"), "year": [1999, 2001] * 2, "y": [1, 3, 2, 4], "x": [7, 5, 8, 6], "q7": [0, 0, 1, 1]}
    assert bc.wide_to_long(wide, "id", "year").to_dict("list") == expected
    with pytest.raises(bc.BayesCREError, match="one row a unit"):
        bc.wide_to_long(wide.assign(id=1), "id")


@pytest.fixture
def command(tmp_path):
    simulate().to_csv(path := tmp_path / "panel.csv", index=False, sep=";", decimal=",")
    return ["fit", str(path), "y ~ x", "--unit", "id", "--time", "t", "--heterogeneity", "normal", "--method", "ml"]


def test_the_command_fits_saves_and_reports(command, tmp_path, capsys):
    assert main([*command, "--save", str(tmp_path / "fit.nc"), "--report", str(tmp_path / "fit.html")]) == 0
    expected = cre("y ~ x", simulate()).fit_ml()
    assert str(expected) in capsys.readouterr().out
    assert np.allclose(bc.load(tmp_path / "fit.nc").summary(), expected.summary())
    assert "Predictive checks" in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "extra", [["--unit", "idd"], ["--family", "probit"], ["--save", "no/such/folder.nc"], ["--report", None]]
)
def test_the_command_fails_with_one_line(command, capsys, extra):
    assert main([*command, extra[0], extra[1] or command[1]]) == 1
    captured = capsys.readouterr()
    assert (captured.out, captured.err.count("\n"), captured.err[:7]) == ("", 1, "error: ")
