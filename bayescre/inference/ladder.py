"""Choosing the default density: the fixed knots, unless a few free normals fit clearly better."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from bayescre.heterogeneity import Hermite, Heterogeneity, Mixture, Normal
from bayescre.heterogeneity.flexible import Loose
from bayescre.heterogeneity.refined import Refined
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import UNUSABLE, Mode, climb
from bayescre.inference.problem import Ladder, Problem, Search, from_random_shapes, head_start
from bayescre.inference.relabel import by_location
from bayescre.likelihood.compiled import SAMPLING_RULE, Likelihood
from bayescre.numerics.ops import Array
from bayescre.structure.components import Structure

# Gains in the log-likelihood at the posterior's mode.
_WORTH_LEAVING = 5.0  # the knots; with a normal truth three normals almost never gain this
_WORTH_ANOTHER = 10.0  # component, beyond three: about what BIC asks of its three parameters
_PLAINLY_NOT_NORMAL = 12.0  # a normal truth gives the seven tilts this much less than once in a thousand panels
_WORTH_A_SERIES = 15.0  # which is harder to sample
MOST_COMPONENTS = 5
PROXY_SERIES = Hermite(6)


class _Peak(NamedTuple):
    structure: Structure
    theta: Array
    loglik: float

    def normals(self) -> Array:
        """The location, sd and weight of each component."""
        structure, unit = self.structure, self.structure.design.units[:1]
        table = np.array(
            [[structure.unit_values(p, self.theta, unit)[0] for p in (e.location, e.log_scale, e.logit)]
             for e in (component.effect for component in structure.components)]
        )  # fmt: skip
        table[:, 1], table[:, 2] = np.exp(table[:, 1]), special.softmax(table[:, 2])
        return table


def settle(problem: Problem) -> Problem:
    """The Problem with its density chosen, and its search starting from the peak that the choice found."""
    if (ladder := problem.ladder) is None:
        return problem
    objective, doubts = ladder.objectives(problem.likelihood, True), list[str]()
    if problem.search is from_random_shapes:
        theta, height = climb(objective, head_start(problem.structure))
    else:
        mode, doubts = problem.search(objective, np.random.default_rng(0), 1)
        theta, height = mode.theta, mode.value
    if height <= UNUSABLE:
        return problem
    best = knots = _Peak(problem.structure, theta, objective.loglik(theta))
    if problem.structure.components[0].proxy:
        return _with_longer_tails(problem, ladder, knots)
    three = _climbed(ladder, knots, _first_guesses(problem.likelihood, theta))
    if (gain := three.loglik - knots.loglik) > _WORTH_LEAVING and ladder.obstacle:
        doubts.append(
            f"The flexible density is too coarse for these data: a mixture of three normals is {gain:.0f} higher in "
            f"log-likelihood. It would adapt, but for {ladder.obstacle}. Leave that out, or use bc.Mixture(3)."
        )
    elif gain > _WORTH_LEAVING:
        best, more = _fewest_that_suffice(ladder, three)
        best, doubts = _anchored(ladder, best), doubts + more
    elif not ladder.obstacle and knots.loglik > _refitted(ladder, knots, Normal()).loglik + _PLAINLY_NOT_NORMAL:
        best = _refitted(ladder, knots, Loose())
    search: Search = partial(_from_peak, best.theta, doubts)
    if best is knots:
        settled = replace(problem, search=search)
        vars(settled)["likelihood"] = problem.likelihood  # its data are packed already
        return settled
    return replace(problem, structure=best.structure, search=search)


def _refitted(ladder: Ladder, near: _Peak, density: Heterogeneity) -> _Peak:
    structure = ladder.rung(density)
    objective = ladder.objectives(Likelihood(structure), True)
    theta = climb(objective, structure.parameters.copied(near.structure.parameters, near.theta))[0]
    return _Peak(structure, theta, objective.loglik(theta))


def _with_longer_tails(problem: Problem, ladder: Ladder, knots: _Peak) -> Problem:
    """A proxy's model has no room for a mixture. Where its error outruns the knots, the loading is biased down."""
    series = _refitted(ladder, knots, PROXY_SERIES)
    if not series.loglik > knots.loglik + _WORTH_A_SERIES:
        return replace(problem, search=partial(from_random_shapes, start=knots.theta))
    return replace(problem, structure=series.structure, search=partial(_from_peak, series.theta, []))


