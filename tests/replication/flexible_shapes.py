"""Does the flexible density follow a bimodal or a skewed truth, and what does it cost when the truth is normal?

python -m tests.replication.flexible_shapes [posterior] [cost] [mode]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayescre as bc
from tests.panels import cre, simulate
from tests.replication.runner import main, show

SIGMA = 1.5
TRUTHS = {  # mixtures with mean 0 and variance 1
    "bimodal": [(0.5, stats.norm(-0.9, 0.19**0.5)), (0.5, stats.norm(0.9, 0.19**0.5))],
    "skewed": [(1.0, stats.gamma(3, loc=-(3**0.5), scale=3**-0.5))],
    "normal": [(1.0, stats.norm())],
}
GRID = SIGMA * np.linspace(-2.5, 2.5, 51)
X = np.linspace(-3, 3, 7)


def true_density(truth, c):
    return sum(weight * part.pdf(c / SIGMA) for weight, part in truth) / SIGMA


def compare(truth, seed, method):
    def effects(rng, size):
        draws = [part.rvs(size, random_state=rng) for _, part in truth]
        return SIGMA * np.choose(rng.choice(len(truth), size, p=[weight for weight, _ in truth]), draws)

    data = simulate("probit", units=2000, periods=8, seed=seed, effects=effects)
    c, spacing = np.linspace(-12, 15, 541, retstep=True)
    means = 0.5 * data.groupby("id")["x"].mean().to_numpy()[:, None]
    asf = [stats.norm.cdf(0.5 * x + means + c).mean(axis=0) @ true_density(truth, c) * spacing for x in X]
    density, rows = true_density(truth, GRID), {}
    for kind in ("flexible", "normal"):
        fit = method(cre("y ~ x", data, "probit", kind))
        band, summary = fit.density(GRID), fit.summary()
        rows[kind] = {
            "band covers": ((band["lower"] - 1e-3 <= density) & (density <= band["upper"])).mean(),
            "density L1": np.trapezoid(np.abs(band["estimate"] - density), GRID),
            "ASF RMSE": np.sqrt(np.mean((fit.asf({"x": X})["estimate"] - asf) ** 2)),
            "se ape": fit.ape()["se"].item(),
            **{f"se {name}": summary["se"][name] for name in ("Intercept", "x", "mean(x)")},
        }
    return pd.DataFrame(rows).T


def table(title, method, samples, truths=TRUTHS):
    results = pd.concat(
        {(name, seed): compare(TRUTHS[name], seed, method) for name in truths for seed in range(samples)}
    )
    show(title, results.groupby(level=[0, 2], sort=False).mean(), 4)


def sample(draws, model):
    return model.fit(draws=draws, tune=150, chains=2, seed=0, progressbar=False)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.ConvergenceWarning)  # the chains are shorter than the default
    main(
        {
            "posterior": partial(table, "NUTS", partial(sample, 300), 9, ["skewed", "bimodal"]),
            "cost": partial(table, "NUTS", partial(sample, 800), 3, ["normal"]),
            "mode": partial(table, "MAP", lambda model: model.fit_map(starts=1), 12),
        }
    )
