"""Hsu and Shiu's Tables 1 to 18, the Hausman test's size, and what an intercept costs.

python -m tests.replication.hsu_shiu [tables] [size] [intercept]
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

import bayescre as bc
from tests.replication.runner import KEYS, beside, figure, main, publish, published, run

PAGE, UNITS, SAMPLES, PAPERS_SAMPLES = "hsu-shiu.md", (500, 1000), 25, 150
DESIGNS = {
    ("static_probit", 2): ("I", "II", "III"),
    ("dynamic_probit", 7): ("I", "II", "III"),
    ("dynamic_poisson", 2): ("IV", "V", "VI"),
    ("dynamic_poisson", 4): ("IV", "V", "VI"),
}
TERMS = {"lag(y)": r"$\gamma$", "x": r"$\theta$", "wbar": r"$\lambda$", "sigma_unit": r"$\sigma$", "effect": "Effect"}
SIEVE = bc.Hermite(4)


def mean_x(data):
    return data.query("time > 0")["x"].mean()


def true_effect(design, data, mean=None):
    """At the mean of x, over the sample's own effects: the slope in x, or the change from a lag of 0 to one of 1."""
    index = data["effect"].to_numpy() + (-0.5 if design == "static_probit" else 0.5) * mean_x(data)
    if design == "static_probit":
        return -0.5 * stats.norm.pdf(index).mean()
    mean = mean or (np.exp if design == "dynamic_poisson" else special.ndtr)
    return np.mean(mean(index - 0.5) - mean(index))


def sample(design, periods, units, distribution, seed):
    data, truth = bc.simulate.hsu_shiu(design, distribution, units, periods, seed)
    return data, truth | {"effect": true_effect(design, data)}


def model(design, heterogeneity, data, intercept=True, **options):
    formula = f"y ~ {int(intercept)} + {'x' if design == 'static_probit' else 'lag(y) + x'}"
    options |= {"family": design.partition("_")[2], "heterogeneity": heterogeneity, "initial": None}
    return bc.CRE(formula, data, **KEYS, correlated="~ wbar", **options)


def estimates(design, fit, data, **others):
    if design == "static_probit":
        effect = fit.ape(at="means").loc["x", "estimate"]
    else:
        effect = np.diff(fit.asf(at={"lag(y)": [0, 1], "x": mean_x(data)})["estimate"]).item()
    return pd.concat([fit.summary(), pd.DataFrame({"estimate": {"effect": effect, **others}})])


def infeasible(design, data):
    """It sees V. As in the paper, its effect takes the true coefficients too, and so is the truth."""
    fit = model(design, "none", data.eval("v = effect - 0.5 * wbar"), intercept=False, offset="v").fit_ml(cores=1)
    effects = {"effect": true_effect(design, data), "as a probit": true_effect(design, data, special.ndtr)}
    return pd.concat([fit.summary(), pd.DataFrame({"estimate": effects})])


def normal(design, data):
    return estimates(design, model(design, "normal", data, intercept=False).fit_ml(cores=1), data)


def rejects(design, data, fit):
    return bc.hausman_test(model(design, "normal", data).fit_ml(cores=1), fit).p_value < 0.05


def sieve(design, data):
    fit = model(design, SIEVE, data).fit_ml(cores=1)
    try:
        rejected = rejects(design, data, fit)
    except bc.BayesCREError:  # the normal fit's sigma_unit is zero, so there is no test
        rejected = np.nan
    return estimates(design, fit, data, rejects=rejected)


def cell(ours, papers):
    """A miss is an RMSE above the paper's by over two Monte Carlo errors of the difference."""
    noise = np.hypot(ours["rmse_mcse"], papers["rmse"] / np.sqrt(2 * PAPERS_SAMPLES))
    return beside(ours[["mean", "rmse"]], papers[["mean", "rmse"]], miss=ours["rmse"] > papers["rmse"] + 2 * noise)


def rows_of(summary, paper, counts):
    for term, symbol in TERMS.items():
        if ("normal", term) not in paper.index:
            continue
        cells = dict.fromkeys(("infeasible", "normal", "sieve"), "")
        for name in (name for name in cells if (name, term) in paper.index):
            ours, papers = summary.loc[name, term], paper.loc[name, term]
            if term == "sigma_unit" or (name, term) == (
                "infeasible",
                "effect",
            ):  # the paper gives no error from its truth
                cells[name] = beside(ours["mean"], papers["mean"])
            else:  # its effects for counts are on another scale
                cells[name] = cell(ours, papers).replace("**", "" if counts and term == "effect" else "**")
        own = summary.loc["normal", term]
        yield [symbol, figure(own["mean"] - own["bias"]), *cells.values()]


