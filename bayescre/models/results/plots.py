"""The figures that every fit gives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError
from bayescre.models.results.estimates import Estimates, on_its_cores
from bayescre.output import panel_plots, plots
from bayescre.output.term_selection import Patterns, chosen_terms
from bayescre.postestimation.checks import predictive
from bayescre.postestimation.effects import treated
from bayescre.postestimation.effects.scenarios import At
from bayescre.postestimation.effects.subgroups import Subset, names_of
from bayescre.postestimation.prediction import residuals, trajectories

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Plots(Estimates):
    """Each method draws one of the fit's tables, and returns the matplotlib figure."""

    def plot_density(self, at: Mapping[str, Any] | str | None = None, prob: float = 0.95) -> Figure:
        """The unit effect's density with its band, beside the normal with the same mean and variance."""
        return plots.density(self.density(at=at, prob=prob), self._structure.heterogeneity.continuous, prob)

    def plot_ape(self, variables: str | Sequence[str] | None = None, **options: Any) -> Figure:
        """Average partial effects with their intervals. The arguments are those of ``ape``."""
        title = "Average elasticity of" if options.get("elasticity") else "Average partial effect on"
        return self._plot_effects(self.ape(variables, **options), title, options)

    def plot_asf(self, at: str | Mapping[str, Any], **options: Any) -> Figure:
        """The structural function along a variable, or the first in a dict, with a line for each value of the rest."""
        if isinstance(at, str):
            design = self._structure.design
            variable = design.regressor(at)
            levels, x = design.levels(variable), design.values[variable.key]
            if not levels and x.nunique() > 8:
                levels = np.linspace(x.quantile(0.02), x.quantile(0.98), 14).tolist()
            at = {at: levels or np.unique(x)}
        table = self.asf(at, **options)
        return plots.curves(table, "Chance" if self._by_category(options) else f"Mean of {self._outcome(options)}")

    @on_its_cores
    def plot_att(
        self, by: str = "event", prob: float = 0.95, *, percent: bool = False, subset: Subset = None,
        kind: str = "population", unconditional: bool | None = None,
    ) -> Figure:  # fmt: skip
        """The event study of a ``Staggered`` fit, with pointwise and simultaneous intervals. See ``att``."""
        if len(names_of(by)) != 1:
            raise BayesCREError(f"plot_att takes one name in by=, such as 'event' or 'cohort', not {by!r}.")
        estimand = treated.TreatmentEffects(by=by, percent=percent, subset=subset, kind=kind)
        effects, design = treated.effects_on_treated(self._fitted, estimand, unconditional), self._structure.design
        together = effects.table(treated.simultaneous_prob(effects, prob))
        title = f"Effect on {design.formulas.outcome_name}{' (%)' * percent}"
        references = treated.cells_of(design).references if names_of(by) == ["event"] else []
        return panel_plots.event_study(effects.table(prob), together, references, title, prob)

    def plot_dynamics(self, at: At = None, prob: float = 0.95) -> Figure:
        """A binary outcome's persistence by its sources, or an ordered one's transitions. See ``dynamics``."""
        if self._structure.family.ordered:
            return plots.by_category(self.dynamics(at, prob), "The chance of each category next period", zero=False)
        return plots.persistence(self.dynamics(at, prob, sources=True))

    def plot_groups(self) -> Figure:
        """Every unit's chance of each group, sorted, beside the groups' shares."""
        return plots.membership(self.group_probabilities(), self.group_shares())

    def plot_check(self, check: predictive.Check | None = None) -> Figure:
        """Each observed statistic against its simulated distribution. Pass ``model.check_prior()`` to see that one."""
        return plots.checks(check or self.check())

    def plot_sensitivity(self, confounding: Mapping[str, ArrayLike] | None = None, prob: float = 0.95) -> Figure:
        """Effects against the left-out dependence, or against dropout's loading, as ``sensitivity`` gives them."""
        draw = plots.over_loadings if self._structure.design.leaving else plots.sensitivity
        return draw(self.sensitivity(confounding, prob))

    def plot_coefficients(
        self, keep: Patterns = None, drop: Patterns = None, *, prob: float = 0.95, exponentiate: bool = False
    ) -> Figure:
        """Coefficients with their intervals, and latent groups side by side.

        Parameters
        ----------
        keep, drop : str or list of str, optional
            Rows of the summary, by name or pattern, as for ``bc.table``. By default the formula's own terms.
        exponentiate : bool
            Show odds, hazard or rate ratios.
        """
        table, part = self.summary(prob, exponentiate=exponentiate), self._structure.design.parts[OUTCOME]
        table = table if table.index.nlevels > 1 else pd.concat({1: table})
        products = {position for position, _, _ in self._structure.design.products}
        own = [name for name, x in zip(part.names, part.columns) if not x.per_unit and x.position not in products]
        if keep is None and not own:
            raise BayesCREError("The formula has no regressor. Name the rows to draw, as in keep='Intercept'.")
        terms = chosen_terms(table.index.get_level_values(1), own if keep is None else keep, drop)
        table = pd.concat([table[table.index.get_level_values(1) == term] for term in terms])
        title = ", ".join(filter(None, table["scale"].unique())).capitalize() if exponentiate else "Coefficient"
        return plots.coefficients(table, f"{title}, with {prob:.0%} interval", float(exponentiate))

    def plot_unit_effects(self, term: str = "Intercept", centred: bool = False, prob: float = 0.95) -> Figure:
        """Each unit's effect with its interval, from the lowest to the highest. See ``unit_effects``."""
        table, clusters = (
            self.unit_effects(term, centred, prob),
            term == "cluster" and bool(self._structure.design.nesting),
        )
        title = "Cluster effect" if clusters else "Unit effect" if term == "Intercept" else f"Each unit's {term}"
        return panel_plots.unit_effects(
            table, title, clusters or (centred and term != "sigma"), "Clusters" if clusters else "Units"
        )

    @on_its_cores
    def plot_residuals(self, kind: str | None = None, seed: int = 0) -> Figure:
        """Residuals against the normal, against the prediction from the regressors, and by period.

        They are quantile residuals by default or, for a fractional outcome, response residuals. See ``residuals``.
        """
        design, kind = self._structure.design, kind or ("response" if self._structure.family.quasi else "quantile")
        values = residuals.residuals(self._fitted, kind, np.random.default_rng(seed))
        periods = None if design.sample.index.time is None else trajectories.period_codes(design)
        # Unlike a prediction that uses the unit's own outcomes, this one is unrelated to the residual.
        return panel_plots.residuals(values, kind, residuals.fitted_values(self._fitted, "population"), periods)

    @on_its_cores
    def plot_trajectories(self, by: str | None = None, *, kind: str = "population", prob: float = 0.95) -> Figure:
        """The observed mean outcome in each period, beside the fitted one.

        Parameters
        ----------
        by : str, optional
            A column, or ``"group"`` for latent groups, with a line for each of its levels.
        kind : {"population", "unit"}
            As for ``asf``. Where units leave because of their outcomes, the population's line departs from the
            observed means, as it should. That of ``"unit"`` follows those who stay. With ``dropout=`` both are shown.
        """
        design, table = self._structure.design, trajectories.trajectories(self._fitted, by, kind, prob)
        title = f"Mean of {design.formulas.outcome_name}"
        both = design.leaving and kind == "population"
        stayers = trajectories.trajectories(self._fitted, by, "unit", prob) if both else None
        return panel_plots.trajectories(table, str(design.sample.index.time), title, prob, stayers)

    def _by_category(self, options: Mapping[str, Any]) -> bool:
        return self._structure.family.ordered and options.get("quantity", "mean") == "mean"

    def _plot_effects(self, table: pd.DataFrame, title: str, options: Mapping[str, Any]) -> Figure:
        draw = plots.by_category if self._by_category(options) else plots.intervals
        return draw(table, f"{title} {self._outcome(options)}")

    def _outcome(self, options: Mapping[str, Any]) -> str:
        name = self._structure.design.formulas.outcome_name
        if self._by_category(options):
            return f"the chance of each category of {name}"
        return f"({name} > 0)" if options.get("quantity") == "positive" else name
