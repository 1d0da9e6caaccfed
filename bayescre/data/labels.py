"""Telling which labels are the same one: within a column, and between new rows and the fitted ones."""

from __future__ import annotations

import contextlib
import datetime
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.errors import count

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_ACCENTS = re.compile("[\u0300-\u036f]")
_PUNCTUATION = str.maketrans("\u2018\u2019\u2010\u2013\u2014\u2212_", "''---- ")


def distinct(column: pd.Series) -> tuple[Array, list[Any]]:
    """Each value's place among the column's labels, or -1 if it is missing; and those labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories.tolist()
    if column.dtype != object and getattr(column.dtype, "storage", None) != "python":
        codes, labels = pd.factorize(column)
        return codes, labels.tolist()
    places: dict[Any, int] = {}  # pandas' own table of Python strings stops at a NUL
    codes, present = np.full(len(column), -1), column.notna().to_numpy()
    codes[present] = [places.setdefault(value, len(places)) for value in column.to_numpy(object)[present]]
    return codes, list(places)


def relabelled(codes: Array, labels: Sequence[Any]) -> Array:
    return np.fromiter([*labels, None], object, len(labels) + 1)[codes]


def merge_spellings(column: pd.Series) -> tuple[pd.Series, list[str], list[str]]:
    """One spelling for text that differs only in spacing or Unicode form; a note of it; and a doubt of near misses."""
    if column.dtype.kind not in "OU":
        return column, [], []
    codes, labels = distinct(column)
    used = [labels[code] for code in np.flatnonzero(np.bincount(codes + 1)[1:])]
    groups = _alike((label for label in used if isinstance(label, str)), _tidy)
    chosen = {label: tidy if tidy in group else min(group) for tidy, group in groups.items() for label in group}
    changed = sorted(label for label in chosen if chosen[label] != label)
    notes, doubts = [], []
    if changed:
        merged = [chosen.get(label, label) for label in labels]
        values = pd.Series(relabelled(codes, merged), column.index, object, column.name)
        if isinstance(column.dtype, pd.CategoricalDtype):
            levels = pd.Index(dict.fromkeys(merged), dtype=column.cat.categories.dtype, tupleize_cols=False)
            values = values.astype(pd.CategoricalDtype(levels, column.cat.ordered))
        column = values
        notes = [
            f"In {column.name}, {count(len(changed), 'label')} differed from another only in spacing or Unicode form, "
            f"and joined it: {changed[0]!r} is read as {chosen[changed[0]]!r}."
        ]
    if near := _alike(dict.fromkeys(chosen.get(label, label) for label in used), _loose):
        doubts = [describe_lookalikes(column.name, [sorted(group, key=repr) for group in near.values()])]
    return column, notes, doubts


def describe_lookalikes(name: Any, groups: Sequence[Sequence[Any]]) -> str:
    examples = "; ".join(" and ".join(map(repr, group[:3])) for group in groups[:3])
    return (
        f"{name!r} has {count(len(groups), 'set')} of labels that look alike but are taken to differ: {examples}. "
        "If they mean the same, give them one spelling."
    )


def match_labels(labels: Sequence[Any], known: Sequence[Any]) -> list[Any]:
    """For each label, the known one that it stands for, such as 7 for "7"; or else itself."""
    exact = {label: label for label in known}
    found = {label: exact[label] for label in labels if label in exact}
    for key in (_text, _value):
        if len(found) < len(labels):
            options = _grouped(known, key)
            for label in (label for label in labels if label not in found):
                # "007" is the number 7, but not the text "7".
                alike = options.get(key(label), ())
                same = [x for x in alike if key is _text or isinstance(x, str) != isinstance(label, str)]
                found |= {label: same[0]} if len(same) == 1 else {}
    return [found.get(label, label) for label in labels]


def match_any_spelling(labels: Sequence[Any], known: Sequence[Any]) -> list[Any]:
    """As ``match_labels``, but also across case, accents and punctuation, where only one known label fits."""
    exact, options = set(known), _grouped(known, _loose)
    alike = {label: options.get(_loose(label), []) for label in labels if isinstance(label, str)}
    return [
        alike[label][0] if found not in exact and len(alike.get(label, [])) == 1 else found
        for label, found in zip(labels, match_labels(labels, known))
    ]


def near_misses(labels: Iterable[Any], known: Sequence[Any]) -> list[tuple[Any, Any]]:
    """The labels that are not known but look like one that is, each with that one."""
    exact = set(known)
    strangers = [label for label in labels if label not in exact]
    options = _grouped(known, _loose) if strangers else {}
    return [(label, options[_loose(label)][0]) for label in strangers if _loose(label) in options]


def _grouped(labels: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    groups = defaultdict(list)
    for label in labels:
        groups[key(label)].append(label)
    return groups


def _alike(labels: Iterable[Any], key: Callable[[Any], Any]) -> dict[Any, list[Any]]:
    return {form: group for form, group in _grouped(labels, key).items() if len(group) > 1}


def _tidy(text: str) -> str:
    if not text.isascii():
        text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(text.replace("\0", " ").split())


def _text(label: Any) -> str:
    if isinstance(label, datetime.date):
        label = pd.Timestamp(label)
    elif isinstance(label, float | Decimal) and label % 1 == 0:
        label = int(label)
    return _tidy(str(label)).removesuffix(" 00:00:00")


def _value(label: Any) -> Any:
    if isinstance(label, str):
        with contextlib.suppress(ValueError):
            return int(label) if label.strip().isdecimal() else float(label)
    return float(np.float32(label)) if isinstance(label, Real) and label % 1 else label


def folded(label: Any) -> str:
    """Without case, accents, quotes or closing punctuation."""
    text = _text(label).casefold()
    if not text.isascii():
        text = _ACCENTS.sub("", unicodedata.normalize("NFD", text))
    return text.translate(_PUNCTUATION).strip("'\"").rstrip(".,;:\u3002") or text


def _loose(label: Any) -> str:
    """The same, and without spaces other than between digits."""
    text = folded(label)
    return re.sub(r"(?<!\d) | (?!\d)", "", text) if " " in text else text
