"""Moving a two-period fit along the ridge on which its likelihood is flat.

If the unobservable is c + d'z and not c, where z are the regressors, then coefficients of b - d give the
same data. So no new fit is needed: only the effects have to be computed again.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.analysis.effects import chosen_variables, partial_effects
from bayescre.errors import BayesCREError, unknown
from bayescre.inference.draws import Draws
from bayescre.numerics.ops import Array
from bayescre.panel.specification import CONFOUNDING
from bayescre.parameters.predictor import Predictor
from bayescre.structure.components import Structure
from bayescre.structure.moments import summary_values

_DRAWS = 300


def along_ridge(structure: Structure, thetas: Array, dependence: Mapping[str, float]) -> tuple[Structure, Array]:
    """The model with further dependence, and the parameters at which it fits exactly as this one does."""
    part = structure.design.parts[CONFOUNDING]
    (component,) = structure.components
    values = summary_values(structure, thetas)
    extra = Predictor.total(Predictor.fixed(d, part.columns[part.names.index(name)]) for name, d in dependence.items())
    changes: dict[str, Array | float] = {name: -d for name, d in dependence.items()}
    for name, d in dependence.items() if "selection: loading" in values else ():
        if d and f"selection: {name}" not in values:
            raise BayesCREError(
                f"{name!r} is not in selection=, so the data do speak to this dependence. Fit with confounding=."
            )
        changes[f"selection: {name}"] = -d * values["selection: loading"]
    effect = replace(component.effect, location=component.effect.location + extra)
    return replace(structure, components=[replace(component, effect=effect)]), structure.parameters.moved(
        thetas, changes
    )


def sensitivity(
    structure: Structure, draws: Draws, confounding: Mapping[str, ArrayLike] | None, prob: float
) -> pd.DataFrame:
    if CONFOUNDING not in structure.design.parts:
        raise BayesCREError(
            "sensitivity() is for bc.TwoPeriod. For the influence of the priors, use prior_sensitivity()."
        )
    draws = draws.thinned(_DRAWS)
    grid = _grid(structure, draws, confounding)
    terms, tables = list(grid[0]), {}
    for point in [dict.fromkeys(terms, 0.0), *grid]:
        moved, thetas = along_ridge(structure, draws.points, point)
        coefficients, (effects, names) = summary_values(moved, thetas), partial_effects(moved, thetas)
        labels = pd.Index([*terms, *(f"ape({name})" for name in names)], name="quantity")
        values = np.column_stack([*(coefficients[term] for term in terms), effects])
        tables[tuple(point.values())] = draws.table(values, labels, prob)
    verdicts = {key: np.sign(table["lower"]) + np.sign(table["upper"]) for key, table in tables.items()}
    keys, baseline = dict.fromkeys(tuple(point.values()) for point in grid), verdicts[(0.0,) * len(terms)]
    return pd.concat({key: tables[key].assign(flips=verdicts[key] != baseline) for key in keys}, names=terms)


def _grid(structure: Structure, draws: Draws, confounding: Mapping[str, ArrayLike] | None) -> list[dict[str, float]]:
    design, names = structure.design, structure.design.parts[CONFOUNDING].names[1:]
    if confounding is None:
        wanted = set(chosen_variables(design, None))
        terms = {
            name for p in design.placements for name, uses in zip(p.block.names, p.block.uses) if wanted & set(uses)
        }
        names, values = [name for name in names if name in terms], summary_values(structure, draws.centre)
        return [
            dict.fromkeys(names, 0.0) | {name: float(f"{abs(values[name].mean()):.2g}") * step / 4}
            for name in names
            for step in range(-6, 7)
        ]
    for name in confounding:
        if name not in names:
            raise unknown("term of the formula called", name, names)
    axes = [np.atleast_1d(np.asarray(values, float)).tolist() for values in confounding.values()]
    if not axes or not all(axes):
        raise BayesCREError("confounding holds no values. Give some, as in {'lag(y)': [0, 0.1, 0.2]}.")
    return [dict(zip(confounding, point)) for point in itertools.product(*axes)]
