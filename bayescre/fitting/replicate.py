"""Running many independent replications through joblib, with progress, and counting those that fail."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from rich.console import Console
from rich.progress import track

from bayescre.errors import BayesCREError, require_count
from bayescre.threads import one_blas_thread

_BATCH = 256


@dataclass(frozen=True)
class Replication:
    """The ``result`` of a task or, if it raised an exception, the ``error``."""

    number: int
    result: Any = None
    error: str | None = None


def attempt(task: Callable[[np.random.Generator], Any], seed: int, number: int) -> Replication:
    try:
        return Replication(number, task(np.random.default_rng([seed, number])))
    except Exception as error:
        return Replication(number, error=f"{type(error).__name__}: {error}")


def replicate(
    task: Callable[[np.random.Generator], Any], numbers: Sequence[int], seed: int, cores: int | None, label: str | None
) -> Iterator[Replication]:
    """Replications in order. Each one's random numbers depend on ``seed`` and its number alone.

    ``label`` titles the progress bar, or hides it if None. A ``joblib.parallel_config`` chooses the backend.
    """
    require_count("cores", 1 if cores is None else cores)

    def run() -> Iterator[Replication]:
        # The first runs here, so that the workers find its kernels compiled.
        yield from (attempt(task, seed, number) for number in numbers[:1])
        jobs = (joblib.delayed(attempt)(task, seed, number) for number in numbers[1:])
        if getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False):
            yield from joblib.Parallel(n_jobs=cores or -1, return_as="generator")(jobs)
        while batch := list(itertools.islice(jobs, _BATCH)):  # a backend that cannot stream
            yield from joblib.Parallel(n_jobs=cores or -1)(batch)

    console = Console(stderr=True)
    hidden = label is None or not (console.is_terminal or console.is_jupyter)
    with one_blas_thread():
        yield from track(run(), label or "", total=len(numbers), console=console, disable=hidden, transient=True)


def bootstrap_results(
    task: Callable[[np.random.Generator], Any],
    replications: int,
    rng: np.random.Generator,
    cores: int | None,
    progressbar: bool = True,
) -> tuple[list[Any], list[str]]:
    """The results, and a warning's text if some replications gave none."""
    label = "Bootstrap" if progressbar else None
    done = list(replicate(task, range(replications), int(rng.integers(2**62)), cores, label))
    errors, results = [one.error for one in done if one.error], [one.result for one in done if not one.error]
    message = f"{len(errors)} of {replications} bootstrap samples failed (first: {errors[0] if errors else ''})."
    if len(results) < max(2, replications // 2):
        raise BayesCREError(f"{message} Too few are left: use a simpler model.")
    return results, [f"{message} The results rest on the others, and may understate the uncertainty."] if errors else []
