"""Expected outcomes with the unit effect integrated out, through the kernels."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bayescre.likelihood.average_kernel import average_kernel
from bayescre.likelihood.packing import Packing
from bayescre.likelihood.structure import Structure
from bayescre.numerics.lanes import WIDTH
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads


def expected_sums(
    structure: Structure,
    thetas: Array,
    scenarios: tuple[Array, Array],
    units: Array,
    quantity: int,
    masses: sparse.coo_array,
    only: int = -1,
) -> Array:
    """``masses`` times each row's expected quantity, as an array of (draw, scenario, line of ``masses``).

    A scenario is a version of the design's ``rows``. Each unit's effect follows its own distribution,
    given ``units``. With ``only``, the sum is that component's part. A thread holds one draw's rows at a time.
    """
    sample = structure.design.sample
    columns = [column for rows in scenarios for column in rows.T]
    packing = Packing(sample.starts, columns, units, np.zeros(len(units)), np.arange(len(sample.rows)))
    kernel = average_kernel(structure.family.kernel, structure.heterogeneity.kernel)
    data, options = (
        (packing.rows, packing.units, packing.starts),
        (structure.family.options, structure.heterogeneity.options),
    )
    packed_row, lane = np.divmod(packing.row_places()[masses.col], WIDTH)
    places = 2 * WIDTH * packed_row + lane
    lines = masses.shape[0]
    summing = sparse.csr_array(
        (np.tile(masses.data, 2), (np.r_[masses.row, masses.row + lines], np.r_[places, places + WIDTH])),
        shape=(2 * lines, 2 * WIDTH * len(packing.rows)),
    )
    sums = np.empty((len(thetas), 2 * lines))
    layout = structure.layout.values()

    def fill(draws: Array) -> None:
        results = np.empty((len(packing.rows), 2, WIDTH))
        for draw in draws:
            kernel(np.array(thetas[draw]), *layout, data, options, quantity, only, results)
            sums[draw] = summing @ results.ravel()

    in_threads(fill, len(thetas), len(sample.rows))
    return sums.reshape(len(thetas), 2, lines)
