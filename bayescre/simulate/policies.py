"""A policy that units adopt at different times."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayescre.errors import require_choice, require_count
from bayescre.simulate.sample import Simulated, long_frame

_MEANS = {"gaussian": np.positive, "poisson": np.exp, "logit": special.expit}


def staggered(
    units: int = 500, periods: int = 8, cohorts: int = 4, family: str = "gaussian", *, never: float = 0.3,
    pretrend: float = 0.0, seed: int | np.random.Generator | None = None,
) -> Simulated:  # fmt: skip
    """Effects that grow with the time since adoption, and are larger in the cohorts that adopt early.

    The cohorts are of equal size, and adopt in the last periods, one in each. The index holds a trend, a covariate
    ``x``, the cohort's level, a normal unit effect, and an AR(1) error with a correlation of 0.5. The truth has
    ``"att"`` and each ``"att(event=e)"``, which are averages over the sample's treated rows.

    Parameters
    ----------
    family : {"gaussian", "poisson", "logit"}
    never : float
        The share of the units that are never treated.
    pretrend : float
        A further trend in the index, each period, in the units that ever adopt. It breaks parallel trends.

    Examples
    --------
    >>> round(bc.simulate.staggered(seed=1).truth["att"], 2)
    0.44
    """
    require_count("periods", periods, least=2)
    require_count("cohorts", cohorts, most=periods - 1)
    require_choice("family", family, _MEANS)
    require_count("The number of units that adopt", adopters := round(units * (1 - never)), cohorts, units)
    rng, time = np.random.default_rng(seed), np.arange(1, periods + 1)
    rank = np.where(np.arange(units) < adopters, np.arange(units) % cohorts, cohorts)[:, None]
    event, early = time - (periods + 1 - cohorts + rank), 1 - rank / cohorts
    x, error = rng.standard_normal((units, 1)), rng.standard_normal((units, periods))
    for t in range(1, periods):
        error[:, t] = 0.5 * error[:, t - 1] + np.sqrt(0.75) * error[:, t]
    level = 0.05 * time + pretrend * time * (early > 0) + 0.3 * x + 0.5 * early - 0.5
    own = 0.7 * rng.standard_normal((units, 1)) + 0.5 * error
    effect, mean = (event >= 0) * 0.25 * (0.5 + early) * np.sqrt(1 + event.clip(0)), _MEANS[family]
    y = mean(level + own + effect)
    y = rng.poisson(y) if family == "poisson" else 1 * (rng.random(y.shape) < y) if family == "logit" else y
    nodes, weights = np.polynomial.hermite_e.hermegauss(20)
    rows, shifts = event >= 0, np.hypot(0.7, 0.5) * nodes[:, None]
    gains = weights @ (mean((level + effect)[rows] + shifts) - mean(level[rows] + shifts)) / weights.sum()
    truth = {"att": float(gains.mean())}
    truth |= {f"att(event={e})": float(gains[event[rows] == e].mean()) for e in range(cohorts)}
    return Simulated(long_frame(1, y=y, treated=1 * rows, x=x), truth)
