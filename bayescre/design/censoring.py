"""Which outcomes lie at a limit, whatever the precision in which they were stored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import DataWarning, count, warn

_SINGLE, _DOUBLE = 2 * float(np.finfo(np.float32).eps), 4 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Censoring:
    """By limit, how far from it rounding may have put an outcome."""

    margins: dict[float, float]

    @classmethod
    def of(cls, index: PanelIndex, outcome: Variable, limits: Sequence[float]) -> Censoring:
        single = limits and any(_is_single(index.column(str(leaf.source))) for leaf in outcome.leaves())
        least = 0.0 if isinstance(outcome.source, str) else 1.0  # a logarithm's error is absolute
        return cls({x: (_SINGLE if single else _DOUBLE) * max(abs(x), least) for x in limits if x})

    def snapped(self, y: pd.Series) -> pd.Series:
        for limit, margin in self.margins.items():
            y = y.mask((y - limit).abs() <= margin, limit)
        return y


def _is_single(column: pd.Series) -> bool:
    """Whether it holds fractions with no more digits than single precision has, whatever its type is now."""
    x = column.dropna().to_numpy() if column.dtype == float else np.zeros(0)
    with np.errstate(over="ignore"):
        return bool((x % 1).any() and (x.astype(np.float32) == x).all())


def describe_censoring(y: Array, limits: Sequence[float], name: str) -> list[str]:
    if not limits:
        return []
    if not np.isin(y, limits).any():
        warn(
            f"No row of {name!r} is censored: it runs from {y.min():.10g} to {y.max():.10g}, and never equals "
            f"{' or '.join(f'{limit:.10g}' for limit in limits)}. Set the limits with bc.Tobit(lower=..., upper=...), "
            "or use family='gaussian'.",
            DataWarning,
        )
    numbers = " and ".join(f"at {limit:g} in {int(np.sum(y == limit)):,}" for limit in limits)
    return [f"{name} is censored {numbers} of {count(len(y), 'row')}."]
