"""A Structure as a PyMC model."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescre.bridge.op import UnitLogLikelihood
from bayescre.errors import BayesCREError
from bayescre.generation.outcomes import draw_outcomes
from bayescre.likelihood.compiled import Likelihood
from bayescre.likelihood.plain import padded_rows, unit_loglik
from bayescre.memory import require_memory
from bayescre.numerics.ops import Array, Tensor, pytensor_ops
from bayescre.structure.components import Structure
from bayescre.structure.moments import summary_values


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


def _through_coefficients(model: pm.Model, structure: Structure, theta: Tensor) -> Tensor:
    """``theta``, routed through ``beta`` and its like, so that ``pm.do`` on those reaches the outcome.

    Each adds its difference from the value that ``theta`` implies, which is zero unless it has been replaced.
    """
    parameters, values = structure.parameters, summary_values(structure, theta, pytensor_ops())
    for vector in parameters.vectors():
        model.add_coord(vector.dimension, vector.labels)
        implied = pt.stack([values[label] for label in vector.labels])
        steps = dict(zip(vector.labels, np.eye(len(vector.labels))))
        moves = parameters.moved(np.zeros((len(steps), parameters.size)), steps)
        theta = theta + (pm.Deterministic(vector.name, implied, dims=vector.dimension) - implied) @ moves
    return theta


def build_pymc_model(likelihood: Likelihood, nodes: int | None = None) -> pm.Model:
    """The model on the kernels or, given a number of ``nodes``, on the plain graph.

    The observed variable is a table of (unit, period), with one log density a unit. Short units end
    in zeros, which the data variable ``present`` marks.
    """
    structure = likelihood.structure
    design, parameters = structure.design, structure.parameters
    if nodes is not None and structure.components[0].links:
        raise BayesCREError("AR(1) errors and Heckman's equation run only on the compiled kernels. Leave nodes out.")
    require_memory(
        64.0 * design.n_units * design.sample.lengths.max(),
        "The PyMC model, whose outcomes are a table of units by the longest unit's rows,",
        "Use fit(), whose memory follows the rows, or leave the longest units out.",
    )
    rows, present = padded_rows(design.sample)
    with pm.Model(
        coords={"unit": design.sample.ids.to_flat_index(), "period": np.arange(1, rows.shape[1] + 1)}
    ) as model:
        coordinates = []
        for free in parameters.free:
            if free.labels is not None:
                model.add_coord(free.dimension, free.labels)
            dims = None if free.labels is None else free.dimension
            variable = getattr(pm, free.prior.distribution)(free.name, **free.prior.arguments, dims=dims)
            coordinates.append(pt.atleast_1d(pt.log(variable) if free.prior.positive else variable))
        theta = pt.concatenate(coordinates)
        theta = _through_coefficients(model, structure, theta)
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
