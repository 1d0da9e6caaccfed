"""The compiled pieces that make the built-in families fast, and the general ones that serve any other."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np

from bayescre import families
from bayescre.kernels.families import cloglog, gaussian, hurdle, logit, negbin, poisson, probit, tobit, traced
from bayescre.kernels.families.protocol import SPARE_LINES, row_by_row
from bayescre.numerics.ops import Array

_MODULES: dict[type, Any] = {
    families.Probit: probit,
    families.Logit: logit,
    families.Cloglog: cloglog,
    families.Poisson: poisson,
    families.NegativeBinomial: negbin,
    families.Gaussian: gaussian,
    families.Tobit: tobit,
    families.Hurdle: hurdle,
}
_row_by_row = cache(row_by_row)


def family_plan(family: families.Family, predictors: int) -> dict[str, Any]:
    """The family's fields of a Plan."""
    if (module := _MODULES.get(type(family))) is None:
        return traced.plan(family, predictors)
    return {
        "collapse": module.collapse.address,
        "at_node": _row_by_row(module).address if module.SCORES else 0,
        "gradient": module.gradient.address,
        "scores": module.SCORES,
        "spare": SPARE_LINES,
        "concave": getattr(module, "CONCAVE", True),
        "family": np.array(module.options(family), float) if hasattr(module, "options") else 0,
    }


def left_out(family: families.Family, y: Array) -> Array:
    """The part of each row's log density that no parameter touches, and that the family's pieces leave out."""
    return getattr(_MODULES.get(type(family)), "constant", np.zeros_like)(y)
