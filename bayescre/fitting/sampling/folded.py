"""Coordinates for a posterior that is not one bump: an sd that may be zero, or a second mode.

As an sd falls to zero its log runs to minus infinity, along an arm that chains seldom enter. Given a sign in place of
the log, the sd just passes through zero. Either sign stands for the same model, so the density need not be symmetric.

Two modes are whitened apart and laid over each other, as in a Warp-U transformation. Each draw then goes
to one of them by its posterior odds at that point, so their masses need not be known.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_expit, log_softmax

from bayescre.arrays import Array, upper_root
from bayescre.fitting.maximising.optimise import Mode, climb
from bayescre.fitting.objective import Objective
from bayescre.fitting.sampling.two_modes import dividing_line, nearest_normal
from bayescre.integration.kernels.folded import MODE_MAPS, folded_density
from bayescre.integration.kernels.interface import Context
from bayescre.integration.kernels.log_density import log_density
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.parameters.records import Kind
from bayescre.specification.structure import Structure

_NEGLIGIBLE = 7.0  # a fall in log density or log mass, to about a thousandth
_NEAR_ZERO = 4.0  # a fall in the log of an sd, after which its variance is as good as zero
_EFFECT_SDS = ("sigma_unit", "sigma_centre", "sigma_slope", "slope_sd", "sigma_volatility", "sigma_cluster")
_LEVEL_AT_ZERO = ("HalfNormal", "HalfStudentT", "HalfCauchy", "Exponential")  # the others would leave a pole or a wall


@dataclass(frozen=True)
class ModeMap:
    """One mode's map from the sampler's point to theta, as ``integration/kernels/folded.py`` defines it."""

    axes: Array
    side: Array
    signed: Array

    @property
    def log_volume(self) -> float:
        """The constant of the log Jacobian. A signed sd reaches each value twice, so it counts half."""
        plain = np.flatnonzero(~self.signed)
        return float(np.linalg.slogdet(self.axes[np.ix_(plain, plain)])[1] - np.log(2) * self.signed.sum())

    @property
    def table(self) -> Array:
        return np.vstack([self.axes, self.side, np.append(self.signed, self.log_volume)])

    def thetas(self, points: Array) -> tuple[Array, Array]:
        """Those of the points, and at each the log of the Jacobian times the mode's share."""
        logs = np.log(np.abs(np.where(self.signed, points, 1.0)))
        t = np.where(self.signed, points**2 / (1 + points**2), points)
        thetas = t @ self.axes[:, :-1].T + self.axes[:, -1] + logs
        return thetas, self.log_volume - logs.sum(axis=1) + log_expit(thetas @ self.side[:-1] + self.side[-1])


