"""The likelihood as a function of each row's index too, for a user's own model of that index."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.kernels.batch import PLAN
from bayescre.integration.kernels.interface import WIDTH
from bayescre.integration.kernels.log_density import log_density
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.specification.structure import Structure

_ADDRESSES = tuple(list(PLAN.names or ()).index(x) for x in ("shifts", "row_scores", "results", "unit_scores"))


class IndexedLikelihood:
    """``evaluate(index, theta)`` gives each unit's log-likelihood, its slope by each row's index, and its scores.

    The rows are in the order of the user's table. ``evaluate`` runs as it is, or compiled by numba and without the GIL.
    """

    def __init__(self, structure: Structure) -> None:
        self.structure, likelihood = structure, Likelihood(structure, merge=False)
        self._context = likelihood.context(SAMPLING_RULE)  # keeps the kernel's arrays alive
        self.evaluate = _evaluator(likelihood, self._context.record.view(np.int64))

    def __reduce__(self) -> tuple[Any, ...]:
        return IndexedLikelihood, (self.structure,)


def _evaluator(likelihood: Likelihood, words: Array) -> Callable[[Array, Array], tuple[Array, Array, Array]]:
    """A closure over arrays and integers alone, so that numba can compile it. ``words`` is the Plan's record."""
    structure, packing, constants = likelihood.structure, likelihood.packing, likelihood.constants
    sample, size, components = structure.design.sample, structure.parameters.size, len(structure.components)
    places, owners = np.empty((2, structure.design.n_obs), np.int64)
    places[sample.positions[likelihood.integrator.row_order()]] = packing.row_places()
    owners[sample.positions] = packing.lanes[sample.unit_of_row]
    lanes, width, cells = packing.lanes, packing.size, WIDTH * packing.length
    kernel = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 5)(log_density.address)
    # One block holds the kernel's tables, theta, the gradient and the value.
    by_row, each = cells, likelihood.results_a_component
    results = by_row + components * cells
    by_unit = results + (1 + each * components) * width
    own = by_unit + size * width
    offsets = (0, by_row, results, by_unit)

    def evaluate(index: Array, theta: Array) -> tuple[Array, Array, Array]:
        loglik, slopes, scores = np.full(len(lanes), -np.inf), np.zeros(len(places)), np.zeros((len(lanes), size))
        if len(index) != len(places):
            raise ValueError("index must have one value for each observed outcome.")
        if not np.isfinite(index.sum() + theta.sum()):
            return loglik, slopes, scores
        block, plan = np.zeros(own + 2 * size + 1), words.copy()
        block[own : own + size], block[places] = theta, index
        start = np.int64(block.ctypes.data)
        for j in range(4):
            plan[_ADDRESSES[j]] = start + 8 * offsets[j]
        x = start + 8 * own
        failed = kernel(size, int(x), int(x + 8 * size), int(x + 16 * size), int(np.int64(plan.ctypes.data)))
        if failed or not plan[0]:  # numba frees an array after its last use, so the plan is read again
            return loglik, slopes, scores
        for g in range(components):
            shares = block[results + (each * g + 1) * width :][owners]
            slopes += np.where(shares > 0, shares * block[by_row + g * cells :][places], 0.0)
        first = by_unit + lanes // WIDTH * size * WIDTH + lanes % WIDTH
        for j in range(size):
            scores[:, j] = block[first + j * WIDTH]
        return block[results:][lanes] + constants, slopes, scores

    return evaluate
