"""The order in which the kernels take a model's predictors."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Column
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Component, Structure


def kernel_inputs(component: Component) -> list[Predictor]:
    """In the order that ``kernels/inputs.py`` gives. The kernels have room for one unit equation."""
    effect, absent = component.effect, [Predictor()] * 2
    (unit,) = [equation.predictors for equation in component.unit_equations] or [absent]
    return [
        *component.predictors,
        *(slope.regressor for slope in component.random_slopes),
        *effect.shape,
        *(effect.location, effect.log_scale, effect.logit, effect.loading),
        *unit,
        *[Predictor()] * (2 + len(effect.shape) - len(unit)),
        *_spreads(component),
    ]


def _spreads(component: Component) -> list[Predictor]:
    of_slopes = [x for slope in component.random_slopes for x in (slope.log_sd, slope.tangent, *slope.tangents)]
    return of_slopes if component.effect.cluster is None else [*of_slopes, component.effect.cluster]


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
        "spreads": len(_spreads(form)), "nested": form.effect.cluster is not None,
        "additive": len(form.equations) == 1 and len(form.regressor_slopes) == len(form.slopes),
        "origin": np.array(parameters.origin, float) if parameters.origin else 0,
    }  # fmt: skip
