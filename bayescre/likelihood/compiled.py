"""The likelihood as a function of the free parameters, through the kernels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescre.likelihood.kernels import likelihood_kernel
from bayescre.likelihood.packing import Packing
from bayescre.likelihood.quadrature import Rule
from bayescre.likelihood.structure import Structure
from bayescre.numerics.lanes import WIDTH
from bayescre.numerics.ops import Array
from bayescre.panel.specification import OUTCOME

SAMPLING_RULE = Rule(spacing=1.06, tail=1e-7)  # within 1e-6 a unit
FINE_RULE = Rule(spacing=0.75, tail=1e-13)  # smooth enough for numerical Hessians
_UNWANTED = np.empty(0)


@dataclass(frozen=True)
class UnitResults:
    """By unit, and unweighted. The last three have a line for each component."""

    loglik: Array
    shares: Array  # posterior chance of each component
    means: Array  # posterior moments of the effect within it
    variances: Array


class Likelihood:
    """Evaluates a Structure at the observed outcomes, or at others. Safe to call from several threads."""

    def __init__(self, structure: Structure, y: Array | None = None) -> None:
        design, family, size = structure.design, structure.family, structure.parameters.size
        self.structure, sample = structure, design.sample
        y = design.y if y is None else y
        # Rows and units that need the same work stand together, so that a whole batch can skip it.
        sides = np.nan_to_num(family.sides(y)[OUTCOME])
        likeness = sample.unit_means(sides) + 1e-3 * np.tanh(sample.unit_means(y) / (np.abs(y).mean() or 1.0))
        order = np.lexsort((sides, sample.unit_of_row))
        self._packing = packing = Packing(sample.starts, [*design.rows.T, y], design.units, likeness, order)
        self._constants = np.add.reduceat(family.log_constant(y), sample.starts[:-1])
        self._layouts = [
            (*c.slots(size), len(c.predictors), len(c.effect.shape)) for c in structure.components
        ]
        self._options = (family.options, structure.heterogeneity.options)
        lane_units = packing.units.transpose(1, 0, 2).reshape(design.units.shape[1], -1)
        logits = [component.effect.logit.coefficients(size) for component in structure.components]
        self._logits = [
            (matrix, lane_units[[column.position for column in columns]]) for columns, matrix in logits
        ]
        self._default = self._weighted(design.weights)

    def total(
        self, theta: Array, rule: Rule = SAMPLING_RULE, weights: Array | None = None
    ) -> tuple[float, Array]:
        """The log-likelihood, weighted by the design's weights or by ``weights``, and its gradient."""
        data, constant = self._default if weights is None else self._weighted(weights)
        if len(self._layouts) == 1:
            value, gradient = self._kernel(
                theta, *self._layouts[0], data, self._options, *rule, _UNWANTED, _UNWANTED
            )
            return value + constant, gradient
        results, pieces = self._mixture(theta, rule)
        return float(results.loglik @ data[2]) + constant, sum(
            (lines @ data[2]) @ matrix for lines, matrix in pieces
        )

    def units(self, theta: Array, rule: Rule = FINE_RULE) -> UnitResults:
        results, lanes = self._mixture(theta, rule)[0], self._packing.lanes
        loglik = results.loglik[lanes] + self._constants
        return UnitResults(
            loglik, results.shares[:, lanes], results.means[:, lanes], results.variances[:, lanes]
        )

    def scores(self, theta: Array, rule: Rule = FINE_RULE) -> Array:
        """The gradient of each unit's log-likelihood, unweighted."""
        return sum(lines.T @ matrix for lines, matrix in self._mixture(theta, rule)[1])[self._packing.lanes]  # type: ignore[index]

    @cached_property
    def _kernel(self) -> Any:
        return likelihood_kernel(self.structure.family.kernel, self.structure.heterogeneity.kernel)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_kernel"}

    def _weighted(self, weights: Array) -> tuple[tuple[Array, ...], float]:
        packing = self._packing
        by_lane = np.bincount(packing.lanes, weights, packing.size)
        return (packing.rows, packing.units, by_lane, packing.starts), float(weights @ self._constants)

    def _mixture(self, theta: Array, rule: Rule) -> tuple[UnitResults, list[tuple[Array, Array]]]:
        """The results by lane, and pairs (derivatives by some coefficients, the matrix that makes those)."""
        size = self._packing.size
        results, scores = np.empty((len(self._layouts), 3, size)), []
        for layout, out in zip(self._layouts, results):
            scores.append(np.empty((size // WIDTH, len(layout[0]), WIDTH)))
            self._kernel(
                theta, *layout, self._default[0], self._options, *rule, out.ravel(), scores[-1].ravel()
            )
        logits = np.array(
            [(matrix[:, :-1] @ theta + matrix[:, -1]) @ columns for matrix, columns in self._logits]
        )
        with np.errstate(all="ignore"):
            log_norm, priors = _normalise(logits)
            loglik, shares = _normalise(logits - log_norm + results[:, 0])
        pieces = []
        for layout, score, (matrix, columns), share, prior in zip(
            self._layouts, scores, self._logits, shares, priors
        ):
            lines = score.transpose(1, 0, 2).reshape(-1, size)
            pieces += [
                (np.where(share > 0, lines, 0.0) * share, layout[1][:, :-1]),
                (columns * (share - prior), matrix[:, :-1]),
            ]
        return UnitResults(loglik, shares, results[:, 1], results[:, 2]), pieces


def _normalise(logs: Array) -> tuple[Array, Array]:
    """logsumexp and softmax along the first axis, without SciPy's overhead on each call."""
    top = logs.max(axis=0)
    weights = np.exp(logs - top)
    total = weights.sum(axis=0)
    return top + np.log(total), weights / total
