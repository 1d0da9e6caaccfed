"""A Structure as a PyMC model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescre.arrays import Array, Tensor, pytensor_ops
from bayescre.errors import BayesCREError
from bayescre.integration.dense_grid import padded_rows, unit_loglik
from bayescre.integration.likelihood import Likelihood
from bayescre.memory import require_memory
from bayescre.output.pymc_model.op import UnitLogLikelihood
from bayescre.output.pymc_model.parameters import theta_in
from bayescre.postestimation.simulation import draw_outcomes
from bayescre.specification.structure import Structure


def _draw(structure: Structure, theta: Array, template: Array, rng: np.random.Generator, size: Any = None) -> Array:
    rows, present = padded_rows(structure.design.sample)
    thetas = np.broadcast_to(theta, (*(size or np.shape(theta)[:-1])[:-1], 1, theta.shape[-1]))
    tables = draw_outcomes(structure, thetas.reshape(-1, theta.shape[-1]), rng)[:, rows] * present
    return np.reshape(tables, (*thetas.shape[:-2], *rows.shape))


def _log_density(likelihood: Likelihood, nodes: int | None, y: Tensor, theta: Tensor, template: Tensor) -> Tensor:
    structure, theta = likelihood.structure, theta.flatten()
    if nodes is None:
        return structure.design.weights * UnitLogLikelihood(likelihood)(theta, y)
    return structure.design.weights * unit_loglik(pytensor_ops(), structure, theta, y, nodes)


def _support_point(variable: Tensor, size: Tensor, theta: Tensor, template: Tensor) -> Tensor:
    return pt.zeros_like(variable)


def build_pymc_model(likelihood: Likelihood, nodes: int | None = None) -> pm.Model:
    """The model on the kernels or, given a number of ``nodes``, on the plain graph.

    The observed variable is a table of (unit, period), with one log density a unit. Short units end
    in zeros, which the data variable ``present`` marks.
    """
    structure = likelihood.structure
    design = structure.design
    if nodes is not None and not likelihood.integrator.has_graph:
        raise BayesCREError("AR(1) errors and Heckman's equation run only on the compiled kernels. Leave nodes out.")
    if nodes is not None and (design.nesting or len(structure.form.random_slopes) > 1):
        raise BayesCREError("Nested effects and several slopes run only on the compiled kernels. Leave nodes out.")
    require_memory(
        64.0 * design.n_units * design.sample.lengths.max(),
        "The PyMC model, whose outcomes are a table of units by the longest unit's rows,",
        "Use fit(), whose memory follows the rows, or leave the longest units out.",
    )
    rows, present = padded_rows(design.sample)
    coords = {"unit": design.sample.ids.to_flat_index(), "period": np.arange(1, rows.shape[1] + 1)}
    with pm.Model(coords=coords) as model:
        theta = theta_in(model, structure)
        pm.Data("present", present.astype(float), dims=("unit", "period"))
        pm.CustomDist(
            structure.observed_name,
            theta,
            np.zeros(rows.shape[1]),  # tells PyMC the length of a unit's vector
            logp=partial(_log_density, likelihood, nodes),
            random=partial(_draw, structure),
            support_point=_support_point,
            signature="(p),(t)->(t)",
            observed=design.y[rows] * present,
            dims=("unit", "period"),
        )
    return model
