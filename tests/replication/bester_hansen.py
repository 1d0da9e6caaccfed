"""Bester and Hansen's Tables 1 to 3, our own density on their designs, and the sieve's conditional sd.

python -m tests.replication.bester_hansen [tables] [flexible] [edge]
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayescre as bc
from bayescre.simulate.sample import long_frame
from tests.replication.comparators import kernel_density, penalised_fixed_effects
from tests.replication.runner import KEYS, beside, figure, main, publish, published, run

PAGE, HISTORY, DESIGNS = "bester-hansen.md", "~ x1 + x2", ("beta", "mixture")
POINTS, GRID = (0, 1, 0.5, -1, -0.5), np.linspace(-5, 5, 201)  # x1 and x2 both take each of the points
PANELS = {"x": "Coefficient", "ape(x)": "Average effect", "effect at 0": "Effect at 0", "effect at 0.5": "Effect at .5"}
STATISTICS = {
    "mean": np.mean,
    "median": np.median,
    "rmse": lambda errors: np.sqrt(np.mean(errors**2)),
    "mad": lambda errors: np.median(np.abs(errors)),
}
PAPERS_SAMPLES = 500
PLACES, U = (-1.4, -1.2, 0.0, 1.2, 1.4), "~ z + I(z**2)"  # for the U-shaped effect


def true_density(design, point):
    return bc.simulate.bester_hansen(design, units=1, seed=0).density(GRID, point, point)


def sample(design, seed, periods=2):
    """With the true effects at two points. A density's estimate is its integrated squared error, so its truth is 0."""
    data, truth = bc.simulate.bester_hansen(design, periods=periods, seed=seed)
    truth |= {
        f"effect at {x}": np.trapezoid(stats.norm.pdf(x + GRID) * true_density(design, x), GRID) for x in (0, 0.5)
    }
    return data, truth | {f"density at {x}": 0.0 for x in POINTS}


def density_errors(design, density):
    return {f"density at {x}": np.trapezoid((density(x) - true_density(design, x)) ** 2, GRID) for x in POINTS}


def probit(data, heterogeneity, correlated=HISTORY):
    return bc.CRE("y ~ x", data, **KEYS, family="probit", heterogeneity=heterogeneity, correlated=correlated)


def by_ml(design, heterogeneity, correlated, data):
    fit = probit(data, heterogeneity, correlated).fit_ml(cores=1)

    def given(x):
        return {"x1": x, "x2": x} if correlated else {}

    rows = {"x": fit.summary().loc["x"], "ape(x)": fit.ape().loc["x"]}
    rows |= {f"effect at {x}": fit.ape(at={"x": x}, given=given(x)).iloc[0] for x in (0, 0.5)}
    if heterogeneity != "none":
        errors = density_errors(design, lambda x: fit.density(GRID, given(x))["estimate"])
        rows |= {name: pd.Series({"estimate": error}) for name, error in errors.items()}
    return pd.DataFrame(rows).T


def within(changers_only, data):
    slope = bc.FixedEffects("y ~ x", data, **KEYS, changers_only=changers_only).fit_ml().summary().loc["x", "estimate"]
    return dict.fromkeys(list(PANELS)[1:], slope)


def fixed(penalty, data):
    """The effects are the paper's sums over the units whose outcome changes, divided by the number of all the units."""
    x, y = (data[name].to_numpy().reshape(-1, 2) for name in "xy")
    slope, changes, effects = penalised_fixed_effects(x, y, penalty)
    values = {"ape(x)": x[changes], "effect at 0": 0.0, "effect at 0.5": 0.5}
    means = {name: slope * stats.norm.pdf(slope * at + effects[:, None]).mean() for name, at in values.items()}
    return {"x": slope, "changers": changes.mean()} | {name: changes.mean() * mean for name, mean in means.items()}


def kernel(design, data):
    units = data.groupby("unit").first()
    density = partial(kernel_density, units["effect"].to_numpy(), units[["x1", "x2"]].to_numpy(), GRID)
    return density_errors(design, density)


