"""The warning that intervals are too narrow: how often it is false, how often it is missed, and what robust() costs.

python -m tests.replication.narrowness [right] [power] [survey]
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import optimize

import bayescre as bc
from bayescre.errors import held_warnings
from tests.panels import cre, persistent, simulate
from tests.replication.runner import main, run, show

SAMPLES, PERIODS = 200, 8
MODELS = {  # formula, family and the true lag
    "linear": ("y ~ x", "gaussian", 0.0),
    "dynamic probit": ("y ~ lag(y) + x", "probit", 0.5),
    "Poisson": ("y ~ x", "poisson", 0.0),
}


def right_sample(name, units, seed):
    if name == "latent groups":
        return bc.simulate.sun(units=units, periods=10, seed=seed)
    _, family, lag = MODELS[name]
    return bc.simulate.Simulated(simulate(family, units, 6, lag=lag, seed=seed), {})


def right_model(name, data):
    if name == "latent groups":
        return bc.LatentGroups("y ~ lag(y)", data, unit="unit", time="time", membership="~ w", pooling=False)
    return cre(MODELS[name][0], data, MODELS[name][1], "flexible")


def verdicts(fitter, data):
    with held_warnings() as caught:
        fit = fitter(data)
    own, robust = fit.summary(), fit.robust().summary()
    widths = (robust["upper"] - robust["lower"]) / (own["upper"] - own["lower"])
    found = {"warned": any(isinstance(w, bc.UncertaintyWarning) for w in caught), "wider": widths.mean() - 1}
    found["unconverged"] = any(isinstance(w, bc.ConvergenceWarning) for w in caught)
    return found | ({"x": own.loc["x", "estimate"], "sd": own.loc["x", "se"]} if "x" in own.index else {})


def results(name, design, fitter):
    study = run(f"narrowness_{name}", design, {"fit": partial(verdicts, fitter)}, SAMPLES)
    wide = study.results.pivot(index="replication", columns="term", values="estimate")
    return wide, dict(100 * wide[["warned", "wider", "unconverged"]].mean()) | {"failed": len(study.failures)}


def fit_right(name, data):
    return right_model(name, data).fit_map()


def right():
    lines = {
        (name, units): results(f"{name}_{units}", partial(right_sample, name, units), partial(fit_right, name))[1]
        for name in [*MODELS, "latent groups"]
        for units in (100, 1000)
    }
    show(f"Right models by MAP: percent of {SAMPLES} samples", pd.DataFrame(lines).T, 1)


def understatement(correlation):
    """The true sd of a within slope on a trend, over the one that independent errors would give."""
    trend = np.linspace(-1, 1, PERIODS)
    covariance = correlation ** np.abs(np.subtract.outer(range(PERIODS), range(PERIODS)))
    return np.sqrt(
        trend @ covariance @ trend / (trend @ trend) / ((PERIODS - covariance.sum() / PERIODS) / (PERIODS - 1))
    )


def persistent_sample(units, seed):
    correlation = optimize.brentq(lambda r: understatement(r) - 1.5, 0, 0.95)
    return bc.simulate.Simulated(persistent(units, PERIODS, correlation, seed), {})


def fit_persistent(data):
    return cre("y ~ x", data, heterogeneity="flexible").fit_map()


def power():
    lines = {}
    for units in (100, 300, 1000):
        wide, line = results(f"power_{units}", partial(persistent_sample, units), fit_persistent)
        lines[units] = line | {"true over own sd": wide["x"].std() / wide["sd"].mean()}
    show(f"A true sd of 1.5 times the model's: percent of {SAMPLES} samples", pd.DataFrame(lines).T, 2)


def selected_sample(seed):
    """Units with two or more events are six times as likely to be drawn. The truth is the population's."""
    population = simulate("probit", units=8000, intercept=-1.5, seed=seed)
    chance = np.where(population.groupby("id")["y"].transform("sum") >= 2, 0.3, 0.05)
    index = -1.5 + 0.5 * population["x"] + 0.5 * population.groupby("id")["x"].transform("mean")
    truth = {"x": 0.5, "sigma_unit": 1.0, "ape(x)": 0.5 * np.mean(np.exp(-(index**2) / 4)) / np.sqrt(4 * np.pi)}
    return bc.simulate.Simulated(population.assign(w=1 / chance)[seed.random(8000)[population["id"]] < chance], truth)


def fit_selected(weights, data):
    return cre("y ~ x", data, "probit", sampling_weights=weights).fit_ml()


def survey():
    estimators = {"unweighted": partial(fit_selected, None), "weighted": partial(fit_selected, "w")}
    show("An outcome-selected sample", run("narrowness_survey", selected_sample, estimators, SAMPLES).summary(), 4)


if __name__ == "__main__":
    main({"right": right, "power": power, "survey": survey})
