"""Whatever fits also saves and loads, and a file holds no more than was asked."""

import datetime
import decimal
import fractions
import io
import json
import pickle
import uuid

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import assume, given, strategies as st

import bayescre as bc
from bayescre.output.storage import files as storage
from bayescre.output.storage.table import table_bytes, table_from
from tests.data.test_any_file import DAMAGE, damaged
from tests.output.lost_types import FOLDER
from tests.panels import cre, simulate
from tests.seeded import seeded

DATA = simulate(units=15, periods=4)
CODES = {"id": DATA["id"].to_numpy(), "t": DATA["t"].to_numpy(), "g": np.random.default_rng(0).integers(0, 3, 60)}


def objects(make):
    return lambda k: pd.Series([make(int(i)) for i in k], dtype=object)


def arrow(make, kind=None):
    return lambda k: pd.Series(pd.arrays.ArrowExtensionArray(pa.array([make(int(i)) for i in k], kind)))


def days(k):
    return pd.Series(pd.date_range("2020-03-27", periods=15)[k])


def day(i):
    return datetime.date(2020, 1, 1 + i)


NUMBERS = "int8 uint64 float16 float32 longdouble Int16 UInt64 Float32 int64[pyarrow] double[pyarrow] Sparse[int]"
KINDS = {name: lambda k, name=name: pd.Series(k).astype(name) for name in NUMBERS.split()}
KINDS |= {name: lambda k, name=name: ("w" + pd.Series(k).astype(str)).astype(name) for name in ("str", "string", "O")}
KINDS |= {name: lambda k, name=name: pd.Series(k > 0).astype(name) for name in ("bool", "boolean", "bool[pyarrow]")}
KINDS |= {
    "complex": lambda k: pd.Series(k + 1j),
    "seconds": lambda k: days(k).dt.as_unit("s"),
    "nanoseconds": lambda k: days(k).dt.as_unit("ns") + pd.Timedelta(1),
    "zoned": lambda k: days(k).dt.tz_localize("Europe/Paris"),
    "offset": lambda k: days(k).dt.tz_localize(datetime.timezone(datetime.timedelta(hours=-3))),
    "periods": lambda k: days(k).dt.to_period("D"),
    "durations": lambda k: pd.Series(pd.to_timedelta(k, "D")),
    "intervals": lambda k: pd.Series(pd.interval_range(0.0, 15.0)[k]),
    "tuples": objects(lambda i: (i % 2, f"a{i}")),
    "lists": objects(lambda i: [i, [None]]),
    "dicts": objects(lambda i: {i: {i}}),
    "mixed": objects(lambda i: [f"a{i}", i, f"b{i}"][i % 3]),
    "huge": objects(lambda i: 10**30 + i * 10**20),
    "bytes": objects(lambda i: bytes([i, 255])),
    "odd text": objects(lambda i: f"\udce9\0{i}"),
    "dates": objects(day),
    "datetimes": objects(lambda i: datetime.datetime(2020, 1, 1 + i, tzinfo=datetime.UTC)),
    "times": objects(datetime.time),
    "timedeltas": objects(datetime.timedelta),
    "decimals": objects(lambda i: decimal.Decimal(i) / 4),
    "fractions": objects(lambda i: fractions.Fraction(i, 2)),
    "uuids": objects(lambda i: uuid.UUID(int=i)),
    "numpy scalars": objects(lambda i: np.float32(i / 10)),
    "arrow text": arrow("w{}".format),
    "arrow dates": arrow(day),
    "arrow seconds": arrow(lambda i: i * 86_400, pa.timestamp("s")),
    "arrow decimals": arrow(decimal.Decimal),
    "arrow lists": arrow(lambda i: [i]),
    "arrow structs": arrow(lambda i: {"a": i}),
    "arrow dictionary": arrow(lambda i: f"w{20 - i}", pa.dictionary(pa.int8(), pa.string())),
    "arrow dictionary of numbers": arrow(lambda i: 20 - i, pa.dictionary(pa.int8(), pa.int64())),
}
POLARS = [
    *(pl.col("k").cast(kind) for kind in (pl.Int8, pl.UInt64, pl.Float32, pl.Boolean, pl.Date, pl.Time)),
    *(pl.col("k").cast(kind) for kind in (pl.Datetime("ms", "Asia/Tokyo"), pl.Duration("ns"), pl.Decimal(9, 2))),
    *(pl.format("w{}", "k").cast(kind) for kind in (pl.String, pl.Binary, pl.Categorical)),
    pl.format("w{}", "k").cast(pl.Enum([f"w{i}" for i in range(20)[::-1]])),
    pl.concat_list("k"),
    pl.concat_list("k").cast(pl.Array(pl.Int64, 1)),
    pl.struct("k"),
    pl.lit(None),
]


