"""Effective draws a second, beside Bambi and plain PyMC with nutpie.

    python -m tests.benchmarks.sampling [--trials] [--chains 4] [--draws 1000] [union psid patents ...]

Needs Bambi, and so Python 3.12. Each run is a new process on all cores. ESS a second is the smallest bulk or tail ESS
over warm-up and sampling. For bayescre, which has its default settings, the time includes learning the roughness, the
search for the mode, any second run and the checks. The peers run as many chains as there are cores, up to ``--chains``,
since more would give the same rate. Each has the parameterisation, mass matrix and warm-up that did best in trial
runs from another seed, or each of the likely ones. ``--trials`` chooses them afresh, and takes three times as long.
The ``mixture`` peer is plain PyMC with three normals for the effects' prior, in the same settings.
"""

import argparse
import importlib.util
import os
import subprocess
import time
import warnings

import numpy as np
import pandas as pd

from tests.benchmarks.cases import SAMPLED, answer, measure, our_model
from tests.panels import cre, simulate

FORMS = {"pymc": ("noncentred", "centred", "hierarchical"), "bambi": ("noncentred", "centred")}
USUAL_TUNE, SHORT_TUNE = 400, 150  # nutpie's default, and ours
TRIAL_CHAINS, TRIAL_DRAWS = 2, 500
PEER_SECONDS = 240  # in which 2,000 independent draws would come at under 10 a second
# Bambi's noncentred probit is left out, since it can fail to find a valid start.
STATIC_PROBIT = [(*x, "diag", SHORT_TUNE) for x in (("pymc", "noncentred"), ("pymc", "centred"), ("bambi", "centred"))]
BEST_IN_TRIALS = {
    "union": [("pymc", "noncentred", "diag", SHORT_TUNE), ("bambi", "centred", "diag", SHORT_TUNE)],
    "psid": [("pymc", "noncentred", "diag", USUAL_TUNE), ("bambi", "noncentred", "diag", USUAL_TUNE)],
    "patents": [("pymc", "hierarchical", "diag", SHORT_TUNE), ("bambi", "centred", "diag", SHORT_TUNE)],
    "german": [("pymc", "centred", "diag", SHORT_TUNE), ("bambi", "centred", "diag", SHORT_TUNE)],
    "rand": [("pymc", "centred", "diag", USUAL_TUNE), ("bambi", "centred", "diag", USUAL_TUNE)],
    "static_union": STATIC_PROBIT,
    "static_psid": STATIC_PROBIT,
    "murders": [
        *(("pymc", form, "diag", SHORT_TUNE) for form in ("noncentred", "hierarchical")),
        ("bambi", "noncentred", "diag", SHORT_TUNE),
    ],
}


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


def result(compiling, seconds, share, ess, tail):
    times = {"compile s": compiling, "warm-up s": seconds * share, "sample s": seconds * (1 - share)}
    return times | {"ESS": min(ess, tail), "ESS/s": min(ess, tail) / seconds, "tail ESS/s": tail / seconds}


def run_ours(case, heterogeneity, chains, draws, seed):
    import arviz_stats.base  # noqa: F401

    shares, model = timed_nutpie()[1], our_model(case, heterogeneity)
    start = time.perf_counter()
    small = cre("y ~ x", simulate(family := model._problem.structure.family.name), family, heterogeneity)
    small.fit(20, 20, seed=0, progressbar=False), small.fit_map().ape()  # loads the kernels and the imports
    ready = time.perf_counter()
    fit = model.fit(draws, chains=chains, seed=seed, progressbar=False)
    seconds = time.perf_counter() - ready
    start_analyses = time.perf_counter()
    fit.ape(), fit.check()
    analyses = {"ape + check s": time.perf_counter() - start_analyses}
    analyses |= {"route": " + ".join(fit.sampling["route"]), "gradients": int(fit.sampling["gradients"].sum())}
    analyses["warns"] = any(word in text for text in fit.warnings for word in ("R-hat", "ESS", "diverged"))
    return result(ready - start, seconds, shares[-1], *fit.summary()[["ess_bulk", "ess_tail"]].min()) | analyses


