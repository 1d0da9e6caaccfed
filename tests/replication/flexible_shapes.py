"""Does the flexible density follow a bimodal or a skewed truth, and what does it cost when the truth is normal?

python -m tests.replication.flexible_shapes [samples]
"""

import sys

import numpy as np
import pandas as pd
from scipy import stats

from tests.panels import cre, simulate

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


def compare(truth, seed):
    def effects(rng, size):
        draws = [part.rvs(size, random_state=rng) for _, part in truth]
        return SIGMA * np.choose(rng.choice(len(truth), size, p=[weight for weight, _ in truth]), draws)

    data = simulate("probit", units=2000, periods=8, seed=seed, effects=effects)
    c, spacing = np.linspace(-12, 15, 541, retstep=True)
    means = 0.5 * data.groupby("id")["x"].mean().to_numpy()[:, None]
    asf = [stats.norm.cdf(0.5 * x + means + c).mean(axis=0) @ true_density(truth, c) * spacing for x in X]
    density, rows = true_density(truth, GRID), {}
    for kind in ("flexible", "normal"):
        fit = cre("y ~ x", data, "probit", kind).fit(draws=300, tune=150, chains=2, seed=seed, progressbar=False)
        band, summary = fit.density(GRID), fit.summary()
        rows[kind] = {
            "band covers": ((band["lower"] - 1e-3 <= density) & (density <= band["upper"])).mean(),
            "density L1": np.trapezoid(np.abs(band["estimate"] - density), GRID),
            "ASF RMSE": np.sqrt(np.mean((fit.asf({"x": X})["estimate"] - asf) ** 2)),
            **{
                f"width {name}": summary["upper"][name] - summary["lower"][name]
                for name in ("Intercept", "x", "mean(x)")
            },
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 3
    results = pd.concat(
        {(name, seed): compare(truth, seed) for name, truth in TRUTHS.items() for seed in range(samples)}
    )
    print(results.groupby(level=[0, 2], sort=False).mean().round(4).to_string())
