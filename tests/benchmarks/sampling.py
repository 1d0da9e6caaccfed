"""Effective draws a second, beside Bambi and plain PyMC with nutpie.

    python -m tests.benchmarks.sampling [--chains 4] [--draws 1000] [union psid patents german rand]

Needs Bambi, and so Python 3.12. Each run is a new process on all cores. ESS a second is the smallest bulk ESS
over warm-up and sampling, and for bayescre the search for the mode too. The split between warm-up and sampling is by
their gradients. Plain PyMC tries both parameterisations, and with --low-rank that mass matrix too. Bambi runs at
the best of those settings.
"""

import argparse
import importlib.util
import time
import warnings

import numpy as np
import pandas as pd

from tests.benchmarks.cases import CASES, answer, measure, our_model

TUNE = 400  # ours, and nutpie's default


def timed_nutpie():
    """Make nutpie keep its warm-up, and note the share of the gradients that it took."""
    import nutpie

    if importlib.util.find_spec("jax"):  # ArviZ would have it load in the middle of a timing
        importlib.import_module("jax.numpy")
    sample, shares = nutpie.sample, []

    def keeping(*arguments, **options):
        trace = sample(*arguments, **options | {"save_warmup": True})
        steps = [float(trace[group]["n_steps"].sum()) for group in ("warmup_sample_stats", "sample_stats")]
        shares.append(steps[0] / sum(steps))
        return trace

    nutpie.sample = keeping
    return nutpie, shares


def result(compiling, seconds, share, ess):
    times = {"compile s": compiling, "warm-up s": seconds * share, "sample s": seconds * (1 - share)}
    return times | {"ESS": ess, "ESS/s": ess / seconds}


def run_ours(case, heterogeneity, chains, draws):
    import arviz_stats.base  # noqa: F401

    shares, model = timed_nutpie()[1], our_model(case, heterogeneity)
    start = time.perf_counter()
    model._likelihood.total(model._start())
    ready = time.perf_counter()
    fit = model.fit(draws, TUNE, chains, seed=1, progressbar=False)
    seconds = time.perf_counter() - ready
    fit._draws, draws = fit._draws.thinned(2), fit._draws
    fit.ape()  # loads its kernel
    fit._draws, start_analyses = draws, time.perf_counter()
    fit.ape(), fit.check()
    analyses = {"ape + check s": time.perf_counter() - start_analyses}
    return result(ready - start, seconds, shares[0], fit.summary()["ess_bulk"].min()) | analyses


def run_peer(case, peer, form, mass, chains, draws):
    import arviz

    from tests.benchmarks.peers import bambi_model, plain_pymc

    (nutpie, shares), ours = timed_nutpie(), our_model(case)
    start = time.perf_counter()
    model, names = {"pymc": plain_pymc, "bambi": bambi_model}[peer](ours, form)
    stranded = peer == "bambi" and ours._structure.family.name == "probit"  # by nutpie's jittered start
    options = {"jitter_rvs": set()} if stranded else {}
    compiled = nutpie.compile_pymc_model(model, var_names=names, **options)
    ready = time.perf_counter()
    trace = nutpie.sample(compiled, draws=draws, tune=TUNE, chains=chains, seed=1, adaptation=mass, progress_bar=False)
    seconds = time.perf_counter() - ready
    ess = arviz.ess(trace["posterior"].to_dataset()[names])
    return result(ready - start, seconds, shares[0], min(float(np.min(ess[name])) for name in names))


def compare(case, chains, draws, low_rank):
    runs = {}

    def run(name):
        runs[name] = measure("sampling", case, name, f"--chains={chains}", f"--draws={draws}")

    def best(prefix):
        return max((name for name in runs if name.startswith(prefix)), key=lambda name: runs[name]["ESS/s"])

    for name in ("bayescre/normal", "bayescre/flexible", "pymc/noncentred/diag", "pymc/centred/diag"):
        run(name)
    if low_rank:
        run(best("pymc").replace("diag", "low_rank"))
    run(best("pymc").replace("pymc", "bambi"))
    normal, flexible, peer = (
        runs[name]["ESS/s"] for name in ("bayescre/normal", "bayescre/flexible", best(("pymc", "bambi")))
    )
    print(f"\n{case}\n{pd.DataFrame(runs).T.round(1).to_string()}")
    print(f"{normal / peer:.1f} times the best peer; flexible costs {normal / flexible:.1f} times normal", flush=True)
    return normal / peer


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--one", action="store_true")
    parser.add_argument("--low-rank", action="store_true")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--draws", type=int, default=1000)
    options = parser.parse_args()
    if options.one:
        case, (tool, *settings), size = options.cases[0], options.cases[1].split("/"), (options.chains, options.draws)
        answer(run_ours(case, *settings, *size) if tool == "bayescre" else run_peer(case, tool, *settings, *size))
    else:
        ratios = [compare(case, options.chains, options.draws, options.low_rank) for case in options.cases]
        print(f"\nGeometric mean: {np.exp(np.mean(np.log(ratios))):.1f}")
