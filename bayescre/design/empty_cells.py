"""The columns of an interaction that are lost because some of its cells hold no rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bayescre.arrays import Array
from bayescre.design.collinearity import find_dependent, row_chunks, triangular_root
from bayescre.design.parsing.model_matrix import Block


def empty_cells(block: Block, columns: Sequence[Array]) -> list[int]:
    """The places of the columns that an interaction of factors or dummies loses to its empty cells.

    Such a column is all zeros or, if the empty cell is at a base level, a sum of the interaction's other columns and
    its margins. An interaction that would lose every column adds nothing to the model, so its columns are not listed.
    """
    lost: list[int] = []
    for term in dict.fromkeys(block.term_of):
        own = [j for j, other in enumerate(block.term_of) if other == term]
        if len(term) < 2 or len(own) < 2 or term.isdisjoint(block.discrete):
            continue
        slope = term - block.discrete
        margins = [j for j, other in enumerate(block.term_of[: own[0]]) if slope <= other < term and j not in lost]
        filled = [j for j in margins + own if columns[j].any()]
        chunks = (
            np.column_stack([np.ones(len(columns[0][rows])), *(columns[j][rows] for j in filled)])
            for rows in row_chunks(len(columns[0]))
        )
        dependent = find_dependent(triangular_root(chunks), block.terms.intercept and not slope)
        kept = {j for place, j in enumerate(filled, 1) if place not in dependent}
        if not kept.isdisjoint(own):
            lost += [j for j in own if j not in kept]
    return lost
