"""Learning the sd of a block of coefficients, such as the flexible density's roughness. Every fit then holds it fixed.

Sampling it beside the coefficients would give NUTS a funnel. Its posterior comes instead from Laplace's approximation
to the marginal likelihood, on a grid. The value is that posterior's geometric mean, which, unlike a mode, changes
continuously with the data.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import interpolate, special

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import UNUSABLE, climb
from bayescre.fitting.mixture_check import mixture_warnings
from bayescre.fitting.objective import Objective, Objectives
from bayescre.fitting.problem import Problem
from bayescre.specification.heterogeneity import Flexible
from bayescre.specification.heterogeneity.flexible import ROUGHNESS
from bayescre.specification.parameters.learnt_sd import LearntSd

_GRID = 2.0 ** np.arange(-7, 1)  # times the cap
_NEGLIGIBLE = 12.0  # a fall in the log posterior, beyond which the grid is not followed
# Below this roughness the data show little departure from the normal, and a mixture would only fit their noise.
_NOT_NORMAL = 0.4


def with_learnt_sds(
    problem: Problem, priors: bool, objectives: Objectives = Objective, other_objectives: Objectives = Objective
) -> Problem:
    """The Problem that a fit takes, with or without ``priors``. Each sd is learnt in turn, with the others held.

    For Dask, ``other_objectives`` are those of a model with another density.
    """
    for sd in problem.structure.parameters.unlearnt(priors):
        value, start = _estimate(problem, sd, objectives)
        problem = with_sd(problem, sd.name, value).changed(start=start)
        if sd.name == ROUGHNESS.name and value >= _NOT_NORMAL:
            doubts = mixture_warnings(problem, start, objectives, other_objectives)
            problem = problem.changed(model_warnings=[*problem.model_warnings, *doubts])
    return problem


def with_sd(problem: Problem, name: str, value: float) -> Problem:
    """Only the priors change, so the packed data are shared."""
    structure = replace(problem.structure, parameters=problem.structure.parameters.with_sd(name, value))
    if name == ROUGHNESS.name and isinstance(structure.heterogeneity, Flexible):
        structure = replace(structure, heterogeneity=replace(structure.heterogeneity, roughness=value))
    return problem.changed(structure=structure, provisional=problem.provisional or problem)


def _estimate(problem: Problem, sd: LearntSd, objectives: Objectives) -> tuple[float, Array]:
    """The sd, by empirical Bayes, and the posterior mode of theta at the nearest point of the grid."""
    problem.likelihood  # noqa: B018  (packed now, so that every value shares it)
    provisional = with_sd(problem, sd.name, sd.provisional)
    first = provisional.find_mode(objectives(provisional.likelihood, True), np.random.default_rng(0), None)[0].theta
    grid, peaks, logs = sd.cap * _GRID, dict[float, Array](), dict[float, float]()
    for side in (grid[grid >= sd.provisional], grid[grid < sd.provisional][::-1]):
        theta = first
        for value in side:
            objective = objectives(with_sd(problem, sd.name, value).likelihood, True)
            theta, height = climb(objective, theta)
            peaks[value] = theta
            logs[value] = _log_evidence(objective, theta, height) + sd.log_prior(value)
            if logs[value] < max(logs.values()) - _NEGLIGIBLE:
                break
    mean = _geometric_mean(logs)
    return mean, peaks[min(peaks, key=lambda value: abs(np.log(value / mean)))]


def _log_evidence(objective: Objective, theta: Array, height: float) -> float:
    """Laplace's approximation to the log marginal likelihood, up to a constant: height - log det(-Hessian) / 2.

    A flat peak would make it huge, so in each direction the posterior counts as no wider than the prior.
    """
    if height <= UNUSABLE:
        return UNUSABLE
    parameters, axes = objective.likelihood.structure.parameters, objective.rough_root(theta)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(objective.curvature(theta, axes), posinf=0, neginf=0))
    axes = axes @ directions
    curvatures = np.maximum(curvatures, parameters.precision_along(axes))
    return float(height + np.linalg.slogdet(axes)[1] - 0.5 * np.log(curvatures).sum())


def _geometric_mean(logs: dict[float, float]) -> float:
    """exp(E log sd), under the posterior whose log density is interpolated from ``logs``.

    Below the grid the coefficients are all but zero, and the posterior is taken to be level.
    """
    grid, top = np.array(sorted(logs)), max(logs.values())
    curve = interpolate.Akima1DInterpolator(np.log(grid), [logs[x] - top for x in grid], method="makima")
    points = np.linspace(0, grid[-1], 2001)[1::2]
    return float(np.exp(np.log(points) @ special.softmax(curve(np.log(points.clip(grid[0]))))))
