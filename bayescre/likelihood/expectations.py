"""Expected outcomes with the unit effect integrated out, through the kernels."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from bayescre.likelihood.average_kernel import average_kernel
from bayescre.likelihood.packing import Packing
from bayescre.likelihood.structure import Structure
from bayescre.numerics.lanes import WIDTH
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.panel.design import Columns

_ROWS_AT_ONCE = 250_000


def expected_sums(
    structure: Structure,
    thetas: Array,
    scenarios: tuple[Columns, Columns],
    units: Array,
    quantity: int,
    masses: sparse.coo_array,
    only: int = -1,
) -> Array:
    """``masses`` times each row's expected quantity, as an array of (draw, scenario, line of ``masses``).

    A scenario is a version of the design's ``rows``. Each unit's effect follows its own distribution,
    given ``units``. With ``only``, the sum is that component's part. A thread holds one draw's rows at a time.
    """
    starts, by_row = structure.design.sample.starts, sparse.csc_array(masses)
    cuts = np.unique(np.append(np.searchsorted(starts, np.arange(0, starts[-1], _ROWS_AT_ONCE)), len(units)))
    sums = np.zeros((len(thetas), 2, by_row.shape[0]))
    for first, last in itertools.pairwise(cuts):
        rows = slice(starts[first], starts[last])
        columns, own = (
            [column[rows] for scenario in scenarios for column in scenario],
            starts[first : last + 1] - rows.start,
        )
        packing = Packing(own, columns, units[first:last], np.zeros(last - first), np.arange(own[-1]))
        _add_block(structure, thetas, packing, quantity, by_row[:, rows].tocoo(), only, sums)
    return sums


def _add_block(
    structure: Structure,
    thetas: Array,
    packing: Packing,
    quantity: int,
    masses: sparse.coo_array,
    only: int,
    sums: Array,
) -> None:
    kernel, layout = average_kernel(structure.family.kernel, structure.heterogeneity.kernel), structure.layout.values()
    data = packing.rows, packing.units, packing.starts
    options = structure.family.options, structure.heterogeneity.options
    packed_row, lane = np.divmod(packing.row_places()[masses.col], WIDTH)
    places, lines = 2 * WIDTH * packed_row + lane, masses.shape[0]
    summing = sparse.csr_array(
        (np.tile(masses.data, 2), (np.r_[masses.row, masses.row + lines], np.r_[places, places + WIDTH])),
        shape=(2 * lines, 2 * WIDTH * len(packing.rows)),
    )

    def fill(draws: Array) -> None:
        results = np.empty((len(packing.rows), 2, WIDTH))
        for draw in draws:
            kernel(np.array(thetas[draw]), *layout, data, options, quantity, only, results)
            sums[draw] += (summing @ results.ravel()).reshape(2, lines)

    in_threads(fill, len(thetas), masses.shape[1])
