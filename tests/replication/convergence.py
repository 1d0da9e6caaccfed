"""Each distribution by NUTS with default settings, on the union and patents panels.

python -m tests.replication.convergence
"""

import warnings

import pandas as pd

import bayescre as bc
from tests.benchmarks.cases import our_model
from tests.replication.runner import show

if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayesCREWarning)
    rows = {}
    for case in ("union", "patents"):
        for distribution in (bc.Hermite(), bc.Fourier(), bc.Mixture(2), bc.MassPoints(3)):
            fit = our_model(case, distribution).fit(seed=1, progressbar=False)
            rows[case, distribution.name] = {
                "R-hat": fit.summary()["r_hat"].max(),
                "ESS": fit.summary()["ess_bulk"].min(),
                "divergent": int(fit.idata["sample_stats"]["diverging"].sum()),
                "warnings": "; ".join(message[:50] for message in fit.warnings),
            }
    show("Default settings", pd.DataFrame.from_dict(rows, orient="index"))
