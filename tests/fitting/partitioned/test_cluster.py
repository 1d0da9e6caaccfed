"""A partitioned panel, on a local cluster of separate processes, against the same panel in memory."""

import os
import signal
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from bayescre.fitting.partitioned import pilot, workers
from tests.panels import cre, simulate

pytestmark = pytest.mark.slow

distributed = pytest.importorskip("distributed", reason="needs the dask extra")
dd = pytest.importorskip("dask.dataframe")
FORMULA = "y ~ lag(y) + x + kind"


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture(scope="module")
def data():
    """One level is only in the last partition."""
    panel = simulate("probit", units=3000, lag=0.5)
    return panel.assign(kind=np.where(panel["id"] > 2700, "rare", np.where(panel.index % 3, "a", "b")))


def assert_same(found, expected, tolerance=2e-3, spread=5e-3):
    assert found.index.equals(expected.index)
    assert ((found["estimate"] - expected["estimate"]) / expected["se"]).abs().max() < tolerance
    assert found["se"].tolist() == pytest.approx(expected["se"].tolist(), rel=spread)


@pytest.mark.parametrize("form", ["sorted", "scattered", "parquet"])
def test_ml_and_effects_are_those_in_memory(client, data, form, tmp_path):
    rows = data.sample(frac=1, random_state=0).reset_index(drop=True) if form == "scattered" else data
    parts = dd.from_pandas(rows, npartitions=4)
    if form == "parquet":
        parts.to_parquet(tmp_path)
    fit, whole = (cre(FORMULA, x, "probit").fit_ml() for x in (tmp_path if form == "parquet" else parts, data))
    assert (fit.n_units, fit.n_obs, fit.converged) == (whole.n_units, whole.n_obs, True)
    assert fit.loglik == pytest.approx(whole.loglik, abs=1e-5)
    assert_same(fit.summary(), whole.summary())
    assert_same(fit.ape(), whole.ape())
    assert_same(fit.asf({"x": [0, 1]}), whole.asf({"x": [0, 1]}))
    assert "3,000 units" in repr(fit)


def test_laplace_with_the_default_density(client, data):
    fit, whole = (
        cre("y ~ lag(y) + x", x, "probit", "flexible").fit_laplace(300) for x in (dd.from_pandas(data, 3), data)
    )
    assert fit.pareto_k < 0.7
    assert_same(fit.ape(), whole.ape(), tolerance=0.3, spread=0.2)  # two sets of 300 draws


def test_a_worker_killed_midway_changes_nothing(client, data, monkeypatch):
    model, total, calls = cre(FORMULA, dd.from_pandas(data, 4), "probit"), workers.OnWorkers.total, []
    expected, before = model.fit_ml(), client.run(os.getpid)

    def failing(self, *arguments):
        calls.append(1)
        if len(calls) == 4:
            os.kill(before[max(client.has_what().items(), key=lambda item: len(item[1]))[0]], signal.SIGKILL)
        return total(self, *arguments)

    monkeypatch.setattr(workers.OnWorkers, "total", failing)
    assert model.fit_ml().summary().equals(expected.summary())
    assert set(client.run(os.getpid).values()) != set(before.values())


def test_the_drivers_memory_does_not_grow_with_the_rows(client, tmp_path, monkeypatch):
    monkeypatch.setattr(pilot, "_PILOT_UNITS", 200)
    peaks = []
    for number, units in enumerate((2000, 2000, 40_000)):  # the first loads what is needed
        dd.from_pandas(simulate("gaussian", units=units), 4).to_parquet(folder := tmp_path / str(number))
        tracemalloc.start()
        cre("y ~ x", folder).fit_ml().ape()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 1.5e6  # one column of the larger panel takes 1.6e6


def test_separation_is_judged_on_all_the_rows(client, data, monkeypatch):
    monkeypatch.setattr(pilot, "_PILOT_UNITS", 100)
    flagged = data.assign(flag=((data["y"] == 1) & (data["id"] % 7 == 0)).astype(float))
    separated = cre("y ~ x + flag", dd.from_pandas(flagged, 3), "probit", correlated=None)
    with pytest.raises(bc.BayesCREError, match="'flag' can predict some outcomes perfectly"):
        separated.fit_ml()
    with pytest.warns(bc.IdentificationWarning, match="separation"):
        separated.fit_map("sandwich")
    piloted = separated._pilot.structure.design.sample.ids
    flagged.loc[flagged.index[(flagged["y"] == 0) & ~flagged["id"].isin(piloted)][-3:], "flag"] = 1.0
    model = cre("y ~ x + flag", dd.from_pandas(flagged, 3), "probit", correlated=None)
    assert replace(model._pilot, elsewhere=None).separated == ["flag"]
    assert model.fit_ml().converged


def test_lost_rows_are_counted(client, data):
    with pytest.warns(bc.DataWarning, match=f"7 of {len(data):,} rows are left out"):
        cre("y ~ x", dd.from_pandas(data.assign(x=data["x"].mask(data.index < 7)), 2), "probit")


def test_what_is_not_supported_is_refused_in_words(client, data):
    parts = dd.from_pandas(data[:1000], 2)
    model = cre("y ~ x", parts, "probit")
    fit, keys = model.fit_ml(), {"unit": "id", "time": "t"}
    for call, message in {
        lambda: model.fit(): "fit is not available for a partitioned panel",
        lambda: model.fit_ml("bootstrap"): "partitioned panel",
        lambda: model.fit_ml(cluster="kind"): "no clusters but its units",
        lambda: fit.check(): "check is not available",
        lambda: fit.save("fit.nc"): "save is not available",
        lambda: fit.ape(by="t"): "takes no by=",
        lambda: cre("y ~ center(x)", parts, "probit"): "each partition apart",
        lambda: cre("y ~ x", parts, "probit", sampling_weights="x"): "neither sampling_weights=",
        lambda: cre("y ~ x", parts, "probit", bc.Normal(scale="~ mean(x)")): "no density with a formula",
        lambda: bc.LatentGroups("y ~ x", parts, **keys): "pandas or polars",
        lambda: cre("y ~ x", dd.from_pandas(pd.concat([data[:500], data[:1]], ignore_index=True), 2)): "more than once",
    }.items():
        with pytest.raises(bc.BayesCREError, match=message):
            call()
