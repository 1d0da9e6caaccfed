"""Finding the best mode of a model with latent groups, and saying when it should be doubted."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayescre.errors import count
from bayescre.inference.em import LinearEM
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import UNUSABLE, climb
from bayescre.likelihood.compiled import SAMPLING_RULE
from bayescre.numerics.ops import Array

Peak = tuple[Array, float]
_EM_STARTS, _GRADIENT_STARTS, _FINISHED = 120, 10, 3
_RIVAL_GAP = 2.0  # in the log of the objective


def search(objective: Objective, rng: np.random.Generator, starts: int | None) -> list[Peak]:
    """Peaks from the highest down. Spikes of an unbounded likelihood are left out, unless there is nothing else."""
    structure = objective.likelihood.structure
    if len(structure.components) == 1:
        return [climb(objective, structure.parameters.start)]
    if structure.family.linear:
        thetas = _from_em(objective, rng, starts or _EM_STARTS)
    else:
        thetas = _around_one_group(objective, rng, starts or _GRADIENT_STARTS)
    peaks = sorted((climb(objective, theta) for theta in thetas), key=lambda peak: -peak[1])
    return [peak for peak in peaks if not is_spike(objective, peak[0])] or peaks


def _from_em(objective: Objective, rng: np.random.Generator, starts: int) -> Array:
    """Two thirds of the starts are random, and the rest are the best of those, shaken."""
    em = LinearEM(objective.likelihood.structure, rng)
    first = em.run(em.scattered(starts - starts // 3), 12, joint=False)
    rounds = [em.run(first.take(np.arange(min(len(first.height), max(4, starts // 6)))), 30, em.joint)]
    if starts // 3:
        second = em.run(
            em.shaken(rounds[0].take(np.arange(min(3, len(rounds[0].height)))), starts // 3), 12, em.joint
        )
        rounds.append(em.run(second.take(np.arange(max(1, starts // 12))), 30, em.joint))
    thetas, heights = np.vstack([em.thetas(x) for x in rounds]), np.concatenate([x.height for x in rounds])
    order = np.argsort(-heights)
    with np.errstate(invalid="ignore"):
        distinct = order[np.append(True, -np.diff(heights[order]) > 0.05)]
    return thetas[distinct[heights[distinct] >= heights.max() - 3 * _RIVAL_GAP][:_FINISHED]]


def _around_one_group(objective: Objective, rng: np.random.Generator, starts: int) -> Array:
    """From the priors' centre the groups stay alike. Each start then moves them apart by about one unit of the index."""
    parameters = objective.likelihood.structure.parameters
    thetas = np.tile(climb(objective, parameters.start)[0], (starts, 1))
    for free in parameters.free:
        if free.stem.endswith(("beta_whitened", "_contrast")):
            thetas[:, free.positions] += rng.normal(
                0, 0.4 / np.sqrt(len(free.positions)), (starts, len(free.positions))
            )
    return thetas


def is_spike(objective: Objective, theta: Array) -> bool:
    """Whether a group has closed in on a few outcomes, with an error variance that falls to zero."""
    parameters = objective.likelihood.structure.parameters
    errors = [free.start for free in parameters.free if free.stem in ("sigma", "initial: sigma")]
    return bool(np.any(theta[errors] < parameters.start[errors] + np.log(1e-3)))


def doubts(objective: Objective, peaks: list[Peak]) -> list[str]:
    """Of the first peak: a spike, a group with next to no units, or a rival that classifies them otherwise."""
    (theta, height), likelihood, found = peaks[0], objective.likelihood, []
    shares = likelihood.units(theta, SAMPLING_RULE).shares
    if is_spike(objective, theta):
        found.append(
            "The likelihood is unbounded here: in every start one group's error variance fell to zero. Use fewer "
            "groups, or fit_map() or fit(), where the prior holds it up."
        )
    sizes = np.sort(shares.sum(axis=1))
    if len(sizes) > 1 and sizes[0] < max(1.5, 0.01 * sizes.sum()):
        found.append(
            f"The smallest group is all but empty: it holds {sizes[0]:.1f} of {count(shares.shape[1], 'unit')}, so its "
            "parameters mean little. Use fewer groups."
        )
    for other, rival in peaks[1:]:
        if rival > max(height - _RIVAL_GAP, UNUSABLE):
            moved = np.abs(shares[:, None] - likelihood.units(other, SAMPLING_RULE).shares).mean(axis=2)
            if (changed := moved[linear_sum_assignment(moved)].sum() / 2) > 0.03:
                found.append(
                    f"There is a rival mode, only {height - rival:.2f} lower on the log scale, which puts {changed:.0%} of "
                    "the units in other groups. The data do not settle the grouping: try fewer groups, and do not lean "
                    "on one unit's label."
                )
                break
    return found
