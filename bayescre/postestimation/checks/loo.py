"""Leave-one-unit-out scores, from the likelihood with the unit's own effect integrated out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import logsumexp

from bayescre.arrays import Array
from bayescre.design.design import Design
from bayescre.design.nesting import Nesting
from bayescre.errors import ConvergenceWarning, count, warn
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.robust.clusters import owner_codes
from bayescre.fitting.sampling.diagnostics import MAX_PARETO_K
from bayescre.integration.likelihood import Likelihood
from bayescre.pymc_versions import smoothed_log_weights
from bayescre.threads import in_threads

_CELLS = 30_000_000  # of draws by units


@dataclass(frozen=True, repr=False)
class Loo:
    """The result of ``fit.loo()``.

    Attributes
    ----------
    pointwise : DataFrame
        By unit or, in a nested model, by cluster: ``elpd``, the log density of its outcomes as predicted from all
        the others; ``p``, how far that is below its fitted log density; its ``weight``; for a posterior its
        ``pareto_k``; and any ``sampling_weight``, which is part of the weight.
    elpd, se, p : float
        The weighted total, higher being better, its standard error, and the effective number of parameters.
    """

    pointwise: pd.DataFrame
    method: str
    noun: str = "unit"

    @property
    def elpd(self) -> float:
        return float(self.pointwise["elpd"] @ self.pointwise["weight"])

    @property
    def p(self) -> float:
        return float(self.pointwise["p"] @ self.pointwise["weight"])

    @property
    def se(self) -> float:
        return standard_error(self.pointwise["elpd"], self.pointwise)

    @property
    def unreliable(self) -> int:
        """How many units have a Pareto k above 0.7."""
        return int((self.pointwise["pareto_k"] > MAX_PARETO_K).sum())

    def __repr__(self) -> str:
        doubt = f"\n{count(self.unreliable, self.noun)} with Pareto k above {MAX_PARETO_K}" * bool(self.unreliable)
        numbers = f"elpd = {self.elpd:,.1f} (se {self.se:,.1f}), p = {self.p:.1f}"
        return f"Leave-one-{self.noun}-out ({self.method})\n{numbers}{doubt}"


def standard_error(values: pd.Series, pointwise: pd.DataFrame) -> float:
    """Of the weighted total: sqrt(sum of w s (x - mean x)^2), for weights w that include sampling weights s.

    A frequency adds independent copies, but a sampling weight enlarges one.
    """
    weights = pointwise["weight"]
    squares = (values - np.average(values, weights=weights)) ** 2
    return float(np.sqrt((weights * pointwise.get("sampling_weight", 1.0)) @ squares))


@dataclass(frozen=True)
class Folds:
    """What is left out at a time: a unit with its windows, or a cluster. A fold holds ``copies`` of each unit."""

    codes: Array
    copies: Array
    labels: pd.Index
    weights: Array
    sampling: Array | None  # the part of each fold's weight that comes from a survey
    noun: str = "unit"

    @classmethod
    def of(cls, design: Design, nesting: Nesting | None = None) -> Folds:
        if nesting := nesting or design.nesting:
            return cls(nesting.codes, design.weights, nesting.labels, np.ones(len(nesting.labels)), None, "cluster")
        owners, first = np.unique(design.sample.owners, return_index=True)
        sampling = (design.weights / design.frequencies)[first] if design.surveyed else None
        labels = design.sample.index.ids[owners]
        return cls(owner_codes(design), np.ones(design.n_units), labels, design.weights[first], sampling)

    @property
    def powers(self) -> Array:
        """Of each fold's likelihood, in the fit."""
        return np.ones(len(self.labels)) if self.sampling is None else self.sampling

    @cached_property
    def summing(self) -> sparse.csc_array:
        return sparse.csc_array((self.copies, self.codes, np.arange(len(self.codes) + 1)))

    def result(self, elpd: Array, fitted: Array, pareto_k: Array | float, method: str) -> Loo:
        columns = {"elpd": elpd, "p": fitted - elpd, "weight": self.weights, "pareto_k": pareto_k}
        columns |= {} if self.sampling is None else {"sampling_weight": self.sampling}
        return Loo(pd.DataFrame(columns, index=self.labels), method, self.noun)


