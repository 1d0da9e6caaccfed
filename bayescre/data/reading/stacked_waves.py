"""One variable's columns, from several waves, become one column of the same type."""

from __future__ import annotations

import itertools
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.data.columns import is_factor
from bayescre.data.periods import CodedLabel
from bayescre.errors import DataWarning, listing, warn


def pooled(columns: list[pd.Series], name: str) -> pd.Series:
    """The columns end to end. One with no values has no say in the type, since a reader could only guess its own."""
    filled = {j: column for j, column in enumerate(columns) if column.notna().any()} or dict(enumerate(columns))
    parts = list(filled.values())
    parts = _as_categories(parts, name) if any(map(is_factor, parts)) else _of_one_kind(parts, name)
    starts = np.cumsum([0, *map(len, columns)])
    positions = np.full(starts[-1], -1)
    positions[np.concatenate([np.arange(starts[j], starts[j + 1]) for j in filled])] = np.arange(sum(map(len, parts)))
    return taken(pd.concat(parts, ignore_index=True), positions)


def taken(column: pd.Series, positions: Any) -> pd.Series:
    """With a missing value for each position of -1."""
    if column.dtype == bool and (positions < 0).any():
        column = column.astype("boolean")
    return column.reset_index(drop=True).reindex(positions).reset_index(drop=True)


def _kind(column: pd.Series) -> str:
    kind = types.infer_dtype(column, skipna=True)
    return "number" if kind in ("integer", "floating", "mixed-integer-float", "decimal") else kind.removesuffix("64")


def _of_one_kind(parts: list[pd.Series], name: str) -> list[pd.Series]:
    kinds = {_kind(part): part for part in parts}
    if set(kinds) == {"boolean", "number"}:
        return [part.astype(float) if _kind(part) == "boolean" else part for part in parts]
    if len(kinds) > 1:
        examples = " and ".join(f"{listing(x.dropna().unique(), 3)} in {x.name!r}" for x in kinds.values())
        warn(f"{name!r} holds different kinds of value in different periods: {examples}. Recode them.", DataWarning)
        return [part.astype(object) for part in parts]
    return parts


def _as_categories(parts: list[pd.Series], name: str) -> list[pd.Series]:
    """With every wave's labels, in the order that the waves give them."""
    factors = [part for part in parts if is_factor(part)]
    coded = {(x.code, x) for part in factors for x in part.cat.categories if isinstance(x, CodedLabel)}
    if coded and (numeric := [part for part in parts if not is_factor(part) and _kind(part) == "number"]):
        labels = dict(coded)
        if len(labels) < len(coded) or not all(part.dropna().isin(labels).all() for part in numeric):
            warn(
                f"{name!r} keeps its numbers, since not every value of {listing(part.name for part in numeric)} has a "
                "label of its own in the other periods. Check that the codes mean the same in each.",
                DataWarning,
            )
            return _of_one_kind([_codes(part) if is_factor(part) else part for part in parts], name)
        parts = [part if is_factor(part) else part.map(labels) for part in parts]
    chains = [list(part.cat.categories) for part in factors]
    chains += [[label] for part in parts if not is_factor(part) for label in part.dropna().unique()]
    categories, doubt = _merged(chains)
    ordered = any(part.cat.ordered for part in factors)
    if ordered and doubt:
        warn(
            f"The labels of {name!r} differ by period, and {doubt}. The stacked column has no order: recode the labels "
            "so that the periods agree.",
            DataWarning,
        )
    index = pd.Index(categories, dtype=object if coded else None)
    kind = pd.CategoricalDtype(index, ordered and not doubt)
    return [pd.Series(pd.Categorical.from_codes(index.get_indexer(x.astype(object)), dtype=kind)) for x in parts]


def _codes(part: pd.Series) -> pd.Series:
    codes = pd.Series([getattr(label, "code", label) for label in part.cat.categories])
    return taken(codes, part.cat.codes.to_numpy()).rename(part.name)


def _merged(chains: list[list[Any]]) -> tuple[list[Any], str]:
    """All the labels in an order that keeps each chain's; and why, if there is not just one such order."""
    labels = list(dict.fromkeys(itertools.chain(*chains)))
    sorter: TopologicalSorter[Any] = TopologicalSorter(dict.fromkeys(labels, ()))
    for chain in chains:
        for earlier, later in itertools.pairwise(chain):
            sorter.add(later, earlier)
    try:
        sorter.prepare()
    except CycleError as error:
        return labels, f"the periods disagree on the order of {listing(dict.fromkeys(error.args[1]))}"
    values = _values(chains)
    order, doubt = [], ""
    ready: list[Any] = []
    while sorter.is_active():
        ready = sorted([*ready, *sorter.get_ready()], key=values.__getitem__ if values else str)
        if len(ready) > 1 and not (values and values[ready[0]] < values[ready[1]]):
            doubt = doubt or f"nothing says whether {listing(ready[:1])} comes before {listing(ready[1:2])}"
        order.append(ready.pop(0))
        sorter.done(order[-1])
    return order, doubt


def _values(chains: list[list[Any]]) -> dict[Any, float]:
    """Each label's code or, for a number, itself. Nothing, unless every label has one that never changes."""
    values = defaultdict(set)
    for label in itertools.chain(*chains):
        values[label].add(label.code if isinstance(label, CodedLabel) else label)
    if all(len(own) == 1 and types.is_number(next(iter(own))) for own in values.values()):
        return {label: own.pop() for label, own in values.items()}
    return {}
