"""Write a small fit for each way in which an earlier release read a formula or a table differently.

Run this file by its path, with the release and then this repository on PYTHONPATH, and give it the release's format.
A file that exists is never replaced.
"""

import json
import sys
import warnings

import numpy as np
import pandas as pd

import bayescre as bc
from tests.output.saved_fits import FOLDER, KEYS, panel, shorten, with_gaps
from tests.panels import cre

READINGS = FOLDER / "readings"


def table(family="gaussian"):
    data = panel(family, lag=0.3)
    rng = np.random.default_rng(1)
    v, u = rng.normal(size=(2, len(data))).round(3)
    return data.assign(
        v=v,
        centred=(u - pd.Series(u).groupby(data["id"]).transform("mean")).round(6),
        tenths=rng.choice([1.1, 2.7, 3.3], len(data)).astype(np.float32),
        day=pd.to_datetime("2020-01-01") + pd.to_timedelta(rng.choice([0, 1, 5], len(data)), "D"),
        spelt=rng.choice(["a", "a ", "b"], len(data)),
    )


def spaced_ids():
    return table().assign(id=lambda d: (d["id"] // 2).astype(str) + np.where(d["id"] % 2, " ", ""))


def single_precision():
    return table("tobit").assign(y=lambda d: (d["y"] + 0.1).astype(np.float32))


def ranked():
    return table().assign(y=lambda d: pd.cut(d["y"], [-np.inf, -1, 1, np.inf], labels=[0, 5, 20]))


def digits():
    return ranked().assign(y=lambda d: d["y"].cat.rename_categories(["0", "5", "20"]))


def tobit():
    return table("tobit")


def two_periods(formula, data):
    return bc.TwoPeriod(formula, data, **KEYS, family="tobit", heterogeneity="normal", given="~ diff(x)")


# By format and name: the formula, what makes the table, and the model's options or what makes the model.
CASES = {
    (1, "caret"): ("y ~ x + v^2 + I((v > 0) ^ 1)", table, {}),
    (1, "outcome_arithmetic"): ("y - z ~ x", table, {}),
    (1, "outcome_power"): ("y**2 ~ lag(y) + x", table, {}),
    (1, "repeated_factor"): ("y ~ x + v:I(v)", table, {}),
    (1, "braces"): ("y ~ x + {v + centred}", tobit, two_periods),
    (1, "differenced_scale"): ("y ~ x + diff(scale(v))", table, {}),
    (1, "scaled_outcome"): ("scale(y) ~ lag(scale(y)) + x", table, {}),
    (1, "other_rows"): ("y ~ x + running(v)", table, {}),
    (1, "truth_values"): ("y ~ x + I((x > 0) + (v > 0)) + np.exp(v > 1)", table, {}),
    (1, "single_constants"): ("y ~ x + I(tenths > 2.7) + I(v * tenths.isin([1.1]) + v)", table, {}),
    (1, "dates"): ("y ~ x + day", table, {}),
    (1, "spellings"): ("y ~ x + spelt", table, {}),
    (1, "spaced_ids"): ("y ~ x", spaced_ids, {}),
    (1, "noisy_means"): ("y ~ x + centred", table, {}),
    (1, "noisy_written_means"): ("y ~ x + centred", table, {"correlated": "~ mean(centred)"}),
    (1, "censoring"): ("y ~ x", single_precision, {"family": bc.Tobit(lower=0.1)}),
    (2, "outcome_values"): ("y ~ I(lag(y) > 2) + x", digits, {"family": "ordered_probit"}),
    (1, "term_name"): ("y ~ x + `mean(v)` + mean(v)", lambda: table().assign(**{"mean(v)": lambda d: d["z"]}), {}),
    (2, "column_name"): ("y ~ x + `lag(v)`", lambda: tobit().assign(**{"lag(v)": lambda d: d["centred"]}), {
        "family": bc.Tobit(scale="~ lag(v)"),
    }),
    (2, "attendance"): ("y ~ x + z * t", lambda: with_gaps(table()), {}),
    (2, "rounded_gaps"): ("y ~ x", lambda: table().eval("t = t * (t + 1) / 2"), {"errors": "ar1", "step": 2}),
}  # fmt: skip


def running(values):
    return values.cumsum() / 10


def results(fit, data):
    """The terms' names and estimates, and predictions for some fitted units and some new ones at other values."""
    rows = data.head(16).assign(x=lambda d: d["x"] + 1)
    strangers = rows.assign(id=rows["id"].map(lambda label: label + type(label)(1000)))
    predicted = fit.predict(pd.concat([rows, strangers], ignore_index=True))
    summary = fit.summary()
    return {
        "names": list(map(str, summary.index)),
        "estimates": summary.iloc[:, 0].tolist(),
        "predictions": predicted.iloc[:, 0].tolist(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayesCREWarning)
    READINGS.mkdir(exist_ok=True)
    for (number, name), (formula, make, options) in CASES.items():
        path = READINGS / f"format{number}_{name}.nc"
        if number == int(sys.argv[1]) and not path.exists():
            data = make()
            fit = (options(formula, data) if callable(options) else cre(formula, data, **options)).fit_map()
            path.with_suffix(".json").write_text(json.dumps(results(fit, data)) + "\n")
            shorten(fit.save(path))
