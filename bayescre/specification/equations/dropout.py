"""A hazard of leaving the panel that shares the unit effect with the outcome: Wu and Carroll (1988)."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from bayescre.arrays import Array
from bayescre.design.formulas import DROPOUT
from bayescre.design.leaving import remaining
from bayescre.errors import BayesCREError
from bayescre.specification.families.base import Family
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters
from bayescre.specification.structure import FurtherEquation, Structure

LOADING = "dropout: loading"


@dataclass(frozen=True)
class Dropout:
    """A probit model of leaving the panel for good, in which the unit effect enters. Pass it as ``dropout=``.

    A unit is at risk in each period after one in which it was seen, up to the panel's last. A missed period that is
    followed by a return is a gap, and not dropout.

    Parameters
    ----------
    formula : str
        The terms of the hazard, each at its last observed value: ``"~ lag(y) + z"`` holds the last outcome.
    loading : float, optional
        The coefficient of the unit effect in the hazard, if it is not to be estimated. With 0, leaving is unrelated
        to the effect, and the outcome's equation is that of the model without ``dropout=``.
    censored : str, optional
        A column that is true, in any of its rows, for a unit whose follow-up ended by design. It has not left.

    Examples
    --------
    >>> trial = bc.load_example("depression")
    >>> leaving = bc.Dropout("~ lag(bdi)")
    >>> bc.CRE("bdi ~ month", trial, unit="patient", time="month", dropout=leaving).n_units
    97
    """

    name: ClassVar[str] = "dropout"
    formula: str = "~ 1"
    loading: float | None = None
    censored: str | None = None

    def __post_init__(self) -> None:
        given = self.loading
        if given is not None and (isinstance(given, bool) or not isinstance(given, Real) or not np.isfinite(given)):
            raise BayesCREError(f"loading must be a finite number, not {given!r}. Leave it out to have it estimated.")


@dataclass(frozen=True)
class Hazard(FurtherEquation):
    """After each row the unit leaves with the chance Phi(index + loading c).

    The second predictor is the row's status: 1 if the unit then left, -1 if it stayed, and 0 if it was not at risk.
    """

    @classmethod
    def declare(cls, parameters: Parameters, family: Family) -> Hazard:
        design, prefix = parameters.design, "dropout: "
        assert design.leaving
        status, given = design.rows[:, design.leaving.status.position], design.formulas.specification.dropout_loading
        index = parameters.regression(DROPOUT, PRIOR_WIDTH, float(ndtri(np.mean(status[status != 0] > 0))), prefix)
        if given and not parameters.has_effect:
            raise BayesCREError("A pooled model has no unit effect to load on dropout. Leave loading out.")
        loading = Predictor.fixed(float(given)) if given else Predictor()
        if given is None and parameters.has_effect:  # a typical effect may move the hazard's index by about 1
            loading = parameters.scalar(LOADING, Prior("Normal", sigma=1 / family.effect_scale(design)))
        return cls([index, Predictor.fixed(1.0, design.leaving.status)], loading, prefix)

    def described(self, structure: Structure, lines: list[str]) -> list[str]:
        design, given = structure.design, structure.design.formulas.specification.dropout_loading
        effect = f"{'loading' if given is None else format(given, 'g')} v + " if self.loading.terms else ""
        counts = ", ".join(f"{period}: {number:,.6g}" for period, number in remaining(design).items())
        return [
            *lines,
            f"P(leaving before the next period) = Phi({effect}terms in {', '.join(design.parts[DROPOUT].names)})",
            "Leaving may depend on those, but not on the outcome that would have come next",
            f"Units remaining, by {design.sample.index.time}: {counts}",
        ]

    def open_sides(self, structure: Structure) -> dict[str, Array]:
        assert structure.design.leaving
        status = structure.design.rows[:, structure.design.leaving.status.position]
        return {DROPOUT: np.where(status == 0, np.nan, status)}

    def loading_limit(self, most: float, effect_sd: float) -> tuple[float, float]:
        return most, 0.0


def hazard_of(structure: Structure) -> Hazard | None:
    return next((equation for equation in structure.form.further if isinstance(equation, Hazard)), None)
