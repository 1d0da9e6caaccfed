"""How often do the predictive checks flag a wrong model, and a right one?

python -m tests.replication.check_power
"""

from functools import partial

import pandas as pd

import bayescre as bc
from tests.panels import cre, simulate
from tests.replication.runner import run, show


def bimodal(rng, size):
    return rng.normal(rng.choice([-1.35, 1.35], size), 0.5)


def panel(family, **options):
    return lambda seed: simulate(family, **{"units": 500, "periods": 6, "seed": seed} | options)


def model(formula, family, **options):
    return lambda data: cre(formula, data, family, **options)


CASES = {  # how to draw, how to fit, and the remedy that the verdict should offer
    "bimodal effect": (panel("probit", units=1000, periods=8, effects=bimodal), model("y ~ x", "probit"), "'flexible'"),
    "omitted lag": (panel("probit", lag=0.8), lambda data: cre("y ~ x", data.query("t > 0"), "probit"), "add lag(y)"),
    "omitted Mundlak terms": (panel("probit"), model("y ~ x", "probit", correlated=None), "'mundlak'"),
    "overdispersion": (panel("negbin"), model("y ~ x", "poisson"), "'negbin'"),
    "right dynamic probit": (panel("probit", lag=0.8), model("y ~ lag(y) + x", "probit"), None),
    "right Poisson": (panel("poisson"), model("y ~ x", "poisson"), None),
    "right tobit": (panel("tobit"), model("y ~ x", "tobit"), None),
}


def sample(draw, seed):
    return bc.simulate.Simulated(draw(seed), {})


def flagged(build, data):
    return {"flagged": not build(data).fit(chains=2, cores=1, seed=0, progressbar=False).check().passed}


if __name__ == "__main__":
    tables = {
        name: run(f"checks_{name}", partial(sample, draw), {"check": partial(flagged, build)}, 40).summary()
        for name, (draw, build, _) in CASES.items()
    }
    show("Share of samples flagged", pd.concat(tables)[["mean", "replications", "failed"]])
