"""An average with all its uncertainty: the parameters', the units' own effects', and the sampling of the units."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array, upper_root
from bayescre.errors import BayesCREError, held_warnings
from bayescre.fitting.draws import ANALYSIS_DRAWS, Draws
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.effects.averages import (
    Averager,
    EffectNoise,
    Influences,
    PopulationEffects,
    PopulationMeans,
    PosteriorEffects,
    UnitMeans,
)
from bayescre.postestimation.effects.partial_effects import Averages, Estimand
from bayescre.postestimation.effects.subgroups import Subgroups
from bayescre.postestimation.quantities import Noise, Quantity, own_points, sampling_noise
from bayescre.specification.structure import Structure

_UNIT_DRAWS = 400  # each needs every unit's posterior


def draws_for(estimand: Estimand) -> int:
    return _UNIT_DRAWS if estimand.kind == "unit" else ANALYSIS_DRAWS


def estimate(
    fitted: Fitted, estimand: Estimand, unconditional: bool | None = None, draws: Draws | None = None
) -> Quantity:
    """By default from the fit's own draws, thinned."""
    draws = draws or fitted.draws.thinned(draws_for(estimand))
    found, noise = averages_of(fitted, estimand, own_points(draws), unconditional)
    return Quantity.of(draws, *found, noise)


def averages_of(
    fitted: Fitted, estimand: Estimand, thetas: Array, unconditional: bool | None
) -> tuple[Averages, Noise | None]:
    """The averages at some draws, and their further error."""
    unconditional, structure = is_unconditional(unconditional, fitted.unconditional), fitted.problem.structure
    groups = estimand.subgroups(structure)
    found = _averaged(structure, estimand, _means(fitted, estimand.kind, thetas, groups), thetas)
    if not unconditional and estimand.kind == "population":
        return found, None
    theta = fitted.mode.theta
    parts: Averager
    if estimand.kind == "unit":
        effects = PosteriorEffects(fitted.problem.likelihood, theta, groups)
        parts = Influences(effects) if unconditional else EffectNoise(effects)
    else:
        parts = Influences(PopulationEffects(structure, theta[None], groups))
    with held_warnings():  # they have just been given
        lines = np.nan_to_num(_averaged(structure, estimand, parts, theta[None]).values)
    return found, sampling_noise(fitted, lines) if unconditional else Noise(upper_root(lines))


def is_unconditional(asked: bool | None, by_default: bool) -> bool:
    if not isinstance(asked, bool | np.bool_ | None):
        raise BayesCREError(f"unconditional must be True or False, not {asked!r}.")
    return by_default if asked is None else bool(asked)


def _means(fitted: Fitted, kind: str, thetas: Array, groups: Subgroups) -> Averager:
    if kind == "unit":
        return UnitMeans(fitted.problem.likelihood, thetas, groups)
    return PopulationMeans(fitted.problem.structure, thetas, groups)


def _averaged(structure: Structure, estimand: Estimand, average: Averager, thetas: Array) -> Averages:
    return estimand.averages(structure.family, average, estimand.slopes(structure, thetas))
