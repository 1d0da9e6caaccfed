"""A model as plain data: its class and its arguments. Reading one runs no stored code."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping
from contextvars import copy_context
from typing import Any

import numpy as np
import pandas as pd

from bayescre.design.conventions import CONVENTIONS
from bayescre.design.parsing.expressions import KEY
from bayescre.design.parsing.namespace import STORED, Stored
from bayescre.errors import BayesCREError, held_warnings, listing
from bayescre.fitting.learnt_sd import with_sd
from bayescre.fitting.problem import Problem
from bayescre.output.storage.earlier_rules import RULES, warn_if_misread
from bayescre.specification.equations.dropout import Dropout
from bayescre.specification.equations.first_period import Heckman
from bayescre.specification.families import FAMILIES, Adapted, CustomFamily, as_family
from bayescre.specification.heterogeneity import DISTRIBUTIONS, Flexible, Hermite, as_heterogeneity
from bayescre.specification.heterogeneity.flexible import ROUGHNESS
from bayescre.specification.heterogeneity.legacy import Knots, Loose, ProxySeries, Refined
from bayescre.specification.parameters.priors import Prior, as_prior

_OPTIONS: dict[str, Any] = {"family": FAMILIES, "heterogeneity": DISTRIBUTIONS, "initial": {Heckman.name: Heckman}}
_OPTIONS["dropout"] = {Dropout.name: Dropout}
_OPTIONS["rung"] = {form.name: form for form in (Knots, Loose, Refined, ProxySeries)}  # the default's earlier forms
_FIRST_DEFAULTS: dict[str, dict[str, Any]] = {  # of keywords that are newer than a file
    "ThreePeriod": {"nonlinear": False, "extremes": "keep"},
    "LatentGroups": {"pooling": False},
}


@dataclasses.dataclass(frozen=True)
class Supplied:
    """The code that a file only names: how each model is built, and the user's own functions and families."""

    builders: Mapping[str, Callable[..., Problem]]
    functions: Mapping[str, Any]
    families: Mapping[str, Any]

    @classmethod
    def by(cls, problem: Problem) -> Supplied:
        formulas, family = problem.structure.design.formulas, problem.structure.family
        functions = dict.fromkeys(formulas.unlisted - set(formulas.context))
        functions |= {name: x for name, x in formulas.context.items() if callable(x)}
        builders = {problem.recipe.name: problem.recipe.build} if problem.recipe else {}
        return cls(builders, functions, {family.name: family.own} if isinstance(family, Adapted) else {})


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
    if isinstance(value, type):
        return _plain(value())
    if isinstance(value, CustomFamily):
        return {"custom": str(value.name)}
    for kind, known in _OPTIONS.items():
        if type(value) in known.values():
            return {kind: [value.name, _plain(dataclasses.asdict(value))]}
    if isinstance(value, Prior) or hasattr(value, "owner"):
        prior = as_prior("", value)
        return {"prior": [prior.distribution, _plain(prior.arguments)]}
    raise BayesCREError(
        f"A {type(value).__name__} cannot be saved: a file holds no code. Save fit.idata and the tables."
    )


