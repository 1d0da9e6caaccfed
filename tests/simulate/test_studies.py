"""The designs' true values, the study runner and the bootstrap."""

from functools import partial

import joblib
import numpy as np
import pytest
from scipy import stats

import bayescre as bc
from tests.panels import cre, simulate

SMALL = partial(bc.simulate.bester_hansen, units=50)


def mean_or_fail(data):
    if data["y"].sum() % 2:
        raise RuntimeError("unlucky")
    return {"x": data["x"].mean()}


@pytest.mark.parametrize("design", ["beta", "mixture"])
def test_true_effects_are_the_average_at_the_drawn_unit_effects(design):
    data, truth = bc.simulate.bester_hansen(design, units=20_000, seed=0)
    assert truth["ape(x)"] == pytest.approx(stats.norm.pdf(data["x"] + data["effect"]).mean(), abs=0.003)


@pytest.mark.parametrize("distribution", ["I", "II", "III", "IV", "V", "VI"])
def test_hsu_and_shius_effects_are_centred(distribution):
    data, truth = bc.simulate.hsu_shiu("static_probit", distribution, units=40_000, seed=0)
    v = data["effect"] - 0.5 * data["wbar"]
    assert [v.mean(), v.std()] == pytest.approx([0, truth["sigma_unit"]], abs=0.03 * truth["sigma_unit"])
    assert truth["ape(x)"] == pytest.approx(-0.5 * stats.norm.pdf(data["effect"] - 0.5 * data["x"]).mean(), abs=0.002)


def test_the_printed_design_says_what_overflowed():
    with pytest.warns(bc.DataWarning, match="overflows"):
        data = bc.simulate.shiu_hu(stable=False, seed=0).data
    assert np.isfinite(data).all(axis=None)


def test_a_study_counts_failures_and_resumes(tmp_path, quiet):
    path, calls = tmp_path / "study.jsonl", []

    def counted(data):
        calls.append(1)
        return mean_or_fail(data)

    bc.simulate.study(SMALL, {"mean": counted}, 8, cores=1, checkpoint=path)
    path.write_bytes(path.read_bytes()[:-9])  # as if interrupted while writing the last
    resumed = bc.simulate.study(SMALL, {"mean": counted}, 12, cores=1, checkpoint=path)
    assert len(calls) == 13
    assert resumed.results.equals(bc.simulate.study(SMALL, {"mean": mean_or_fail}, 12, cores=1).results)
    assert 0 < resumed.summary()["failed"].item() == len(resumed.failures) == 12 - len(resumed.results)
    with pytest.raises(bc.BayesCREError, match="not a checkpoint of this study"):
        bc.simulate.study(SMALL, {"mean": counted}, 12, seed=1, checkpoint=path)


def test_bootstrap_errors_are_near_the_sandwich_whatever_the_cores():
    model = cre("y ~ x", simulate(units=300))
    serial, parallel = (model.fit_ml("bootstrap", replications=150, cores=cores).summary() for cores in (1, 2))
    assert serial.to_numpy() == pytest.approx(parallel.to_numpy())
    assert serial["se"].to_numpy() == pytest.approx(model.fit_ml().summary()["se"], rel=0.2)


def test_a_dask_cluster_gives_the_serial_results(quiet):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    model = cre("y ~ x", simulate())

    def run(cores):
        study = bc.simulate.study(SMALL, lambda data: {"x": data["x"].mean()}, 6, cores=cores)
        return (
            study.results["estimate"].tolist()
            + model.fit_ml("bootstrap", replications=10, cores=cores).summary()["se"].tolist()
        )

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with joblib.parallel_config(backend="dask"), distributed.get_task_stream(client) as stream:
            remote = run(None)
        assert stream.data
    assert remote == pytest.approx(run(1))
