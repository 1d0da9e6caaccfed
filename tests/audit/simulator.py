"""Simulated panels with known average effects. Shares no code with the library that it is used to check.

    y_it ~ family(index_it),    index_it = intercept + terms in the regressors + c_i,    c_i = systematic_i + 0.7 v_i

v has mean 0 and variance 1: normal for even seeds, and a standardised gamma of shape 8 for odd ones.

A true effect is found by changing one regressor in the index that generated the data, with c_i held, and averaging
the change in y over the modelled rows that were seen or, where dropout is modelled, over all. A row's error is averaged
out in closed form and a fresh v by Gaussian quadrature, so the truths have no Monte Carlo error.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, roots_genlaguerre, roots_hermitenorm

UNIT_SD, SKEW_SHAPE, NODES = 0.7, 8, 24
STEP = 0.25  # half the width of a central difference
LOG_SD, NB_SIZE, GAMMA_SHAPE, PRECISION, EXTRA_ZEROS = 0.6, 2.0, 3.0, 15.0, 0.2
CUTS = {"ordered_probit": (-0.9, 0.0, 0.9), "ordered_logit": (-1.3, 0.0, 1.3)}
BINARY = ("probit", "logit", "cloglog")


class Sample(NamedTuple):
    data: pd.DataFrame
    formula: str
    options: dict
    effects: dict  # with the random part of each unit's effect drawn afresh
    own_effects: dict  # with the effect that each unit really has


class Setting(NamedTuple):
    intercept: float
    lag_term: str
    lag_slope: float
    lag_centre: float  # a typical value of the term, taken off so that a lag leaves the level of y about the same


SETTINGS = {
    "gaussian": Setting(1.0, "lag(y)", 0.4, 1.0),
    "probit": Setting(-0.3, "lag(y)", 0.6, 0.4),
    "logit": Setting(-0.4, "lag(y)", 0.9, 0.4),
    "cloglog": Setting(-0.8, "lag(y)", 0.6, 0.4),
    "poisson": Setting(0.5, "np.log1p(lag(y))", 0.25, 1.0),
    "negbin": Setting(0.5, "np.log1p(lag(y))", 0.25, 0.9),
    "tobit": Setting(0.5, "lag(y)", 0.3, 0.8),
    "hurdle": Setting(0.2, "np.log1p(lag(y))", 0.2, 0.7),
    "ordered_probit": Setting(0.0, "lag(y)", 0.25, 2.5),
    "ordered_logit": Setting(0.0, "lag(y)", 0.35, 2.5),
    "binomial": Setting(-0.4, "lag(y)", 0.08, 3.0),
    "zero_inflated": Setting(0.7, "np.log1p(lag(y))", 0.25, 0.9),
    "gamma": Setting(0.5, "np.log(lag(y))", 0.25, 0.3),
    "beta": Setting(-0.3, "lag(y)", 0.8, 0.4),
    "fractional": Setting(-0.3, "lag(y)", 0.6, 0.4),
    "student": Setting(1.0, "lag(y)", 0.4, 1.0),
}
LAG_TERMS = {"lag(y)": lambda y: y, "np.log1p(lag(y))": np.log1p, "np.log(lag(y))": np.log}
FAMILIES = list(SETTINGS)


class Design(NamedTuple):
    periods: int
    formula: str
    columns: tuple
    effects: tuple
    terms: Callable  # the regressors' part of the index, apart from any lag


def trial_terms(r):
    return -0.3 + 0.1 * r["arm"] + 0.08 * r["t"] + 0.1 * r["arm"] * r["t"]


def interaction_terms(r):
    return -0.2 + 0.25 * r["x"] + 0.3 * r["z"] + 0.2 * r["x"] * r["z"]


PERIOD_EFFECTS = np.array([-0.2, 0.0, -0.1, 0.15, 0.05, -0.15, 0.2])
TRIAL = Design(5, "y ~ arm * t", ("arm",), ("arm", "t"), trial_terms)
PLANS = {
    "trial": TRIAL,
    "dropout_at_random": TRIAL,
    "dropout_after_bad_outcomes": TRIAL,
    "dropout_with_covariate": Design(
        5, "y ~ arm * t + x", ("arm", "x"), ("arm", "t", "x"), lambda r: trial_terms(r) + 0.35 * r["x"]
    ),
    "late_entry_and_gaps": Design(7, "y ~ x + C(t)", ("x",), ("x",), lambda r: 0.35 * r["x"] + PERIOD_EFFECTS[r["t"]]),
    "interaction": Design(5, "y ~ x * z", ("x", "z"), ("x", "z"), interaction_terms),
    "offset": Design(5, "y ~ x", ("x", "log_exposure"), ("x",), lambda r: 0.35 * r["x"] + r["log_exposure"]),
    "lag": Design(6, "y ~ {lag} + x", ("x",), ("x",), lambda r: 0.35 * r["x"]),
    "dropout_modelled": Design(
        5, "y ~ arm * t + x", ("arm", "x"), ("arm", "t", "x"), lambda r: trial_terms(r) + 0.35 * r["x"]
    ),
    "two_slopes": Design(6, "y ~ x + t", ("x",), ("x", "t"), lambda r: 0.35 * r["x"] + 0.08 * r["t"] - 0.2),
    "nested": Design(4, "y ~ x + arm", ("x", "arm", "centre"), ("x", "arm"), lambda r: 0.35 * r["x"] + 0.3 * r["arm"]),
}
DESIGNS = list(PLANS)
OPTIONS = {
    "offset": {"offset": "log_exposure"},
    "dropout_modelled": {"dropout": "~ 1"},
    "two_slopes": {"slopes": "~ x + t"},
    "nested": {"nested_in": "centre"},
}
SLOPE_SDS, CENTRE_SD, CENTRES = {"x": 0.3, "t": 0.15}, 0.5, 40


def has_cell(family, design):
    """A fractional model has no unit effect, and so nothing to share with dropout, slopes or centres."""
    return family != "fractional" or design not in ("dropout_modelled", "two_slopes", "nested")


def draw(family, index, n, rng):
    """Outcomes at the given index. Only the binomial uses n, its number of trials."""
    size = index.shape
    match family:
        case "gaussian":
            return index + rng.normal(size=size)
        case "student":
            return index + rng.standard_t(4, size)
        case "tobit":
            return np.maximum(index + rng.normal(size=size), 0)
        case "probit":
            return 1 * (index + rng.normal(size=size) > 0)
        case "logit":
            return 1 * (index + rng.logistic(size=size) > 0)
        case "cloglog":
            return 1 * (index + rng.gumbel(size=size) > 0)
        case "poisson":
            return rng.poisson(np.exp(index))
        case "negbin":
            return rng.poisson(np.exp(index) * rng.gamma(NB_SIZE, 1 / NB_SIZE, size))
        case "zero_inflated":
            return rng.poisson(np.exp(index)) * (rng.random(size) > EXTRA_ZEROS)
        case "hurdle":
            positive = 0.3 + 0.7 * index + rng.normal(size=size) > 0
            return positive * np.exp(index + LOG_SD * rng.normal(size=size))
        case "ordered_probit" | "ordered_logit":
            error = rng.normal(size=size) if family == "ordered_probit" else rng.logistic(size=size)
            return 1 + np.digitize(index + error, CUTS[family])
        case "binomial":
            return rng.binomial(n, expit(index))
        case "gamma":
            return np.exp(index) * rng.gamma(GAMMA_SHAPE, 1 / GAMMA_SHAPE, size)
        case "beta":  # the clip only stops rounding to exactly 0 or 1
            return rng.beta(PRECISION * expit(index), PRECISION * expit(-index)).clip(1e-15, 1 - 1e-15)
        case "fractional":
            return rng.beta(PRECISION * ndtr(index), PRECISION * ndtr(-index))


def mean(family, index, n):
    """The expectation of `draw`."""
    match family:
        case "gaussian" | "student":
            return index
        case "tobit":
            return index * ndtr(index) + np.exp(-(index**2) / 2) / np.sqrt(2 * np.pi)
        case "probit" | "fractional":
            return ndtr(index)
        case "logit" | "beta":
            return expit(index)
        case "cloglog":
            return -np.expm1(-np.exp(index))
        case "poisson" | "negbin" | "gamma":
            return np.exp(index)
        case "zero_inflated":
            return (1 - EXTRA_ZEROS) * np.exp(index)
        case "hurdle":
            return ndtr(0.3 + 0.7 * index) * np.exp(index + LOG_SD**2 / 2)
        case "ordered_probit" | "ordered_logit":
            cdf = ndtr if family == "ordered_probit" else expit
            return 1 + sum(cdf(index - cut) for cut in CUTS[family])
        case "binomial":
            return n * expit(index)


def random_part(skewed, units, rng):
    """Each unit's own random part, then the nodes and weights that stand for the distribution of a fresh one."""
    if skewed:
        own, (nodes, weights) = rng.gamma(SKEW_SHAPE, size=units), roots_genlaguerre(NODES, SKEW_SHAPE - 1)
        own, nodes = ((v - SKEW_SHAPE) / np.sqrt(SKEW_SHAPE) for v in (own, nodes))
    else:
        own, (nodes, weights) = rng.normal(size=units), roots_hermitenorm(NODES)
    return UNIT_SD * own, UNIT_SD * nodes, weights / weights.sum()


