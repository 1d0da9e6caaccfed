"""The fit of a partitioned panel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayescre.arrays import Array
from bayescre.errors import BayesCREError, BayesCREWarning, count, held_warnings, listing
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.partitioned.data_warnings import warn_once
from bayescre.fitting.partitioned.shares import require_nothing_learnt
from bayescre.fitting.robust.clusters import Partition
from bayescre.models.results.methods import FITS
from bayescre.output.text import format_table, header_lines, section
from bayescre.postestimation.effects.partial_effects import (
    Averages,
    Changes,
    Estimand,
    PartialEffects,
    StructuralFunction,
)
from bayescre.postestimation.effects.scenarios import At
from bayescre.postestimation.effects.subgroups import subset_rows
from bayescre.postestimation.quantities import Quantity, evaluation_points

_FROM_PARAMETERS = ("summary", "vcov", "density", "plot_density", "converged", "pareto_k", "ess", "roughness")


class Unavailable(BayesCREError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` and a notebook's completion work."""

    def __init__(self, name: str, available: Sequence[str]) -> None:
        super().__init__(
            f"{name} is not available for a partitioned panel, which has {', '.join(available)}. For the rest, fit a "
            "random sample of the units in memory."
        )


class PartitionedFit:
    """A fit whose data are on a Dask cluster.

    It has ``summary``, ``vcov``, ``density``, ``plot_density``, ``ape`` and ``asf``, as any fit does; and ``loglik``,
    ``converged``, ``pareto_k``, ``roughness``, ``warnings``, ``n_units`` and ``n_obs``.
    """

    _statistics: tuple[str, ...] = ("loglik",)

    def __init__(self, model: Any, fitted: Fitted) -> None:
        self.model, self.warnings = model, list(fitted.warnings)
        self.n_units, self.n_obs = model.n_units, model.n_obs
        self._fitted, self._of_pilot = fitted, FITS[fitted.method](model, fitted)

    def __getattr__(self, name: str) -> Any:
        if name in _FROM_PARAMETERS:
            return getattr(self._of_pilot, name)
        raise Unavailable(name, [*_FROM_PARAMETERS[:4], "ape", "asf"])

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate or the mode."""
        return self._fitted.loglik

    def ape(
        self, variables: str | Sequence[str] | None = None, at: At = None, by: None = None,
        given: Mapping[str, Any] | None = None, quantity: str = "mean", prob: float = 0.95, *,
        change: Changes | None = None, elasticity: bool = False, subset: str | None = None, kind: str = "population",
        unconditional: bool | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """Average partial effects over all the partitions. Options that need single rows or units are refused."""
        effects = PartialEffects(
            variables=variables, at=at, by=by, given=given, quantity=quantity, change=change, elasticity=elasticity,
            subset=subset, kind=kind,
        )  # fmt: skip
        return effects.described(self._fitted.problem.structure.design, self._averaged(effects, unconditional, prob))

    def asf(
        self, at: At = None, quantity: str = "mean", *, by: None = None, given: Mapping[str, Any] | None = None,
        prob: float = 0.95, subset: str | None = None, kind: str = "population", unconditional: bool | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """The average structural function over all the partitions."""
        function = StructuralFunction(at=at, by=by, given=given, quantity=quantity, subset=subset, kind=kind)
        return self._averaged(function, unconditional, prob)

    def _averaged(self, estimand: Estimand, unconditional: bool | None, prob: float) -> pd.DataFrame:
        if estimand.by is not None or isinstance(estimand.at, str):
            raise BayesCREError("A partitioned panel takes no by=, and only values in at=, as in at={'x': [0, 1]}.")
        if not isinstance(estimand.subset, str | None) or estimand.kind == "unit" or unconditional:
            raise BayesCREError(
                "A partitioned panel takes subset= only as text, and neither kind='unit' nor unconditional=True. For "
                "those, fit a random sample of the units in memory."
            )
        require_nothing_learnt(estimand.subset or "")
        draws = self._fitted.draws.thinned()
        pooled = self._fitted.partitions.total(partial(_averages_in, estimand, evaluation_points(draws)))
        warn_once(pooled.warnings)
        if pooled.averages is None:
            raise BayesCREError("subset holds none of the fitted rows. Check its values.")
        return Quantity.of(draws, *pooled.averages).table(prob)

    def __repr__(self) -> str:
        size = f"{count(self.n_units, 'unit')}, {count(self.n_obs, 'row')}, in partitions"
        lines = [self._fitted.problem.heading, *header_lines(self._fitted, size)]
        return "\n".join([*lines, "", format_table(self.summary()), *section("Warnings", self.warnings)])


@dataclass(frozen=True)
class _WeightedAverages:
    """Averages over some partitions' rows, if any count. Adding two gives the averages over the rows of both."""

    weight: float
    averages: Averages | None
    warnings: list[BayesCREWarning]

    def __add__(self, other: _WeightedAverages) -> _WeightedAverages:
        weight, averages = self.weight + other.weight, self.averages or other.averages
        if self.averages and other.averages:
            if not (labels := self.averages.labels).equals(other.averages.labels):
                different = labels.symmetric_difference(other.averages.labels)
                raise BayesCREError(f"The partitions differ in the values of {listing(different)}.")
            values = (self.weight * self.averages.values + other.weight * other.averages.values) / weight
            averages = self.averages._replace(values=values)
        return _WeightedAverages(weight, averages, self.warnings + other.warnings)


def _averages_in(estimand: Estimand, thetas: Array, own: Partition) -> _WeightedAverages:
    with held_warnings() as warnings:
        rows = slice(None) if estimand.subset is None else subset_rows(own.design, estimand.subset)
        weight = own.design.row_weights[rows].sum()
        averages = estimand.of_population(own.likelihood.structure, thetas) if weight else None
        return _WeightedAverages(weight, averages, warnings)
