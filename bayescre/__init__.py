"""Bayesian panel-data models with flexible unobserved heterogeneity.

Start with ``bayescre.CRE``. Names are imported when first used, which keeps ``import bayescre`` quick.

Examples
--------
The examples in each ``help()`` go on from these.

>>> import numpy as np
>>> import pandas as pd
>>> import bayescre as bc
>>> union = bc.load_example("union")
>>> model = bc.CRE("union ~ lag(union) + married", union, unit="nr", time="year", family="probit")
>>> fit = model.fit(seed=1)
>>> keys = {"unit": "unit", "time": "time"}
>>> groups = bc.LatentGroups("y ~ lag(y)", bc.simulate.sun(seed=1).data, **keys, membership="~ w").fit_ml()
>>> windows = bc.TwoPeriod("y ~ lag(y) + x", bc.simulate.linear_dependence(seed=1).data, **keys, given="~ diff(x)")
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
    UncertaintyWarning,
)
from bayescre.version import VERSION

if TYPE_CHECKING:
    from bayescre import simulate
    from bayescre.data.examples import load_example
    from bayescre.data.reading.files import read_panel
    from bayescre.data.reading.reshape import wide_to_long
    from bayescre.models.classical.comparators import comparators, compare_estimators
    from bayescre.models.classical.conditional_logit import ConditionalLogit
    from bayescre.models.classical.discrete import discrete_three_period
    from bayescre.models.classical.fixed_effects import FixedEffects
    from bayescre.models.cre import CRE
    from bayescre.models.integrated import Integrated
    from bayescre.models.latent_groups import LatentGroups
    from bayescre.models.loading import load
    from bayescre.models.results.tables import table
    from bayescre.models.specification_tests.comparison import compare
    from bayescre.models.specification_tests.densities import select_degree, select_density
    from bayescre.models.specification_tests.groups import groups_test, homogeneity_test, select_groups
    from bayescre.models.specification_tests.hausman import hausman_test
    from bayescre.models.specification_tests.mass_points import mass_point_check
    from bayescre.models.specification_tests.mundlak import mundlak_test
    from bayescre.models.specification_tests.windows import completeness_test, window_test
    from bayescre.models.three_period import ThreePeriod
    from bayescre.models.two_period import TwoPeriod
    from bayescre.specification.equations.serial import Heckman
    from bayescre.specification.families.binomial import Binomial
    from bayescre.specification.families.custom import CustomFamily
    from bayescre.specification.families.gaussian import Gaussian
    from bayescre.specification.families.hurdle import Hurdle
    from bayescre.specification.families.ordered import OrderedLogit, OrderedProbit
    from bayescre.specification.families.tobit import Tobit
    from bayescre.specification.families.zero_inflated import ZeroInflated
    from bayescre.specification.heterogeneity.flexible import Flexible
    from bayescre.specification.heterogeneity.fourier import Fourier
    from bayescre.specification.heterogeneity.hermite import Hermite
    from bayescre.specification.heterogeneity.mixture import MassPoints, Mixture
    from bayescre.specification.heterogeneity.normal import Normal
    from bayescre.specification.heterogeneity.sieve import Sieve
    from bayescre.specification.parameters.priors import Prior

__version__ = VERSION

_HOMES = {
    "Binomial": "specification.families.binomial",
    "CRE": "models.cre",
    "ConditionalLogit": "models.classical.conditional_logit",
    "CustomFamily": "specification.families.custom",
    "FixedEffects": "models.classical.fixed_effects",
    "Flexible": "specification.heterogeneity.flexible",
    "Fourier": "specification.heterogeneity.fourier",
    "Gaussian": "specification.families.gaussian",
    "Heckman": "specification.equations.serial",
    "Hermite": "specification.heterogeneity.hermite",
    "Hurdle": "specification.families.hurdle",
    "Integrated": "models.integrated",
    "LatentGroups": "models.latent_groups",
    "MassPoints": "specification.heterogeneity.mixture",
    "Mixture": "specification.heterogeneity.mixture",
    "Normal": "specification.heterogeneity.normal",
    "OrderedLogit": "specification.families.ordered",
    "OrderedProbit": "specification.families.ordered",
    "Prior": "specification.parameters.priors",
    "Sieve": "specification.heterogeneity.sieve",
    "ThreePeriod": "models.three_period",
    "Tobit": "specification.families.tobit",
    "TwoPeriod": "models.two_period",
    "ZeroInflated": "specification.families.zero_inflated",
    "comparators": "models.classical.comparators",
    "compare": "models.specification_tests.comparison",
    "compare_estimators": "models.classical.comparators",
    "completeness_test": "models.specification_tests.windows",
    "discrete_three_period": "models.classical.discrete",
    "groups_test": "models.specification_tests.groups",
    "hausman_test": "models.specification_tests.hausman",
    "homogeneity_test": "models.specification_tests.groups",
    "load": "models.loading",
    "load_example": "data.examples",
    "mass_point_check": "models.specification_tests.mass_points",
    "mundlak_test": "models.specification_tests.mundlak",
    "read_panel": "data.reading.files",
    "select_degree": "models.specification_tests.densities",
    "select_density": "models.specification_tests.densities",
    "select_groups": "models.specification_tests.groups",
    "table": "models.results.tables",
    "wide_to_long": "data.reading.reshape",
    "window_test": "models.specification_tests.windows",
}

__all__ = [
    "CRE",
    "BayesCREError",
    "BayesCREWarning",
    "Binomial",
    "ConditionalLogit",
    "ConvergenceWarning",
    "CustomFamily",
    "DataWarning",
    "FixedEffects",
    "Flexible",
    "Fourier",
    "Gaussian",
    "Heckman",
    "Hermite",
    "Hurdle",
    "IdentificationWarning",
    "Integrated",
    "LatentGroups",
    "MassPoints",
    "Mixture",
    "Normal",
    "OrderedLogit",
    "OrderedProbit",
    "Prior",
    "Sieve",
    "ThreePeriod",
    "Tobit",
    "TwoPeriod",
    "UncertaintyWarning",
    "ZeroInflated",
    "comparators",
    "compare",
    "compare_estimators",
    "completeness_test",
    "discrete_three_period",
    "groups_test",
    "hausman_test",
    "homogeneity_test",
    "load",
    "load_example",
    "mass_point_check",
    "mundlak_test",
    "read_panel",
    "select_degree",
    "select_density",
    "select_groups",
    "simulate",
    "table",
    "wide_to_long",
    "window_test",
]


def __getattr__(name: str) -> Any:
    if name == "simulate":
        return importlib.import_module("bayescre.simulate")
    if name not in _HOMES:
        raise AttributeError(f"module 'bayescre' has no attribute {name!r}")
    return getattr(importlib.import_module(f"bayescre.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