def regressors(t, rng):
    """Every regressor that a design may use, as arrays of units by periods."""
    units = (len(t), 1)
    level = rng.normal(size=units)  # the unit-level component of x
    return {
        "t": t,
        "x": 0.6 * level + 0.8 * rng.normal(size=t.shape),
        "arm": np.broadcast_to(rng.integers(0, 2, units), t.shape),
        "z": np.broadcast_to(1 * (0.6 * level + rng.normal(size=units) > 0), t.shape),
        "log_exposure": rng.uniform(np.log(0.5), np.log(2), t.shape),
        "n": rng.integers(3, 13, t.shape),
    }


def rows_seen(design, t, y, own, rng):
    """Which rows reach the data."""
    chance = rng.random(y.shape)
    if design.startswith("dropout"):
        hazard = 0.12
        if design == "dropout_modelled":
            hazard = ndtr(-1.1 + own[:, None])
        elif design != "dropout_at_random":
            # High outcomes are bad. Each is ranked among those of the first visit, all of which are seen.
            first = np.sort(y[:, 0])
            rank = (first.searchsorted(y, "left") + first.searchsorted(y, "right")) / (2 * len(first))
            hazard = expit(-2.4 + 4 * (rank - 0.5))
        leaves = chance < hazard  # after this visit
        return leaves.cumsum(axis=1) - leaves == 0
    if design == "late_entry_and_gaps":
        entry = rng.integers(0, 4, (len(t), 1))
        return (t == entry) | ((t > entry) & (chance >= 0.15))
    return chance >= {"trial": 0.02, "interaction": 0.03}.get(design, 0)


