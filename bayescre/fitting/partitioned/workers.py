"""Values that stay on Dask's workers, one for each partition."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import compress
from typing import Any, TypeVar

from bayescre.errors import held_warnings
from bayescre.fitting.robust.clusters import Partitioned
from bayescre.threads import on_cores, one_blas_thread

_Kept = TypeVar("_Kept", covariant=True)
_Result = TypeVar("_Result")
_AT_ONCE = 16  # results that one task, or the driver, joins


class _Sealed:
    """Dask would search a bare tuple or list for tasks."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _run(work: Callable[..., Any], *inputs: _Sealed) -> _Sealed:
    """On one core, as Dask runs a task on each. The driver gives the warnings, once for the whole panel."""
    with on_cores(1), held_warnings():
        return _Sealed(work(*(own.value for own in inputs)))


def _tasks(work: Callable[..., Any], inputs: Sequence[Sequence[Any]]) -> list[Any]:
    import dask

    task = dask.delayed(partial(_run, work))
    return [task(*own) for own in inputs]


class OnWorkers(Partitioned[_Kept]):
    """Dask makes a partition's value again from its source if its worker is lost."""

    def __init__(self, sealed: Sequence[Any]) -> None:
        import dask

        with one_blas_thread():
            self._sealed = dask.persist(*sealed)

    @classmethod
    def of(cls, delayed: Sequence[Any]) -> OnWorkers[Any]:
        import dask

        return cls([dask.delayed(_Sealed)(own) for own in delayed])

    def __len__(self) -> int:
        return len(self._sealed)

    def map(self, work: Callable[[_Kept], _Result]) -> OnWorkers[_Result]:
        return OnWorkers(_tasks(work, list(zip(self._sealed))))

    def beside(self, other: Any) -> OnWorkers[tuple[_Kept, Any]]:
        return OnWorkers(_tasks(lambda *both: both, list(zip(self._sealed, other._sealed))))

    def where(self, test: Callable[[_Kept], bool]) -> OnWorkers[_Kept]:
        return OnWorkers(list(compress(self._sealed, self.total(lambda own: [test(own)]))))

    def total(
        self, work: Callable[[_Kept], _Result], join: Callable[[_Result, _Result], _Result] = operator.add
    ) -> _Result:
        """The results, joined in a fixed order."""
        import dask

        results = _tasks(work, list(zip(self._sealed)))
        while len(results) > _AT_ONCE:
            groups = [results[j : j + _AT_ONCE] for j in range(0, len(results), _AT_ONCE)]
            results = _tasks(lambda *values: reduce(join, values), groups)
        with one_blas_thread():
            return reduce(join, (own.value for own in dask.compute(*results)))
