"""Densities that are a squared orthonormal series times the normal: what Hermite and Fourier share."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.formulas import Request
from bayescre.errors import require_count
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity.base import SHAPE, Heterogeneity, log_scale, shape_coefficients, unit_requests
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters

MAX_ORDER = 10
_GRID, _SPACING = np.linspace(-14, 14, 2801, retstep=True)


@dataclass(frozen=True)
class Series(Heterogeneity):
    """q(u) = (sum of a_j b_j(u))**2 phi(u) / |a|**2, standardised. Fixing a_0 = 1 settles its scale and sign."""

    starts: ClassVar[int] = 6
    hard_to_sample: ClassVar[bool] = True
    penalised: ClassVar[bool] = False  # whether maximum likelihood keeps the prior
    order: int
    shape: str | None = None
    scale: str | None = None

    def __post_init__(self) -> None:
        require_count("order", self.order, most=MAX_ORDER)

    @abstractmethod
    def basis(self, ops: Ops, u: Tensor) -> list[Tensor]:
        """b_0 = 1 to b_order, orthonormal under the normal density."""

    @cached_property
    def moments(self) -> Array:
        """The matrices whose quadratic forms in the normalised coefficients are E u and E u**2."""
        basis = self._grid_basis
        return np.array([(basis * _GRID**power) @ basis.T for power in (1, 2)])

    @property
    def _grid_basis(self) -> Array:
        return np.array(self.basis(NUMPY, _GRID)) * np.sqrt(np.exp(NUMPY.log_normal(_GRID, 0.0, 0.0)) * _SPACING)

    def requests(self) -> list[Request]:
        return unit_requests(shape=self.shape, scale=self.scale)

    def describe(self) -> str:
        return f"a squared {type(self).__name__} series of order {self.order}"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        return [Effect(log_scale(parameters, spread), self.shape_predictors(parameters))]

    def shape_predictors(self, parameters: Parameters, name: str = SHAPE) -> tuple[Predictor, ...]:
        prior = Prior("Normal", sigma=0.3)
        return Predictor.fixed(1.0), *shape_coefficients(parameters, name, self.order, prior, self.penalised)

    def raw_moments(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        return self._standardise(shape)[1:]

    def _standardise(self, shape: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        weights = shape / (shape**2).sum(axis=-1)[..., None] ** 0.5
        mean, square = (((weights @ matrix) * weights).sum(axis=-1) for matrix in self.moments)
        return weights, mean, (square - mean**2) ** 0.5

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        weights, mean, sd = self._standardise(shape)
        u = mean + sd * v
        root = sum(weights[..., j] * term for j, term in enumerate(self.basis(ops, u)))
        return ops.log(sd * root**2) + ops.log_normal(u, 0.0, 0.0)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        """By bisection on the distribution function, which is a quadratic form at each point of a fine grid."""
        weights, mean, sd = self._standardise(shape)
        weights = weights.reshape(-1, shape.shape[-1])
        cumulative = np.cumsum(np.einsum("jg,kg->gjk", self._grid_basis, self._grid_basis), axis=0)
        chance = rng.random(len(weights))
        low, high = np.zeros(len(weights), int), np.full(len(weights), len(_GRID) - 1)
        while (low < high).any():
            middle = (low + high) // 2
            below = np.einsum("ij,ijk,ik->i", weights, cumulative[middle], weights) < chance
            low, high = np.where(below, np.minimum(middle + 1, high), low), np.where(below, high, middle)
        return (_GRID[low].reshape(mean.shape) + _SPACING * (rng.random(mean.shape) - 0.5) - mean) / sd
