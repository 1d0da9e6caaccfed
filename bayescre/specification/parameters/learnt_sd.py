"""The standard deviation of a block of coefficients, which the data choose once and every fit then holds fixed."""

from __future__ import annotations

import math
from dataclasses import dataclass

from bayescre.specification.parameters.priors import Prior, log_prior


@dataclass(frozen=True)
class LearntSd:
    """It is sought on a grid that halves seven times from ``cap``. ``fitting/learnt_sd.py`` does that."""

    name: str  # as it is printed, and saved
    prior: Prior  # of the sd itself
    cap: float
    provisional: float  # at which the model is built, and the search begins
    value: float | None = None  # until it is learnt, unless the user gave it

    @property
    def current(self) -> float:
        return self.provisional if self.value is None else self.value

    def log_prior(self, value: float) -> float:
        """The density of the sd, and not of its logarithm, up to a constant."""
        return log_prior(math.log(value), *self.prior._form)[0] - math.log(value)
