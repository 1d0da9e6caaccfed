"""Each worker's share of the panel as a design, with the same columns as the pilot's."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayescre.arrays import Array, upper_root
from bayescre.design.collinearity import row_chunks
from bayescre.design.design import Design, Part
from bayescre.design.formulas import OUTCOME
from bayescre.design.parsing.expressions import LEARNING
from bayescre.errors import BayesCREError, BayesCREWarning, held_warnings, listing
from bayescre.fitting.partitioned.pilot import pilot_ids, rows_of
from bayescre.fitting.partitioned.workers import OnWorkers
from bayescre.fitting.problem import Problem
from bayescre.fitting.robust.clusters import Partition, clusters_of
from bayescre.integration.likelihood import Likelihood
from bayescre.specification.structure import Structure

Builder = Callable[[pd.DataFrame], Problem]
_ROUNDS, _PARTITIONS_A_ROUND = 6, 8  # in which the pilot takes in units that it lacks


@dataclass(frozen=True)
class Share:
    """A partition's units and the pilot's, which ride along so that all shares have the same columns.

    Those of the pilot's that belong to other partitions have no weight.
    """

    design: Design
    layout: dict[str, Any]
    outlier_ids: list[Any]  # a unit with an outlier of each term that has one
    warnings: list[BayesCREWarning]


def require_nothing_learnt(text: str) -> None:
    if learning := [name for name in sorted(LEARNING) if re.search(rf"{'[.]' * (name == 'mean')}\b{name}\(", text)]:
        raise BayesCREError(
            f"{listing(learning)} would learn its constants from each partition apart. Make that term a column first."
        )


def shared_out(
    tables: OnWorkers[pd.DataFrame], unit: str, groups: Collection[Sequence[str]], build: Builder
) -> tuple[Problem, list[BayesCREWarning], OnWorkers[Share]]:
    """The pilot's problem, the warnings that it gave, and the shares.

    Where a partition needs terms that the pilot does not, as when only a few units miss a period, the pilot takes in
    units that need them, and all is built again.
    """
    ids = pilot_ids(tables, unit, groups)
    for _ in range(_ROUNDS):
        rows = rows_of(tables, unit, ids)
        try:
            with held_warnings() as warnings:
                pilot = build(rows)
        except BayesCREError:  # it may only lack the units that tell two terms apart
            ids += _some(tables, partial(_rescuing, unit, rows, build))
            with held_warnings() as warnings:
                pilot = build(rows := rows_of(tables, unit, ids))
        shares = tables.map(partial(_share, unit, rows, build))
        layout, has_outliers = _layout(pilot.structure), bool(pilot.structure.outliers)
        if not (lacking := _some(shares, partial(_lacking, layout, has_outliers))):
            return pilot, warnings, shares
        ids += lacking
    if differences := shares.total(lambda share: _differences(layout, share.layout)):
        raise BayesCREError(
            f"One partition needs another model than a sample of the units does. They differ in {differences[0]}. "
            "Merge rare levels, write the terms of correlated= out, or give step=."
        )
    return pilot, warnings, shares


def _some(partitions: OnWorkers[Any], find: Callable[[Any], list[Any]]) -> list[Any]:
    """The ids from the first few partitions in which any are found."""
    found = partitions.total(
        lambda own: [find(own)], lambda one, other: list(filter(None, one + other))[:_PARTITIONS_A_ROUND]
    )
    return [x for ids in found for x in ids]


def _share(unit: str, pilot: pd.DataFrame, build: Builder, table: pd.DataFrame) -> Share:
    with held_warnings() as warnings:
        structure = build(pd.concat([table[~table[unit].isin(pilot[unit])], pilot], ignore_index=True)).structure
    design, sample = structure.design, structure.design.sample
    units = [x.places[0] if x.column.per_unit else sample.unit_of_row[x.places[0]] for x in structure.outliers]
    own = _ids(design, slice(-1)).isin(table[unit]).to_numpy()
    return Share(replace(design, weights=design.weights * own), _layout(structure), list(_ids(design, units)), warnings)


def _ids(design: Design, units: Any) -> pd.Series:
    """As the table spells them."""
    sample = design.sample
    return sample.index.frame[sample.index.unit].iloc[sample.positions[sample.starts[units]]]


def _layout(structure: Structure) -> dict[str, Any]:
    """All that must agree for one ``theta`` to mean the same in two designs."""
    design, index = structure.design, structure.design.sample.index
    spaced = index.timescale or any(leaf.shift for variable in design.formulas.variables for leaf in variable.leaves())
    return {
        "the terms": [name for part in design.parts.values() for name in part.names],
        "the parameters": [free.name for free in structure.parameters.free],
        "the step of time": [index.periods.description] if spaced and index.periods else [],
        "the outcome's labels": [*design.categories.items(), *index.coding.items()],
        "the columns": [*(x for part in design.parts.values() for x in part.columns), *design.unit_names],
    }


def _differences(one: dict[str, Any], other: dict[str, Any]) -> list[str]:
    return [
        f"{what} {listing(sorted(set(map(str, one[what])) ^ set(map(str, other[what]))))}".strip()
        for what in one
        if one[what] != other[what]
    ]


def _lacking(layout: dict[str, Any], has_outliers: bool, share: Share) -> list[Any]:
    """If the share shows terms or outliers that the pilot does not: the ids of a few units that show them."""
    if share.layout != layout:
        return _spanning_ids(share.design)
    return [] if has_outliers else share.outlier_ids


def _rescuing(unit: str, pilot: pd.DataFrame, build: Builder, table: pd.DataFrame) -> list[Any]:
    """The ids of a few units with which a pilot that is refused would be accepted, if this partition has such."""
    try:
        return _spanning_ids(_share(unit, pilot, build, table).design)
    except BayesCREError:
        return []


def _spanning_ids(design: Design) -> list[Any]:
    rows = np.concatenate([[0], *(_spanning_rows(design, part) for part in design.parts.values() if part.columns)])
    return list(_ids(design, np.unique(design.sample.unit_of_row[rows])))


def _spanning_rows(design: Design, part: Part) -> Array:
    """As many rows as there are columns, in which those columns have full rank, by QR with column pivoting."""
    chosen, whitening = np.zeros(0, int), np.linalg.inv(part.root)
    for chunk in row_chunks(design.n_obs):
        rows = np.append(chosen, np.arange(design.n_obs)[chunk])
        order = linalg.qr((design.matrix(part, rows) @ whitening).T, mode="r", pivoting=True)[1]
        chosen = rows[order[: len(part.columns)]]
    return chosen


def partitions_of(pilot: Structure, designs: OnWorkers[Design]) -> OnWorkers[Partition]:
    """The pilot's model on each design, whose leverages are measured against the whole panel's regressors."""
    part = pilot.design.parts[OUTCOME]
    if part.columns:
        rows = designs.total(lambda design: np.count_nonzero(design.row_weights))
        root = designs.total(_own_root, lambda one, other: upper_root(np.vstack([one, other])))
        part = replace(part, root=root / np.sqrt(rows))

    def partition(design: Design) -> Partition:
        clusters = clusters_of(design)
        likelihood = Likelihood(pilot.on(replace(design, parts=design.parts | {OUTCOME: part})))
        own = np.bincount(clusters.codes, design.weights) > 0
        return Partition(likelihood, replace(clusters, copies=clusters.copies * own))

    return designs.map(partition)


def _own_root(design: Design) -> Array:
    """The triangular root of X'X, over the rows that have weight."""
    part, rows = design.parts[OUTCOME], np.flatnonzero(design.row_weights)
    root = np.zeros(part.root.shape)
    for chunk in row_chunks(len(rows)):
        root = upper_root(np.vstack([root, design.matrix(part, rows[chunk])]))
    return root
