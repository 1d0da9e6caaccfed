"""The rows of the summary: the declared parameters, and the moments of an effect made of several pieces."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import combinations, zip_longest
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayescre.arrays import NUMPY, Array, Ops, Tensor
from bayescre.design.formulas import MEMBERSHIP
from bayescre.errors import BayesCREError
from bayescre.specification.effects import dot, factors_of, term_weights
from bayescre.specification.heterogeneity.slopes import row_name
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.records import in_group
from bayescre.specification.structure import Structure

_CELLS_AT_ONCE, _MOST_PROFILES = 2_000_000, 1000


class Term(NamedTuple):
    """The key of a coefficient that the user named. As it equals no text, it is never taken for one of ours."""

    name: str


Rows: TypeAlias = dict[Any, Tensor]  # by a Term, or by the name of one of the model's own parameters
_SPREADS = re.compile(r"(selection: )?sigma_unit|sigma_slope(: .*)?|sigma_total|sd\[\d+\]")


def summary_values(structure: Structure, theta: Tensor, ops: Ops = NUMPY) -> dict[str, Tensor]:
    """By name, for draws of ``theta`` along the leading axes."""
    by_group = _rows(structure, theta, ops)
    return {in_group(group, _name(key)): x for group, rows in by_group.items() for key, x in rows.items()}


def own_parameters(structure: Structure, theta: Array) -> list[dict[str, Array]]:
    """The summary's rows other than the user's terms: for each latent group, or for the one model."""
    return [{key: x for key, x in rows.items() if isinstance(key, str)} for rows in _rows(structure, theta).values()]


def row_limits(structure: Structure) -> tuple[Array, Array]:
    """The least and the greatest value of each of the summary's rows."""
    declared = {row.name for row in structure.parameters.reported if row.positive}
    correlations = {"rho", *(name for name, _ in structure.parameters.correlations.values())}

    def limits(key: Term | str) -> tuple[float, float]:
        if isinstance(key, Term):
            return -np.inf, np.inf
        if key in correlations or key.startswith("rho: "):
            return -1.0, 1.0
        if re.fullmatch(r"share(\[\d+\])?", key):
            return 0.0, 1.0
        return 0.0 if key in declared or _SPREADS.fullmatch(key) else -np.inf, np.inf

    rows = _rows(structure, structure.parameters.start)  # in an old fit, a term can share its name with a row
    lows, highs = np.transpose([*{(g, _name(key)): limits(key) for g, own in rows.items() for key in own}.values()])
    return lows, highs


def require_distinct_names(structure: Structure) -> None:
    """A term may not have the name of a row of the summary, or of a prior that was given, that is the model's own."""
    parameters = structure.parameters
    for rows in _rows(structure, parameters.start).values():
        ours = {key for key in rows if isinstance(key, str)} | (parameters.defaults.keys() & parameters.chosen.keys())
        for term in (key for key in rows if isinstance(key, Term) and key.name in ours):
            raise BayesCREError(
                f"The model has a parameter called {term.name!r}, and so is a column. Rename the column."
            )


def _name(key: Term | str) -> str:
    return key.name if isinstance(key, Term) else key


def _rows(structure: Structure, theta: Tensor, ops: Ops = NUMPY) -> dict[int | None, Rows]:
    coordinates, by_group = structure.parameters.coordinates(theta), dict[int | None, Rows]()
    for j, row in enumerate(structure.parameters.reported):
        value = ops.exp(coordinates[..., j]) if row.positive else coordinates[..., j]
        key = Term(row.name) if row.is_term else row.name
        if key in structure.parameters.correlations:
            key, link = structure.parameters.correlations[row.name]
            value = link.correlation(ops, coordinates[..., j])
        by_group.setdefault(row.group, {})[key] = value
    if structure.parameters.groups:
        for g in range(len(by_group) if structure.form.regressor_slopes else 0):
            by_group[g + 1] = _with_moments(structure, theta, ops, by_group[g + 1], g)
        return _with_membership(structure, theta, ops, by_group)
    values = by_group[None]
    if len(structure.components) > 1 or structure.form.regressor_slopes:
        values = _with_moments(structure, theta, ops, values)
    if not structure.heterogeneity.standardised:
        values = _with_sieve_moments(structure, theta, ops, values)
    for name, (first, second) in structure.parameters.totals.items():
        values[name] = (values[first] ** 2 + values[second] ** 2) ** 0.5
    return {None: structure.family.summarise(values)}


