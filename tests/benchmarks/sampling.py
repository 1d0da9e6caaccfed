"""Effective draws a second on Wooldridge's dynamic union probit, beside Bambi and plain PyMC with nutpie.

    python -m tests.benchmarks.sampling [repeats]

Needs Bambi, and so Python 3.12. Each run is a new process with 4 chains of 1,000 draws on all cores.
The time counts warm-up and, for bayescre, the search for the mode; it leaves out imports and compiling.
The peers try each combination of parameterisation and mass matrix, and their best counts.
"""

import json
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import bayescre as bc
from tests.panels import UNION
from tests.sampled_effects import sampled_effects_probit

PEERS = [
    f"{peer}/{form}/{mass}"
    for peer in ("pymc", "bambi")
    for form in ("noncentred", "centred")
    for mass in ("diag", "low_rank")
]
TUNE = 400  # ours and nutpie's default for a diagonal mass matrix; less than the low-rank default of 800


def our_model(heterogeneity="normal"):
    options = {"family": "probit", "heterogeneity": heterogeneity, "correlated": "chamberlain", "initial": "outcome"}
    return bc.CRE(UNION, bc.load_example("union"), unit="nr", time="year", **options)


def run_ours(heterogeneity, seed):
    import nutpie  # noqa: F401

    start = time.perf_counter()
    our_model(heterogeneity).fit_map()
    ready = time.perf_counter()
    ess = our_model(heterogeneity).fit(seed=seed, tune=TUNE, progressbar=False).summary()["ess_bulk"].min()
    return ready - start, time.perf_counter() - ready, ess


def run_peer(peer, form, mass, seed):
    import arviz
    import bambi
    import nutpie

    design = our_model()._structure.design
    x, unit = design.matrix(design.parts["outcome"]), design.sample.unit_of_row
    start = time.perf_counter()
    if peer == "pymc":
        model, names = (sampled_effects_probit(x, design.y, unit, centred=form == "centred"), ["beta", "sigma_unit"])
    else:
        columns = [f"x{j}" for j in range(1, x.shape[1])]
        frame = pd.DataFrame(x[:, 1:], columns=columns).assign(y=design.y.astype(int), unit=unit)
        formula = f"y ~ {' + '.join(columns)} + (1 | unit)"
        built = bambi.Model(formula, frame, family="bernoulli", link="probit", noncentered=form != "centred")
        built.build()
        model, names = built.backend.model, [*columns, "1|unit_sigma"]
    compiled = nutpie.compile_pymc_model(model, var_names=names)
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, draws=1000, tune=TUNE, chains=4, seed=seed, adaptation=mass, progress_bar=False)
    seconds = time.perf_counter() - ready
    ess = arviz.ess(trace["posterior"].to_dataset()[names])
    return ready - start, seconds, min(float(np.min(ess[name])) for name in names)


def measure(name, seed):
    command = [sys.executable, "-m", "tests.benchmarks.sampling", "--one", name, str(seed)]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        name, seed = sys.argv[2].split("/"), int(sys.argv[3])
        setup, seconds, ess = run_ours(name[1], seed) if name[0] == "bayescre" else run_peer(*name, seed)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(
            json.dumps({"compile s": setup, "sample s": seconds, "ESS": ess, "ESS/s": ess / seconds, "peak MB": memory})
        )
    else:
        names, repeats = (
            ["bayescre/normal", "bayescre/flexible", *PEERS],
            int(sys.argv[1]) if len(sys.argv) > 1 else 3,
        )
        runs = pd.DataFrame([{"run": name, **measure(name, seed)} for seed in range(repeats) for name in names])
        table = runs.groupby("run", sort=False).median()
        print(table.round(1).to_string())
        print(f"{table['ESS/s']['bayescre/normal'] / table['ESS/s'][PEERS].max():.1f} times the best peer")
