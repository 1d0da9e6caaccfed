"""Stacking each unit's first outcome on its other rows, so that two equations become one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.design import Column, Design
from bayescre.design.gaps import gaps_before
from bayescre.design.parsing.expressions import Variable
from bayescre.specification.parameters.predictor import Predictor


class StackedRows:
    """A design's rows, after each unit's first outcome if that is modelled, and predictors that span them all."""

    def __init__(self, design: Design, with_first: bool) -> None:
        self._design, self._with_first = design, with_first
        self._starts = design.sample.starts + with_first * np.arange(design.n_units + 1)
        self._owners = np.repeat(np.arange(design.n_units), np.diff(self._starts))
        self._period = np.arange(len(self._owners)) - self._starts[self._owners] - with_first
        self._columns = [self._after(0.0, column) for column in design.rows.T]
        self._made: dict[tuple[Column, int], Column] = {}
        for name, column in design.given_columns if with_first else ():
            first = design.values[Variable(name, summary="first").key]
            self._columns[column.position][self._period < 0] = first.to_numpy(float)[design.sample.starts[:-1]]
        self.gaps = self._add(self._after(0.0, gaps_before(design, with_first)))

    def _after(self, first: Array | float, later: Array) -> Array:
        return np.insert(later, self._design.sample.starts[:-1], first) if self._with_first else later

    def _add(self, values: Array) -> Column:
        self._columns.append(values)
        return Column(False, len(self._columns) - 1)

    def _only(self, predictor: Predictor, period: int) -> Predictor:
        """In the first outcome's row (-1) or the next (0), and zero elsewhere. Row columns are zero in the former."""
        terms: dict[tuple[Column, int], float] = {}
        for (column, parameter), weight in predictor.terms.items():
            if column.per_unit and (column, period) not in self._made:
                values = self._design.units[self._owners, column.position] * (self._period == period)
                self._made[column, period] = self._add(values)
            terms |= {(self._made[column, period], parameter): weight} if column.per_unit else {}
        return Predictor(terms)

    def spliced(self, first: Predictor, later: Predictor, period: int = -1) -> Predictor:
        """``first`` in the first outcome's row (-1) or the next (0), and ``later`` elsewhere."""
        if not self._with_first or first == later:
            return later
        return later + self._only(first + later * -1.0, period)

    def design(self) -> Design:
        """For the likelihood alone, once all the predictors are made."""
        design, sample = self._design, self._design.sample
        y = self._after(design.first_outcomes if self._with_first else 0.0, design.y)
        rows = self._after(sample.index.rows_back(1)[sample.rows[sample.starts[:-1]]], sample.rows)
        sample, values = replace(sample, rows=rows, starts=self._starts), pd.DataFrame(index=pd.RangeIndex(len(y)))
        return replace(design, sample=sample, values=values, y=y, rows=np.array(self._columns).T)