def run_peer(case, peer, form, mass, tune, chains, draws, seed):
    import arviz

    from tests.benchmarks.peers import bambi_model, plain_pymc

    (nutpie, shares), ours = timed_nutpie(), our_model(case)
    start = time.perf_counter()
    model, names = bambi_model(ours, form) if peer == "bambi" else plain_pymc(ours, form, peer == "mixture")
    stranded = peer == "bambi" and ours._problem.structure.family.name == "probit"  # by nutpie's jittered start
    options = {"jitter_rvs": set()} if stranded else {}
    compiled = nutpie.compile_pymc_model(model, var_names=names, **options)
    ready = time.perf_counter()
    trace = nutpie.sample(
        compiled, draws=draws, tune=int(tune), chains=chains, seed=seed, adaptation=mass, progress_bar=False
    )
    seconds = time.perf_counter() - ready
    posterior = trace["posterior"].to_dataset()[names]
    sizes = arviz.ess(posterior), arviz.ess(posterior, method="tail", prob=(0.05, 0.95))
    return result(ready - start, seconds, shares[0], *(min(float(ess[name].min()) for name in names) for ess in sizes))


def run(case, settings, chains, draws, seed, limit=None):
    options = f"--chains={chains}", f"--draws={draws}", f"--seed={seed}"
    return measure("sampling", case, "/".join(map(str, settings)), *options, limit=limit)


def best_settings(case, draws):
    """Each peer's best, changing one setting at a time. A trial is scored as if it had made ``draws``."""
    rates, seconds = {}, {}

    def trial(*settings):
        start, limit = time.perf_counter(), 60 + 3 * seconds[max(rates, key=rates.get)] if rates else None
        try:
            found, longer = run(case, settings, TRIAL_CHAINS, TRIAL_DRAWS, 0, limit), draws / TRIAL_DRAWS
        except subprocess.TimeoutExpired:
            print(f"trial {settings}: stopped after {limit:.0f} s", flush=True)
            return
        rates[settings] = longer * found["ESS"] / (found["warm-up s"] + longer * found["sample s"])
        seconds[settings] = time.perf_counter() - start
        print(f"trial {settings}: {rates[settings]:.1f} ESS/s in {seconds[settings]:.0f} s", flush=True)

    def best(peer):
        return max((settings for settings in rates if settings[0] == peer), key=rates.get, default=None)

    for form in FORMS["pymc"]:
        trial("pymc", form, "diag", USUAL_TUNE)
    trial(*best("pymc")[:2], "low_rank", USUAL_TUNE)
    trial(*best("pymc")[:3], SHORT_TUNE)
    for form in FORMS["bambi"]:
        trial("bambi", form, *best("pymc")[2:])
    return [best(peer) for peer in FORMS if best(peer)]


def finished_runs(case, peers, size):
    """A peer that fails or outruns the limit is reported, and left out."""
    found = {}
    for settings in peers:
        try:
            found[settings] = run(case, settings, *size, limit=PEER_SECONDS)
        except (RuntimeError, subprocess.TimeoutExpired) as error:
            print(f"{settings} gave no result: {str(error).splitlines()[-1][-200:]}", flush=True)
    return found


def compare(case, trials, chains, draws, seed):
    print(f"\n{case}")
    rows = {f"bayescre {x}": run(case, ("bayescre", x), chains, draws, seed) for x in ("normal", "flexible")}
    size = min(chains, os.cpu_count()), draws, seed
    peers = finished_runs(case, best_settings(case, draws) if trials else BEST_IN_TRIALS[case], size)
    mixture = "mixture", *max((x for x in peers if x[0] == "pymc"), key=lambda x: peers[x]["ESS/s"])[1:]
    peers |= finished_runs(case, [mixture], size)
    table = pd.DataFrame(rows | {" ".join(map(str, settings)): row for settings, row in peers.items()}).T
    normal, flexible, *others = table["ESS/s"]
    print(table.infer_objects().round(2).to_string())
    print(f"Over the best peer: default {flexible / max(others):.1f}, normal {normal / max(others):.1f}", flush=True)
    return flexible / max(others), normal / max(others)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=SAMPLED)
    parser.add_argument("--one", action="store_true")
    parser.add_argument("--trials", action="store_true")
    parser.add_argument("--chains", type=int, default=4)
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    size = options.chains, options.draws, options.seed
    if options.one:
        case, (tool, *settings) = options.cases[0], options.cases[1].split("/")
        answer(run_ours(case, *settings, *size) if tool == "bayescre" else run_peer(case, tool, *settings, *size))
    else:
        ratios = [compare(case, options.trials, *size) for case in options.cases]
        print("\nGeometric means: default {:.1f}, normal {:.1f}".format(*np.exp(np.log(ratios).mean(axis=0))))
