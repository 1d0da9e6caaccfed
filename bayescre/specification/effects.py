"""A unit's effects: an intercept of any density, and slopes that are normal."""

from __future__ import annotations

from dataclasses import dataclass, field

from bayescre.specification.parameters.predictor import Predictor


@dataclass(frozen=True)
class Effect:
    """The intercept c = loading (location + exp(log_scale) v), where v has the model's density and the given ``shape``.

    In a mixture, the chance of this component is proportional to exp(logit).
    """

    log_scale: Predictor = field(default_factory=Predictor)
    shape: tuple[Predictor, ...] = ()
    location: Predictor = field(default_factory=Predictor)
    logit: Predictor = field(default_factory=Predictor)
    loading: Predictor = field(default_factory=lambda: Predictor.fixed(1.0))


@dataclass(frozen=True)
class Slope:
    """The coefficient of ``regressor``, the column ``name`` less ``centre``, moves by ``shift``.

    If ``random``, it also has a normal part, whose correlation with the intercept is the sine of the
    angle with this ``tangent``.
    """

    name: str
    centre: float
    regressor: Predictor
    shift: Predictor = field(default_factory=Predictor)
    random: bool = False
    log_sd: Predictor = field(default_factory=Predictor)
    tangent: Predictor = field(default_factory=Predictor)
    target: int = 0  # which of the family's predictors it is a part of: 0 for the index, and 1 for log sigma
