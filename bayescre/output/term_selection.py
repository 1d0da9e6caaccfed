"""Choosing terms by name or by pattern."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import TypeAlias

from bayescre.errors import BayesCREError, unknown

Patterns: TypeAlias = str | re.Pattern[str] | Sequence[str | re.Pattern[str]] | None


def chosen_terms(terms: Sequence[str], keep: Patterns, drop: Patterns) -> list[str]:
    """Those kept come in the order of ``keep``."""
    terms = list(dict.fromkeys(terms))
    kept, dropped = terms if keep is None else _matches(terms, keep), [] if drop is None else _matches(terms, drop)
    if not (chosen := [term for term in kept if term not in dropped]):
        raise BayesCREError("keep= and drop= leave no term. Keep at least one.")
    return chosen


def _matches(terms: list[str], patterns: Patterns) -> list[str]:
    several = patterns if isinstance(patterns, list | tuple | set) else [patterns]
    return list(dict.fromkeys(term for pattern in several for term in _matching(terms, pattern)))


def _matching(terms: list[str], pattern: object) -> list[str]:
    """The first reading that finds a term: a name, with a factor's levels; wildcards; a regular expression; a part."""
    if isinstance(pattern, re.Pattern):
        readings, flags, pattern = [pattern.pattern], pattern.flags, pattern.pattern
    elif isinstance(pattern, str):
        name = re.escape(pattern)
        wildcards = name.replace(r"\*", ".*").replace(r"\?", ".")
        readings, flags = [rf"^{name}(\[[^\]]*\])?$", f"^{wildcards}$", pattern, name], 0
    else:
        raise BayesCREError(f"keep and drop take names or patterns, such as 'x' or 'mean(*)', not {pattern!r}.")
    for reading in readings:
        with contextlib.suppress(re.error):
            if found := [term for term in terms if re.search(reading, term, flags)]:
                return found
    raise unknown("term that matches", pattern, terms)
