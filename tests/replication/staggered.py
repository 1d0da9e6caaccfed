"""The studies of docs/policies.md.

python -m tests.replication.staggered [coverage] [placebo] [unbalanced] [pretrend] [pooling]
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.replication import placebo as real
from tests.replication.runner import KEYS, main, run, show

SAMPLES = 400


def staggered(formula, data, **options):
    return bc.Staggered(formula, data, **KEYS, **{"treatment": "treated"} | options)


def effects(fit):
    return pd.concat([fit.att(), fit.att("event").rename("att(event={})".format)])


def rejection(fit):
    return pd.DataFrame({"estimate": [float(bc.pretrend_test(fit).p_value <= 0.05)]}, ["rejects"])


def by_cells(family, data):
    """The effects, their simultaneous band, and whether the pre-trend test rejects."""
    fit = staggered("y ~ x", data, family=family).fit_ml(cores=1)
    band = fit.att("event", simultaneous=True).rename("band {}".format)
    return pd.concat([effects(fit), band, rejection(fit)])


def one_coefficient(family, data):
    """The usual two-way model, with a dummy for each cohort and period, and one for being treated."""
    data = data.assign(cohort=data.groupby("unit")["treated"].transform("sum"))
    formula = "y ~ treated + x + C(cohort) + C(time)"
    fit = bc.CRE(formula, data, **KEYS, family=family, heterogeneity="none", correlated=None).fit_ml(cores=1)
    return fit.ape("treated", subset="treated == 1").set_axis(["att"])


def with_bands(seed, **design):
    data, truth = bc.simulate.staggered(**design, seed=seed)
    return bc.simulate.Simulated(data, truth | {f"band {e}": x for e, x in enumerate(list(truth.values())[1:])})


def coverage():
    for family, units in (("gaussian", 500), ("gaussian", 50), ("poisson", 500), ("logit", 500)):
        estimators = {"Staggered": partial(by_cells, family), "one coefficient": partial(one_coefficient, family)}
        design = partial(with_bands, units=units, family=family)
        study = run(f"staggered_{family}_{units}", design, estimators, SAMPLES)
        table, bands = study.summary(), study.results[study.results["term"].str.startswith("band")]
        held = bands["truth"].between(bands["lower"], bands["upper"]).groupby(bands["replication"]).all()
        table = table[~table.index.get_level_values("term").str.startswith("band")]
        show(f"{family}, {units} units; the band holds all in {held.sum() / SAMPLES:.3f}", table)


def placebo_fit(name, data, **options):
    *_, outcome, family = real.OUTCOMES[name]
    family = "poisson" if family == "negbin" else family
    return staggered(f"{outcome} ~ 1", data, treatment="law", family=family, **options).fit_ml(cores=1)


def placebo_law(name, data, **options):
    fit = placebo_fit(name, data, **options)
    table = fit.att()
    usual = table.assign(lower=table["estimate"] - 1.96 * table["se"], upper=table["estimate"] + 1.96 * table["se"])
    return pd.concat([table, usual.set_axis(["1.96 errors"]), fit.att("event").loc[[0]]])


def placebo(names=("wages", "patents", "empluk", "fatalities", "produc", "gasoline"), samples=SAMPLES, **options):
    """Half of the units get a law, each from a random period. A fit that fails counts as a miss."""
    for name in names:
        title, estimator = "_".join([name, *options.values()]), partial(placebo_law, name, **options)
        study = run(f"staggered_placebo_{title}", partial(real.with_law, name), estimator, samples)
        wide = study.results.pivot(index="replication", columns="term").reindex(range(samples))
        line = ((wide["lower"] <= 0) & (wide["upper"] >= 0)).mean().rename({"0": "event 0"})
        line["failed"] = len(study.failures)
        show(f"Share of {samples} samples that hold zero", line.to_frame(title).T)


def placebo_test(name, data):
    return rejection(placebo_fit(name, data, control="never"))


def pretrend():
    """The test's size under placebo laws, and its power against a trend of 0.02 a period."""
    for name in ("wages", "fatalities", "gasoline"):
        study = run(f"staggered_pretrend_{name}", partial(real.with_law, name), partial(placebo_test, name), 200)
        show(f"The share that rejects, in {name}", study.summary()[["mean", "replications", "failed"]])
    design = partial(bc.simulate.staggered, pretrend=0.02)
    study = run("staggered_pretrend", design, partial(by_cells, "gaussian"), 200)
    show("With a trend", study.summary().loc["estimator"].loc[["att", "rejects"]])


def in_cells(seed, **design):
    """With each cell's true effect. In the linear design that is the simulator's formula."""
    data, truth = bc.simulate.staggered(**design, seed=seed)
    cohorts, last = design["cohorts"], design["periods"]
    cells = ((rank, last + 1 - cohorts + rank, e) for rank in range(cohorts) for e in range(cohorts - rank))
    truth |= {f"cell {g}, {g + e}": 0.25 * (1.5 - rank / cohorts) * np.sqrt(1 + e) for rank, g, e in cells}
    return bc.simulate.Simulated(data, truth)


def cell_effects(pooling, data):
    model = staggered("y ~ 1", data, pooling=pooling)
    fit = model.fit_map(cores=1) if pooling else model.fit_ml(cores=1)
    cells = fit.att(["cohort", "period"])
    return pd.concat([effects(fit), cells.set_axis([f"cell {g}, {t}" for g, t in cells.index])])


def pooling(samples=200):
    """Ten cohorts of four units, and twenty that are never treated."""
    design = partial(in_cells, units=60, periods=12, cohorts=10, never=1 / 3)
    estimators = {"free": partial(cell_effects, False), "pooled": partial(cell_effects, True)}
    table = run("staggered_pooling", design, estimators, samples).summary()
    kinds = table.index.get_level_values("term").str.replace(r"att\(.*", "event times", regex=True).str[:4]
    groups = table.assign(rmse=table["rmse"] ** 2).groupby([kinds, "estimator"])[["rmse", "coverage", "failed"]]
    show("Over the rows of each kind", groups.mean().assign(rmse=lambda own: own["rmse"] ** 0.5))
    show("The lowest coverage of any row", groups.min()["coverage"])
    show("By event time", table[kinds == "even"])


if __name__ == "__main__":
    unbalanced = partial(placebo, ["empluk"], 200, heterogeneity="normal")
    main({"coverage": coverage, "placebo": placebo, "unbalanced": unbalanced, "pretrend": pretrend, "pooling": pooling})
