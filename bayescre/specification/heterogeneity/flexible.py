"""The default distribution: a smooth transformation of the normal, which a roughness holds near it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import ClassVar

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.formulas import Request
from bayescre.errors import BayesCREError
from bayescre.specification.effects import Effect
from bayescre.specification.heterogeneity import transformation
from bayescre.specification.heterogeneity.base import SHAPE, Heterogeneity, log_scale, shape_coefficients, unit_requests
from bayescre.specification.parameters.learnt_sd import LearntSd
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import Parameters

# The prior holds a small panel near the normal and leaves a large one free. The cap is enough for two separate types: a
# rougher density is hard to sample, and a mixture serves better.
ROUGHNESS = LearntSd("roughness", Prior("HalfCauchy", beta=0.6), cap=8.0, provisional=0.3)
_LARGEST = 10.0  # that a user may set
COSINES, _LENGTH = 6, 0.15  # more cosines fit real panels no better, and are several times harder to sample


def _cosines() -> Array:
    """The height of each bump, as a cosine series with the spectrum of a Matern 5/2 process of variance 1.

    Their common level would only rescale S, so it is taken out.
    """
    orders = np.arange(1, COSINES + 1)
    sizes = (1 + (_LENGTH * orders) ** 2 / 5) ** -1.5
    series = np.cos(np.outer(transformation.ANGLES, orders)) * sizes * np.sqrt(2 / (sizes @ sizes))
    return np.asarray(series - transformation.SLOPES @ series)


HEIGHTS = _cosines()


@dataclass(frozen=True)
class Flexible(Heterogeneity):
    """A unit effect of any smooth shape: skewed, long-tailed, flat or with more than one peak.

    The effect is a smooth, increasing function of a normal variable, standardised so that the intercept and
    ``sigma_unit`` keep their meaning. The log of that function's slope is a Gaussian process whose standard deviation
    is the ``roughness``.

    Parameters
    ----------
    shape : str, optional
        A formula in unit-level terms on which the shape depends, such as ``"~ mean(x)"``.
    scale : str, optional
        A formula in unit-level terms for the log of the standard deviation.
    roughness : float, optional
        How far the density may depart from the normal: 0 is the normal, 0.3 allows a clear skew, and 1 allows two
        peaks. By default it is learnt from the data, and ``fit.roughness`` holds the value.

    Examples
    --------
    >>> heterogeneity = bc.Flexible(shape="~ mean(x)", scale="~ mean(x)")
    >>> heterogeneity = bc.Flexible(roughness=0.5)
    """

    name: ClassVar[str] = "flexible"
    shape: str | None = None
    scale: str | None = None
    roughness: float | None = None

    def __post_init__(self) -> None:
        given = self.roughness
        if given is not None and (isinstance(given, bool) or not isinstance(given, Real) or not 0 <= given <= _LARGEST):
            raise BayesCREError(
                f"roughness must be a number from 0 to {_LARGEST:g}, not {given!r}. Leave it out to have it learnt."
            )
        if given == 0 and self.shape is not None:
            raise BayesCREError("With roughness=0 the effect is normal, so it has no shape. Leave one of them out.")

    def requests(self) -> list[Request]:
        return unit_requests(shape=self.shape, scale=self.scale)

    def describe(self) -> str:
        own = "a roughness learnt from the data" if self.roughness is None else f"roughness {self.roughness:.2g}"
        return f"flexible (a smooth transformation of the normal, with {own})"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        return [Effect(log_scale(parameters, spread), self.shape_predictors(parameters))]

    def shape_predictors(self, parameters: Parameters, name: str = SHAPE) -> tuple[Predictor, ...]:
        """The bumps' heights. An empty last value gives the kernel a place for each of S's coefficients."""
        roughness = replace(ROUGHNESS, value=None if self.roughness is None else float(self.roughness))
        coefficients = shape_coefficients(parameters, name, COSINES, Prior("Normal"), True, roughness)
        return *(Predictor.total(map(Predictor.__mul__, coefficients, line)) for line in HEIGHTS), Predictor()

    def raw_moments(self, ops: Ops, shape: Tensor) -> tuple[Tensor, Tensor]:
        return transformation.moments(ops, _weights(ops, shape))

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        weights = _weights(ops, shape)
        mean, sd = transformation.moments(ops, weights)
        z, slope = transformation.transformed(ops, mean + sd * v, weights @ transformation.INTEGRALS)
        return ops.log(sd * slope) + ops.log_normal(z, 0.0, 0.0)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        weights = _weights(NUMPY, shape)
        mean, sd = transformation.moments(NUMPY, weights)
        return (transformation.inverse(rng.standard_normal(shape.shape[:-1]), weights) - mean) / sd

    def limited(self, v: Array, shape: Array) -> Array:
        weights = _weights(NUMPY, shape)
        mean, sd = transformation.moments(NUMPY, weights)
        return (transformation.limited(mean + sd * v, weights) - mean) / sd


def _weights(ops: Ops, shape: Tensor) -> Tensor:
    if ops is NUMPY and shape.ndim > 1 and (shape == shape[..., :1, :]).all():  # as all units are, without shape=
        shape = shape[..., :1, :]
    return transformation.bump_weights(shape[..., :-1])
