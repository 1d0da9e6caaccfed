"""The order and rank conditions of Bester and Hansen (2007), Propositions 1 and 2."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert

from bayescre.errors import BayesCREError
from bayescre.models.base import Model, problem_of
from bayescre.models.results.fit import Fit
from bayescre.postestimation.simulation import simulated_information
from bayescre.specification.heterogeneity.mixture import MassPoints, supported_points

_SIMULATED_UNITS = 3000


@dataclass(frozen=True, repr=False)
class MassPointCheck:
    """``order``: enough periods for any one history of the regressors. ``rank``: that of the information matrix."""

    points: int
    order: bool
    rank: int
    parameters: int

    @property
    def identified(self) -> bool:
        return self.rank == self.parameters

    def __repr__(self) -> str:
        if not self.identified:
            verdict = (
                "Not identified: other points and masses give the same distribution of the data. Use fewer points."
            )
        elif not self.order:
            verdict = (
                "Identified only weakly: through the form of the link and differences between units' regressors, not "
                "by the periods of any one unit. Use fewer points, or do not interpret them."
            )
        else:
            verdict = "Locally identified. That does not rule out several modes, or points too close to tell apart."
        order = f"Order condition: {'holds' if self.order else 'fails'}"
        rank = f"Rank condition: rank {self.rank} for {self.parameters} parameters"
        return "\n".join([f"{self.points} mass points", order, rank, textwrap.fill(verdict, 100)])


def mass_point_check(model: Model | Fit) -> MassPointCheck:
    """Whether a model's mass points can be identified from its periods and regressors.

    The rank is that of the scores of outcomes simulated at distinct points with similar masses. So it
    describes the design, and not how near the data's own points are to merging.

    Examples
    --------
    >>> points = bc.CRE("union ~ lwage", union, unit="nr", family="logit", heterogeneity=bc.MassPoints(2))
    >>> bc.mass_point_check(points).identified
    True
    """
    structure = problem_of(model).structure
    if not isinstance(structure.heterogeneity, MassPoints):
        raise BayesCREError("mass_point_check needs a model, or its fit, with heterogeneity=bc.MassPoints(k).")
    rng, parameters, points = np.random.default_rng(0), structure.parameters, len(structure.components)
    theta = parameters.start + rng.normal(0, 0.1, parameters.size)
    location = next(free for free in parameters.free if free.declared == "location")
    theta[location.positions] = helmert(points) @ np.linspace(-1, 1, points) * location.prior.arguments["sigma"]
    scores = simulated_information(structure, theta, rng, _SIMULATED_UNITS)
    rank = int(np.linalg.matrix_rank(scores / np.linalg.norm(scores, axis=0), tol=1e-9))
    order = not structure.family.binary or points <= supported_points(structure.design)
    return MassPointCheck(points, order, rank, parameters.size)
