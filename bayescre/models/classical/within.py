"""What fixed effects leave of a design."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.design.collinearity import find_dependent, triangular_root
from bayescre.design.design import Design
from bayescre.design.formulas import OUTCOME
from bayescre.errors import BayesCREError, DataWarning, listing, warn


def within_terms(design: Design, rows: Array) -> tuple[list[str], list[int], list[str]]:
    """The names and columns of the terms that vary within the units of some ``rows``, and notes on the rest."""
    part, notes = design.parts[OUTCOME], []
    terms = [(name, column.position) for name, column in zip(part.names, part.columns) if not column.per_unit]
    varying = [term for term in terms if design.sample.varies_within(design.rows[:, term[1]])[rows].any()]
    x = design.rows[:, [position for _, position in varying]]
    within = (x - design.sample.unit_means(x)[design.sample.unit_of_row])[rows]
    dependent = find_dependent(triangular_root(iter([np.column_stack([np.ones(len(within)), within])])), True)
    kept = [term for j, term in enumerate(varying) if j + 1 not in dependent]
    if not kept:
        raise BayesCREError("No regressor changes within units, so the fixed effects absorb them all. Use bc.CRE.")
    if absorbed := [name for name, position in terms if (name, position) not in varying]:
        notes.append(f"Absorbed by the fixed effects: {', '.join(absorbed)}.")
    for j, others in dependent.items():
        names = listing([varying[other - 1][0] for other in others if other], 12)
        name = varying[j - 1][0]
        notes.append(f"{name} is left out: within units it is collinear with {names}, which take up its effect.")
        warn(notes[-1], DataWarning)
    return [name for name, _ in kept], [position for _, position in kept], notes
