"""State dependence, and what it implies for a binary outcome's spells."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.analysis.effects import average_outcomes, partial_effects
from bayescre.analysis.scenarios import At, Averager, Scenario, one_scenario
from bayescre.errors import BayesCREError
from bayescre.families.base import MEAN, STEADY_STATE
from bayescre.numerics.ops import Array
from bayescre.panel.expressions import Variable
from bayescre.structure.components import Structure


def dynamics(structure: Structure, thetas: Array, at: At) -> tuple[Array, pd.Index]:
    design, lags = structure.design, [v for v in structure.design.formulas.lags if v in structure.design.regressors]
    if not lags:
        name = design.formulas.outcome_name
        raise BayesCREError(f"The model is static, so it has no dynamics. Add lag({name}) to the formula.")
    scenario = one_scenario(design, at)
    if structure.family.ordered:
        return _transitions(structure, thetas, scenario, lags[0])
    if (
        len(lags) > 1
        or lags[0].shift > 1
        or not structure.family.binary
        or lags[0].source != design.formulas.outcome.source
    ):
        values, names = partial_effects(structure, thetas, [lag.name for lag in lags], at)
        labels = ["state_dependence"] if len(names) == 1 else [f"state_dependence: {name}" for name in names]
        return values, pd.Index(labels, name="quantity")
    average = Averager(structure, thetas, None, design.units)
    out, inside = scenario.rows({lags[0]: 0}), scenario.rows({lags[0]: 1})
    entry, staying = average(out, inside, MEAN)
    # Each unit settles at its own share; the share implied by the average rates would be a different number.
    share, spells_begun = average(out, inside, STEADY_STATE)
    rows = {
        "state_dependence": staying - entry,
        "entry": entry,
        "exit": 1 - staying,
        "long_run_share": share,
        "spell_length": share / spells_begun,
    }
    if design.sample.windows or structure.serial:  # with an unobservable that moves on, the outcome is no Markov chain
        del rows["long_run_share"], rows["spell_length"]
    return np.hstack(list(rows.values())), pd.Index(list(rows), name="quantity")


def _transitions(structure: Structure, thetas: Array, scenario: Scenario, lag: Variable) -> tuple[Array, pd.Index]:
    """The chance of each category, had everyone been in each before. Without state dependence the rows agree."""
    levels = structure.design.levels(lag) or np.unique(structure.design.values[lag.key]).tolist()
    grid = [replace(scenario, settings=scenario.settings | {lag: x}, label={"from": x}) for x in levels]
    return average_outcomes(structure, thetas, grid, None, "mean")
