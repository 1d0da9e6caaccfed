"""Sun's Tables 1 to 4 and Figure 2, and each of our ways of fitting on two of the designs.

python -m tests.replication.sun [tables] [methods] [test]
"""

import itertools
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayescre as bc
from tests.replication.runner import KEYS, beside, figure, main, publish, published, run

PAGE, SLOPES, SAMPLES, PAPERS_SAMPLES = "sun.md", ["1: lag(y)", "2: lag(y)"], 40, 1000


def model(data, **options):
    return bc.LatentGroups("y ~ lag(y)", data, **KEYS, membership="~ w", **options)


def true_groups(data):
    return data.groupby("unit")["true_group"].first().to_numpy()


def matched(method, data, **options):
    """The design's first group is the one whose chance rises with w."""
    fit = method(model(data, **options))
    summary = fit.summary()
    order = [1, 2] if summary.loc[(2, "membership: w"), "estimate"] < 0 else [2, 1]
    right = fit.classification()["group"] == np.take(order, true_groups(data) - 1)
    others = {"classified": 100 * right.mean(), "share": fit.group_shares()["estimate"].min()}
    return pd.concat([summary.loc[[(g, "lag(y)") for g in order]].set_axis(SLOPES), pd.DataFrame({"estimate": others})])


def oracle(slopes, variance, data):
    """Classification with the true parameters: the first outcome and the later residuals are jointly normal."""
    y, w = (data.pivot(index="unit", columns="time", values=name).to_numpy() for name in "yw")
    loadings, errors = np.ones((2, y.shape[1]))
    loadings[0], errors[0] = 1 / (1 - slopes[0]), 1 / (1 - slopes[0] ** 2)
    normal = stats.multivariate_normal(cov=variance * np.outer(loadings, loadings) + np.diag(errors))
    first, second = (normal.logpdf(np.column_stack([y[:, 0], y[:, 1:] - slope * y[:, :-1]])) for slope in slopes)
    return {"classified": 100 * np.mean((first + 3 * w[:, 0] > second) == (true_groups(data) == 1))}


def as_in_the_paper(model):
    return model.fit_ml(cov="opg", starts=1, cores=1)


def coverage(slopes):
    """A fit that failed counts as not covering."""
    return slopes["coverage"] * slopes["replications"] / (slopes["replications"] + slopes["failed"])


def paper_cells(study, paper):
    """A miss is worse than the paper's figure by over three Monte Carlo errors, after allowing for its rounding."""
    summary, errors = study.summary(), study.results.query("estimator == 'ml'").groupby("term")["estimate"]
    slopes, right = summary.loc["ml"].loc[SLOPES], summary.loc["ml", "classified"]
    margin = 3 * np.sqrt(1 / slopes["replications"].to_numpy() + 1 / PAPERS_SAMPLES)
    bias, sd, covered = (paper[[f"{name} 1", f"{name} 2"]].to_numpy() for name in ("bias", "sd", "coverage"))
    kurtosis = errors.apply(partial(stats.kurtosis, fisher=False))[SLOPES]
    worse = (
        slopes["bias"].abs() - np.abs(bias) - margin * slopes["sd"],
        slopes["sd"] - sd - margin * slopes["sd"] * np.sqrt(kurtosis - 1) / 2,
        covered - coverage(slopes) - margin * np.sqrt(covered * (1 - covered)),
    )
    pairs = zip((slopes["bias"], slopes["sd"], coverage(slopes)), (bias, sd, covered), worse)
    cells = [beside(ours, papers, 2, (excess > 0.005).any()) for ours, papers, excess in pairs]
    short = paper["classified"] - right["mean"] > margin[0] * right["sd"]
    cells.append(beside(right[["mean", "sd"]], paper[["classified", "classified sd"]], 1, short))
    return [*cells, beside(summary.loc["oracle", "classified"][["mean", "sd"]], paper[["oracle", "oracle sd"]], 1)]


