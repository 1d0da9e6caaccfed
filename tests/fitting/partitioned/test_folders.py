"""A folder of Parquet files gives the fit of the table that was written, or a refusal in words."""

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from bayescre.data.reading import parquet
from tests.fitting.partitioned.parity import assert_same_fit
from tests.panels import cre, simulate

pytestmark = pytest.mark.slow

dask = pytest.importorskip("dask", reason="needs the dask extra")
dd = pytest.importorskip("dask.dataframe")


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture
def data():
    data = simulate(units=90, periods=4)
    return data.assign(t=data["t"] + 8, code=np.array(["01", "02", "10"])[data["id"] % 3], flag=data["z"] > 0)


def by_period(data, folder, last):
    """A file for each period, of which the ``last`` is changed."""
    for period, rows in data.groupby("t"):
        (last(rows) if period == data["t"].max() else rows).to_parquet(folder / f"{period}.parquet")
    return folder


@pytest.mark.parametrize(
    ("keys", "formula", "time"),
    [
        (["t"], "y ~ lag(y) + x + t", lambda t: t),
        (["t"], "y ~ x + t", lambda t: t / 2),
        (["t"], "y ~ x + lag(x)", lambda t: pd.to_datetime((2000 + t).astype(str))),
        (["code", "flag"], "y ~ x + C(code) + flag", lambda t: t),
    ],
)
def test_the_names_of_subfolders_keep_their_columns_types(data, tmp_path, keys, formula, time):
    data["t"] = time(data["t"])
    data.to_parquet(tmp_path, partition_cols=keys)
    (tmp_path / "_SUCCESS").touch()
    assert_same_fit(formula, data, tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        lambda rows: rows.drop(columns="z"),
        lambda rows: rows.assign(z="text", extra=1),
        lambda rows: rows.astype({"id": float, "t": "int16", "flag": "Int8", "code": "category"}),
        lambda rows: rows[rows.columns[::-1]].set_index(["id", "t"]),
    ],
)
def test_files_that_differ_harmlessly(data, tmp_path, change):
    assert_same_fit("y ~ x + C(code)", data, by_period(data, tmp_path, change))


@pytest.mark.parametrize("change", [lambda rows: rows.drop(columns="flag"), lambda rows: rows.assign(flag=None)])
def test_a_file_without_a_regressor_loses_its_rows_with_a_warning(data, tmp_path, change):
    table = data.assign(flag=data["flag"].astype("boolean").mask(data["t"] == 11))
    assert "90 of 360 rows" in assert_same_fit("y ~ x + flag", table, by_period(data, tmp_path, change))[1]


def test_an_ordered_scale_keeps_its_order_where_a_file_lacks_a_level(data, tmp_path):
    grades = pd.cut(data["y"].where(data["t"] < 11, data["y"].clip(upper=0)), [-99, -1, 1, 99], labels=["z", "a", "m"])
    data["y"] = grades
    folder = by_period(data, tmp_path, lambda rows: rows.assign(y=rows["y"].cat.remove_unused_categories()))
    assert_same_fit("y ~ x", data, folder, "ordered_probit")


def test_a_large_file_is_read_in_parts(data, tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "_PARTITION_BYTES", 100)
    data.to_parquet(tmp_path / "all.parquet", row_group_size=150)
    assert len(parquet.folder_readers(tmp_path)) == 3
    assert_same_fit("y ~ x", data, tmp_path)


@pytest.mark.parametrize("column", ["id", "x"])
def test_a_used_column_that_is_text_in_one_file_is_refused(data, tmp_path, column):
    with pytest.raises(bc.BayesCREError, match=f"'{column}' holds .*64 in '10.parquet', but text in '11.parquet'"):
        cre("y ~ x", by_period(data, tmp_path, lambda rows: rows.astype({column: str})))


def test_folders_that_cannot_be_read_are_refused(data, tmp_path):
    with pytest.raises(bc.BayesCREError, match="no Parquet files"):
        cre("y ~ x", tmp_path)
    by_period(data, tmp_path, lambda rows: rows.drop(columns="z"))
    with pytest.raises(bc.BayesCREError, match="give their folder"):
        cre("y ~ x", dd.read_parquet(tmp_path))
    (tmp_path / "9.parquet").write_bytes(b"PAR1 and no more")
    with pytest.raises(bc.BayesCREError, match="9.parquet' cannot be read as Parquet"):
        cre("y ~ x", tmp_path)
