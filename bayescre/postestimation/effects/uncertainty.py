"""An average with all its uncertainty: the parameters', the units' own effects', and the sampling of the units."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array, upper_root
from bayescre.errors import BayesCREError, held_warnings
from bayescre.fitting.draws import ANALYSIS_DRAWS, Draws
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.dropout import population_of
from bayescre.postestimation.effects import averages
from bayescre.postestimation.effects.partial_effects import Averages, Estimand
from bayescre.postestimation.quantities import ExtraError, Quantity, evaluation_points, sampling_error

_UNIT_DRAWS = 400  # each needs every unit's posterior


def draws_for(estimand: Estimand) -> int:
    return _UNIT_DRAWS if estimand.kind == "unit" else ANALYSIS_DRAWS


def estimate(
    fitted: Fitted, estimand: Estimand, unconditional: bool | None = None, draws: Draws | None = None
) -> Quantity:
    """By default from the fit's own draws, thinned."""
    draws = draws or fitted.draws.thinned(draws_for(estimand))
    found, noise = averages_of(fitted, estimand, evaluation_points(draws), unconditional)
    return Quantity.of(draws, *found, noise)


def averages_of(
    fitted: Fitted, estimand: Estimand, thetas: Array, unconditional: bool | None
) -> tuple[Averages, ExtraError | None]:
    """The averages at some draws, and their error beyond the parameters'.

    That is the sampling of the units if the error is ``unconditional``, and otherwise any uncertainty in their effects.
    """
    unconditional = is_unconditional(unconditional, fitted.unconditional)
    found, lines = averages_and_lines(fitted, estimand, thetas, unconditional)
    if lines is None:
        return found, None
    return found, sampling_error(fitted, lines) if unconditional else ExtraError(upper_root(lines))


def averages_and_lines(
    fitted: Fitted, estimand: Estimand, thetas: Array, unconditional: bool
) -> tuple[Averages, Array | None]:
    """With the lines from which any further error comes: the units' influences, or draws of their effects."""
    groups = estimand.subgroups(structure := population_of(fitted, estimand.kind)[0])

    def averaged(average: averages.Averager, points: Array) -> Averages:
        return estimand.averages(structure.family, average, estimand.slopes(structure, points))

    if estimand.kind == "unit":
        likelihood = fitted.problem.likelihood
        found = averaged(averages.PosteriorMeans(likelihood, thetas, groups), thetas)
        effects = averages.PosteriorDistribution(likelihood, fitted.mode.theta, groups)
        parts = averages.Influences(effects) if unconditional else averages.PosteriorVariance(effects)
    else:
        found = averaged(estimand.population(structure, thetas, groups), thetas)
        if not unconditional:
            return found, None
        parts = averages.Influences(averages.PopulationDistribution(structure, fitted.mode.theta[None], groups))
    with held_warnings():  # they have just been given
        return found, np.nan_to_num(averaged(parts, fitted.mode.theta[None]).values)


def is_unconditional(asked: bool | None, by_default: bool) -> bool:
    if not isinstance(asked, bool | np.bool_ | None):
        raise BayesCREError(f"unconditional must be True or False, not {asked!r}.")
    return by_default if asked is None else bool(asked)
