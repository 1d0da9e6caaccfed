"""A fit by maximum likelihood or at the posterior's mode."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescre.analysis import loo
from bayescre.errors import (
    BayesCREError,
    ConvergenceWarning,
    IdentificationWarning,
    UncertaintyWarning,
    listing,
    require_repeats,
    unknown,
    warn_of,
)
from bayescre.inference.bootstrap import Resample
from bayescre.inference.clusters import clusters_of
from bayescre.inference.covariance import cluster_sandwich, outer_product_root
from bayescre.inference.draws import BootstrapDraws, DeltaMethod, Draws, PosteriorDraws
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode, settle_boundaries
from bayescre.inference.replicate import bootstrap_results
from bayescre.inference.sandwich import Sandwich
from bayescre.inference.spread import few_clusters, sandwich_doubts, summary_slopes, too_narrow
from bayescre.likelihood.compiled import FINE_RULE
from bayescre.likelihood.moments import summary_values
from bayescre.panel.design import Design
from bayescre.results.fit import Fit
from bayescre.results.idata import to_idata

if TYPE_CHECKING:
    from bayescre.models.base import Model

_COVARIANCES = ("sandwich", "hessian", "opg", "bootstrap")
_DERIVED_SPREAD = r"sigma_unit|sigma_slope|sigma_total|sd\[\d+\]"


class PointFit(Fit):
    """The result of ``model.fit_ml()`` or ``model.fit_map()``. See ``Fit`` for its tables.

    Attributes
    ----------
    loglik : float
        The log-likelihood at the estimate, with all its constants and without prior or penalty.
    converged : bool
        Whether the optimiser reached a maximum.
    """

    def __init__(self, model: Model, mode: Mode, draws: Draws, method: str, errors: str, warnings: list[str]) -> None:
        super().__init__(model, draws, mode, warnings)
        self._method, self._errors, self._with_priors = method, errors, method == "MAP"
        self.loglik = model._likelihood.total(mode.theta, FINE_RULE)[0]
        self.converged = mode.converged

    @cached_property
    def idata(self) -> Any:
        """4,000 draws from the estimator's approximate distribution, as ArviZ takes them."""
        thetas = self._draws.sample(np.random.default_rng(0), 4000).reshape(4, 1000, -1)
        return to_idata(self._structure, thetas, {}, f"approximation around the {self._method} estimate")

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The parameters on the data's own scale. Intervals of positive ones are formed on the log scale."""
        table = super().summary(prob)
        if not isinstance(self._draws, DeltaMethod):
            return table
        terms, reported = table.index.get_level_values("term"), self._structure.parameters.reported
        positive = terms.isin([row.name for row in reported if row.positive]) | terms.str.fullmatch(_DERIVED_SPREAD)
        with np.errstate(over="ignore"):
            stretch = np.exp((table["upper"] / table["estimate"] - 1)[positive])
        table.loc[positive, "lower"] = table["estimate"][positive] / stretch
        table.loc[positive, "upper"] = table["estimate"][positive] * stretch
        return table

    def _widen(self, sandwich: Sandwich) -> None:
        self._draws = DeltaMethod(self._mode.theta, self._mode.root, self._mode.flat, sandwich, labelled=True)
        self._errors = sandwich.description

    def _method_lines(self) -> list[str]:
        lines = [f"{self._method}: log-likelihood {self.loglik:,.3f}; {self._errors}"]
        kept = [free.stem for free in self._structure.parameters.free if free.penalty and self._method == "ML"]
        priors = [name for name in kept if "shape" not in name]
        if len(priors) < len(kept):
            lines.append(
                "The density's shape keeps its smoothness penalty" + "; no other prior is used" * (not priors) + "."
            )
        if priors:
            lines.append(f"The data say little of {listing(priors)} alone, so those keep their priors.")
        return lines

    def loo(self) -> loo.Loo:
        """How well each unit is predicted from the others, by one Newton step from the estimate."""
        return loo.by_influence(self.model._likelihood, self._mode)