def _from_peak(
    theta: Array, doubts: list[str], objective: Objective, rng: np.random.Generator, tries: int | None
) -> tuple[Mode, list[str]]:
    shaped = any(free.stem == "shape_slope" for free in objective.likelihood.structure.parameters.free)
    return from_random_shapes(objective, rng, tries or (None if shaped else 1), theta)[0], list(doubts)


def _fewest_that_suffice(ladder: Ladder, three: _Peak) -> tuple[_Peak, list[str]]:
    two = _climbed(ladder, three, _merged(three.normals()))
    three = max(three, _climbed(ladder, two, _with_outliers(two)), key=lambda peak: peak.loglik)
    if two.loglik > three.loglik - _WORTH_LEAVING:
        return two, []
    best = three
    while (more := _climbed(ladder, best, _split(best.normals()))).loglik > best.loglik + _WORTH_ANOTHER:
        if len(best.structure.components) == MOST_COMPONENTS:
            return best, [
                f"The flexible density is still too coarse with {MOST_COMPONENTS} normals: another is "
                f"{more.loglik - best.loglik:.0f} higher in log-likelihood. Compare bc.Mixture({MOST_COMPONENTS + 1}), "
                "or add the unit-level terms that explain the effect's clusters."
            ]
        best = more
    return best, []


def _anchored(ladder: Ladder, peak: _Peak) -> _Peak:
    normals = peak.normals()
    normals[:, 0] -= (mean := normals[:, 0] @ normals[:, 2])
    structure = ladder.rung(Refined(normals.tolist()))
    theta = structure.parameters.copied(peak.structure.parameters, peak.theta)
    return _Peak(structure, structure.parameters.moved(theta[None], {"Intercept": mean})[0], peak.loglik)


def _first_guesses(likelihood: Likelihood, theta: Array) -> list[Array]:
    """Three types side by side, and a bulk with a few far units on either side."""
    units = likelihood.units(theta, SAMPLING_RULE)
    sd = np.sqrt(np.mean(units.means**2 + units.variances))
    low, high = min(units.means.min(), -2 * sd), max(units.means.max(), 2 * sd)
    return [
        np.column_stack([sd * np.array([-1.1, 0, 1.1]), np.full(3, 0.45 * sd), np.ones(3)]),
        np.column_stack([[0.8 * low, 0, 0.8 * high], np.full(3, 0.8 * sd), [0.03, 0.94, 0.03]]),
    ]


def _with_outliers(peak: _Peak) -> Iterator[Array]:
    """With a small, tight group at either end: a climb seldom finds one from afar."""
    units, normals = Likelihood(peak.structure).units(peak.theta, SAMPLING_RULE), peak.normals()
    for end in np.quantile((units.shares * units.means).sum(axis=0), [0.003, 0.997]):
        yield np.vstack([normals, [end, 0.2 * normals[:, 1].min(), 0.01]])


def _merged(normals: Array) -> Iterator[Array]:
    for j in range(len(normals) - 1):
        places, sds, weights = normals[j : j + 2].T
        mean = np.average(places, weights=weights)
        sd = np.sqrt(np.average((places - mean) ** 2 + sds**2, weights=weights))
        yield np.vstack([normals[:j], [mean, sd, weights.sum()], normals[j + 2 :]])


def _split(normals: Array) -> Iterator[Array]:
    for j, (place, sd, weight) in enumerate(normals):
        yield np.vstack([normals[:j], *([place + x * sd, 0.7 * sd, weight / 2] for x in (-0.7, 0.7)), normals[j + 1 :]])


def _climbed(ladder: Ladder, near: _Peak, guesses: Iterable[Array]) -> _Peak:
    """The best of the climbs from some mixtures, with the other parameters starting where they are ``near``."""
    guesses = list(guesses)
    structure = ladder.rung(Mixture(len(guesses[0])))
    parameters, objective = structure.parameters, ladder.objectives(Likelihood(structure), True)
    positions, contrast = {free.name: free.positions for free in parameters.free}, linalg.helmert(len(guesses[0]))

    def start(normals: Array) -> Array:
        theta, (places, sds, weights) = parameters.copied(near.structure.parameters, near.theta), normals.T
        theta[positions["location_contrast"]], theta[positions["sd"]] = contrast @ places, np.log(sds)
        theta[positions["weights_contrast"]] = contrast @ np.log(weights)
        return parameters.moved(theta[None], {"Intercept": places.mean()})[0]

    theta, height = max((climb(objective, start(x)) for x in guesses), key=lambda peak: peak[1])
    theta = parameters.permute(theta, by_location(structure, theta))
    return _Peak(structure, theta, objective.loglik(theta) if height > UNUSABLE else -np.inf)
