"""A model with a dropout equation: everyone who began, and how many of them the model expects to remain."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.completed import completed
from bayescre.design.leaving import remaining
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.quadrature import posterior_quadrature, random_shift
from bayescre.postestimation.simulation import draw_history, draw_states, hazard_indices
from bayescre.specification.structure import Structure


def completed_panel(structure: Structure) -> tuple[Structure, Array]:
    """The model on the rows that there would have been had nobody left, and which of them were seen."""
    if not structure.design.leaving:
        return structure, np.ones(structure.design.n_obs, bool)
    if "completed" not in structure.memo:
        design, seen = completed(structure.design)
        structure.memo["completed"] = structure.on(design), seen
    return structure.memo["completed"]


def population_of(fitted: Fitted, kind: str = "population") -> tuple[Structure, Array]:
    """The rows that an average of this ``kind`` is over, and which of them were seen.

    A dynamic model's unseen rows need lags. They take one path, drawn at the mode given each unit's own data.
    """
    own = fitted.problem.structure
    structure, seen = completed_panel(own) if kind == "population" else (own, np.ones(own.design.n_obs, bool))
    if seen.all() or not structure.design.formulas.depth:
        return structure, seen
    theta, rng = fitted.mode.theta, np.random.default_rng(0)
    states = posterior_quadrature(fitted.problem.likelihood, theta, random_shift(rng)).drawn(rng, 1).states
    y = draw_history(structure, theta[None], rng, states, seen)[1][0]
    return structure.on(structure.design.with_outcomes(y)), seen


def remaining_statistics(structure: Structure) -> pd.Series:
    """The units that remain in each period after the first, as rows of a predictive check."""
    return remaining(structure.design).iloc[1:].rename(lambda period: f"units remaining in {period}")


def draw_remaining(structure: Structure, thetas: Array, rng: np.random.Generator) -> pd.DataFrame:
    """The same for each of ``thetas``, from new effects, outcomes and departures."""
    whole = completed_panel(structure)[0]
    design, sample, states = whole.design, whole.design.sample, draw_states(whole, thetas, rng)
    index, status = hazard_indices(whole, thetas, states, *draw_history(whole, thetas, rng, states))
    leaves = (status != 0) & (rng.standard_normal(index.shape) < index)
    ticks = sample.index.ticks[sample.rows]
    first = ticks[sample.starts[:-1]]
    last = np.minimum.reduceat(
        np.where(leaves, ticks, ticks[sample.starts[1:] - 1][sample.unit_of_row]), sample.starts[:-1], axis=1
    )
    counts = [((first <= tick) & (tick <= last)) @ design.frequencies for tick in np.unique(ticks)[1:]]
    return pd.DataFrame(np.transpose(counts), columns=remaining_statistics(structure).index)
