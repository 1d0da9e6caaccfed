"""The rows over which an average is taken, as ``by=`` and ``subset=`` ask."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.parsing.evaluation import Context
from bayescre.design.parsing.expressions import Parser
from bayescre.errors import BayesCREError, DataWarning, count, warn

By: TypeAlias = str | Sequence[str] | None
Subset: TypeAlias = str | ArrayLike | None
LATENT = "group"
_MAX_GROUPS = 200


@dataclass(frozen=True)
class Subgroups:
    """The modelled ``rows`` that count, and the cell that each is in. Each cell is split into ``latent`` groups."""

    design: Design
    rows: Array
    codes: Array
    cells: list[dict[str, Any]]
    latent: int = 0
    names: Sequence[str] = ()  # of the labels, in the user's order
    totals: Array | None = None  # each row's weight, if it stands for others too

    @property
    def labels(self) -> list[dict[str, Any]]:
        """For each cell within each latent group."""
        split = [{LATENT: g + 1} | cell for g in range(self.latent) for cell in self.cells]
        return [{name: label[name] for name in self.names} for label in split] or self.cells

    @cached_property
    def owners(self) -> Array:
        return self.design.sample.unit_of_row[self.rows]

    @cached_property
    def weights(self) -> Array:
        return self.design.row_weights[self.rows] if self.totals is None else self.totals

    @cached_property
    def summing(self) -> sparse.csr_array:
        """As (row, cell): takes values in ``rows`` to each cell's weighted sum."""
        return sparse.csr_array((self.weights, self.codes, np.arange(len(self.rows) + 1)))

    def select(self, values: Array | float) -> Array | float:
        """One number, or one for each modelled row, in ``rows``."""
        return values[self.rows] if isinstance(values, np.ndarray) and values.ndim else values


def subgroups(
    design: Design, by: By = None, subset: Subset = None, latent_groups: int = 0, units: Array | None = None
) -> Subgroups:
    """``units`` marks those that may count at all."""
    names = names_of(by)
    latent = latent_groups if LATENT in names else 0
    if latent and LATENT in design.sample.index.frame:
        raise BayesCREError("by='group' could mean the latent groups or your column. Rename the column.")
    rows = np.arange(design.n_obs) if subset is None else subset_rows(design, subset)
    rows = rows if units is None else rows[units[design.sample.unit_of_row[rows]]]
    if not len(rows):
        raise BayesCREError("subset holds none of the fitted rows. Check its values, and which rows the fit left out.")
    columns = {name: column_of(design, name).iloc[rows] for name in names if not (latent and name == LATENT)}
    return of_columns(design, rows, columns, names, latent)


def names_of(by: By) -> list[Any]:
    names: list[Any] = [] if by is None else list(by) if isinstance(by, list | tuple | pd.Index) else [by]
    if len(set(map(repr, names))) < len(names):
        raise BayesCREError(f"by={by!r} names a column twice. Name each once.")
    return names


def of_columns(
    design: Design, rows: Array, columns: dict[str, pd.Series], by: list[Any], latent: int = 0, most: int = _MAX_GROUPS
) -> Subgroups:
    """A cell for each combination of the ``columns``, which hold values in ``rows``."""
    codes, cells = crossed(columns, len(rows))
    if len(cells) > most:
        named = by[0] if len(by) == 1 else by
        raise BayesCREError(
            f"by={named!r} makes {count(len(cells), 'group')}; the limit is {most}. Bin it with pd.cut."
        )
    return Subgroups(design, rows, codes, cells, latent, by)


def crossed(columns: dict[str, pd.Series], length: int) -> tuple[Array, list[dict[str, Any]]]:
    """Each row's cell, and the label of each combination of values that occurs, in order."""
    if not columns:
        return np.zeros(length, int), [{}]
    ranks, levels = zip(*(pd.factorize(x, sort=True, use_na_sentinel=False) for x in columns.values()))
    codes = ranks[0]
    for own, known in zip(ranks[1:], levels[1:]):
        codes = pd.factorize(codes * len(known) + own, sort=True)[0]
    examples = np.zeros(codes.max() + 1, int)
    examples[codes] = np.arange(length)
    return codes, [{name: own[rank[row]] for name, own, rank in zip(columns, levels, ranks)} for row in examples]


def column_of(design: Design, name: str) -> pd.Series:
    """A column of the table, or a variable of the formula such as ``lag(y)``, in the modelled rows."""
    keys = {variable.name: variable.key for variable in design.formulas.variables}
    if isinstance(name, str) and name in keys and name not in design.sample.index.frame:
        return design.values[keys[name]]
    return design.sample.column(name)


def subset_rows(design: Design, subset: Subset) -> Array:
    truth = _evaluated(design, subset) if isinstance(subset, str) else _in_modelled_rows(design, subset)
    known = truth.dropna()
    if not known.isin([0, 1]).all():
        raise BayesCREError("subset must be true or false in each row. Write a comparison, as in subset='post == 1'.")
    if len(known) < len(truth):
        warn(f"subset is missing in {count(len(truth) - len(known), 'fitted row')}, which are left out.", DataWarning)
    return known.index[known.astype(bool)].to_numpy()


def _in_modelled_rows(design: Design, subset: Any) -> pd.Series:
    labels, added = design.sample.index.frame.index, np.asarray(design.sample.added, int)
    index = labels[: len(labels) - len(added)]
    if np.shape(subset) != (len(index),):
        raise BayesCREError(
            f"subset must be text such as 'post == 1', or have one value for each of the table's {len(index):,} rows."
        )
    if isinstance(subset, pd.Series) and index.is_unique and subset.index.is_unique and subset.index.isin(index).all():
        subset = subset.reindex(index)  # as pandas would align it
    values = np.asarray(subset, object)
    return pd.Series(np.append(values, values[added])[design.sample.positions])


def _evaluated(design: Design, text: str) -> pd.Series:
    """As a formula's term is."""
    sample, index = design.sample, design.sample.index
    parser = Parser(index.frame, sample.windows)
    expression, context = parser.parse(text.strip()), Context(parser.context, design.scale)
    if (
        any(v.summary == "first" or any(x.shift for x in v.leaves()) for v in expression.variables)
        and not index.periods
    ):
        raise BayesCREError(f"subset={text!r} needs the order of the periods. Fit the model with time=.")
    present = np.ones(design.n_obs, bool)
    for variable in expression.variables:
        there = index.present(variable, sample.depth * (variable.summary == "first"))[sample.rows]
        whole = there[sample.starts[:-1]] if variable.summary == "first" else sample.unit_means(1.0 * there) == 1
        present &= whole[sample.unit_of_row] if variable.summary else there
    if not present.any():
        return pd.Series(np.nan, range(design.n_obs))
    values = {v.key: sample.values(v, context)[present] for v in expression.variables}
    values = {key: column.reset_index(drop=True) for key, column in values.items()}
    found = context.numbers(expression, values, int(present.sum()), None)
    return found.set_axis(np.flatnonzero(present)).reindex(range(design.n_obs))
