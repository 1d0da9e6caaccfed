"""Putting a component together, with the features that its design asks for."""

from __future__ import annotations

from bayescre.design.formulas import FIRST_PERIOD, INITIAL
from bayescre.errors import BayesCREError, count
from bayescre.specification.effects import Effect
from bayescre.specification.equation import Equation
from bayescre.specification.equations.dropout import Hazard
from bayescre.specification.equations.first_period import FirstPeriod
from bayescre.specification.equations.initial_density import InitialDensity
from bayescre.specification.equations.serial import SerialErrors
from bayescre.specification.families.base import Family
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters
from bayescre.specification.structure import Component, Errors, FurtherEquation, Structure

_MOST_SLOPES, _MOST_BY_QUADRATURE = 5, 2


def require_integrable(structure: Structure) -> Structure:
    """Refuse more random slopes than can be integrated out, or than the periods can show."""
    slopes, longest = len(structure.form.random_slopes), structure.design.sample.lengths.max()
    if slopes > (most := _MOST_SLOPES if structure.has_closed_form_slopes else _MOST_BY_QUADRATURE):
        raise BayesCREError(
            f"slopes= gives {slopes} columns, and this model takes at most {most}. A linear model takes {_MOST_SLOPES} "
            "if it has independent errors and no equation for the first period or for dropout, and any other takes "
            f"{_MOST_BY_QUADRATURE}. Keep the slopes that matter most."
        )
    if slopes > 1 and longest <= slopes + 1:
        raise BayesCREError(
            f"An intercept and {slopes} slopes fit any unit with {count(longest, 'row')} exactly, and none has more, "
            f"so their variances cannot be told from the error's. That takes {slopes + 2} periods: use fewer slopes."
        )
    return structure


def declare_cluster(parameters: Parameters, spread: float) -> Predictor | None:
    """The log sd of a cluster's effect, in a nested model."""
    design = parameters.design
    if not design.nesting:
        return None
    name = design.nesting.labels.name
    if not parameters.has_effect:
        raise BayesCREError(
            f"nested_in= puts a level above a unit effect, and this model has none. Pass unit={name!r} "
            "for an effect at that level alone, or allow for it with fit.robust(cluster=...)."
        )
    if design.surveyed:
        raise BayesCREError(
            "A nested model takes no sampling_weights=, since a cluster's likelihood is not a product over its units. "
            f"Leave nested_in out and report fit.robust(cluster={name!r}), or leave the weights out."
        )
    return parameters.scalar("sigma_cluster", Prior("HalfNormal", sigma=PRIOR_WIDTH * spread / 2))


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
