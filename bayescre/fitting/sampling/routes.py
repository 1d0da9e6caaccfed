"""The routes that NUTS can take, and the choice among them. The model and its data decide, never the seed."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.sampling.coordinates import Coordinates
from bayescre.fitting.sampling.folded import FoldedCoordinates, folded_coordinates
from bayescre.fitting.sampling.transport_map import has_light_tails, warped
from bayescre.pymc_versions import has_exact_normal_integrator

_FAIR, _CLOSE = 1.5, 0.55  # the warp's largest misfit for three steps, and for one
_USUAL_SIZE, _MOST_WARPED = 15, 60  # parameters


@dataclass(frozen=True)
class Route:
    """NUTS's settings. ``max_depth`` caps its trees, and ``exact_normal`` takes an integrator exact on a normal."""

    name: str
    target_accept: float
    tune: int = 150
    max_depth: int = 10
    exact_normal: bool = False


# A quarter turn about a standard normal gives a fresh draw.
ONE_STEP = Route("one step", 0.7, max_depth=1, exact_normal=True)
# A few long steps cross a standard normal, and a deeper tree spends its gradients coming back.
THREE_STEPS = Route("three steps", 0.65, max_depth=2)
FULL_PATHS = Route("full paths", 0.8)
# For a posterior far from normal, where steps of the usual length often diverge.
SMALL_STEPS = Route("small steps", 0.95)
# One step size serves both of two modes, and a higher target can make it very small.
_BETWEEN_MODES = replace(SMALL_STEPS, target_accept=0.9)
# For a model that is known to be hard, and for the one retry.
CAREFUL = Route("careful", 0.95, tune=800)


def choose_route(
    objective: Objective, mode: Mode, hard_to_sample: bool, target_accept: float | None
) -> tuple[Route, Coordinates | FoldedCoordinates]:
    """The route, and the coordinates to take it in. A user's ``target_accept`` asks for paths of full length."""
    whitened = Coordinates(objective, mode.theta, np.hstack([mode.root, mode.flat]))
    folded = folded_coordinates(objective, mode)
    if hard_to_sample:
        return replace(CAREFUL, target_accept=target_accept or CAREFUL.target_accept), folded or whitened
    if target_accept:
        return replace(FULL_PATHS, target_accept=target_accept), folded or whitened
    if folded:
        return (SMALL_STEPS if len(folded.maps) == 1 else _BETWEEN_MODES), folded
    if mode.flat.size or len(mode.theta) > _MOST_WARPED:
        return FULL_PATHS, whitened
    coordinates, misfit = warped(whitened, np.random.default_rng(0))
    if misfit < _CLOSE and has_exact_normal_integrator() and has_light_tails(coordinates):
        return ONE_STEP, coordinates
    # A window model's many nuisance terms each add a little to the misfit, and its gradients are dear.
    windows = objective.likelihood.structure.design.sample.windows
    if misfit < _FAIR * (max(1, len(mode.theta) / _USUAL_SIZE) if windows else 1):
        return THREE_STEPS, coordinates
    return (SMALL_STEPS, coordinates) if np.isinf(misfit) else (FULL_PATHS, whitened)