def _restored(value: Any, families: Mapping[str, Any]) -> Any:
    if isinstance(value, list):
        return [_restored(item, families) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "mapping":
        return {key: _restored(item, families) for key, item in content.items()}
    if kind == "custom":
        if content not in families:
            raise BayesCREError(
                f"The fit has a family of its own. Pass it, as in families={{{content!r}: MyFamily()}}."
            )
        return families[content]
    name, options = content[0], _restored(content[1], families)
    return Prior(name, **options) if kind == "prior" else _OPTIONS[kind][name](**options)


def describe(problem: Problem) -> dict[str, Any]:
    """The JSON from which ``build`` makes the Problem again. What could not be loaded is refused here."""
    formulas = problem.structure.design.formulas
    if problem.recipe is None:
        raise BayesCREError(
            "Only fits of CRE, LatentGroups, Staggered, ThreePeriod and TwoPeriod can be saved. Build this model as "
            "one of them."
        )
    if syntax := sorted(name for name in formulas.unlisted if name.startswith("<")):
        raise BayesCREError(
            f"The formula holds {listing(syntax)}, which could not be loaded. Make that term a column of the data."
        )
    constants = {name: x for name, x in formulas.context.items() if not callable(x)}
    if refused := [name for name, x in constants.items() if not _is_constant(name, x)]:
        raise BayesCREError(
            f"The formula names {listing(refused)}, which could not be loaded: a file holds only numbers, text and "
            "lists of them. Write the value in the formula, or make that term a column of the data."
        )
    sds = {name: sd.value for name, sd in problem.structure.parameters.sds.items()}
    return {
        "class": problem.recipe.name,
        "arguments": _plain(problem.recipe.arguments),
        "constants": _plain(constants),
        "arrays": [name for name, x in constants.items() if isinstance(x, np.ndarray)],
        "roughness": sds.pop(ROUGHNESS.name, None),
        "sds": sds,
        "doubts": list(problem.model_warnings),
        "rules": next(number for number in RULES if RULES[number] == formulas.specification.conventions),
    }


def build(recipe: Mapping[str, Any], frame: pd.DataFrame, supplied: Supplied) -> Problem:
    """By the rules under which it was saved, with a warning if today's would give another model."""
    constants, rules = _restored(recipe["constants"], {}), recipe["rules"]
    if rules not in RULES:
        raise BayesCREError("The fit's formulas were read by the rules of a later release. Upgrade bayescre.")
    if not all(_is_constant(name, value) for name, value in constants.items()):
        raise ValueError("a constant is not plain data")
    constants |= {name: np.array(constants[name]) for name in recipe.get("arrays", ())}

    arguments = _FIRST_DEFAULTS.get(recipe["class"], {}) | _restored(recipe["arguments"], supplied.families)
    if "roughness" not in recipe:
        arguments["heterogeneity"] = _earlier_density(recipe, arguments)

    def built(rules: int) -> Problem:
        STORED.set(Stored(constants, supplied.functions))
        CONVENTIONS.set(RULES[rules])
        with held_warnings():
            return supplied.builders[recipe["class"]](data=frame, **arguments)

    problem = copy_context().run(built, rules)  # so that those settings end with the call
    warn_if_misread(problem.structure.design, rules, lambda other: copy_context().run(built, other).structure.design)
    saved = recipe.get("sds", {}) | {ROUGHNESS.name: recipe.get("roughness")}
    for sd in problem.structure.parameters.unlearnt(priors=True):
        if saved[sd.name] is not None:  # maximum likelihood may not have needed it
            problem = with_sd(problem, sd.name, float(saved[sd.name])).changed(model_warnings=recipe["doubts"])
    return problem


def _earlier_density(recipe: Mapping[str, Any], arguments: Mapping[str, Any]) -> Any:
    """In formats 1 and 2, "flexible" meant the knots, unless the fit had moved on to the form in ``rung``."""
    asked = arguments["heterogeneity"]
    if as_family(arguments["family"]).quasi or not isinstance(density := as_heterogeneity(asked), Flexible):
        return asked
    if not recipe.get("rung"):
        return Knots(density.shape, density.scale)
    form = _restored(recipe["rung"], {})
    return ProxySeries(form.order) if isinstance(form, Hermite) else form


def _is_constant(name: str, value: Any) -> bool:
    return name.isidentifier() and not re.match(f"__|{KEY}", name) and _is_data(value)


def _is_data(value: Any) -> bool:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype.kind in "biufUO" and _is_data(value.tolist())
    if isinstance(value, Mapping):
        return all(isinstance(key, str) and _is_data(item) for key, item in value.items())
    if isinstance(value, list | tuple | set):
        return all(map(_is_data, value))
    return isinstance(value, str | int | float | None)