def fold_logliks(likelihood: Likelihood, thetas: Array, folds: Folds) -> Array:
    """Without the folds' weights, as (fold, draw)."""
    table, summing = np.empty((len(folds.labels), len(thetas))), folds.summing

    def fill(draws: Array) -> None:
        for draw, values in zip(draws, likelihood.logliks(thetas[draws])):
            table[:, draw] = summing @ values

    in_threads(fill, len(thetas), len(folds.codes))
    return table


def psis_loo(likelihood: Likelihood, thetas: Array, folds: Folds, given: Likelihood | None = None) -> Loo:
    """Pareto-smoothed importance sampling: Vehtari, Gelman and Gabry (2017). The ``given`` outcomes are not scored.

    elpd_i = log sum_s r_is L_i(theta_s), where the ratios r_is are 1 / L_i(theta_s), raised to the unit's sampling
    weight, smoothed and normalised.
    """
    thetas = thetas[:: -(-len(thetas) // max(100, _CELLS // len(folds.codes)))]
    loglik, known = fold_logliks(likelihood, thetas, folds), fold_logliks(given, thetas, folds) if given else None
    elpd, fitted, pareto_k = np.empty((3, len(loglik)))
    for block in np.array_split(np.arange(len(loglik)), -(-len(loglik) // 1000)):
        weights, pareto_k[block] = smoothed_log_weights(-folds.powers[block, None] * loglik[block])
        elpd[block], fitted[block] = logsumexp(weights + loglik[block], axis=1), logsumexp(loglik[block], axis=1)
        if known is not None:
            elpd[block] -= logsumexp(weights + known[block], axis=1)
            fitted[block] -= logsumexp(known[block], axis=1) - np.log(len(thetas))
    result = folds.result(elpd, fitted - np.log(len(thetas)), pareto_k, "importance sampling")
    if result.unreliable:
        warn(
            f"{count(result.unreliable, folds.noun)} with Pareto k above {MAX_PARETO_K} sway the fit so much that "
            "their scores are unreliable, and probably too high. See loo().pointwise, and check their data.",
            ConvergenceWarning,
        )
    return result


def newton_step_loo(likelihood: Likelihood, mode: Mode, folds: Folds, given: Likelihood | None = None) -> Loo:
    """For a point estimate: one Newton step takes each fold out.

    To first order elpd_i = log L_i - w_i s_i'H^-1 s_i, for its sampling weight w_i, its score s_i and the curvature H.
    The ``given`` outcomes are not scored.
    """

    def by_fold(source: Likelihood) -> tuple[Array, Array]:
        return folds.summing @ source.units(mode.theta).loglik, folds.summing @ (source.scores(mode.theta) @ mode.root)

    (fitted, scores), (known, known_scores) = by_fold(likelihood), by_fold(given) if given else (0.0, 0.0)
    optimism = folds.powers * (scores * (scores - known_scores)).sum(axis=1)
    return folds.result(fitted - known - optimism, fitted - known, np.nan, "one Newton step from the estimate")


def leave_one_out(fitted: Fitted, given_first: bool = False, nesting: Nesting | None = None) -> Loo:
    """By the model's own units or clusters, unless another model's ``nesting`` is given."""
    likelihood, folds = fitted.problem.likelihood, Folds.of(fitted.problem.structure.design, nesting)
    given = likelihood.of_leading_rows() if given_first and likelihood.structure.leading_rows else None
    if not fitted.sampled:
        return newton_step_loo(likelihood, fitted.mode, folds, given)
    return psis_loo(likelihood, fitted.draws.unadjusted.points, folds, given)
