"""Time and memory of a probit with T = 8 and 10 regressors, as the units grow. Memory includes the user's table.

python -m tests.benchmarks.scale [ml] [posterior] [gpboost] [partitioned]
"""

import re
import sys
import tempfile
import time
import timeit
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import bayescre as bc
from tests.benchmarks.cases import answer, measure, reference
from tests.real_models import reference_data, reference_model
from tests.replication.runner import main, show

NAMES = [f"x{j}" for j in range(10)]


def panel(units):
    rng, (unit, period) = np.random.default_rng(0), np.divmod(np.arange(8 * units), 8)
    columns = {name: rng.standard_normal(len(unit)) for name in NAMES}
    y = 0.2 * sum(columns.values()) + rng.standard_normal(units)[unit] + rng.standard_normal(len(unit)) > 0
    return pd.DataFrame({"unit": unit, "time": period, "y": y} | columns, copy=False)


def model_of(data):
    return bc.CRE(f"y ~ {' + '.join(NAMES)}", data, unit="unit", time="time", family="probit", heterogeneity="normal")


def run(method, units):
    data, marks = panel(units), [time.perf_counter()]
    model = model_of(data)
    marks.append(time.perf_counter())
    options = {
        "fit": {"draws": 100, "tune": 60, "chains": 2, "seed": 0, "progressbar": False},
        "fit_laplace": {"draws": 300},
    }
    fit = getattr(model, method)(**options.get(method, {}))
    marks.append(time.perf_counter())
    effect = fit.ape(None if method == "fit_ml" else NAMES[:2])["estimate"].iloc[0]
    marks.append(time.perf_counter())
    return dict(zip(("model s", "fit s", "ape s"), np.diff(marks))) | {
        "APE": effect,
        "Pareto k": getattr(fit, "pareto_k", np.nan),
    }


def ml():
    measure("scale", "fit_ml", 100)  # compiles
    show(
        "ML with sandwich errors and 10 APEs",
        pd.DataFrame({n: measure("scale", "fit_ml", n) for n in (10**4, 10**5, 10**6)}).T,
    )


def posterior():
    runs = {(method, n): measure("scale", method, n) for method in ("fit", "fit_laplace") for n in (10**4, 10**5)}
    show("A short NUTS run and Laplace, with 2 APEs", pd.DataFrame(runs).T)


def gpboost():
    """Each builds its model, fits it and finds its errors, from arrays or a table in memory."""
    import gpboost

    def theirs(x, y, unit):
        model = gpboost.GPModel(group_data=unit, likelihood="bernoulli_probit")
        model.fit(y=y, X=x)
        model.get_coef(std_err=True)
        return -model.get_current_neg_log_likelihood()

    data, psid, rows = panel(100_000), reference("psid_static_probit"), {}
    for name, make in {
        "PSID": partial(reference_model, psid, data=reference_data(psid)),
        "100,000": partial(model_of, data),
    }.items():
        design = make()._problem.structure.design
        x = np.linalg.solve((part := design.parts["outcome"]).root.T, design.matrix(part).T).T
        x[:, 0], rows[name] = 1.0, {}  # GPBoost knows its intercept by that
        for tool, work in {
            "ours": lambda make=make: make().fit_ml("hessian").loglik,
            "GPBoost": partial(theirs, x, design.y, design.sample.unit_of_row),
        }.items():
            rows[name][f"{tool} loglik"] = work()
            rows[name][f"{tool} s"] = min(timeit.repeat(work, number=1, repeat=15 if name == "PSID" else 1))
    show("ML with errors", pd.DataFrame(rows).T)


def from_parquet(folder):
    import distributed

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster):
        start, effect = time.perf_counter(), model_of(folder).fit_ml().ape()["estimate"].iloc[0]
        seconds, status = time.perf_counter() - start, Path("/proc/self/status").read_text()
    return {"s": seconds, "APE": effect, "driver MB": int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024}


def partitioned():
    rows = {}
    for units in (50_000, 200_000):
        with tempfile.TemporaryDirectory() as folder:
            for number, part in panel(units).groupby(lambda row: row // 200_000):
                part.to_parquet(f"{folder}/{number}.parquet")
            rows[units] = measure("scale", "parquet", folder)
    show("Two workers, and 25,000 units a file", pd.DataFrame(rows).T.drop(columns="peak MB"))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        answer(from_parquet(sys.argv[3]) if sys.argv[2] == "parquet" else run(sys.argv[2], int(sys.argv[3])))
    else:
        main({"ml": ml, "posterior": posterior, "gpboost": gpboost, "partitioned": partitioned})