def summary_index(structure: Structure, keys: Iterable[str]) -> pd.Index:
    if not structure.parameters.groups:
        return pd.Index(list(keys), name="term")
    pairs = [(int(group), term) for group, _, term in (key.partition(": ") for key in keys)]
    return pd.MultiIndex.from_tuples(pairs, names=["group", "term"])


def _with_membership(
    structure: Structure, theta: Tensor, ops: Ops, by_group: dict[int | None, Rows]
) -> dict[int | None, Rows]:
    shares, odds = mean_shares(structure, theta, ops), logit_coefficients(structure, theta, MEMBERSHIP)
    return {
        g + 1: structure.family.summarise(own)
        | ({"share": shares[..., g]} if odds else {})
        | {f"membership: {term}": x for (other, term), x in odds.items() if other == g}
        for g, own in enumerate(by_group.values())
    }


def mean_shares(structure: Structure, theta: Tensor, ops: Ops = NUMPY) -> Tensor:
    """Each component's chance, averaged over the units, along the last axis."""
    design, logits = structure.design, [component.effect.logit for component in structure.components]
    units, masses = design.distinct_units([column for logit in logits for column, _ in logit.terms])
    step = max(1, _CELLS_AT_ONCE // (theta[..., 0].size if isinstance(theta, np.ndarray) else 1))
    total: Tensor = 0.0
    for start in range(0, len(units), step):
        values = ops.stack(
            [structure.unit_values(logit, theta, units[start : start + step]) for logit in logits], axis=-1
        )
        total += (ops.exp(values - ops.logsumexp(values, axis=-1)[..., None]) * masses[start : start + step, None]).sum(
            axis=-2
        )
    return total


def _with_moments(structure: Structure, theta: Tensor, ops: Ops, values: Rows, group: int | None = None) -> Rows:
    """Make the intercept, the slopes and their spreads those of the whole mixture, where the regressors are zero.

    With a latent ``group`` they are that group's own.
    """
    components = structure.components if group is None else [structure.components[group]]
    effects, middle, slopes = [x.effect for x in components], _mean_unit(structure), components[0].regressor_slopes
    shares, several = mean_shares(structure, theta, ops) if group is None else 1.0, len(slopes) > 1

    def stacked(*predictors: Predictor) -> Tensor:
        return ops.stack([structure.unit_values(predictor, theta, middle)[..., 0] for predictor in predictors], axis=-1)

    def average(x: Tensor) -> Tensor:
        return (shares * x).sum(axis=-1)

    def covariance(one: list[Tensor], other: list[Tensor]) -> Tensor:
        return average(dot(one, other))

    locations = stacked(*(effect.location for effect in effects))
    scales = ops.exp(stacked(*(effect.log_scale for effect in effects))) * float(structure.heterogeneity.continuous)
    shifts = [stacked(*(x.regressor_slopes[j].shift for x in components)) for j in range(len(slopes))]
    values = _recentred(structure, theta, values, average(locations))
    # Each effect is a list: its mean in each component less the whole mean, and then its loadings on v and on each w.
    factors = factors_of(ops, [slope for slope in slopes if slope.random], stacked)
    intercept = [locations - average(locations)[..., None], *(scales * x for x in (factors.own, *factors.shared))]
    own = [[x - average(x)[..., None], 0.0, *line] for x, line in zip_longest(shifts, factors.slopes, fillvalue=())]
    by_term = {}
    for j, slope in enumerate(slopes):
        by_term[slope.name] = [dot(term_weights(slopes, j), parts) for parts in zip(*own)]
        values[Term(slope.name)] = values[Term(slope.name)] + average(dot(term_weights(slopes, j), shifts))
    if slopes:
        intercept = [x + dot(term_weights(slopes, None), parts) for x, parts in zip(intercept, zip(*own))]
        if "Intercept" in values:
            values["Intercept"] = values["Intercept"] + average(dot(term_weights(slopes, None), shifts))
    spreads = {"sigma_unit" if slopes else structure.parameters.scale_name: covariance(intercept, intercept) ** 0.5}
    spreads |= {row_name("sigma_slope", name, several): covariance(x, x) ** 0.5 for name, x in by_term.items()}
    if slopes and (slopes[0].random or len(effects) > 2):  # two points always lie on a line
        for (first, a), (second, b) in combinations([("Intercept", intercept), *by_term.items()], 2):
            rho = covariance(a, b) / (covariance(a, a) * covariance(b, b)) ** 0.5
            spreads[row_name("rho", f"{first}, {second}", several)] = rho
    declared = {"sigma_centre", *spreads, *(row_name("slope_sd", name, several) for name in by_term)}
    values = {name: x for name, x in values.items() if name not in declared} | spreads
    if len(effects) > 1 and structure.heterogeneity.labelled:
        by_component = {"share[{}]": shares, "location[{}]": intercept[0]}
        by_component |= {"sd[{}]": scales} if structure.heterogeneity.continuous else {}
        by_component |= {row_name("slope[{}]", name, several): x[0] for name, x in by_term.items()}
        for name, x in by_component.items():
            values |= {name.replace("{}", str(g + 1), 1): x[..., g] for g in range(len(effects))}
        odds = logit_coefficients(structure, theta, "weights")
        values |= {f"weights[{g + 1}]: {term}": x for (g, term), x in odds.items() if term != "Intercept"}
    return values


def sieve_moments(structure: Structure, theta: Tensor, ops: Ops = NUMPY) -> tuple[Tensor, Tensor]:
    """The mean and sd of the unstandardised v, over all the units or, in a large panel, a systematic sample."""
    design, shape = structure.design, structure.form.effect.shape
    units, masses = design.distinct_units([column for predictor in shape for column, _ in predictor.terms])
    if len(units) > _MOST_PROFILES:
        places = np.searchsorted(np.cumsum(masses), (np.arange(_MOST_PROFILES) + 0.5) / _MOST_PROFILES)
        units, masses = units[places], np.full(_MOST_PROFILES, 1 / _MOST_PROFILES)
    first = second = 0.0
    for start in range(0, len(units), 100):
        values = ops.stack([structure.unit_values(x, theta, units[start : start + 100]) for x in shape], axis=-1)
        mean, sd = structure.heterogeneity.own_moments(values)
        first, second = (
            first + mean @ masses[start : start + 100],
            second + (mean**2 + sd**2) @ masses[start : start + 100],
        )
    return first, (second - first**2) ** 0.5


def _with_sieve_moments(structure: Structure, theta: Tensor, ops: Ops, values: Rows) -> Rows:
    (mean, sd), scale = sieve_moments(structure, theta, ops), values[name := structure.parameters.scale_name]
    if "u: Intercept" in values:  # a proxy gives the effect an origin of its own
        return values | {"u: Intercept": values["u: Intercept"] + scale * mean, name: scale * sd}
    return _recentred(structure, theta, values, scale * mean) | {name: scale * sd}


def _recentred(structure: Structure, theta: Tensor, values: Rows, shift: Tensor) -> Rows:
    """The parameters once the effect's mean, ``shift``, has moved into the intercepts."""
    shifts = structure.intercept_shifts(theta, shift)
    return values | {name: values[name] + own for name, own in shifts.items() if name in values}


def logit_coefficients(structure: Structure, theta: Tensor, role: str) -> dict[tuple[int, str], Tensor]:
    """The coefficients of each component's log odds against the first, by component and term."""
    part, first = structure.design.parts.get(role), structure.form.effect.logit
    terms = dict(zip(part.names, (column.position for column in part.columns))) if part else {"Intercept": 0}
    unit_vectors = np.eye(structure.design.units.shape[1])[list(terms.values())]
    odds = [structure.unit_values(c.effect.logit + first * -1.0, theta, unit_vectors) for c in structure.components]
    return {(g, name): odds[g][..., j] for g in range(1, len(odds)) for j, name in enumerate(terms)}


def _mean_unit(structure: Structure) -> Array:
    return np.average(structure.design.units, axis=0, weights=structure.design.weights)[None]


def origins(structure: Structure, theta: Array) -> Array:
    """By component and then draw: what puts a whole effect on the summary's scale, where that has no intercept."""
    name, groups = structure.family.origin, structure.parameters.groups
    if name is None:
        return np.zeros((len(structure.components), *theta.shape[:-1]))
    values = summary_values(structure, theta)
    return np.array([values[in_group(g + 1 if groups else None, name)] for g in range(len(structure.components))])
