"""The limits of a quantity, and the scale on which it has none: the log above one limit, and the logit between two."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from bayescre.arrays import Array

_TINY = 1e-300


class Range(NamedTuple):
    """Each limit is one number, or one for each quantity."""

    low: Array | float = -np.inf
    high: Array | float = np.inf

    def _gaps(self, x: Array) -> tuple[Array, Array]:
        """The distance from each limit, or 1 where there is none."""
        below, above = x - self.low, self.high - x
        least = np.where(np.isfinite(self.high - self.low), 1e-16 * (self.high - self.low), _TINY)
        below = np.where(np.isinf(below), 1.0, np.maximum(below, _TINY))
        return below, np.where(np.isinf(above), 1.0, np.maximum(above, least))

    @property
    def _free(self) -> Array:
        return np.isinf(self.low) & np.isinf(self.high)

    def unbounded(self, x: Array) -> Array:
        below, above = self._gaps(x)
        return np.where(self._free, x, np.log(below) - np.log(above))

    def slope(self, x: Array) -> Array:
        """The derivative of ``unbounded``."""
        below, above = self._gaps(x)
        return np.where(self._free, 1.0, np.isfinite(self.low) / below + np.isfinite(self.high) / above)

    def bounded(self, u: Array) -> Array:
        """The inverse of ``unbounded``."""
        has_low, has_high = (np.broadcast_to(np.isfinite(limit), u.shape) for limit in self)
        with np.errstate(all="ignore"):
            forms = [self.low + (self.high - self.low) * expit(u), self.low + np.exp(u), self.high - np.exp(-u)]
        return np.select([has_low & has_high, has_low, has_high], forms, u)
