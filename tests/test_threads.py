"""Threads share the warning filters and BLAS's limit. Barriers force the overlaps that would otherwise be races."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayescre as bc
from bayescre import threads
from bayescre.errors import held_warnings, recorded_warnings, warn
from tests.panels import simulate
from tests.replication.runner import converging

PATIENCE = 60


def blas_threads():
    return [library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"]


def numbered(seed):
    return simulate(units=3).assign(number=seed.integers(10**9)), {"number": 0.0}


def test_blas_is_restored_when_the_first_thread_in_is_the_first_out():
    entered, released = threading.Event(), threading.Event()

    def second():
        with threads.on_cores(1):
            entered.set()
            released.wait(PATIENCE)

    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before = blas_threads()
        with threads.on_cores(1):
            running = pool.submit(second)
            entered.wait(PATIENCE)
            assert set(blas_threads()) <= {1}
        released.set()
        running.result()
        assert blas_threads() == before


def test_a_threaded_study_files_each_warning_under_its_own_replication():
    together = threading.Barrier(2, timeout=PATIENCE)

    def noisy(data):
        meet = (lambda: None) if threading.current_thread() is threading.main_thread() else together.wait
        meet()
        warn(f"ours {data['number'][0]}", bc.DataWarning)
        warnings.warn("the same each time", RuntimeWarning, stacklevel=1)
        meet()
        return {"number": data["number"][0]}

    before = list(warnings.filters), warnings.showwarning
    with joblib.parallel_config(backend="threading"):
        found = bc.simulate.study(numbered, noisy, replications=5, cores=2)
    assert (warnings.filters, warnings.showwarning) == before
    expected = [[f"ours {number:.0f}", "the same each time"] for number in found.results["estimate"]]
    assert found.warnings.groupby("replication")["message"].agg(list).tolist() == expected


def test_a_thread_that_records_leaves_the_others_their_warnings_and_filters():
    with recorded_warnings(Warning) as recorded, ThreadPoolExecutor(1) as pool, pytest.raises(bc.DataWarning):
        pool.submit(warn, "the suite's filter makes this an error", bc.DataWarning).result()
    assert recorded == []


def test_an_estimator_may_still_turn_a_warning_into_a_failure():
    def stopping(data):
        warn("The optimiser stopped short of a maximum.", bc.ConvergenceWarning)

    def filtering(data):
        with warnings.catch_warnings(action="error"):
            stopping(data)

    estimators = {"filter": filtering, "runner": lambda data: converging(stopping, data)}
    with pytest.warns(bc.ConvergenceWarning, match="2 fits failed"):
        found = bc.simulate.study(numbered, estimators, replications=1, cores=1)
    assert found.failures["message"].str.startswith("ConvergenceWarning: The optimiser").all()


def test_the_warnings_of_a_fits_own_threads_reach_whoever_holds_them(monkeypatch):
    monkeypatch.setattr(threads, "_available", lambda: 2)
    with held_warnings() as held:
        threads.in_threads(lambda block: warn(str(np.sum(block)), bc.DataWarning), 2, threads.WORTHWHILE_CELLS)
    assert sorted(map(str, held)) == ["0", "1"]
