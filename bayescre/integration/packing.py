"""Laying units side by side in batches, one to a SIMD lane."""

from __future__ import annotations

from typing import Any

import numpy as np
from pandas.util import hash_array

from bayescre.arrays import Array
from bayescre.integration.kernels.interface import WIDTH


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

    A copy of more than ``most_cells`` is not made. ``rows`` then has each column's address, and ``sources[r]`` each
    lane's place in them, with its bits inverted if it is absent.
    """

    def __init__(
        self, starts: Array, row_columns: list[Array], units: Array, likeness: Array, order: Array, merge: bool = True,
        most_cells: float = np.inf,
    ) -> None:  # fmt: skip
        lengths, self._row_starts = np.diff(starts), starts
        fingerprints = self._fingerprints(row_columns, units, order) if merge else np.arange(len(lengths))
        _, distinct, copies = np.unique(fingerprints, return_index=True, return_inverse=True)
        ranking = np.lexsort((distinct, likeness[distinct], lengths[distinct]))
        self.lanes = np.argsort(ranking)[copies]
        members = np.pad(distinct[ranking], (0, -len(distinct) % WIDTH), mode="edge").reshape(-1, WIDTH)
        batch_lengths = lengths[members].max(axis=1)
        self.starts = np.append(0, np.cumsum(batch_lengths))
        self.units = aligned_zeros(len(members), units.shape[1], WIDTH)
        for position, column in enumerate(units.T):
            self.units[:, position] = column[members]
        period = (np.arange(self.starts[-1]) - np.repeat(self.starts[:-1], batch_lengths))[:, None]
        present = period < np.repeat(lengths[members], batch_lengths, axis=0)
        sources = np.repeat(starts[members], batch_lengths, axis=0) + period
        sources = order[np.minimum(sources, np.repeat(starts[members + 1] - 1, batch_lengths, axis=0), out=sources)]
        self._columns = len(row_columns) + 1
        if sources.size * self._columns > most_cells:
            self._held = [np.ascontiguousarray(column, float) for column in row_columns]
            addresses = np.array([column.ctypes.data for column in self._held], np.int64)
            self._rows = {"rows": addresses, "sources": np.invert(sources, out=sources, where=~present)}
            return
        rows = aligned_zeros(len(sources), self._columns, WIDTH)
        for position, column in enumerate(row_columns):
            rows[:, position] = column[sources]
        rows[:, -1] = present
        self._rows = {"rows": rows}

    @property
    def length(self) -> int:
        """The number of packed rows."""
        return int(self.starts[-1])

    @property
    def size(self) -> int:
        return len(self.units) * WIDTH

    @property
    def plan(self) -> dict[str, Any]:
        """The data's fields of a Plan."""
        return {
            **self._rows, "columns": self._columns, "units": self.units, "unit_columns": self.units.shape[1],
            "starts": self.starts, "batches": len(self.units), "longest": np.diff(self.starts).max(),
        }  # fmt: skip

    def row_places(self) -> Array:
        """Where each row, in the order given, stands in an array of (packed row, lane), flattened."""
        batch, lane = np.divmod(np.repeat(self.lanes, np.diff(self._row_starts)), WIDTH)
        return (self.starts[batch] + self._periods()) * WIDTH + lane

    def _periods(self) -> Array:
        starts = self._row_starts
        return np.arange(starts[-1]) - np.repeat(starts[:-1], np.diff(starts))

    def _fingerprints(self, row_columns: list[Array], units: Array, order: Array) -> Array:
        """64 bits a unit: among a million units, the chance of any false match is below 1e-7."""
        prints = np.zeros(len(units), np.uint64)
        for column in units.T:
            prints = hash_array(prints ^ hash_array(column))
        if len(np.unique(prints)) == len(prints):  # as with the mean of any continuous regressor
            return prints
        by_row = hash_array(self._periods() + 1)
        for columns in (row_columns[-1:], row_columns[:-1]):  # a continuous outcome, which is last, tells all apart
            for column in columns:
                by_row = hash_array(by_row ^ hash_array(column[order]))
            whole = hash_array(prints ^ np.add.reduceat(by_row, self._row_starts[:-1]))
            if len(np.unique(whole)) == len(whole):
                break
        return whole
