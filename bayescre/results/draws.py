"""The draws behind a fit's tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayescre.analysis import density, dynamics, effects, persistence
from bayescre.analysis.parameters import summary_rows
from bayescre.analysis.prediction import Prediction
from bayescre.analysis.scenarios import At
from bayescre.inference.draws import ANALYSIS_DRAWS, DeltaMethod, PosteriorDraws, evenly
from bayescre.inference.fitted import Fitted
from bayescre.numerics.ops import Array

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
        return "The draws behind a fit's tables: summary(), ape(), asf(), dynamics(), density() and predict()"

    def summary(self) -> DataArray:
        """The parameters, in every draw."""
        return self._of("summary", partial(summary_rows, self._structure), most=None)

    def ape(
        self,
        variables: str | Sequence[str] | None = None,
        at: At = None,
        by: str | None = None,
        given: Mapping[str, Any] | None = None,
        quantity: str = "mean",
        *,
        change: Mapping[str, tuple[Any, Any]] | None = None,
        elasticity: bool = False,
    ) -> DataArray:
        """Average partial effects, in up to 1,000 draws."""
        options = variables, at, by, given, quantity, change, elasticity
        return self._of("ape", lambda thetas: effects.partial_effects(self._structure, thetas, *options))

    def asf(
        self, at: At = None, quantity: str = "mean", *, by: str | None = None, given: Mapping[str, Any] | None = None
    ) -> DataArray:
        """The average structural function, in up to 1,000 draws."""
        return self._of("asf", lambda x: effects.structural_function(self._structure, x, at, by, given, quantity))

    def dynamics(self, at: At = None, *, sources: bool | None = None) -> DataArray:
        """State dependence, in up to 1,000 draws, or in 200 with the sources of persistence."""
        structure = self._structure
        if not persistence.wanted(structure, sources):
            return self._of("dynamics", lambda thetas: dynamics.dynamics(structure, thetas, at))

        def both(thetas: Array) -> tuple[Array, pd.Index]:
            values, index = persistence.source_values(structure, thetas, at)
            if not structure.design.formulas.lags:
                return values, index
            first, names = dynamics.dynamics(structure, thetas, at)
            return np.hstack([first, values]), names.append(index)

        return self._of("dynamics", both, persistence.DRAWS, smooth=False)

    def density(self, grid: ArrayLike | None = None, at: Mapping[str, Any] | str | None = None) -> DataArray:
        """The unit effect's density, in up to 1,000 draws."""
        structure = self._structure
        index = density.effect_density(structure, self._fitted.draws.thinned(), grid, at)[1]
        grid = index if structure.heterogeneity.continuous else None
        return self._of("density", lambda x: (density.effect_density(structure, PosteriorDraws(x), grid, at)[0], index))

    def predict(
        self, newdata: Any = None, kind: str = "population", quantity: str = "mean", seed: int = 0
    ) -> DataArray:
        """Each row's expected outcome, in up to 400 draws, or in 100 with ``kind="unit"`` or a forecast."""
        prediction = Prediction(self._fitted.problem.likelihood, newdata, kind, quantity)
        exact = not prediction.simulated.any()
        most = prediction.most if exact else prediction.most_paths
        return self._of("predict", lambda x: prediction.draws(x, np.random.default_rng(seed)), most, exact)

    def _of(
        self,
        name: str,
        quantity: Callable[[Array], tuple[Array, pd.Index]],
        most: int | None = ANALYSIS_DRAWS,
        smooth: bool = True,
    ) -> DataArray:
        import xarray

        thetas, draws = self._fitted.by_chain(self._fitted.draws), self._fitted.draws
        kept = evenly(thetas.shape[1], most // len(thetas) if most else thetas.shape[1])
        values, index = quantity(np.concatenate(list(thetas[:, kept])))
        if smooth and isinstance(draws, DeltaMethod) and draws.flat.size:
            values = np.where(draws.slopes(quantity(draws.points)[0])[1], values, np.nan)
        names = [f"{x}_" if x in ("chain", "draw", "row") else x or f"level_{j}" for j, x in enumerate(index.names)]
        if isinstance(index, pd.MultiIndex):
            dimension, labels = "row", xarray.Coordinates.from_pandas_multiindex(index.set_names(names), "row")
        else:
            labels = {(dimension := names[0] if index.name else "row"): index.to_numpy()}
        places = {"chain": np.arange(len(thetas)), "draw": kept}
        cells = values.reshape(len(thetas), len(kept), -1)
        return xarray.DataArray(cells, places, ("chain", "draw", dimension), name).assign_coords(labels)
