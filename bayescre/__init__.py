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
    from bayescre.classical.comparators import comparators, compare_estimators
    from bayescre.classical.conditional_logit import ConditionalLogit
    from bayescre.classical.discrete import discrete_three_period
    from bayescre.classical.fixed_effects import FixedEffects
    from bayescre.examples import load_example
    from bayescre.families.binomial import Binomial
    from bayescre.families.custom import CustomFamily
    from bayescre.families.gaussian import Gaussian
    from bayescre.families.hurdle import Hurdle
    from bayescre.families.ordered import OrderedLogit, OrderedProbit
    from bayescre.families.tobit import Tobit
    from bayescre.families.zero_inflated import ZeroInflated
    from bayescre.heterogeneity.flexible import Flexible
    from bayescre.heterogeneity.fourier import Fourier
    from bayescre.heterogeneity.hermite import Hermite
    from bayescre.heterogeneity.mixture import MassPoints, Mixture
    from bayescre.heterogeneity.normal import Normal
    from bayescre.heterogeneity.sieve import Sieve
    from bayescre.hypotheses.comparison import compare
    from bayescre.hypotheses.densities import select_degree, select_density
    from bayescre.hypotheses.groups import groups_test, homogeneity_test, select_groups
    from bayescre.hypotheses.hausman import hausman_test
    from bayescre.hypotheses.mass_points import mass_point_check
    from bayescre.hypotheses.mundlak import mundlak_test
    from bayescre.hypotheses.windows import completeness_test, window_test
    from bayescre.loading import load
    from bayescre.models.cre import CRE
    from bayescre.models.integrated import Integrated
    from bayescre.models.latent_groups import LatentGroups
    from bayescre.models.three_period import ThreePeriod
    from bayescre.models.two_period import TwoPeriod
    from bayescre.parameters.priors import Prior
    from bayescre.reading.files import read_panel
    from bayescre.reading.reshape import wide_to_long
    from bayescre.results.tables import table
    from bayescre.structure.links import Heckman

__version__ = VERSION

_HOMES = {
    "Binomial": "families.binomial",
    "CRE": "models.cre",
    "ConditionalLogit": "classical.conditional_logit",
    "CustomFamily": "families.custom",
    "FixedEffects": "classical.fixed_effects",
    "Flexible": "heterogeneity.flexible",
    "Fourier": "heterogeneity.fourier",
    "Gaussian": "families.gaussian",
    "Heckman": "structure.links",
    "Hermite": "heterogeneity.hermite",
    "Hurdle": "families.hurdle",
    "Integrated": "models.integrated",
    "LatentGroups": "models.latent_groups",
    "MassPoints": "heterogeneity.mixture",
    "Mixture": "heterogeneity.mixture",
    "Normal": "heterogeneity.normal",
    "OrderedLogit": "families.ordered",
    "OrderedProbit": "families.ordered",
    "Prior": "parameters.priors",
    "Sieve": "heterogeneity.sieve",
    "ThreePeriod": "models.three_period",
    "Tobit": "families.tobit",
    "TwoPeriod": "models.two_period",
    "ZeroInflated": "families.zero_inflated",
    "comparators": "classical.comparators",
    "compare": "hypotheses.comparison",
    "compare_estimators": "classical.comparators",
    "completeness_test": "hypotheses.windows",
    "discrete_three_period": "classical.discrete",
    "groups_test": "hypotheses.groups",
    "hausman_test": "hypotheses.hausman",
    "homogeneity_test": "hypotheses.groups",
    "load": "loading",
    "load_example": "examples",
    "mass_point_check": "hypotheses.mass_points",
    "mundlak_test": "hypotheses.mundlak",
    "read_panel": "reading.files",
    "select_degree": "hypotheses.densities",
    "select_density": "hypotheses.densities",
    "select_groups": "hypotheses.groups",
    "table": "results.tables",
    "wide_to_long": "reading.reshape",
    "window_test": "hypotheses.windows",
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
