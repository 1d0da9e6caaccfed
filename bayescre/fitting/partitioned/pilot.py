"""The pilot: a few units that stand for all of them on the driver."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.data.size_limits import MAX_LEVELS
from bayescre.fitting.partitioned.workers import OnWorkers

_PILOT_UNITS = 1000
_RANDOM = ("random",)
# For each kind of thing that the pilot must show, such as a column's levels: the id of a unit with each such thing.
Witnesses = dict[tuple[str, ...], dict[Any, Any]]


def names_in(text: str) -> list[str]:
    """All that could name a column. No formula can be parsed until there is a table."""
    words = re.findall(r"[^\W\d][\w.]*", text) + re.findall(r"[^\W\d]\w*", text)
    return list(dict.fromkeys([*(name for _, name in re.findall(r"""([`'"])(.*?)\1""", text)), *words]))


def crossed_in(formula: str) -> list[list[str]]:
    """The names in each term that has an interaction."""
    return [names_in(term) for term in re.split(r"[+~](?![^(]*\))", formula) if re.search("[:*/]", term)]


def pilot_ids(tables: OnWorkers[pd.DataFrame], unit: str, groups: Collection[Sequence[str]]) -> list[Any]:
    """A random sample of the units, with one for each number of rows, and for each cell of each group of columns."""
    found = tables.total(partial(_witnesses, unit, groups, _PILOT_UNITS), partial(_merged, _PILOT_UNITS))
    return list(dict.fromkeys(x for own in found.values() for x in own.values()))


def rows_of(tables: OnWorkers[pd.DataFrame], unit: str, ids: list[Any]) -> pd.DataFrame:
    return pd.concat(tables.total(lambda table: [table[table[unit].isin(ids)]]), ignore_index=True)


def _witnesses(unit: str, groups: Collection[Sequence[str]], size: int, table: pd.DataFrame) -> Witnesses:
    """Only complete rows show a level, since one that only an incomplete row has is not in the model."""
    table = table[table[unit].notna()]
    columns = [name for name in table if name != unit and any(name in group for group in groups)]
    complete, ids = table.dropna(subset=columns), table[unit].drop_duplicates()
    hashes = pd.util.hash_pandas_object(ids, index=False).to_numpy()  # the same however the panel is partitioned
    lowest = np.argsort(hashes)[:size]
    found: Witnesses = {
        _RANDOM: dict(zip(hashes[lowest].tolist(), ids.iloc[lowest])),
        ("rows",): {rows: x for x, rows in complete[unit].value_counts().drop_duplicates().items()},
    }
    later = complete[complete.duplicated(unit)]  # a unit's first row may only supply lags
    factors = [name for name in columns if complete[name].nunique() <= MAX_LEVELS]
    for names in filter(None, ([name for name in group if name in factors] for group in groups)):
        for kind, rows in (("cell", complete), ("later cell", later)):
            first = rows.drop_duplicates(names)[:MAX_LEVELS]
            found[kind, *names] = dict(zip(first[names].itertuples(index=False, name=None), first[unit]))
    return found


def _merged(size: int, one: Witnesses, other: Witnesses) -> Witnesses:
    """A column that is continuous in the whole panel can look like a factor in each small partition."""
    merged: Witnesses = defaultdict(dict)
    for kind, own in (*one.items(), *other.items()):
        for thing, x in own.items():
            if kind == _RANDOM or len(merged[kind]) < MAX_LEVELS:
                merged[kind].setdefault(thing, x)
    return {**merged, _RANDOM: dict(sorted(merged[_RANDOM].items())[:size])}
