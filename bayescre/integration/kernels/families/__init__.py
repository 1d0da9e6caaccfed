"""The compiled pieces that make the built-in families fast, and the general ones that serve any other."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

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
    student,
    tobit,
    zero_inflated,
)
from bayescre.integration.kernels.families.protocol import SPARE_LINES, row_by_row
from bayescre.specification import families


class _Kernel(NamedTuple):
    """A module of pieces. See ``protocol.py``."""

    module: Any
    options: Callable[[Any], Any] | None = None
    constant: Callable[[Array], Array] = np.zeros_like
    concave: bool = True


_MODULES = {
    families.Probit: _Kernel(probit),
    families.Logit: _Kernel(logit),
    families.Cloglog: _Kernel(cloglog),
    families.Poisson: _Kernel(poisson, constant=poisson.constant),
    families.NegativeBinomial: _Kernel(negbin, constant=poisson.constant),
    families.Gaussian: _Kernel(gaussian),
    families.Tobit: _Kernel(tobit, tobit.options),
    families.Hurdle: _Kernel(hurdle, hurdle.options, hurdle.constant),
    families.OrderedProbit: _Kernel(ordered, ordered.options),
    families.OrderedLogit: _Kernel(ordered, ordered.options),
    families.Student: _Kernel(student, concave=False),
    families.Gamma: _Kernel(gamma),
    families.ZeroInflated: _Kernel(zero_inflated, zero_inflated.options, poisson.constant, concave=False),
}
_row_by_row = cache(row_by_row)


def family_plan(family: families.Family) -> dict[str, Any] | None:
    """The family's fields of a Plan, if it has pieces of its own."""
    if (kernel := _MODULES.get(type(family))) is None:
        return None
    return {
        "collapse": kernel.module.collapse.address,
        "at_node": _row_by_row(kernel.module).address if kernel.module.SCORES else 0,
        "gradient": kernel.module.gradient.address,
        "scores": kernel.module.SCORES,
        "spare": SPARE_LINES,
        "concave": kernel.concave,
        "family": np.array(kernel.options(family), float) if kernel.options else 0,
    }


def left_out(family: families.Family, y: Array) -> Array:
    """The part of each row's log density that no parameter touches, and that the family's pieces leave out."""
    return _MODULES.get(type(family), _Kernel(None)).constant(y)


def filter_options(family: families.Family, typical_gap: float = 1.0) -> Array:
    if isinstance(family, families.OrderedProbit):
        return filtered.options(-np.inf, np.inf, False, typical_gap, ordered.options(family))
    low, high = family.bounds if isinstance(family, families.Tobit) else family.support
    return filtered.options(low, high, family.binary, typical_gap)


def serial_plan(family: families.Family, typical_gap: float) -> dict[str, Any]:
    """As ``family_plan``, with AR(1) errors."""
    module: Any = serial if family.linear else filtered
    plan = {"collapse": module.collapse.address, "gradient": module.gradient.address, "scores": module.SCORES}
    if family.linear:
        return plan | {"spare": serial.LINES, "concave": True}
    own = {"spare": filtered.SPARE, "scratch": filtered.SCRATCH, "family": filter_options(family, typical_gap)}
    return plan | own | {"at_node": filtered.at_node.address, "concave": True}
