"""What each worker keeps of the panel, and the sums that it sends."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, BayesCREWarning, listing
from bayescre.inference.problem import open_sides
from bayescre.kernels.batch import Rule
from bayescre.likelihood.compiled import Likelihood
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import on_cores
from bayescre.panel.design import Design
from bayescre.panel.separation import rows_against
from bayescre.structure.components import Structure

Builder = Callable[[pd.DataFrame], Structure]


@dataclass(frozen=True)
class Share:
    """A partition's likelihood. The pilot's units ride along with no weight, so that all have the same columns."""

    likelihood: Likelihood
    counts: Array  # the partition's rows, those of them that are used or only supply lags, the modelled ones, and units


def _layout(design: Design) -> list[Any]:
    parts = [(role, part.names, part.columns) for role, part in design.parts.items()]
    return [parts, design.unit_names, design.given_columns, design.categories, design.sample.index.coding]


def _measured_alike(design: Design, pilot: Design) -> Design:
    """With the means that record attendance measured from the pilot's values at full attendance."""
    rows, units = design.rows.copy(order="F") if design.products else design.rows, design.units.copy()
    for summary in pilot.summaries:
        units[:, summary.target] = design.summarised(summary, list(rows.T), units)
    design.with_products(rows.T, units, design.sample.unit_of_row)
    return replace(design, rows=rows, units=units, summaries=pilot.summaries)


def _share(structure: Structure, pilot: pd.DataFrame, build: Builder, table: pd.DataFrame) -> Share:
    unit = structure.design.sample.index.unit
    borrowed = pilot[~pilot[unit].isin(table[unit].unique())]
    with warnings.catch_warnings(action="ignore", category=BayesCREWarning):  # the pilot has given them
        design = build(pd.concat([table, borrowed], ignore_index=True)).design
    if _layout(design) != _layout(structure.design):
        names = [{name for part in x.parts.values() for name in part.names} for x in (design, structure.design)]
        others = listing(names[0] ^ names[1] or ["its coding"])
        raise BayesCREError(
            f"One partition needs other terms than a sample of the units does: {others}. "
            "Merge rare levels, or write the terms of correlated= out."
        )
    sample, design = design.sample, _measured_alike(design, structure.design)
    own = sample.positions[sample.starts[:-1]] < len(table)
    rows, units = sample.lengths[own].sum(), own.sum()
    local = replace(structure, design=replace(design, weights=design.weights * own))
    counts = [len(table), rows + sample.depth * units, rows + structure.heckman * units, units]
    return Share(Likelihood(local), np.array(counts))


class Shares:
    """All the partitions. Dask makes one again from its source if its worker is lost."""

    def __init__(self, structure: Structure, pilot: pd.DataFrame, build: Builder, tables: list[Any]) -> None:
        import dask

        make = dask.delayed(partial(_share, structure, pilot, build))
        self._shares = dask.persist(*(make(table) for table in tables))

    def total(self, work: Callable[..., Array], *arguments: Any) -> Array:
        """The sum of ``work(share, *arguments)``, in a fixed order."""
        import dask

        task = dask.delayed(partial(_on_one_core, work, arguments))
        sums = [task(share) for share in self._shares]
        while len(sums) > 16:
            sums = [dask.delayed(sum)(sums[j : j + 16]) for j in range(0, len(sums), 16)]
        return np.sum(dask.compute(*sums), axis=0)

    def rows_against(self, role: str, direction: Array) -> Array:
        """A few rows of each partition that rule out separation in that direction."""
        import dask

        task = dask.delayed(partial(_on_one_core, _against, (role, direction, 1 + 300 // len(self._shares))))
        return np.vstack(dask.compute(*map(task, self._shares)))


def _against(share: Share, role: str, direction: Array, most: int) -> Array:
    structure = share.likelihood.structure
    return rows_against(structure.design, role, open_sides(structure)[role], direction, most)


def _on_one_core(work: Callable[..., Array], arguments: tuple[Any, ...], share: Share) -> Array:
    """Dask already runs a task on each."""
    with on_cores(1), warnings.catch_warnings(action="ignore", category=BayesCREWarning):
        return work(share, *arguments)


def counts(share: Share) -> Array:
    return share.counts


def heights(share: Share, thetas: Array, rule: Rule) -> Array:
    """A line for each of ``thetas``: the log-likelihood, and then its gradient."""
    context = share.likelihood.context(rule)
    return np.array([np.append(*share.likelihood.evaluate(theta, context)) for theta in thetas])


def score_products(share: Share, theta: Array) -> Array:
    """The weighted cross-products of 1 and the units' scores."""
    scores = np.nan_to_num(share.likelihood.scores(theta), posinf=0.0, neginf=0.0)
    scores = np.column_stack([np.ones(len(scores)), scores])
    return scores.T * share.likelihood.structure.design.weights @ scores


def weighted_averages(share: Share, analysis: Callable[..., Any], thetas: Array, index: pd.Index) -> Array:
    """An analysis's averages times the partition's weight, and under them that weight."""
    structure = share.likelihood.structure
    if not (weight := structure.design.row_weights.sum()):
        return np.zeros((len(thetas) + 1, len(index)))
    values, own, _ = analysis(structure, thetas)
    if not own.equals(index):
        raise BayesCREError(f"The partitions differ in the values of {listing(own.symmetric_difference(index))}.")
    return weight * np.vstack([values, np.ones(len(index))])
