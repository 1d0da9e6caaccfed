"""Does the default density cover as well as the normal model, when the effect is normal and the units are few?

python -m tests.replication.few_units [point] [posterior] [deletion]

Five unit-level regressors have coefficients of zero. A density that chases the sample's noise makes their intervals
too narrow, so they are the hardest case. Both densities are fitted to the same samples.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.panels import draw_outcome, reference_cases
from tests.real_models import reference_data, reference_model
from tests.replication.runner import KEYS, main, run, show

FAMILIES, UNITS, PERIODS = ("gaussian", "poisson", "probit"), (30, 50, 100, 300), 7
PANELS = "produc_linear", "fatalities_poisson_offset"  # of 48 states
LEVELS = [f"z{j}" for j in range(5)]
FORMULA = f"y ~ x + {' + '.join(LEVELS)}"


def panel(family, units, seed):
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(units, PERIODS)), rng.normal(size=(units, len(LEVELS)))
    index = 0.5 * x + rng.normal(size=(units, 1))
    y = index + 0.3 * rng.normal(size=x.shape) if family == "gaussian" else draw_outcome(rng, family, index)
    unit, time = np.indices(x.shape).reshape(2, -1)
    data = pd.DataFrame({"unit": unit, "time": time, "y": y.ravel(), "x": x.ravel(), **dict(zip(LEVELS, z[unit].T))})
    return bc.simulate.Simulated(data.assign(seed=rng.integers(2**31)), dict.fromkeys(LEVELS, 0.0) | {"x": 0.5})


def estimate(family, density, method, data):
    model, seed = bc.CRE(FORMULA, data, **KEYS, family=family, heterogeneity=density), int(data["seed"].iloc[0])
    options = {"progressbar": False} if method == "fit" else {}
    return getattr(model, method)(cores=1, seed=seed, **options).summary().loc[["x", *LEVELS]]


def coverage(methods, samples):
    rows = {}
    for family in FAMILIES:
        for units in UNITS:
            for method in methods:
                estimators = {name: partial(estimate, family, name, method) for name in ("flexible", "normal")}
                study = run(f"few_units_{family}_{units}_{method}", partial(panel, family, units), estimators, samples)
                table, row = study.summary(), {}
                for name in estimators:  # a fit that failed covers nothing
                    own = table.loc[name]
                    covered = 100 * own["coverage"] * (1 - own["failed"] / samples)
                    row |= {
                        name: covered[LEVELS].mean(),
                        f"{name}: x": covered["x"],
                        f"{name} failed": own["failed"].max(),
                    }
                rows[method, family, units] = row | {"gap": row["flexible"] - row["normal"]}
    table = pd.DataFrame(rows).T.sort_index()
    show(f"Coverage of the unit-level coefficients and of x, in {samples} samples", table, 1)
    show("Means", table.groupby(level=0).mean(), 1)


def deletion():
    for case in (x.values[0] for x in reference_cases(lambda name: name in PANELS)):
        data, unit = reference_data(case), case["spec"]["unit"]
        whole = reference_model(case, "flexible").fit_map().roughness
        parts = [reference_model(case, "flexible", data=data[data[unit] != x]) for x in data[unit].unique()]
        values = pd.Series([model.fit_map().roughness for model in parts])
        show(f"{case['name']}: roughness {whole:.3f}; without one unit", values.describe().to_frame().T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayesCREWarning)
    point = partial(coverage, ("fit_ml", "fit_map", "fit_laplace"), 100)
    main({"point": point, "posterior": partial(coverage, ("fit",), 30), "deletion": deletion})
