"""The design of Sun (2005), section 6."""

from __future__ import annotations

import numpy as np
from scipy import special

from bayescre.errors import BayesCREError, require_count
from bayescre.models.base import Seed
from bayescre.simulate.sample import Simulated, long_frame


def sun(
    slopes: tuple[float, float] = (0.25, 0.75),
    units: int = 200,
    periods: int = 5,
    variance: float = 1.0,
    seed: Seed = None,
) -> Simulated:
    """Two groups of a dynamic linear panel, whose log odds are 3 times a standard normal ``w``.

    Both start from the first group's stationary distribution, so equal slopes make one group. The column
    ``true_group`` is 1 or 2. A fit numbers its groups by size, so match them by the sign of ``membership: w``.

    Parameters
    ----------
    slopes : pair of float
        The groups' coefficients of the lagged outcome.
    periods : int
        Those after the initial one.
    variance : float
        Of the unit effect. The error's is 1.

    Examples
    --------
    >>> bc.simulate.sun(seed=1).truth["2: lag(y)"]
    0.75
    """
    require_count("units", units)
    require_count("periods", periods, least=2)
    if np.shape(slopes) != (2,) or not abs(slopes[0]) < 1 or not variance >= 0:
        raise BayesCREError(
            "slopes must be two numbers, the first between -1 and 1, and variance must not be negative."
        )
    rng = np.random.default_rng(seed)
    w, effect = rng.standard_normal(units), rng.normal(0, np.sqrt(variance), units)
    group = 1 + (rng.random(units) > special.expit(3 * w))
    slope, y = np.array(slopes)[group - 1], rng.standard_normal((units, periods + 1))
    y[:, 0] = effect / (1 - slopes[0]) + y[:, 0] / np.sqrt(1 - slopes[0] ** 2)
    for t in range(1, periods + 1):
        y[:, t] += slope * y[:, t - 1] + effect
    truth = {f"{g + 1}: {name}": float(x) for g in range(2) for name, x in (("lag(y)", slopes[g]), ("sigma", 1))}
    frame = long_frame(0, y=y, w=w[:, None], true_group=group[:, None], effect=effect[:, None])
    return Simulated(frame, truth | {"2: membership: w": -3.0, "ape(lag(y))": float(np.mean(slope))})
