"""Expected outcomes with the unit effect integrated out, through the kernels."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors
from bayescre.design.design import Columns
from bayescre.integration.averages import Average
from bayescre.integration.kernels.interface import WIDTH
from bayescre.integration.packing import Packing
from bayescre.integration.tabulation import has_one_curve, intercept_alone, tabulated_sums
from bayescre.specification.families.base import MEAN
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure
from bayescre.threads import in_threads

_ROWS_AT_ONCE = 100_000


def expected_sums(
    structure: Structure, thetas: Array, versions: Sequence[Regressors], quantity: int, masses: sparse.sparray,
    only: int = -1,
) -> Array:  # fmt: skip
    """``masses`` times each row's expected quantity, as an array of (draw, version, line of ``masses``).

    There are one or two ``versions`` of the regressors. Each unit's effect follows its own distribution, given its
    unit terms. With ``only``, the sum is that component's part. A thread holds a few draws' rows at a time.
    """
    if quantity == MEAN and any(slope.target for slope in structure.form.slopes):  # sigma does not move a linear mean
        structure = replace(structure, components=[replace(c, slopes=c.regressor_slopes) for c in structure.components])
    starts, by_row = structure.design.sample.starts, sparse.csc_array(masses)
    cuts = np.unique(np.append(np.searchsorted(starts, np.arange(0, starts[-1], _ROWS_AT_ONCE)), len(starts) - 1))
    sums = np.zeros((len(thetas), len(versions), by_row.shape[0]))
    for first, last in itertools.pairwise(cuts):
        rows, own = slice(starts[first], starts[last]), starts[first : last + 1] - starts[first]
        blocks = [Regressors([column[rows] for column in x.rows], x.units[first:last]) for x in versions]
        tabulated, shared = (
            only < 0 and has_one_curve(intercept_alone(structure), quantity),
            (own, quantity, by_row[:, rows]),
        )
        if tabulated and (found := _by_table(structure, thetas, blocks, *shared)) is not None:
            sums += found
        elif versions[0].units is versions[-1].units:  # the kernel takes two versions of the rows, and one of the units
            sums += _by_nodes(structure, thetas, blocks[0], blocks[-1].rows, *shared, only)[:, : len(blocks)]
        else:
            sums += np.hstack([_by_nodes(structure, thetas, x, x.rows, *shared, only)[:, :1] for x in blocks])
    return sums


def _by_table(
    structure: Structure, thetas: Array, versions: list[Regressors], starts: Array, quantity: int,
    masses: sparse.csc_array,
) -> Array | None:  # fmt: skip
    columns, matrix = structure.form.predictors[0].coefficients(structure.parameters.size)
    x, lengths = np.empty((len(columns), len(versions), starts[-1])), np.diff(starts)
    for own, column in zip(x, columns):
        j = column.position
        own[:] = [np.repeat(units[:, j], lengths) if column.per_unit else rows[j] for rows, units in versions]
    coefficients, each = thetas @ matrix[:, :-1].T + matrix[:, -1], sparse.block_diag([masses] * len(versions), "csr")
    regressors = [_column(slope.regressor, versions, lengths) for slope in structure.form.random_slopes]
    sums = tabulated_sums(structure, thetas, coefficients, x.reshape(len(x), each.shape[1]), quantity, each, regressors)
    return None if sums is None else sums.reshape(len(thetas), len(versions), -1)


def _column(predictor: Predictor, versions: list[Regressors], lengths: Array) -> Array:
    """A predictor that has no parameter, in the rows of each version in turn."""
    return np.concatenate(
        [
            sum(
                weight * (np.repeat(units[:, x.position], lengths) if x.per_unit else rows[x.position])
                for (x, _), weight in predictor.terms.items()
            )
            for rows, units in versions
        ]
    )


def _by_nodes(
    structure: Structure, thetas: Array, first: Regressors, second: Columns, starts: Array, quantity: int,
    by_row: sparse.csc_array, only: int,
) -> Array:  # fmt: skip
    """As ``expected_sums``, with each row's integral over the effect taken by quadrature."""
    columns, units, masses = [*first.rows, *second], first.units, by_row.tocoo()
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
