"""Refusing a job that memory cannot hold, before it starts."""

from __future__ import annotations

import contextlib
from pathlib import Path

from bayescre.errors import BayesCREError

_SMALL = 50e6  # not worth asking the system about
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """In bytes: what the machine has free, within any limit on the container or on this process."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    rooms = [psutil.virtual_memory().available + psutil.swap_memory().free]
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            rooms.append(int(Path(path).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        rooms.append(limit - used.vms)
    return float(max(min(rooms), 0))


def require_memory(needed_bytes: float, job: str, remedy: str) -> None:
    """``job`` is the subject of a sentence, such as "The design"."""
    if needed_bytes > _SMALL and needed_bytes > (room := available_memory()):
        raise BayesCREError(
            f"{job} needs about {needed_bytes / 1e9:,.1f} GB of memory, and {room / 1e9:,.1f} GB is free. {remedy}"
        )
