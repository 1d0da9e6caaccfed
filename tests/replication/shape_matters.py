"""Where the normal model's average partial effects are biased, and where they are not.

python -m tests.replication.shape_matters
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayescre as bc
from tests.replication.runner import KEYS, run, show

PLACES, SD = np.array([-2.0, 2.0]), 0.5  # two equally common types


def two_types(seed):
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((1000, 8))
    y = x + rng.normal(rng.choice(PLACES, (1000, 1)), SD) + rng.standard_normal(x.shape) > 0
    unit, time = np.indices(x.shape).reshape(2, -1)

    def effect(at):
        return stats.norm.pdf(np.add.outer(at, PLACES), scale=np.hypot(1, SD)).mean()

    truth = {"x": 1.0, "ape": effect(x), "ape at x = 0": effect(0.0), "ape at x = 2": effect(2.0)}
    return bc.simulate.Simulated(pd.DataFrame({"unit": unit, "time": time, "x": x.ravel(), "y": y.ravel()}), truth)


def estimate(heterogeneity, data):
    fit = bc.CRE("y ~ x", data, **KEYS, family="probit", heterogeneity=heterogeneity).fit_ml(
        starts=3 if heterogeneity == "mixture" else 1
    )
    table = pd.concat([fit.summary().loc[["x"]], fit.ape(), fit.ape(at={"x": [0, 2]})])
    return table.set_axis(["x", "ape", "ape at x = 0", "ape at x = 2"])


if __name__ == "__main__":
    study = run(
        "shape_matters", two_types, {kind: partial(estimate, kind) for kind in ("normal", "flexible", "mixture")}, 100
    )
    show("Two types, N = 1,000, T = 8", study.summary()[["mean", "bias", "rmse", "coverage", "failed"]], 4)
