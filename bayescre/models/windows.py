"""What the two models with a changing unobservable share: each window of periods is integrated apart."""

from __future__ import annotations

from dataclasses import replace

from bayescre.design.formulas import GIVEN
from bayescre.errors import BayesCREError, require_choice
from bayescre.specification.effects import Effect
from bayescre.specification.families import Family, Hurdle
from bayescre.specification.heterogeneity import Heterogeneity, TensorSieve
from bayescre.specification.heterogeneity.base import log_scale
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters


def check_choices(owner: str, family: Family, families: list[str], heterogeneity: Heterogeneity, windows: str) -> None:
    require_choice(f"family for {owner} called", family.name, families)
    if isinstance(family, Hurdle) and family.effects != "shared":
        raise BayesCREError(f"{owner} has one unobservable for both parts of a hurdle. Use effects='shared'.")
    if not heterogeneity.has_effect:
        raise BayesCREError(f"{owner} needs an unobservable. For a pooled model, use bc.CRE(heterogeneity='none').")
    require_choice("windows=", windows, ["all", "disjoint"])


def unobservable(
    parameters: Parameters, heterogeneity: Heterogeneity, owner: str, sd: float, centre: float | None
) -> Effect:
    """u given the window's terms: a single index in its mean, and the distribution's own shape and scale."""
    location = parameters.regression(GIVEN, PRIOR_WIDTH * sd, centre, prefix="u: ")
    if isinstance(heterogeneity, TensorSieve):  # its shape needs the model's index, and so comes later
        return Effect(log_scale(parameters, sd), location=location)
    return replace(heterogeneity.single_effect(parameters, sd, owner), location=location)
