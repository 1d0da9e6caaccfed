"""Sun's figures by ML and NUTS, and the size and power of the sup-LR test.

python -m tests.replication.sun [table] [posterior] [close] [test]
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.replication.runner import KEYS, main, run, show

ROWS = [((0.25, 0.75), 5), ((0.25, 0.75), 10), ((0.25, 0.5), 5), ((0.5, 1.0), 10)]


def model(data):
    return bc.LatentGroups("y ~ lag(y)", data, **KEYS, membership="~ w")


def matched(method, data):
    """The design's first group is the one whose chance rises with w."""
    fit = method(model(data))
    summary = fit.summary()
    order = [1, 2] if summary.loc[(2, "membership: w"), "estimate"] < 0 else [2, 1]
    table = summary.loc[[(g, "lag(y)") for g in order]].set_axis(["1: lag(y)", "2: lag(y)"])
    truth = np.take(order, data.groupby("unit")["true_group"].first() - 1)
    return pd.concat(
        [table, pd.DataFrame({"estimate": {"classified": np.mean(fit.classification()["group"] == truth)}})]
    )


def study(name, slopes, periods, method, replications):
    draw = partial(bc.simulate.sun, slopes, periods=periods)
    summary = run(
        f"sun_{name}_{slopes[0]}_{slopes[1]}_{periods}", draw, {name: partial(matched, method)}, replications
    ).summary()
    return summary.loc[name, ["mean", "sd", "coverage", "failed"]]


def table():
    show("ML", pd.concat({str(row): study("ml", *row, lambda m: m.fit_ml(cov="hessian"), 300) for row in ROWS}))


def posterior():
    show(
        f"NUTS, {ROWS[0]}",
        study("nuts", *ROWS[0], lambda m: m.fit(500, 400, chains=2, cores=1, seed=0, progressbar=False), 100),
    )


def close():
    """The third row, as the paper fitted it and by NUTS."""
    methods = {
        "one_start": (lambda m: m.fit_ml(cov="opg", starts=1), 300),
        "nuts": (lambda m: m.fit(500, 400, chains=1, seed=0, progressbar=False), 60),
    }
    show(ROWS[2], pd.concat({name: study(name, *ROWS[2], *method) for name, method in methods.items()}))


def rejects(data):
    return {"rejects": bc.homogeneity_test(model(data)).p_value < 0.05}


def test():
    cells = [(0.0, 300), (0.1, 100), (0.2, 100), (0.3, 100)]
    tables = {
        slope: run(f"sun_test_{slope}", partial(bc.simulate.sun, (0, slope), periods=10), rejects, samples).summary()
        for slope, samples in cells
    }
    show("Rejections at 5% by the second slope; N = 200, T = 10", pd.concat(tables)[["mean", "replications", "failed"]])


if __name__ == "__main__":
    main({"table": table, "posterior": posterior, "close": close, "test": test})
