"""What the scripts for Shiu and Hu (2013) and for Hu and Shiu (2013) share.

Each sample has one window a unit, whose outcome is that of its middle period. Everything is on the papers' scale, where
the error's variance is 1/2 and the unobservable's loading is 1.
"""

import numpy as np
import pandas as pd
from scipy import stats

import bayescre as bc
from bayescre.models.base import Model, model_around, problem_of
from tests.replication.runner import KEYS, beside

FORMULA, SHOCK = "y ~ lag(y) + x", np.sqrt(0.5)
COEFFICIENTS = ["Intercept", "x", "lag(y)"]


def middle(data):
    """The modelled rows, with the lagged outcome as ``before``."""
    rows = data.assign(before=data.groupby("unit")["y"].shift())
    return rows[rows["time"] == rows["time"].min() + 1]


def structural(family, rows, values):
    """The papers' structural functions at the means, for given coefficients and the true unobservable.

    ``asf0`` and ``asf1`` set the lag to 0 and 1, and ``asf`` to its mean. ``slope`` is the derivative in the lag there,
    and ``change`` is ``asf`` less ``asf0``.
    """
    sd = np.sqrt(values.get("variance", 0.5))

    def z(lag):
        return (values["Intercept"] + values["x"] * rows["x"].mean() + values["lag(y)"] * lag + rows["effect"]) / sd

    if family == "probit":
        return {f"asf{lag}": stats.norm.cdf(z(lag)).mean() for lag in (0, 1)}
    zero, mean = (sd * (x * stats.norm.cdf(x) + stats.norm.pdf(x)).mean() for x in (z(0), z(rows["before"].mean())))
    slope = values["lag(y)"] * stats.norm.cdf(z(rows["before"].mean())).mean()
    return {"asf": mean, "slope": slope, "change": mean - zero}


def with_truth(family, intercept, draw, seed):
    """A design's sample, with the true value of all that the papers' tables show."""
    data, truth = draw(seed=seed)
    scale = SHOCK if family == "probit" else 1.0
    values = {"Intercept": intercept, "x": scale * truth["x"], "lag(y)": scale * truth["lag(y)"], "variance": 0.5}
    return bc.simulate.Simulated(data, values | structural(family, middle(data), values))


def coefficients(family, summary):
    summary = summary[["estimate", "lower", "upper"]]
    if family == "probit":
        return SHOCK * summary.loc[COEFFICIENTS]
    return pd.concat([summary.loc[COEFFICIENTS], summary.loc[["sigma"]].set_axis(["variance"]) ** 2])


def infeasible(family, data):
    """The papers' benchmark: maximum likelihood that sees the unobservable, and knows its loading."""
    rows = middle(data).assign(offset=lambda rows: rows["effect"] / (SHOCK if family == "probit" else 1.0))
    options = {"heterogeneity": "none", "correlated": None, "offset": "offset"}
    fit = bc.CRE("y ~ before + x", rows, unit="unit", family=family, **options).fit_ml(cov="hessian")
    table = coefficients(family, fit.summary().rename(index={"before": "lag(y)"}))
    return pd.concat([table, pd.DataFrame({"estimate": structural(family, rows, table["estimate"])})])


def fitted(model):
    """By maximum likelihood, as in the papers. The comparisons that a window model's fit adds would take longer."""
    return model_around(Model, problem_of(model)).fit_ml(cov="hessian")


def with_effects(family, model, data):
    fit, rows = fitted(model), middle(data)
    x, lag = rows["x"].mean(), rows["before"].mean()
    if family == "probit":
        effects = fit.asf({"x": x, "lag(y)": [0, 1]}).set_axis(["asf0", "asf1"])
    else:
        zero, below, mean, above = fit.asf({"x": x, "lag(y)": [0, lag - 1e-3, lag, lag + 1e-3]})["estimate"]
        effects = pd.DataFrame({"estimate": {"asf": mean, "slope": (above - below) / 2e-3, "change": mean - zero}})
    return pd.concat([coefficients(family, fit.summary()), effects])


def three_period(family, data, **options):
    """With the loading known, as in the papers, unless ``options`` say otherwise."""
    options = {"loading": 1 / SHOCK if family == "probit" else 1.0} | options
    return bc.ThreePeriod(FORMULA, data, **KEYS, family=family, proxy="x", **options)


def three_period_sieve(family, data):
    return with_effects(family, three_period(family, data, heterogeneity=bc.TensorSieve()), data)


def cell(study, estimator, term, paper=(), digits=2):
    """Mean / median / sd, and then the paper's. It is a miss if the RMSE is clearly above the paper's.

    The paper's RMSE is taken about our true value, and "clearly" is two Monte Carlo errors of an estimator as good.
    """
    own = study.results.query("estimator == @estimator and term == @term")
    if own.empty:
        return ""
    row, estimates = study.summary().loc[estimator, term], own["estimate"]
    bar = np.hypot(paper[0] - own["truth"].mean(), paper[-1]) if len(paper) else np.inf
    ours = [estimates.mean(), estimates.median(), estimates.std()]
    return beside(
        ours[::2] if len(paper) == 2 else ours, paper, digits, row["rmse"] > bar * (1 + np.sqrt(2 / len(own)))
    )


def truth_of(study, term):
    return study.results.query("term == @term")["truth"].mean()


def footnote(studies):
    """The number of samples, and the fits that failed, which the tables leave out."""
    samples = max(study.results["replication"].nunique() for study in studies)
    failed = pd.concat([study.failures for study in studies])["estimator"].value_counts()
    lost = ", ".join(f"{number} of {samples * len(studies)} ({name})" for name, number in failed.items())
    return f"{samples} samples a design. " + (f"Fits that failed: {lost}." if lost else "No fit failed.")
