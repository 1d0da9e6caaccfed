"""Predictive checks: the observed panel beside panels that the model draws, with fresh unit effects."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.postestimation.checks.advice import prior_verdict, verdict
from bayescre.postestimation.checks.panel_statistics import (
    ATTRITION,
    SHAPE,
    TOTALS,
    PanelStatistics,
    Statistic,
    freeman_tukey_distances,
)
from bayescre.postestimation.dropout import draw_remaining, remaining_statistics
from bayescre.postestimation.simulation import draw_outcomes
from bayescre.specification.structure import Structure
from bayescre.threads import in_threads

SIGNIFICANCE = 0.01  # low, since there are about ten statistics
_CELLS_AT_ONCE = 300_000


@dataclass(frozen=True, repr=False)
class Check:
    """The result of ``fit.check()`` or ``model.check_prior()``. ``fit.plot_check()`` draws it.

    Attributes
    ----------
    table : DataFrame
        For each statistic: its ``observed`` value, the median ``expected`` one with a 95% range, a
        ``p_value``, and whether that is ``flagged`` as at most 0.01.
    replicates : DataFrame
        The statistics of each simulated panel.
    verdict : str
    """

    table: pd.DataFrame
    replicates: pd.DataFrame = field(compare=False)
    verdict: str

    @property
    def passed(self) -> bool:
        return not self.table["flagged"].any()

    def __repr__(self) -> str:
        table = self.table.rename_axis(None).to_string(float_format="{:.3g}".format)
        return f"{table}\n\n{textwrap.fill(self.verdict, 100)}"


def run_checks(structure: Structure, thetas: Array, rng: np.random.Generator, prior: bool = False) -> Check:
    """Simulate a panel at each of ``thetas``, which are draws from the posterior or the ``prior``.

    A tail's probability is (1 + the panels at least as extreme as the data) / (1 + all panels). The p-value is twice
    the smaller tail or, for the Freeman-Tukey distance, the upper one.
    """
    design = structure.design
    step = max(1, _CELLS_AT_ONCE // design.n_obs)
    blocks = np.array_split(thetas, -(-len(thetas) // step))
    example = design.y[None] if prior else draw_outcomes(structure, blocks[0][:5], rng)
    statistics = PanelStatistics(structure, example, thetas[0])
    staying = remaining_statistics(structure) if design.leaving else {}
    generators, results = rng.spawn(len(blocks)), {}

    def simulate(numbers: Array) -> None:
        for number in numbers:
            with np.errstate(all="ignore"):
                y = draw_outcomes(structure, blocks[number], generators[number])
                found = {name: x.values for name, x in statistics(y).items()}
                if design.leaving:
                    found |= dict(draw_remaining(structure, blocks[number], generators[number]).items())
                results[number] = statistics.totals(y), found

    in_threads(simulate, len(blocks), step * design.n_obs)
    observed = statistics(design.y[None]) | {name: Statistic(np.array([x]), ATTRITION) for name, x in staying.items()}
    totals = np.vstack([statistics.totals(design.y[None]), *(results[j][0] for j in range(len(blocks)))])
    if prior:  # the totals can lie anywhere, and what matters is whether they reach the observed ones
        first = dict(zip(("mean outcome", "sd of unit means"), totals.T))
    else:
        first = {TOTALS: freeman_tukey_distances(totals, design.n_units)}
    others = pd.concat([pd.DataFrame(results[j][1]) for j in range(len(blocks))], ignore_index=True)
    replicates = pd.DataFrame({name: x[1:] for name, x in first.items()}).join(others)
    values = pd.Series({name: x[0] for name, x in first.items()} | {name: x.values[0] for name, x in observed.items()})
    above, below = (((sign * (replicates - values) >= -1e-12).sum() + 1) / (len(thetas) + 1) for sign in (1, -1))
    p_values = (2 * np.minimum(above, below)).clip(upper=1).mask(values.index == TOTALS, above)
    ranges = replicates.quantile([0.5, 0.025, 0.975]).T.set_axis(["expected", "lower", "upper"], axis=1)
    table = pd.concat([values.rename("observed"), ranges, p_values.rename("p_value")], axis=1)
    table["flagged"] = p_values <= SIGNIFICANCE
    topics = dict.fromkeys(first, SHAPE) | {name: x.topic for name, x in observed.items()}
    missed = {name: topics[name] for name in table.index[table["flagged"]]}
    conclusion = prior_verdict(missed) if prior else verdict(structure, missed)
    return Check(table.rename_axis("statistic"), replicates, conclusion)
