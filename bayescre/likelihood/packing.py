"""Laying units side by side in batches, one to a SIMD lane."""

from __future__ import annotations

from typing import Any

import numpy as np
from pandas.util import hash_array

from bayescre.numerics.ops import Array
from bayescre.simd.lanes import WIDTH


def aligned_zeros(*shape: int) -> Array:
    """An array that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    raw = np.zeros(size + 8)
    skip = -raw.ctypes.data % 64 // 8
    return raw[skip : skip + size].reshape(shape)


class Packing:
    """Row and unit columns in the kernels' layout. With ``merge``, identical units share one lane.

    A batch is as long as its longest unit and takes as many nodes as its hardest, so units are
    sorted by length and then by ``likeness``. Short units repeat their last row, marked absent, and
    the last batch repeats its last unit.

    ``rows[r, j]`` holds column ``j`` of packed row ``r``, then the mark. Batch ``b`` has rows
    ``starts[b]:starts[b + 1]``. Unit ``i`` is in lane ``lanes[i]``, counted across all batches.
    """

    def __init__(
        self, starts: Array, row_columns: list[Array], units: Array, likeness: Array, order: Array, merge: bool = True
    ) -> None:
        lengths = np.diff(starts)
        self._unit_of_row = np.repeat(np.arange(len(lengths)), lengths)
        self._period = np.arange(starts[-1]) - starts[self._unit_of_row]
        fingerprints = self._fingerprints(starts, row_columns, units, order) if merge else np.arange(len(lengths))
        _, distinct, copies = np.unique(fingerprints, return_index=True, return_inverse=True)
        ranking = np.lexsort((distinct, likeness[distinct], lengths[distinct]))
        self.lanes = np.argsort(ranking)[copies]
        members = np.pad(distinct[ranking], (0, -len(distinct) % WIDTH), mode="edge").reshape(-1, WIDTH)
        batch_lengths = lengths[members].max(axis=1)
        self.starts = np.append(0, np.cumsum(batch_lengths))
        owners = np.repeat(members, batch_lengths, axis=0)
        period = (np.arange(len(owners)) - np.repeat(self.starts[:-1], batch_lengths))[:, None]
        sources = order[starts[owners] + np.minimum(period, lengths[owners] - 1)]
        self.rows = aligned_zeros(len(owners), len(row_columns) + 1, WIDTH)
        for position, column in enumerate(row_columns):
            self.rows[:, position] = column[sources]
        self.rows[:, -1] = period < lengths[owners]
        self.units = aligned_zeros(len(members), units.shape[1], WIDTH)
        self.units[:] = units[members].transpose(0, 2, 1)

    @property
    def size(self) -> int:
        return len(self.units) * WIDTH

    @property
    def plan(self) -> dict[str, Any]:
        """The data's fields of a Plan."""
        return {
            "rows": self.rows, "columns": self.rows.shape[1], "units": self.units, "unit_columns": self.units.shape[1],
            "starts": self.starts, "batches": len(self.units), "longest": np.diff(self.starts).max(),
        }  # fmt: skip

    def row_places(self) -> Array:
        """Where each row, in the order given, stands in an array of (packed row, lane), flattened."""
        batch, lane = np.divmod(self.lanes[self._unit_of_row], WIDTH)
        return (self.starts[batch] + self._period) * WIDTH + lane

    def _fingerprints(self, starts: Array, row_columns: list[Array], units: Array, order: Array) -> Array:
        """64 bits a unit: among a million units, the chance of any false match is below 1e-7."""
        prints = hash_array(self._period + 1)
        for column in row_columns:
            prints = hash_array(prints ^ hash_array(column[order]))
        prints = np.add.reduceat(prints, starts[:-1])
        for column in units.T:
            prints = hash_array(prints ^ hash_array(column))
        return prints
