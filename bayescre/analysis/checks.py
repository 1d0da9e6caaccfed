"""Predictive checks: the observed panel beside panels that the model draws, with fresh unit effects."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescre.analysis.panel_statistics import (
    CORRELATION,
    DYNAMICS,
    SHAPE,
    SPREAD,
    TOTALS,
    ZEROS,
    PanelStatistics,
    distances_of_totals,
)
from bayescre.errors import listing
from bayescre.likelihood.generate import draw_outcomes
from bayescre.likelihood.structure import Structure
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.panel.specification import OUTCOME

FLAG = 0.01  # low, since there are about ten statistics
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
    design = structure.design
    step = max(1, _CELLS_AT_ONCE // design.n_obs)
    blocks = np.array_split(thetas, -(-len(thetas) // step))
    statistics = PanelStatistics(
        structure, design.y[None] if prior else draw_outcomes(structure, blocks[0][:5], rng), thetas[0]
    )
    generators, results = rng.spawn(len(blocks)), {}

    def simulate(numbers: Array) -> None:
        for number in numbers:
            with np.errstate(all="ignore"):
                y = draw_outcomes(structure, blocks[number], generators[number])
                results[number] = (statistics.totals(y), {name: x.values for name, x in statistics(y).items()})

    in_threads(simulate, len(blocks), step * design.n_obs)
    observed = statistics(design.y[None])
    totals = np.vstack([statistics.totals(design.y[None]), *(results[j][0] for j in range(len(blocks)))])
    # Under a prior the totals can lie anywhere, and what matters is whether they reach the observed ones.
    first = (
        dict(zip(("mean outcome", "sd of unit means"), totals.T))
        if prior
        else {TOTALS: distances_of_totals(totals, design.n_units)}
    )
    others = pd.concat([pd.DataFrame(results[j][1]) for j in range(len(blocks))], ignore_index=True)
    replicates = pd.DataFrame({name: x[1:] for name, x in first.items()}).join(others)
    values = pd.Series({name: x[0] for name, x in first.items()} | {name: x.values[0] for name, x in observed.items()})
    above, below = (((sign * (replicates - values) >= -1e-12).sum() + 1) / (len(thetas) + 1) for sign in (1, -1))
    p_values = (2 * np.minimum(above, below)).clip(upper=1).mask(values.index == TOTALS, above)
    ranges = replicates.quantile([0.5, 0.025, 0.975]).T.set_axis(["expected", "lower", "upper"], axis=1)
    table = pd.concat([values.rename("observed"), ranges], axis=1).assign(p_value=p_values, flagged=p_values <= FLAG)
    topics = dict.fromkeys(first, SHAPE) | {name: x.topic for name, x in observed.items()}
    missed = {name: topics[name] for name in table.index[table["flagged"]]}
    return Check(
        table.rename_axis("statistic"), replicates, _prior_verdict(missed) if prior else _verdict(structure, missed)
    )


def _prior_verdict(missed: dict[str, str]) -> str:
    if not missed:
        return "The prior can produce panels like the observed one."
    return f"The prior rarely produces the observed {listing(missed)}. Unless you mean that, widen it with priors=."


def _verdict(structure: Structure, missed: dict[str, str]) -> str:
    if not missed:
        return (
            "The model reproduces every feature that was checked. That does not test whether the regressors are "
            "exogenous."
        )
    remedies = _remedies(structure)
    advice = [remedy for topic, remedy in remedies.items() if topic in missed.values()]
    order = " One fault can disturb several statistics, so try these in order." * (len(advice) > 1)
    return f"The model misses {listing(missed, 12)}.{order} {' '.join(advice)}"


def _remedies(structure: Structure) -> dict[str, str]:
    design, y = structure.design, structure.design.formulas.outcome_name
    correlation = "let the effect depend on it, with correlated='mundlak'."
    if design.parts[OUTCOME].correlated:
        correlation = (
            "add unit-level terms with a formula in correlated=, or let the effect's spread and shape depend on them."
        )
    spread = (
        "try family='negbin'."
        if structure.family.name == "poisson"
        else "try scale= in the family, or transform the outcome."
    )
    shape = "try heterogeneity='flexible'."
    if structure.components[0].effect.shape:
        shape = "let its shape or scale depend on covariates, as in bc.Flexible(scale='~ z'), or try bc.LatentGroups."
    dynamics = f"add lag({y}) to the formula."
    if design.formulas.lags:
        dynamics = f"add lag({y}, 2) or period dummies, or allow for serially correlated errors with bc.ThreePeriod."
    return {
        CORRELATION: f"Units' mean outcomes are related to a regressor's mean in a way the model lacks: {correlation}",
        SPREAD: f"Outcomes vary more, or less, than the family allows: {spread}",
        DYNAMICS: f"Outcomes depend on their past otherwise than in the model: {dynamics}",
        ZEROS: "The share of zeros is wrong: try family='hurdle', which models them apart.",
        SHAPE: f"The unit effect's distribution does not fit: {shape}",
    }
