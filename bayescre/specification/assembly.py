"""Putting a component together, with the features that its design asks for."""

from __future__ import annotations

from bayescre.design.formulas import FIRST_PERIOD, INITIAL
from bayescre.specification.effects import Effect
from bayescre.specification.equation import Equation
from bayescre.specification.equations.dropout import Hazard
from bayescre.specification.equations.first_period import FirstPeriod
from bayescre.specification.equations.initial_density import InitialDensity
from bayescre.specification.equations.serial import SerialErrors
from bayescre.specification.families.base import Family
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.structure import Component, Errors, FurtherEquation


def declare_component(parameters: Parameters, family: Family, equations: list[Equation], effect: Effect) -> Component:
    """Declare what a model has beside the family's ``equations`` and the effect. Saved fits rest on this order."""
    design, errors = parameters.design, Errors()
    further: list[FurtherEquation] = [InitialDensity.declare(parameters)] if INITIAL in design.parts else []
    slopes = family.slopes(parameters)
    if design.formulas.specification.errors == "ar1":
        errors = SerialErrors.declare(parameters)
    if FIRST_PERIOD in design.parts:
        further.append(FirstPeriod.declare(parameters, family, equations[0]))
        # The first outcome has accumulated past errors, and with a correlation of its own a linear model is exact.
        if family.linear and isinstance(errors, SerialErrors):
            errors = errors.with_own_first(parameters)
    if design.leaving:
        further.append(Hazard.declare(parameters, family))
    return Component(equations, effect, slopes, further, errors)
