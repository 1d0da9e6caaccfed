"""Whether a finite mixture fits clearly better than the flexible density, which blurs separate types of unit."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import climb
from bayescre.fitting.objective import Objectives
from bayescre.fitting.problem import Problem
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.specification.heterogeneity import Mixture

_CLEAR_GAIN = 5.0  # in log-likelihood; with a normal effect three normals almost never gain this


def mixture_warnings(problem: Problem, start: Array, objectives: Objectives, other_objectives: Objectives) -> list[str]:
    """A warning's text, if three normals beat the flexible density, whose mode is near ``start``."""
    if not problem.with_density:
        return []
    objective = objectives(problem.likelihood, True)
    theta = climb(objective, start)[0]
    structure = problem.with_density(Mixture(3))
    parameters, mixture = structure.parameters, other_objectives(Likelihood(structure), True)
    positions, contrast = {free.name: free.positions for free in parameters.free}, linalg.helmert(3)

    def height_from(places: Array, sds: Array, weights: Array) -> float:
        point = parameters.copied(problem.structure.parameters, theta)
        point[positions["location_contrast"]], point[positions["sd"]] = contrast @ places, np.log(sds)
        point[positions["weights_contrast"]] = contrast @ np.log(weights)
        return mixture.loglik(climb(mixture, parameters.moved(point[None], {"Intercept": places.mean()})[0])[0])

    highest = np.fmax.reduce([height_from(*x) for x in _mixture_starts(problem.likelihood, theta)])
    if not (gain := highest - objective.loglik(theta)) > _CLEAR_GAIN:
        return []
    return [
        f"The units seem to fall into separate types: a mixture of three normals is {gain:.0f} higher in "
        "log-likelihood than the flexible density, which is smooth. Compare them with bc.select_density(model), or "
        "fit with heterogeneity=bc.Mixture(3)."
    ]


def _mixture_starts(likelihood: Likelihood, theta: Array) -> list[Array]:
    """Locations, sds and weights: of three types side by side, and of a bulk with a tight group at either end."""
    units = likelihood.units(theta, SAMPLING_RULE)
    means, sd = units.means[0], np.sqrt(np.mean(units.means**2 + units.variances))
    middle = np.quantile(means, [0.25, 0.85])
    ends = np.quantile(means, [0.003, 0.997])
    return [
        np.array([sd * np.array([-1.1, 0, 1.1]), np.full(3, 0.45 * sd), np.ones(3)]),
        *(np.array([[*middle, end], sd * np.array([0.6, 0.6, 0.15]), [0.6, 0.38, 0.02]]) for end in ends),
    ]
