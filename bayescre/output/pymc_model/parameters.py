"""A model's parameters in PyMC, from the free variables through the named ones to ``theta``.

The likelihood takes ``theta``, but it is made again from ``beta``, ``rho`` and their like. Those are then the outcome's
parents, and ``pm.do`` on them reaches it. Each is made only of what it depends on, so the graph has no other arrows.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import TypeAlias

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayescre.arrays import Array, Tensor, pytensor_ops
from bayescre.design.gaps import typical_gap
from bayescre.specification.effects import dot, term_weights
from bayescre.specification.parameters.correlations import SINE, TANH
from bayescre.specification.parameters.pooling import from_gaps
from bayescre.specification.parameters.predictor import ONE
from bayescre.specification.parameters.records import Free, in_group
from bayescre.specification.parameters.slope_origin import move_origin
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.prior_sources import free_behind
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

Coordinates: TypeAlias = dict[str, Tensor]  # each free parameter's part of theta, by its name
_SHORTEST_GAP = 0.03  # in steps; over a shorter one, errors are still correlated when ar1 has rounded to zero


def theta_in(model: pm.Model, structure: Structure) -> Tensor:
    """Add the parameters to the ``model``, inside its context."""
    parameters = structure.parameters
    coordinates = {free.name: _free_variable(model, parameters.stated(free)) for free in parameters.free}
    coordinates |= _through_groups(parameters, coordinates)
    coordinates |= _through_correlations(structure, coordinates)
    coordinates |= _through_effect_covariance(structure, coordinates)
    coordinates |= _through_coefficients(model, structure, coordinates)
    return _joined(parameters, coordinates)


def _joined(parameters: Parameters, coordinates: Mapping[str, Tensor]) -> Tensor:
    """Zeros stand for any parameters that are left out."""
    return pt.concatenate([coordinates.get(free.name, np.zeros(len(free.positions))) for free in parameters.free])


def _free_variable(model: pm.Model, free: Free) -> Tensor:
    if free.labels is not None:
        model.add_coord(free.dimension, free.labels)
    dims = None if free.labels is None else free.dimension
    variable = getattr(pm, free.prior.distribution)(free.name, **free.prior.arguments, dims=dims)
    return pt.atleast_1d(free.prior.coordinate(pytensor_ops(), variable))


def _named(name: str, value: Tensor) -> Tensor:
    """A scalar variable, from a coordinate and as one."""
    return pm.Deterministic(name.replace("/", " over "), value[0])[None]


def _through_groups(parameters: Parameters, stated: Coordinates) -> Coordinates:
    """Each pooled group's own variable, from the mean and the gaps."""
    ops, lines, routed = pytensor_ops(), np.eye(parameters.size), {}
    from_gaps(lines, parameters.pooling_steps)
    for free in parameters.pooled:
        sources = (other for other in parameters.pooled if lines[free.start, other.start])
        value = free.prior.value(ops, sum(lines[free.start, other.start] * stated[other.name] for other in sources))
        own = (
            _named(free.name, value) if free.labels is None else pm.Deterministic(free.name, value, dims=free.dimension)
        )
        routed[free.name] = free.prior.coordinate(ops, own)
    return routed


def _through_correlations(structure: Structure, coordinates: Coordinates) -> Coordinates:
    ops, parameters, routed = pytensor_ops(), structure.parameters, {}
    for free in parameters.free:
        if free.stem not in parameters.correlations or parameters.stated(free).stem != free.stem:
            continue
        row, link = parameters.correlations[free.stem]
        if link is TANH or typical_gap(structure.design, 0.0) >= _SHORTEST_GAP:
            name = in_group(free.group, row)
            routed[free.name] = link.coordinate(ops, _named(name, link.correlation(ops, coordinates[free.name])))
    return routed


def _through_effect_covariance(structure: Structure, coordinates: Coordinates) -> Coordinates:
    """With a random slope. A mixture's ``sigma_unit`` and ``rho`` do not determine its components, and are left out."""
    ops, parameters, slopes = pytensor_ops(), structure.parameters, structure.form.regressor_slopes
    if not slopes or not slopes[0].random or len(structure.components) > 1 or parameters.groups:
        return {}
    if len(slopes) > 1:
        return _through_several_slopes(structure, coordinates)
    (slope,) = slopes
    log_sd, log_slope_sd, tangent = (coordinates[name] for name in ("sigma_centre", "sigma_slope", "rho_tangent"))
    if not parameters.origin:
        log_sd, tangent = move_origin(ops, log_sd, log_slope_sd, tangent, -slope.centre)
        log_sd = pt.log(_named("sigma_unit", pt.exp(log_sd)))
    if not parameters.asks_for("rho"):
        tangent = SINE.coordinate(ops, _named("rho", SINE.correlation(ops, tangent)))
    return dict(zip(("sigma_centre", "rho_tangent"), move_origin(ops, log_sd, log_slope_sd, tangent, slope.centre)))


