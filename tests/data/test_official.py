"""The World Bank's and Eurostat's layouts, filled with made-up numbers."""

import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest

import bayescre as bc

COUNTRIES, YEARS = {"AA": "Aland, Rep.", "BB": "New Beland", "NA": "Celand"}, [2018, 2019, 2020, 2021]
SERIES = {"GDP.PC": "Output per head (US$)", "POP": "Population, total"}


def number(series, country, year):
    """Missing in all the first year, and for the last country. Three decimals could be taken for thousands."""
    if year == 2018 or country == "NA":
        return None
    return 1.125 + 100 * list(SERIES).index(series) + 10 * list(COUNTRIES).index(country) + year - 2018


def cells(series, country, missing):
    return [number(series, country, year) or missing for year in YEARS]


def assert_holds(long, unit, columns):
    """``columns`` gives the series that each should hold."""
    assert long[[unit, "time"]].to_numpy().tolist() == [[country, year] for country in COUNTRIES for year in YEARS]
    for name, series in columns.items():
        assert long[name].dtype == float
        np.testing.assert_array_equal(long[name], [x for c in COUNTRIES for x in cells(series, c, np.nan)])


def text_file(tmp_path, rows, ending=""):
    lines = (",".join(f'"{cell}"' for cell in row) + ending * bool(row) for row in rows)
    (path := tmp_path / "table.csv").write_text("\r\n".join(lines), encoding="utf-8-sig", newline="")
    return path


def workbook(tmp_path, sheets):
    book = openpyxl.Workbook(write_only=True)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "table.xlsx")
    return path


def bulk(series):
    preamble = [["Data Source", "World Development Indicators"], [], ["Last Updated Date", "2024-06-28"], []]
    header = ["Country Name", "Country Code", "Indicator Name", "Indicator Code", *YEARS]
    return [*preamble, header, *([COUNTRIES[c], c, SERIES[s], s, *cells(s, c, "")] for c in COUNTRIES for s in series)]


NOTES = [["Code", "Meaning"], ["a", "one"], ["b", "two"]]


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_the_world_banks_download_of_one_indicator(suffix, tmp_path):
    rows = bulk(["POP"])
    path = (
        text_file(tmp_path, rows, ",")
        if suffix == "csv"
        else workbook(tmp_path, {"Data": rows, "Metadata - Countries": NOTES})
    )
    with pytest.warns(bc.DataWarning) as caught:
        long = bc.wide_to_long(bc.read_panel(path), "Country Code")
    assert "Skipped 2 lines" in str(caught[-1].message)
    assert list(long) == ["Country Code", "time", "value", "Country Name", "Indicator Name", "Indicator Code"]
    assert_holds(long, "Country Code", {"value": "POP"})


def test_databank_gives_a_column_for_each_series(tmp_path):
    header = ["Series Name", "Series Code", "Country Name", "Country Code", *(f"{y} [YR{y}]" for y in YEARS)]
    rows = [[SERIES[s], s, COUNTRIES[c], c, *cells(s, c, "..")] for s in SERIES for c in COUNTRIES]
    footer = [[note, *[""] * 7] for note in ("", "", "Data from database: Indicators", "Last Updated: 06/28/2024")]
    with pytest.warns(bc.DataWarning, match="Skipped 2 lines"):
        wide = bc.read_panel(text_file(tmp_path, [header, *rows[:-1], *footer]))  # one series lacks a country
    with pytest.warns(bc.DataWarning, match="Each series in 'Series Code'.*left out: 'Series Name'"):
        long = bc.wide_to_long(wide, "Country Code")
    assert list(long) == ["Country Code", "time", *SERIES, "Country Name"]
    assert_holds(long, "Country Code", {series: series for series in SERIES})
    named = bc.wide_to_long(wide.drop(columns="Series Code"), "Country Code", series="Series Name")
    assert_holds(named, "Country Code", {name: series for series, name in SERIES.items()})


def test_rows_that_nothing_tells_apart_are_refused():
    wide = pd.DataFrame({"id": [1, 1], "sex": ["f", "m"], "kind": "a", "y2019": [1, 2], "y2020": [3, 4]})
    for options in ({}, {"series": "kind"}):
        with pytest.raises(bc.BayesCREError, match="one row a unit.*series=: 'sex'"):
            bc.wide_to_long(wide, "id", **options)
    with pytest.raises(bc.BayesCREError, match="one row a unit"):
        bc.wide_to_long(pd.DataFrame({"id": [1, 1], "2019": [1, 2], "2020": [3, 4]}), "id")
    assert bc.wide_to_long(wide, "id", series="sex")[["f", "m"]].to_numpy().tolist() == [[1, 2], [3, 4]]


FLAGS = {("AA", 2020): "be", ("NA", 2019): "c"}


def assert_flagged(long, unit, name):
    flagged = long.dropna(subset=name)
    assert dict(zip(zip(flagged[unit], flagged["time"]), flagged[name])) == FLAGS


