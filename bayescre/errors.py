"""The library's errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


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


def require_count(name: str, value: object, least: int = 1, most: int | None = None) -> None:
    """Refuse an argument that is not a whole number in range."""
    whole = hasattr(value, "__index__") and not isinstance(value, bool)
    if not whole or not least <= value <= (most or value):  # type: ignore[operator]
        limits = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise BayesCREError(f"{name} must be a whole number {limits}, not {value!r}.")


def require_repeats(name: str, value: object, least: int = 1) -> None:
    """The same for a number of simulations or fits. Nobody can wait for more than a million."""
    require_count(name, value, least, 1_000_000)
