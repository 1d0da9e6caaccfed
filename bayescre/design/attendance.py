"""Finding the regressors whose unit mean only records which periods the unit was seen in.

In ``y ~ arm * t`` every patient who attends each visit has the same mean of ``t``, and ``arm`` fixes the mean of
``arm:t``. Those means vary only because visits are missing, and so say nothing of how the regressors were assigned.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.design.design import Candidate
from bayescre.design.formulas import Formulas
from bayescre.design.parsing.expressions import Variable
from bayescre.design.sample import Sample

_LEAST_COMPLETE, _SPARE_UNITS = 0.1, 3  # the share of units, and their number beyond the coefficients to be fitted
_ROUNDING = 1e-10
_OFF_SCHEDULE = 0.1  # the share of a regressor's variance within units that early or late visits may add


@dataclass(frozen=True)
class Schedule:
    """At full attendance, a regressor's mean is ``coefficients`` times 1 and the unit-level columns.

    It is not ``exact`` for, say, the actual dates of visits that were planned for the same weeks.
    """

    coefficients: Array
    exact: bool


class Attendance:
    """``unit_level`` are the columns that are constant within units. Some ``varying`` ones get ``schedules``."""

    def __init__(
        self, formulas: Formulas, sample: Sample, values: pd.DataFrame, unit_level: Sequence[Candidate],
        varying: Sequence[Candidate],
    ) -> None:  # fmt: skip
        self._formulas, self._sample, self._values = formulas, sample, values
        self.unit_level, self._varying = unit_level, varying
        columns = (x.values if x.per_unit else x.values[sample.starts[:-1]] for x in unit_level)
        self._z = np.column_stack([np.ones(len(sample.lengths)), *columns])
        self._complete = sample.lengths == sample.lengths.max()
        self._kinds: dict[Variable, str] = {}
        self.schedules = {x.name: schedule for x in varying if (schedule := self._schedule(x))}

    @cached_property
    def _same_period(self) -> Array:
        """For each row, one row of its period."""
        codes = pd.factorize(self._sample.index.ticks[self._sample.rows])[0]
        chosen = np.empty(codes.max() + 1, int)
        chosen[codes] = np.arange(len(codes))
        return chosen[codes]

    def kind(self, variable: Variable) -> str:
        """``"unit"`` if it is constant within units, ``"period"`` if within periods, and otherwise ``"row"``."""
        if variable not in self._kinds:
            self._kinds[variable] = self._find_kind(variable)
        return self._kinds[variable]

    def _find_kind(self, variable: Variable) -> str:
        values = self._values[variable.key]
        if not self._sample.varies_within(values).any():
            return "unit"
        if self._formulas.is_time(variable):
            return "period"
        if self._sample.index.time is None:
            return "row"
        shared = np.mean(self._same_period != np.arange(len(values))) >= 0.5  # visit dates may have a row each
        return "period" if shared and (values.array == values.array[self._same_period]).all() else "row"

    def _schedule(self, regressor: Candidate) -> Schedule | None:
        """None if the regressor's mean would differ between like units even were they seen in every period."""
        means = self._sample.unit_means(regressor.values)
        if all(self.kind(variable) != "row" for variable in regressor.uses):
            return self._from_the_formula(regressor, means)
        return self._from_complete_units(regressor, means)

    def uneven(self) -> list[str]:
        """The regressors with a schedule, whose means missed periods make differ between like units."""
        return [x.name for x in self._varying if x.name in self.schedules and self._deviates(x, self.schedules[x.name])]

    def _deviates(self, regressor: Candidate, schedule: Schedule) -> bool:
        """Whether some unit's mean differs from that at full attendance."""
        deviations = self._sample.unit_means(regressor.values) - self._z @ schedule.coefficients
        return bool(np.mean(deviations**2) > _ROUNDING * regressor.values.var())

    def _enough_complete(self, rank: int) -> bool:
        return bool(self._complete.mean() >= _LEAST_COMPLETE and self._complete.sum() >= rank + _SPARE_UNITS)

    def _from_the_formula(self, regressor: Candidate, means: Array) -> Schedule:
        """Where few units are complete, as in a rotating panel, average attendance stands in for full."""
        own = [0, *(j for j, column in enumerate(self.unit_level, 1) if set(column.uses) <= set(regressor.uses))]
        z, coefficients = self._z[:, own], np.zeros(self._z.shape[1])
        usable = self._enough_complete(len(own)) and np.ptp(z[self._complete, 1:], axis=0).all()
        units = self._complete if usable else slice(None)
        coefficients[own] = _least_squares(z[units]) @ means[units]
        return Schedule(coefficients, exact=True)

    @cached_property
    def _complete_regression(self) -> Array:
        return _least_squares(self._z[self._complete])

    def _from_complete_units(self, regressor: Candidate, means: Array) -> Schedule | None:
        """This finds a product made beforehand, a crossover's treatment, and time where ``time=`` is not given."""
        sample, complete = self._sample, self._complete
        if not self._enough_complete(self._z.shape[1]):
            return None
        coefficients = self._complete_regression @ means[complete]
        between = sample.lengths.max() * np.mean((means[complete] - self._z[complete] @ coefficients) ** 2)
        within = np.mean((regressor.values - means[sample.unit_of_row])[complete[sample.unit_of_row]] ** 2)
        if within <= _ROUNDING * regressor.values.var() or between > _OFF_SCHEDULE * within:
            return None
        schedule = Schedule(coefficients, exact=bool(between <= _ROUNDING * within))
        return schedule if self._deviates(regressor, schedule) else None  # or else the user has added its mean


def _least_squares(z: Array) -> Array:
    """Takes an outcome to its least-squares coefficients. The first column is 1; another that is constant gets zero."""
    centre, spread = z[:, 1:].mean(axis=0), np.where(np.ptp(z[:, 1:], axis=0) > 0, z[:, 1:].std(axis=0), np.inf)
    slopes = np.linalg.pinv((z[:, 1:] - centre) / spread, 1e-10) / spread[:, None]
    return np.vstack([1 / len(z) - centre @ slopes, slopes])
