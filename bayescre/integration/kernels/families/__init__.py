"""The compiled pieces that make the built-in families fast, and the general ones that serve any other."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.kernels.families import (
    cloglog,
    filtered,
    gamma,
    gaussian,
    hurdle,
    logit,
    negbin,
    ordered,
    poisson,
    probit,
    serial,
    tobit,
    traced,
    zero_inflated,
)
from bayescre.integration.kernels.families.protocol import SPARE_LINES, row_by_row
from bayescre.specification import families
from bayescre.specification.equations.serial import typical_gap
from bayescre.specification.structure import Structure

_MODULES: dict[type, Any] = {
    families.Probit: probit,
    families.Logit: logit,
    families.Cloglog: cloglog,
    families.Poisson: poisson,
    families.NegativeBinomial: negbin,
    families.Gaussian: gaussian,
    families.Tobit: tobit,
    families.Hurdle: hurdle,
    families.OrderedProbit: ordered,
    families.OrderedLogit: ordered,
    families.Gamma: gamma,
    families.ZeroInflated: zero_inflated,
}
_row_by_row = cache(row_by_row)


def filter_options(family: families.Family, typical_gap: float = 1.0) -> Array:
    if isinstance(family, families.OrderedProbit):
        return filtered.options(-np.inf, np.inf, False, typical_gap, ordered.options(family))
    low, high = (0.0, 1.0) if family.binary else getattr(family, "bounds", (-np.inf, np.inf))
    return filtered.options(low, high, family.binary, typical_gap)


def _serial_plan(structure: Structure) -> dict[str, Any]:
    family = structure.family
    module: Any = serial if family.linear else filtered
    plan = {"collapse": module.collapse.address, "gradient": module.gradient.address, "scores": module.SCORES}
    if family.linear:
        return plan | {"spare": serial.LINES, "concave": True}
    options = filter_options(family, typical_gap(structure.parameters.design))
    own = {"spare": filtered.SPARE, "scratch": filtered.SCRATCH, "family": options}
    return plan | own | {"at_node": filtered.at_node.address, "concave": True}


def family_plan(structure: Structure) -> dict[str, Any]:
    """The family's fields of a Plan."""
    family = structure.family
    if structure.joined == "serial":
        return _serial_plan(structure)
    if (module := _MODULES.get(type(family))) is None or structure.joined:
        return traced.plan(structure)
    return {
        "collapse": module.collapse.address,
        "at_node": _row_by_row(module).address if module.SCORES else 0,
        "gradient": module.gradient.address,
        "scores": module.SCORES,
        "spare": SPARE_LINES,
        "concave": getattr(module, "CONCAVE", True),
        "family": np.array(module.options(family), float) if hasattr(module, "options") else 0,
    }


def left_out(structure: Structure) -> Array:
    """The part of each row's log density that no parameter touches, and that the family's pieces leave out."""
    module = None if structure.joined else _MODULES.get(type(structure.family))
    return getattr(module, "constant", np.zeros_like)(structure.design.y)
