"""The likelihood stated plainly, for NumPy or as a PyTensor graph: the twin of the kernels.

It sums over one dense grid of the standardised effect. That is slow, and the grid must be finer than
the narrowest unit's posterior, but it can be read at a glance and differentiated by any backend.
"""

from __future__ import annotations

import numpy as np

from bayescre.likelihood.anchor import GRID, MEAN, plain_anchor
from bayescre.likelihood.structure import Component, Proxy, Structure
from bayescre.numerics.ops import NUMPY, Array, Ops, Tensor
from bayescre.panel.sample import Sample
from bayescre.parameters.predictor import Predictor


def padded_rows(sample: Sample) -> tuple[Array, Array]:
    """The modelled rows as a (unit, period) table in which short units repeat their last, and which cells are real."""
    period = np.arange(sample.lengths.max())
    return sample.starts[:-1, None] + np.minimum(period, sample.lengths[:, None] - 1), period < sample.lengths[:, None]


def log_joint(
    ops: Ops, structure: Structure, component: Component, theta: Tensor, y: Tensor, v: Tensor, w: Tensor = 0.0
) -> Tensor:
    """log f(y_i | c) + log q(v) as (node, unit), for ``y`` as (unit, period) and ``v`` as (node, unit or 1).

    ``w``, shaped like ``v``, is the standard normal behind a random slope.
    """
    design, effect, slope = structure.design, component.effect, component.random_slope
    rows, present = padded_rows(design.sample)
    size, units = structure.parameters.size, design.units[design.sample.unit_of_row]
    index, *others = (
        predictor.evaluate(theta, size, units, design.rows)[rows] for predictor in component.row_predictors
    )
    standardised = v
    if slope:
        sd, tangent = ops.exp(structure.unit_values(slope.log_sd, theta)), structure.unit_values(slope.tangent, theta)
        index = index + (sd * w)[..., None] * slope.regressor.evaluate(theta, size, units, design.rows)[rows]
        standardised = (v + tangent * w) / (1 + tangent**2) ** 0.5
    scale = ops.exp(structure.unit_values(effect.log_scale, theta))
    u = structure.unit_values(effect.location, theta) + scale * standardised
    c = structure.unit_values(component.loading, theta) * u
    total = structure.family.log_likelihood(ops, y, present, [index, *others], c[..., None])
    total += structure.heterogeneity.log_density(ops, v, _stacked(ops, structure, effect.shape, theta))
    if component.proxy:
        total += _log_proxy(ops, structure, component.proxy, theta, u)
    return total + structure.log_initial(ops, component, theta)


def _stacked(ops: Ops, structure: Structure, shape: tuple[Predictor, ...], theta: Tensor) -> Tensor:
    return ops.stack([structure.unit_values(value, theta) for value in shape], axis=-1) if shape else None


def _log_proxy(ops: Ops, structure: Structure, proxy: Proxy, theta: Tensor, u: Tensor) -> Tensor:
    """Shiu and Hu (2013), eq. 7. The distribution's density is standardised, and its anchor is found as it stands."""
    distribution, shape = structure.heterogeneity, _stacked(ops, structure, proxy.shape, theta)
    anchor = 0.0
    if proxy.level != MEAN:
        own = shape[0] if proxy.shape else None
        mean, sd = distribution.raw_moments(own)
        raw = distribution.log_density(ops, (GRID - mean) / sd, own) - ops.log(sd)
        anchor = (plain_anchor(ops, raw, proxy.level) - mean) / sd
    log_error = structure.unit_values(proxy.log_error, theta)
    error = (structure.unit_values(proxy.residual, theta) - u) * ops.exp(-log_error)
    return distribution.log_density(ops, anchor + error, shape) - log_error


def unit_loglik(
    ops: Ops, structure: Structure, theta: Tensor, y: Tensor, nodes: int = 161, reach: float = 8.0
) -> Tensor:
    """Each unit's log-likelihood, unweighted, from ``nodes`` points within ``reach`` standard deviations."""
    v, spacing = (
        np.linspace(-reach, reach, nodes, retstep=True) if structure.heterogeneity.continuous else (np.zeros(1), 1.0)
    )
    w, log_mass = np.zeros(len(v)), np.full(len(v), np.log(spacing))
    if structure.components[0].random_slope:
        v, w = (axis.ravel() for axis in np.meshgrid(v, v))
        log_mass = 2 * np.log(spacing) + NUMPY.log_normal(w, 0.0, 0.0)
    logits = ops.stack([structure.unit_values(component.effect.logit, theta) for component in structure.components])
    joints = (
        log_joint(ops, structure, component, theta, y, v[:, None], w[:, None]) for component in structure.components
    )
    integrals = ops.stack([ops.logsumexp(joint + log_mass[:, None], axis=0) for joint in joints])
    return ops.logsumexp(logits + integrals, axis=0) - ops.logsumexp(logits, axis=0)
