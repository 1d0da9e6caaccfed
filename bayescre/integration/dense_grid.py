"""The likelihood stated plainly, for NumPy or as a PyTensor graph: the twin of the kernels.

It sums over one dense grid of the standardised effect. That is slow, and the grid must be finer than
the narrowest unit's posterior, but it can be read at a glance and differentiated by any backend.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.sample import Sample
from bayescre.integration.row_factors import joint_integrator_for
from bayescre.specification.effects import dot, factors_of
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure

_CELLS_A_BLOCK = 100_000
# Given some units, with their padded outcomes, which cells are real, and the predictors there: a value for each.
OfRows = Callable[[Array | slice, Tensor, Array, list[Tensor]], Tensor]


def padded_rows(sample: Sample, units: Array | slice = slice(None)) -> tuple[Array, Array]:
    """The modelled rows as a (unit, period) table in which short units repeat their last, and which cells are real."""
    starts, lengths = sample.starts[:-1][units, None], sample.lengths[units, None]
    period = np.arange(lengths.max())
    return starts + np.minimum(period, lengths - 1), period < lengths


def over_rows(structure: Structure, predictors: list[Predictor], theta: Tensor, y: Tensor, function: OfRows) -> Tensor:
    """``function`` of every unit, along the last axis, with ``y`` as (unit, period).

    If ``y`` is None the observed outcomes are used, in blocks of like length: one long unit then pads no others.
    """
    design, sample = structure.design, structure.design.sample
    by_row = design.units[sample.unit_of_row]
    values = [predictor.evaluate(theta, structure.parameters.size, by_row, design.rows) for predictor in predictors]

    def of_block(units: Array | slice) -> Tensor:
        rows, present = padded_rows(sample, units)
        return function(units, design.y[rows] if y is None else y, present, [value[rows] for value in values])

    if y is not None:
        return of_block(slice(None))
    order = np.argsort(sample.lengths, kind="stable")
    lengths = sample.lengths[order]
    cuts = np.diff(np.log2(lengths).astype(int)) | np.diff(np.cumsum(lengths) // _CELLS_A_BLOCK)
    return np.concatenate(list(map(of_block, np.split(order, 1 + np.flatnonzero(cuts)))), axis=-1)[
        ..., np.argsort(order)
    ]


def log_joint(
    ops: Ops, structure: Structure, number: int, theta: Tensor, y: Tensor, v: Tensor, w: Sequence[Tensor] = (),
    cluster: Tensor = 0.0,
) -> Tensor:  # fmt: skip
    """log f(y_i | c) + log q(v) in one component, as (node, unit). ``y`` is as in ``over_rows``.

    ``v`` is (node, unit or 1), and so is each of ``w``, the standard normals behind the random slopes. ``cluster`` is
    the effect of each unit's cluster.
    """
    integrator = joint_integrator_for(structure)
    structure = integrator.structure
    component, value = structure.components[number], partial(structure.unit_values, theta=theta)
    effect, slopes = component.effect, component.random_slopes
    factors = factors_of(ops, slopes, value)
    shifts = [dot(line, w) for line in factors.slopes]
    u = value(effect.location) + cluster + ops.exp(value(effect.log_scale)) * (factors.own * v + dot(factors.shared, w))
    c = value(effect.loading) * u

    def log_likelihood(units: Array | slice, y: Tensor, present: Array, values: list[Tensor]) -> Tensor:
        regressors, predictors = values[: len(slopes)], values[len(slopes) :]
        for slope, shift, regressor in zip(slopes, shifts, regressors):
            predictors[slope.target] = predictors[slope.target] + shift[:, units, None] * regressor
        return integrator.log_likelihood(ops, y, present, predictors, c[:, units])

    total = over_rows(structure, [*(x.regressor for x in slopes), *component.predictors], theta, y, log_likelihood)
    shape = ops.stack([structure.unit_values(x, theta) for x in effect.shape], axis=-1) if effect.shape else None
    total += structure.heterogeneity.log_density(ops, v, shape)
    for equation in component.further:
        total += equation.log_conditional(ops, structure, theta, u) + equation.log_marginal(ops, structure, theta, None)
    return total


def unit_loglik(
    ops: Ops, structure: Structure, theta: Tensor, y: Tensor, nodes: int = 161, reach: float = 8.0
) -> Tensor:
    """Each unit's log-likelihood, unweighted, from ``nodes`` points within ``reach`` sds. It has no clusters."""
    v, spacing = (
        np.linspace(-reach, reach, nodes, retstep=True) if structure.heterogeneity.continuous else (np.zeros(1), 1.0)
    )
    axes = np.meshgrid(*[v] * (1 + len(structure.form.random_slopes)))
    v, *w = (axis.reshape(-1, 1) for axis in axes)
    log_mass = len(axes) * np.log(spacing) + sum(NUMPY.log_normal(x, 0.0, 0.0) for x in w)
    logits = ops.stack([structure.unit_values(component.effect.logit, theta) for component in structure.components])
    joints = (log_joint(ops, structure, g, theta, y, v, w) for g in range(len(structure.components)))
    integrals = ops.stack([ops.logsumexp(joint + log_mass, axis=0) for joint in joints])
    return ops.logsumexp(logits + integrals, axis=0) - ops.logsumexp(logits, axis=0)
