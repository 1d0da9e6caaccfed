"""Ordered, zero-inflated, gamma and beta models beside ordinal's clmm, glmmTMB and Bambi.

python -m tests.benchmarks.outcomes [maximising] [sampling]
"""

import json
import time
import timeit
import warnings

import numpy as np
import pandas as pd

from tests.benchmarks.maximising import columns, run_r
from tests.benchmarks.peers import least_ess
from tests.outcomes import reference_outcome_model
from tests.panels import reference_file
from tests.replication.runner import main, show

NAMES = ["ordered_probit_german", "ordered_logit_german", "zip_german", "zinb_german", "gamma_randhie", "beta_sumhes"]


def case_of(name):
    return next(x for x in json.loads(reference_file("models/references.json").read_text()) if x["name"] == name)


def whitened(model):
    design = model._problem.structure.design
    frame = pd.DataFrame({"y": design.y, "unit": design.sample.unit_of_row})
    for role, prefix in (("outcome", "x"), ("inflation", "z")):
        if part := design.parts.get(role):
            frame = frame.assign(**columns(np.linalg.solve(part.root.T, design.matrix(part).T).T[:, 1:], prefix))
    return frame


def maximising():
    rows = {}
    for case in map(case_of, NAMES):
        fit = reference_outcome_model(case).fit_ml(cov="hessian")
        ours = min(timeit.repeat(lambda x=case: reference_outcome_model(x).fit_ml(cov="hessian"), number=1, repeat=3))
        kind = case["link"] if case["kind"] == "ordered" else case["kind"]
        theirs, loglik = run_r("outcomes.R", whitened(fit.model), kind)
        rows[case["name"]] = {"ours s": ours, "R s": theirs, "ratio": theirs / ours, "R's error": loglik - fit.loglik}
    show("Building the model, fit_ml and errors", pd.DataFrame(rows).T)


def sampling(chains=1):
    import bambi
    import nutpie

    model, rows = reference_outcome_model(case_of(NAMES[0]), "flexible"), {}
    reference_outcome_model(case_of(NAMES[0]), "flexible").fit(50, 50, progressbar=False)  # loads what it needs
    start, fit = time.perf_counter(), model.fit(chains=chains, seed=1, progressbar=False)
    rows["bayescre"] = {"s": time.perf_counter() - start, "ESS": fit.summary()[["ess_bulk", "ess_tail"]].min(axis=None)}
    frame = whitened(model).assign(y=lambda d: pd.Categorical(d["y"].astype(int), ordered=True))
    for centred in (False, True):
        formula = f"y ~ {' + '.join(frame.filter(like='x'))} + (1 | unit)"
        peer = bambi.Model(formula, frame, family="cumulative", link="probit", noncentered=not centred)
        peer.build()
        names = [x.name for x in peer.backend.model.free_RVs if x.name not in ("1|unit", "1|unit_offset")]
        effects = {x for x in peer.backend.model.free_RVs if x.name not in names}  # jittered cuts strand a probit
        compiled = nutpie.compile_pymc_model(peer.backend.model, var_names=names, jitter_rvs=effects)
        start = time.perf_counter()
        trace = nutpie.sample(compiled, draws=1000, tune=150, chains=chains, seed=1, progress_bar=False)
        rows[f"Bambi, {centred=}"] = {"s": time.perf_counter() - start, "ESS": least_ess(trace, names)}
    show("The smaller of bulk and tail ESS", pd.DataFrame(rows).T.assign(rate=lambda d: d["ESS"] / d["s"]), 1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main({"maximising": maximising, "sampling": sampling})
