"""The records that a table of parameters keeps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto

from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior


def in_group(group: int | None, name: str) -> str:
    return name if group is None else f"{group}: {name}"


class Kind(Enum):
    """What some free parameters stand for, where a search or a test treats them apart."""

    COEFFICIENTS = auto()  # a regression's, whitened
    CONTRASTS = auto()  # between a mixture's components
    SHAPE = auto()  # of a density
    OTHER = auto()


@dataclass(frozen=True)
class Free:
    """Neighbouring free parameters with the same independent prior: one random variable in PyMC."""

    name: str
    stem: str  # the name without its latent group
    prior: Prior
    start: int
    labels: Sequence[str] | None  # None for a scalar
    penalty: bool  # whether maximum likelihood keeps the prior
    scatter: bool  # whether the optimiser's further starts draw it at random
    kind: Kind
    group: int | None  # None if all latent groups share it
    declared: str  # the name under which it takes a prior

    @property
    def positions(self) -> range:
        return range(self.start, self.start + (1 if self.labels is None else len(self.labels)))

    @property
    def dimension(self) -> str:
        return f"{self.stem}_term"


@dataclass(frozen=True)
class Vector:
    """Reported coefficients that share one variable of the posterior."""

    name: str
    labels: list[str]

    @property
    def dimension(self) -> str:
        return self.name.removesuffix("beta") + "term"


@dataclass(frozen=True)
class Reported:
    """A parameter as the user knows it: ``value``, or its exponential if it is ``positive``."""

    name: str
    value: Predictor
    prior: str
    positive: bool = False
    vector: str | None = None  # the variable of the posterior that holds it among others
    group: int | None = None
    is_term: bool = False  # whether the user named it, as a column or a term of a formula

    @property
    def key(self) -> str:
        return in_group(self.group, self.name)
