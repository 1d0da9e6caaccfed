"""A unit's effects: an intercept of any density, slopes that are normal, and its cluster's normal effect."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bayescre.arrays import Ops, Tensor
from bayescre.specification.parameters.predictor import Predictor


@dataclass(frozen=True)
class Effect:
    """The intercept c = loading (location + exp(log_scale) v), where v has the model's density and the given ``shape``.

    In a mixture, the chance of this component is proportional to exp(logit). In a nested model the location also has
    a normal part that the unit's cluster shares, whose log sd is ``cluster``.
    """

    log_scale: Predictor = field(default_factory=Predictor)
    shape: tuple[Predictor, ...] = ()
    location: Predictor = field(default_factory=Predictor)
    logit: Predictor = field(default_factory=Predictor)
    loading: Predictor = field(default_factory=lambda: Predictor.fixed(1.0))
    cluster: Predictor | None = None


@dataclass(frozen=True)
class Slope:
    """The coefficient of ``regressor`` moves by ``shift`` and, if ``random``, by a normal part too.

    The regressor is the column ``name``, plus the earlier slopes' columns times ``earlier``, less ``centre``. The
    ``tangent`` sets the normal part's correlation with the intercept, and ``tangents`` those with the earlier slopes.
    """

    name: str
    centre: float
    regressor: Predictor
    shift: Predictor = field(default_factory=Predictor)
    random: bool = False
    log_sd: Predictor = field(default_factory=Predictor)
    tangent: Predictor = field(default_factory=Predictor)
    target: int = 0  # which of the family's predictors it is a part of: 0 for the index, and 1 for log sigma
    earlier: tuple[float, ...] = ()
    tangents: tuple[Predictor, ...] = ()


class Factors(NamedTuple):
    """With independent standard normals w, slope j is ``slopes[j] @ w``, and v becomes ``own v + shared @ w``."""

    own: Tensor
    shared: list[Tensor]
    slopes: list[list[Tensor]]


def factors_of(ops: Ops, slopes: Sequence[Slope], value: Callable[[Predictor], Tensor]) -> Factors:
    """Of some random slopes. Each line of the Cholesky factor is an sd times (its tangents, 1) over that length."""

    def direction(tangents: Sequence[Predictor]) -> list[Tensor]:
        values = list(map(value, tangents))
        return [x / (1 + sum(x**2 for x in values)) ** 0.5 for x in (*values, 1.0)]

    *shared, own = direction([slope.tangent for slope in slopes])
    lines = [[ops.exp(value(slope.log_sd)) * x for x in direction(slope.tangents)] for slope in slopes]
    return Factors(own, shared, [line + [0 * line[0]] * (len(slopes) - len(line)) for line in lines])


def dot(weights: Sequence[Tensor], values: Sequence[Tensor]) -> Tensor:
    return sum(weight * value for weight, value in zip(weights, values))


def term_weights(slopes: Sequence[Slope], term: int | None) -> list[float]:
    """How each slope enters the coefficient of a slope's own column or, with None, the intercept where all are zero."""
    if term is None:
        return [-slope.centre for slope in slopes]
    return [slope.earlier[term] if j > term else float(j == term) for j, slope in enumerate(slopes)]
