"""The random-effects probit as one would write it in PyMC, with an effect sampled for each unit."""

import numpy as np
import pymc as pm


def sampled_effects_probit(x, y, unit, centred=False):
    """Under bayescre's default priors: beta ~ N(0, 2.5^2 (X'X / n)^-1) and sigma_unit ~ HalfNormal(2.5)."""
    root = np.linalg.inv(np.linalg.cholesky(x.T @ x / len(x))).T
    with pm.Model() as model:
        beta = pm.Deterministic("beta", pm.math.dot(root, pm.Normal("whitened", 0, 2.5, shape=x.shape[1])))
        sigma = pm.HalfNormal("sigma_unit", 2.5)
        effects = pm.Normal("effects", 0, sigma if centred else 1, shape=int(unit.max()) + 1)
        index = pm.math.dot(x, beta) + (effects if centred else sigma * effects)[unit]
        pm.Bernoulli("y", p=pm.math.invprobit(index), observed=y)
    return model
