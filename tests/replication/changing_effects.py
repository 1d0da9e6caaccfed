"""ThreePeriod and TwoPeriod on the papers' designs, on variants in which they hold, and on real panels.

python -m tests.replication.changing_effects [stable] [printed] [posterior] [large] [two] [paper] [real]

A probit's coefficients are shown on the paper's scale, where the error's variance is 1/2.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.panels import reference_file
from tests.replication.runner import KEYS, main, run, show

FORMULA, TERMS = "y ~ lag(y) + x", ["x", "lag(y)"]
COLUMNS = ["bias", "sd", "rmse", "coverage", "failed"]


def three_period(family, fixed, data):
    loading = {"probit": np.sqrt(2), "tobit": 1.0}[family] if fixed else None
    return bc.ThreePeriod(FORMULA, data, **KEYS, family=family, proxy="x", loading=loading)


def by_map(family, fixed, data):
    return three_period(family, fixed, data).fit_map().summary().loc[TERMS]


def by_cre(family, data):
    return bc.CRE(FORMULA, data, **KEYS, family=family, heterogeneity="normal").fit_map().summary().loc[TERMS]


def on_paper_scale(family, summary):
    summary[["bias", "sd", "rmse"]] *= np.sqrt(0.5) if family == "probit" else 1.0
    return summary[COLUMNS]


def grid(stable, designs, replications):
    tables = {}
    for family in ("tobit", "probit"):
        estimators = {"fixed": partial(by_map, family, True)}
        estimators |= {"free": partial(by_map, family, False), "CRE": partial(by_cre, family)} if stable else {}
        for design in designs:
            draw = partial(bc.simulate.shiu_hu, family, design, stable)
            summary = run(f"shiu_hu_{family}_{design}_{stable}", draw, estimators, replications).summary()
            tables[family, design] = on_paper_scale(family, summary)
    table = pd.concat(tables)
    show("Stable variant" if stable else "As printed", table)
    print(table["coverage"].groupby(level=2).mean())


def posterior():
    def sample(data):
        return (
            three_period("tobit", True, data)
            .fit(300, 200, chains=1, seed=0, target_accept=0.8, progressbar=False)
            .summary()
            .loc[TERMS]
        )

    draw = partial(bc.simulate.shiu_hu, "tobit", "IV", periods=4)
    show("NUTS on two stacked windows, tobit IV", run("shiu_hu_stacked", draw, sample, 50).summary()[COLUMNS])


def large():
    draw = partial(bc.simulate.shiu_hu, "tobit", "I", units=15_000)
    show("A free loading, tobit I, N = 15,000", run("shiu_hu_large", draw, free_loading, 5).results)


def free_loading(data):
    return three_period("tobit", False, data).fit_map().summary().loc[[*TERMS, "loading"]]


def two_period(data):
    return bc.TwoPeriod(FORMULA, data, **KEYS, given="~ diff(x)").fit_ml()


def two():
    def at_the_truth(data):
        return two_period(data).sensitivity({"x": 0.4, "lag(y)": 0.3}).droplevel([0, 1])

    show(
        "The restriction holds", run("linear_holds", bc.simulate.linear_dependence, two_period, 100).summary()[COLUMNS]
    )
    draw = partial(bc.simulate.linear_dependence, 0.4, 0.3)
    show(
        "It fails",
        run("linear_fails", draw, {"as fitted": two_period, "sensitivity": at_the_truth}, 100).summary()[COLUMNS],
    )


def paper():
    estimators = {
        "TwoPeriod": lambda data: two_period(data).summary().loc[TERMS],
        "ThreePeriod": partial(by_map, "tobit", True),
    }
    tables = {
        name: run(f"hu_shiu_{name}", partial(bc.simulate.hu_shiu, name), estimators, 15).summary()
        for name in ("I", "II", "III", "IV")
    }
    show("Hu and Shiu's design", pd.concat(tables)[COLUMNS])


def real():
    warnings.simplefilter("ignore", bc.BayesCREWarning)
    psid = pd.read_csv(reference_file("csv/psid.csv"))
    formula = "LFP ~ lag(LFP) + KID1 + KID2 + KID3 + log_income + AGE"
    psid = psid.assign(log_income=np.log(psid["INCH"] / 1000))
    keys = {"unit": "ID", "time": "TIME", "family": "probit"}
    models = [
        {"CRE": bc.CRE(formula, psid, **keys), "ThreePeriod": bc.ThreePeriod(formula, psid, **keys, proxy="log_income")}
    ]
    rand = pd.read_csv(reference_file("csv/randhie.csv.gz")).assign(log_spending=lambda d: np.log1p(d["meddol"]))
    for family, formula in (
        ("tobit", "log_spending ~ lag(log_spending)"),
        ("hurdle", "meddol ~ np.log1p(lag(meddol))"),
    ):
        formula = f"{formula} + logc + xage + female + disea + lfam"
        keys = {"unit": "zper", "time": "year", "family": family}
        given = f"~ diff(lfam) + I(lag({formula.split()[0]}) > 0)"
        models.append(
            {"CRE": bc.CRE(formula, rand, **keys), "TwoPeriod": bc.TwoPeriod(formula, rand, **keys, given=given)}
        )
    for pair in models:
        fits = {name: model.fit_map(starts=1) for name, model in pair.items()}
        print(
            bc.table(fits),
            bc.table(fits, "ape"),
            *((name, fit.converged, fit.warnings) for name, fit in fits.items()),
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    parts = {
        "stable": partial(grid, True, ("I", "II", "III", "IV", "V"), 20),
        "printed": partial(grid, False, ["IV"], 20),
    }
    main(parts | {"posterior": posterior, "large": large, "two": two, "paper": paper, "real": real})
