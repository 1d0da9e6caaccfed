"""AR(1) errors in simulated and real panels.

python -m tests.replication.persistence coverage|real|psid
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayescre as bc
from tests.integration.serial_oracle import serial_panel
from tests.panels import cre, reference_cases, reference_file
from tests.real_models import reference_model

TERMS = ["lag(y)", "x", "ar1", "sigma_unit"]


def coverage(replications=30):
    rows = []
    for design, (lag, ar1) in enumerate((lag, ar1) for lag in (0, 0.8) for ar1 in (-0.3, 0, 0.6)):
        truth = pd.Series([lag, 0.5, ar1, 0.8], TERMS)
        for seed in range(replications):
            data = serial_panel("probit", 500, 6, ar1, lag, seed=1000 * design + seed)
            fit = cre("y ~ lag(y) + x", data, "probit", errors="ar1", correlated=None).fit_map()
            ignoring = cre("y ~ lag(y) + x", data, "probit", initial="heckman", correlated=None).fit_map()
            table = fit.summary().loc[TERMS]
            covers = (table["lower"] < truth) & (truth < table["upper"]) & fit.converged
            biases = {
                name: x.summary().loc["lag(y)", "estimate"] - lag for name, x in (("bias", fit), ("ignoring", ignoring))
            }
            rows.append(
                {"lag": lag, "rho": ar1, **covers, **biases, "converged": fit.converged, "warned": bool(fit.warnings)}
            )
        print(pd.DataFrame(rows).groupby(["lag", "rho"]).mean().round(3).to_string(), flush=True)
    print(f"Pooled: {np.mean(pd.DataFrame(rows)[TERMS].to_numpy()):.1%}")


def real():
    for (case,) in (x.values for x in reference_cases(lambda name: "groups" not in name and "hurdle" not in name)):
        plain = reference_model(case, "flexible").fit_map()
        if not (before := plain.check().table["flagged"]).get("serial correlation"):
            continue
        if case["family"] not in ("gaussian", "probit", "tobit"):
            print(f"{case['name']}: flagged, but a {case['family']}", flush=True)
            continue
        dynamic = {"initial": "heckman"} if "dynamic" in case["spec"] else {}
        fit = reference_model(case, "flexible", errors="ar1", **dynamic).fit_map()
        gain, after = bc.compare({"plain": plain, "ar1": fit}), fit.check().table["flagged"]
        print(
            f"{case['name']}: ar1 {fit.summary().loc['ar1', 'estimate']:.2f}, converged {fit.converged}, loo gains "
            f"{gain.loc['ar1', 'elpd'] - gain.loc['plain', 'elpd']:.0f} ({gain['dse'].max():.0f}); flagged "
            f"{list(before.index[before])}, then {list(after.index[after])}; {[text[:50] for text in fit.warnings]}",
            flush=True,
        )


def psid():
    data, formula = pd.read_csv(reference_file("csv/psid.csv")), "LFP ~ lag(LFP) + KID1 + KID2 + KID3 + np.log(INCH)"
    models = {"pooled": {"heterogeneity": "none", "initial": None}, "CRE": {}, "Heckman": {"initial": "heckman"}}
    for name, options in (models | {"AR(1)": {"errors": "ar1"}}).items():
        fit = cre(f"{formula} + AGE + I(AGE**2)", data, "probit", unit="ID", time="TIME", **options).fit_ml()
        table = pd.concat([fit.summary().filter(["lag(LFP)", "ar1"], axis=0), fit.ape("lag(LFP)", at="means")])
        print(name, fit.converged, fit.warnings, table.round(3), sep="\n", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        {"coverage": coverage, "real": real, "psid": psid}[sys.argv[1]]()
