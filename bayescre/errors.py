"""The library's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import inspect
import os
import threading
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from types import FrameType
from typing import Any


class BayesCREError(ValueError):
    """The data, the model or an argument cannot be used. Base of every error raised here."""


class BayesCREWarning(UserWarning):
    """A result needs care. Base of every warning given here."""


class DataWarning(BayesCREWarning):
    """Rows or terms were left out of the model, or a value looks wrong."""


class IdentificationWarning(BayesCREWarning):
    """The data do not pin down a number that is reported."""


class ConvergenceWarning(BayesCREWarning):
    """The sampler, the optimiser or the integration may not have reached the right answer."""


class UncertaintyWarning(BayesCREWarning):
    """The model's own intervals are too narrow for these data. ``fit.robust()`` corrects them."""


def caller() -> tuple[FrameType, int]:
    """The nearest frame outside this package, and how many calls up it is."""
    frame, depth = inspect.currentframe(), 0
    assert frame is not None
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in (__package__, "functools"):
        frame, depth = frame.f_back, depth + 1
    return frame, depth


_held: ContextVar[list[BayesCREWarning] | None] = ContextVar("held warnings", default=None)


@contextmanager
def held_warnings() -> Iterator[list[BayesCREWarning]]:
    """Collect this thread's warnings in place of giving them. ``catch_warnings`` would act on every thread."""
    held: list[BayesCREWarning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


class _ProcessWide:
    """A setting of the whole process, which the first thread to enter makes and the last to leave undoes.

    If each thread saved and restored it, one would restore what another had set.
    """

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._made, self._users, self._lock = setting, ExitStack(), 0, threading.Lock()
        if hasattr(os, "register_at_fork"):  # the thread that held the lock is not in the child
            os.register_at_fork(after_in_child=lambda: setattr(self, "_lock", threading.Lock()))

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._made.enter_context(self._setting())
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._made.close()


@dataclass
class _Record:
    unfiltered: type[Warning]
    warnings: list[Warning] = field(default_factory=list)


_record: ContextVar[_Record | None] = ContextVar("recorded warnings", default=None)


class _WhileRecording(type):
    """Makes a filter's category match only in a thread that is recording."""

    def __subclasscheck__(cls, category: type) -> bool:
        record = _record.get()
        return record is not None and (cls is _AnyRecorded or issubclass(category, record.unfiltered))


class _Unfiltered(Warning, metaclass=_WhileRecording):
    """The first filter's category: what a recording thread is given whatever the other filters say."""


class _AnyRecorded(Warning, metaclass=_WhileRecording):
    """The last filter's category. Without it Python would give a line's warning only to the first thread there."""


@contextmanager
def _routed_by_thread() -> Iterator[None]:
    show: Any = warnings.showwarning

    def route(message: Any, *details: Any, **named: Any) -> None:
        if (record := _record.get()) is None:
            show(message, *details, **named)
        else:
            record.warnings.append(message)

    warnings.showwarning = route
    warnings.simplefilter("always", _Unfiltered)
    warnings.simplefilter("always", _AnyRecorded, append=True)
    first = warnings.filters
    try:
        yield
    finally:
        filters: Any
        for filters in (first, warnings.filters):  # another thread's catch_warnings may have made a copy
            filters[:] = [rule for rule in filters if not isinstance(rule[2], _WhileRecording)]
        if warnings.showwarning is route:
            warnings.showwarning = show


_routing = _ProcessWide(_routed_by_thread)


@contextmanager
def recorded_warnings(unfiltered: type[Warning] = BayesCREWarning) -> Iterator[list[Warning]]:
    """Collect this thread's warnings from any library, around a user's own code.

    Filters set within it apply. So do those set before it, except to the category ``unfiltered``.
    """
    record = _Record(unfiltered)
    recording, holding = _record.set(record), _held.set(None)
    try:
        with _routing:
            yield record.warnings
    finally:
        _record.reset(recording)
        _held.reset(holding)


def warn(message: str, category: type[BayesCREWarning]) -> None:
    """Warn, pointing at the user's own line."""
    if (held := _held.get()) is not None:
        held.append(category(message))
    else:
        warnings.warn(message, category, stacklevel=caller()[1])


def warn_of(messages: list[str], category: type[BayesCREWarning]) -> list[str]:
    """Give each warning, and return them for the result to keep."""
    for message in messages:
        warn(message, category)
    return messages


def listing(items: Iterable[object], limit: int = 6) -> str:
    """The first few items, quoted if they are text."""
    shown = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    more = f" and {len(shown) - limit} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def unknown(kind: str, name: object, known: Iterable[object]) -> BayesCREError:
    """The error for a name that does not exist, with the nearest one that does."""
    names = {str(option).lower(): option if option is None else str(option) for option in known}
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    hint = f" Did you mean {names[nearest[0]]!r}?" if nearest else ""
    return BayesCREError(f"There is no {kind} {name!r}.{hint} Choose from {listing(names.values(), 15)}.")


def require_choice(kind: str, name: object, known: Collection[object]) -> None:
    """Refuse a name that is not among the ``known``."""
    if not isinstance(name, Hashable) or name not in known:
        raise unknown(kind, name, known)


def require_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Refuse an argument that is not a whole number in range."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or not least <= value <= (most or value):  # type: ignore[operator]
        limits = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise BayesCREError(f"{name} must be a whole number {limits}, not {value!r}.")


def require_repeats(name: str, value: object, least: int = 1) -> None:
    """The same for a number of simulations or fits. Nobody can wait for more than a million."""
    require_count(name, value, least, 1_000_000)
