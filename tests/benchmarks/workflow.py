"""The cost of to_arviz(), and bc.Integrated beside a model that samples the units' effects too. For Python 3.12.

python -m tests.benchmarks.workflow [union] [memory] [regions]
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.benchmarks.cases import answer, measure
from tests.panels import UNION, cre, simulate
from tests.replication.runner import main, show


def timed(work):
    start, result = time.perf_counter(), work()
    return time.perf_counter() - start, result


def union():
    for _ in range(2):  # the first loads what is needed
        model = cre(UNION, bc.load_example("union"), "probit", "flexible", unit="nr", time="year")
        fitting, fit = timed(lambda model=model: model.fit(seed=1, progressbar=False))
        shares = {f"{draws} draws": timed(partial(fit.to_arviz, draws=draws))[0] / fitting for draws in (4000, 1000)}
    show("to_arviz() over the fit", [{"fit s": fitting} | shares])


def memory():
    show("100,000 units", [measure("workflow")])


def two_levels(data, form):
    import pymc as pm

    state, county = (pd.factorize(data[name])[0] for name in ("statefips", "countyid"))
    x = data[["percblack", "perc2029"]].pipe(lambda d: (d - d.mean()) / d.std()).to_numpy()
    with pm.Model() as model:
        level, sigma_unit = pm.Normal("level", -10, 2), pm.HalfNormal("sigma_unit")
        states = pm.Normal("states", level, pm.HalfNormal("sigma_state"), shape=len(set(state)))
        index, y = data["lpopul"].to_numpy() + x @ pm.Normal("beta", shape=2), data["murders"].to_numpy()
        means = states[state[np.unique(county, return_index=True)[1]]]
        if form == "integrated":
            bc.Integrated(
                "y", index=index + states[state], sigma_unit=sigma_unit, unit=county, observed=y, family="poisson"
            )
        else:
            centred = form == "centred"
            own = pm.Normal("own", means, sigma_unit) if centred else pm.Normal("own", shape=len(set(county)))
            pm.Poisson("y", pm.math.exp(index + (own if centred else means + sigma_unit * own)[county]), observed=y)
    return model


def regions():
    import nutpie

    from tests.benchmarks.peers import least_ess

    data, rows = bc.load_example("murders").query("year >= 1992").dropna(), {}
    names = ["level", "sigma_state", "sigma_unit", "beta", "states"]
    for form in ("integrated", "centred", "noncentred"):
        compiled = nutpie.compile_pymc_model(two_levels(data, form), var_names=names)
        seconds, trace = timed(lambda x=compiled: nutpie.sample(x, tune=300, chains=2, seed=1, progress_bar=False))
        posterior, ess = trace["posterior"], least_ess(trace, names)
        rows[form] = {"s": seconds, "ESS": ess, "ESS/s": ess / seconds}
        rows[form] |= {name: posterior[name].to_numpy().mean() for name in names[:3]}
        rows[form] |= dict(zip(("beta 1", "beta 2"), posterior["beta"].to_numpy().mean(axis=(0, 1))))
    show("Murders in counties within states", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        fit = cre("y ~ x", simulate("probit", units=100_000), "probit").fit_map()
        answer({"to_arviz s": timed(fit.to_arviz)[0]})
    else:
        main({"union": union, "memory": memory, "regions": regions})
