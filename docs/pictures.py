"""Draws the manual's pictures. From a clone: python docs/pictures.py [union roughness dropout growth event_study]"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import bayescre as bc

FOLDER = Path(__file__).parent
TRUTHS = {  # each is a mixture, in equal parts, with a mean of zero
    "Normal": [stats.norm()],
    "Skewed": [stats.gamma(2, loc=-(2**0.5), scale=2**-0.5)],
    "Two types": [stats.norm(-0.9, 0.4), stats.norm(0.9, 0.4)],
}


def union() -> None:
    data = bc.load_example("union")
    model = bc.CRE("union ~ lag(union) + married + C(year)", data, unit="nr", time="year", family="probit")
    model.fit(seed=1).plot_density().savefig(FOLDER / "density.png", dpi=110)


def roughness(units: int = 500, periods: int = 6) -> None:
    rng, grid = np.random.default_rng(0), np.linspace(-3, 4, 141)
    figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
    for axis, (name, parts) in zip(axes, TRUTHS.items()):
        effects = np.concatenate([part.rvs(units // len(parts), random_state=rng) for part in parts])
        unit, x = np.repeat(np.arange(units), periods), rng.normal(size=units * periods)
        data = pd.DataFrame({"unit": unit, "x": x, "y": 0.5 * x + effects[unit] + rng.normal(size=len(x))})
        fit = bc.CRE("y ~ x", data, unit="unit").fit(seed=1)
        density = fit.density(grid)
        axis.fill_between(grid, density["lower"], density["upper"], alpha=0.25, linewidth=0, label="95% band")
        axis.plot(grid, density["estimate"], label="Fitted")
        axis.plot(grid, np.mean([part.pdf(grid) for part in parts], axis=0), "k--", linewidth=1, label="True")
        axis.set(title=f"{name}: roughness {fit.roughness:.2f}", xlabel="Unit effect")
        axis.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("Density")
    axes[0].legend(frameon=False)
    figure.savefig(FOLDER / "roughness.png", dpi=100)


def event_study() -> None:
    keys = {"unit": "state", "time": "year", "treatment": "law", "family": "poisson"}
    model = bc.Staggered("homicide ~ 1", bc.load_example("castle"), **keys, control="never")
    model.fit_ml().plot_att(percent=True).savefig(FOLDER / "event-study.png", dpi=100)


def dropout() -> None:
    trial, leaving = bc.load_example("depression"), bc.Dropout("~ lag(bdi) + therapy")
    model = bc.CRE("bdi ~ baseline + therapy * C(month)", trial, unit="patient", time="month", dropout=leaving)
    fit = model.fit(seed=1)
    fit.plot_trajectories(by="therapy").savefig(FOLDER / "dropout.png", dpi=100)
    fit.plot_sensitivity().savefig(FOLDER / "loading.png", dpi=80)


def growth() -> None:
    pupils, levels = bc.load_example("pupils"), {"slopes": "~ year", "nested_in": "school"}
    fit = bc.CRE("math ~ year * poor", pupils, unit="pupil", time="year", **levels).fit_map()
    fit.plot_unit_effects("cluster").savefig(FOLDER / "schools.png", dpi=100)


if __name__ == "__main__":
    for name in sys.argv[1:] or ["union", "roughness", "dropout", "growth", "event_study"]:
        globals()[name]()
