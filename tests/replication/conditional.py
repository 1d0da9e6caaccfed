"""How often the Hausman test of the CRE logit against the conditional logit rejects.

python -m tests.replication.conditional
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.replication.runner import KEYS, run, show


def panel(seed):
    """The effect is linear in the mean of x, so only a model without that mean is wrong."""
    x, error = seed.normal(size=(400, 5)), seed.logistic(size=(400, 5))
    y = 0.5 * x + 0.5 * x.mean(axis=1, keepdims=True) + seed.normal(size=(400, 1)) + error > 0
    unit, time = np.indices(x.shape).reshape(2, -1)
    return bc.simulate.Simulated(pd.DataFrame({"unit": unit, "time": time, "x": x.ravel(), "y": y.ravel()}), {})


def rejects(correlated, data):
    cre = bc.CRE("y ~ x", data, **KEYS, family="logit", heterogeneity="normal", correlated=correlated).fit_ml()
    return {"rejects": bc.hausman_test(bc.ConditionalLogit("y ~ x", data, **KEYS).fit_ml(), cre).p_value < 0.05}


if __name__ == "__main__":
    estimators = {"right": partial(rejects, "mundlak"), "no means": partial(rejects, None)}
    show("Rejections at 5%", run("conditional", panel, estimators, 300).summary()[["mean", "failed"]])
