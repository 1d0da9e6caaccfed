"""The order in which the kernels take a model's predictors."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Column
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Component, Structure


def kernel_inputs(component: Component) -> list[Predictor]:
    """The row predictors, then the effect's shape, the unit inputs of ``kernels/inputs.py``, and an error's shape.

    The kernels have room for one random slope and one unit equation.
    """
    effect, absent = component.effect, [Predictor()] * 2
    (unit,) = [equation.predictors for equation in component.unit_equations] or [absent]
    (spread,) = [[slope.log_sd, slope.tangent] for slope in component.random_slopes] or [absent]
    return [
        *component.predictors,
        *(slope.regressor for slope in component.random_slopes),
        *effect.shape,
        *(effect.location, effect.log_scale, effect.logit, effect.loading),
        *unit[:2],
        *spread,
        *unit[2:],
    ]


def layout_of(structure: Structure) -> dict[str, Any]:
    """A Plan's fields: a slot for each input and column, and each component's matrix from theta to the slots."""
    if "layout" not in structure.memo:
        structure.memo["layout"] = _layout(structure)
    return structure.memo["layout"]


def coefficients_of(structure: Structure, predictor: int = 0) -> dict[Column, Array]:
    """For each column in one of the first component's row predictors, what takes ``[*theta, 1]`` to its coefficient."""
    layout = layout_of(structure)
    slots = zip(layout["inputs"], layout["per_unit"].tolist(), layout["positions"].tolist(), layout["matrices"][0])
    return {Column(bool(per_unit), at): line for number, per_unit, at, line in slots if number == predictor}


def _layout(structure: Structure) -> dict[str, Any]:
    terms = [
        (g, (number, int(column.per_unit), column.position), parameter, weight)
        for g, component in enumerate(structure.components)
        for number, predictor in enumerate(kernel_inputs(component))
        for (column, parameter), weight in predictor.terms.items()
    ]
    slots = {slot: place for place, slot in enumerate(sorted({term[1] for term in terms}))}
    parameters, form = structure.parameters, structure.form
    matrices = np.zeros((len(structure.components), len(slots), parameters.size + 1))
    for g, slot, parameter, weight in terms:
        matrices[g, slots[slot], parameter] = weight
    inputs, per_unit, positions = np.array(list(slots), np.int64).T
    measuring = [equation.measures_effect for equation in form.unit_equations]
    return {
        "size": parameters.size, "components": len(structure.components), "slots": len(slots),
        "inputs": inputs, "per_unit": per_unit, "positions": positions, "matrices": matrices,
        "predictors": len(form.predictors) + len(form.random_slopes), "k": len(form.effect.shape),
        "initial": False in measuring, "proxy": True in measuring, "slopes": len(form.random_slopes),
        "slope_target": sum(slope.target for slope in form.random_slopes),
        "origin": np.array(parameters.origin, float) if parameters.origin else 0,
    }  # fmt: skip
