"""Simulated and real panels for the tests. The simulations share no code with the package."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescre as bc

UNION = "union ~ lag(union) + married + C(year)"
FAMILIES = ["probit", "logit", "cloglog", "poisson", "negbin", "gaussian", "tobit", "hurdle"]
_REFERENCE_DATA = Path(__file__).parents[2] / "shared" / "data"


def draw_outcome(rng, family, index):
    normal = rng.standard_normal(index.shape)
    mean = np.exp(np.minimum(index, 25))
    return {
        "probit": lambda: index + normal > 0,
        "logit": lambda: index + rng.logistic(size=index.shape) > 0,
        "cloglog": lambda: rng.poisson(mean) > 0,
        "poisson": lambda: rng.poisson(mean),
        "negbin": lambda: rng.poisson(mean * rng.gamma(3, 1 / 3, index.shape)),
        "gaussian": lambda: index + normal,
        "tobit": lambda: np.maximum(index + normal, 0),
        "hurdle": lambda: (0.7 * index + rng.standard_normal(index.shape) > 0) * np.exp(index + normal),
    }[family]().astype(float)


def simulate(family="gaussian", units=60, periods=5, sigma=1.0, intercept=0.0, lag=0.0, seed=0, effects=None):
    """y depends on intercept + lag y[-1] + 0.5 x + 0.5 mean(x) + v. With a lag, period 0 holds an exogenous start."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(units, periods)) + rng.normal(0, 0.7, (units, 1))
    v = sigma * rng.standard_normal(units) if effects is None else effects(rng, units)
    y = np.zeros((units, periods))
    start = int(lag != 0)
    y[:, 0] = draw_outcome(rng, family, np.zeros(units))
    c = intercept + 0.5 * x[:, start:].mean(axis=1) + v + start * 0.5 * y[:, 0]
    for t in range(start, periods):
        y[:, t] = draw_outcome(rng, family, c + 0.5 * x[:, t] + lag * y[:, t - 1])
    ids, times = np.divmod(np.arange(y.size), periods)
    return pd.DataFrame({"id": ids, "t": times, "y": y.ravel(), "x": x.ravel(), "z": rng.normal(size=units)[ids]})


def persistent(units=300, periods=8, correlation=0.8, seed=0):
    """A linear panel whose regressor trends within units, and whose error is a stationary autoregression."""
    rng = np.random.default_rng(seed)
    x, error = rng.normal(size=(units, 1)) * np.linspace(-1, 1, periods), rng.normal(size=(units, periods))
    for t in range(1, periods):
        error[:, t] = correlation * error[:, t - 1] + np.sqrt(1 - correlation**2) * error[:, t]
    x += rng.normal(size=(units, 1))
    y, (ids, times) = 0.5 * x + rng.normal(size=(units, 1)) + error, np.divmod(np.arange(x.size), periods)
    return pd.DataFrame({"id": ids, "t": times, "y": y.ravel(), "x": x.ravel()})


def cre(formula, data, family="gaussian", heterogeneity="normal", **options):
    return bc.CRE(formula, data, **{"unit": "id", "time": "t"} | options, family=family, heterogeneity=heterogeneity)


def reference_file(name):
    if not (_REFERENCE_DATA / name).exists():
        pytest.skip(f"needs {name} among the reference data, which are not part of the project")
    return _REFERENCE_DATA / name


def reference_cases(keep):
    """The reference fits whose names satisfy ``keep``, as test parameters."""
    path = _REFERENCE_DATA / "references.json"
    if not path.exists():
        return [
            pytest.param(
                None, marks=pytest.mark.skip(reason="needs the reference fits, which are not part of the project")
            )
        ]
    return [pytest.param(case, id=case["name"]) for case in json.loads(path.read_text()) if keep(case["name"])]
