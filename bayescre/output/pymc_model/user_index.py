"""The integrated likelihood as a PyMC distribution whose index is the user's own tensor."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.raise_op import CheckAndRaise

from bayescre.arrays import Array, Tensor
from bayescre.integration.user_index import IndexedLikelihood
from bayescre.postestimation.simulation import draw_outcomes
from bayescre.specification.structure import Structure

_SAME_OUTCOMES = CheckAndRaise(ValueError, "bc.Integrated holds the outcomes that it was given. Build a new model.")
_SAME_DATA = CheckAndRaise(
    ValueError, "pm.set_data cannot replace the units or the outcomes of bc.Integrated. Build a new model."
)


class _UnitLogLikelihood(Op):
    """One pass of the kernel gives the value and all that the gradient needs."""

    def __init__(self, likelihood: IndexedLikelihood) -> None:
        self.likelihood = likelihood

    def make_node(self, index: Tensor, theta: Tensor) -> Apply:
        return Apply(self, [index, theta], [pt.dvector(), pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.likelihood.evaluate(*inputs)):
            output[0] = value

    def pullback(self, inputs: list[Tensor], outputs: list[Tensor], cotangents: list[Tensor]) -> list[Tensor]:
        sample = self.likelihood.structure.design.sample
        owners = sample.unit_of_row[np.argsort(sample.positions)]
        return [cotangents[0][owners] * outputs[1], (cotangents[0][:, None] * outputs[2]).sum(axis=0)]

    L_op = pullback  # its name before PyTensor 3


@numba_funcify.register(_UnitLogLikelihood)
def _compile(op: _UnitLogLikelihood, **_: Any) -> Callable[..., Any]:
    return numba.njit(op.likelihood.evaluate)


def _log_density(op: _UnitLogLikelihood, observed: Array, y: Tensor, index: Tensor, theta: Tensor) -> Tensor:
    return _SAME_OUTCOMES(op(index.flatten(), theta.flatten())[0], pt.all(pt.eq(y, observed)))


def _draw(structure: Structure, index: Array, theta: Array, rng: np.random.Generator, size: Any = None) -> Array:
    design, batch = structure.design, tuple(size or np.broadcast_shapes(index.shape[:-1], theta.shape[:-1]))
    index, theta = (np.broadcast_to(x, (*batch, x.shape[-1])) for x in (index, theta))
    y, positions = np.empty(index.shape), design.sample.positions
    assert design.offset
    for place in np.ndindex(batch):
        rows = design.rows.copy()
        rows[:, design.offset.position] = index[place][positions]
        y[place][positions] = draw_outcomes(structure.on(replace(design, rows=rows)), theta[place][None], rng)[0]
    return y


def _support_point(observed: Array, variable: Tensor, size: Tensor, index: Tensor, theta: Tensor) -> Tensor:
    return pt.as_tensor(observed)


def while_unchanged(index: Tensor, data: Tensor) -> Tensor:
    """``index``, which raises an error once ``pm.set_data`` has replaced ``data``. The kernel holds a copy of that."""
    given, length = data.get_value().copy(), data.shape[0]
    same = pt.eq(data[: len(given)], pt.as_tensor(given)[:length])
    return _SAME_DATA(index, pt.eq(length, len(given)), pt.all(same))


def integrated_variable(name: str, structure: Structure, index: Tensor, theta: Tensor) -> Tensor:
    """Its value has a cell for each row, and its log density one for each unit. The design's offset is zero."""
    observed = structure.design.y[np.argsort(structure.design.sample.positions)]
    return pm.CustomDist(
        name,
        pt.specify_shape(index.astype("float64"), len(observed)),
        theta.astype("float64"),
        logp=partial(_log_density, _UnitLogLikelihood(IndexedLikelihood(structure)), observed),
        random=partial(_draw, structure),
        support_point=partial(_support_point, observed),
        signature="(n),(p)->(n)",
        observed=observed,
    )
