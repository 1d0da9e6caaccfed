"""Finite differences in a regressor, from which its average derivative is taken."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors
from bayescre.design.design import Columns, Design
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, IdentificationWarning, warn
from bayescre.postestimation.effects.scenarios import Scenario

_RELATIVE_STEP = 1e-4
_STRAIGHT = 1e-5  # how far a term's slope may change when the step is halved
_ATTEMPTS = 8
_JUMP = 1e-2  # of a term's standard deviation


class _Difference(NamedTuple):
    low: Regressors
    high: Regressors
    width: Array
    curved: Array  # the rows in which some term bends within the step
    jumped: bool


def finite_difference(scenario: Scenario, variable: Variable, observed: Array) -> tuple[Regressors, Regressors, Array]:
    """The regressors at x - h and at x + h, and the distance between them, for a central difference.

    h is cut a hundredfold in any row where a term is not straight within it. A term that jumps is held fixed.
    """
    here = scenario.regressors()  # refuses settings that are not numbers
    x, sd = scenario.values(variable).astype(float, copy=False), robust_sd(observed)
    # A positive variable takes steps in proportion to itself, in case its logarithm is used.
    step = _RELATIVE_STEP * np.clip(np.abs(x), 1e-8 * sd if observed.min() > 0 else sd, sd)
    # Splines and roots end where the data do, so the difference is one-sided there.
    limits = min(observed.min(), x.min()), max(observed.max(), x.max())
    if _only_bare(scenario.design, variable):
        low, high = (scenario.regressors({variable: np.clip(x + share * step, *limits)}) for share in (-1, 1))
        return low, high, np.minimum(x + step, limits[1]) - np.maximum(x - step, limits[0])
    for _ in range(_ATTEMPTS):
        ends = [np.clip(x + share * step, *limits) for share in (-1, -0.5, 0.5, 1)]
        change = _difference(scenario, variable, here, ends)
        if not change.curved.any():
            break
        step = np.where(change.curved, np.maximum(step / 100, 1e-10 * np.abs(x)), step)
    remedy = f"Compare asf(at={{{variable.name!r}: [a, b]}})"
    if change.curved.any():
        warn(
            f"A term has no finite slope at some values of {variable.name}, as a square root has none at zero, so "
            f"the average derivative does not exist and its figure is arbitrary. {remedy} at two values.",
            IdentificationWarning,
        )
    if change.jumped or _jumps_between(scenario.design, variable, observed):
        warn(
            f"A term jumps at some values of {variable.name}, and the derivative leaves the jump out. {remedy} on "
            "either side of it.",
            IdentificationWarning,
        )
    return change.low, change.high, change.width


def robust_sd(observed: Array) -> float:
    """The standard deviation, capped at ten median absolute deviations in case outliers have inflated it."""
    sd, some = observed.std() or 1.0, observed[:: len(observed) // 10_000 | 1]
    gaps = np.abs(some - np.median(some))
    typical = np.median(gaps[gaps > 0]) if gaps.any() else sd
    return float(np.clip(10 * typical, 1e-4 * sd, sd))  # the floor is for gaps that are mostly rounding


def _only_bare(design: Design, variable: Variable) -> bool:
    """Whether every term is a straight line in the variable."""
    return all(e.bare for terms in design.formulas.all_terms for e in terms.expressions if variable in e.variables)


def _jumps_between(design: Design, variable: Variable, observed: Array) -> bool:
    """Whether some term is discontinuous in the variable: its change over an interval survives bisection."""
    rows = np.random.default_rng(0).integers(0, design.n_obs, 2048)  # for the other variables in a term
    edges = np.quantile(observed[rows], np.linspace(0, 1, 65))
    edges[[0, -1]] = observed.min(), observed.max()
    low, high = (np.resize(ends, len(rows)) for ends in (edges[:-1], edges[1:]))
    sizes = design.rows[rows].std(axis=0)

    def terms(x: Array) -> Array:
        columns = design.changed_columns({variable: x}, rows)
        return np.array([column / (sizes[j] or 1.0) for j, column in columns.items()], ndmin=2)

    below, above = terms(low), terms(high)
    for _ in range(50):
        if np.abs(above - below).max(initial=0) < _JUMP:
            return False
        try:
            there = terms(middle := (low + high) / 2)
        except BayesCREError:  # a pole, or a level that no row has
            break
        left = np.abs(there - below).max(axis=0) > np.abs(above - there).max(axis=0)
        low, below = np.where(left, low, middle), np.where(left, below, there)
        high, above = np.where(left, middle, high), np.where(left, there, above)
    return True


def _difference(scenario: Scenario, variable: Variable, here: Regressors, ends: list[Array]) -> _Difference:
    """The regressors at the outer two ``ends``, less any jump. The inner two show whether the terms are straight."""
    design, versions = scenario.design, [scenario.regressors({variable: end}) for end in ends]
    low, high, curved, jumped = _without_jumps([x.rows for x in (here, *versions)], ends, list(design.rows.T))
    if versions[0].units is versions[-1].units:
        return _Difference(Regressors(low, here.units), Regressors(high, here.units), ends[3] - ends[0], curved, jumped)
    terms, own = [list(x.units.T) for x in (here, *versions)], [end[design.sample.starts[:-1]] for end in ends]
    below, above, units_curved, stepped = _without_jumps(terms, own, list(design.units.T))
    sides = Regressors(low, np.column_stack(below)), Regressors(high, np.column_stack(above))
    return _Difference(*sides, ends[3] - ends[0], curved | units_curved[design.sample.unit_of_row], jumped or stepped)


def _without_jumps(
    versions: list[Columns], ends: list[Array], observed: Columns
) -> tuple[Columns, Columns, Array, bool]:
    """From columns at the value itself and at four ``ends``: the outer two, the curved rows, and if any jumped.

    A straight term changes half as much between the inner ends as between the outer. One that jumps changes by as much,
    or not at all.
    """
    here, low, near_low, near_high, high = versions
    width = ends[3] - ends[0]
    curved, jumped = np.zeros(len(width), bool), False
    for j in (j for j, column in enumerate(low) if not np.may_share_memory(column, high[j])):
        if np.array_equal(low[j], ends[0]) and np.array_equal(high[j], ends[3]):  # the variable itself
            continue
        wide, narrow, size = high[j] - low[j], near_high[j] - near_low[j], observed[j].std()
        curvature = np.abs(wide - narrow * width / (ends[2] - ends[1]))
        jumps = (np.abs(wide) > _JUMP * size) & (curvature > 0.99 * np.abs(wide))
        rounding = 1e-13 * (np.abs(high[j]) + size)
        jumps |= (np.abs(wide - narrow) < 0.01 * np.abs(wide)) & (np.abs(wide) > 1e3 * rounding)  # small, in a product
        curved |= ~jumps & (curvature > _STRAIGHT * np.abs(wide) + rounding)
        if jumps.any():
            jumped, low[j], high[j] = True, np.where(jumps, here[j], low[j]), np.where(jumps, here[j], high[j])
    return low, high, curved, jumped
