"""The draws behind a fit's tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.arrays import Array
from bayescre.errors import held_warnings
from bayescre.fitting.draws import ANALYSIS_DRAWS, DeltaMethod, Draws, PosteriorDraws, evenly
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation import density, unit_effects
from bayescre.postestimation.effects import dynamics, persistence, treated
from bayescre.postestimation.effects.partial_effects import Changes, Estimand, PartialEffects, StructuralFunction
from bayescre.postestimation.effects.scenarios import At
from bayescre.postestimation.effects.subgroups import By, Subset
from bayescre.postestimation.effects.uncertainty import draws_for, estimate
from bayescre.postestimation.prediction.prediction import Prediction
from bayescre.postestimation.quantities import Quantity
from bayescre.postestimation.summaries import summary_rows
from bayescre.threads import on_cores

if TYPE_CHECKING:
    from xarray import DataArray


class FitDraws:
    """``fit.draws``: each method takes the arguments of the fit's own, and gives the draws behind its table.

    The result is a DataArray over ``chain``, ``draw`` and the table's index. A table with several index levels has one
    dimension, ``row``, which ``sel`` takes by level. A draw keeps its number when thinned, so xarray
    pairs the right draws when you combine two results.

    A point fit's draws come from its estimator's approximate distribution, and are NaN where the data do not identify
    the quantity. After ``robust()`` the draws have the robust spread.

    Examples
    --------
    >>> effect = fit.draws.ape().sel(variable="married")
    >>> bool(0.5 < (effect > 0).mean() < 1)
    True
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._structure = fitted, fitted.problem.structure

    def __repr__(self) -> str:
        return (
            "The draws behind a fit's tables: summary(), ape(), asf(), att(), dynamics(), density(), unit_effects() "
            "and predict()"
        )

    def summary(self) -> DataArray:
        """The parameters, in every draw."""
        return self._of("summary", lambda x: Quantity(x, *summary_rows(self._structure, x.points)), most=None)

    def ape(
        self,
        variables: str | Sequence[str] | None = None,
        at: At = None,
        by: By = None,
        given: Mapping[str, Any] | None = None,
        quantity: str = "mean",
        *,
        change: Changes | None = None,
        elasticity: bool = False,
        subset: Subset = None,
        kind: str = "population",
        unconditional: bool | None = None,
    ) -> DataArray:
        """Average partial effects, in up to 1,000 draws, or in 400 with ``kind="unit"``."""
        shared: dict[str, Any] = dict(at=at, by=by, given=given, quantity=quantity, subset=subset, kind=kind)  # noqa: C408
        effects = PartialEffects(**shared, variables=variables, change=change, elasticity=elasticity)
        return self._average("ape", effects, unconditional)

    def asf(
        self,
        at: At = None,
        quantity: str = "mean",
        *,
        by: By = None,
        given: Mapping[str, Any] | None = None,
        subset: Subset = None,
        kind: str = "population",
        unconditional: bool | None = None,
    ) -> DataArray:
        """The average structural function, in as many draws as ``ape``."""
        function = StructuralFunction(at=at, by=by, given=given, quantity=quantity, subset=subset, kind=kind)
        return self._average("asf", function, unconditional)

    def att(
        self, by: By = None, *, percent: bool = False, subset: Subset = None, kind: str = "population",
        unconditional: bool | None = None,
    ) -> DataArray:  # fmt: skip
        """Average effects on the treated, in as many draws as ``ape``."""
        estimand = treated.TreatmentEffects(by=by, percent=percent, subset=subset, kind=kind)
        effects = partial(treated.effects_on_treated, self._fitted, estimand, unconditional)
        return self._of("att", effects, draws_for(estimand))

    def _average(self, name: str, estimand: Estimand, unconditional: bool | None) -> DataArray:
        return self._of(name, lambda x: estimate(self._fitted, estimand, unconditional, x), draws_for(estimand))

    def dynamics(self, at: At = None, *, sources: bool | None = None) -> DataArray:
        """State dependence, in up to 1,000 draws, or in 200 with the sources of persistence."""
        structure = self._structure
        if not persistence.reports_sources(structure, sources):
            return self._of("dynamics", lambda draws: dynamics.dynamics(self._fitted, at, draws))

        def both(draws: Draws) -> tuple[Array, pd.Index]:
            values, index = persistence.source_values(structure, draws.simulated(draws.points), at)
            if not structure.design.formulas.lags:
                return values, index
            first = dynamics.dynamics(self._fitted, at, draws)
            return np.hstack([draws.simulated(first.values), values]), first.index.append(index)

        return self._labelled("dynamics", both, persistence.DRAWS)

    def density(self, grid: ArrayLike | None = None, at: Mapping[str, Any] | str | None = None) -> DataArray:
        """The unit effect's density, in up to 1,000 draws."""
        structure = self._structure
        index = density.effect_density(structure, self._fitted.draws.thinned(), grid, at)[1]
        grid = index if structure.heterogeneity.continuous else None

        def heights(draws: Draws) -> Quantity:
            return Quantity(draws, density.effect_density(structure, PosteriorDraws(draws.points), grid, at)[0], index)

        return self._of("density", heights)

    def unit_effects(self, term: str = "Intercept", centred: bool = False, seed: int = 0) -> DataArray:
        """Each unit's effect itself, drawn given its outcomes and each of up to 1,000 draws of the parameters."""
        likelihood, ids = self._fitted.problem.likelihood, unit_effects.owners_of(self._structure, term)[0]
        rng = np.random.default_rng(seed)

        def effects(draws: Draws) -> tuple[Array, pd.Index]:
            return unit_effects.drawn(likelihood, draws.simulated(draws.points), term, centred, rng), ids

        return self._labelled("unit_effects", effects, unit_effects.most_draws(self._structure.design.n_units))

    def predict(
        self, newdata: Any = None, kind: str = "population", quantity: str = "mean", seed: int = 0, *,
        interval: str = "mean",
    ) -> DataArray:  # fmt: skip
        """Each row's expected outcome or, with ``interval="outcome"``, a new outcome.

        There are up to 400 draws, or 100 with ``kind="unit"`` or a forecast.
        """
        prediction = Prediction(self._fitted.problem.likelihood, newdata, kind, quantity, interval)
        most = prediction.most_paths if prediction.simulated.any() else prediction.most
        found = self._labelled("predict", lambda draws: prediction.draws(draws, np.random.default_rng(seed)), most)
        if isinstance(draws := self._fitted.draws, DeltaMethod) and draws.flat.size:
            return found * np.where(prediction.table(draws, 0.5, np.random.default_rng(seed))["se"].notna(), 1, np.nan)
        return found

    def _of(self, name: str, quantity: Callable[[Draws], Quantity], most: int | None = ANALYSIS_DRAWS) -> DataArray:
        def simulated(draws: Draws) -> tuple[Array, pd.Index]:
            values = draws.simulated((found := quantity(draws)).values)
            if isinstance(own := self._fitted.draws, DeltaMethod) and own.flat.size:
                with held_warnings():  # they have just been given
                    values = np.where(quantity(own).table(0.5)["se"].notna(), values, np.nan)
            return values, found.index

        return self._labelled(name, simulated, most)

    def _labelled(self, name: str, simulate: Callable[[Draws], tuple[Array, pd.Index]], most: int | None) -> DataArray:
        import xarray

        chains, length = self._fitted.by_chain(self._fitted.draws).shape[:2]
        kept = evenly(length, most // chains if most else length)
        with on_cores(self._fitted.cores):
            values, index = simulate(self._fitted.simulated(kept))
        names = [f"{x}_" if x in ("chain", "draw", "row") else x or f"level_{j}" for j, x in enumerate(index.names)]
        if isinstance(index, pd.MultiIndex):
            dimension, labels = "row", xarray.Coordinates.from_pandas_multiindex(index.set_names(names), "row")
        else:
            labels = {(dimension := names[0] if index.name else "row"): index.to_numpy()}
        places = {"chain": np.arange(chains), "draw": kept}
        cells = values.reshape(chains, len(kept), -1)
        return xarray.DataArray(cells, places, ("chain", "draw", dimension), name).assign_coords(labels)
