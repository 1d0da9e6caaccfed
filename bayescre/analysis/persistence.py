"""Why a binary outcome persists: state dependence, lasting differences between units, or lasting errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.analysis.effects import partial_effects
from bayescre.analysis.prediction import denoised
from bayescre.analysis.scenarios import At, one_scenario
from bayescre.errors import BayesCREError
from bayescre.generation.outcomes import draw_history
from bayescre.inference.draws import Draws, PosteriorDraws
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.structure.components import Structure
from bayescre.structure.links import gaps_before

SOURCES = ["from_state_dependence", "from_heterogeneity", "from_errors"]
_DRAWS, _PAIRS = 200, 20_000  # the pairs of periods are those in each half of a draw's simulation


def _persistence(structure: Structure, theta: Array, seed: int) -> float:
    """P(1 after a 1) - P(1 after a 0), in simulated panels."""
    design, starts = structure.design, structure.design.sample.starts[:-1]
    thetas, follows = np.tile(theta, (-(-_PAIRS // design.n_obs), 1)), gaps_before(design) == 1
    first, y = draw_history(structure, thetas, np.random.default_rng(seed))
    before = np.roll(y, 1, axis=1)
    if design.formulas.depth:
        follows[starts], before[:, starts] = True, design.first_outcomes if first is None else first
    weights = design.row_weights * follows
    staying, entering = (np.sum((y * x) @ weights) / max(np.sum(x @ weights), 1e-300) for x in (before, 1 - before))
    return float(staying - entering)


def sources(structure: Structure, draws: Draws, at: At, prob: float) -> pd.DataFrame:
    """State dependence is the lag's effect. The errors' part is what their independence would remove."""
    design, lags, rng = structure.design, structure.design.formulas.lags, np.random.default_rng(0)
    if not structure.family.binary or design.sample.windows or design.formulas.depth > 1:
        raise BayesCREError(
            "Persistence is split only for a binary outcome with at most one lag, in CRE or LatentGroups. Leave "
            "sources out."
        )
    if design.sample.index.periods is None or not (lags or (gaps_before(design) == 1).any()):
        raise BayesCREError("Persistence needs units that are seen in neighbouring periods. Check time= and step=.")
    scenario = one_scenario(design, at)
    values = design.values.assign(**{v.key: design.setting(v, x, design.n_obs) for v, x in scenario.settings.items()})
    rows = np.reshape(scenario.rows(), (-1, design.n_obs)).T
    changed, thetas = structure.on(replace(design, rows=rows, values=values)), draws.sample(rng, _DRAWS)
    versions, found = [thetas, thetas], np.empty((_DRAWS, 2, 2))
    if structure.serial:
        versions[1] = thetas * [not free.stem.endswith("ar1_atanh") for free in structure.parameters.free
                                for _ in free.positions]  # fmt: skip

    def fill(numbers: Array) -> None:
        for draw in numbers:
            for half in range(2):
                both = [_persistence(changed, x[draw], 2 * draw + half) for x in versions[: 1 + structure.serial]]
                found[draw, half] = both[0], both[-1]

    in_threads(fill, _DRAWS, _PAIRS)

    def effect(points: Array) -> Array:
        return partial_effects(structure, points, lags[0].name, at)[0] if lags else np.zeros((len(points), 1))

    state, (total, independent) = effect(thetas), found.transpose(2, 0, 1)
    parts = np.stack(np.broadcast_arrays(total, state, independent - state, total - independent), axis=-1)
    table = PosteriorDraws(thetas).table(denoised(parts), pd.Index(["persistence", *SOURCES], name="quantity"), prob)
    exact = draws.thinned().table(effect(draws.thinned().points), pd.RangeIndex(1), prob).iloc[0]
    table.loc[SOURCES[1], ["estimate", "lower", "upper"]] += table.loc[SOURCES[0], "estimate"] - exact["estimate"]
    table.loc[SOURCES[0]] = exact
    absent = [name for name, there in zip(SOURCES, (lags, True, structure.serial)) if not there]
    return table.drop(absent).rename_axis(columns=draws.label)
