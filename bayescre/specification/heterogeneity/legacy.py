"""The forms that the default density took in fits of formats 1 and 2. Only saved fits and older programs use them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, NamedTuple

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.design.formulas import Request
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity.base import (
    SHAPE,
    Heterogeneity,
    draw_category,
    log_scale,
    shape_coefficients,
    unit_requests,
)
from bayescre.specification.heterogeneity.hermite import Hermite
from bayescre.specification.heterogeneity.normal import Normal
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.records import Kind
from bayescre.specification.parameters.table import Parameters

KNOT_COUNT = 15  # the kernel takes them in threes
SPACING = 0.5
KNOT_SD = 0.35
EDGE = SPACING * (KNOT_COUNT - 1) / 2
KNOTS = np.linspace(-EDGE, EDGE, KNOT_COUNT)
NORMAL_WEIGHTS = np.exp(-0.5 * KNOTS**2 / (1 - KNOT_SD**2))
SOFTNESS = 0.25  # of the corner where a knot's weight is switched off
_LOG_SD_ROOM, _LOG_WEIGHT_ROOM = 0.5, 0.6


class Tilt(NamedTuple):
    """A Gaussian process over the knots. Its sd falls towards the tails as the normal's weight to the ``taper``."""

    sd: float
    length: float
    directions: int
    taper: float


@dataclass(frozen=True)
class Knots(Heterogeneity):
    """A mixture of 15 normals on a fixed grid, whose weights are a normal curve times a smooth tilt."""

    name: ClassVar[str] = "knots"
    starts: ClassVar[int] = 3
    tilt: ClassVar[Tilt] = Tilt(1.0, 0.8, 7, 0.3)
    shape: str | None = None
    scale: str | None = None

    def requests(self) -> list[Request]:
        return unit_requests(shape=self.shape, scale=self.scale)

    def describe(self) -> str:
        return f"flexible (a penalised mixture of {KNOT_COUNT} normals)"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        return [Effect(log_scale(parameters, spread), self.shape_predictors(parameters))]

    def shape_predictors(self, parameters: Parameters, name: str = SHAPE) -> tuple[Predictor, ...]:
        coefficients = shape_coefficients(parameters, name, self.tilt.directions, Prior("Normal"), penalty=True)
        return tuple(Predictor.total(map(Predictor.__mul__, coefficients, line)) for line in tilt_basis(self.tilt))

    def raw_moments(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        return _standardise(shape)[1:]

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        weights, mean, sd = _standardise(shape)
        u = (mean + sd * v)[..., None]
        return ops.log(sd) + ops.logsumexp(ops.log(weights) + ops.log_normal(u, KNOTS, math.log(KNOT_SD)), axis=-1)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        alike = shape.ndim > 1 and (shape == shape[..., :1, :]).all()  # as all units are, without shape=
        weights, mean, sd = _standardise(shape[..., :1, :] if alike else shape)
        knots = draw_category(rng, np.log(weights), shape.shape[:-1])
        return (rng.normal(KNOTS[knots], KNOT_SD) - mean) / sd


@dataclass(frozen=True)
class Loose(Knots):
    """The same under a weaker penalty."""

    name: ClassVar[str] = "loose"
    tilt: ClassVar[Tilt] = Tilt(3.0, 0.4, 12, 0.1)

    def describe(self) -> str:
        return f"flexible (far from normal, so a lightly penalised mixture of {KNOT_COUNT} normals)"


@dataclass(frozen=True)
class Refined(Heterogeneity):
    """Each of ``normals`` is a location, an sd and a weight, from the mode of a free mixture."""

    name: ClassVar[str] = "refined"
    labelled: ClassVar[bool] = False
    normals: Sequence[Sequence[float]]

    def describe(self) -> str:
        return f"flexible (the data call for a mixture of {len(self.normals)} free normals)"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        places, sds, weights = np.transpose(self.normals)
        whole, labels = np.sqrt(weights @ (places**2 + sds**2)), [str(g + 1) for g in range(len(sds))]

        def around(name: str, centres: Array, room: Array | float) -> list[Predictor]:
            free = parameters.vector(f"shape_{name}", labels, Prior("Normal"), penalty=True, kind=Kind.SHAPE)
            return [Predictor.fixed(x) + z * size for x, z, size in zip(centres, free, room + 0 * centres)]

        scales, locations = (
            around("sd", np.log(sds), _LOG_SD_ROOM),
            around("location", places, 0.5 * sds + 0.25 * whole),
        )
        logits = around("weight", np.log(weights), _LOG_WEIGHT_ROOM)
        return [Effect(scale, (), location, logit) for scale, location, logit in zip(scales, locations, logits)]

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        return Normal().log_density(ops, v, shape)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        return Normal().draw(rng, shape)


@dataclass(frozen=True)
class ProxySeries(Hermite):
    """For a ``ThreePeriod`` model with long tails. Maximum likelihood keeps its prior."""

    name: ClassVar[str] = "proxy series"
    penalised: ClassVar[bool] = True


def _standardise(tilts: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The knots' weights, and the mixture's mean and sd.

    A weight is the normal's times the square of a softened max(1 + tilt, 0). An exponential tilt
    would let a tail knot take over within a short step, a wall at which NUTS diverges.
    """
    weights = NORMAL_WEIGHTS * (1 + tilts + ((1 + tilts) ** 2 + SOFTNESS) ** 0.5) ** 2
    weights = weights / weights.sum(axis=-1)[..., None]
    mean, square = ((weights * KNOTS**power).sum(axis=-1) for power in (1, 2))
    return weights, mean, (square - mean**2 + KNOT_SD**2) ** 0.5


@cache
def tilt_basis(tilt: Tilt) -> Array:
    """The main directions of the tilt, at the knots.

    They are orthogonal to 1, u and u**2 under the normal, so a small tilt cannot imitate a shift or a
    rescaling. Without the taper, tails that binary data cannot see would blur the intercept.
    """
    powers = np.vander(KNOTS, 3)
    weighted = powers.T * NORMAL_WEIGHTS
    residual = np.eye(KNOT_COUNT) - powers @ np.linalg.solve(weighted @ powers, weighted)
    covariance = tilt.sd**2 * np.exp(-0.5 * (np.subtract.outer(KNOTS, KNOTS) / tilt.length) ** 2)
    covariance *= np.outer(NORMAL_WEIGHTS, NORMAL_WEIGHTS) ** tilt.taper
    variances, directions = np.linalg.eigh(residual @ covariance @ residual.T)
    basis = (directions * np.sqrt(np.abs(variances)))[:, ::-1][:, : tilt.directions]
    return basis * np.sign(basis[-1])  # the same signs whatever the linear-algebra library
