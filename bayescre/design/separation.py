"""Finding terms that predict some outcomes perfectly, so that the likelihood has no maximum."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from bayescre.arrays import Array
from bayescre.design.collinearity import row_chunks
from bayescre.design.design import Design

_BATCH = 300
_SLACK = 1e-7
_ROWS_A_TERM, _NEWTON_STEPS = 10, 10

# Given a role and a direction, what ``rows_against`` finds in rows that the design does not hold.
Elsewhere = Callable[[str, Array], Array]


def separating_terms(design: Design, role: str, sides: Array, elsewhere: Elsewhere | None = None) -> list[str]:
    """The terms of a direction in which the index can move for ever while no row's likelihood falls.

    A row's side is +1 or -1 if its likelihood keeps rising as the index goes up or down, 0 if it has
    a peak, and NaN if it does not depend on this index. This is the linear programme of Konis (2007),
    with rows added as they are violated: a few hundred usually prove that there is no such direction.
    """
    part = design.parts[role]
    relevant = ~np.isnan(sides)
    if not np.any(sides[relevant]) or not part.names:
        return []
    basis = linalg.solve_triangular(part.root, np.eye(len(part.names)))
    signs = np.nan_to_num(sides)
    some = np.flatnonzero(relevant)[:: max(1, relevant.sum() // max(_BATCH, _ROWS_A_TERM * len(basis)))]
    if _overlap(design.matrix(part, some) @ basis, signs[some]):
        return []
    objective = sum(signs[rows] @ design.matrix(part, rows) for rows in row_chunks(len(sides))) @ basis
    chosen = np.flatnonzero(relevant)[:: max(1, relevant.sum() // _BATCH)]
    lines = np.column_stack([design.matrix(part, chosen), signs[chosen]])
    while True:
        matrix, side = lines[:, :-1] @ basis, lines[:, -1]
        bounded, pinned = -side[side != 0, None] * matrix[side != 0], matrix[side == 0]
        solution = optimize.linprog(
            -objective, bounded, np.zeros(len(bounded)), pinned, np.zeros(len(pinned)), bounds=(-1, 1)
        )
        if not solution.success or -solution.fun < 1e-5:
            return []
        direction = basis @ solution.x
        more = rows_against(design, role, sides, direction)
        more = elsewhere(role, direction) if elsewhere and not len(more) else more
        more = more[np.array([not (lines == line).all(axis=1).any() for line in more], bool)]  # the solver's slack
        if not len(more):
            shares = np.abs(direction) * np.linalg.norm(part.root, axis=0)
            involved = shares > 1e-4 * shares.max()
            if not elsewhere:
                involved |= _separate_alone(design.matrix(part, relevant), signs[relevant])
            named = [name for name, flag in zip(part.names, involved) if flag]
            return [name for name in named if name != "Intercept"] or named
        lines = np.vstack([lines, more])


def _overlap(matrix: Array, signs: Array) -> bool:
    """Whether these rows prove that nothing separates them. With many terms this is far quicker than the programme.

    By Stiemke's lemma it is enough that the rows, each times its side and some positive weight, sum to zero. A Newton
    step on the sum of exp(-side * index) gives weights with that sum, which are positive if the step is short.
    """
    index = np.zeros(len(matrix))
    for _ in range(_NEWTON_STEPS):
        weights = np.exp(-signs * index)
        weighted = matrix * np.sqrt(weights)[:, None]
        curvatures, axes = np.linalg.eigh(weighted.T @ weighted)
        if curvatures[0] <= 1e-8 * curvatures[-1]:
            return False
        step = matrix @ (axes @ (np.where(signs, signs * weights, -index) @ matrix @ axes / curvatures))
        if (signs * step).max() < 0.5:
            return True
        index += step
    return False


def rows_against(design: Design, role: str, sides: Array, direction: Array, most: int = _BATCH) -> Array:
    """The rows whose likelihood the direction harms most: their columns, and then their side."""
    part = design.parts[role]
    moves = np.concatenate([design.matrix(part, rows) @ direction for rows in row_chunks(len(sides))])
    harm = np.nan_to_num(np.where(sides == 0, np.abs(moves), -sides * moves))
    harmed = np.flatnonzero(harm >= _SLACK)
    worst = harmed[np.argsort(-harm[harmed])[:most]]
    return np.column_stack([design.matrix(part, worst), sides[worst]])


def _separate_alone(matrix: Array, signs: Array) -> Array:
    """The programme finds one direction, which need not involve every column that would do by itself."""
    moves = matrix * signs[:, None]
    return (
        (matrix[signs == 0] == 0).all(axis=0)
        & moves.any(axis=0)
        & ((moves >= 0).all(axis=0) | (moves <= 0).all(axis=0))
    )