def results(design):
    """Under the paper's names. The series are slow, and have the first of the same samples."""
    quick = {
        "Kernel": partial(kernel, design),
        "OLS": partial(within, False),
        "OLS-FE": partial(within, True),
        "Probit": partial(by_ml, design, "none", None),
        "FE": partial(fixed, False),
        "FE-BC": partial(fixed, True),
        "RE": partial(by_ml, design, "normal", None),
        "CRE": partial(by_ml, design, "normal", HISTORY),
    }
    series = {
        f"SNP-{name}": partial(by_ml, design, bc.Sieve(degree, given=HISTORY), HISTORY)
        for degree, name in enumerate(("linear", "quadratic", "cubic"), 1)
    }
    studies = [
        run(f"bester_hansen_{name}_{design}", partial(sample, design), estimators, samples)
        for name, estimators, samples in (("comparators", quick, 100), ("series", series, 30))
    ]
    found = pd.concat(study.results for study in studies).eval("error = estimate - truth")
    counts = [study.results["replication"].nunique() for study in studies]
    failed = sum(len(study.failures) for study in studies)
    return found, f"{counts[0]} samples, of which the series have the first {counts[1]}. Fits that failed: {failed}."


def cell(errors, statistic, papers, digits=3):
    """A miss is further from zero than the paper's figure by over three Monte Carlo errors of the difference."""
    resamples = np.random.default_rng(0).choice(errors, (200, len(errors)))
    noise = np.std([STATISTICS[statistic](x) for x in resamples]) * np.sqrt(1 + len(errors) / PAPERS_SAMPLES)
    ours = STATISTICS[statistic](errors)
    return beside(ours, papers, digits, abs(ours) - abs(papers) > 3 * noise + 0.0005)


def tables():
    paper = published("bester_hansen", 4)["value"]
    for design in DESIGNS:
        found, note = results(design)
        errors = {key: rows["error"].to_numpy() for key, rows in found.groupby(["term", "estimator"], sort=False)}

        def own(term, estimator, statistic, design=design, errors=errors):
            return cell(errors[term, estimator], statistic, paper.get((design, term, estimator, statistic), np.nan))

        rows = [
            [statistic.title(), estimator, *(own(f"density at {x}", estimator, statistic) for x in POINTS)]
            for statistic in ("mean", "median")
            for term, estimator in errors
            if term == "density at 0"
        ]
        publish(PAGE, f"density, {design}", ["", "Estimator", *(f"At ${x:g}$" for x in POINTS)], rows, note)
        rows = [
            [title, estimator, *(own(term, estimator, statistic) for statistic in STATISTICS)]
            for panel, title in PANELS.items()
            for term, estimator in errors
            if term == panel
        ]
        series = found[found["estimator"].str.startswith("SNP") & (found["term"] == "x")]
        covered = series.eval("lower <= truth <= upper").groupby(series["estimator"], sort=False).mean()
        note += f" The three series' 95% intervals for the coefficient cover {', '.join(f'{x:.0%}' for x in covered)}."
        same = found[found["replication"].isin(series["replication"])].query("estimator == 'CRE' and term == 'x'")
        note += f" On their samples, CRE's mean bias for it is {figure(same['error'].mean())}."
        note += f" The outcome changes in {found['estimate'][found['term'] == 'changers'].mean():.0%} of the units."
        header = ["", "Estimator", "Mean bias", "Median bias", "RMSE", "Median absolute error"]
        publish(PAGE, f"estimates, {design}", header, rows, note)


def density_by(design, heterogeneity, posterior, data):
    model = probit(data, heterogeneity)
    fit = model.fit(200, 150, chains=1, cores=1, seed=0, progressbar=False) if posterior else model.fit_ml(cores=1)
    errors = density_errors(design, lambda x: fit.density(GRID, {"x1": x, "x2": x})["estimate"])
    return {"error": np.mean(list(errors.values()))}