@dataclass(frozen=True)
class FoldedCoordinates:
    """They serve the sampler as ``Coordinates`` do."""

    objective: Objective
    maps: tuple[ModeMap, ...]
    density = folded_density

    @property
    def name(self) -> str:
        return "two modes" if len(self.maps) > 1 else "signed sd"

    @property
    def size(self) -> int:
        return len(self.maps[0].axes)

    @property
    def unwarped(self) -> FoldedCoordinates:
        return self

    @cached_property
    def _plan(self) -> Context:
        packed = self.objective.likelihood.for_sampling(SAMPLING_RULE)._asdict()
        return self.objective.contexts[SAMPLING_RULE].replace(**packed)

    @cached_property
    def context(self) -> Context:
        """For ``density``. It is valid as long as these maps are held."""
        tables = np.array([own.table for own in self.maps])
        return Context(MODE_MAPS, tables=tables, count=len(tables), inner=log_density.address, plan=self._plan.address)

    def draws(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A theta for each point, and by how much the point's log density exceeds that theta's."""
        lines = points.reshape(-1, self.size)
        thetas, excess = map(np.array, zip(*(own.thetas(lines) for own in self.maps)))
        chosen = np.zeros(len(lines), int)
        if len(self.maps) > 1:
            heights = np.nan_to_num([self.objective.heights(own) for own in thetas], nan=-np.inf, neginf=-np.inf)
            log_chances = log_softmax(heights + excess, axis=0)
            chosen = (rng.random(len(lines)) < np.exp(log_chances[1])).astype(int)
            excess -= log_chances
        kept = chosen, np.arange(len(lines))
        return thetas[kept].reshape(points.shape), excess[kept].reshape(points.shape[:-1])


def folded_coordinates(objective: Objective, mode: Mode) -> FoldedCoordinates | None:
    """None where the posterior is one bump, with every sd clear of zero. With two modes the sds keep their logs."""
    if mode.rival and mode.log_mass - mode.rival.log_mass < _NEGLIGIBLE:
        side = dividing_line(objective.likelihood.structure, mode, mode.rival)
        return FoldedCoordinates(objective, (_one_side(objective, mode, side), _one_side(objective, mode.rival, -side)))
    found = {j: _best_at_zero(objective, mode, j) for j in _effect_sds(objective.likelihood.structure)}
    zeros = {j: theta for j, theta in found.items() if theta is not None}
    return FoldedCoordinates(objective, (_through_zero(mode, zeros),)) if zeros else None


def _lower_root(axes: Array) -> Array:
    """The Cholesky factor of ``axes @ axes.T``."""
    root = upper_root(axes.T).T
    return root * np.sign(np.diag(root))


def _one_side(objective: Objective, mode: Mode, side: Array) -> ModeMap:
    """A triangular root gives each coordinate a like meaning in both modes."""
    centre, axes = nearest_normal(objective, mode, side)
    return ModeMap(np.column_stack([_lower_root(axes), centre]), side, np.zeros(len(centre), bool))


def _effect_sds(structure: Structure) -> list[int]:
    """The positions of the sds that can take a sign.

    Components trade labels, and a ridge is followed in logs. A further equation's loading grows as the effect's sd
    falls, which makes a funnel that diverges less in logs. So does a prior on the intercept's sd away from a slope's
    mean.
    """
    parameters = structure.parameters
    if len(structure.components) > 1 or parameters.arc or parameters.origin:
        return []
    loaded = any(equation.loading.positions for equation in structure.form.further)
    names = set(_EFFECT_SDS) - ({parameters.scale_name} if loaded else set())
    sds = (x for x in parameters.free if x.stem.partition(": ")[0] in names)
    return [x.start for x in sds if x.prior.distribution in _LEVEL_AT_ZERO]


def _best_at_zero(objective: Objective, mode: Mode, position: int) -> Array | None:
    """The highest point with one sd held near zero, unless the density of the sd itself is negligible there."""
    parameters = objective.likelihood.structure.parameters
    start = mode.theta - _NEAR_ZERO * np.eye(len(mode.theta))[position]
    # A free shape would chase the lost variance into its tails, where each pass is slow. Without a scale it is idle.
    shape = [j for x in parameters.free if x.kind is Kind.SHAPE for j in x.positions]
    if any(x.start == position and x.stem == parameters.scale_name for x in parameters.free):
        start[shape] = parameters.start[shape]
    held = [position, *shape]
    theta, height = climb(objective, start, held=held) if len(start) > len(held) else (start, objective(start)[0])
    return theta if mode.value - (height + _NEAR_ZERO) < _NEGLIGIBLE else None


def _through_zero(mode: Mode, zeros: dict[int, Array]) -> ModeMap:
    """A signed sd is at the mode where its coordinate is 1 or -1. As it falls, the rest move to their best at zero.

    As it grows they level off, because a path that went on would carry the error's sd far too low.
    """
    size = len(mode.theta)
    signed, axes = np.isin(np.arange(size), list(zeros)), np.zeros((size, size))
    plain = np.flatnonzero(~signed)
    root = _lower_root(np.hstack([mode.root, mode.flat])[[*zeros, *plain]])
    axes[np.ix_(plain, plain)] = root[len(zeros) :, len(zeros) :]  # the spread of the rest, given the signed sds
    for j, theta in zeros.items():
        axes[plain, j] = 2 * (mode.theta - theta)[plain]
    return ModeMap(np.column_stack([axes, mode.theta - axes @ signed / 2]), np.zeros(size + 1), signed)
