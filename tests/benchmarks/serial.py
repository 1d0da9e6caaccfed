"""AR(1) errors beside independent ones, nlme's lme and a GHK simulator.

python -m tests.benchmarks.serial [linear] [probit] [nuts] [memory]
"""

import sys
import time
import timeit
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import bayescre as bc
from bayescre.integration.likelihood import SAMPLING_RULE
from tests.benchmarks.cases import answer, measure
from tests.benchmarks.maximising import columns, run_r
from tests.integration.serial_oracle import serial_panel
from tests.panels import UNION, cre
from tests.replication.runner import main, show


def model(formula, family, errors, heterogeneity="normal"):
    return cre(formula, bc.load_example("union"), family, heterogeneity, unit="nr", time="year", errors=errors)


def seconds(work, repeat=5):
    return min(timeit.repeat(work, number=1, repeat=repeat))


def both(formula, family):
    return {x: seconds(lambda x=x: model(formula, family, x).fit_ml()) for x in ("independent", "ar1")}


def linear():
    formula = "lwage ~ union + married + exper + educ + black + hisp"
    fit = model(formula, "gaussian", "ar1").fit_ml()
    design = fit._problem.structure.design
    frame = pd.DataFrame({"y": design.y, "unit": design.sample.unit_of_row, "t": design.sample.periods.to_numpy()})
    theirs, loglik = run_r("nlme.R", frame.assign(**columns(design.matrix(design.parts["outcome"]), "x")))
    show("Linear, seconds", [both(formula, "gaussian") | {"lme": theirs, "loglik less lme's": fit.loglik - loglik}])
    sampling = {
        x: seconds(lambda x=x: model(formula, "gaussian", x, "flexible").fit(seed=1), 2) for x in ("independent", "ar1")
    }
    show("The default density by NUTS, seconds", [sampling])


def ghk(signs, means, root, uniforms):
    """The simulator of Geweke, Hajivassiliou and Keane, for each unit."""
    z, chances = np.zeros((len(root), len(means), len(uniforms))), 1.0
    for t, line in enumerate(root):
        own = special.ndtr(signs[:, [t]] * (means[:, [t]] + np.tensordot(line[:t], z[:t], 1)) / line[t])
        z[t], chances = -signs[:, [t]] * special.ndtri(np.maximum(own * uniforms[:, t], 1e-300)), chances * own
    return np.log(chances.mean(axis=1))


def probit():
    show("Probit, seconds", pd.DataFrame({x: both(x, "probit") for x in ("union ~ married", UNION)}).T)
    fit = model("union ~ married", "probit", "ar1").fit_ml()
    b, design, likelihood = fit.summary()["estimate"], fit._problem.structure.design, fit._problem.likelihood
    part, theta, t = design.parts["outcome"], fit._fitted.mode.theta, np.arange(8)
    cells = np.column_stack(
        [x.reshape(-1, 8) for x in (2 * design.y - 1, design.matrix(part) @ b[part.names].to_numpy())]
    )
    cells, first = np.unique(cells, axis=0, return_index=True)  # it too does identical units once
    root, exact = (
        np.linalg.cholesky(b["sigma_unit"] ** 2 + b["ar1"] ** abs(t[:, None] - t)),
        likelihood.units(theta).loglik,
    )
    error = abs(likelihood.units(theta, SAMPLING_RULE).loglik - exact).max()
    rows = {"filter, with its gradient": {"seconds": seconds(lambda: likelihood.total(theta)), "largest error": error}}
    for power in (9, 13, 17):
        uniforms, start = stats.qmc.Sobol(8, seed=0).random_base2(power), time.perf_counter()
        found = np.concatenate(
            [ghk(x[:, :8], x[:, 8:], root, uniforms) for x in np.array_split(cells, 2 ** (power - 9) // 2 + 1)]
        )
        rows[f"GHK, {2**power} Sobol draws"] = {
            "seconds": time.perf_counter() - start,
            "largest error": abs(found - exact[first]).max(),
        }
    show("One evaluation", pd.DataFrame(rows).T, 7)


def nuts():
    start, fit = time.process_time(), model(UNION, "probit", "ar1", "flexible").fit(seed=1, progressbar=False)
    print(f"{fit}\n{time.process_time() - start:.0f} CPU seconds", flush=True)


def memory():
    show("Peak MB of a probit's gradient", {n: measure("serial", n) for n in (1000, 50_000, 100_000)})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--one"]:
        data = serial_panel(units=int(sys.argv[2]), periods=8, lag=None)
        problem = cre("y ~ x", data, "probit", errors="ar1")._problem
        answer({"loglik": problem.likelihood.total(problem.structure.parameters.start)[0]})
    else:
        main({"linear": linear, "probit": probit, "nuts": nuts, "memory": memory})
