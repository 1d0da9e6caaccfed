"""Bayesian panel-data models with flexible unobserved heterogeneity.

Start with ``bayescre.CRE``. Names are imported when first used, which keeps ``import bayescre`` quick.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from bayescre.errors import (
    BayesCREError,
    BayesCREWarning,
    ConvergenceWarning,
    DataWarning,
    IdentificationWarning,
)

if TYPE_CHECKING:
    from bayescre.examples import load_example
    from bayescre.families.gaussian import Gaussian
    from bayescre.families.hurdle import Hurdle
    from bayescre.families.tobit import Tobit
    from bayescre.heterogeneity.flexible import Flexible
    from bayescre.heterogeneity.normal import Normal
    from bayescre.models.cre import CRE
    from bayescre.parameters.priors import Prior

__version__ = "0.1.0"

_HOMES = {
    "CRE": "models.cre",
    "Flexible": "heterogeneity.flexible",
    "Gaussian": "families.gaussian",
    "Hurdle": "families.hurdle",
    "Normal": "heterogeneity.normal",
    "Prior": "parameters.priors",
    "Tobit": "families.tobit",
    "load_example": "examples",
}

__all__ = [
    "CRE",
    "BayesCREError",
    "BayesCREWarning",
    "ConvergenceWarning",
    "DataWarning",
    "Flexible",
    "Gaussian",
    "Hurdle",
    "IdentificationWarning",
    "Normal",
    "Prior",
    "Tobit",
    "load_example",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayescre' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayescre.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
