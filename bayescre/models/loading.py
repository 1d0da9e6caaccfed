"""Opening a saved fit."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from bayescre.models.base import built_problem, model_around
from bayescre.models.cre import CRE
from bayescre.models.latent_groups import LatentGroups
from bayescre.models.results.fit import Fit
from bayescre.models.results.methods import FITS
from bayescre.models.staggered import Staggered
from bayescre.models.three_period import ThreePeriod
from bayescre.models.two_period import TwoPeriod
from bayescre.output.storage.files import read_fit
from bayescre.output.storage.recipe import Supplied

_MODELS = {model.__name__: model for model in (CRE, LatentGroups, Staggered, ThreePeriod, TwoPeriod)}


def load(
    path: str | os.PathLike[str], functions: Mapping[str, Any] | None = None, families: Mapping[str, Any] | None = None
) -> Fit:
    """Open a fit that ``fit.save`` wrote. Nothing is unpickled, and no stored code is run.

    Parameters
    ----------
    functions, families : dict, optional
        By name, any functions of your own that the formula calls, and any ``bc.CustomFamily`` that the model has.

    Examples
    --------
    >>> bc.load(fit.save("union.nc")).n_units
    545
    """
    builders = {name: partial(built_problem, model) for name, model in _MODELS.items()}
    fitted = read_fit(Path(path), Supplied(builders, functions or {}, families or {}))
    assert fitted.problem.recipe
    return FITS[fitted.method](model_around(_MODELS[fitted.problem.recipe.name], fitted.problem), fitted)
