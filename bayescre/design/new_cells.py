"""The cells of a staggered design, for the rows of another table."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.adoption import Adoption
from bayescre.design.cells import CELL, NEVER
from bayescre.design.design import Design
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import DataWarning, count, warn


def cells_of_rows(design: Design, index: PanelIndex, fitted: Array, wanted: Array) -> Array:
    """Each row's cell, or -1 where the fit has no estimate, with a warning if any such row is ``wanted``.

    A unit with a ``fitted`` place keeps its cohort, and any other has that of its first treated row.
    """
    cells, adoption = design.cells, Adoption.read(index, str(design.formulas.specification.treatment))
    assert cells is not None
    own = cells.cohorts.get_indexer(pd.Index([*adoption.labels, NEVER], dtype=object))[adoption.starts]
    cohorts = np.where(fitted >= 0, design.cohorts[fitted], own)[index.units]
    periods = cells.periods.get_indexer(adoption.labels)[adoption.periods]
    codes = np.where((cohorts >= 0) & (periods >= 0), cohorts * len(cells.periods) + periods, -1)
    codes[(adoption.treatment == 1) & ~cells.treated[codes]] = -1
    if lost := int(np.sum(wanted & (codes < 0))):
        warn(
            f"The fit has no estimate for the cohort, the period or the treatment of {count(lost, 'row')} of newdata, "
            "which are NaN.",
            DataWarning,
        )
    return codes


def fill_cells(design: Design, codes: Array) -> None:
    """Write the columns that come from the cells. A row whose treatment is 0 gets no effect of the policy."""
    cells, firsts = design.cells, design.sample.starts[:-1]
    assert cells is not None
    treatment = design.values[Variable(str(design.formulas.specification.treatment)).key].to_numpy(float)
    design.values[CELL], withheld = codes, cells.treated[codes] & (treatment == 0)
    for column, term in cells.terms.items():
        values = term.column(codes, design.column(cells.covariates[term.covariate])) * ~(withheld & term.effect)
        if column.per_unit:
            design.units[:, column.position] = values[firsts]
        else:
            design.rows[:, column.position] = values
