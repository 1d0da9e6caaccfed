"""The outcome of a test."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from bayescre.design.design import Design
from bayescre.errors import BayesCREError


def refuse_sampling_weights(design: Design, test: str) -> None:
    if design.surveyed:
        raise BayesCREError(
            f"{test} needs a true likelihood, which sampling weights do not give. Rank the fits with bc.compare, or "
            "test the unweighted model if the weights depend on the regressors alone."
        )


def simulated_p_value(statistic: float, simulated: ArrayLike) -> float:
    """The Monte Carlo p-value: (1 + the simulated statistics that are as large) / (1 + their number)."""
    return float((1 + np.sum(np.asarray(simulated) >= statistic)) / (1 + np.size(simulated)))


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """A test's ``statistic`` and ``p_value``. Printed, it gives a verdict at the 5% level.

    ``df`` is the degrees of freedom, or None if the reference distribution was simulated.
    """

    name: str
    statistic: float
    p_value: float
    df: int | None
    method: str
    if_rejected: str
    if_not_rejected: str

    @property
    def verdict(self) -> str:
        return self.if_rejected if self.p_value <= 0.05 else self.if_not_rejected

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df = {self.df}"
        numbers = f"statistic = {self.statistic:.3f}{df}, p = {self.p_value:.3g} ({self.method})"
        return "\n".join([self.name, numbers, textwrap.fill(self.verdict, 100)])