def reversed_categories(column, ordered=True):
    codes, levels = pd.factorize(column)
    return pd.Series(pd.Categorical.from_codes(np.where(codes < 0, -1, len(levels) - 1 - codes), levels[::-1], ordered))


def round_trip(frame):
    content, layout = table_bytes(frame)
    return table_from(content, json.loads(json.dumps(layout)))


def cells(column):
    return [None if x is None or x is pd.NA or x != x else (x, str(x)) for x in column.tolist()]


@pytest.mark.parametrize("kind", KINDS)
def test_every_type_keeps_its_values_and_their_text(kind):
    column = KINDS[kind](CODES["g"])
    frame = pd.DataFrame({"whole": column, "holed": column.reindex(range(1, 60))})
    if kind not in ("float16", "longdouble", "lists", "dicts", "arrow lists", "arrow structs"):  # no labels in pandas
        frame = frame.assign(levels=reversed_categories(column)).set_index("whole", drop=False)
    back = round_trip(frame)
    for ours, theirs in [(back.index, frame.index), *((back[name], frame[name]) for name in frame)]:
        assert cells(ours) == cells(theirs)
        assert type(ours.dtype) is type(theirs.dtype)
    if "levels" in frame:
        assert (cells(back["levels"].cat.categories), back["levels"].cat.ordered) == (
            cells(frame["levels"].cat.categories),
            True,
        )


LABELS = [
    pd.Index([0, "0", 0.5]),
    pd.Index(["a", "a", "index"], name="wave"),
    pd.Index([("a", 1), None, "é\udce9"], tupleize_cols=False, dtype=object),
    pd.MultiIndex.from_tuples([("a", 1), ("a", 2), ("b", None)], names=[("x", 1), 2]),
    pd.MultiIndex.from_arrays([[3, 1, 2]]),
    pd.RangeIndex(9, 0, -3, name="row"),
    pd.period_range("2020", periods=3, freq="Q"),
]


@pytest.mark.parametrize("labels", LABELS)
def test_odd_indexes_and_column_names_come_back(labels):
    frame = pd.DataFrame(np.eye(3), labels, labels)
    pd.testing.assert_frame_equal(round_trip(frame), frame)


@st.composite
def tables(draw):
    role = draw(st.sampled_from(["g", "id", "t"]))
    if draw(st.integers(0, 3)) == 0:
        frame = pl.from_pandas(DATA.assign(g=CODES["g"], k=CODES[role]))
        used, unused = draw(st.sampled_from(POLARS)), draw(st.sampled_from(POLARS))
        return frame.with_columns(used.alias(role), unused.alias("other"))
    used, unused = (KINDS[draw(st.sampled_from(list(KINDS)))](CODES[role]) for _ in range(2))
    if draw(st.booleans()):
        used = used.reindex(range(1, 60))
    if draw(st.booleans()):
        used = pd.Series(reversed_categories(used.astype(object).map(hashable), draw(st.booleans())).array, used.index)
    frame = DATA.assign(**{"g": CODES["g"], role: used, "other": unused})
    return draw(st.sampled_from([frame, frame[::-1], frame.rename(columns={"other": (1, 2)}).set_index("z")]))


def hashable(cell):
    return str(cell) if isinstance(cell, list | dict | np.ndarray) else cell


@pytest.mark.slow
@seeded(20)
@given(
    data=tables(),
    formula=st.sampled_from(["y ~ x + g", "y ~ x + C(g)", "y ~ lag(x) + g"]),
    columns=st.sampled_from(["all", "used"]),
)
def test_whatever_fits_saves_and_loads(data, formula, columns, tmp_path, quiet):
    try:
        fit = cre(formula, data).fit_ml()
    except Exception:  # which tables fit is tested elsewhere
        assume(False)
    loaded = bc.load(fit.save(tmp_path / "fit.nc", columns))
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    np.testing.assert_array_equal(loaded.predict(), fit.predict())
    assert list(map(str, loaded.unit_effects().index)) == list(map(str, fit.unit_effects().index))


