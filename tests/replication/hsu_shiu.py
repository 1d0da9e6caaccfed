"""Hsu and Shiu's designs by ML with a sieve, and the size and power of the Hausman test.

python -m tests.replication.hsu_shiu [hermite] [flexible] [normal] [hausman]
"""

from functools import partial

import pandas as pd

import bayescre as bc
from tests.replication.runner import KEYS, main, run, show

CELLS = {
    "static_probit": ("I", "II", "III"),
    "dynamic_probit": ("I", "II", "III"),
    "dynamic_poisson": ("IV", "V", "VI"),
}


def model(design, heterogeneity, data):
    formula, family = "y ~ x" if design == "static_probit" else "y ~ lag(y) + x", design.partition("_")[2]
    return bc.CRE(formula, data, **KEYS, family=family, heterogeneity=heterogeneity, correlated="~ wbar", initial=None)


def sieve(design, heterogeneity, data):
    fit = model(design, heterogeneity, data).fit_ml()
    coefficients = fit.summary().drop(["Intercept", "sigma_unit"])
    if design != "static_probit":
        return coefficients
    return pd.concat([coefficients, fit.ape(at="means").rename(index="ape({}) at means".format)])


def estimates(heterogeneity, designs):
    tables = {
        (design, distribution): run(
            f"hsu_shiu_{heterogeneity.name}_{design}_{distribution}",
            partial(bc.simulate.hsu_shiu, design, distribution),
            {"sieve": partial(sieve, design, heterogeneity)},
            200,
        )
        .summary()
        .loc["sieve"]
        for design in designs
        for distribution in CELLS[design]
    }
    table = pd.concat(tables)
    show(f"{heterogeneity} by ML", table[["bias", "rmse", "rmse_mcse", "coverage", "failed"]])
    print(f"Coverage: pooled {table['coverage'].mean():.3f}, lowest {table['coverage'].min():.3f}")


def rejects(design, data):
    normal, hermite = model(design, "normal", data).fit_ml(), model(design, bc.Hermite(4), data).fit_map(starts=1)
    return {"rejects": bc.hausman_test(normal, hermite).p_value < 0.05}


def hausman():
    cells = [("dynamic_probit", "IV", 300), ("dynamic_poisson", "IV", 300)]
    cells += [
        ("dynamic_probit", "II", 60),
        ("dynamic_probit", "III", 60),
        ("dynamic_poisson", "VI", 60),
        ("dynamic_poisson", "I", 60),
    ]
    tables = {
        (design, distribution): run(
            f"hausman_{design}_{distribution}",
            partial(bc.simulate.hsu_shiu, design, distribution),
            {"test": partial(rejects, design)},
            samples,
        )
        .summary()
        .loc["test"]
        for design, distribution, samples in cells
    }
    show("Rejections at 5%; IV is the normal", pd.concat(tables)[["mean", "replications", "failed"]])


if __name__ == "__main__":
    parts = {
        "hermite": partial(estimates, bc.Hermite(4), CELLS),
        "flexible": partial(estimates, bc.Flexible(), ["static_probit"]),
    }
    main(parts | {"normal": partial(estimates, bc.Normal(), ["static_probit"]), "hausman": hausman})
