"""Panels of the further families, and their densities from SciPy. They share no code with the package."""

import numpy as np
import pandas as pd
from scipy import special, stats

import bayescre as bc
from tests.panels import reference_file

FAMILIES = {
    "ordered_probit": "ordered_probit",
    "ordered_logit": "ordered_logit",
    "binomial": bc.Binomial("n"),
    "zip": bc.ZeroInflated(),
    "zinb": bc.ZeroInflated("negbin"),
    "gamma": "gamma",
    "beta": "beta",
}
KINDS = list(FAMILIES)


def outcome_panel(kind, units=60, periods=5, sigma=0.8, lag=0.0, ar1=0.0, seed=0):
    """The index is 0.5 x + the effect, and for an ordered outcome ``lag`` times the last category's rank."""
    rng = np.random.default_rng(seed)
    x, error = rng.normal(size=(2, units, periods))
    index, n = 0.5 * x + sigma * rng.normal(size=(units, 1)), rng.integers(1, 15, x.shape)
    mean, chance, kept = np.exp(index + 1), special.expit(index), rng.random(x.shape) > 0.3
    y = {
        "binomial": rng.binomial(n, chance),
        "zip": kept * rng.poisson(mean),
        "zinb": kept * rng.poisson(mean * rng.gamma(3, 1 / 3, x.shape)),
        "gamma": rng.gamma(2, mean / 2),
        "beta": rng.beta(20 * chance, 20 * (1 - chance)).clip(1e-12, 1 - 1e-12),
    }.get(kind, np.ones(x.shape))
    for t in range(periods if "ordered" in kind else 0):
        error[:, t] = ar1 * error[:, t - 1] + np.sqrt(1 - ar1**2) * error[:, t] if t else error[:, t]
        noise = error[:, t] if kind == "ordered_probit" else rng.logistic(size=units)
        y[:, t] = 1 + np.searchsorted([-1, 0, 1.2], index[:, t] + lag * (y[:, t - 1] - 2.5) * bool(t) + noise)
    ids, times = np.divmod(np.arange(y.size), periods)
    return pd.DataFrame({"id": ids, "t": times, "y": 1.0 * y.ravel(), "x": x.ravel(), "n": n.ravel()})


def conditional_density(kind, rows, index, values):
    """The log density of each row, from the summary's ``values``."""
    y, mean, chance = rows["y"].to_numpy(), np.exp(index), special.expit(index)
    if "ordered" in kind:
        cuts = np.array([-np.inf, *(x for name, x in values.items() if name.startswith("cut")), np.inf])
        error, (low, high) = (
            stats.norm if "probit" in kind else stats.logistic,
            (cuts[y.astype(int) - j] - index for j in (1, 0)),
        )
        return np.log(np.where(low > 0, error.sf(low) - error.sf(high), error.cdf(high) - error.cdf(low)))
    if kind in ("zip", "zinb"):
        size, structural = values.get("nb_size"), special.expit(values["inflation: Intercept"])
        count = stats.nbinom(size, size / (size + mean)) if size else stats.poisson(mean)
        return np.where(
            y > 0, np.log1p(-structural) + count.logpmf(y), np.log(structural + (1 - structural) * count.pmf(0))
        )
    if kind == "binomial":
        return stats.binom.logpmf(y, rows["n"].to_numpy(), chance)
    if kind == "gamma":
        return stats.gamma.logpdf(y, values["gamma_shape"], scale=mean / values["gamma_shape"])
    return stats.beta.logpdf(y, values["precision"] * chance, values["precision"] * special.expit(-index))


def reference_outcome_model(case, heterogeneity="normal"):
    family = {
        "ordered": f"ordered_{case.get('link')}",
        "binomial": bc.Binomial("trials"),
        "zip": bc.ZeroInflated("poisson", case.get("inflation_formula")),
        "zinb": bc.ZeroInflated("negbin", case.get("inflation_formula")),
        "fracprobit": "fractional",
    }.get(case["kind"], case["kind"])
    return bc.CRE(
        case["formula"], pd.read_csv(reference_file(f"models/{case['file']}")), unit="id", time="t", family=family,
        heterogeneity="none" if family == "fractional" else heterogeneity, correlated=None,
    )  # fmt: skip
