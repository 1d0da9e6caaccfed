"""Leave-one-unit-out scores, from the likelihood with the unit's own effect integrated out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayescre.arrays import Array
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
        By unit: ``elpd``, the log density of its outcomes as predicted from all the others; ``p``, how far
        that is below its fitted log density; its ``weight``; for a posterior its ``pareto_k``; and any
        ``sampling_weight``, which is part of the weight.
    elpd, se, p : float
        The weighted total, higher being better, its standard error, and the effective number of parameters.
    """

    pointwise: pd.DataFrame
    method: str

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
        doubt = f"\n{count(self.unreliable, 'unit')} with Pareto k above {MAX_PARETO_K}" * bool(self.unreliable)
        numbers = f"elpd = {self.elpd:,.1f} (se {self.se:,.1f}), p = {self.p:.1f}"
        return f"Leave-one-unit-out ({self.method})\n{numbers}{doubt}"


def standard_error(values: pd.Series, pointwise: pd.DataFrame) -> float:
    """Of the weighted total: sqrt(sum of w s (x - mean x)^2), for weights w that include sampling weights s.

    A frequency adds independent copies, but a sampling weight enlarges one.
    """
    weights = pointwise["weight"]
    squares = (values - np.average(values, weights=weights)) ** 2
    return float(np.sqrt((weights * pointwise.get("sampling_weight", 1.0)) @ squares))


def _sampling_weights(likelihood: Likelihood) -> Array:
    design = likelihood.structure.design
    return (design.weights / design.frequencies)[np.unique(design.sample.owners, return_index=True)[1]]


def _result(likelihood: Likelihood, elpd: Array, fitted: Array, pareto_k: Array | float, method: str) -> Loo:
    design = likelihood.structure.design
    owners, first = np.unique(design.sample.owners, return_index=True)
    columns = {"elpd": elpd, "p": fitted - elpd, "weight": design.weights[first], "pareto_k": pareto_k}
    columns |= {"sampling_weight": _sampling_weights(likelihood)} if design.surveyed else {}
    return Loo(pd.DataFrame(columns, index=design.sample.index.ids[owners]), method)


def unit_logliks(likelihood: Likelihood, thetas: Array) -> Array:
    """Unweighted, as (unit, draw). A unit's windows are summed."""
    owners = owner_codes(likelihood.structure.design)
    table = np.empty((owners.max() + 1, len(thetas)))

    def fill(draws: Array) -> None:
        for draw, values in zip(draws, likelihood.logliks(thetas[draws])):
            table[:, draw] = np.bincount(owners, values)

    in_threads(fill, len(thetas), len(owners))
    return table


def psis_loo(likelihood: Likelihood, thetas: Array, given: Likelihood | None = None) -> Loo:
    """Pareto-smoothed importance sampling: Vehtari, Gelman and Gabry (2017). The ``given`` outcomes are not scored.

    elpd_i = log sum_s r_is L_i(theta_s), where the ratios r_is are 1 / L_i(theta_s), raised to the unit's sampling
    weight, smoothed and normalised.
    """
    owners = owner_codes(likelihood.structure.design)
    thetas = thetas[:: -(-len(thetas) // max(100, _CELLS // len(owners)))]
    loglik, known = unit_logliks(likelihood, thetas), unit_logliks(given, thetas) if given else None
    (elpd, fitted, pareto_k), survey = np.empty((3, len(loglik))), _sampling_weights(likelihood)[:, None]
    for block in np.array_split(np.arange(len(loglik)), -(-len(loglik) // 1000)):
        weights, pareto_k[block] = smoothed_log_weights(-survey[block] * loglik[block])
        elpd[block], fitted[block] = logsumexp(weights + loglik[block], axis=1), logsumexp(loglik[block], axis=1)
        if known is not None:
            elpd[block] -= logsumexp(weights + known[block], axis=1)
            fitted[block] -= logsumexp(known[block], axis=1) - np.log(len(thetas))
    result = _result(likelihood, elpd, fitted - np.log(len(thetas)), pareto_k, "importance sampling")
    if result.unreliable:
        warn(
            f"{count(result.unreliable, 'unit')} with Pareto k above {MAX_PARETO_K} sway the fit so much that their "
            "scores are unreliable, and probably too high. See loo().pointwise, and check those units' data.",
            ConvergenceWarning,
        )
    return result


def newton_step_loo(likelihood: Likelihood, mode: Mode, given: Likelihood | None = None) -> Loo:
    """For a point estimate: one Newton step takes each unit out.

    To first order elpd_i = log L_i - w_i s_i'H^-1 s_i, for its sampling weight w_i, its score s_i and the curvature H.
    The ``given`` outcomes are not scored.
    """
    owners = owner_codes(likelihood.structure.design)

    def by_owner(source: Likelihood) -> tuple[Array, Array]:
        scores = np.zeros((owners.max() + 1, mode.root.shape[1]))
        np.add.at(scores, owners, source.scores(mode.theta) @ mode.root)
        return np.bincount(owners, source.units(mode.theta).loglik), scores

    (fitted, scores), (known, known_scores) = by_owner(likelihood), by_owner(given) if given else (0.0, 0.0)
    optimism = _sampling_weights(likelihood) * (scores * (scores - known_scores)).sum(axis=1)
    return _result(likelihood, fitted - known - optimism, fitted - known, np.nan, "one Newton step from the estimate")


def leave_one_out(fitted: Fitted, given_first: bool = False) -> Loo:
    likelihood = fitted.problem.likelihood
    given = likelihood.of_leading_rows() if given_first and likelihood.structure.leading_rows else None
    if not fitted.sampled:
        return newton_step_loo(likelihood, fitted.mode, given)
    return psis_loo(likelihood, fitted.draws.unadjusted.points, given)
