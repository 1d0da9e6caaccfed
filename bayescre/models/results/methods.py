"""What each method of fitting adds to a Fit."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
import pandas as pd

from bayescre.fitting.draws import DeltaMethod
from bayescre.fitting.fitted import LAPLACE, MAP, ML, NUTS
from bayescre.models.results.fit import Fit
from bayescre.postestimation.summaries import summary_rows
from bayescre.specification.summary import row_limits


class PosteriorFit(Fit):
    """The result of ``model.fit()``. See ``Fit`` for its tables."""

    @property
    def sampling(self) -> pd.DataFrame:
        """A row for each run of the sampler. The last gave the draws, and one before it was discarded.

        The columns are the ``route`` and its ``coordinates``; the settings ``chains``, ``draws``, ``tune``,
        ``target_accept`` and ``max_depth``; the cost in ``gradients`` and ``seconds``, warm-up included; the
        ``divergences``; and the ``outcome``, which is "kept" or says why the run was discarded. What a fit saved by
        an earlier release did not record is NaN or "unknown".

        Examples
        --------
        >>> model.fit(seed=1).sampling["outcome"].iloc[-1]
        'kept'
        """
        assert self._fitted.chains
        runs = self._fitted.chains.runs
        return pd.DataFrame(map(asdict, runs), index=pd.RangeIndex(1, len(runs) + 1, name="run"))

    def _summary(self, prob: float) -> pd.DataFrame:
        return super()._summary(prob).assign(**{name: x.to_numpy() for name, x in self._fitted.convergence.items()})


class LaplaceFit(Fit):
    """The result of ``model.fit_laplace()``. See ``Fit`` for its tables."""

    @property
    def pareto_k(self) -> float:
        """The tail index of the importance weights. Below 0.7 the correction can be trusted."""
        return self._fitted.pareto_k

    @property
    def ess(self) -> float:
        """The effective number of draws."""
        return self._fitted.ess


class PointFit(Fit):
    """The result of ``model.fit_ml()`` or ``model.fit_map()``. See ``Fit`` for its tables."""

    _statistics: tuple[str, ...] = (*Fit._statistics, "loglik")

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimate, with all its constants and without prior or penalty."""
        return self._fitted.loglik

    @property
    def converged(self) -> bool:
        """Whether the optimiser reached a maximum."""
        return self._fitted.mode.converged

    def _summary(self, prob: float) -> pd.DataFrame:
        """Intervals of positive parameters are formed on the log scale."""
        if not isinstance(self._draws, DeltaMethod):
            return super()._summary(prob)
        table = self._draws.table(*summary_rows(self._structure, self._draws.points), prob)
        terms, (lows, highs) = table.index.get_level_values("term"), row_limits(self._structure)
        positive = (lows == 0) & np.isinf(highs)
        with np.errstate(over="ignore"):
            factor = np.exp((table["upper"] / table["estimate"] - 1)[positive])
        table.loc[positive, "lower"] = table["estimate"][positive] / factor
        table.loc[positive, "upper"] = table["estimate"][positive] * factor
        for name, link in self._structure.parameters.correlations.values():
            own = table.loc[inside := terms == name]
            for end in ("lower", "upper"):
                table.loc[inside, end] = link.interval_end(own["estimate"], own[end])
        if self._draws.label and (outside := (table["lower"] < lows) | (table["upper"] > highs)).any():
            table.loc[outside] = super()._summary(prob)[outside]  # a share or a correlation
        return table


FITS: dict[str, type[Fit]] = {NUTS: PosteriorFit, LAPLACE: LaplaceFit, ML: PointFit, MAP: PointFit}
