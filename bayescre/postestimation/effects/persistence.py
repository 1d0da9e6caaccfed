"""Why a binary outcome persists: state dependence, lasting differences between units, or lasting errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.gaps import follows_closely
from bayescre.errors import BayesCREError
from bayescre.fitting.draws import PosteriorDraws
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.effects.partial_effects import PartialEffects, partial_effects
from bayescre.postestimation.effects.scenarios import At, one_scenario
from bayescre.postestimation.effects.uncertainty import estimate
from bayescre.postestimation.prediction.forecasts import without_simulation_noise
from bayescre.postestimation.simulation import draw_history
from bayescre.specification.equations.serial import serial_errors_of, with_correlation
from bayescre.specification.structure import Structure
from bayescre.threads import in_threads

SOURCES = ["from_state_dependence", "from_heterogeneity", "from_errors"]
DRAWS, _PAIRS = 200, 10_000  # the pairs of periods are those in each half of a draw's simulation
_CELLS_AT_ONCE = 400_000


def _persistence(structure: Structure, thetas: Array, seed: int) -> Array:
    """P(1 after a 1) - P(1 after a 0), in two independent sets of simulated panels for each draw."""
    design, starts = structure.design, structure.design.sample.starts[:-1]
    copies, follows = 2 * -(-_PAIRS // design.n_obs), follows_closely(design)
    first, y = draw_history(structure, np.repeat(thetas, copies, axis=0), np.random.default_rng(seed))
    before = np.roll(y, 1, axis=1)
    if design.formulas.depth:
        follows[starts], before[:, starts] = True, design.first_outcomes if first is None else first

    def total(x: Array) -> Array:
        return (x @ (design.row_weights * follows)).reshape(len(thetas), 2, -1).sum(axis=2)

    staying, entering = (total(y * x) / np.maximum(total(x), 1e-300) for x in (before, 1 - before))
    return staying - entering


def has_sources(structure: Structure) -> bool:
    """Whether outcomes persist, in a model that takes pains to say why."""
    careful = bool(serial_errors_of(structure) or structure.leading_rows)
    return careful and bool(structure.design.formulas.lags or structure.family.binary)


def reports_sources(structure: Structure, sources: bool | None) -> bool:
    """Whether ``dynamics`` splits persistence into its sources, given its argument of that name."""
    usual = has_sources(structure) and structure.family.binary and structure.design.formulas.depth < 2
    return usual if sources is None else sources


def source_values(structure: Structure, thetas: Array, at: At) -> tuple[Array, pd.Index]:
    """Persistence and its three parts, as (draw, quantity), and their labels.

    State dependence is the lag's average partial effect. The errors' part is what their independence would remove from
    persistence, and heterogeneity's is the rest.
    """
    design, lags, size = structure.design, structure.design.formulas.lags, len(thetas)
    if not structure.family.binary or design.sample.windows or design.formulas.depth > 1:
        raise BayesCREError(
            "Persistence is split only for a binary outcome with at most one lag, in CRE or LatentGroups. Leave "
            "sources out."
        )
    if design.sample.index.periods is None or not (lags or follows_closely(design).any()):
        raise BayesCREError("Persistence needs units that are seen in neighbouring periods. Check time= and step=.")
    scenario = one_scenario(design, at)
    values = design.values.assign(**{v.key: design.setting(v, x, design.n_obs) for v, x in scenario.settings.items()})
    rows, units = scenario.regressors()
    changed = structure.on(replace(design, rows=np.reshape(rows, (-1, design.n_obs)).T, units=units, values=values))
    serial, uncorrelated = bool(serial_errors_of(structure)), with_correlation(structure.parameters, thetas, 0.0)
    total, independent = np.empty((2, size, 2))
    blocks = np.array_split(np.arange(size), np.clip(2 * size * max(_PAIRS, design.n_obs) // _CELLS_AT_ONCE, 1, size))

    def fill(numbers: Array) -> None:
        for seed in numbers:  # both versions share their random numbers
            total[blocks[seed]] = independent[blocks[seed]] = _persistence(changed, thetas[blocks[seed]], seed)
            if serial:
                independent[blocks[seed]] = _persistence(changed, uncorrelated[blocks[seed]], seed)

    in_threads(fill, len(blocks), _CELLS_AT_ONCE)
    state = partial_effects(structure, thetas, lags[0].name, at)[0] if lags else np.zeros((size, 1))
    parts = np.stack(np.broadcast_arrays(total, state, independent - state, total - independent), axis=-1)
    present = [True, bool(lags), True, serial]
    return without_simulation_noise(parts)[:, present], pd.Index(["persistence", *SOURCES], name="quantity")[present]


def sources(fitted: Fitted, at: At, prob: float) -> pd.DataFrame:
    """From a few draws, but with state dependence as ``ape`` gives it."""
    structure, draws = fitted.problem.structure, fitted.draws
    thetas = draws.sample(np.random.default_rng(0), DRAWS)
    table = PosteriorDraws(thetas).table(*source_values(structure, thetas, at), prob)
    if SOURCES[0] in table.index:
        lag = PartialEffects(variables=structure.design.formulas.lags[0].name, at=at)
        exact = estimate(fitted, lag).table(prob).iloc[0]
        table.loc[SOURCES[1], ["estimate", "lower", "upper"]] += table.loc[SOURCES[0], "estimate"] - exact["estimate"]
        table.loc[SOURCES[0]] = exact
    return table.rename_axis(columns=draws.label)
