"""Learning the flexible density's roughness, which every fit of the model then holds fixed.

Sampling it beside the shape would give NUTS a funnel. Its posterior comes instead from Laplace's approximation to the
marginal likelihood, on a grid. The value is that posterior's geometric mean, which, unlike a mode, changes
continuously with the data.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import interpolate, special

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import UNUSABLE, climb
from bayescre.fitting.mixture_check import mixture_warnings
from bayescre.fitting.objective import Objective, Objectives
from bayescre.fitting.problem import Problem, multistart
from bayescre.specification.heterogeneity import Flexible
from bayescre.specification.heterogeneity.flexible import PROVISIONAL

PRIOR_SCALE = 0.6  # of a half-Cauchy prior, which holds a small panel near the normal and leaves a large one free
CAP = 8.0  # enough for two separate types; a rougher density is hard to sample, and a mixture serves better
_GRID = CAP * 2.0 ** np.arange(-7, 1)
_NEGLIGIBLE = 12.0  # a fall in the log posterior, beyond which the grid is not followed
# Below this roughness the data show little departure from the normal, and a mixture would only fit their noise.
_NOT_NORMAL = 0.4


def with_learnt_roughness(
    problem: Problem, objectives: Objectives = Objective, other_objectives: Objectives = Objective
) -> Problem:
    """The Problem that every fit takes. For Dask, ``other_objectives`` are those of a model with another density."""
    density = problem.structure.heterogeneity
    if not isinstance(density, Flexible) or density.roughness is not None:
        return problem
    roughness, start = _estimate(problem, objectives)
    learnt = with_roughness(problem, roughness)
    if getattr(problem.search, "func", problem.search) is multistart:  # no other search takes a start
        learnt = learnt.changed(search=partial(multistart, start=start))
    doubts = mixture_warnings(learnt, start, objectives, other_objectives) if roughness >= _NOT_NORMAL else []
    return learnt.changed(model_warnings=doubts)


def with_roughness(problem: Problem, roughness: float) -> Problem:
    """From the provisional value. Only the priors change, so the packed data are shared."""
    old = problem.structure
    assert isinstance(old.heterogeneity, Flexible)
    density = replace(old.heterogeneity, roughness=roughness)
    parameters = old.parameters.rougher(roughness / PROVISIONAL)
    return problem.changed(structure=replace(old, heterogeneity=density, parameters=parameters), provisional=problem)


def _estimate(problem: Problem, objectives: Objectives) -> tuple[float, Array]:
    """The roughness, by empirical Bayes, and the posterior mode of theta at the nearest point of the grid."""
    first = problem.search(objectives(problem.likelihood, True), np.random.default_rng(0), None)[0].theta
    peaks, logs = dict[float, Array](), dict[float, float]()
    for side in (_GRID[_GRID >= PROVISIONAL], _GRID[_GRID < PROVISIONAL][::-1]):
        theta = first
        for roughness in side:
            objective = objectives(with_roughness(problem, roughness).likelihood, True)
            theta, height = climb(objective, theta)
            peaks[roughness] = theta
            logs[roughness] = _log_evidence(objective, theta, height) - np.log1p((roughness / PRIOR_SCALE) ** 2)
            if logs[roughness] < max(logs.values()) - _NEGLIGIBLE:
                break
    mean = _geometric_mean(logs)
    return mean, peaks[min(peaks, key=lambda roughness: abs(np.log(roughness / mean)))]


def _log_evidence(objective: Objective, theta: Array, height: float) -> float:
    """Laplace's approximation to the log marginal likelihood, up to a constant: height - log det(-Hessian) / 2.

    A flat peak would make it huge, so in each direction the posterior counts as no wider than the prior.
    """
    if height <= UNUSABLE:
        return UNUSABLE
    precision, axes = objective.likelihood.structure.parameters.precision, objective.rough_root(theta)
    curvatures, directions = np.linalg.eigh(np.nan_to_num(objective.curvature(theta, axes), posinf=0, neginf=0))
    axes = axes @ directions
    return float(height + np.linalg.slogdet(axes)[1] - 0.5 * np.log(np.maximum(curvatures, precision @ axes**2)).sum())


def _geometric_mean(logs: dict[float, float]) -> float:
    """exp(E log roughness), under the posterior whose log density is interpolated from ``logs``.

    Below the grid the effect's density is all but normal, and the posterior is taken to be level.
    """
    grid, top = np.array(sorted(logs)), max(logs.values())
    curve = interpolate.Akima1DInterpolator(np.log(grid), [logs[x] - top for x in grid], method="makima")
    points = np.linspace(0, grid[-1], 2001)[1::2]
    return float(np.exp(np.log(points) @ special.softmax(curve(np.log(points.clip(grid[0]))))))
