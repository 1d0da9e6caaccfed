"""Moving a window model's fit along the ridge on which its likelihood is flat.

If the unobservable is c + d'z and not c, where z are the regressors, then coefficients of b - d give the
same data. So no new fit is needed: only the effects have to be computed again. Another persistence or
feedback in a proxy's equation moves the unobservable in just that way.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.arrays import Array
from bayescre.design.formulas import CONFOUNDING
from bayescre.errors import BayesCREError, require_choice, unknown
from bayescre.fitting.draws import Draws
from bayescre.postestimation.effects.partial_effects import chosen_variables, partial_effects
from bayescre.specification.equations.proxy import Proxy, proxy_of
from bayescre.specification.heterogeneity import TensorSieve
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

_Shifts = dict[str, Array | float]  # by the name of a coefficient
_DRAWS = 300


def along_ridge(structure: Structure, thetas: Array, dependence: Mapping[str, float]) -> tuple[Structure, Array]:
    """The model with further dependence, and the parameters at which it fits exactly as this one does."""
    if proxy := proxy_of(structure):
        return structure, _under_other_assumptions(structure, proxy, thetas, dependence)
    (component,), part = structure.components, structure.design.parts[CONFOUNDING]
    extra = Predictor.total(Predictor.fixed(d, part.columns[part.names.index(name)]) for name, d in dependence.items())
    changes = _Shifts()
    for name, d in dependence.items():
        changes |= (own := _in_each_equation(structure, thetas, name, -d))
        if d and _absent(structure, own) - {name}:
            raise BayesCREError(
                f"{name!r} is not in selection=, so the data do speak to this dependence. Fit with confounding=."
            )
    component = replace(component, effect=replace(component.effect, location=component.effect.location + extra))
    return replace(structure, components=[component]), structure.parameters.moved(thetas, changes)


def _in_each_equation(structure: Structure, thetas: Array, term: str, change: Array | float) -> _Shifts:
    """The changes in a term's coefficients that equal a ``change`` in its coefficient within the effect."""
    return {equation.prefix + term: change * equation.loading.at(thetas) for equation in structure.form.equations}


def _absent(structure: Structure, changes: _Shifts) -> set[str]:
    return changes.keys() - {row.name for row in structure.parameters.reported}


def _under_other_assumptions(structure: Structure, proxy: Proxy, thetas: Array, chosen: Mapping[str, float]) -> Array:
    loading, changes = structure.form.effect.loading.at(thetas), _Shifts()
    for keyword, value in chosen.items():
        term, assumed = proxy.assumed[keyword]
        changes[f"u: {term}"] = assumed - value
        changes |= _in_each_equation(structure, thetas, term, (value - assumed) * loading)
        if absent := _absent(structure, changes):
            raise BayesCREError(
                f"The model has no row {min(absent)!r}, so the data do speak to {keyword}, and another value is "
                f"another fit. Fit with {keyword}= at each value, and set them side by side with bc.table."
            )
    return structure.parameters.moved(thetas, changes)


def _assumptions_grid(
    structure: Structure, proxy: Proxy, chosen: Mapping[str, ArrayLike] | None
) -> list[dict[str, float]]:
    for name in (chosen or {}).keys() - proxy.assumed.keys():
        raise unknown("assumption called", name, proxy.assumed)
    if chosen is not None:
        return _crossed(chosen)
    design, rows = structure.design, {row.name for row in structure.parameters.reported}
    baseline = {name: float(value) for name, (term, value) in proxy.assumed.items() if term in rows}
    change = structure.unit_values(proxy.index, structure.parameters.start)
    reach = {"persistence": 0.3, "feedback": float(f"{0.3 * change.std() / design.y.std():.1g}")}
    grid = [baseline | {x: round(baseline[x] + reach[x] * step / 4, 12)} for x in baseline for step in range(-4, 5)]
    return grid or [{"persistence": 1.0}]  # which is then refused


def _crossed(chosen: Mapping[str, ArrayLike]) -> list[dict[str, float]]:
    axes = [np.atleast_1d(np.asarray(values, float)).tolist() for values in chosen.values()]
    if not axes or not all(axes):
        raise BayesCREError("confounding holds no values. Give some, as in {'lag(y)': [0, 0.1, 0.2]}.")
    return [dict(zip(chosen, point)) for point in itertools.product(*axes)]


def sensitivity(
    structure: Structure, draws: Draws, confounding: Mapping[str, ArrayLike] | None, prob: float
) -> pd.DataFrame:
    proxy = proxy_of(structure)
    if CONFOUNDING not in structure.design.parts and not proxy:
        raise BayesCREError(
            "sensitivity() is for bc.TwoPeriod, bc.ThreePeriod and a model with dropout=. For the priors, use "
            "prior_sensitivity()."
        )
    if not proxy and isinstance(structure.heterogeneity, TensorSieve):
        raise BayesCREError(
            "sensitivity() relaxes the restriction in given=, and a TensorSieve makes none. See bc.flat_ranges(fit)."
        )
    draws = draws.thinned(_DRAWS)
    grid = _assumptions_grid(structure, proxy, confounding) if proxy else _grid(structure, draws, confounding)
    assumed = {name: proxy.assumed[name] if proxy else (name, 0.0) for name in grid[0]}
    terms, fitted, tables = [term for term, _ in assumed.values()], {x: own for x, (_, own) in assumed.items()}, {}
    for point in [fitted, *grid]:
        moved, thetas = along_ridge(structure, draws.points, point)
        coefficients, (effects, names) = summary_values(moved, thetas), partial_effects(moved, thetas)
        labels = pd.Index([*terms, *(f"ape({name})" for name in names)], name="quantity")
        values = np.column_stack([*(coefficients[term] for term in terms), effects])
        tables[tuple(point.values())] = draws.table(values, labels, prob)
    verdicts = {key: np.sign(table["lower"]) + np.sign(table["upper"]) for key, table in tables.items()}
    keys, baseline = dict.fromkeys(tuple(point.values()) for point in grid), verdicts[tuple(fitted.values())]
    return pd.concat({key: tables[key].assign(flips=verdicts[key] != baseline) for key in keys}, names=list(fitted))


def _grid(structure: Structure, draws: Draws, confounding: Mapping[str, ArrayLike] | None) -> list[dict[str, float]]:
    design, names = structure.design, structure.design.parts[CONFOUNDING].names[1:]
    if confounding is None:
        wanted = set(chosen_variables(design, None))
        blocks = [placement.block for placement in design.placements]
        terms = {name for block in blocks for name, uses in zip(block.names, block.uses) if wanted & set(uses)}
        names, values = [name for name in names if name in terms], summary_values(structure, draws.centre)
        return [
            dict.fromkeys(names, 0.0) | {name: float(f"{abs(values[name].mean()):.2g}") * step / 4}
            for name in names
            for step in range(-6, 7)
        ]
    for name in confounding:
        require_choice("term of the formula called", name, names)
    return _crossed(confounding)
