"""A model as plain data: its class and its arguments. Reading one runs no stored code."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, BayesCREWarning, listing
from bayescre.families import FAMILIES
from bayescre.heterogeneity import DISTRIBUTIONS
from bayescre.models.base import Model
from bayescre.models.cre import CRE
from bayescre.models.latent_groups import LatentGroups
from bayescre.models.three_period import ThreePeriod
from bayescre.models.two_period import TwoPeriod
from bayescre.panel.scope import supplying
from bayescre.parameters.priors import Prior, as_prior

_MODELS: dict[str, Any] = {model.__name__: model for model in (CRE, LatentGroups, ThreePeriod, TwoPeriod)}
_OPTIONS: dict[str, Any] = {"family": FAMILIES, "heterogeneity": DISTRIBUTIONS}


def _plain(value: Any) -> Any:
    """JSON, in which every dict has one key that says what it stands for."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str | int | float | None):
        return value
    if isinstance(value, list | tuple | set):
        return [_plain(item) for item in value]
    if isinstance(value, Mapping):
        return {"mapping": {str(key): _plain(item) for key, item in value.items()}}
    for kind, known in _OPTIONS.items():
        if type(value) in known.values():
            return {kind: [value.name, _plain(dataclasses.asdict(value))]}
    if isinstance(value, Prior) or hasattr(value, "owner"):
        prior = as_prior("", value)
        return {"prior": [prior.distribution, _plain(prior.arguments)]}
    raise BayesCREError(
        f"A {type(value).__name__} cannot be saved: a file holds no code. Save fit.idata and the tables."
    )


def _restored(value: Any) -> Any:
    if isinstance(value, list):
        return [_restored(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "mapping":
        return {key: _restored(item) for key, item in content.items()}
    name, options = content[0], _restored(content[1])
    return Prior(name, **options) if kind == "prior" else _OPTIONS[kind][name](**options)


def describe(model: Model) -> dict[str, Any]:
    formulas = model._structure.design.formulas
    if _MODELS.get(type(model).__name__) is not type(model):
        raise BayesCREError(
            f"Only fits of {listing(_MODELS)} can be saved. Build this model as one of them, and fit it."
        )
    if syntax := sorted(name for name in formulas.unlisted if name.startswith("<")):
        raise BayesCREError(
            f"The formula holds {listing(syntax)}, which could not be loaded. Make that term a column of the data."
        )
    constants = {name: x for name, x in formulas.context.items() if not callable(x)}
    return {"class": type(model).__name__, "arguments": _plain(model._arguments), "constants": _plain(constants)}


def build(recipe: Mapping[str, Any], frame: pd.DataFrame, functions: Mapping[str, Any]) -> Model:
    constants = {
        name: x
        for name, x in _restored(recipe["constants"]).items()
        if name.isidentifier() and not name.startswith("__")
    }
    if not all(_is_data(value) for value in constants.values()):
        raise ValueError("a constant is not plain data")
    with (
        supplying(constants | dict(functions), stored=True),
        warnings.catch_warnings(action="ignore", category=BayesCREWarning),
    ):
        return _MODELS[recipe["class"]](data=frame, **_restored(recipe["arguments"]))


def _is_data(value: Any) -> bool:
    if isinstance(value, list | dict):
        return all(map(_is_data, value.values() if isinstance(value, dict) else value))
    return isinstance(value, str | int | float | None)
