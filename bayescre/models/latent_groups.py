"""The panel structure model of Sun (2005)."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.formulas import INITIAL, MEMBERSHIP, SLOPES, Request
from bayescre.errors import BayesCREError, count, require_count, unknown
from bayescre.fitting.maximising import group_search, serial_search
from bayescre.fitting.maximising.optimise import Mode, best_mode
from bayescre.fitting.maximising.relabel import like_mode, reorder_mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import Problem
from bayescre.integration.likelihood import Likelihood
from bayescre.models.base import Model
from bayescre.models.keywords import design_of
from bayescre.specification.assembly import declare_component, require_integrable
from bayescre.specification.equations.initial_density import initial_part
from bayescre.specification.families import CustomFamily, Family, as_family
from bayescre.specification.heterogeneity import Heterogeneity, as_heterogeneity
from bayescre.specification.heterogeneity.slopes import declare_slopes
from bayescre.specification.parameters.learnt_sd import LearntSd
from bayescre.specification.parameters.pooling import POOLING
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.structure import Structure
from bayescre.specification.summary import mean_shares

MAX_GROUPS = 20
_LEAST_SD, _LARGEST_SD = 0.001, 10.0  # that a user may set
_COMMON = "common"


class LatentGroups(Model):
    """A panel model whose units fall into a few unobserved groups, each with its own parameters.

    The groups are numbered from 1, largest first. Summaries are indexed by group and term, and a common
    coefficient is repeated in every group.

    Parameters
    ----------
    formula, data, unit, time, family, correlated, gaps, priors, weights, sampling_weights, offset, step
        As for ``CRE``. A prior applies in every group.
    groups : int
        From 1 to 20. ``bc.select_groups`` compares several.
    membership : str
        A formula in unit-level terms, in which the groups' chances are multinomial logit.
    common : str or list of str, optional
        What all groups share: a formula such as ``"~ x"``, or names such as ``["x", "sigma"]``.
    heterogeneity : str or distribution
        The unit effect within a group: ``"normal"``, ``"none"``, ``"flexible"`` or a series.
    initial : str or None
        With a lagged outcome. ``"joint"``, the default for the Gaussian, gives the first outcome its own
        normal density in each group. ``"outcome"``, the default otherwise, and ``"full"`` are as for
        ``CRE``, and the first outcome enters membership too.
    errors : {"independent", "ar1"}
        For the Gaussian family, AR(1) errors with a correlation for each group. ``"joint"`` then gives the first
        outcome Heckman's equation.
    pooling : bool or float
        Draw the groups' parameters towards one another, by an sd that is learnt from the data, or by the sd that you
        give. It is a prior, so ``fit_ml`` has none. A parameter with a prior in ``priors`` is not pooled.
    slopes : str, optional
        Regressors whose coefficients also vary within each group, as for ``CRE``. With ``"~ t"`` this is a growth
        mixture model.

    Examples
    --------
    >>> data, truth = bc.simulate.sun(seed=1)
    >>> model = bc.LatentGroups("y ~ lag(y)", data, unit="unit", time="time", membership="~ w")
    >>> model.fit_ml().group_shares().shape
    (2, 4)
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        unit: str,
        time: str | None = None,
        groups: int = 2,
        membership: str = "~ 1",
        common: str | Sequence[str] | None = None,
        family: str | Family | CustomFamily = "gaussian",
        heterogeneity: str | Heterogeneity = "normal",
        correlated: str | None = None,
        initial: str | None = "auto",
        gaps: str = "longest",
        priors: Mapping[str, Any] | None = None,
        weights: str | None = None,
        sampling_weights: str | None = None,
        offset: str | None = None,
        step: float | str | None = None,
        errors: str = "independent",
        pooling: bool | float = True,
        slopes: str | None = None,
    ) -> None:
        keywords = dict(locals())
        require_count("groups", groups, most=MAX_GROUPS)
        sd = _pooling_sd(pooling)
        family, heterogeneity = as_family(family), as_heterogeneity(heterogeneity)
        if initial not in ("auto", "joint", "outcome", "full", None):
            raise unknown("initial=", initial, ["joint", "outcome", "full", None])
        if family.quasi:
            raise BayesCREError(f"Latent groups need a whole distribution, and the {family.name} has none. Use 'beta'.")
        if initial == "joint" and not family.linear:
            raise BayesCREError(f"initial='joint' is for the Gaussian family. For a {family.name}, use 'outcome'.")
        if errors == "ar1" and not family.linear:
            raise BayesCREError(
                f"LatentGroups takes errors='ar1' for the Gaussian family, not the {family.name}. Report fit.robust(), "
                "or for a probit or tobit use bc.CRE with heterogeneity=bc.Mixture(2)."
            )
        joint = family.linear and initial in ("auto", "joint")
        requests = (
            Request(MEMBERSHIP, membership, "unit" if joint else "unit and initial"),
            *([Request(_COMMON, common, "row")] if isinstance(common, str) and "~" in common else []),
            *([Request(SLOPES, slopes, "row")] if slopes else []),
        )
        if initial in ("auto", "joint"):
            initial = "full" if errors == "ar1" else "outcome"
        design = design_of(keywords, family, heterogeneity, *requests, initial=initial)
        heterogeneity.check(design, family.binary)
        if groups > design.n_units / 2:
            raise BayesCREError(f"{count(design.n_units, 'unit')} cannot fill {groups} groups. Use fewer.")
        if joint and design.formulas.depth and errors != "ar1":
            design = replace(design, parts=design.parts | {INITIAL: initial_part(design)})
        names = [common] if isinstance(common, str) else list(common or ())
        names = design.parts[_COMMON].names[1:] if _COMMON in design.parts else names
        structure = _structure(design, family, heterogeneity, priors, names, groups, sd)
        weaknesses = serial_search.weaknesses if errors == "ar1" else None
        super().__init__(Problem(structure, "Latent groups", True, _search, like_mode, weaknesses), keywords)
        if groups > 1 and not structure.parameters.groups[0]:
            raise BayesCREError(
                "Every parameter is common, so the groups cannot differ. Take something out of common=."
            )


