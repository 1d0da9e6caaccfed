"""From the keywords that the models share to a Design."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from bayescre.families import Family
from bayescre.heterogeneity import Heterogeneity
from bayescre.panel.design import Design
from bayescre.panel.prepare import prepare
from bayescre.panel.specification import Request, Specification


def design_of(
    keywords: Mapping[str, Any], family: Family, heterogeneity: Heterogeneity, *requests: Request, **changes: Any
) -> Design:
    """``keywords`` are a model's own, as ``locals()`` gives them. ``requests`` are its further formulas."""
    given = {"correlated": None, "initial": None, **keywords, **changes}
    given["requests"] = (*family.requests(given["formula"]), *heterogeneity.requests(), *requests)
    specification = Specification(**{x.name: given[x.name] for x in fields(Specification) if x.name in given})
    design = prepare(given["data"], specification, family.limits)
    family.check(design.y, design.formulas.outcome_name)
    return design
