"""What every fit can do."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, count
from bayescre.fitting.draws import PosteriorDraws
from bayescre.fitting.fitted import Fitted
from bayescre.models.results.draws import FitDraws
from bayescre.models.results.estimates import on_its_cores
from bayescre.models.results.plots import Plots
from bayescre.output.pymc_model.inference_data import to_idata
from bayescre.output.storage.files import write_fit
from bayescre.output.text import format_table, header_lines, section
from bayescre.postestimation import summaries
from bayescre.postestimation.checks import loo, prior_sensitivity
from bayescre.specification.heterogeneity import Flexible, Normal


class Fit(Plots):
    """A fitted model.

    Its tables have the columns ``estimate``, ``se``, ``lower`` and ``upper``. For a posterior these
    are the mean, the standard deviation and an equal-tailed interval of probability ``prob``. Each
    ``plot_`` method returns its matplotlib figure.

    Attributes
    ----------
    model
        The model that was fitted.
    n_units, n_obs : int
        The units and rows in the likelihood.
    warnings : list of str
        What the fit warned of. Empty if all is well.
    """

    _statistics: tuple[str, ...] = ("aic", "bic", "icc", "loo")  # that bc.table can show

    @cached_property
    def idata(self) -> Any:
        """The draws and the data, as ArviZ takes them. A point fit has 4,000 from its approximate distribution."""
        return to_idata(self._fitted)

    @property
    def draws(self) -> FitDraws:
        """The draws behind each table: ``fit.draws.summary()``, ``.ape()``, ``.asf()`` and so on."""
        return FitDraws(self._fitted)

    @property
    def roughness(self) -> float | None:
        """How far the flexible density could depart from the normal. It is 0 for a normal effect, and else None."""
        if isinstance(density := self._structure.heterogeneity, Normal):
            return 0.0
        return density.roughness if isinstance(density, Flexible) else None

    @property
    def aic(self) -> float:
        """Akaike's criterion, at the estimate or at a posterior's mode. Lower is better.

        A flexible density's shape counts by its effective parameters. For a posterior, prefer ``loo()``.
        """
        return 2 * summaries.parameter_count(self._fitted) - 2 * self._fitted.loglik

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as ``aic``. The sample size is the number of rows, as in R and Stata."""
        size = summaries.sample_size(self._structure)
        return float(np.log(size) * summaries.parameter_count(self._fitted) - 2 * self._fitted.loglik)

    @on_its_cores
    def to_arviz(
        self,
        *,
        ape: bool = True,
        log_likelihood: bool = True,
        posterior_predictive: bool = True,
        prior: bool = True,
        prior_predictive: bool = True,
        draws: int | None = None,
        max_mb: float = 500,
        seed: int = 0,
    ) -> Any:
        """The fit with every group that ArviZ's functions look for, in the installed ArviZ's container.

        ``posterior`` and ``prior`` hold the summary's parameters, ``ape`` and any groups' ``share``; a ``Staggered``
        fit's also hold ``att`` and ``att_by_event``, which go with ``ape``. The log-likelihood
        is by unit, so ``az.loo`` leaves out whole units. The observed and predicted outcomes are by row and, as
        ``<outcome>_by_unit``, each unit's mean, which LOO-PIT takes.

        Parameters
        ----------
        ape, log_likelihood, posterior_predictive, prior, prior_predictive : bool
            False leaves one out. ``log_prior`` goes with ``log_likelihood``.
        draws : int, optional
            Keep only so many, evenly spaced, which is quicker. By default all are kept.
        max_mb : float
            The memory that the result may take. Beyond it the draws are thinned, with a warning.
        seed : int
            For the prior and the predicted outcomes.

        Examples
        --------
        >>> fit.to_arviz(posterior_predictive=False).log_likelihood["union_by_unit"].shape
        (4, 1000, 545)
        """
        wanted = [name for name, value in locals().items() if value]
        from bayescre.models.results.for_arviz import to_arviz

        return to_arviz(self._fitted, wanted, max_mb, seed, draws)

    @on_its_cores
    def robust(self, cluster: str | None = None) -> Self:
        """The same fit, with cluster-robust uncertainty in every table, plot and report. Nothing is fitted again.

        The estimates stay as they are. The intervals allow for any dependence within a cluster and for unequal
        errors, and widen further where few clusters carry the information.

        Parameters
        ----------
        cluster : str, optional
            A column that groups whole units into independent clusters. By default each unit is one.

        Examples
        --------
        >>> fit.robust().ape()["estimate"].round(1).tolist()
        [0.2, 0.0]
        """
        return type(self)(self.model, replace(self._fitted.robust(cluster), unconditional=True))

    @on_its_cores
    def loo(self) -> loo.Loo:
        """How well each unit's outcomes are predicted from all the other units. See ``bc.compare``.

        Examples
        --------
        >>> round(fit.loo().elpd, -2)
        -1300.0
        """
        return loo.leave_one_out(self._fitted)

    def prior_sensitivity(self) -> pd.DataFrame:
        """How much each parameter's posterior moves when the prior, or the likelihood, is raised to a power.

        Examples
        --------
        >>> fit.prior_sensitivity()["diagnosis"].iloc[1]
        'fine'
        """
        if not isinstance(draws := self._draws.unadjusted, PosteriorDraws):
            raise BayesCREError("prior_sensitivity() needs a posterior. Use fit(), or set fit_map() beside fit_ml().")
        return prior_sensitivity.prior_sensitivity(self._problem.likelihood, draws.thinned(2000).points)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML page: the model, sample, diagnostics, effects, checks and figures.

        Examples
        --------
        >>> fit.report("union.html").name
        'union.html'
        """
        from bayescre.models.results.report import write_report

        return write_report(self, Path(path))

    def save(self, path: str | os.PathLike[str], columns: str = "all") -> Path:
        """Write the fit, with its model and data, to one netCDF file that ``bc.load`` and ArviZ can open.

        The file is loaded as a check before it takes the place of any old one.

        Parameters
        ----------
        columns : {"all", "used"}
            ``"used"`` stores only the columns that the model reads, for data that cannot be shared whole. The
            loaded fit then has no other column for ``by=`` or ``cluster=``, and its rows are numbered from 0
            unless the index is made of those columns.

        Examples
        --------
        >>> fit.save("union.nc").name
        'union.nc'
        >>> fit.save("shared.nc", columns="used").name
        'shared.nc'
        """
        return write_fit(self._fitted, Path(path), columns)

    def _header_lines(self) -> list[str]:
        rows = count(self.n_obs, "window" if self._structure.design.sample.windows else "row")
        return header_lines(self._fitted, f"{count(self.n_units, 'unit')}, {rows}")

    def _effects_table(self, prob: float = 0.95) -> pd.DataFrame:
        """The effect on the treated, and then those by event time, under the names that ``hypothesis`` takes."""
        return pd.concat([self.att(prob=prob), self.att("event", prob).rename("att(event={})".format)])

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        """The printed table and notes. Few would read a staggered model's coefficients one by one."""
        if not self._structure.design.cells:
            return self.summary(), self._problem.remarks
        return self._effects_table(), [*self._problem.remarks, "fit.summary() has the coefficients."]

    def __repr__(self) -> str:
        table, remarks = self._shown()
        notes = [*section("Notes", remarks), *section("Warnings", self.warnings)]
        return "\n".join([self._problem.heading, *self._header_lines(), "", format_table(table), *notes])

    def _repr_html_(self) -> str:
        from bayescre.output.html import render

        (table, remarks), lines = self._shown(), self._header_lines()
        sections = {"Notes": remarks, "Warnings": self.warnings}
        return render("display.html", heading=self._problem.heading, lines=lines, table=table, sections=sections)


def require_fit(fit: object) -> Fit:
    if not isinstance(fit, Fit):
        raise BayesCREError(
            f"Expected a fit, not a {type(fit).__name__}. Call fit(), fit_ml() or fit_map() on the model first."
        )
    return fit


def fitted_of(fit: object) -> Fitted:
    """What stands behind a user's fit."""
    return require_fit(fit)._fitted
