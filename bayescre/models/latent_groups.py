"""The panel structure model of Sun (2005)."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayescre.design.design import Column, Design, Part
from bayescre.design.formulas import INITIAL, MEMBERSHIP, OUTCOME, Request
from bayescre.errors import BayesCREError, count, require_count, unknown
from bayescre.fitting.maximising import group_search, serial_search
from bayescre.fitting.maximising.optimise import Mode, best_mode
from bayescre.fitting.maximising.relabel import like_mode, reorder_mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import Problem
from bayescre.integration.likelihood import Likelihood
from bayescre.models.base import Model
from bayescre.models.keywords import design_of
from bayescre.specification.equations.serial import CORRELATIONS
from bayescre.specification.families import CustomFamily, Family, as_family
from bayescre.specification.heterogeneity import Heterogeneity, as_heterogeneity
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters
from bayescre.specification.structure import Component, Initial, Structure
from bayescre.specification.summary import mean_shares

MAX_GROUPS = 20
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
    ) -> None:
        keywords = dict(locals())
        require_count("groups", groups, most=MAX_GROUPS)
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
        )
        if initial in ("auto", "joint"):
            initial = "full" if errors == "ar1" else "outcome"
        design = design_of(keywords, family, heterogeneity, *requests, initial=initial)
        heterogeneity.check(design, family.binary)
        if groups > design.n_units / 2:
            raise BayesCREError(f"{count(design.n_units, 'unit')} cannot fill {groups} groups. Use fewer.")
        if joint and design.formulas.depth and errors != "ar1":
            design = replace(design, parts=design.parts | {INITIAL: _initial_part(design)})
        names = [common] if isinstance(common, str) else list(common or ())
        names = design.parts[_COMMON].names[1:] if _COMMON in design.parts else names
        names = [f"{name}_atanh" if errors == "ar1" and name in CORRELATIONS.values() else name for name in names]
        structure = _structure(design, family, heterogeneity, priors, names, groups)
        weaknesses = serial_search.weaknesses if structure.serial else None
        super().__init__(Problem(structure, "Latent groups", True, _search, like_mode, weaknesses), keywords)
        if groups > 1 and not structure.parameters.groups[0]:
            raise BayesCREError(
                "Every parameter is common, so the groups cannot differ. Take something out of common=."
            )


def with_groups(old: Structure, groups: int) -> Structure:
    """The structure with another number of groups. It keeps the design, simulated or not."""
    require_count("groups", groups, most=MAX_GROUPS)
    priors = {name: x for name, x in old.parameters.chosen.items() if groups > 1 or name != MEMBERSHIP}
    return _structure(old.design, old.family, old.heterogeneity, priors, old.parameters.common, groups)


def _search(objective: Objective, rng: np.random.Generator, tries: int | None) -> tuple[Mode, list[str]]:
    structure, peaks = objective.likelihood.structure, group_search.search(objective, rng, tries)
    mode = best_mode(objective, peaks[:1])
    doubts = group_search.doubts(objective, peaks) + _surplus(objective.likelihood, mode, rng)
    return reorder_mode(structure, mode, np.argsort(-mean_shares(structure, mode.theta), kind="stable")), doubts


def _surplus(likelihood: Likelihood, mode: Mode, rng: np.random.Generator) -> list[str]:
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


def _first_outcome(design: Design) -> Column:
    part, name = design.parts[OUTCOME], design.formulas.outcome_name
    start = replace(design.formulas.outcome, summary="first")
    places = [
        p.targets[0] for p in design.placements if p.targets and [e.bare for e in p.block.terms.expressions] == [start]
    ]
    if design.formulas.depth > 1 or not places or places[0] not in part.columns:
        raise BayesCREError(
            f"initial='joint' needs lag({name}) as the outcome's only lag, and first outcomes that differ. Use "
            "initial='outcome'."
        )
    return places[0]


def _initial_part(design: Design) -> Part:
    """The terms in the first outcome's mean (eq. 2.2): the intercept and the correlated terms."""
    part, first = design.parts[OUTCOME], _first_outcome(design)
    return part.keeping([j for j, column in enumerate(part.columns) if column.per_unit and column != first])


def _initial(parameters: Parameters) -> Initial:
    column = _first_outcome(parameters.design)
    first = parameters.design.units[:, column.position]
    mean = parameters.regression(INITIAL, PRIOR_WIDTH * first.std(), first.mean(), prefix="initial: ")
    log_error = parameters.scalar("initial: sigma", Prior("HalfNormal", sigma=PRIOR_WIDTH * first.std()))
    return Initial(Predictor.fixed(1.0, column) + mean * -1.0, log_error)


def _structure(
    design: Design, family: Family, heterogeneity: Heterogeneity, priors: Mapping[str, Any] | None,
    common: Collection[str], groups: int,
) -> Structure:  # fmt: skip
    parameters, components = Parameters(design, priors, heterogeneity.has_effect, common), []
    family = family.fitted_to(design)
    for _ in range(groups):
        with parameters.group():
            predictors = family.predictors(parameters)
            effect = heterogeneity.single_effect(parameters, family.effect_scale(design), "LatentGroups")
            initial = _initial(parameters) if INITIAL in design.parts else None
            components.append(replace(Component.of(family, parameters, predictors), effect=effect, initial=initial))
    logits = parameters.logits(MEMBERSHIP, MEMBERSHIP, groups)
    components = [replace(c, effect=replace(c.effect, logit=logit)) for c, logit in zip(components, logits)]
    return Structure(design, family, heterogeneity, parameters, components)
