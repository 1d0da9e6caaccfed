"""The estimate of free memory, on imitations of other people's machines."""

import math
import sys
from types import SimpleNamespace

import psutil
import pytest

import bayescre as bc
from bayescre import memory
from tests.data.writers import written
from tests.panels import cre, simulate

GB = 10**9
UNLIMITED = 9223372036854771712  # how version 1 says it


@pytest.fixture(autouse=True)
def machine(tmp_path, monkeypatch):
    """Linux with 64 GB, of which 40 are free and 4 wired, and 2 GB of free swap. Returns a writer of its files."""
    monkeypatch.delenv("BAYESCRE_MEMORY_GB", raising=False)
    monkeypatch.setattr(memory, "_SYSTEM", tmp_path)
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="linux"))
    monkeypatch.setattr(memory, "_address_room", lambda: math.inf)
    ram = SimpleNamespace(total=64 * GB, available=40 * GB, wired=4 * GB)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: ram)
    monkeypatch.setattr(psutil, "swap_memory", lambda: SimpleNamespace(free=2 * GB))

    def write(own, files):
        for name, text in ({"proc/self/cgroup": own} | {f"sys/fs/cgroup/{x}": files[x] for x in files}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


JOBS = {
    "no limit": ("0::/user.slice", {"user.slice/memory.max": "max", "user.slice/memory.current": GB}, 42),
    "version 2, limited above its own group": (
        "0::/slurm/job_3/step_0",
        {
            "slurm/memory.max": 30 * GB,
            "slurm/memory.current": 10 * GB,
            "slurm/job_3/memory.max": 8 * GB,
            "slurm/job_3/memory.current": 3 * GB,
            "slurm/job_3/step_0/memory.max": "max",
            "slurm/job_4/memory.max": GB,
        },
        5,
    ),
    "version 2, full of cached files": (
        "0::/job",
        {
            "job/memory.max": 8 * GB,
            "job/memory.current": 8 * GB,
            "job/memory.stat": f"anon {GB}\nactive_file {3 * GB}\ninactive_file {4 * GB}",
        },
        7,
    ),
    "version 1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_9/job_3/step_0\n0::/",
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/other/memory.limit_in_bytes": GB,
            "memory/slurm/uid_9/job_3/memory.limit_in_bytes": 8 * GB,
            "memory/slurm/uid_9/job_3/memory.usage_in_bytes": 6 * GB,
            "memory/slurm/uid_9/job_3/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
            "memory/slurm/uid_9/job_3/step_0/memory.limit_in_bytes": UNLIMITED,
        },
        3,
    ),
    "a container that sees the host's name for its group": (
        "4:memory:/docker/abc",
        {"memory/memory.limit_in_bytes": 4 * GB, "memory/memory.usage_in_bytes": GB},
        3,
    ),
    "a container with its own names": ("0::/", {"memory.max": 4 * GB, "memory.current": GB}, 3),
    "over its limit": ("0::/", {"memory.max": GB, "memory.current": 2 * GB}, 0),
}


@pytest.mark.parametrize("job", JOBS)
def test_the_tightest_control_group_sets_the_room(job, machine):
    own, files, gigabytes = JOBS[job]
    machine(own, files)
    assert memory.available_memory() == gigabytes * GB


def failing(error):
    def measure():
        raise error

    return measure


def test_windows_without_performance_counters_has_no_swap_and_reads_its_files(tmp_path, monkeypatch):
    monkeypatch.setattr(psutil, "swap_memory", failing(RuntimeError("PdhAddEnglishCounterW failed")))
    monkeypatch.setattr(memory, "_SMALL", 0)
    assert memory.available_memory() == 40 * GB
    assert len(bc.read_panel(written(simulate(), tmp_path, "csv"))) == 300


def test_a_system_that_will_not_say_refuses_nothing(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", failing(FileNotFoundError("/proc/meminfo")))
    assert memory.available_memory() == math.inf


def test_macos_can_give_all_that_is_not_wired(monkeypatch):
    monkeypatch.setattr(memory.sys, "platform", "darwin")
    assert memory.available_memory() == 60 * GB


def test_the_user_overrules_the_estimate_either_way(machine, monkeypatch):
    machine("0::/", {"memory.max": GB, "memory.current": GB})
    with pytest.raises(bc.BayesCREError, match="0.0 GB is free.*BAYESCRE_MEMORY_GB"):
        memory.require_memory(5 * GB, "The job", "Ask for less.")
    monkeypatch.setenv("BAYESCRE_MEMORY_GB", "5.5")
    memory.require_memory(5 * GB, "The job", "Ask for less.")
    monkeypatch.setenv("BAYESCRE_MEMORY_GB", "0.1")
    with pytest.raises(bc.BayesCREError, match="0.1 GB is free"):
        cre("y ~ x", simulate()).fit(10**6)


@pytest.mark.parametrize("stated", ["16G", "0", "-1", "nan"])
def test_an_override_that_is_no_amount_is_refused(stated, monkeypatch):
    monkeypatch.setenv("BAYESCRE_MEMORY_GB", stated)
    with pytest.raises(bc.BayesCREError, match=f"BAYESCRE_MEMORY_GB is '{stated}'"):
        memory.available_memory()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sets no limit on the reader's process")
def test_no_limit_at_all_reaches_a_reader_in_its_own_process(tmp_path, monkeypatch):
    monkeypatch.setenv("BAYESCRE_MEMORY_GB", "inf")
    assert len(bc.read_panel(written(simulate(), tmp_path, "sav"))) == 300