def _pooling_sd(pooling: object) -> LearntSd | None:
    if isinstance(pooling, bool | np.bool_):
        return POOLING if pooling else None
    if not isinstance(pooling, Real) or not _LEAST_SD <= float(pooling) <= _LARGEST_SD:
        raise BayesCREError(
            f"pooling must be True, False or an sd from {_LEAST_SD:g} to {_LARGEST_SD:g}, not {pooling!r}. To make a "
            "parameter the same in all groups, name it in common=."
        )
    return replace(POOLING, value=float(pooling))


def with_groups(old: Structure, groups: int) -> Structure:
    """The structure with another number of groups. It keeps the design, simulated or not."""
    require_count("groups", groups, most=MAX_GROUPS)
    priors = {name: x for name, x in old.parameters.chosen.items() if groups > 1 or name != MEMBERSHIP}
    return _structure(
        old.design, old.family, old.heterogeneity, priors, old.parameters.common, groups, old.parameters.pooling
    )


def _search(
    objective: Objective, rng: np.random.Generator, tries: int | None, start: Array | None = None
) -> tuple[Mode, list[str]]:
    structure, peaks = objective.likelihood.structure, group_search.search(objective, rng, tries, start)
    mode = best_mode(objective, peaks[:1])
    doubts = group_search.doubts(objective, peaks) + _surplus_group_warnings(objective.likelihood, mode, rng)
    return reorder_mode(structure, mode, np.argsort(-mean_shares(structure, mode.theta), kind="stable")), doubts


def _surplus_group_warnings(likelihood: Likelihood, mode: Mode, rng: np.random.Generator) -> list[str]:
    """A quick search with one group fewer. It can only understate that model, so the warning is cautious."""
    if (groups := len(likelihood.structure.components)) == 1:
        return []
    fewer = Likelihood(with_groups(likelihood.structure, groups - 1))
    theta = group_search.search(Objective(fewer, priors=True), rng, 3)[0][0]
    gain, added = likelihood.total(mode.theta)[0] - fewer.total(theta)[0], len(mode.theta) - len(theta)
    # The best of many starts on noise gains about 1 a parameter. BIC alone would also warn of clear groups.
    if gain > added * min(2.0, np.log(likelihood.structure.design.weights.sum()) / 2):
        return []
    return [
        f"The data give little support for {groups} groups: the last adds {max(gain, 0):.1f} to the "
        f"log-likelihood, for {added} parameters. Some groups may be copies of others, or noise. See "
        "bc.select_groups and bc.groups_test."
    ]


def _structure(
    design: Design, family: Family, heterogeneity: Heterogeneity, priors: Mapping[str, Any] | None,
    common: Collection[str], groups: int, pooling: LearntSd | None,
) -> Structure:  # fmt: skip
    parameters, components = Parameters(design, priors, heterogeneity.has_effect, common), []
    family = family.fitted_to(design)
    for _ in range(groups):
        with parameters.group():
            equations = family.equations(parameters)
            effect = heterogeneity.single_effect(parameters, family.effect_scale(design), "LatentGroups")
            (slopes,) = declare_slopes(heterogeneity, parameters, 1, family.effect_scale(design))
            component = declare_component(parameters, family, equations, effect)
            components.append(replace(component, slopes=(*slopes, *component.slopes)))
    parameters.pool(pooling)
    logits = parameters.logits(MEMBERSHIP, MEMBERSHIP, groups)
    components = [replace(c, effect=replace(c.effect, logit=logit)) for c, logit in zip(components, logits)]
    return require_integrable(Structure(design, family, heterogeneity, parameters, components))