def tables():
    header = ["T", r"$\sigma_\mu^2$", "Slopes", "Bias", "Sd", "Coverage", "Classified", "With the true parameters"]
    for units, papers in published("sun", 5).groupby("units"):
        rows, failed, intervals = [], 0, []
        for (_, periods, variance, *slopes), paper in papers.iterrows():
            estimators = {"ml": partial(matched, as_in_the_paper), "oracle": partial(oracle, slopes, variance)}
            draw = partial(bc.simulate.sun, tuple(slopes), units, periods, variance)
            study = run(f"sun_{units}_{periods}_{variance}_{slopes[0]}_{slopes[1]}", draw, estimators, SAMPLES)
            rows.append([periods, f"{variance:g}", beside(slopes, np.nan, 2), *paper_cells(study, paper)])
            failed += len(study.failures)
            shares = study.results.query("term == 'share'").set_index("replication")["estimate"]
            intervals.append(study.results.query("term in @SLOPES").join(shares.rename("share"), on="replication"))
        every = pd.concat(intervals, ignore_index=True)
        covered, small = every.eval("lower <= truth <= upper"), every["share"] < 0.3
        note = (
            f"{study.results['replication'].nunique()} samples a row. Fits that failed: {failed}. Over all rows, "
            f"intervals cover {covered.mean():.1%} ({papers[['coverage 1', 'coverage 2']].mean(axis=None):.1%}). In "
            f"{small.mean():.0%} of the fits one group has under 30% of the units. Those cover "
            f"{covered[small].mean():.1%}, and the others {covered[~small].mean():.1%}."
        )
        publish(PAGE, f"N = {units}", header, rows, note)


def sampled(model):
    return model.fit(cores=1, seed=0, progressbar=False)


METHODS = {
    "nuts": ("`fit()`", partial(matched, sampled)),
    "nuts_apart": ("`fit()`, with `pooling=False`", partial(matched, sampled, pooling=False)),
    "map": ("`fit_map()`", partial(matched, lambda model: model.fit_map(cores=1))),
    "ml": ('`fit_ml(cov="hessian")`', partial(matched, lambda model: model.fit_ml(cov="hessian", cores=1))),
    "paper": ('`fit_ml(cov="opg", starts=1)`', partial(matched, as_in_the_paper)),
}


def methods():
    for slopes, usual in (((0.25, 0.5), 60), ((0.25, 0.75), 40)):
        rows, paper = [], published("sun", 5).loc[(200, 5, 1.0, *slopes)]
        for name, (label, estimator) in METHODS.items():
            samples = 8 if (name, slopes[1]) == ("nuts_apart", 0.5) else usual  # that one collapses, and is slow
            study = run(f"sun_{name}_{slopes[1]}", partial(bc.simulate.sun, slopes), {name: estimator}, samples)
            summary, results = study.summary().loc[name], study.results.query("term in @SLOPES")
            own, widths = summary.loc[SLOPES], (results["upper"] - results["lower"]).groupby(results["term"]).median()
            pairs = [beside(own[column], np.nan) for column in ("bias", "rmse")]
            pairs += [beside(values, np.nan, 2) for values in (coverage(own), widths)]
            means = figure(summary.loc["share", "mean"], 2), figure(summary.loc["classified", "mean"], 1)
            failed = len(study.failures)
            rows.append([label, *pairs, *means, f"{failed} of {own['replications'].max() + failed}"])
        bias, sd, covered = (paper[[f"{name} 1", f"{name} 2"]].to_numpy() for name in ("bias", "sd", "coverage"))
        pairs = [beside(values, np.nan, 2) for values in (bias, np.hypot(bias, sd), covered)]
        rows.append(["The paper", *pairs, "", "", figure(paper["classified"], 1), ""])
        header = ["Method", "Bias", "RMSE", "Coverage", "Median width", "Smaller share", "Classified", "Failed"]
        publish(PAGE, f"methods, {slopes[1]}", header, rows)


def rejects(data):
    return {"rejects": bc.homogeneity_test(model(data)).p_value < 0.05}


def test():
    rows, gaps, failed = [], {0.0: 100, 0.1: 25, 0.2: 25, 0.3: 25}, 0
    for units, periods in itertools.product((100, 200, 400), (5, 10)):
        studies = [
            run(
                f"sun_test_{units}_{periods}_{gap}",
                partial(bc.simulate.sun, (0, gap), units, periods),
                rejects,
                samples,
            )
            for gap, samples in gaps.items()
        ]
        rows.append([units, periods, *(f"{study.results['estimate'].mean():.1%}" for study in studies)])
        failed += sum(len(study.failures) for study in studies)
    null, other = (len(study.results) + len(study.failures) for study in studies[:2])
    note = f"{null} samples a cell with equal slopes, and {other} otherwise. Tests that failed: {failed}."
    publish(
        PAGE, "test", ["N", "T", "Equal slopes", *(f"{figure(gap, 1)} apart" for gap in list(gaps)[1:])], rows, note
    )


if __name__ == "__main__":
    main({"tables": tables, "methods": methods, "test": test})
