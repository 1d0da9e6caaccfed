"""Sharing draws among threads, for kernels that release the GIL."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np

from bayescre.numerics.ops import Array

_WORTHWHILE_CELLS = 200_000


def in_threads(work: Callable[[Array], None], draws: int, rows: int) -> None:
    """Call ``work`` on blocks of ``range(draws)``, at the same time if there is enough to do."""
    threads = min(joblib.cpu_count(), draws) if draws * rows > _WORTHWHILE_CELLS else 1
    if threads == 1:
        return work(np.arange(draws))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, np.array_split(np.arange(draws), threads)))
