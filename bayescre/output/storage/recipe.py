"""A model as plain data: its class and its arguments. Reading one runs no stored code."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescre.data.periods import read_timescale
from bayescre.design.design import Design
from bayescre.design.gaps import gaps_before
from bayescre.design.parsing.expressions import KEY
from bayescre.design.parsing.namespace import RULES, Stored, reading
from bayescre.errors import BayesCREError, DataWarning, count, held_warnings, listing, warn
from bayescre.fitting.problem import Problem
from bayescre.fitting.roughness import with_roughness
from bayescre.specification.equations.first_period import Heckman
from bayescre.specification.families import FAMILIES, Adapted, CustomFamily, as_family
from bayescre.specification.heterogeneity import DISTRIBUTIONS, Flexible, Hermite, as_heterogeneity
from bayescre.specification.heterogeneity.legacy import Knots, Loose, ProxySeries, Refined
from bayescre.specification.parameters.priors import Prior, as_prior

_OPTIONS: dict[str, Any] = {"family": FAMILIES, "heterogeneity": DISTRIBUTIONS, "initial": {Heckman.name: Heckman}}
_OPTIONS["rung"] = {form.name: form for form in (Knots, Loose, Refined, ProxySeries)}  # the default's earlier forms
_FIRST_DEFAULTS = {"ThreePeriod": {"nonlinear": False, "extremes": "keep"}}  # of keywords that are newer than a file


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
    formulas = problem.structure.design.formulas
    if problem.recipe is None:
        raise BayesCREError(
            "Only fits of CRE, LatentGroups, ThreePeriod and TwoPeriod can be saved. Build this model as one of them."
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
    return {
        "class": problem.recipe.name,
        "arguments": _plain(problem.recipe.arguments),
        "constants": _plain(constants),
        "arrays": [name for name, x in constants.items() if isinstance(x, np.ndarray)],
        "roughness": density.roughness if isinstance(density := problem.structure.heterogeneity, Flexible) else None,
        "doubts": list(problem.own_doubts),
        "rules": formulas.specification.rules,
    }


def build(recipe: Mapping[str, Any], frame: pd.DataFrame, supplied: Supplied) -> Problem:
    """By the rules under which it was saved, with a warning if today's would give another model."""
    constants, rules = _restored(recipe["constants"], {}), recipe.get("rules", 1)  # the first release wrote none
    if rules not in range(1, RULES + 1):
        raise BayesCREError("The fit's formulas were read by the rules of a later release. Upgrade bayescre.")
    if not all(_is_constant(name, value) for name, value in constants.items()):
        raise ValueError("a constant is not plain data")
    constants |= {name: np.array(constants[name]) for name in recipe.get("arrays", ())}

    arguments = _FIRST_DEFAULTS.get(recipe["class"], {}) | _restored(recipe["arguments"], supplied.families)
    if "roughness" not in recipe:
        arguments["heterogeneity"] = _earlier_density(recipe, arguments)

    def built(rules: int) -> Problem:
        with (
            reading(Stored(constants, supplied.functions, rules)),
            held_warnings(),
        ):
            return supplied.builders[recipe["class"]](data=frame, **arguments)

    problem = built(rules)
    design, change = problem.structure.design, ""
    try:
        if rules == 1:
            change = _difference(design, built(2).structure.design)
        if rules < 3 and design.formulas.specification.errors == "ar1":
            change = change or _rounded_gaps(design)
    except BayesCREError as error:
        change = f"It would now be refused. {error}"
    if change:
        warn(
            "This fit has its saved estimates, but the release that made it misread its formula or its data, so "
            f"fit it again. {change}",
            DataWarning,
        )
    density = problem.structure.heterogeneity
    if isinstance(density, Flexible) and density.roughness is None:
        return with_roughness(problem, float(recipe["roughness"])).changed(own_doubts=recipe["doubts"])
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


def _difference(old: Design, new: Design) -> str:
    if old.n_units != new.n_units:
        return f"It has {old.n_units:,} units, where there are {new.n_units:,}."
    if old.y.shape != new.y.shape or not np.allclose(old.y, new.y, rtol=1e-12, atol=0):
        return f"The outcome is now read differently. {' '.join(new.remarks)}".strip()
    for role, part in old.parts.items():
        now = new.parts[role]
        if changed := sorted(set(part.names) ^ set(now.names)):
            return f"These terms are in one reading and not in the other: {listing(changed)}."
        if not np.allclose(part.root, now.root, rtol=1e-9, atol=1e-9 * np.linalg.norm(now.root, axis=0)):
            return f"Some of the terms {listing(part.names, 12)} now have other values."
    return " ".join(new.formulas.doubts)


def _rounded_gaps(design: Design) -> str:
    sample, index, step = design.sample, design.sample.index, design.formulas.specification.step
    column = index.labels(str(index.time)).iloc[index.positions]
    scale, used = read_timescale(column, index.units, step, spaced=True), gaps_before(design)
    exact = np.diff(scale.times(column)[sample.rows], prepend=0) / scale.step
    exact[sample.starts[:-1]] = 0
    if not len(rounded := np.flatnonzero(~np.isclose(used, exact, rtol=1e-6, atol=0))):
        return ""
    return (
        f"Its AR(1) errors had {count(len(rounded), 'gap')} rounded to whole steps, for example "
        f"{exact[rounded[0]]:.3g} to {used[rounded[0]]:g} at {index.describe_row(sample.rows[rounded[0]])}."
    )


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
