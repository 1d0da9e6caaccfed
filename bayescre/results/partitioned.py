"""The fit of a partitioned panel."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescre.analysis.effects import Changes, Estimand, PartialEffects, StructuralFunction
from bayescre.analysis.scenarios import At
from bayescre.errors import BayesCREError, count
from bayescre.inference.fitted import Fitted
from bayescre.inference.quantities import Quantity
from bayescre.likelihood.compiled import FINE_RULE
from bayescre.partitioned.shares import Shares, heights, weighted_averages
from bayescre.reporting.text import format_table, section
from bayescre.results.kinds import FITS

_FROM_PARAMETERS = ("summary", "vcov", "density", "plot_density", "converged", "pareto_k", "ess")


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
    ``converged``, ``pareto_k``, ``warnings``, ``n_units`` and ``n_obs``.
    """

    def __init__(self, model: Any, fitted: Fitted, shares: Shares) -> None:
        self.model, self.warnings = model, list(fitted.warnings)
        self.n_units, self.n_obs = model.n_units, model.n_obs
        self._fitted, self._shares, self._of_pilot = fitted, shares, FITS[fitted.method](model, fitted)

    def __getattr__(self, name: str) -> Any:
        if name in _FROM_PARAMETERS:
            return getattr(self._of_pilot, name)
        raise Unavailable(name, [*_FROM_PARAMETERS[:4], "ape", "asf"])

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at the estimate or the mode."""
        return float(self._shares.total(heights, self._fitted.mode.theta[None], FINE_RULE)[0, 0])

    def ape(
        self, variables: str | Sequence[str] | None = None, at: At = None, by: None = None,
        given: Mapping[str, Any] | None = None, quantity: str = "mean", prob: float = 0.95, *,
        change: Changes | None = None, elasticity: bool = False, subset: None = None, kind: str = "population",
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
        prob: float = 0.95, subset: None = None, kind: str = "population", unconditional: bool | None = None,
    ) -> pd.DataFrame:  # fmt: skip
        """The average structural function over all the partitions."""
        function = StructuralFunction(at=at, by=by, given=given, quantity=quantity, subset=subset, kind=kind)
        return self._averaged(function, unconditional, prob)

    def _averaged(self, estimand: Estimand, unconditional: bool | None, prob: float) -> pd.DataFrame:
        if estimand.by is not None or isinstance(estimand.at, str):
            raise BayesCREError("A partitioned panel takes no by=, and only values in at=, as in at={'x': [0, 1]}.")
        if estimand.subset is not None or estimand.kind == "unit" or unconditional:
            raise BayesCREError(
                "A partitioned panel takes none of subset=, kind='unit' and unconditional=True. For those, fit a "
                "random sample of the units in memory."
            )
        draws = self._fitted.draws.thinned()
        _, index, limits = estimand.of_population(self._fitted.problem.structure, draws.points[:1])  # checks and warns
        sums = self._shares.total(weighted_averages, estimand.of_population, draws.points, index)
        return Quantity(draws, np.divide(sums[:-1], sums[-1]), index, limits).table(prob)

    def __repr__(self) -> str:
        fitted = self._fitted
        lines = [
            fitted.problem.heading,
            f"Heterogeneity: {fitted.problem.structure.heterogeneity.describe()}",
            f"{count(self.n_units, 'unit')}, {count(self.n_obs, 'row')}, in partitions",
            f"{fitted.method}: {fitted.errors or f'Pareto k {fitted.pareto_k:.2f}'}",
        ]
        return "\n".join([*lines, "", format_table(self.summary()), *section("Warnings", self.warnings)])
