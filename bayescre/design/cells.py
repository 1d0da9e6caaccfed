"""The cells of a staggered design, each one cohort in one period, and the columns that are made from them.

Within a cell every column is a multiple of one covariate, less a constant. So sums over the rows need only the few
covariates, however many columns there are.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array

CELL = "cell"  # the key in ``Design.values`` of each row's cell
NEVER = "never"


def label_text(label: object) -> str:
    """A period's label. A date has no time of day unless it needs one."""
    return str(label).removesuffix(" 00:00:00")


@dataclass(frozen=True)
class CellTerm:
    """A column that is ``by_cell[cell] * (covariate - centre)``. Covariate 0 is the constant."""

    name: str
    by_cell: Array
    covariate: int = 0
    centre: float = 0.0
    effect: bool = False  # whether it would be zero without the policy

    def column(self, cells: Array, covariate: Array) -> Array:
        values = self.by_cell[cells]
        return values * (covariate - self.centre) if self.covariate else values


@dataclass(frozen=True)
class Cells:
    """Cell ``g * len(periods) + t`` is cohort ``g`` in period ``t``. The last cohort is the one treated last, or never.

    Columns are keyed by their ``Column`` in the design.
    """

    cohorts: pd.Index  # each one's first treated period
    periods: pd.Index
    event: Array  # of each cell: the steps since adoption, or NaN if there is none
    present: Array  # which cells have rows
    estimated: Array  # which have an effect of their own: the treated ones, and perhaps those before
    covariates: Sequence[Any]
    terms: Mapping[Any, CellTerm]

    @property
    def treated(self) -> Array:
        return self.estimated & (self.event >= 0)

    @property
    def references(self) -> list[float]:
        """The event times that have no estimate because effects are measured from them, if each cohort has one."""
        before = (self.present & ~self.estimated).reshape(len(self.cohorts), -1)[:-1]
        times = self.event.reshape(len(self.cohorts), -1)[:-1][before]
        return np.setdiff1d(times, self.event[self.estimated]).tolist() if len(times) == len(before) else []

    def labels(self, cells: Array) -> dict[str, pd.Series]:
        """What ``by=`` can name, for some cells that have an effect."""
        cohorts, periods = np.divmod(cells, len(self.periods))
        event = self.event[cells]
        return {
            "event": pd.Series(event if (event % 1).any() else event.astype(int)),
            "cohort": pd.Series(pd.Categorical.from_codes(cohorts, self.cohorts, ordered=True)),
            "period": pd.Series(pd.Categorical.from_codes(periods, self.periods, ordered=True)),
        }

    def loadings(self, terms: Sequence[CellTerm]) -> Array:
        """As (cell, covariate, term): what takes a row's covariates to its columns."""
        loadings = np.zeros((len(self.event), len(self.covariates), len(terms)))
        for j, term in enumerate(terms):
            loadings[:, 0, j] = -term.centre * term.by_cell
            loadings[:, term.covariate, j] += term.by_cell
        return loadings


@dataclass(frozen=True)
class CellMatrix:
    """A design matrix X whose row r is ``covariates[:, r] @ loadings[cells[r]]``."""

    cells: Array
    covariates: Array
    loadings: Array

    def times(self, coefficients: Array) -> Array:
        """X b."""
        return reduce(
            np.add, (own[self.cells] * x for own, x in zip((self.loadings @ coefficients).T, self.covariates))
        )

    def sums(self, weights: Array) -> Array:
        """X'w."""
        return np.einsum("kc,ckp->p", [self._by_cell(weights * x) for x in self.covariates], self.loadings)

    def products(self, weights: Array) -> Array:
        """X'WX."""
        size = len(self.covariates)
        inner = np.empty((len(self.loadings), size, size))
        for a, b in itertools.combinations_with_replacement(range(size), 2):
            inner[:, a, b] = inner[:, b, a] = self._by_cell(weights * self.covariates[a] * self.covariates[b])
        return np.concatenate(self.loadings).T @ np.concatenate(inner @ self.loadings)

    def squared_lengths(self, matrix: Array) -> Array:
        """Of each row of X times the ``matrix``."""
        own, x = self.loadings @ matrix, self.covariates
        inner, pairs = own @ own.mT, itertools.product(range(len(x)), repeat=2)
        return reduce(np.add, (inner[self.cells, a, b] * x[a] * x[b] for a, b in pairs))

    def _by_cell(self, values: Array) -> Array:
        return np.bincount(self.cells, values, len(self.loadings))
