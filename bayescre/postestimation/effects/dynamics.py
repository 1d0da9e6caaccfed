"""State dependence, and what it implies for a binary outcome's spells."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError
from bayescre.fitting.draws import Draws
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.effects.averages import Averager, Contrast
from bayescre.postestimation.effects.partial_effects import Averages, Estimand, PartialEffects, Slopes, mean_outcomes
from bayescre.postestimation.effects.scenarios import At, one_scenario
from bayescre.postestimation.effects.uncertainty import estimate
from bayescre.postestimation.quantities import Quantity
from bayescre.postestimation.ranges import Range
from bayescre.postestimation.serial_errors import is_markov
from bayescre.specification.families.base import MEAN, STEADY_STATE, Family


@dataclass(frozen=True, kw_only=True)
class _OrderedTransitions(Estimand):
    """The chance of each category, had everyone been in each before. Without state dependence the rows agree."""

    lag: Variable

    def averages(self, family: Family, average: Averager, slopes: Slopes) -> Averages:
        design = average.groups.design
        scenario, levels = one_scenario(design, self.at), design.levels(self.lag)
        levels = levels or np.unique(design.values[self.lag.key]).tolist()
        grid = [replace(scenario, settings=scenario.settings | {self.lag: x}, label={"from": x}) for x in levels]
        return mean_outcomes(family, average, grid, "mean")


@dataclass(frozen=True, kw_only=True)
class _BinaryTransitions(Estimand):
    """State dependence p1 - p0, the chance of entering p0, and that of staying p1.

    A ``markov`` chain also has a long-run share of ones, p0 / (1 - p1 + p0), and a rate at which spells begin.
    """

    lag: Variable
    markov: bool

    def averages(self, family: Family, average: Averager, slopes: Slopes) -> Averages:
        scenario = one_scenario(average.groups.design, self.at)
        versions, sides = tuple(scenario.regressors({self.lag: x}) for x in (0, 1)), [(1.0, 0.0), (0.0, 1.0)]
        changes = [Contrast(versions, MEAN, signs) for signs in [(-1.0, 1.0), *sides]]
        # Each unit settles at its own share; the share implied by the average rates would be a different number.
        changes += [Contrast(versions, STEADY_STATE, signs) for signs in sides if self.markov]
        limits = Range(np.array([-1.0, 0, 0, 0, 0])[: len(changes)], 1.0)
        return Averages(np.hstack(average(changes)), pd.RangeIndex(len(changes)), limits)


def dynamics(fitted: Fitted, at: At, draws: Draws | None = None) -> Quantity:
    """The lagged outcome's average partial effect, with the transition probabilities of a binary or ordered one."""
    structure, design = fitted.problem.structure, fitted.problem.structure.design
    if not (lags := [lag for lag in design.formulas.lags if lag in design.regressors]):
        name = design.formulas.outcome_name
        raise BayesCREError(f"The model is static, so it has no dynamics. Add lag({name}) to the formula.")
    one_scenario(design, at)
    if structure.family.ordered:
        return estimate(fitted, _OrderedTransitions(at=at, lag=lags[0]), draws=draws)
    if not structure.family.binary or lags != [replace(design.formulas.outcome, shift=1)]:
        found = estimate(fitted, PartialEffects(variables=[lag.name for lag in lags], at=at), draws=draws)
        labels = [f"state_dependence: {name}" for name in found.index] if len(found.index) > 1 else ["state_dependence"]
        return replace(found, index=pd.Index(labels, name="quantity"))
    markov = is_markov(structure)
    found = estimate(fitted, _BinaryTransitions(at=at, lag=lags[0], markov=markov), draws=draws)
    change, entry, staying, *steady = found.values.T
    rows: dict[str, tuple[Array, float, float]]
    rows = {"state_dependence": (change, -1, 1), "entry": (entry, 0, 1), "exit": (1 - staying, 0, 1)}
    if markov:
        rows |= {"long_run_share": (steady[0], 0, 1), "spell_length": (steady[0] / steady[1], 1, np.inf)}
    values, lows, highs = map(np.array, zip(*rows.values()))
    return Quantity(found.draws, values.T, pd.Index(list(rows), name="quantity"), Range(1.0 * lows, 1.0 * highs))
