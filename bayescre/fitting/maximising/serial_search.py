"""Finding the mode of a model with AR(1) errors, and saying when the sources of persistence cannot be told apart."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescre.arrays import Array
from bayescre.design.gaps import typical_gap
from bayescre.fitting.draws import Draws
from bayescre.fitting.maximising.optimise import UNUSABLE, Mode, climb, polish
from bayescre.fitting.maximising.relabel import by_location, reorder_mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import multistart
from bayescre.specification.equations.serial import serial_errors_of, with_correlation
from bayescre.specification.parameters.records import in_group
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

_CLOSE_GAP = 10.0  # in the log of the objective: a small fault in the model can move it that far
_APART = 0.1  # in ar1, for two peaks to count as two
_NEAR_ZERO, _NEAR_ONE, _LOOSE = 0.05, 0.9, 0.125


def _lag(structure: Structure, theta: Array) -> tuple[str, float, float]:
    """The first term in a lagged outcome, its coefficient, and the errors' correlation."""
    design, values = structure.design, summary_values(structure, theta)
    lags, blocks = set(design.formulas.lags), (placement.block for placement in design.placements)
    name = next(name for block in blocks for name, uses in zip(block.names, block.uses) if lags.intersection(uses))
    return name, float(values[name]), float(values["ar1"])


def from_both_sides(
    objective: Objective, rng: np.random.Generator, tries: int | None, start: Array | None = None
) -> tuple[Mode, list[str]]:
    """A lag and the errors can each carry the persistence, so a second climb starts with their parts exchanged.

    The first is from the priors' centre, which favours neither, and not from ``start``.
    """
    structure = objective.likelihood.structure
    parameters = structure.parameters
    if not structure.design.formulas.depth or (peak := climb(objective, parameters.start))[1] <= UNUSABLE:
        return multistart(objective, rng, tries)
    name, slope, ar1 = _lag(structure, peak[0])
    scale = 2.0 if structure.family.discrete else 1.0  # a probit's lag of 1 persists about as a correlation of 0.5 does
    exchanged = parameters.moved(peak[0][None], {name: scale * ar1 - slope})[0]
    least = 0.05 if serial_errors_of(structure)[0].continuous else -0.9  # from its bound of zero, ar1 could not move
    peaks = [peak, climb(objective, with_correlation(parameters, exchanged, np.clip(slope / scale, least, 0.9)))]
    (best, height), (lower, lower_height) = sorted(peaks, key=lambda peak: -peak[1])
    mode, doubts = multistart(objective, rng, tries, best)
    _, *own = _lag(structure, mode.theta)
    if abs(own[1] - _lag(structure, lower)[2]) < _APART or height - lower_height > _CLOSE_GAP:
        return mode, doubts
    second = polish(objective, lower)
    _, *other = _lag(structure, second.theta)
    if abs(own[1] - other[1]) < _APART:  # the climb had stalled on its way to the same peak
        return mode, doubts
    doubts.append(
        f"The data cannot tell state dependence from lasting errors. The best fit has {name} = {own[0]:.2f} with "
        f"ar1 = {own[1]:.2f}, but {other[0]:.2f} with {other[1]:.2f} is only {height - lower_height:.1f} lower in "
        "log-likelihood. fit() weighs both by their posterior mass, so its means can fall between them; the other "
        "methods describe only the best. A regressor that changes over time and moves the outcome would separate them."
    )
    return replace(mode, rival=reorder_mode(structure, second, by_location(structure, second.theta))), doubts


def weaknesses(structure: Structure, draws: Draws) -> list[str]:
    """They are judged by the correlation over a typical gap, which does not depend on the step."""
    values, doubts = summary_values(structure, draws.thinned().points), []
    names = [in_group(g + 1, "ar1") for g in range(len(structure.parameters.groups))] or ["ar1"]
    ar1, continuous = np.column_stack([values[name] for name in names]), serial_errors_of(structure)[0].continuous
    gap, short_gap = typical_gap(structure.design), typical_gap(structure.design, 0.1)
    table = draws.thinned().table(ar1**gap, names, 0.95)
    over = "" if gap == 1 else f" over a typical gap of {gap:.3g} steps"
    others = ["state dependence"] * bool(structure.design.formulas.depth)
    others += ["the unit effect"] * structure.heterogeneity.has_effect
    for name, row in table.iterrows():
        if row["estimate"] > _NEAR_ONE and structure.heterogeneity.has_effect:
            doubts.append(
                f"{name} is {row['estimate']:.3f}{over}, which is near 1. Errors that last so long act like a unit "
                "effect, so the split between sigma_unit and the errors is weakly identified"
                + (", and so is the coefficients' scale" if structure.family.discrete else "")
                + ". Report average effects, and compare a fit with heterogeneity='none'."
            )
        elif continuous and row["estimate"] ** (short_gap / gap) < _NEAR_ZERO:
            doubts.append(
                f"{name} is at or near zero, and in continuous time it cannot be less. Either the errors do not last, "
                "and errors='independent' fits as well, or they alternate in sign. To allow that, number each unit's "
                "waves 1, 2, 3, ... and leave step out."
            )
        elif not row["se"] <= _LOOSE and others:
            doubts.append(
                f"The data say little about {name}, so lasting errors cannot be told from {' or '.join(others)}. That "
                "takes more periods or more units."
            )
    return doubts
