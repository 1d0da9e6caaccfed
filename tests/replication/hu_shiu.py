"""Hu and Shiu (2013): Tables 1 to 4, a design in which the restriction in given= can hold, and real panels.

python -m tests.replication.hu_shiu [tables] [restriction] [real]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.panels import reference_file
from tests.replication.runner import KEYS, beside, figure, main, publish, run
from tests.replication.windows import (
    FORMULA,
    cell,
    fitted,
    footnote,
    infeasible,
    three_period_sieve,
    truth_of,
    with_effects,
    with_truth,
)  # fmt: skip

PAGE, SIZES, DESIGNS = "hu-shiu.md", (250, 500, 1000), ("I", "II", "III", "IV")
TERMS = {"Intercept": "Intercept", "x": "x", "lag(y)": "lag(y)", "variance": "Variance"}
# Tables 1 to 3, by size and design. Each estimator has the means, medians and sds of the four parameters.
PAPER = {
    (250, "I"): (
        ((0.221, -1.004, -0.006, 0.478), (0.234, -1.002, -0.005, 0.47), (0.139, 0.116, 0.108, 0.086)),
        ((0.202, -1.009, -0.003, 0.499), (0.211, -1.006, -0.013, 0.5), (0.093, 0.099, 0.095, 0.033)),
        ((0.201, -0.993, 0.02, 0.531), (0.204, -0.995, 0.018, 0.544), (0.097, 0.109, 0.104, 0.105)),
    ),
    (250, "II"): (
        ((0.204, -1.011, 0.007, 0.504), (0.19, -0.996, 0.012, 0.498), (0.129, 0.098, 0.086, 0.085)),
        ((0.185, -0.998, 0.028, 0.501), (0.186, -0.985, 0.033, 0.503), (0.084, 0.101, 0.094, 0.034)),
        ((0.21, -1.018, 0.01, 0.552), (0.21, -1.013, 0.004, 0.543), (0.096, 0.094, 0.095, 0.092)),
    ),
    (250, "III"): (
        ((0.205, -1.012, 1.008, 0.501), (0.202, -1.009, 1.004, 0.497), (0.113, 0.087, 0.08, 0.057)),
        ((0.201, -1.059, 0.876, 0.518), (0.196, -1.052, 0.878, 0.526), (0.1, 0.096, 0.106, 0.027)),
        ((0.21, -1.035, 0.977, 0.548), (0.205, -1.036, 0.982, 0.544), (0.095, 0.107, 0.122, 0.038)),
    ),
    (250, "IV"): (
        ((0.203, -1.011, 1.008, 0.505), (0.201, -1.005, 0.997, 0.504), (0.111, 0.09, 0.079, 0.058)),
        ((0.197, -1.062, 0.881, 0.548), (0.197, -1.057, 0.889, 0.551), (0.096, 0.119, 0.116, 0.035)),
        ((0.191, -1.057, 0.964, 0.565), (0.185, -1.071, 0.964, 0.557), (0.103, 0.126, 0.146, 0.075)),
    ),
    (500, "I"): (
        ((0.22, -1.017, 0.007, 0.505), (0.217, -1.018, 0.018, 0.504), (0.123, 0.075, 0.063, 0.074)),
        ((0.192, -1.015, -0.009, 0.498), (0.192, -1.018, -0.001, 0.503), (0.098, 0.11, 0.109, 0.036)),
        ((0.207, -0.986, 0.004, 0.556), (0.202, -0.988, -0.003, 0.551), (0.089, 0.121, 0.095, 0.083)),
    ),
    (500, "II"): (
        ((0.196, -1.001, 0.004, 0.5), (0.193, -1.005, 0.004, 0.497), (0.091, 0.077, 0.069, 0.056)),
        ((0.179, -0.991, -0.013, 0.499), (0.181, -0.995, -0.009, 0.5), (0.099, 0.102, 0.099, 0.037)),
        ((0.197, -1.017, 0.004, 0.553), (0.208, -1.026, 0.014, 0.554), (0.097, 0.105, 0.1, 0.033)),
    ),
    (500, "III"): (
        ((0.193, -1.001, 1.006, 0.501), (0.196, -0.994, 1.007, 0.495), (0.083, 0.066, 0.062, 0.041)),
        ((0.196, -1.058, 0.856, 0.519), (0.192, -1.058, 0.86, 0.519), (0.105, 0.09, 0.093, 0.028)),
        ((0.192, -1.047, 0.976, 0.564), (0.193, -1.043, 0.975, 0.565), (0.096, 0.129, 0.124, 0.047)),
    ),
    (500, "IV"): (
        ((0.201, -1.001, 1.0, 0.498), (0.21, -1.001, 1.003, 0.498), (0.09, 0.061, 0.054, 0.039)),
        ((0.186, -1.07, 0.888, 0.551), (0.192, -1.072, 0.899, 0.554), (0.09, 0.123, 0.103, 0.036)),
        ((0.198, -1.068, 0.937, 0.573), (0.198, -1.054, 0.947, 0.567), (0.095, 0.126, 0.144, 0.071)),
    ),
    (1000, "I"): (
        ((0.208, -1.006, 0.005, 0.49), (0.206, -1.005, 0.001, 0.489), (0.063, 0.049, 0.04, 0.043)),
        ((0.189, -0.967, -0.003, 0.502), (0.174, -0.973, -0.008, 0.512), (0.098, 0.095, 0.092, 0.032)),
        ((0.208, -0.993, -0.005, 0.55), (0.216, -0.992, -0.004, 0.554), (0.093, 0.112, 0.107, 0.044)),
    ),
    (1000, "II"): (
        ((0.21, -1.01, 0.007, 0.505), (0.202, -1.002, 0.005, 0.496), (0.067, 0.061, 0.056, 0.041)),
        ((0.199, -0.995, -0.006, 0.503), (0.2, -1.002, -0.008, 0.509), (0.107, 0.102, 0.105, 0.509)),
        ((0.208, -0.996, -0.005, 0.556), (0.216, -0.999, -0.004, 0.557), (0.094, 0.108, 0.107, 0.031)),
    ),
    (1000, "III"): (
        ((0.211, -1.006, 1.005, 0.499), (0.205, -1.004, 1.005, 0.498), (0.058, 0.052, 0.05, 0.027)),
        ((0.217, -1.051, 0.839, 0.526), (0.23, -1.053, 0.836, 0.528), (0.087, 0.101, 0.096, 0.026)),
        ((0.205, -1.014, 0.952, 0.568), (0.206, -1.014, 0.975, 0.566), (0.092, 0.114, 0.136, 0.047)),
    ),
    (1000, "IV"): (
        ((0.208, -1.004, 1.004, 0.499), (0.208, -1.008, 1.005, 0.497), (0.058, 0.049, 0.046, 0.026)),
        ((0.204, -1.058, 0.879, 0.558), (0.213, -1.063, 0.88, 0.559), (0.09, 0.116, 0.101, 0.032)),
        ((0.21, -1.067, 0.917, 0.59), (0.213, -1.052, 0.93, 0.577), (0.099, 0.133, 0.144, 0.068)),
    ),
}
# Table 4. By design, the true value, and then the mean, median and sd at each size.
STATE_DEPENDENCE = {
    "I": (0.0, (0.002, 0.002, 0.008), (-0.002, -0.003, 0.008), (-0.001, 0.001, 0.009)),
    "II": (0.0, (-0.001, 0.002, 0.008), (-0.001, 0.001, 0.010), (0.001, 0.002, 0.010)),
    "III": (0.579, (0.660, 0.665, 0.115), (0.652, 0.655, 0.093), (0.644, 0.652, 0.082)),
    "IV": (0.479, (0.618, 0.632, 0.177), (0.620, 0.635, 0.139), (0.646, 0.645, 0.145)),
}


def two_period(options, data):
    """From the first two periods, so that every estimator explains the same outcomes."""
    return with_effects("tobit", bc.TwoPeriod(FORMULA, data[data["time"] <= 2], **KEYS, **options), data)


ESTIMATORS = {
    "infeasible": partial(infeasible, "tobit"),
    "two periods": partial(two_period, {"heterogeneity": bc.TensorSieve()}),
    "three periods": partial(three_period_sieve, "tobit"),
    "given diff(x)": partial(two_period, {"given": "~ diff(x)", "heterogeneity": "normal"}),
}


def tables():
    studies = {}
    for size in SIZES:
        rows = []
        for name in DESIGNS:
            draw = partial(with_truth, "tobit", 0.2, partial(bc.simulate.hu_shiu, name, size))
            studies[size, name] = study = run(f"hu_shiu_{size}_{name}", draw, ESTIMATORS, 6)
            papers = [*map(np.transpose, PAPER[size, name]), [()] * len(TERMS)]
            for j, (estimator, paper) in enumerate(zip(ESTIMATORS, papers)):
                rows.append([name * (j == 0), estimator, *map(partial(cell, study, estimator), TERMS, paper)])
        note = footnote([studies[size, name] for name in DESIGNS])
        publish(PAGE, f"size {size}", ["Design", "Estimator", *TERMS.values()], rows, note)
    rows = []
    for name, (true, *papers) in STATE_DEPENDENCE.items():
        own = [studies[size, name] for size in SIZES]
        truth = beside(np.mean([truth_of(study, "change") for study in own]), true)
        rows.append(
            [name, truth, "two periods", *(cell(x, "two periods", "change", y, 3) for x, y in zip(own, papers))]
        )
        rows.append(["", "", "three periods", *(cell(x, "three periods", "change", (), 3) for x in own)])
    publish(PAGE, "state dependence", ["Design", "True", "Estimator", *(f"N = {size:,}" for size in SIZES)], rows)


def restricted(dependence, data):
    fit = fitted(bc.TwoPeriod(FORMULA, data, **KEYS, given="~ diff(x)"))
    return fit.sensitivity(dependence).droplevel([0, 1]).drop(columns="flips")


def restriction():
    """The unobservable depends on diff(x), and in the second design on x and the lag as well."""
    none, true = {"x": 0.0, "lag(y)": 0.0}, {"x": 0.4, "lag(y)": 0.3}
    holds = run("linear_holds", bc.simulate.linear_dependence, {"It holds": partial(restricted, none)}, 30)
    estimators = {"It fails": partial(restricted, none), "It fails by a known amount": partial(restricted, true)}
    fails = run("linear_fails", partial(bc.simulate.linear_dependence, *true.values()), estimators, 30)
    summary, terms = pd.concat([holds.summary(), fails.summary()]), ["x", "lag(y)", "ape(x)", "ape(lag(y))"]
    rows = [
        [name, *(f"{figure(x.bias)}, {x.coverage:.0%}" for x in summary.loc[name].loc[terms].itertuples())]
        for name in summary.index.unique(0)
    ]
    header = ["The restriction", "x", "lag(y)", "Effect of x", "Effect of the lag"]
    publish(PAGE, "restriction", header, rows, footnote([holds, fails]))


def real():
    """The first two sites of the RAND Health Insurance Experiment."""
    warnings.simplefilter("ignore", bc.BayesCREWarning)
    rand = pd.read_csv(reference_file("csv/randhie.csv.gz")).query("site <= 2")
    rand, rows = rand.assign(log_spending=np.log1p(rand["meddol"])), []
    cases = {
        "Log spending, tobit": ("tobit", "log_spending ~ lag(log_spending)"),
        "Spending in dollars, hurdle": ("hurdle", "meddol ~ np.log1p(lag(meddol))"),
    }
    for label, (family, formula) in cases.items():
        formula += " + logc + xage + female + disea + lfam"
        fit = bc.TwoPeriod(formula, rand, unit="zper", time="year", family=family, given="~ diff(lfam)").fit_map()
        rows.append([label, *(beside(x.estimate, x.se) for x in bc.compare_lags(fit).itertuples())])
    publish(
        PAGE,
        "real",
        ["Outcome", "`TwoPeriod`", "Pooled", "Pooled, with the same errors", "`CRE`, normal"],
        rows,
        f"{fit.n_obs:,} windows, by MAP.",
    )


if __name__ == "__main__":
    main({"tables": tables, "restriction": restriction, "real": real})
