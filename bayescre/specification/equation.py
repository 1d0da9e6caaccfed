"""An equation: linear predictors, and the loading with which the unit effect enters them."""

from __future__ import annotations

from dataclasses import dataclass, field

from bayescre.specification.parameters.predictor import Predictor


@dataclass(frozen=True)
class Equation:
    """Its linear predictor is ``index + loading * c``. Its rows in the summary begin with ``prefix``.

    The ``predictors`` are the index and then any others of its family, such as log sigma.
    """

    predictors: list[Predictor]
    loading: Predictor = field(default_factory=lambda: Predictor.fixed(1.0))
    prefix: str = ""

    @property
    def index(self) -> Predictor:
        return self.predictors[0]

    @property
    def inputs(self) -> list[Predictor]:
        """What the family's density takes from it."""
        return self.predictors

    def loading_limit(self, most: float, effect_sd: float) -> tuple[float, float] | None:
        """For maximum likelihood: a limit on sd(c) (|loading| - allowance), and that allowance.

        ``most`` is the limit for the outcome's own index, in multiples of its typical sd, ``effect_sd``.
        """
        return None


@dataclass(frozen=True)
class LoadedEquation(Equation):
    """One of several that a family joins in each row. ``index_sd`` is the typical size of its index."""

    index_sd: float | None = None

    @property
    def inputs(self) -> list[Predictor]:
        return [*self.predictors, self.loading]

    def loading_limit(self, most: float, effect_sd: float) -> tuple[float, float] | None:
        return None if self.index_sd is None else (most * self.index_sd, 0.0)