def fit_point(
    model: Model,
    priors: bool,
    cov: str | None,
    cluster: str | None,
    rng: np.random.Generator,
    starts: int | None,
    replications: int,
    cores: int | None,
    progressbar: bool,
) -> PointFit:
    design = model._structure.design
    cov, clusters = _covariance(design, priors, cov, cluster), clusters_of(design, cluster)
    require_repeats("starts", 1 if starts is None else starts)
    if cov in ("sandwich", "bootstrap"):
        clusters.require_several()
    if not priors and model._separated:
        raise BayesCREError(
            f"No finite estimate exists: {listing(model._separated)} can predict some outcomes perfectly (separation). "
            "Drop or merge the term, or use fit() or fit_map(), where the prior keeps it finite."
        )
    objective = Objective(model._likelihood, priors)
    mode, problems = model._maximise(objective, rng, starts)
    mode = mode if priors else settle_boundaries(objective, mode)
    draws: Draws
    if cov == "sandwich":
        sandwich = cluster_sandwich(objective, mode, clusters)[0]
        draws = DeltaMethod(mode.theta, mode.root, mode.flat, sandwich, labelled=design.surveyed)
        errors = sandwich.description
        spread = warn_of(sandwich_doubts(model._structure, mode, sandwich), IdentificationWarning)
    elif cov == "bootstrap":
        require_repeats("replications", replications, least=2)
        task = Resample(model._likelihood, priors, mode, clusters)
        thetas, failures = bootstrap_results(task, replications, rng, cores, progressbar)
        draws = BootstrapDraws(mode.theta, PosteriorDraws(model._relabel(np.array(thetas), mode)))
        errors = f"bootstrap errors from {len(thetas)} of {replications} resamples, clustered by {clusters.column}"
        spread = warn_of(few_clusters(clusters.column, clusters.number), IdentificationWarning)
        spread += warn_of(failures, ConvergenceWarning)
    else:
        own = outer_product_root(objective, mode) if cov == "opg" else np.eye(mode.root.shape[1])
        draws = DeltaMethod(mode.theta, mode.root @ own, mode.flat)
        errors = f"standard errors from the {'outer product of the scores' if cov == 'opg' else 'Hessian'}"
        spread = warn_of(too_narrow(objective, mode, own), UncertaintyWarning) if priors else []
    if not mode.converged:
        problems.append("The optimiser stopped short of a maximum. Use simpler heterogeneity, or fit_map() or fit().")
    doubts = model._separation_warnings() + _flat_parameters(model, mode) + model._doubts(draws)
    warnings = warn_of(doubts, IdentificationWarning) + warn_of(problems, ConvergenceWarning)
    fit = PointFit(model, mode, draws, "MAP" if priors else "ML", errors, warnings)
    fit._judge_spread(spread)
    return fit


def _covariance(design: Design, priors: bool, cov: str | None, cluster: str | None) -> str:
    """The kind of errors, once checked. The Hessian and the outer product both take the model to be right."""
    obstacles = {
        "takes a unit's windows to be independent, and they are not. Leave cov out": design.shares_windows,
        "does not hold under sampling weights. Leave cov out, or use 'bootstrap'": design.surveyed,
        "cannot allow for clusters. Leave cov out, or leave cluster out": cluster is not None,
    }
    obstacle = next((text for text, present in obstacles.items() if present), None)
    cov = cov or ("hessian" if priors and not obstacle else "sandwich")
    if cov not in _COVARIANCES:
        raise unknown("cov=", cov, _COVARIANCES)
    if cov in ("hessian", "opg") and obstacle:
        raise BayesCREError(f"cov={cov!r} {obstacle}.")
    return cov


def _flat_parameters(model: Model, mode: Mode) -> list[str]:
    """A warning's text, if some parameters have no standard error."""
    identified = summary_slopes(model._structure, mode)
    if not (loose := [name for name in summary_values(model._structure, mode.theta) if name not in identified]):
        return []
    return [
        f"{listing(loose)} reached a boundary, such as zero, or cannot be identified from these data: the "
        "likelihood is flat there, so no standard error holds. A simpler model fits as well; fit() shows "
        "which values remain plausible."
    ]
