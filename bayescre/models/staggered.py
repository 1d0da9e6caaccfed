"""A policy that units adopt at different times: Wooldridge's (2021, 2023) extended two-way model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bayescre.design.cells import NEVER
from bayescre.design.design import Design
from bayescre.errors import BayesCREError, require_choice
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.maximising.cell_newton import newton_by_cells
from bayescre.fitting.problem import Problem
from bayescre.fitting.robust.centring import centred
from bayescre.models.base import Model
from bayescre.models.cre import cre_structure
from bayescre.models.keywords import design_of
from bayescre.specification.cell_pooling import with_pooled_cells
from bayescre.specification.families import CustomFamily, Family, Hurdle, Poisson, ZeroInflated, as_family
from bayescre.specification.families.quasi_poisson import QuasiPoisson
from bayescre.specification.heterogeneity import Heterogeneity, as_heterogeneity
from bayescre.threads import on_cores


class Staggered(Model):
    """The effect of a policy that units adopt in different periods, and then keep.

    A cohort is the units that adopt in one period. The model has a term for each cohort and each period, and an effect
    for each cohort in each treated period. ``fit.att()`` averages those. Every fit's uncertainty is cluster-robust.

    Parameters
    ----------
    formula : str
        The outcome and the covariates, or ``"y ~ 1"``. Each covariate gets its own slope in each cohort, period and
        treated cell. The policy must not affect it.
    data : DataFrame
        pandas or polars, with a row per unit and period. It is not changed.
    unit, time : str
        The columns, or index levels, that identify a row.
    treatment : str
        A column that is 0 before a unit adopts, and 1 from then on.
    family : str or family
        As for ``CRE``, but not a hurdle, a zero-inflated or an ordered outcome. A pooled ``"poisson"`` takes any
        outcome that is not negative.
    control : {"not_yet", "never"}
        Compare the treated with all the rows not yet treated; or with the units never treated, and with the last
        period before adoption. The latter also estimates the earlier periods, for an event-study plot.
    heterogeneity : str or distribution, optional
        A unit effect beside the cohort's, as for ``CRE``, whose mean depends on the covariates' unit means. By default
        there is none or, with ``pooling``, a normal one.
    pooling : bool
        Draw the cells' effects towards a smooth path in event time, by amounts that are learnt from the data. That
        steadies the effects of small cohorts. ``fit_ml`` keeps the pull as a penalty.
    priors, weights, sampling_weights, offset, step
        As for ``CRE``. Event time is counted in steps.

    Examples
    --------
    >>> castle = bc.load_example("castle")
    >>> laws = bc.Staggered("np.log(homicide) ~ 1", castle, unit="state", time="year", treatment="law")
    >>> laws.fit_ml().att()["estimate"].round(2).item()
    0.07
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str,
        treatment: str,
        family: str | Family | CustomFamily = "gaussian",
        control: str = "not_yet",
        heterogeneity: str | Heterogeneity | None = None,
        pooling: bool = False,
        priors: Mapping[str, Any] | None = None,
        weights: str | None = None,
        sampling_weights: str | None = None,
        offset: str | None = None,
        step: float | str | None = None,
    ) -> None:
        keywords = dict(locals())
        require_choice("control=", control, ["not_yet", NEVER])
        if treatment is None or time is None:
            raise BayesCREError("Staggered needs both time= and treatment=. Name those columns.")
        if not isinstance(pooling, bool | np.bool_):
            raise BayesCREError(f"pooling must be True or False, not {pooling!r}.")
        family = as_family(family)
        # Pooling weighs each cell by its noise, which a likelihood without a unit effect overstates.
        usual = "normal" if pooling and not family.quasi else "none"
        density = as_heterogeneity(usual if heterogeneity is None else heterogeneity)
        family, correlated = _checked(family, density), "mundlak" if density.has_effect else None
        design = design_of(keywords, family, density, correlated=correlated, pooled_cells=pooling)
        if density.has_effect and family.fitted_to(design).quasi:
            raise BayesCREError(
                f"{design.formulas.outcome_name!r} is not a count, and only a pooled Poisson takes such an outcome. "
                "Pass heterogeneity='none' or, if it is always positive, family='gamma'."
            )
        structure = cre_structure(design, family, density, priors)
        structure = with_pooled_cells(structure) if pooling else structure
        assumptions = _assumptions(design, structure.family)
        remarks = [*assumptions[:1], *_unbalanced(design, structure.family, density)]
        if pooling and not density.has_effect:
            remarks.append(
                "Without a unit effect the cells seem noisier than they are, so they may be pooled too much."
            )
        problem = Problem(structure, "Staggered adoption", assumptions=assumptions, own_remarks=remarks)
        super().__init__(problem if density.has_effect else replace(problem, search=newton_by_cells), keywords)

    def _run(self, *arguments: Any, **options: Any) -> Fitted:
        fitted = super()._run(*arguments, **options)
        with on_cores(fitted.cores):
            return centred(fitted) if fitted.problem.structure.is_pooled_policy else fitted


def _checked(family: Family, density: Heterogeneity) -> Family:
    if family.ordered or isinstance(family, Hurdle | ZeroInflated):
        raise BayesCREError(
            f"Staggered needs a mean that has one index, and the {family.name} family has none. Use family='poisson' "
            "for any outcome that is not negative, or 'logit' for one side of a threshold."
        )
    if family.quasi and density.has_effect:
        raise BayesCREError(
            f"The {family.name} family averages the unit effect out, so it takes no heterogeneity=. Leave that out, or "
            "use family='beta'."
        )
    return QuasiPoisson() if isinstance(family, Poisson) else family


def _assumptions(design: Design, family: Family) -> list[str]:
    given, name, cells = design.formulas.specification, design.formulas.outcome_name, design.cells
    assert cells is not None
    controls = "the units not yet treated" if given.control != NEVER else "the units never treated"
    if given.control == NEVER and cells.cohorts[-1] != NEVER:
        controls = "the last cohort"
    return [
        f"Parallel trends: without the policy, {family.index_name(name)} would have changed by as much in each cohort "
        f"as in {controls}{', given the covariates' * bool(design.regressors)}.",
        "No anticipation: the policy has no effect before a unit adopts it, nor on other units"
        f"{' or on the covariates' * bool(design.regressors)}.",
    ]


def _unbalanced(design: Design, family: Family, density: Heterogeneity) -> list[str]:
    assert design.cells is not None
    if density.has_effect or np.all(design.sample.lengths == len(design.cells.periods)):
        return []
    remedy = " heterogeneity='normal' allows for that, and is usually more precise." * (not family.quasi)
    return [
        f"The panel is unbalanced, so a change in which of a cohort's units are seen can pass for an effect.{remedy}"
    ]
