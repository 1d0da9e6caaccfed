"""Generated files: whole ones give one fit whatever their kind, and others a table or our own error."""

import gzip
import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, strategies as st

import bayescre as bc
from bayescre import memory
from bayescre.data.reading import file_limits, subprocess_reader
from tests.data.writers import WRITERS, written
from tests.panels import cre, simulate
from tests.seeded import seeded

CLOCKS = {
    "years": lambda t: 1990 + 2 * t,
    "halves": lambda t: 2000 + t / 2,
    "month ends": lambda t: pd.date_range("2019-10-31", periods=6, freq=pd.offsets.MonthEnd())[t],
    "days": lambda t: pd.date_range("2019-12-29", periods=6)[t],
    "quarters": lambda t: [f"{2019 + (k + 2) // 4}q{(k + 2) % 4 + 1}" for k in t],
    "waves": lambda t: [f"w{k + 8}" for k in t],
}
IDS = {"numbers": lambda i: i, "long": lambda i: i + 10**14, "text": lambda i: [f"pé {k}" for k in i]}
WORDS = ["north", "Süd", "a, b", 'say "x"', "東", "x;y", "two words"]


@st.composite
def panels(draw):
    data = simulate(units=25, periods=6, lag=0.3, seed=draw(st.integers(0, 99)))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    data["g"] = rng.choice(draw(st.lists(st.sampled_from(WORDS), min_size=2, max_size=3, unique=True)), len(data))
    data["x"] *= draw(st.sampled_from([1, 1e-7, 1e9]))
    for name in draw(st.sets(st.sampled_from(["x", "y", "g"]))):
        data[name] = data[name].mask(rng.random(len(data)) < 0.05)
    data = data.sample(frac=draw(st.sampled_from([1, 0.9])), random_state=0)
    clock, ids = (options[draw(st.sampled_from(list(options)))] for options in (CLOCKS, IDS))
    return data.assign(t=clock(data["t"].to_numpy()), id=ids(data["id"]))


@pytest.mark.slow
@seeded(3)
@given(data=panels())
def test_a_table_gives_one_fit_through_every_kind_of_file(data, tmp_path, quiet):
    expected = cre("y ~ lag(y) + x + g", data, correlated=None, initial="outcome").fit_ml()
    for suffix in WRITERS:
        table = bc.read_panel(written(data, tmp_path, suffix))
        fit = cre("y ~ lag(y) + x + g", table, correlated=None, initial="outcome").fit_ml()
        assert fit.n_obs == expected.n_obs, suffix
        pd.testing.assert_frame_equal(fit.summary().loc[:"x"], expected.summary().loc[:"x"], atol=0, obj=suffix)
        assert list(fit.summary().index) == list(expected.summary().index), suffix


def outcome(path):
    with warnings.catch_warnings(action="ignore"):
        try:
            return bc.read_panel(path)
        except bc.BayesCREError as error:
            return error


DAMAGE = st.lists(st.tuples(st.integers(0, 2**16), st.integers(0, 8), st.binary(max_size=8)), min_size=1, max_size=4)


def damaged(content, changes):
    """Each change overwrites some bytes or, if it has none, cuts some out."""
    for place, cut, new in changes:
        start = place * 7919 % len(content)
        content = content[:start] + new + content[start + (len(new) or cut**4) :] or b" "
    return content


@pytest.mark.slow
@pytest.mark.parametrize("suffix", WRITERS)
def test_a_damaged_file_gives_a_table_or_our_error(suffix, tmp_path):
    data = simulate(units=3, periods=3).assign(g=list("abc") * 3, day=pd.to_datetime(["2020-01-31"] * 9))
    content = (path := written(data, tmp_path, suffix)).read_bytes()

    @seeded(3 if suffix in ("sav", "xls") else 25)  # these two start a process
    @given(DAMAGE)
    def check(changes):
        path.write_bytes(damaged(content, changes))
        assert isinstance(outcome(path), pd.DataFrame | bc.BayesCREError)

    check()


CELLS = st.text(max_size=5) | st.sampled_from(
    ["1", "1,5", "1.234", "(2)", "1e999", ".a", "true", "31/12/99", "2020-13-01", "9999-01-01", '"', "Total", "#N/A"]
)


@seeded(40)
@given(rows=st.lists(st.lists(CELLS, max_size=4), max_size=6), separator=st.sampled_from(",;\t "))
def test_any_text_gives_a_table_or_an_error_that_says_what_is_wrong(rows, separator, tmp_path):
    text = "\n".join(map(separator.join, [["id", "t", "y", "x"], *rows]))
    (path := tmp_path / "panel.csv").write_bytes(text.encode())
    result = outcome(path)
    assert isinstance(result, pd.DataFrame) or result.__cause__ is None


def crash(library, path):
    library.abort()


@pytest.mark.slow
def test_a_reader_that_crashes_takes_only_its_own_process(tmp_path):
    (path := tmp_path / "panel.sav").touch()
    with pytest.raises(RuntimeError, match="its reader stopped"):
        subprocess_reader.read_apart(crash, "os", path)


@pytest.mark.parametrize("suffix", ["csv", "csv.gz", "dta", "xlsx", "parquet"])
def test_a_file_too_large_for_memory_is_refused_with_an_estimate(suffix, tmp_path, monkeypatch):
    path = written(simulate(), tmp_path, suffix)
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available_memory", lambda: 1000)
    with pytest.raises(bc.BayesCREError, match=r"needs about [\d.]+ GB of memory.*sample of the units"):
        bc.read_panel(path)


def test_too_many_rows_and_too_much_compression_are_refused(tmp_path, monkeypatch):
    (path := tmp_path / "panel.csv.gz").write_bytes(gzip.compress(b"a" * 10**7))
    with pytest.raises(bc.BayesCREError, match="unpacks to about 10 MB"):
        bc.read_panel(path)
    monkeypatch.setattr(file_limits, "MAX_ROWS", 100)
    with pytest.raises(bc.BayesCREError, match="about 300 rows.*the limit is 100 rows"):
        bc.read_panel(written(simulate(), tmp_path, "parquet"))


def test_parquet_keeps_long_ids_beside_a_null_and_opens_with_nested_arrow_columns(tmp_path):
    ids = [2**53, 2**53 + 1, None]
    pq.write_table(pa.table({"id": ids}), path := tmp_path / "ids.parquet")
    assert bc.read_panel(path)["id"].dropna().tolist() == ids[:2]
    words = pd.arrays.ArrowExtensionArray(pa.array(["b", "a"]).dictionary_encode())
    assert bc.read_panel(written(pd.DataFrame({"g": words}), tmp_path, "parquet"))["g"].tolist() == ["b", "a"]
