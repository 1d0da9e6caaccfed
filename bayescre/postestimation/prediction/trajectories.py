"""The observed mean outcome in each period, beside the fitted one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.errors import BayesCREError, count
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation import membership
from bayescre.postestimation.dropout import population_of
from bayescre.postestimation.effects.partial_effects import StructuralFunction
from bayescre.postestimation.effects.subgroups import Subgroups, subgroups
from bayescre.postestimation.effects.uncertainty import estimate
from bayescre.specification.structure import Structure

_MOST_PERIODS, _LEAST_ROWS, _BINS = 60, 5, 12
_MOST_LINES = 8


def period_codes(design: Design) -> tuple[Array, pd.Series]:
    """Each row's period, numbered in order, and a label for each. Visit dates are grouped into equal shares."""
    sample = design.sample
    ticks = sample.index.ticks[sample.rows]
    distinct, codes = np.unique(ticks, return_inverse=True)
    if len(distinct) > min(_MOST_PERIODS, len(ticks) / _LEAST_ROWS):
        edges = np.quantile(ticks, np.arange(1, _BINS) / _BINS, method="lower")
        codes = np.unique(np.searchsorted(edges, ticks), return_inverse=True)[1]
    sizes = np.bincount(codes)
    return codes, sample.periods.iloc[np.argsort(ticks, kind="stable")[np.cumsum(sizes) - (sizes + 1) // 2]]


@dataclass(frozen=True, kw_only=True)
class _ByPeriod(StructuralFunction):
    def subgroups(self, structure: Structure) -> Subgroups:
        lines, (periods, labels) = super().subgroups(structure), period_codes(structure.design)
        pairs, codes = np.unique(lines.codes * len(labels) + periods, return_inverse=True)
        cells = [{"line": pair // len(labels), "period": pair % len(labels)} for pair in pairs]
        return replace(lines, codes=codes, cells=cells, names=[*["group"] * bool(lines.latent), "line", "period"])


def trajectories(fitted: Fitted, by: str | None, kind: str, prob: float) -> pd.DataFrame:
    """``asf``'s table, with the ``line``, the ``period``, its ``place`` in order, and the ``observed`` mean."""
    structure, seen = population_of(fitted, kind)
    design = structure.design
    if design.sample.index.time is None:
        raise BayesCREError("Trajectories need the periods. Fit the model with time=.")
    lines = subgroups(design, by, None, len(structure.parameters.groups))
    if len(lines.labels) > _MOST_LINES:
        raise BayesCREError(
            f"by={by!r} makes {count(len(lines.labels), 'line')}, and {_MOST_LINES} is the limit. Bin it with pd.cut."
        )
    means = _ByPeriod(by=by, kind=kind, quantity="score" if structure.family.ordered else "mean")
    groups, table = means.subgroups(structure), estimate(fitted, means).table(prob)
    shares = 1.0 * seen[None]
    if groups.latent:
        chances = membership.probabilities(fitted.problem.likelihood, fitted.draws.centre, None)
        shares = chances.to_numpy()[groups.owners].T
    cells = table.index.to_frame(index=False)
    numbers = (cells.get("group", 1) - 1) * len(lines.cells) + cells["line"]
    names = [", ".join(f"{name} = {value}" for name, value in label.items()) for label in lines.labels]
    return table.reset_index(drop=True).assign(
        line=[names[number] for number in numbers],
        place=cells["period"],
        period=period_codes(design)[1].iloc[cells["period"]].array,
        observed=np.ma.divide((shares * design.y) @ groups.summing, shares @ groups.summing).filled(np.nan).ravel(),
    )
