"""Finding the best mode of a model with latent groups, and saying when it should be doubted."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayescre.arrays import Array
from bayescre.errors import count
from bayescre.fitting.maximising.em import LinearEM
from bayescre.fitting.maximising.optimise import UNUSABLE, climb
from bayescre.fitting.objective import Objective
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.parameters.records import Kind

Peak = tuple[Array, float]
_EM_STARTS, _GRADIENT_STARTS = 480, 10
_ROUNDS, _FINISHED = 3, 3
_CLOSE_GAP = 2.0  # in the log of the objective


def search(
    objective: Objective, rng: np.random.Generator, starts: int | None, start: Array | None = None
) -> list[Peak]:
    """Local maxima from the highest down. Degenerate ones are left out, unless there is nothing else."""
    structure = objective.likelihood.structure
    if len(structure.components) == 1:
        return [climb(objective, structure.parameters.start)]
    if structure.family.linear:
        thetas = _from_em(objective, rng, starts or _EM_STARTS)
    else:
        thetas = _around_one_group(objective, rng, starts or _GRADIENT_STARTS)
    if start is not None and objective.priors and structure.parameters.pooled:  # the mode at which the sd was learnt
        thetas = np.vstack([thetas, start])
    peaks = sorted((climb(objective, theta) for theta in thetas), key=lambda peak: -peak[1])
    return [peak for peak in peaks if not is_degenerate(objective, peak[0])] or peaks


def _from_em(objective: Objective, rng: np.random.Generator, starts: int) -> Array:
    """Half the starts are random. The other half come in rounds, as random perturbations of the best so far."""
    em = LinearEM(objective.likelihood.structure, rng)
    per_round, kept = starts // (2 * _ROUNDS), max(2, starts // 30)
    screened = em.run(em.random_starts(starts - _ROUNDS * per_round), 10, joint=False).best(2 * kept)
    best = em.run(screened, 25, em.joint).best(kept)
    for _ in range(_ROUNDS if per_round else 0):
        screened = em.run(em.perturbed(best, per_round), 8, em.joint).best(kept)
        best = best.best(kept, em.run(screened, 15, em.joint))
    return em.thetas(best)[best.height >= best.height[0] - 3 * _CLOSE_GAP][:_FINISHED]


def _around_one_group(objective: Objective, rng: np.random.Generator, starts: int) -> Array:
    """From the priors' centre the groups stay alike. Each start then moves their indices about 1 apart."""
    parameters = objective.likelihood.structure.parameters
    thetas = np.tile(climb(objective, parameters.start)[0], (starts, 1))
    for free in parameters.free:
        if free.kind is Kind.CONTRASTS or (free.kind is Kind.COEFFICIENTS and free.group):
            size = len(free.positions)
            thetas[:, free.positions] += rng.normal(0, 0.4 / np.sqrt(size), (starts, size))
    return thetas


def is_degenerate(objective: Objective, theta: Array) -> bool:
    """Whether a group has closed in on a few outcomes, with an error variance that falls to zero."""
    parameters = objective.likelihood.structure.parameters
    errors = [free.start for free in parameters.free if free.stem in ("sigma", "initial: sigma")]
    return bool(np.any(theta[errors] < parameters.start[errors] + np.log(1e-3)))


def doubts(objective: Objective, peaks: list[Peak]) -> list[str]:
    """Warnings on the best maximum: it is degenerate, has an empty group, or is close to one with other groups."""
    (theta, height), likelihood, found = peaks[0], objective.likelihood, []
    shares = likelihood.units(theta, SAMPLING_RULE).shares
    if is_degenerate(objective, theta):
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
    for other, lower in peaks[1:]:
        if lower > max(height - _CLOSE_GAP, UNUSABLE):
            moved = np.abs(shares[:, None] - likelihood.units(other, SAMPLING_RULE).shares).mean(axis=2)
            if (changed := moved[linear_sum_assignment(moved)].sum() / 2) > 0.03:
                found.append(
                    f"There is a rival mode, only {height - lower:.2f} lower on the log scale, which puts "
                    f"{changed:.0%} of the units in other groups. The data do not settle the grouping: try fewer "
                    "groups, and do not lean on one unit's label."
                )
                break
    return found
