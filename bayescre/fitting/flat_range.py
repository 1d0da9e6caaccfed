"""The range of a coefficient over which a sieve's profile likelihood is flat.

The sieve's prior makes every fit look regular, so here its coefficients are set free. Their likelihood has many peaks,
and a search that misses the highest can only end the range too soon.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

from bayescre.arrays import Array
from bayescre.fitting.maximising.optimise import UNUSABLE, Mode
from bayescre.integration.kernels.interface import Context
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.specification.parameters.records import Kind

FALL = stats.chi2.ppf(0.95, 1) / 2  # in the log-likelihood, beyond which a likelihood-ratio test would reject
_DISTANCES = np.cumsum(1.5 * 1.3 ** np.arange(12))  # from the estimate, in its standard errors
_STEPS = 120  # of the search at each distance


def flat_ranges(likelihood: Likelihood, mode: Mode, terms: Sequence[str]) -> pd.DataFrame:
    """For each term, how far its profile likelihood stays within FALL of its height at the ``mode``, or above that."""
    parameters = likelihood.structure.parameters
    kept = [free for free in parameters.free if free.penalty and free.kind is not Kind.SHAPE]
    context, root = likelihood.context(SAMPLING_RULE, priors=kept), np.hstack([mode.root, mode.flat])
    slopes = (parameters.coordinates(mode.theta + root.T) - parameters.coordinates(mode.theta)).T
    names, rows = [row.name for row in parameters.reported], {}
    for term in terms:
        line, estimate = slopes[j := names.index(term)], parameters.coordinates(mode.theta)[names.index(term)]
        others, along = root @ linalg.null_space(line[None]), root @ line / np.linalg.norm(line)
        # A longer search here, so that no later point gains merely by being further on in the same climb.
        theta, height = _highest(likelihood, context, mode.theta, others, 5 * _STEPS)
        reaches = [_reach(likelihood, context, theta, height, others, side * along) for side in (-1, 1)]
        se = np.linalg.norm(slopes[j])
        rows[term] = estimate, estimate - se * reaches[0], estimate + se * reaches[1]
    return pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"]).rename_axis("term")


def _reach(likelihood: Likelihood, context: Context, theta: Array, height: float, others: Array, along: Array) -> float:
    """How many times ``along`` the profile goes before it first falls too far, or as far as it was followed."""
    floor, reached = height - FALL, 0.0
    for distance in _DISTANCES:
        theta, found = _highest(likelihood, context, theta + (distance - reached) * along, others, _STEPS)
        if found < floor:
            return float(reached + (distance - reached) * (height - floor) / (height - found))
        reached, height = distance, found
    return reached


def _highest(likelihood: Likelihood, context: Context, theta: Array, axes: Array, steps: int) -> tuple[Array, float]:
    def loss(z: Array) -> tuple[float, Array]:
        height, gradient = likelihood.evaluate(theta + axes @ z, context)
        return (-height, -gradient @ axes) if np.isfinite(height + gradient.sum()) else (-UNUSABLE, 0 * z)

    options = {"maxiter": steps, "ftol": 0.0, "gtol": 1e-2, "maxcor": 40}
    found = optimize.minimize(loss, np.zeros(axes.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return theta + axes @ found.x, -found.fun
