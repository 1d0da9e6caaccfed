"""Upper limits on a unit effect's standard deviation, under maximum likelihood.

Where effects can predict outcomes perfectly, the likelihood rises for ever as they grow beside the error. The number of
quadrature nodes grows in proportion, so a search that followed would take ever longer over gains that vanish.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayescre.arrays import Array
from bayescre.design.formulas import OUTCOME, SLOPES
from bayescre.fitting.objective import Objective
from bayescre.specification.parameters.predictor import ONE, Predictor
from bayescre.specification.structure import Structure

_FEW_UNITS, _LEAST, _MOST = 4, 15.0, 150.0
_SMALL_GAP = 0.3  # in typical scales of the index
_MOST_LASTING = 10.0  # a correlation of 0.995, past which the filter overstates the likelihood


@dataclass(frozen=True)
class _Limit:
    """On the sd with which one effect enters one index, averaged over the units, as the cost of a pass is."""

    positions: list[int]  # of the parameters that stop at it
    profiles: Array  # the distinct lines of the unit terms in the log sd
    masses: Array
    coefficients: Array  # takes [*theta, 1] to those of the terms
    most: float
    loading: int | None = None
    allowance: float = 0.0  # the part of the loading's size that does not count

    def excess(self, theta: Array) -> tuple[float, Array]:
        """max(0, log(mean sd * loading / most)), with the mean taken over the units; and its gradient."""
        logs = self.profiles @ (self.coefficients[:, :ONE] @ theta + self.coefficients[:, ONE])
        shares = self.masses * np.exp(logs - logs.max())
        factor = 1.0 if self.loading is None else max(abs(theta[self.loading]) - self.allowance, 1e-300)
        excess = logs.max() + np.log(shares.sum() * factor / self.most)
        if not excess > 0:
            return 0.0, np.zeros(len(theta))
        gradient = shares / shares.sum() @ self.profiles @ self.coefficients[:, :ONE]
        if self.loading is not None:
            gradient[self.loading] += np.sign(theta[self.loading]) / factor
        return float(excess), gradient


def _limit(structure: Structure, log_sd: Predictor, most: float) -> _Limit:
    columns, coefficients = log_sd.coefficients(structure.parameters.size)
    units, masses = structure.design.distinct_units(columns)
    return _Limit(log_sd.positions, units[:, [column.position for column in columns]], masses, coefficients, most)


def _limits(structure: Structure) -> Iterator[_Limit]:
    """An effect's sd may be at most k = clip(units / 4, 15, 150) times the typical scale of the index.

    At k times that scale the error still decides an outcome in about one unit in k, so a maximum beyond the limit would
    rest on a few units. Past the highest limit the quadrature no longer resolves the error.
    """
    design, family = structure.design, structure.family
    scale, most = family.effect_scale(design), float(np.clip(design.frequencies.sum() / _FEW_UNITS, _LEAST, _MOST))
    if "Intercept" not in design.parts[OUTCOME].names:  # the effect then has to carry the index's level
        scale = max(scale, abs(family.index_scale(design)[0]))
    for component in structure.components:
        yield (own := _limit(structure, component.effect.log_scale, most * scale))
        for j, slope in enumerate((slope for slope in component.regressor_slopes if slope.random), 1):
            yield _limit(structure, slope.log_sd, most * scale / abs(design.parts[SLOPES].root[j, j]))
        if component.effect.cluster:
            yield _limit(structure, component.effect.cluster, most * scale)
        for log_sd, unit in component.errors.lasting_parts(design) if family.discrete else ():
            yield _limit(structure, log_sd, _MOST_LASTING * unit)
        # A loading also multiplies the gaps between a mixture's means, which remain when its sds shrink to zero.
        gaps = _limit(structure, Predictor.fixed(np.log(_SMALL_GAP * scale)), 0.0)
        for loaded in [own, gaps] if component.effect.location.positions else [own]:
            for equation in (*component.equations, *component.further):
                if limit := equation.loading_limit(most, scale):
                    for at in equation.loading.positions:
                        yield replace(loaded, positions=[at], loading=at, most=limit[0], allowance=limit[1])


class ScaleLimits:
    """The limits of one objective. There are none where priors hold the parameters, or the integral needs no nodes."""

    def __init__(self, objective: Objective) -> None:
        structure = objective.likelihood.structure
        needed = not objective.priors and structure.heterogeneity.continuous and not structure.family.linear
        kept = {position for free in structure.parameters.free if free.penalty for position in free.positions}
        self._limits = [x for x in _limits(structure) if not kept.intersection(x.positions)] if needed else []
        # What there is to gain beyond a limit is a small amount a unit, so a search then ends just past it.
        self._stiffness = float(objective.weights.sum())

    def penalty(self, theta: Array) -> tuple[float, Array]:
        """The quadratic penalty, units * sum(excess^2), and its gradient. Within the limits both are exactly zero."""
        height, gradient = 0.0, np.zeros(len(theta))
        for excess, slope in (limit.excess(theta) for limit in self._limits):
            height, gradient = height + self._stiffness * excess**2, gradient + 2 * self._stiffness * excess * slope
        return height, gradient

    def far_beyond(self, theta: Array, origin: Array) -> bool:
        """Whether a trial step goes so much further past a limit that it is not worth a pass over the data."""
        return any(x.excess(theta)[0] > x.excess(origin)[0] + np.log(2) for x in self._limits)

    def stopped(self, theta: Array) -> list[int]:
        """The positions of the parameters that are at a limit."""
        return sorted({position for x in self._limits if x.excess(theta)[0] for position in x.positions})
