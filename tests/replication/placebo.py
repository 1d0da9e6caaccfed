"""Do intervals hold zero for a law that nobody passed? Bertrand, Duflo and Mullainathan's (2004) test, on real panels.

python -m tests.replication.placebo [laplace] [nuts]
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from bayescre.errors import held_warnings
from tests.panels import reference_file
from tests.replication.runner import main, run, show

SAMPLES = 300
OUTCOMES = {  # file, unit, period, outcome and family
    "patents": ("patents", "cusip", "year", "patents", "poisson"),
    "gasoline": ("gasoline", "country", "year", "lgaspcar", "gaussian"),
    "produc": ("produc", "state", "year", "np.log(gsp)", "gaussian"),
    "empluk": ("empluk", "firm", "year", "np.log(emp)", "gaussian"),
    "psid": ("psid", "ID", "TIME", "LFP", "probit"),
    "fatalities": ("fatalities", "state", "year", "fatal", "negbin"),
    "union": ("wagepan", "nr", "year", "union", "probit"),
    "wages": ("wagepan", "nr", "year", "lwage", "gaussian"),
}


def panel(name):
    file, unit, time, *_ = OUTCOMES[name]
    return pd.read_csv(reference_file(f"csv/{file}.csv")).rename(columns={unit: "unit", time: "time"})


def with_law(name, seed):
    """Half of the units get the law, each from a random period after the first."""
    data, rng = panel(name), np.random.default_rng(seed)
    units, periods = data["unit"].unique(), np.sort(data["time"].unique())
    treated = rng.choice(units, len(units) // 2, replace=False)
    start = data["unit"].map(dict(zip(treated, rng.choice(periods[1:], len(treated)))))
    truth = {f"{kind} {quantity}": 0.0 for kind in ("own", "robust") for quantity in ("coefficient", "effect")}
    return bc.simulate.Simulated(data.assign(law=1 * (data["time"] >= start)), truth)


def intervals(name, method, data):
    *_, outcome, family = OUTCOMES[name]
    density = "flexible" if method == "nuts" else "normal"
    model = bc.CRE(f"{outcome} ~ law + C(time)", data, unit="unit", time="time", family=family, heterogeneity=density)
    with held_warnings() as caught:
        fit = model.fit(cores=1, seed=0, progressbar=False) if method == "nuts" else model.fit_laplace()
    rows = {}
    for kind, one in {"own": fit, "robust": fit.robust()}.items():
        rows |= {f"{kind} coefficient": one.summary().loc["law"], f"{kind} effect": one.ape("law").iloc[0]}
    for label, category in {"too narrow": bc.UncertaintyWarning, "unconverged": bc.ConvergenceWarning}.items():
        rows[label] = pd.Series({"estimate": float(any(isinstance(w, category) for w in caught))})
    return pd.DataFrame(rows).T


def coverage(method, names):
    """The last two coverages count a fit that warned of its convergence as a miss."""
    lines = {}
    for name in names:
        study = run(
            f"placebo_{method}_{name}", partial(with_law, name), {method: partial(intervals, name, method)}, SAMPLES
        )
        wide = study.results.pivot(index="replication", columns="term").reindex(range(SAMPLES))
        holds = (wide["lower"] <= 0) & (wide["upper"] >= 0)
        flags = wide["estimate"][["too narrow", "unconverged"]]
        sound = holds.filter(like="robust").mul(flags["unconverged"] == 0, axis=0).add_suffix(", strict")
        lines[name] = 100 * pd.concat([holds.drop(columns=flags.columns), flags, sound], axis=1).mean()
        lines[name]["failed"] = len(study.failures)
        show(f"Percent of {SAMPLES} samples, by {method}", pd.DataFrame(lines).T.tail(1), 1)


if __name__ == "__main__":
    main({"laplace": lambda: coverage("laplace", OUTCOMES), "nuts": lambda: coverage("nuts", ["gasoline", "produc"])})
