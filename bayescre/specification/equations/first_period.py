"""Heckman's (1981) equation for a dynamic model's first outcome."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from bayescre.arrays import Array
from bayescre.design.formulas import FIRST_PERIOD, OUTCOME
from bayescre.specification.equation import Equation
from bayescre.specification.families.base import Family
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters
from bayescre.specification.structure import FurtherEquation, Structure

# One row a unit cannot show an error that is under 1% of the variance, however many units there are.
_MOST_FURTHER = 10.0


@dataclass(frozen=True)
class Heckman:
    """Gives a dynamic model's first outcome an equation of its own, after Heckman (1981). Pass it as ``initial=``.

    Parameters
    ----------
    formula : str, optional
        Its terms, each at the unit's first period, such as ``"~ x + z"``. By default the model's own regressors.
        The terms of ``correlated=`` are added.

    Examples
    --------
    >>> first = bc.Heckman("~ married + educ")
    >>> bc.CRE("union ~ lag(union) + married", union, unit="nr", time="year", family="probit", initial=first).n_obs
    4360
    """

    name: ClassVar[str] = "heckman"
    formula: str | None = None


@dataclass(frozen=True)
class FirstPeriod(FurtherEquation):
    """The first outcome has the model's family, with an index and a loading of its own."""

    rows_a_unit: ClassVar[int] = 1

    @classmethod
    def declare(cls, parameters: Parameters, family: Family, outcome: Equation) -> FirstPeriod:
        (centre, spread), prefix = family.index_scale(parameters.design), "initial: "
        own = [parameters.regression(FIRST_PERIOD, PRIOR_WIDTH * spread, centre, prefix), *outcome.predictors[1:]]
        if family.has_sigma:
            own[1] = parameters.scalar("initial: sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * spread))
        # A linear model's first outcome has accumulated the effect: its loading is 1 / (1 - the lag's coefficient).
        prior = Prior("Normal", mu=1.0, sigma=5.0 if family.linear else 1.5)
        return cls(own, parameters.scalar("initial: loading", prior) if parameters.has_effect else Predictor(), prefix)

    def described(self, structure: Structure, lines: list[str]) -> list[str]:
        names = ", ".join(structure.design.parts[FIRST_PERIOD].names)
        loading = "loading v + " * structure.heterogeneity.has_effect
        return [*lines, f"The first outcome has Heckman's equation, with an index of {loading}terms in {names}"]

    def open_sides(self, structure: Structure) -> dict[str, Array]:
        design = structure.design
        return {FIRST_PERIOD: structure.family.sides(design.first_outcomes[design.sample.unit_of_row])[OUTCOME]}

    def loading_limit(self, most: float, effect_sd: float) -> tuple[float, float]:
        return _MOST_FURTHER * effect_sd, 1.0
