"""Simulation-based calibration: draw from the prior, simulate, fit, and rank the truth among the draws.

python -m tests.replication.calibration [probit linear poisson tobit groups linear_ar1 probit_ar1 ordered zip ...]

Default priors are scaled to the outcomes, so they are fixed here by name. Panels that the model refuses, such
as those with a constant outcome, are counted as failed; that selects on the data, and leaves ranks uniform.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayescre as bc
from bayescre.postestimation.effects.partial_effects import partial_effects
from bayescre.postestimation.simulation import draw_outcomes
from bayescre.specification.summary import summary_values
from tests.panels import cre, simulate
from tests.replication.runner import main, run, show

KEPT, BINS = 99, 10
SAMPLES = {"probit": 500, "linear": 500, "linear_ar1": 300, "probit_ar1": 200, "ordered": 500, "zip": 500}
SAMPLES |= {"slopes": 200, "nested": 600}
PRIORS = {
    "Intercept": bc.Prior("Normal", sigma=0.7),
    "x": bc.Prior("Normal", sigma=0.5),
    "sigma_unit": bc.Prior("HalfNormal"),
}
MEAN, ERROR = {"mean(x)": bc.Prior("Normal", sigma=0.5)}, {"sigma": bc.Prior("LogNormal", sigma=0.3)}
LAG = {"np.log1p(lag(y))": bc.Prior("Normal", sigma=0.2), "first(np.log1p(y))": bc.Prior("Normal", sigma=0.3)}
AR1 = {"ar1_atanh": bc.Prior("Normal", mu=0.25, sigma=0.35)}  # near -1 and 1 the filter is slow
WIDTHS = {f"width: {j}": bc.Prior("LogNormal", sigma=0.3) for j in (2, 3)}
ZEROS = {"inflation: Intercept": bc.Prior("Normal", mu=-1, sigma=0.7)}
SLOPES = {f"sigma_slope: {name}": bc.Prior("HalfNormal", sigma=0.5) for name in "xt"} | {
    "t": bc.Prior("Normal", sigma=0.5)
}
SLOPES |= {"Intercept": PRIORS["Intercept"], "x": PRIORS["x"], "sigma_centre": bc.Prior("HalfNormal")}
CLUSTER = {"sigma_cluster": bc.Prior("HalfNormal", sigma=0.7)}
MODELS = {
    "slopes": lambda d: cre("y ~ x + t", d, slopes="~ x + t", correlated=None, priors=SLOPES | ERROR),
    "nested": lambda d: cre(
        "y ~ x", d.assign(centre=d["id"] % 10), "logit", nested_in="centre", priors=PRIORS | MEAN | CLUSTER
    ),
    "ordered": lambda d: cre("y ~ x", d, "ordered_probit", priors=PRIORS | MEAN | WIDTHS),
    "zip": lambda d: cre("y ~ x", d, bc.ZeroInflated(), priors=PRIORS | MEAN | ZEROS),
    "probit": lambda d: cre("y ~ x", d, "probit", bc.Flexible(roughness=0.7), priors=PRIORS | MEAN),
    "linear": lambda d: cre("y ~ x", d, "gaussian", bc.Flexible(roughness=0.7), priors=PRIORS | MEAN | ERROR),
    "poisson": lambda d: cre("y ~ np.log1p(lag(y)) + x", d, "poisson", initial="outcome", priors=PRIORS | MEAN | LAG),
    "tobit": lambda d: cre("y ~ x", d, "tobit", priors=PRIORS | MEAN | ERROR),
    "linear_ar1": lambda d: cre("y ~ x", d, errors="ar1", priors=PRIORS | MEAN | ERROR),
    "probit_ar1": lambda d: cre("y ~ x", d, "probit", errors="ar1", priors=PRIORS | MEAN | AR1),
    "groups": lambda d: bc.LatentGroups("y ~ x", d, unit="id", membership="~ z", priors=PRIORS | ERROR),
}


def quantities(structure, thetas):
    """With groups the labels are arbitrary, so the larger and the smaller of each pair are ranked."""
    values = summary_values(structure, thetas)
    if structure.parameters.groups:
        pairs = {
            name: np.sort([values[f"{g}: {name}"] for g in (1, 2)], axis=0) for name in ("Intercept", "x", "sigma_unit")
        }
        values = {
            f"{side} {name}": pair[j] for name, pair in pairs.items() for j, side in enumerate(("smaller", "larger"))
        }
    if structure.form.effect.shape:
        first = structure.parameters.position("shape")
        values |= {f"shape[{j + 1}]": thetas[:, first + j] for j in range(2)}
    return values | {"ape(x)": partial_effects(structure, thetas, "x")[0][:, 0]}


def draw(name, seed):
    family = dict.fromkeys(["groups", "linear", "linear_ar1", "slopes"], "gaussian") | {"nested": "logit"}
    family = family.get(name, name.removesuffix("_ar1"))
    size = {"probit_ar1": (16, 4), "nested": (32, 4)}.get(name, (50, 5))
    data = simulate({"zip": "poisson", "ordered": "gaussian"}.get(family, family), *size, seed=seed)
    data["y"] = 1.0 + data.index % 4 if name == "ordered" else data["y"]
    structure = MODELS[name](data)._problem.structure
    theta, sample = structure.parameters.draw(seed, 1), structure.design.sample
    data.loc[sample.positions, "y"] = draw_outcomes(structure, theta, seed)[0]
    # The test of uniformity assumes that the sampler's errors are independent between panels.
    data.attrs |= {"theta": theta.tolist(), "seed": int(seed.integers(2**32))}
    return bc.simulate.Simulated(data, {})


def ranks(name, data):
    if name == "ordered" and data["y"].nunique() < 4:
        raise bc.BayesCREError("A category is empty.")
    fit = MODELS[name](data).fit(500, chains=1, seed=data.attrs["seed"], progressbar=False)
    thetas = np.vstack([data.attrs["theta"], fit._draws.thinned(KEPT).points])
    return {key: np.sum(x[1:] < x[0]) for key, x in quantities(fit._problem.structure, thetas).items()}


def calibrate(name):
    study = run(f"calibration_{name}", partial(draw, name), {"ranks": partial(ranks, name)}, SAMPLES.get(name, 1000))
    counts = {
        term: np.bincount(x.astype(int) * BINS // (KEPT + 1), minlength=BINS)
        for term, x in study.results.groupby("term")["estimate"]
    }
    table = pd.DataFrame(counts).T.assign(p_value=[stats.chisquare(x).pvalue for x in counts.values()])
    show(f"{name}: ranks in {BINS} bins; {len(study.failures)} failed", table)


if __name__ == "__main__":
    main({name: partial(calibrate, name) for name in MODELS})
