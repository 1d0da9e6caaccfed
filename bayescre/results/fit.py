"""What every fit can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.analysis import density, dynamics, effects, unit_effects
from bayescre.analysis.scenarios import At
from bayescre.errors import BayesCREError, count
from bayescre.inference.draws import Draws
from bayescre.likelihood.moments import summary_values
from bayescre.reporting.text import format_table, section

if TYPE_CHECKING:
    from bayescre.models.base import Model


class Fit(ABC):
    """A fitted model.

    Its tables have the columns ``estimate``, ``se``, ``lower`` and ``upper``. For a posterior these
    are the mean, the standard deviation and an equal-tailed interval of probability ``prob``.

    Attributes
    ----------
    model
        The model that was fitted.
    n_units, n_obs : int
        The units and rows in the likelihood.
    warnings : list of str
        What the fit warned of. Empty if all is well.
    """

    def __init__(self, model: Model, draws: Draws, warnings: list[str]) -> None:
        self.model, self.warnings = model, warnings
        self.n_units, self.n_obs = model.n_units, model.n_obs
        self._structure, self._draws = model._structure, draws

    @property
    @abstractmethod
    def idata(self) -> Any:
        """The draws, as ArviZ takes them."""

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The coefficients and other parameters, on the data's own scale.

        Examples
        --------
        >>> fit.summary().loc["married"]  # doctest: +SKIP
        """
        values = summary_values(self._structure, self._draws.points)
        return self._draws.table(
            np.column_stack(list(values.values())), pd.Index(list(values), name="term"), prob
        )

    def ape(
        self,
        variables: str | Sequence[str] | None = None,
        at: At = None,
        by: str | None = None,
        given: Mapping[str, Any] | None = None,
        quantity: str = "mean",
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """Average partial effects, with each unit's effect integrated out.

        One variable changes in every row, and every term that uses it is built again. Unit means and
        initial values stay fixed. A continuous variable gives a derivative; a binary or categorical
        one, contrasts with its first level.

        Parameters
        ----------
        variables : str or list of str, optional
            By default every regressor but the period dummies. ``lag(x)`` is a variable of its own.
        at : dict, DataFrame or "means", optional
            Values to which regressors are set for everyone. Lists are crossed.
        by : str, optional
            A column within whose levels the effects are averaged.
        given : dict, optional
            Values for the terms on which the unit effect depends, such as ``{"mean(x)": 1}``: the
            effect for units with that history.
        quantity : {"mean", "positive"}
            The effect on the expected outcome, or on the chance that it is positive.

        Examples
        --------
        >>> fit.ape("married", by="black")  # doctest: +SKIP
        """
        draws = self._draws.thinned()
        return draws.table(
            *effects.partial_effects(self._structure, draws.points, variables, at, by, given, quantity), prob
        )

    def asf(
        self,
        at: At = None,
        quantity: str = "mean",
        *,
        by: str | None = None,
        given: Mapping[str, Any] | None = None,
        prob: float = 0.95,
    ) -> pd.DataFrame:
        """The average structural function: the mean outcome if everyone's regressors were set to ``at``.

        Regressors that ``at`` does not name keep their values. The arguments are those of ``ape``.

        Examples
        --------
        >>> fit.asf(at={"married": [0, 1], "lag(union)": 1})  # doctest: +SKIP
        """
        draws = self._draws.thinned()
        return draws.table(
            *effects.structural_function(self._structure, draws.points, at, by, given, quantity), prob
        )

    def dynamics(self, at: At = None, prob: float = 0.95) -> pd.DataFrame:
        """State dependence: the average partial effect of the lagged outcome.

        A binary outcome with one lag also gets the chances of ``entry`` and ``exit`` and, were each
        row's regressors to last for ever, the ``long_run_share`` of ones and their mean ``spell_length``.

        Examples
        --------
        >>> fit.dynamics(at={"married": 1})  # doctest: +SKIP
        """
        draws = self._draws.thinned()
        return draws.table(*dynamics.dynamics(self._structure, draws.points, at), prob)

    def density(
        self, grid: ArrayLike | None = None, at: Mapping[str, Any] | str | None = None, prob: float = 0.95
    ) -> pd.DataFrame:
        """The density of the unit effect about its linear mean, on the index's scale, with a pointwise band.

        For mass points the table holds their masses, indexed by their estimated places.

        Parameters
        ----------
        grid : array, optional
            Where to evaluate it. By default 201 points within 4.5 standard deviations.
        at : dict or "means", optional
            Unit-level terms, such as ``{"mean(x)": 1}``; the rest are at their means. The result is
            then the density of the whole effect, intercept included, for such units.

        Examples
        --------
        >>> fit.density()["estimate"].plot()  # doctest: +SKIP
        """
        draws = self._draws.thinned()
        table = draws.table(*density.effect_density(self._structure, draws, grid, at), prob)
        return table.assign(lower=table["lower"].clip(lower=0.0))

    def unit_effects(
        self, term: str = "Intercept", centred: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """Each unit's effect given its outcomes, indexed by its id. The interval allows for the parameters' uncertainty.

        Parameters
        ----------
        term : str
            ``"Intercept"``, or the regressor with a random slope.
        centred : bool
            By default the effect is whole: it includes the intercept and the unit-level terms, as a
            fixed effect would. If True it is the deviation from those, as lme4's ``ranef`` gives.

        Examples
        --------
        >>> fit.unit_effects().sort_values("estimate").tail()  # doctest: +SKIP
        """
        return unit_effects.unit_effects(self.model._likelihood, self._draws, term, centred, prob)

    @abstractmethod
    def _method_lines(self) -> list[str]:
        """How the fit was made."""

    def __repr__(self) -> str:
        structure = self._structure
        lines = [
            f"{type(self.model).__name__} {structure.family.name}: {structure.design.formulas.specification.formula}",
            f"Heterogeneity: {structure.heterogeneity.describe()}",
            f"{count(self.n_units, 'unit')}, {count(self.n_obs, 'row')}",
            *self._method_lines(),
        ]
        return "\n".join([*lines, "", format_table(self.summary()), *section("Warnings", self.warnings)])


def require_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise BayesCREError(
            f"Expected a fit, not a {type(fit).__name__}. Call fit(), fit_ml() or fit_map() on the model first."
        )
    return fit
