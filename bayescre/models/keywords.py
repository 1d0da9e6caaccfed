"""From the keywords that the models share to a Design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from bayescre.design.design import Design
from bayescre.design.formulas import FIRST_PERIOD, Request, Specification
from bayescre.design.gaps import gaps_before
from bayescre.design.prepare import prepare
from bayescre.errors import BayesCREError, IdentificationWarning, count, warn_of
from bayescre.specification.equations.dropout import Dropout
from bayescre.specification.equations.first_period import Heckman
from bayescre.specification.families import Family, Hurdle
from bayescre.specification.families.base import Latent
from bayescre.specification.heterogeneity import Heterogeneity


def design_of(
    keywords: Mapping[str, Any], family: Family, heterogeneity: Heterogeneity, *requests: Request, **changes: Any
) -> Design:
    """``keywords`` are a model's own, as ``locals()`` gives them. ``requests`` are its further formulas."""
    given = {"correlated": None, "initial": None, **keywords, **family.reading(), **changes}
    if given["initial"] is Heckman or isinstance(given["initial"], Heckman):
        given["initial"], given["first_period"] = Heckman.name, given["initial"].formula
    if (dropout := given.get("dropout")) is not None:
        dropout = Dropout(dropout) if isinstance(dropout, str) else dropout
        if not isinstance(dropout, Dropout):
            raise BayesCREError(f"dropout must be a bc.Dropout, such as bc.Dropout('~ lag(y)'), not {dropout!r}.")
        given |= {"hazard": dropout.formula, "dropout_loading": dropout.loading, "censored": dropout.censored}
    given["weights_by_row"] = not heterogeneity.has_effect
    given["requests"] = (*family.requests(given["formula"]), *heterogeneity.requests(), *requests)
    specification = Specification(**{x.name: given[x.name] for x in fields(Specification) if x.name in given})
    if specification.errors == "ar1" and not isinstance(family, Latent):
        raise BayesCREError(
            f"errors='ar1' is for the gaussian, probit, ordered_probit and tobit families, not the "
            f"{family.name}. Fit without it and report fit.robust(), whose intervals allow for any dependence within a "
            "unit."
        )
    if specification.initial == Heckman.name and isinstance(family, Hurdle):
        raise BayesCREError("A hurdle's first outcome cannot have Heckman's equation. Use initial='full'.")
    design = prepare(given["data"], specification, family.limits)
    family.check(design.y, design.formulas.outcome_name)
    design = _with_first_period(design, family) if FIRST_PERIOD in design.parts else design
    if specification.errors == "ar1":
        _check_serial(design, heterogeneity)
    return design


def _with_first_period(design: Design, family: Family) -> Design:
    design.require_simple_lags()
    first, name = design.first_outcomes, design.formulas.outcome_name
    if np.ptp(first) > 0:
        family.check(np.append(first, design.y), name)
        return design
    if design.formulas.specification.initial == Heckman.name:
        raise BayesCREError(
            f"Every unit's first {name} is {first[0]:g}, so Heckman's equation has nothing to explain. The process "
            "starts when the data do: use initial='full'."
        )
    return replace(design, parts={role: part for role, part in design.parts.items() if role != FIRST_PERIOD})


def _check_serial(design: Design, heterogeneity: Heterogeneity) -> None:
    gaps, modelled, dynamic = gaps_before(design), FIRST_PERIOD in design.parts, bool(design.formulas.depth)
    periods, needed = design.sample.lengths.max() + dynamic, 2 + heterogeneity.has_effect + dynamic
    if not gaps.any() and not modelled:
        raise BayesCREError("errors='ar1' needs units with several rows, and each has one. Check unit=.")
    doubts = []
    if periods < needed:
        rivals = " and ".join(["the unit effect"] * heterogeneity.has_effect + ["state dependence"] * dynamic)
        doubts.append(
            f"With {count(periods, 'period')}, lasting errors cannot be told from {rivals}, except through the "
            f"regressors and the assumed distributions. That takes at least {needed}."
        )
    if dynamic and not modelled and np.ptp(design.first_outcomes) > 0:
        doubts.append(
            "With AR(1) errors the first outcome is related to the later errors, and this model ignores that, so the "
            "lag's coefficient and ar1 are biased. Use one lag, and initial='heckman'."
        )
    warn_of(doubts, IdentificationWarning)
