"""fit_ml beside lme4's glmer and beside flexmix.

    python -m tests.benchmarks.maximising [glmer] [flexmix]

Needs Debian's r-cran-lme4 and r-cran-flexmix. glmer has no tobit, so that and the negative binomial, for which
glmer.nb refits many times, are timed for bayescre alone. flexmix runs its plain mixture, which is far faster
than its mixed one.
"""

import subprocess
import sys
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from tests.benchmarks.cases import CASES, answer, measure, our_model, reference
from tests.real_models import reference_groups
from tests.replication.runner import main, show

STARTS = 40


def run_r(script, frame, *arguments):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "panel.csv", index=False)
        command = ["Rscript", Path(__file__).with_name(script), path, *map(str, arguments)]
        return [float(x) for x in subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()]


def columns(matrix, prefix):
    return {f"{prefix}{j}": column for j, column in enumerate(matrix.T)}


def glmer():
    rows = {}
    for case in CASES:
        fit = our_model(case).fit_ml(cov="hessian")
        seconds = min(timeit.repeat(lambda case=case: our_model(case).fit_ml(cov="hessian"), number=1, repeat=2))
        start = time.perf_counter()
        memory = measure("maximising", case)["peak MB"]
        rows[case] = {"ours s": seconds, "our process s": time.perf_counter() - start, "our MB": memory}
        design, family = fit._problem.structure.design, fit._problem.structure.family.name
        if family in ("probit", "logit", "poisson"):
            part, estimates = design.parts["outcome"], fit.summary()["estimate"]
            x = np.linalg.solve(part.root.T, design.matrix(part).T).T
            frame = pd.DataFrame({"y": design.y, "unit": design.sample.unit_of_row} | columns(x, "x"))
            nodes, theirs, loading = run_r(
                "glmer.R", frame, family, estimates["sigma_unit"], *part.root @ estimates[part.names]
            )
            rows[case] |= {
                "nodes": nodes,
                "glmer s": theirs,
                "glmer process s": theirs + loading,
                "ratio": theirs / seconds,
            }
    show("Building the model, fit_ml and errors", pd.DataFrame(rows).T)


def flexmix():
    rows = {}
    for name in ("empluk_groups2", "gasoline_groups3", "produc_groups3", "sumhes_groups2"):
        case = reference(f"{name}_pooled")
        model = reference_groups(case)
        fit, design = model.fit_ml(cov="hessian", starts=STARTS), model._problem.structure.design
        seconds = min(timeit.repeat(lambda model=model: model.fit_ml(cov="hessian", starts=STARTS), number=1, repeat=3))
        x, w = (design.matrix(design.parts[role])[:, 1:] for role in ("outcome", "membership"))
        frame = pd.DataFrame({"y": design.y, "unit": design.sample.unit_of_row} | columns(x, "x") | columns(w, "w"))
        theirs, loglik = run_r("flexmix.R", frame, case["n_groups"], STARTS)
        rows[name] = {
            "ours s": seconds,
            "flexmix s": theirs,
            "ratio": theirs / seconds,
            "our loglik": fit.loglik,
            "theirs": loglik,
        }
    show(f"{STARTS} starts each", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        answer({"loglik": our_model(sys.argv[2]).fit_ml(cov="hessian").loglik})
    else:
        main({"glmer": glmer, "flexmix": flexmix})