@pytest.mark.parametrize("name", ["factors", "keys"])
def test_format_1_files_whose_tables_lost_a_type_open_and_save_again(name, tmp_path):
    fit = bc.load(FOLDER / f"{name}.nc")
    expected = pd.read_csv(FOLDER / f"{name}.csv", index_col="term")
    for loaded in (fit, bc.load(fit.save(tmp_path / "fit.nc"))):
        pd.testing.assert_frame_equal(loaded.summary()[["estimate", "se"]], expected[["estimate", "se"]])


def stored(path):
    with h5py.File(path) as file:
        return pq.read_table(io.BytesIO(file["bayescre/data"][()].tobytes()))


def test_used_columns_leave_out_everything_else(tmp_path, quiet):
    data = simulate(units=40).assign(w=1, region=lambda d: d["id"] // 2, hidden_name="hidden value", o=0.1)
    data["id"] = pd.Categorical([f"p{i}" for i in data["id"]]).add_categories("hidden person").as_ordered()
    data["g"] = pd.Categorical(np.where(data["x"] > 0, "a", "b"), ["a", "hidden level", "b"])
    data = data.set_axis(pd.Index([f"hidden {i}" for i in data.index], name="hidden_index"))
    data.attrs["note"], data.columns.name = "hidden note", "hidden axis"
    fit = cre("y ~ np.exp(lag(x)) + g", data, weights="w", offset="o").fit_ml(cluster="region")
    path = fit.save(tmp_path / "fit.nc", columns="used")
    assert stored(path).column_names == ["id", "t", "y", "x", "w", "o", "g"]
    assert b"hidden" not in path.read_bytes()
    loaded = bc.load(path)
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.ape(), fit.ape())
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict().reset_index(drop=True))
    assert "hidden_name" in stored(fit.save(path)).column_names
    with pytest.raises(bc.BayesCREError, match="Did you mean 'used'"):
        fit.save(path, columns="use")


def test_an_index_of_used_columns_is_kept(tmp_path):
    fit = cre("y ~ x", DATA.set_index(["id", "t"])).fit_ml()
    pd.testing.assert_frame_equal(bc.load(fit.save(tmp_path / "fit.nc", "used")).predict(), fit.predict())


@pytest.fixture
def saved(tmp_path):
    return cre("y ~ x", DATA).fit_ml().save(tmp_path / "fit.nc")


def test_a_file_that_would_not_load_replaces_nothing(saved, monkeypatch):
    before, fit = saved.read_bytes(), bc.load(saved)
    monkeypatch.setattr(storage, "table_bytes", lambda frame: table_bytes(frame.assign(y=frame["y"] + frame["t"])))
    with pytest.raises(bc.BayesCREError, match="was not written, because it could not be loaded again"):
        fit.save(saved)
    assert (saved.read_bytes(), list(saved.parent.iterdir())) == (before, [saved])


def test_a_pickle_in_the_tables_metadata_is_not_run(saved):
    marker = saved.with_name("marker")

    class Touch:
        def __reduce__(self):
            return open, (str(marker), "w")

    table = stored(saved)
    notes = {"ARROW:extension:name": "arrow.py_extension_type", "ARROW:extension:metadata": pickle.dumps(Touch())}
    schema = pa.schema([field.with_metadata(notes) for field in table.schema])
    pq.write_table(pa.table(table.columns, schema=schema), buffer := io.BytesIO())
    with h5py.File(saved, "r+") as file:
        del file["bayescre/data"]
        file["bayescre/data"] = np.frombuffer(buffer.getvalue(), np.uint8)
    assert isinstance(outcome(saved), bc.BayesCREError | type(cre("y ~ x", DATA).fit_ml()))
    assert not marker.exists()


def test_arrays_in_other_files_are_not_read(saved):
    saved.with_name("other.nc").write_bytes(saved.read_bytes())
    with h5py.File(saved, "r+") as file:
        del file["bayescre/data"]
        file["bayescre/data"] = h5py.ExternalLink(str(saved.with_name("other.nc")), "bayescre/data")
    with pytest.raises(bc.BayesCREError, match="refers to other files"):
        bc.load(saved)


def outcome(path):
    try:
        return bc.load(path)
    except bc.BayesCREError as error:
        return error


def test_a_damaged_fit_gives_its_results_or_our_error(saved):
    content, expected = saved.read_bytes(), bc.load(saved).summary()

    @seeded(15)
    @given(DAMAGE)
    def check(changes):
        saved.write_bytes(damaged(content, changes))
        result = outcome(saved)
        assert isinstance(result, bc.BayesCREError) or result.summary().equals(expected)

    check()
