"""Staggered against pyfixest, on 100,000 units and 10 periods, with an effect for each of 45 cells.

python -m tests.benchmarks.staggered [units]

Each fit runs in a process of its own, after a small one that pays for imports and compiling. bayescre's time covers
building the model, ML, and the effects overall and by event time. pyfixest's covers the fit and its clustered errors.
"""

import gc
import json
import resource
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd

import bayescre as bc

REPEATS = 3


def panel(units):
    data = bc.simulate.staggered(units, periods=10, cohorts=9, seed=0).data
    cohort = data["time"].where(data["treated"] == 1).groupby(data["unit"]).transform("min").fillna(0).astype(int)
    return data.assign(cohort=cohort, cell=data["treated"] * (100 * cohort + data["time"]))


def ours(data):
    fit = bc.Staggered("y ~ 1", data, unit="unit", time="time", treatment="treated").fit_ml()
    fit.att("event")
    return fit.att().iloc[0, :2].tolist()


def theirs(effects, data):
    import pyfixest

    fit = pyfixest.feols(f"y ~ i(cell, ref=0) | {effects} + time", data, vcov={"CRV1": "unit"})
    shares = data["cell"][data["cell"] > 0].value_counts(normalize=True).sort_index().to_numpy()
    return [shares @ fit.coef().to_numpy(), np.sqrt(shares @ fit._vcov @ shares)]


FITS = {
    "bayescre": ours,
    "pyfixest, cohort effects": lambda data: theirs("cohort", data),
    "pyfixest, unit effects": lambda data: theirs("unit", data),
}


def measured(name, units):
    FITS[name](panel(500))
    data, times = panel(units), []
    for _ in range(REPEATS):
        gc.collect()  # or the last fit would count in the peak
        wall, cpu = time.perf_counter(), time.process_time()
        att, se = FITS[name](data)
        times.append([time.perf_counter() - wall, time.process_time() - cpu])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    return dict(zip(["seconds", "CPU seconds", "peak GB", "att", "se"], [*np.median(times, axis=0), peak, att, se]))


if __name__ == "__main__":
    units = sys.argv[1] if sys.argv[1:] else "100000"
    if sys.argv[2:]:
        with warnings.catch_warnings(action="ignore"):
            print(json.dumps(measured(sys.argv[2], int(units))))
    else:
        command = [sys.executable, "-m", "tests.benchmarks.staggered", units]
        rows = {name: json.loads(subprocess.check_output([*command, name], text=True)) for name in FITS}
        print(pd.DataFrame(rows).T.round(5).to_string())
