"""The compiled likelihood as a PyTensor Op."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from bayescre.arrays import Array, Tensor
from bayescre.integration.dense_grid import padded_rows
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood


class _KernelOp(Op):
    """Takes theta, outcomes as (unit, period) and perhaps a third vector, and gives a vector."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self._present = padded_rows(likelihood.structure.design.sample)[1]

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(value).astype("float64") for value in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.compute(*inputs)

    def compute(self, *inputs: Array) -> Array:
        raise NotImplementedError

    def at_outcomes(self, y: Array) -> Likelihood:
        structure, rows = self.likelihood.structure, y[self._present]
        if np.array_equal(rows, structure.design.y):
            return self.likelihood
        return Likelihood(structure.on(structure.design.with_outcomes(rows)))


class UnitLogLikelihood(_KernelOp):
    """Each unit's log-likelihood, unweighted."""

    def compute(self, *inputs: Array) -> Array:
        theta, y = inputs
        return self.at_outcomes(y).units(np.array(theta), SAMPLING_RULE).loglik

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        return [WeightedScore(self.likelihood)(*inputs, *cotangents), grad_undefined(self, 1, inputs[1])]

    L_op = pullback  # its name before PyTensor 3


class WeightedScore(_KernelOp):
    """The gradient of a weighted sum of the units' log-likelihoods."""

    def compute(self, *inputs: Array) -> Array:
        theta, y, weights = inputs
        return self.at_outcomes(y).total(np.array(theta), SAMPLING_RULE, weights)[1]


@numba_funcify.register(_KernelOp)
def _call_from_numba(op: _KernelOp, **_: Any) -> Callable[..., Array]:
    """Hand over to the kernel that is already compiled, which releases the GIL, and not compile it again."""
    compute = op.compute

    @numba.njit
    def call(*inputs: Array) -> Array:
        with numba.objmode(result="float64[:]"):
            result = compute(*inputs)
        return result

    return call
