"""A simulated panel with its true values."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array


@dataclass(frozen=True)
class Simulated:
    """A simulated panel. It unpacks as ``data, truth``.

    Attributes
    ----------
    data : DataFrame
        With the columns ``unit``, ``time``, ``y`` and ``x``, and those that the design adds.
    truth : dict
        By the names of a fit's summary, and ``"ape(x)"`` and the like for average partial effects.
        These average over the sample's own regressors and the true distribution of the effect.
    density : callable, optional
        The true density of the effect on a grid, given any unit-level values that the design names.
    """

    data: pd.DataFrame
    truth: dict[str, float]
    density: Callable[..., Array] | None = None

    def __iter__(self) -> Iterator[Any]:
        return iter((self.data, self.truth))


def long_frame(first_period: int, **columns: Array) -> pd.DataFrame:
    """From arrays of (unit, period), or of (unit, 1) for what is constant."""
    shape = columns["y"].shape
    unit, time = np.indices(shape).reshape(2, -1)
    values = {name: np.broadcast_to(column, shape).ravel() for name, column in columns.items()}
    return pd.DataFrame({"unit": unit + 1, "time": time + first_period, **values})
