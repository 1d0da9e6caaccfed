"""Any value that a cell or a label may hold, as JSON. Reading one calls only the constructors listed here."""

from __future__ import annotations

import datetime
import decimal
import fractions
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescre.data.periods import CodedLabel


def _stamp_parts(stamp: Any) -> list[Any]:
    stamp = pd.Timestamp(stamp)
    zone = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)
    return [stamp.asm8, zone or stamp.utcoffset()]


def _stamp(moment: np.datetime64, zone: str | datetime.timedelta | None) -> pd.Timestamp:
    if zone is None:
        return pd.Timestamp(moment)
    return pd.Timestamp(moment, tz="UTC").tz_convert(zone if isinstance(zone, str) else datetime.timezone(zone))


def _scalar(dtype: str, content: bytes) -> Any:
    return np.frombuffer(content, dtype)[0]  # which refuses a type that holds objects


# By tag: the class, the parts of a value, and what joins them again. A subclass comes before its base.
_KINDS: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "label": (CodedLabel, lambda x: [str(x), x.code], CodedLabel),
    "NA": (type(pd.NA), lambda x: [], lambda: pd.NA),
    "NaT": (type(pd.NaT), lambda x: [], lambda: pd.NaT),
    "numpy": (np.number | np.bool_ | np.datetime64, lambda x: [x.dtype.str, x.tobytes()], _scalar),
    "bytes": (bytes, lambda x: [x.hex()], bytes.fromhex),
    "complex": (complex, lambda x: [x.real, x.imag], complex),
    "decimal": (decimal.Decimal, lambda x: [str(x)], decimal.Decimal),
    "fraction": (fractions.Fraction, lambda x: x.as_integer_ratio(), lambda a, b: fractions.Fraction(a, b)),
    "uuid": (uuid.UUID, lambda x: [x.hex], uuid.UUID),
    "timestamp": (pd.Timestamp, _stamp_parts, _stamp),
    "datetime": (datetime.datetime, _stamp_parts, lambda *parts: _stamp(*parts).to_pydatetime()),
    "date": (datetime.date, lambda x: [x.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda x: [x.isoformat()], datetime.time.fromisoformat),
    "duration": (pd.Timedelta, lambda x: [x.asm8], pd.Timedelta),
    "timedelta": (datetime.timedelta, lambda x: [x.days, x.seconds, x.microseconds], datetime.timedelta),
    "period": (pd.Period, lambda x: [x.ordinal, x.freqstr], lambda n, freq: pd.Period(ordinal=n, freq=freq)),
    "interval": (pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval),
    "tuple": (tuple, list, lambda *items: items),
    "list": (list, list, lambda *items: list(items)),
    "frozenset": (frozenset, list, lambda *items: frozenset(items)),
    "set": (set, list, lambda *items: set(items)),
    "dict": (dict, dict.items, lambda *items: dict(items)),
}


def tagged(value: Any) -> Any:
    """A JSON scalar, or a list of a tag and parts. Any other object becomes its text, as it does in a formula."""
    if value is None or type(value) in (str, int, float, bool):
        return value
    for tag, (kind, parts, _) in _KINDS.items():
        if isinstance(value, kind):
            return [tag, *map(tagged, parts(value))]
    return value if isinstance(value, int | float) else str(value)


def untagged(value: Any) -> Any:
    return _KINDS[value[0]][2](*map(untagged, value[1:])) if isinstance(value, list) else value
