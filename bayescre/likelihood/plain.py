"""The likelihood stated plainly, for NumPy or as a PyTensor graph: the twin of the kernels.

It sums over one dense grid of the standardised effect. That is slow, and the grid must be finer than
the narrowest unit's posterior, but it can be read at a glance and differentiated by any backend.
"""

from __future__ import annotations

import numpy as np

from bayescre.likelihood.structure import Component, Structure
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.panel.sample import Sample


def padded_rows(sample: Sample) -> tuple[Array, Array]:
    """The modelled rows as a (unit, period) table in which short units repeat their last, and which cells are real."""
    period = np.arange(sample.lengths.max())
    return sample.starts[:-1, None] + np.minimum(
        period, sample.lengths[:, None] - 1
    ), period < sample.lengths[:, None]


def log_joint(
    ops: Ops, structure: Structure, component: Component, theta: Tensor, y: Tensor, v: Tensor
) -> Tensor:
    """log f(y_i | c) + log q(v) as (node, unit), for ``y`` as (unit, period) and ``v`` as (node, unit or 1)."""
    design, effect = structure.design, component.effect
    rows, present = padded_rows(design.sample)
    units = design.units[design.sample.unit_of_row]
    predictors = [
        p.evaluate(theta, structure.parameters.size, units, design.rows)[rows] for p in component.predictors
    ]
    c = (
        structure.unit_values(effect.location, theta)
        + ops.exp(structure.unit_values(effect.log_scale, theta)) * v
    )
    shape = (
        ops.stack([structure.unit_values(value, theta) for value in effect.shape], axis=-1)
        if effect.shape
        else None
    )
    outcomes = structure.family.log_likelihood(ops, y, present, predictors, c[..., None])
    return outcomes + structure.heterogeneity.log_density(ops, v, shape)


def unit_loglik(
    ops: Ops, structure: Structure, theta: Tensor, y: Tensor, nodes: int = 161, reach: float = 8.0
) -> Tensor:
    """Each unit's log-likelihood, unweighted, from ``nodes`` points within ``reach`` standard deviations."""
    v, spacing = (
        np.linspace(-reach, reach, nodes, retstep=True)
        if structure.heterogeneity.continuous
        else (np.zeros(1), 1.0)
    )
    logits = ops.stack(
        [structure.unit_values(component.effect.logit, theta) for component in structure.components]
    )
    integrals = [
        ops.logsumexp(log_joint(ops, structure, c, theta, y, v[:, None]), axis=0)
        for c in structure.components
    ]
    return (
        ops.logsumexp(logits + ops.stack(integrals), axis=0) - ops.logsumexp(logits, axis=0) + np.log(spacing)
    )
