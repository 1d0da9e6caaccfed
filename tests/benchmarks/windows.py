"""A default fit() of each window model on about 5,000 windows, beside a default CRE fit of the same outcomes.

python -m tests.benchmarks.windows [two] [three] [probit] [rand]

The target is a ratio of at most five. Name one case at a time: each takes a minute or more. In ``probit`` and
``rand`` both models need small steps, so both run one short chain, whose ESS and R-hat mean little.
"""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.panels import reference_file
from tests.replication.runner import KEYS, OPTIONS, main, show

FORMULA, SHORT = "y ~ lag(y) + x", {"chains": 1, "draws": 150}


def timed(build, **length):
    wall, cpu = time.perf_counter(), time.process_time()
    fit = build().fit(**length, seed=1, cores=OPTIONS.cores, progressbar=False)
    seconds = {"seconds": time.perf_counter() - wall, "CPU seconds": time.process_time() - cpu}
    runs, summary = fit.sampling, fit.summary()
    sampling = {"route": ", then ".join(runs["route"]), "gradients": runs["gradients"].sum()}
    quality = {"least ESS": summary["ess_bulk"].min(), "R-hat": summary["r_hat"].max()}
    return {"rows": fit.n_obs} | seconds | sampling | quality | {"divergences": runs["divergences"].iloc[-1]}


def beside_cre(title, kind, formula, data, lost=0, family="tobit", keys=KEYS, short=False, **options):
    """CRE does without the last ``lost`` periods, which give the window model only its proxy."""
    warnings.simplefilter("ignore", bc.BayesCREWarning)
    periods = data[keys["time"]]
    builds = {
        "CRE": lambda table: bc.CRE(formula, table[table[keys["time"]] <= periods.max() - lost], **keys, family=family),
        kind.__name__: lambda table: kind(formula, table, **keys, family=family, **options),
    }
    few = data[data[keys["unit"]].isin(data[keys["unit"]].unique()[:60])]
    for build in builds.values():  # so that neither pays for loading and compiling
        build(few).fit(10, 10, chains=1, cores=1, progressbar=False)
    table = pd.DataFrame(
        {name: timed(partial(build, data), **SHORT if short else {}) for name, build in builds.items()}
    ).T.infer_objects()
    show(f"{title}: {table['CPU seconds'].iloc[1] / table['CPU seconds'].iloc[0]:.1f} times CRE's CPU time", table)


def simulated(family):
    return bc.simulate.shiu_hu(family, units=1250, periods=6, seed=1).data


def two():
    beside_cre("Tobit", bc.TwoPeriod, FORMULA, simulated("tobit").query("time < 7"), given="~ diff(x)")


def three(family):
    beside_cre(
        family.capitalize(), bc.ThreePeriod, FORMULA, simulated(family), 1, family, short=family == "probit", proxy="x"
    )


def rand():
    data = pd.read_csv(reference_file("csv/randhie.csv.gz")).query("site <= 2")
    formula, keys = "spending ~ lag(spending) + logc + xage + female + disea + lfam", {"unit": "zper", "time": "year"}
    data = data.assign(spending=np.log1p(data["meddol"]))
    beside_cre("RAND's log spending", bc.TwoPeriod, formula, data, keys=keys, short=True, given="~ diff(lfam)")


if __name__ == "__main__":
    main({"two": two, "three": partial(three, "tobit"), "probit": partial(three, "probit"), "rand": rand})
