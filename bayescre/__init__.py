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
    from bayescre import simulate
    from bayescre.classical.comparators import comparators, compare_estimators
    from bayescre.classical.fixed_effects import FixedEffects
    from bayescre.examples import load_example
    from bayescre.families.gaussian import Gaussian
    from bayescre.families.hurdle import Hurdle
    from bayescre.families.tobit import Tobit
    from bayescre.heterogeneity.flexible import Flexible
    from bayescre.heterogeneity.fourier import Fourier
    from bayescre.heterogeneity.hermite import Hermite
    from bayescre.heterogeneity.mixture import MassPoints, Mixture
    from bayescre.heterogeneity.normal import Normal
    from bayescre.hypotheses.hausman import hausman_test
    from bayescre.hypotheses.mass_points import mass_point_check
    from bayescre.hypotheses.mundlak import mundlak_test
    from bayescre.models.cre import CRE
    from bayescre.parameters.priors import Prior

__version__ = "0.1.0"

_HOMES = {
    "CRE": "models.cre",
    "FixedEffects": "classical.fixed_effects",
    "Flexible": "heterogeneity.flexible",
    "Fourier": "heterogeneity.fourier",
    "Gaussian": "families.gaussian",
    "Hermite": "heterogeneity.hermite",
    "Hurdle": "families.hurdle",
    "MassPoints": "heterogeneity.mixture",
    "Mixture": "heterogeneity.mixture",
    "Normal": "heterogeneity.normal",
    "Prior": "parameters.priors",
    "Tobit": "families.tobit",
    "comparators": "classical.comparators",
    "compare_estimators": "classical.comparators",
    "hausman_test": "hypotheses.hausman",
    "load_example": "examples",
    "mass_point_check": "hypotheses.mass_points",
    "mundlak_test": "hypotheses.mundlak",
}

__all__ = [
    "CRE",
    "BayesCREError",
    "BayesCREWarning",
    "ConvergenceWarning",
    "DataWarning",
    "FixedEffects",
    "Flexible",
    "Fourier",
    "Gaussian",
    "Hermite",
    "Hurdle",
    "IdentificationWarning",
    "MassPoints",
    "Mixture",
    "Normal",
    "Prior",
    "Tobit",
    "comparators",
    "compare_estimators",
    "hausman_test",
    "load_example",
    "mass_point_check",
    "mundlak_test",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return importlib.import_module("bayescre.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayescre' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayescre.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
