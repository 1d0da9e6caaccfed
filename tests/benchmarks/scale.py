"""Time and memory of a probit with T = 8 and 10 regressors, as the units grow. Memory includes the user's table.

python -m tests.benchmarks.scale [ml] [posterior]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import bayescre as bc
from tests.benchmarks.cases import answer, measure
from tests.replication.runner import main, show

NAMES = [f"x{j}" for j in range(10)]


def panel(units):
    rng, (unit, period) = np.random.default_rng(0), np.divmod(np.arange(8 * units), 8)
    columns = {name: rng.standard_normal(len(unit)) for name in NAMES}
    y = 0.2 * sum(columns.values()) + rng.standard_normal(units)[unit] + rng.standard_normal(len(unit)) > 0
    return pd.DataFrame({"unit": unit, "time": period, "y": y} | columns, copy=False)


def run(method, units):
    data, marks = panel(units), [time.perf_counter()]
    model = bc.CRE(f"y ~ {' + '.join(NAMES)}", data, unit="unit", time="time", family="probit", heterogeneity="normal")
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


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        answer(run(sys.argv[2], int(sys.argv[3])))
    else:
        main({"ml": ml, "posterior": posterior})
