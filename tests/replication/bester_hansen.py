"""Bester and Hansen's table of estimators, and the error of the conditional density.

python -m tests.replication.bester_hansen [table] [sieve] [density] [longer]
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.replication.runner import KEYS, main, run, show

HISTORY = "~ x1 + x2"
POINTS = [(0, 0), (1, 1), (0.5, 0.5), (-1, -1), (-0.5, -0.5)]
GRID = np.linspace(-5, 5, 201)


def probit(data, heterogeneity, correlated=HISTORY):
    return bc.CRE("y ~ x", data, **KEYS, family="probit", heterogeneity=heterogeneity, correlated=correlated)


def effects(fit):
    return pd.concat([fit.summary().loc[["x"]], fit.ape().rename(index="ape({})".format)])


def by_ml(heterogeneity, correlated, data):
    return effects(probit(data, heterogeneity, correlated).fit_ml())


def fixed(data, **options):
    return effects(bc.FixedEffects("y ~ x", data, **KEYS, **options).fit_ml())


def table():
    estimators = {
        "pooled": partial(by_ml, "none", None),
        "fixed effects": partial(fixed, family="probit"),
        "random effects": partial(by_ml, "normal", None),
        "Chamberlain": partial(by_ml, "normal", HISTORY),
        "within OLS": fixed,
        "within OLS, changers": partial(fixed, changers_only=True),
    }
    for design in ("beta", "mixture"):
        study = run(f"bester_hansen_{design}", partial(bc.simulate.bester_hansen, design), estimators, 300)
        show(design, study.summary().drop(columns=["mean", "sd"]).swaplevel().sort_index(level=0, sort_remaining=False))


def by_sieve(degree, method, data):
    return effects(getattr(probit(data, bc.Sieve(degree, given=HISTORY)), method)(starts=1))


def sieve():
    estimators = {f"{d} {method}": partial(by_sieve, d, method) for method in ("fit_ml", "fit_map") for d in (1, 2, 3)}
    for design in ("beta", "mixture"):
        study = run(f"bester_hansen_sieve_{design}", partial(bc.simulate.bester_hansen, design), estimators, 150)
        show(design, study.summary().drop(columns=["mean", "sd"]).swaplevel().sort_index())


def density_error(design, heterogeneity, sample, data):
    model = probit(data, heterogeneity)
    fit = model.fit(draws=200, tune=150, chains=1, seed=0, progressbar=False) if sample else model.fit_ml()
    truth = bc.simulate.bester_hansen(design, units=1, seed=0).density
    errors = {
        str(point): np.trapezoid(
            (fit.density(GRID, dict(zip(("x1", "x2"), point)))["estimate"] - truth(GRID, *point)) ** 2, GRID
        )
        for point in POINTS
    }
    return errors | {"mean": np.mean(list(errors.values()))}


def density(periods=2, designs=("mixture", "beta")):
    for design in designs:
        estimators = {
            "flexible, NUTS": partial(density_error, design, bc.Flexible(shape=HISTORY), True),
            "linear series": partial(density_error, design, bc.Hermite(1, shape=HISTORY), False),
            "Chamberlain": partial(density_error, design, "normal", False),
        }
        draw = partial(bc.simulate.bester_hansen, design, periods=periods)
        results = run(f"density_{design}_{periods}", draw, estimators, 50).results
        groups = results.groupby(["estimator", "term"], sort=False)["estimate"]
        show(
            f"{design}, T = {periods}",
            groups.mean().unstack().assign(mcse=groups.sem()[:, "mean"], n=groups.count()[:, "mean"]),
        )


if __name__ == "__main__":
    main({"table": table, "sieve": sieve, "density": density, "longer": partial(density, 8, ["mixture"])})
