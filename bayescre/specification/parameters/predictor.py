"""Linear predictors. Every input of the likelihood is one, so one kernel gives every gradient."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from bayescre.arrays import Array, Tensor
from bayescre.design.design import CONSTANT, Column

ONE = -1  # stands for the number 1 among the free parameters


@dataclass(frozen=True)
class Predictor:
    """The sum of weight * design column * free parameter over ``terms[column, parameter] = weight``."""

    terms: Mapping[tuple[Column, int], float] = field(default_factory=dict)

    @classmethod
    def fixed(cls, value: float, column: Column = CONSTANT) -> Predictor:
        return cls({(column, ONE): value})

    @classmethod
    def total(cls, predictors: Iterable[Predictor]) -> Predictor:
        terms: dict[tuple[Column, int], float] = {}
        for predictor in predictors:
            for key, weight in predictor.terms.items():
                terms[key] = terms.get(key, 0.0) + weight
        return cls(terms)

    def __add__(self, other: Predictor) -> Predictor:
        return Predictor.total([self, other])

    def __mul__(self, factor: float) -> Predictor:
        return Predictor({key: weight * factor for key, weight in self.terms.items()})

    def scaled_by(self, coefficient: Predictor) -> Predictor:
        """The product of this predictor, which has no parameter, and one that has no column."""
        pairs = itertools.product(self.terms.items(), coefficient.terms.items())
        return Predictor({(column, parameter): a * b for ((column, _), a), ((_, parameter), b) in pairs})

    @property
    def unit_part(self) -> Predictor:
        return Predictor({key: weight for key, weight in self.terms.items() if key[0].per_unit})

    @property
    def positions(self) -> list[int]:
        """Of the free parameters on which it depends."""
        return sorted({position for _, position in self.terms} - {ONE})

    def at(self, theta: Tensor) -> Tensor:
        """The value of a predictor that is the same for every unit."""
        return sum(weight * (1.0 if p == ONE else theta[..., p]) for (_, p), weight in self.terms.items())

    def coefficients(self, size: int) -> tuple[list[Column], Array]:
        """The columns used, and the matrix that takes ``[*theta, 1]`` to their coefficients."""
        columns = {column: row for row, column in enumerate(dict.fromkeys(column for column, _ in self.terms))}
        matrix = np.zeros((len(columns), size + 1))
        for (column, parameter), weight in self.terms.items():
            matrix[columns[column], parameter] = weight
        return list(columns), matrix

    def evaluate(self, theta: Tensor, size: int, units: Array, rows: Array | None = None) -> Tensor:
        """The value in each line of ``units`` and ``rows``. ``theta`` may have a leading axis of draws."""
        columns, matrix = self.coefficients(size)
        data = np.zeros((len(columns), len(units)))
        for line, column in zip(data, columns):
            source = units if column.per_unit else rows
            assert source is not None
            line[:] = source[:, column.position]
        return (theta @ matrix[:, :-1].T + matrix[:, -1]) @ data
