"""Correlated random effects: Hsu and Shiu (2019), and Bester and Hansen (2007)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial, wraps
from inspect import signature
from typing import Any

from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME, SLOPES, Request
from bayescre.errors import BayesCREError, held_warnings
from bayescre.fitting.draws import Draws
from bayescre.fitting.maximising import serial_search
from bayescre.fitting.partitioned.table import is_partitioned
from bayescre.fitting.problem import Problem
from bayescre.models.base import Model
from bayescre.models.keywords import design_of
from bayescre.models.partitioned import PartitionedCRE
from bayescre.specification.assembly import declare_cluster, declare_component, require_integrable
from bayescre.specification.effects import Effect
from bayescre.specification.equations.dropout import Dropout
from bayescre.specification.equations.first_period import Heckman
from bayescre.specification.families import CustomFamily, Family, as_family
from bayescre.specification.heterogeneity import Heterogeneity, as_heterogeneity
from bayescre.specification.heterogeneity.slopes import declare_slopes
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.prior_sources import require_priors_used
from bayescre.specification.structure import Structure


class CRE(Model):
    """A panel model whose unit effect is related to the regressors, and need not be normal.

    Parameters
    ----------
    formula : str
        As in formulaic, with ``lag(x, k=1)``, ``lead``, ``diff``, ``mean`` and ``first`` taken within units.
    data : DataFrame
        pandas or polars, with a row per unit and period. It is not changed. A Dask DataFrame or a folder of Parquet
        files stays on Dask's workers, and fits by ``fit_ml``, ``fit_map`` and ``fit_laplace``.
    unit, time : str
        The columns, or index levels, that identify a row. ``time`` is optional if nothing needs an order.
    family : str or family
        ``"probit"``, ``"logit"``, ``"cloglog"``, ``"poisson"``, ``"negbin"``, ``"gaussian"``, ``"tobit"``,
        ``"hurdle"``, ``"ordered_probit"``, ``"ordered_logit"``, ``"gamma"``, ``"beta"``, ``"fractional"``,
        ``"student"``, an object such as ``bc.Binomial("n")``, ``bc.ZeroInflated()``, ``bc.Tobit(upper=100)``
        or ``bc.OrderedProbit(["poor", "fair", "good"])``, or a ``bc.CustomFamily``.
    heterogeneity : str or distribution
        ``"flexible"``, ``"normal"``, ``"none"``, or an object such as ``bc.Flexible(scale="~ z")``.
    correlated : str or None
        The terms in the effect's mean: ``"mundlak"`` (unit means of the time-varying regressors, unless
        all of them only follow the period),
        ``"chamberlain"`` (each period's value), a formula such as ``"~ mean(x) + z"``, or ``None``.
    initial : str or None
        With a lagged outcome, what else the effect depends on: ``"full"`` (the first outcome and the
        first period's regressors), ``"outcome"`` (the first outcome alone), or ``None``. Or
        ``"heckman"`` or ``bc.Heckman("~ z")``, which give the first outcome an equation of its own.
    slopes : str, optional
        Regressors whose coefficients vary over units, as in ``"~ t + I(t**2)"``: up to five in a linear model, and
        two otherwise. They are correlated with each other and the intercept, and their means are linear in the same
        unit terms.
    gaps : {"longest", "split"}
        With a lagged outcome, keep each unit's longest unbroken run, or treat each run as a unit.
    priors : dict, optional
        By parameter name, a ``bc.Prior`` or an unnamed PyMC distribution such as ``pm.Normal.dist(0, 1)``.
    weights : str, optional
        A column of frequencies, constant within units: how many identical units each stands for.
    sampling_weights : str, optional
        A column of survey or attrition weights. They may change within units only if ``heterogeneity="none"``.
        Their scale does not matter, and every fit's uncertainty is then cluster-robust.
    offset : str, optional
        A column that is added to the index.
    step : number or str, optional
        The distance between consecutive periods, if it cannot be inferred. For dates, such as ``"Q"``. With AR(1)
        errors it is the distance to which ``ar1`` refers, and rows may lie any distance apart.
    errors : {"independent", "ar1"}
        ``"ar1"`` makes a linear, probit, ordered probit or tobit model's errors a stationary autoregression.
        With a lagged outcome the default ``initial`` is then Heckman's equation.
    dropout : Dropout, optional
        Such as ``bc.Dropout("~ lag(y)")``: an equation for leaving the panel, which shares the unit effect. Effects
        and means are then for everyone who began, as if nobody had left.
    nested_in : str, optional
        A column that groups whole units, such as a school or a centre. Each such cluster has a normal effect, and is
        then the independent unit of robust errors, the bootstrap and ``loo``.

    Examples
    --------
    >>> union = bc.load_example("union")
    >>> model = bc.CRE("union ~ lag(union) + married", union, unit="nr", time="year", family="probit")
    >>> model.n_units, model.n_obs
    (545, 3815)
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str | None = None,
        family: str | Family | CustomFamily = "gaussian",
        heterogeneity: str | Heterogeneity = "flexible",
        correlated: str | None = "mundlak",
        initial: str | Heckman | None = "full",
        slopes: str | None = None,
        gaps: str = "longest",
        priors: Mapping[str, Any] | None = None,
        weights: str | None = None,
        sampling_weights: str | None = None,
        offset: str | None = None,
        step: float | str | None = None,
        errors: str = "independent",
        dropout: Dropout | None = None,
        nested_in: str | None = None,
    ) -> None:
        keywords = dict(locals())
        family, heterogeneity = as_family(family), as_heterogeneity(heterogeneity)
        if family.quasi:
            heterogeneity = _pooled(family, heterogeneity)
        design = design_of(keywords, family, heterogeneity, *[Request(SLOPES, slopes, "row")] if slopes else ())
        structure = cre_structure(design, family, heterogeneity, priors)
        problem = Problem(structure, "Correlated random effects", with_density=_with_density(structure))
        if errors == "ar1":
            problem = replace(problem, search=serial_search.from_both_sides, weaknesses=serial_search.weaknesses)
        if family.quasi and design.formulas.lags:
            problem = replace(problem, weaknesses=_spurious_state_dependence)
        super().__init__(problem, keywords)

    @wraps(__init__, assigned=())  # type: ignore[misc]
    def __new__(cls, *arguments: Any, **options: Any) -> Any:
        """It wraps ``__init__`` so that help() shows those arguments."""
        given = dict(zip(("formula", "data"), arguments)) | options
        if not is_partitioned(given.get("data")):
            return super().__new__(cls)
        signature(cls).bind(*arguments, **options)
        return PartitionedCRE(cls, given)


def _with_density(structure: Structure) -> Callable[[Heterogeneity], Structure] | None:
    if "Intercept" not in structure.design.parts[OUTCOME].names:  # which a mixture needs
        return None
    return partial(_other_structure, structure.design, structure.family, structure.parameters.chosen)


def _other_structure(design: Design, family: Family, priors: Mapping[str, Any], density: Heterogeneity) -> Structure:
    """It keeps those of the user's priors for which it has a parameter."""

    def takes(name: str) -> bool:
        try:
            require_priors_used(cre_structure(design, family, density, {name: priors[name]}))
        except BayesCREError:
            return False
        return True

    with held_warnings():  # the model gave them when it was built
        return cre_structure(design, family, density, {name: x for name, x in priors.items() if takes(name)})


def _spurious_state_dependence(structure: Structure, draws: Draws) -> list[str]:
    return [
        f"A {structure.family.name} model leaves the unit effect in its error, where "
        f"{structure.design.formulas.lags[0].name} picks it up. It then shows state dependence even where there is "
        "none, and the other effects are biased too. Use a model with a unit effect: family='beta' or, if some shares "
        "are 0 or 1, bc.Tobit(lower=0, upper=1)."
    ]


def _pooled(family: Family, heterogeneity: Heterogeneity) -> Heterogeneity:
    if heterogeneity.has_effect and heterogeneity != as_heterogeneity("flexible"):
        raise BayesCREError(
            f"The {family.name} family averages the unit effect out, so it has no density to choose. Leave "
            "heterogeneity out, or use family='beta'."
        )
    return as_heterogeneity("none")


def cre_structure(
    design: Design, family: Family, heterogeneity: Heterogeneity, priors: Mapping[str, Any] | None
) -> Structure:
    family = family.fitted_to(design)
    heterogeneity.check(design, family.binary)
    parameters, effect_sd = Parameters(design, priors, heterogeneity.has_effect), family.effect_scale(design)
    equations, effects = family.equations(parameters), heterogeneity.effects(parameters, effect_sd)
    slopes = declare_slopes(heterogeneity, parameters, len(effects), effect_sd)
    shared = declare_component(parameters, family, equations, Effect())
    cluster = declare_cluster(parameters, effect_sd)
    components = [
        replace(shared, effect=replace(effect, cluster=cluster), slopes=(*own, *shared.slopes))
        for effect, own in zip(effects, slopes)
    ]
    return require_integrable(Structure(design, family, heterogeneity, parameters, components))
