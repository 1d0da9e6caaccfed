"""Sharing work among threads, for kernels that release the GIL. No result depends on how many there are."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

from bayescre.arrays import Array
from bayescre.errors import require_count

WORTHWHILE_CELLS = 200_000
_allowed: ContextVar[int | None] = ContextVar("cores", default=None)
_available, _libraries = cache(joblib.cpu_count), cache(ThreadpoolController)
_limiting = threading.Lock()


@cache
def _pool() -> ThreadPoolExecutor:
    """It lasts, since starting threads takes as long as a gradient."""
    return ThreadPoolExecutor(_available(), "bayescre")


if hasattr(os, "register_at_fork"):  # a forked process has none of its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so one thread at a time sets and restores it. Others would restore its 1."""
    if not _limiting.acquire(blocking=False):
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()


@contextmanager
def on_cores(cores: int | None) -> Iterator[None]:
    """Within it ``in_threads`` takes at most so many. BLAS keeps to one, as its idle threads would spin on ours."""
    require_count("cores", 1 if cores is None else cores)
    token = _allowed.set(cores or _allowed.get())
    try:
        with one_blas_thread():
            yield
    finally:
        _allowed.reset(token)


def in_threads(work: Callable[[Array], None], draws: int, rows: int) -> None:
    """Call ``work`` on blocks of ``range(draws)``, at the same time if there is enough to do."""
    threads = min(_allowed.get() or draws, _available(), draws) if draws * rows > WORTHWHILE_CELLS else 1
    if threads <= 1:
        return work(np.arange(draws))
    # ArviZ leaves JAX to load on first touch. SciPy touches it, and two threads at once would find it half loaded.
    getattr(sys.modules.get("jax"), "Array", None)
    own, *others = (np.arange(draws * j // threads, draws * (j + 1) // threads) for j in range(threads))
    token = _allowed.set(1)
    running = [_pool().submit(copy_context().run, work, block) for block in others]  # so warnings reach the caller
    try:
        work(own)
    finally:
        _allowed.reset(token)
        wait(running)  # they write to memory that the caller holds
    for future in running:
        future.result()
