"""Expected outcomes with the unit effect integrated out, through the kernels."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from bayescre.likelihood.average_kernel import average_kernel
from bayescre.likelihood.packing import Packing
from bayescre.likelihood.structure import Structure
from bayescre.numerics.lanes import WIDTH
from bayescre.numerics.ops import Array


def expected_sums(
    structure: Structure,
    thetas: Array,
    scenarios: tuple[Array, Array],
    units: Array,
    quantity: int,
    masses: sparse.coo_array,
) -> Array:
    """``masses`` times each row's expected quantity, as an array of (draw, scenario, line of ``masses``).

    A scenario is a version of the design's ``rows``. Each unit's effect follows its own distribution,
    given ``units``. Only one draw's rows are held at a time.
    """
    sample = structure.design.sample
    columns = [column for rows in scenarios for column in rows.T]
    packing = Packing(sample.starts, columns, units, np.zeros(len(units)), np.arange(len(sample.rows)))
    kernel = average_kernel(structure.family.kernel, structure.heterogeneity.kernel)
    data, options = (
        (packing.rows, packing.units, packing.starts),
        (structure.family.options, structure.heterogeneity.options),
    )
    results = np.empty((len(packing.rows), 2, WIDTH))
    packed_row, lane = np.divmod(packing.row_places()[masses.col], WIDTH)
    places = 2 * WIDTH * packed_row + lane
    lines = masses.shape[0]
    summing = sparse.csr_array(
        (np.tile(masses.data, 2), (np.r_[masses.row, masses.row + lines], np.r_[places, places + WIDTH])),
        shape=(2 * lines, results.size),
    )
    sums = np.empty((len(thetas), 2 * lines))
    for total, theta in zip(sums, np.array(thetas, order="C")):
        kernel(theta, *structure.layout.values(), data, options, quantity, results)
        total[:] = summing @ results.ravel()
    return sums.reshape(len(thetas), 2, lines)
