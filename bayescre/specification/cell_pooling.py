"""Drawing a staggered model's effects towards a smooth path in event time.

The effect in cohort g at event time e is a + b e + f(e) + u_g + v_ge. The line is among the model's coefficients. The
curve f, the cohorts' shifts u and the cells' own v are normal, each with a learnt sd.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from bayescre.arrays import Array
from bayescre.design.formulas import OUTCOME
from bayescre.specification.parameters.learnt_sd import LearntSd
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.structure import Structure


def curve_basis(events: Array) -> Array:
    """B such that B z, for standard normal z, is a cubic spline's departure from a line, with a mean variance of 1."""
    times, places = np.unique(events, return_inverse=True)
    if len(times) < 3:
        return np.zeros((len(events), 0))
    bent = linalg.null_space(np.vstack([np.ones(len(times)), times]))
    variances, axes = np.linalg.eigh(bent.T @ np.abs(times[:, None] - times) ** 3 @ bent)
    return (bent @ axes * np.sqrt(variances.clip(0) * len(times) / variances.sum()))[places]


def with_pooled_cells(structure: Structure) -> Structure:
    """Declare the departures from the line. Maximum likelihood keeps them as a penalty."""
    design, parameters = structure.design, structure.parameters
    cells = design.cells
    assert cells is not None
    free = set(design.parts[OUTCOME].columns)
    places = {column: int(term.by_cell.argmax()) for column, term in cells.terms.items() if column not in free}
    own = np.array(list(places.values()))
    cohorts, spread = own // len(cells.periods), structure.family.index_scale(design)[1]
    shifts = 1.0 * (cohorts[:, None] == np.unique(cohorts))
    blocks = {"path": curve_basis(cells.event[own]), "cohorts": shifts, "cells": np.eye(len(own))}
    terms = []
    for name, basis in blocks.items():
        # A prior that vanishes at zero keeps an sd that the data barely show from being held at nothing.
        sd = LearntSd(f"sd of the {name}", Prior("Gamma", alpha=2, beta=4 / spread), spread, spread / 8)
        labels = [str(j + 1) for j in range(basis.shape[1])]
        sizes = parameters.vector(f"pooled_{name}", labels, Prior("Normal"), penalty=True, sd=sd) if labels else []
        for size, weights in zip(sizes, basis.T):
            terms += [Predictor.fixed(x, column).scaled_by(size) for column, x in zip(places, weights) if x]
    total = Predictor.total(terms)
    return replace(structure, components=[component.with_term(total) for component in structure.components])