def tsv(tmp_path, corner, years, series):
    lines = ["\t".join([corner, *(f"{year} " for year in years)])]
    for s in series:
        for c in COUNTRIES:
            values = (f"{number(s, c, year) or ':'} {FLAGS.get((c, year), '')}" for year in years)
            lines.append("\t".join([f"A,{s},{c}", *values]))
    (path := tmp_path / "table.tsv.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    return bc.read_panel(path)


@pytest.mark.parametrize(
    ("corner", "years"), [("freq,item,geo\\TIME_PERIOD", YEARS), ("freq,item,geo\\time", YEARS[::-1])]
)
def test_eurostats_tsv_is_split_into_dimensions_values_and_flags(corner, years, tmp_path):
    long = bc.wide_to_long(tsv(tmp_path, corner, years, ["POP"]), "geo")
    assert list(long) == ["geo", "time", "value", "flag", "freq", "item"]
    assert_holds(long, "geo", {"value": "POP"})
    assert_flagged(long, "geo", "flag")
    several = bc.wide_to_long(tsv(tmp_path, corner, years, SERIES), "geo")
    assert_holds(several, "geo", {series: series for series in SERIES})
    assert_flagged(several, "geo", "POP_flag")


@pytest.mark.parametrize("flags", [False, True])
@pytest.mark.parametrize("labels", [False, True])
def test_eurostats_workbook(flags, labels, tmp_path):
    def spread(values, marks):
        return [cell for pair in zip(values, marks) for cell in pair[: 1 + flags]]

    def row(c):
        return [c, *[COUNTRIES[c]] * labels, *spread(cells("POP", c, ":"), [FLAGS.get((c, y)) for y in YEARS])]

    rows = [
        ["Data extracted on 01/02/2024 10:00:00 from [ESTAT]"],
        ["Dataset: ", "Population [demo]"],
        ["Last updated: ", "15/01/2024 23:00"],
        [],
        ["Time frequency", None, "Annual"],
        ["Unit of measure", None, "Thousands"],
        [],
        [*["TIME"] * (1 + labels), *spread(map(str, YEARS), [None] * 4)],
        ["GEO (Codes)", *["GEO (Labels)"] * labels],
        *map(row, COUNTRIES),
        [],
        ["Special value"],
        [":", "not available"],
        ["Observation flags:"],
        ["be", "break in time series, estimated"],
        ["c", "confidential"],
    ]  # fmt: skip
    with pytest.warns(bc.DataWarning) as caught:
        wide = bc.read_panel(workbook(tmp_path, {"Summary": NOTES, "Structure": NOTES, "Sheet 1": rows}))
    assert [str(w.message)[:16] for w in caught] == ["Read the sheet '", "Skipped 10 lines"]
    long = bc.wide_to_long(wide, "GEO (Codes)")
    assert list(long) == ["GEO (Codes)", "time", "value", *["flag"] * flags, *["GEO (Labels)"] * labels]
    assert_holds(long, "GEO (Codes)", {"value": "POP"})
    if flags:
        assert_flagged(long, "GEO (Codes)", "flag")


TABLE = [["geo", "year", "rate"], ["a", 2019, 0.5], ["a", 2020, ":"], ["b", 2019, "..."]]


@pytest.mark.parametrize(
    "legend",
    [
        [[], ["Special value"], [":", "not available"]],
        [[], ["Legend"], ["p", "provisional"]],
        [[], ["(e)", "estimate"]],
        [[":", "not available"], ["p", "provisional"]],
        [["Source:", "the statistical office"]],
    ],
    ids=str,
)
def test_a_legend_is_skipped(legend, tmp_path):
    for path in (text_file(tmp_path, [*TABLE, *legend]), workbook(tmp_path, {"table": [*TABLE, *legend]})):
        with pytest.warns(bc.DataWarning, match=f"Skipped {sum(map(bool, legend))} line"):
            table = bc.read_panel(path)
        np.testing.assert_array_equal(table[["year", "rate"]], [[2019, 0.5], [2020, np.nan], [2019, np.nan]])


def test_last_rows_with_little_in_them_are_not_a_legend(tmp_path):
    rows = [["name", "code", "2019", "2020"], ["Aland", "AA", 1, 2], ["Beland", "BB", "", ""], ["Celand", "", ":", ""]]
    for table in (rows, rows[:3], [line for row in [*rows[:2], *rows[1:3]] for line in (row, [])]):
        assert bc.read_panel(text_file(tmp_path, table))["name"].tolist() == [row[0] for row in table[1:] if row]


@pytest.mark.parametrize(
    "rows",
    [
        [["code", "name"], ["AT", "Austria"], [], ["Other lands", ""], ["NA", "Namibia"], ["ZA", "South Africa"]],
        [["code", "name", "2019"], ["AT", "Austria", 1], ["NA", "Namibia", ""], ["ZA", "South Africa", ""]],
    ],
)
def test_codes_beside_their_names_are_not_a_legend(rows, tmp_path):
    assert len(bc.read_panel(text_file(tmp_path, rows))) == sum(map(bool, rows)) - 1
