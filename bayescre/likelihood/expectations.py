"""Expected outcomes with the unit effect integrated out, through the kernels."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from scipy import sparse

from bayescre.families.base import MEAN
from bayescre.likelihood.averages import Average
from bayescre.likelihood.packing import Packing
from bayescre.likelihood.tabulation import has_one_curve, tabulated_sums
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.panel.design import Columns
from bayescre.simd.lanes import WIDTH
from bayescre.structure.components import Structure

_ROWS_AT_ONCE = 100_000


def expected_sums(
    structure: Structure,
    thetas: Array,
    scenarios: tuple[Columns, Columns],
    units: Array,
    quantity: int,
    masses: sparse.sparray,
    only: int = -1,
) -> Array:
    """``masses`` times each row's expected quantity, as an array of (draw, scenario, line of ``masses``).

    A scenario is a version of the design's ``rows``. Each unit's effect follows its own distribution,
    given ``units``. With ``only``, the sum is that component's part. A thread holds a few draws' rows at a time.
    """
    if quantity == MEAN and structure.components[0].volatility:  # it does not move a linear model's mean
        structure = replace(structure, components=[replace(c, volatility=None) for c in structure.components])
    starts, by_row = structure.design.sample.starts, sparse.csc_array(masses)
    cuts = np.unique(np.append(np.searchsorted(starts, np.arange(0, starts[-1], _ROWS_AT_ONCE)), len(units)))
    sums = np.zeros((len(thetas), 2, by_row.shape[0]))
    for first, last in itertools.pairwise(cuts):
        rows = slice(starts[first], starts[last])
        blocks, own = [[column[rows] for column in scenario] for scenario in scenarios], starts[first : last + 1]
        arguments = structure, thetas, blocks, units[first:last], own - rows.start, quantity, by_row[:, rows]
        found = _by_table(*arguments) if only < 0 and has_one_curve(structure, quantity) else None
        sums += _by_nodes(*arguments, only) if found is None else found
    return sums


def _by_table(
    structure: Structure, thetas: Array, scenarios: list[Columns], units: Array, starts: Array, quantity: int,
    masses: sparse.csc_array,
) -> Array | None:  # fmt: skip
    columns, matrix = structure.components[0].inputs[0].coefficients(structure.parameters.size)
    x, lengths = np.empty((len(columns), 2, starts[-1])), np.diff(starts)
    for own, column in zip(x, columns):
        place = column.position
        own[:] = np.repeat(units[:, place], lengths) if column.per_unit else [rows[place] for rows in scenarios]
    coefficients, both = thetas @ matrix[:, :-1].T + matrix[:, -1], sparse.block_diag([masses, masses], "csr")
    sums = tabulated_sums(structure, thetas, coefficients, x.reshape(len(x), 2 * starts[-1]), quantity, both)
    return None if sums is None else sums.reshape(len(thetas), 2, -1)


def _by_nodes(
    structure: Structure, thetas: Array, scenarios: list[Columns], units: Array, starts: Array, quantity: int,
    by_row: sparse.csc_array, only: int,
) -> Array:  # fmt: skip
    columns, masses = [column for scenario in scenarios for column in scenario], by_row.tocoo()
    packing = Packing(starts, columns, units, np.zeros(len(units)), np.arange(starts[-1]))
    average = Average(structure, quantity, only, **packing.plan)
    packed_row, lane = np.divmod(packing.row_places()[masses.col], WIDTH)
    places, lines = 2 * WIDTH * packed_row + lane, masses.shape[0]
    summing = sparse.csr_array(
        (np.tile(masses.data, 2), (np.r_[masses.row, masses.row + lines], np.r_[places, places + WIDTH])),
        shape=(2 * lines, 2 * WIDTH * packing.length),
    )
    sums = np.empty((len(thetas), 2, lines))

    def fill(draws: Array) -> None:
        results = np.empty((packing.length, 2, WIDTH))
        for draw in draws:
            average(thetas[draw], results)
            sums[draw] = (summing @ results.ravel()).reshape(2, lines)

    in_threads(fill, len(thetas), masses.shape[1])
    return sums
