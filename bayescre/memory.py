"""Refusing a job that memory cannot hold, before it starts."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from bayescre.errors import BayesCREError

_SMALL = 50e6  # not worth asking the system about
_OVERRIDE = "BAYESCRE_MEMORY_GB"
_SYSTEM = Path("/")
# Where a version of cgroups keeps its groups, and the files that hold a group's limit and its use.
_CGROUP_V1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes")
_CGROUP_V2 = ("sys/fs/cgroup", "memory.max", "memory.current")


def available_memory() -> float:
    """In bytes: what the user says is free, or else the least that the machine, the job and the process allow."""
    import psutil

    if stated := os.environ.get(_OVERRIDE, "").strip():
        return _gigabytes(stated) * 1e9
    rooms = [math.inf]
    for measure in (_machine_room, _cgroup_room, _address_room):
        with contextlib.suppress(OSError, psutil.Error):  # a system that will not say is no reason to refuse a job
            rooms.append(measure())
    return float(max(min(rooms), 0))


def require_memory(needed_bytes: float, job: str, remedy: str) -> None:
    """``job`` is the subject of a sentence, such as "The design"."""
    if needed_bytes > _SMALL and needed_bytes > (room := available_memory()):
        raise BayesCREError(
            f"{job} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB is free. {remedy} If "
            f"more is free, set the environment variable {_OVERRIDE} to the number of gigabytes."
        )


def _gigabytes(stated: str) -> float:
    with contextlib.suppress(ValueError):
        if float(stated) > 0:
            return float(stated)
    raise BayesCREError(
        f"The environment variable {_OVERRIDE} is {stated!r}. Set it to a positive number of gigabytes, such as 16, "
        "or to inf for no limit."
    )


def _machine_room() -> float:
    import psutil

    memory = psutil.virtual_memory()
    if sys.platform == "darwin":  # macOS keeps its memory full, and compresses or swaps all but the wired part at need
        return memory.total - memory.wired
    try:
        return memory.available + psutil.swap_memory().free
    except (RuntimeError, OSError):  # Windows with its performance counters off
        return memory.available


def _address_room() -> float:
    """What ``ulimit -v`` leaves."""
    import psutil

    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        return limit - process.memory_info().vms
    return math.inf


def _cgroup_room() -> float:
    """Slurm, systemd and containers set their limit on this process's control group, or on any group above it."""
    rooms = [math.inf]
    for controller, (mount, limit, usage) in (("memory", _CGROUP_V1), ("", _CGROUP_V2)):
        for group in _cgroups(controller):
            folder = _SYSTEM / mount / group
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                rooms.append(int((folder / limit).read_text()) - _held(folder, usage))
    return min(rooms)


def _cgroups(controller: str) -> Iterator[PurePosixPath]:
    """The root, which in a container is the container's own group, and each group from there to this process."""
    yield PurePosixPath()
    with contextlib.suppress(OSError, ValueError):
        for line in (_SYSTEM / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                own = PurePosixPath(path.lstrip("/"))
                yield from (own, *own.parents[:-1])


def _held(folder: Path, usage: str) -> int:
    """What a group's processes use, less the cache of files, which the system gives up when memory is short."""
    import psutil

    try:
        used = int((folder / usage).read_text())
    except OSError:
        return psutil.Process().memory_info().rss
    with contextlib.suppress(OSError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        for cache in ("active_file", "inactive_file"):  # version 1 counts the groups below only in its totals
            used -= int(counts.get(f"total_{cache}", counts.get(cache, 0)))
    return used
