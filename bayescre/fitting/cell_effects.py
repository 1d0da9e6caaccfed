"""A staggered model's effects on the scale of its index, where they are linear in the parameters."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.design.cells import CELL
from bayescre.integration.layout import coefficients_of
from bayescre.specification.structure import Structure


def mean_index_effects(structure: Structure, groups: Array) -> Array:
    """The mean effect in the rows of each group of cells, as what takes ``[*theta, 1]`` to it.

    ``groups`` is (group, cell). The covariates are centred within the cells, so their terms average to zero.
    """
    design, lines = structure.design, coefficients_of(structure)
    assert design.cells is not None
    masses = groups * np.bincount(design.values[CELL], design.row_weights, groups.shape[1])
    effects = {column: term for column, term in design.cells.terms.items() if term.effect and not term.covariate}
    shares = masses / masses.sum(axis=1, keepdims=True) @ np.transpose([term.by_cell for term in effects.values()])
    return shares @ np.array([lines[column] for column in effects])
