"""The tables that every fit gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.errors import require_repeats
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation import density, hypothesis, membership, summaries, unit_effects
from bayescre.postestimation.checks import predictive
from bayescre.postestimation.effects import dropout_effects, dynamics, persistence, sensitivity, treated
from bayescre.postestimation.effects.partial_effects import Changes, PartialEffects, StructuralFunction
from bayescre.postestimation.effects.scenarios import At
from bayescre.postestimation.effects.subgroups import By, Subset
from bayescre.postestimation.effects.uncertainty import estimate
from bayescre.postestimation.prediction import prediction, residuals
from bayescre.postestimation.quantities import Quantity
from bayescre.postestimation.ranges import Range
from bayescre.specification.summary import row_limits
from bayescre.threads import on_cores

_Method = TypeVar("_Method", bound=Callable[..., Any])


def on_its_cores(method: _Method) -> _Method:
    @wraps(method)
    def limited(self: Estimates, *arguments: Any, **options: Any) -> Any:
        with on_cores(self._fitted.cores):
            return method(self, *arguments, **options)

    return cast(_Method, limited)


class Estimates:
    """Each method hands the fit's draws to one analysis, and tabulates the result."""

    def __init__(self, model: Any, fitted: Fitted) -> None:
        self.model, self.warnings = model, list(fitted.warnings)
        self._fitted, self._problem, self._draws = fitted, fitted.problem, fitted.draws
        self._structure = fitted.problem.structure
        self.n_units, self.n_obs = self._structure.design.n_owners, self._structure.n_obs

    def summary(self, prob: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """The coefficients and other parameters, on the data's own scale.

        A fit by NUTS adds ``ess_bulk``, ``ess_tail`` and ``r_hat``. A point fit forms the intervals of positive
        parameters on the log scale.

        Parameters
        ----------
        exponentiate : bool
            Show the coefficients as odds, hazard or rate ratios, for a given unit. The column ``scale`` says
            which rows are ratios, and of what.

        Examples
        --------
        >>> fit.summary()["estimate"].round(1)["lag(union)"].item()
        0.9
        """
        table = self._summary(prob)
        return summaries.exponentiated(self._structure, self._draws, table, prob) if exponentiate else table

    def _summary(self, prob: float) -> pd.DataFrame:
        values, index = summaries.summary_rows(self._structure, self._draws.points)
        return Quantity(self._draws, values, index, Range(*row_limits(self._structure))).table(prob)

    def vcov(self) -> pd.DataFrame:
        """The covariance of the summary's rows. It is NaN for those that the data do not identify.

        Examples
        --------
        >>> bool(np.allclose(np.diag(fit.vcov()), fit.summary()["se"] ** 2))
        True
        """
        return summaries.covariance(self._structure, self._draws)

    def icc(self, prob: float = 0.95) -> pd.DataFrame:
        """The intraclass correlation, Stata's rho: the unit effect's share of the unexplained variance of the index.

        The unit means and the first outcome count as explained. For counts the error's variance is the lognormal
        approximation at the mean count. A hurdle's is for the log amount, and latent groups get one each. A random
        slope's regressor is set to zero. With windows, it is the share of the changing unobservable. In a nested
        model ``icc`` includes the cluster's effect, and ``icc_cluster`` is the share of that alone.

        Examples
        --------
        >>> fit.icc()["estimate"].round(1).item()
        0.5
        """
        return summaries.intraclass(self._structure, self._draws, prob)

    @on_its_cores
    def hypothesis(self, text: str | Sequence[str], prob: float = 0.95) -> pd.DataFrame:
        """Estimate or test any smooth function of the summary's rows and of average effects, written ``ape(x)``.

        A ``Staggered`` fit also has ``att``, ``att(event=2)``, ``att(cohort=2004, period=2006)`` and the like.

        The estimate is the left side less the right. With ``>`` or ``<``, a posterior gives the ``probability`` that
        the claim holds, and a point fit the one-sided ``p_value`` against its opposite. With ``=`` the ``p_value`` is
        a Wald test's.

        Parameters
        ----------
        text : str or list of str
            Such as ``"married - union"`` or ``"ape(x) > 2 * ape(z)"``. Put odd names in backticks. A list adds a row
            ``joint``: the Wald test that all are zero or, if all are inequalities, that all of them hold.

        Examples
        --------
        >>> fit.hypothesis("ape(lag(union)) > ape(married)")["probability"].round(2).item()
        1.0
        """
        return hypothesis.hypotheses(self._fitted, text, prob)

    @on_its_cores
    def ape(
        self,
        variables: str | Sequence[str] | None = None,
        at: At = None,
        by: By = None,
        given: Mapping[str, Any] | None = None,
        quantity: str = "mean",
        prob: float = 0.95,
        *,
        change: Changes | None = None,
        elasticity: bool = False,
        subset: Subset = None,
        kind: str = "population",
        unconditional: bool | None = None,
    ) -> pd.DataFrame:
        """Average partial effects, with each unit's effect integrated out.

        One variable changes in every row, and all that is built from it changes too: terms, the offset and the
        trials. Unit means and initial values stay fixed, unless the variable is constant within units and they hold
        it. A continuous variable gives a derivative; a binary or categorical one, contrasts with its base level.

        Parameters
        ----------
        variables : str or list of str, optional
            By default every regressor but the period dummies. ``lag(x)`` is a variable of its own.
        at : dict, DataFrame or "means", optional
            Values to which regressors are set for everyone. Lists are crossed.
        by : str or list of str, optional
            Columns within whose levels the effects are averaged, or ``"group"`` for latent groups.
        given : dict, optional
            Values for the terms on which the unit effect depends, such as ``{"mean(x)": 1}``: the
            effect for units with that history.
        quantity : {"mean", "positive", "score", "share", "uncensored"}
            The effect on the expected outcome, or on the chance that it is positive. An ordered outcome gets one
            on the chance of each ``category`` or, with ``"score"``, on its number. ``"share"`` is a binomial's chance,
            and ``"uncensored"`` a tobit's chance of an outcome between its limits.
        change : dict, optional
            Such as ``{"educ": (12, 16)}``: the effect of moving everyone from the first value to the second.
        elasticity : bool
            The average of each row's elasticity, as Stata's ``eyex``. A contrast becomes the average change
            in the log of the expected outcome. If the formula's outcome is ``np.log(y)``, it is the elasticity of
            ``y``. With this or ``change``, the column ``kind`` describes each row.
        subset : str or array of bool, optional
            The rows to average over: text such as ``"post == 1"``, read as a formula's term is, or one value for
            each row of the table.
        kind : {"population", "unit"}
            Integrate each unit's effect over its distribution, or over its posterior given the unit's own outcomes.
            The latter is the effect in the very rows that were seen, and rests less on the effect's density.
        unconditional : bool, optional
            Whether the error includes the sampling of the units, with their regressors, from a population. By default
            it does after ``robust()``, and otherwise takes the sample's regressors as given.

        Examples
        --------
        >>> fit.ape("married", by="black").index.tolist()
        [('married', 0), ('married', 1)]
        """
        effects = PartialEffects(
            variables=variables, at=at, by=by, given=given, quantity=quantity, change=change, elasticity=elasticity,
            subset=subset, kind=kind,
        )  # fmt: skip
        return effects.described(self._structure.design, estimate(self._fitted, effects, unconditional).table(prob))

    @on_its_cores
    def asf(
        self,
        at: At = None,
        quantity: str = "mean",
        *,
        by: By = None,
        given: Mapping[str, Any] | None = None,
        prob: float = 0.95,
        subset: Subset = None,
        kind: str = "population",
        unconditional: bool | None = None,
    ) -> pd.DataFrame:
        """The average structural function: the mean outcome if everyone's regressors were set to ``at``.

        Regressors that ``at`` does not name keep their values. The arguments are those of ``ape``.

        Examples
        --------
        >>> fit.asf(at={"lag(union)": [0, 1]})["estimate"].round(1).tolist()
        [0.2, 0.4]
        """
        function = StructuralFunction(at=at, by=by, given=given, quantity=quantity, subset=subset, kind=kind)
        return estimate(self._fitted, function, unconditional).table(prob)

    @on_its_cores
    def dropout_effects(
        self, variables: str | Sequence[str] | None = None, *, by: By = None, quantity: str = "mean", prob: float = 0.95
    ) -> pd.DataFrame:
        """With ``dropout=``: average partial effects ``among`` everyone who began, beside those among the stayers.

        The first are those of ``ape()``, over every period from each unit's first, as if nobody had left. The second
        are those of ``ape(kind="unit")``, over the rows that were seen. The arguments are those of ``ape``.

        Examples
        --------
        >>> trial, leaving = bc.load_example("depression"), bc.Dropout("~ lag(bdi)")
        >>> joint = bc.CRE("bdi ~ therapy * month", trial, unit="patient", time="month", dropout=leaving)
        >>> joint.fit_map().dropout_effects("therapy").index.tolist()
        [('therapy', 'everyone'), ('therapy', 'stayers')]
        """
        return dropout_effects.beside_the_stayers(self._fitted, prob, variables=variables, by=by, quantity=quantity)

    @on_its_cores
    def att(
        self,
        by: By = None,
        prob: float = 0.95,
        *,
        percent: bool = False,
        simultaneous: bool = False,
        subset: Subset = None,
        kind: str = "population",
        unconditional: bool | None = None,
    ) -> pd.DataFrame:
        """A ``Staggered`` fit's average effect on the treated, on the outcome's scale.

        It is the expected outcome less what that would be without the policy, averaged over the treated rows.

        Parameters
        ----------
        by : str or list of str, optional
            ``"event"`` (the periods since adoption, where 0 is the first treated one), ``"cohort"``, ``"period"``, or
            any column. With ``control="never"``, ``"event"`` and ``["cohort", "period"]`` also give the periods before
            adoption, but for the last, from which all are measured.
        percent : bool
            For a log link: as a percentage of the mean outcome that those rows would have had without the policy.
        simultaneous : bool
            Widen the intervals so that all of them hold at once, with the chance ``prob``.
        subset, kind, unconditional
            As for ``ape``. An unconditional error also counts the sampling of the cohorts' sizes.

        Examples
        --------
        >>> laws = bc.Staggered("y ~ x", bc.simulate.staggered(seed=1).data, **keys, treatment="treated")
        >>> laws.fit_ml().att("event").index.tolist()
        [0, 1, 2, 3]
        """
        estimand = treated.TreatmentEffects(by=by, percent=percent, subset=subset, kind=kind)
        effects = treated.effects_on_treated(self._fitted, estimand, unconditional)
        return effects.table(treated.simultaneous_prob(effects, prob) if simultaneous else prob)

    @on_its_cores
    def dynamics(self, at: At = None, prob: float = 0.95, *, sources: bool | None = None) -> pd.DataFrame:
        """State dependence: the average partial effect of the lagged outcome.

        A binary outcome with one lag also gets the chances of ``entry`` and ``exit`` and, were each
        row's regressors to last for ever, the ``long_run_share`` of ones and their mean ``spell_length``.
        An ordered outcome gets the chance of each ``category``, were everyone to come ``from`` each.

        Parameters
        ----------
        sources : bool, optional
            Add a binary outcome's ``persistence``, P(1 after a 1) - P(1 after a 0), and its parts:
            ``from_state_dependence``, ``from_heterogeneity`` and ``from_errors``. By default they are
            added if the model has AR(1) errors or Heckman's equation.

        Examples
        --------
        >>> fit.dynamics(at={"married": 1}).index.tolist()
        ['state_dependence', 'entry', 'exit', 'long_run_share', 'spell_length']
        """
        sources, tables = persistence.reports_sources(self._structure, sources), []
        if self._structure.design.formulas.lags or not sources:
            tables.append(dynamics.dynamics(self._fitted, at).table(prob))
        return pd.concat([*tables, *([persistence.sources(self._fitted, at, prob)] if sources else [])])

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
        >>> fit.density().shape
        (201, 4)
        """
        draws = self._draws.thinned()
        table = draws.table(*density.effect_density(self._structure, draws, grid, at), prob)
        return table.assign(lower=table["lower"].clip(lower=0.0))

    @on_its_cores
    def unit_effects(self, term: str = "Intercept", centred: bool = False, prob: float = 0.95) -> pd.DataFrame:
        """Each unit's effect given its outcomes, by its id. The interval allows for the parameters' uncertainty.

        Parameters
        ----------
        term : str
            ``"Intercept"``, a regressor with a random slope or, with volatility, ``"sigma"``. In a nested model,
            ``"cluster"`` gives each cluster's effect, which a unit's whole intercept includes.
        centred : bool
            By default the effect is whole: it includes the intercept and the unit-level terms, as a
            fixed effect would. If True it is the deviation from those, as lme4's ``ranef`` gives.

        Examples
        --------
        >>> fit.unit_effects().shape
        (545, 4)
        """
        table = unit_effects.unit_effects(self._problem.likelihood, self._draws, term, centred, prob)
        return table.rename_axis(columns=self._draws.label)

    def group_probabilities(self, newdata: Any = None) -> pd.DataFrame:
        """Each unit's chance of belonging to each latent group, or to each component of a mixture.

        Parameters
        ----------
        newdata : DataFrame, optional
            Rows of other units. Those with outcomes get chances given their history; the rest, and a table
            with only the unit and the membership columns, get them from their covariates.

        Examples
        --------
        >>> groups.group_probabilities().shape
        (200, 2)
        """
        return membership.probabilities(self._problem.likelihood, self._draws.centre, newdata)

    def classification(self) -> pd.DataFrame:
        """Each unit's most probable ``group``, its ``probability``, and an ``entropy`` from 0 (sure) to 1.

        Examples
        --------
        >>> groups.classification()["group"].nunique()
        2
        """
        return membership.classify(self.group_probabilities())

    def group_shares(self, prob: float = 0.95) -> pd.DataFrame:
        """The share of the population in each group.

        Examples
        --------
        >>> groups.group_shares()["estimate"].round(1).tolist()
        [0.5, 0.5]
        """
        return Quantity(self._draws, *membership.shares(self._structure, self._draws.points), Range(0, 1)).table(prob)

    def membership_effects(self, prob: float = 0.95) -> pd.DataFrame:
        """The average partial effect of each membership covariate on the chance of each group.

        Examples
        --------
        >>> len(groups.membership_effects())
        2
        """
        draws = self._draws.thinned()
        return draws.table(*membership.effects(self._structure, draws.points), prob)

    @on_its_cores
    def predict(
        self, newdata: Any = None, kind: str = "population", quantity: str = "mean", prob: float = 0.95, seed: int = 0,
        *, interval: str = "mean",
    ) -> pd.DataFrame:  # fmt: skip
        """The expected outcome of each row, indexed and ordered like the rows passed in.

        A row that lacks a regressor or a lag is NaN. Where only the lagged outcome is missing, as in
        periods after the data end, it is simulated forward. So to forecast under a scenario, pass the
        future rows with their regressors and no outcome.

        Parameters
        ----------
        newdata : DataFrame, optional
            By default the fitted data. A fitted unit keeps its unit-level terms, and takes lags that
            ``newdata`` lacks from the fitted data. A new unit's come from its own rows.
        kind : {"population", "unit", "cluster"}
            Integrate the unit's effect over its distribution, or over its posterior given its outcomes. The
            latter's interval includes the doubt about the unit's own effect. In a nested model ``"population"`` is
            for a new cluster, ``"cluster"`` for a new unit in the row's cluster, and ``"unit"`` uses all that is known.
        quantity : str
            As for ``ape``. An ordered outcome's rows are repeated for each ``category``.
        seed : int
            For what is simulated: a unit's own effect, new outcomes, and several periods ahead.
        interval : {"mean", "outcome"}
            With ``"outcome"``, ``se``, ``lower`` and ``upper`` describe a new observation, and not its mean. An
            ordered outcome is then given as its category's number.

        Examples
        --------
        >>> len(fit.predict(union.query("year == 1987").assign(year=1988, union=np.nan), kind="unit"))
        545
        """
        rows = prediction.Prediction(self._problem.likelihood, newdata, kind, quantity, interval)
        return rows.table(self._draws, prob, np.random.default_rng(seed))

    @on_its_cores
    def residuals(self, kind: str = "quantile", seed: int = 0) -> pd.Series:
        """A residual for each row of the table, in its order. A row that was not fitted is NaN.

        Parameters
        ----------
        kind : {"quantile", "response"}
            Quantile residuals are independent and standard normal if the model is right, whatever the family. Each is
            the outcome's place in its distribution given one draw of the unit's effect, so they are partly random.
            Response residuals are the outcome less its expected value given the unit's outcomes.
        seed : int
            For that draw, and for a discrete outcome's place among its ties.

        Examples
        --------
        >>> round(float(fit.residuals().std()), 1)
        1.0
        """
        values = residuals.residuals(self._fitted, kind, np.random.default_rng(seed))
        return residuals.in_table_order(self._structure, values, f"{kind} residual")

    @on_its_cores
    def check(self, draws: int = 300, seed: int = 0) -> predictive.Check:
        """Compare the data with panels drawn from the fit, with fresh unit effects and dynamics run forward.

        Examples
        --------
        >>> fit.check().table.columns.tolist()
        ['observed', 'expected', 'lower', 'upper', 'p_value', 'flagged']
        """
        require_repeats("draws", draws, least=200)  # with fewer, no p-value could be flagged
        rng = np.random.default_rng(seed)
        return predictive.run_checks(self._structure, self._draws.unadjusted.sample(rng, draws), rng)

    @on_its_cores
    def sensitivity(self, confounding: Mapping[str, ArrayLike] | None = None, prob: float = 0.95) -> pd.DataFrame:
        """How a ``TwoPeriod`` fit's coefficients and effects move if the unobservable depends on the regressors.

        A ``ThreePeriod`` fit's move with its assumed ``"persistence"`` and ``"feedback"``, which are the keys there.
        With ``dropout=`` the key is ``"loading"``: the model is fitted again at each value, by ML if this fit was and
        otherwise by MAP, and the column ``loglik`` shows how little the data prefer one to another.

        The data cannot tell these values of the dependence apart. The index has a level for each term's
        dependence and one for the ``quantity``. ``flips`` marks an interval that no longer leads to the
        conclusion reached without dependence: positive, negative or neither.

        Parameters
        ----------
        confounding : dict, optional
            By term, such as ``"lag(y)"``, the further dependence to try; lists are crossed. By default
            each regressor in turn, to one and a half times its coefficient either way.

        Examples
        --------
        >>> len(windows.fit_ml().sensitivity({"lag(y)": [0, 0.1, 0.2]}))
        9
        """
        if self._structure.design.leaving:
            return dropout_effects.over_loadings(self._fitted, confounding, prob)
        return sensitivity.sensitivity(self._structure, self._draws, confounding, prob)