def _through_several_slopes(structure: Structure, coordinates: Coordinates) -> Coordinates:
    """The summary's sds and correlations give the effects' covariance, whose Cholesky factor has the parameters."""
    parameters, slopes = structure.parameters, structure.form.regressor_slopes
    names = [slope.name for slope in slopes]
    log_sds = [next(x.name for x in parameters.free if [x.start] == slope.log_sd.positions) for slope in slopes]
    tangents = [*(f"rho_tangent: {name}".replace("/", " over ") for name in names), "rho_tangent"]
    own = {name: coordinates[name] for name in ("sigma_centre", *log_sds, *tangents[1:])}
    values = summary_values(structure, _joined(parameters, own), pytensor_ops())

    def named(row: str) -> Tensor:
        return values[row] if row in own else _named(row, values[row][None])[0]

    terms, sds = ["Intercept", *names], [named("sigma_unit"), *(named(f"sigma_slope: {name}") for name in names)]
    rhos = {(i, j): named(f"rho: {terms[i]}, {terms[j]}") for i, j in combinations(range(len(terms)), 2)}
    shown = pt.stack(
        [
            pt.stack([a * b * rhos.get((min(i, j), max(i, j)), 1.0) for j, b in enumerate(sds)])
            for i, a in enumerate(sds)
        ]
    )
    # From the slopes and then the intercept, as the likelihood takes them, to the terms.
    back = np.linalg.inv([[*term_weights(slopes, j), float(j is None)] for j in (None, *range(len(slopes)))])
    lines: list[list[Tensor]] = []
    for weights in back:
        lines.append(line := list[Tensor]())
        covariances = _product(back, _product(shown, weights))
        for j, other in enumerate(lines):
            left = covariances[j] - dot(line, other)
            line.append(pt.sqrt(left) if other is line else left / other[j])
    routed = {name: 0.5 * pt.log(dot(line, line))[None] for name, line in zip([*log_sds, "sigma_centre"], lines)}
    return routed | {name: pt.stack(line[:-1]) / line[-1] for name, line in zip(tangents[1:], lines[1:])}


def _through_coefficients(model: pm.Model, structure: Structure, coordinates: Coordinates) -> Coordinates:
    """The summary's coefficients are linear in their own free parameters, plus such shifts as a mixture's mean."""
    parameters, origin = structure.parameters, structure.family.origin
    vectors = parameters.vectors()
    # An ordered outcome's intercept is shown as a cut.
    apart = [row for row in parameters.reported if origin and row.name == "Intercept"]
    variables = {vector.name: vector.labels for vector in vectors}
    variables |= {key: [key] for key in (in_group(row.group, str(origin)) for row in apart)}
    rows = [*(row for row in parameters.reported if row.vector), *apart]
    used = {position for row in rows for _, position in row.value.terms} - {ONE}
    own, others = ([free for free in parameters.free if (free.start in used) == side] for side in (True, False))
    if not own:
        return {}
    dimensions = {vector.name: vector.dimension for vector in vectors}
    behind, lines = free_behind(structure, others), _linear_maps(structure, own)
    ends = np.cumsum([len(free.positions) for free in own])
    unshifted, matrices = [], []
    for name, labels in variables.items():
        matrix = np.array([lines[label][:ONE] for label in labels])
        blocks = zip(own, np.hsplit(matrix, ends[:-1]))
        value = sum(_product(block, coordinates[free.name]) for free, block in blocks if block.any())
        shift = pt.as_tensor(np.array([lines[label][ONE] for label in labels]))
        for j, label in ((j, label) for j, label in enumerate(labels) if label in behind):
            theta = _joined(parameters, {free.name: coordinates[free.name] for free in behind[label]})
            shift = pt.set_subtensor(shift[j], summary_values(structure, theta, pytensor_ops())[label])
        if name in dimensions:
            model.add_coord(dimensions[name], labels)
            unshifted.append(pm.Deterministic(name, value + shift, dims=dimensions[name]) - shift)
        else:
            unshifted.append(_named(name, value + shift) - shift)
        matrices.append(matrix)
    solved = _product(_left_inverse(np.vstack(matrices)), pt.concatenate(unshifted))
    return {free.name: solved[end - len(free.positions) : end] for free, end in zip(own, ends)}


def _linear_maps(structure: Structure, own: list[Free]) -> dict[str, Array]:
    """For each row of the summary: its slopes in the ``own`` parameters, and then its value where theta is zero."""
    positions = [position for free in own for position in free.positions]
    steps = np.eye(structure.parameters.size)[positions]
    with np.errstate(all="ignore"):  # a row that is not a coefficient may have no value there
        at_zero = summary_values(structure, np.zeros(structure.parameters.size))
        moved = [summary_values(structure, step) for step in steps]
        return {key: np.array([*(values[key] - x for values in moved), x]) for key, x in at_zero.items()}


def _product(matrix: Array, vector: Tensor) -> Tensor:
    """Without ``dot``, for which PyTensor warns of a missing BLAS, and numba of strided arrays."""
    return (vector * matrix).sum(axis=1)


def _left_inverse(matrix: Array) -> Array:
    """A coefficient that latent groups share has a row in each. Scaling the rows frees it of the regressors' units."""
    sizes = np.linalg.norm(matrix, axis=1)
    return np.asarray(np.linalg.pinv(matrix / sizes[:, None]) / sizes)