def flexible():
    rows = []
    for design, periods in (("beta", 2), ("mixture", 2), ("mixture", 8)):
        estimators = {
            "`Flexible(shape=)` by NUTS": partial(density_by, design, bc.Flexible(shape=HISTORY), True),
            "`Hermite(1, shape=)`": partial(density_by, design, bc.Hermite(1, shape=HISTORY), False),
            "Normal CRE": partial(density_by, design, "normal", False),
        }
        study = run(
            f"bester_hansen_flexible_{design}_{periods}", partial(sample, design, periods=periods), estimators, 20
        )
        errors = study.results.groupby("estimator")["estimate"]
        cells = [f"{figure(errors.mean()[name])} ± {figure(errors.sem()[name])}" for name in estimators]
        rows.append([f"{design.title()}, T = {periods}", *cells, errors.count().max(), len(study.failures)])
    publish(PAGE, "flexible", ["Design", *estimators, "Samples", "Failed"], rows)


def u_shaped(seed, units=3000, periods=6):
    """A probit whose effect has a mean of 0.6 z^2 and an sd of exp(z / 4), for z uniform on (-1.5, 1.5)."""
    rng = np.random.default_rng(seed)
    z, x = rng.uniform(-1.5, 1.5, (units, 1)), rng.standard_normal((units, periods))
    effect = 0.6 * z**2 + np.exp(z / 4) * rng.standard_normal((units, 1))
    data = long_frame(1, y=(x + effect + rng.standard_normal(x.shape) > 0).astype(int), x=x, z=z)
    return data, {f"sd at {place}": np.exp(place / 4) for place in PLACES}


def conditional_sds(heterogeneity, data, correlated=None, width=None):
    priors = width and {"shape": bc.Prior("Normal", sigma=width)}
    model = bc.CRE(
        "y ~ x", data, **KEYS, family="probit", heterogeneity=heterogeneity, correlated=correlated, priors=priors
    )
    fit, grid = model.fit_map(cores=1), np.linspace(-8, 10, 181)
    densities = {place: fit.density(grid, {"z": place})["estimate"] for place in PLACES}
    sds = {f"sd at {place}": np.sqrt(np.cov(grid, aweights=density, ddof=0)) for place, density in densities.items()}
    return sds | {"loglik": fit.loglik}


def edge():
    estimators = {
        "`Sieve(3)`": partial(conditional_sds, bc.Sieve(3, "~ z")),
        "`Sieve(3)`, with a prior ten times as wide": partial(conditional_sds, bc.Sieve(3, "~ z"), width=3.0),
        "`Sieve(4)`": partial(conditional_sds, bc.Sieve(4, "~ z")),
        "`Sieve(5)`": partial(conditional_sds, bc.Sieve(5, "~ z")),
        "`Sieve(3)`, with $z$ and $z^2$ in `correlated=`": partial(conditional_sds, bc.Sieve(3, "~ z"), correlated=U),
        "`Normal(scale=)`, likewise": partial(conditional_sds, bc.Normal(scale="~ z"), correlated=U),
    }
    study = run("bester_hansen_edge", u_shaped, estimators, 6)
    summary = study.summary()
    gains = summary.xs("loglik", level="term")["mean"] - summary.loc[("`Sieve(3)`", "loglik"), "mean"]
    rows = [
        [
            name,
            *(
                f"{figure(own['bias'], 2)} ± {figure(own['bias_mcse'], 2)}"
                for _, own in summary.loc[name][:-1].iterrows()
            ),
            figure(gains[name], 1),
        ]
        for name in estimators
    ]
    header = ["Density", *(f"At ${place:g}$" for place in PLACES), "Gain in log-likelihood"]
    note = f"{study.results['replication'].nunique()} samples. Fits that failed: {len(study.failures)}."
    publish(PAGE, "edge", header, rows, note)


if __name__ == "__main__":
    main({"tables": tables, "flexible": flexible, "edge": edge})
