"""Whether a set of chains can be trusted, in words."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.errors import listing
from bayescre.fitting.sampling.nuts import Chains
from bayescre.integration.likelihood import FINE_RULE, SAMPLING_RULE, Likelihood

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7
MAX_DIVERGENT_SHARE = 0.001
MAX_INTEGRATION_ERROR = 0.05  # a spread in the log-likelihood that changes posterior odds by 5%


def convergence_table(values: Mapping[str, Array]) -> pd.DataFrame:
    """Bulk ESS, tail ESS and rank-normalised R-hat of quantities given as (chain, draw)."""
    from arviz_stats.base import array_stats

    draws = np.stack(list(values.values()))
    with np.errstate(all="ignore"):
        columns = {
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(draws) if draws.shape[1] > 1 else np.nan,
        }
    return pd.DataFrame(columns, index=list(values))


def reason_to_retry(table: pd.DataFrame, chains: Chains) -> str | None:
    """A fault that smaller steps may mend, if there is one. A short run cannot tell by R-hat or ESS."""
    diverging = chains.statistics["diverging"]
    if diverging.mean() > MAX_DIVERGENT_SHARE:
        return f"{diverging.sum():,} of {diverging.size:,} draws diverged"
    if diverging.size >= 2000 and (r_hat := table["r_hat"].max()) > MAX_R_HAT:
        return f"R-hat was {r_hat:.3f}"
    if diverging.size >= 4000 and (ess := table[["ess_bulk", "ess_tail"]].min(axis=None)) < MIN_ESS:
        return f"the smallest ESS was {ess:.0f}"
    return None


def sampling_problems(table: pd.DataFrame, chains: Chains, target_accept: float) -> list[str]:
    problems = []
    diverging = chains.statistics["diverging"]
    if diverging.mean() > MAX_DIVERGENT_SHARE:
        problems.append(
            f"{diverging.sum():,} of {diverging.size:,} draws diverged, so part of the posterior may have been missed. "
            f"Fit again with target_accept={1 - (1 - target_accept) / 4:.3g}; if that fails, tighten the priors or "
            "use simpler heterogeneity."
        )
    if (apart := table["r_hat"][table["r_hat"] > MAX_R_HAT].sort_values(ascending=False)).size:
        problems.append(
            f"The chains disagree: R-hat is up to {apart.iloc[0]:.3f}, above {MAX_R_HAT}, for "
            f"{listing(apart.index, 4)}. Fit again with more tune and draws. If it stays high the posterior has "
            "several modes: use simpler heterogeneity."
        )
    ess = table[["ess_bulk", "ess_tail"]].min(axis=1)
    if (few := ess[ess < MIN_ESS].sort_values()).size:
        wanted = int(np.ceil(1.5 * diverging.shape[1] * MIN_ESS / max(few.iloc[0], 1) / 500) * 500)
        problems.append(
            f"The effective sample size (ESS) is as low as {few.iloc[0]:.0f}, below {MIN_ESS}, for "
            f"{listing(few.index, 4)}, so intervals are imprecise. Fit again with draws={wanted}."
        )
    return problems


def integration_error(likelihood: Likelihood, thetas: Array) -> float:
    """How the gap between the sampling rule and the fine one varies over ``thetas``. A constant gap is harmless."""
    rough, fine = (likelihood.context(likelihood.for_sampling(rule)) for rule in (SAMPLING_RULE, FINE_RULE))
    return float(np.ptp([likelihood.evaluate(x, rough)[0] - likelihood.evaluate(x, fine)[0] for x in thetas]))


def integration_problems(error: float) -> list[str]:
    if error <= MAX_INTEGRATION_ERROR:
        return []
    return [
        f"A finer integration rule moves the log-likelihood of some draws by {error:.2g}, enough to distort the "
        "posterior. The unit effect is probably far wider than the error: put a tighter prior on sigma_unit, or "
        "use fit_map(), which works with the finer rule."
    ]