def simulate(family, design, seed, units=400):
    """One panel and its true average effects."""
    setting, plan, dynamic = SETTINGS[family], PLANS[design], design == "lag"
    rng = np.random.default_rng([seed, FAMILIES.index(family), DESIGNS.index(design)])
    unit, t = np.indices((units, plan.periods))
    r = regressors(t, rng)
    own, nodes, weights = random_part(seed % 2 == 1, units, rng)
    start = int(dynamic)  # the first modelled period
    systematic = 0.4 * r["x"][:, start:].mean(axis=1) if "x" in plan.columns else np.zeros(units)

    def lag_part(y):
        return setting.lag_slope * (LAG_TERMS[setting.lag_term](y) - setting.lag_centre)

    def index(rows):
        """The index without the unit effect."""
        return setting.intercept + plan.terms(rows) + (lag_part(rows["lag(y)"]) if dynamic else 0)

    # Further normal effects, each with what it multiplies: its sd, and the value that each unit has.
    normals = {name: (sd, rng.normal(0, sd, units)) for name, sd in SLOPE_SDS.items() if design == "two_slopes"}
    if design == "nested":
        r |= {"centre": unit % CENTRES, "one": np.ones(t.shape)}
        normals["one"] = CENTRE_SD, rng.normal(0, CENTRE_SD, CENTRES)[unit[:, 0] % CENTRES]

    def further(rows, who):
        return sum(values[who] * rows[name] for name, (_, values) in normals.items())

    def select(where):
        return {name: column[where] for name, column in r.items()}

    if dynamic:
        # The first outcome has unit-level noise of its own, so it is independent of the effect's random part.
        first = select(t == 0)
        path = [draw(family, setting.intercept + plan.terms(first) + rng.normal(0, UNIT_SD, units), first["n"], rng)]
        systematic += 0.5 * lag_part(path[0])
        for period in range(1, plan.periods):
            now = select(t == period) | {"lag(y)": path[-1]}
            path.append(draw(family, index(now) + systematic + own, now["n"], rng))
        y = np.column_stack(path)
        r["lag(y)"] = np.column_stack([np.full(units, np.nan), y[:, :-1]])
    else:
        y = draw(family, index(r) + (systematic + own)[:, None] + further(r, unit), r["n"], rng)

    seen = rows_seen(design, t, y, own, rng)
    modelled = seen & (t >= start)

    def real(rows, who):
        """The random part of each row's index, as (point, row), and the points' weights."""
        return (own[who] + further(rows, who))[None], np.ones(1)

    def fresh(rows, who):
        z, masses = roots_hermitenorm(NODES if normals else 1)
        spread = np.sqrt(sum((sd * rows[name]) ** 2 for name, (sd, _) in normals.items())) + np.zeros(len(who))
        points = nodes[:, None, None] + z[:, None] * spread
        return points.reshape(-1, len(who)), np.outer(weights, masses / masses.sum()).ravel()

    def effect(name, where, random):
        """The average change in y over some rows."""
        rows, who = select(where), unit[where]
        contrast = name in ("arm", "z") or (name == "lag(y)" and family in BINARY)
        values, width = ((0, 1), 1) if contrast else ((rows[name] - STEP, rows[name] + STEP), 2 * STEP)

        def average(changed):
            points, masses = random(changed, who)
            return masses @ mean(family, index(changed) + systematic[who] + points, rows["n"]).mean(axis=-1)

        low, high = (average(rows | {name: value}) for value in values)
        return float((high - low) / width)

    names = plan.effects + (
        ("lag(y)",) if dynamic and family in ("gaussian", "student", "beta", "fractional", *BINARY) else ()
    )
    columns = plan.columns + (("n",) if family == "binomial" else ())
    return Sample(
        data=pd.DataFrame({"id": unit[seen], "t": t[seen], "y": y[seen]} | {name: r[name][seen] for name in columns}),
        formula=plan.formula.format(lag=setting.lag_term),
        options=OPTIONS.get(design, {}),
        effects={name: effect(name, modelled | (design == "dropout_modelled"), fresh) for name in names},
        own_effects={name: effect(name, modelled, real) for name in names},
    )