def tables():
    paper, tests, scales = published("hsu_shiu", 6), [], []
    for (design, periods), distributions in DESIGNS.items():
        rows, summaries, bounds = [], [], []
        estimators = {method.__name__: partial(method, design) for method in (infeasible, normal, sieve)}
        for units, distribution in itertools.product(UNITS, distributions):
            key = design, periods, units, distribution
            study = run("hsu_shiu_" + "_".join(map(str, key)), partial(sample, *key), estimators, SAMPLES)
            bounds.append(study.results.query("estimator == 'infeasible' and term == 'x'")["se"].mean())
            summaries.append(summary := study.summary().sort_index())
            rows += [[units, distribution, *row] for row in rows_of(summary, paper.loc[key], "poisson" in design)]
            label = [
                f"{design.replace('_', ' ').capitalize().replace('poi', 'Poi')}, T = {periods}",
                units,
                distribution,
            ]
            test = summary.loc["sieve", "rejects"]
            rate = beside(test["mean"], paper.loc[(*key, "sieve", "rejects"), "mean"], 2)
            tests.append([*label, rate, int(test["replications"])])
            if "poisson" in design and units == UNITS[-1]:
                own = [figure(summary.loc[("infeasible", term), "mean"]) for term in ("effect", "as a probit")]
                scales.append([*label, *own, figure(paper.loc[(*key, "infeasible", "effect"), "mean"])])
        every = pd.concat(summaries)
        slopes = every.xs("x", level="term")
        coverage = every.loc["sieve"].query("term in ['lag(y)', 'x', 'wbar']")["coverage"]
        note = (
            f"{(slopes['replications'] + slopes['failed']).max()} samples a cell. Fits that failed: "
            f"{slopes['failed'].sum()}. The sieve's 95% intervals for the coefficients cover {coverage.mean():.1%} "
            f"over all cells, and {coverage.min():.0%} in the worst. With 1,000 units, the infeasible estimator's mean "
            f"standard error for {TERMS['x']} under the three DGPs is {', '.join(map(figure, bounds[-3:]))}."
        )
        publish(PAGE, f"{design}, {periods}", ["N", "DGP", "", "Truth", "Infeasible", "Normal", "Sieve"], rows, note)
    publish(PAGE, "tests", ["Design", "N", "DGP", "Share rejected", "Tests"], tests)
    publish(PAGE, "scales", ["Design", "N", "DGP", "The true effect", "By the probit's formula", "The paper's"], scales)


def under_the_null(design, data):
    return {"rejects": rejects(design, data, model(design, SIEVE, data).fit_map(starts=1, cores=1))}


def size():
    rows = []
    for design in ("dynamic_probit", "dynamic_poisson"):
        draw = partial(bc.simulate.hsu_shiu, design, "IV")
        own = run(f"hsu_shiu_size_{design}", draw, partial(under_the_null, design), 300).summary().iloc[0]
        rows.append([f"`{design}`", figure(own["mean"]), int(own["replications"]), int(own["failed"])])
    publish(PAGE, "size", ["Design", "Share rejected", "Tests", "Failed"], rows)


def coefficients(heterogeneity, intercept, data):
    return model("static_probit", heterogeneity, data, intercept).fit_ml(cores=1).summary().loc[["x", "wbar"]]


def intercept():
    """The static probit under DGP III, where the normal model is biased and the sieve's RMSE is above the paper's."""
    estimators = {
        f"{name}, {'with' if kept else 'without'} an intercept": partial(coefficients, density, kept)
        for name, density in (("Normal", "normal"), ("Sieve", SIEVE))
        for kept in (False, True)
    }
    study = run("hsu_shiu_intercept", partial(bc.simulate.hsu_shiu, "static_probit", "III"), estimators, SAMPLES)
    summary = study.summary()[["mean", "rmse"]]
    rows = [[name, *(beside(own, np.nan) for _, own in summary.loc[name].iterrows())] for name in estimators]
    note = f"{study.results['replication'].nunique()} samples. Fits that failed: {len(study.failures)}."
    publish(PAGE, "intercept", ["Estimator", TERMS["x"], TERMS["wbar"]], rows, note)


if __name__ == "__main__":
    main({"tables": tables, "size": size, "intercept": intercept})
