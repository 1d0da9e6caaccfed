"""Shiu and Hu (2013): Tables 1 to 4, on the design as printed and on a stable variant, and four further studies.

python -m tests.replication.shiu_hu [printed] [stable] [causes] [default] [shape] [stacked]
"""

from functools import partial

import numpy as np
import pandas as pd

import bayescre as bc
from tests.replication.runner import KEYS, beside, figure, main, publish, run
from tests.replication.windows import (
    COEFFICIENTS,
    FORMULA,
    cell,
    coefficients,
    fitted,
    footnote,
    infeasible,
    three_period,
    three_period_sieve,
    truth_of,
    with_truth,
)  # fmt: skip

PAGE, DESIGNS, SLOPES = "shiu-hu.md", ("I", "II", "III", "IV", "V"), ("x", "lag(y)")
# Tables 1 and 3. By design, the benchmark and then the sieve: the means, medians and sds of the parameters.
PARAMETERS = {
    "probit": {
        "I": (((-0.033, -1.011, 0.059), (0.017, -1.016, 0.008), (0.387, 0.065, 0.452)),
              ((0.008, -0.994, -0.013), (0.010, -1.006, -0.002), (0.086, 0.103, 0.108))),
        "II": (((0.015, -1.013, 0.024), (0.006, -1.011, 0.021), (0.125, 0.065, 0.101)),
               ((-0.003, -1.010, 0.007), (-0.012, -1.004, 0.011), (0.087, 0.095, 0.110))),
        "III": (((0.002, -1.004, 0.998), (-0.001, -1.005, 0.997), (0.134, 0.071, 0.093)),
                ((0.008, -0.991, 0.997), (0.016, -0.994, 1.000), (0.093, 0.105, 0.106))),
        "IV": (((-0.052, -0.999, 1.056), (-0.014, -1.000, 1.015), (0.412, 0.055, 0.411)),
               ((-0.005, -1.005, 1.008), (0.003, -1.024, 1.010), (0.092, 0.104, 0.121))),
        "V": (((0.012, -1.010, 1.000), (0.001, -1.011, 1.001), (0.112, 0.066, 0.096)),
              ((-0.001, -0.996, 0.996), (0.012, -1.002, 0.982), (0.112, 0.095, 0.093))),
    },
    "tobit": {
        "I": (((0.001, -1.002, -0.023, 0.502), (-0.003, -1.003, 0.002, 0.502), (0.103, 0.064, 0.289, 0.084)),
              ((0.007, -1.006, 0.002, 0.525), (0.006, -0.992, 0.009, 0.523), (0.092, 0.111, 0.103, 0.031))),
        "II": (((-0.013, -0.994, -0.009, 0.494), (-0.003, -0.991, -0.009, 0.496), (0.088, 0.049, 0.128, 0.065)),
               ((0.001, -1.009, 0.017, 0.526), (-0.014, -1.009, 0.019, 0.524), (0.112, 0.096, 0.098, 0.030))),
        "III": (((0.001, -1.004, 1.002, 0.499), (0.004, -1.000, 1.000, 0.500), (0.096, 0.057, 0.052, 0.052)),
                ((0.015, -1.011, 0.989, 0.528), (0.014, -1.003, 0.994, 0.526), (0.100, 0.112, 0.114, 0.035))),
        "IV": (((-0.001, -1.006, 1.004, 0.501), (-0.002, -1.013, 1.001, 0.506), (0.084, 0.056, 0.047, 0.051)),
               ((0.007, -1.015, 0.988, 0.501), (0.017, -1.023, 0.986, 0.523), (0.093, 0.103, 0.101, 0.036))),
        "V": (((0.001, -1.007, 1.005, 0.502), (0.003, -1.003, 1.007, 0.505), (0.072, 0.045, 0.057, 0.055)),
              ((-0.002, -1.030, 0.997, 0.528), (0.008, -1.026, 0.996, 0.527), (0.108, 0.099, 0.120, 0.035))),
    },
}  # fmt: skip
# Tables 2 and 4. By design, the benchmark and then the sieve: the mean and the sd of each of two quantities.
FUNCTIONS = {
    "probit": {
        "I": (((0.281, 0.214), (0.281, 0.214)), ((0.574, 0.029), (0.572, 0.035))),
        "II": (((0.307, 0.216), (0.307, 0.216)), ((0.582, 0.029), (0.580, 0.034))),
        "III": (((0.301, 0.219), (0.640, 0.204)), ((0.572, 0.021), (0.696, 0.028))),
        "IV": (((0.265, 0.220), (0.587, 0.233)), ((0.584, 0.036), (0.707, 0.045))),
        "V": (((0.282, 0.203), (0.614, 0.218)), ((0.586, 0.036), (0.717, 0.048))),
    },
    "tobit": {
        "I": (((0.171, 0.243), (0.314, 0.253)), ((0.357, 0.080), (0.399, 0.069))),
        "II": (((0.131, 0.164), (0.263, 0.210)), ((0.360, 0.096), (0.407, 0.086))),
        "III": (((0.474, 0.353), (1.189, 0.519)), ((0.620, 0.146), (1.016, 0.187))),
        "IV": (((0.437, 0.353), (1.116, 0.537)), ((0.652, 0.106), (1.045, 0.143))),
        "V": (((0.468, 0.361), (1.159, 0.535)), ((0.655, 0.149), (1.073, 0.180))),
    },
}
QUANTITIES = {
    "probit": {"asf0": "ASF, lag 0", "asf1": "ASF, lag 1"},
    "tobit": {"asf": "ASF", "slope": "State dependence"},
}
HEADS = {"Intercept": "Intercept", "x": "x", "lag(y)": "lag(y)", "variance": "Variance"}


def design(family, name, stable=True, **options):
    return partial(with_truth, family, 0.0, partial(bc.simulate.shiu_hu, family, name, stable, **options))


def tables(stable, samples):
    """On the stable variant the paper's figures are no yardstick, and are left out."""
    variant = "stable" if stable else "printed"
    for family in ("probit", "tobit"):
        estimators = {"infeasible": partial(infeasible, family), "sieve": partial(three_period_sieve, family)}
        studies = {
            name: run(f"shiu_hu_{variant}_{family}_{name}", design(family, name, stable), estimators, samples)
            for name in DESIGNS
        }
        terms, parameters, functions = COEFFICIENTS + ["variance"] * (family == "tobit"), [], []
        for name, study in studies.items():
            for j, estimator in enumerate(estimators):
                paper = [()] * len(terms) if stable else np.transpose(PARAMETERS[family][name][j])
                covered = study.summary().loc[estimator].loc[list(SLOPES), "coverage"].mean()
                cells = [cell(study, estimator, term, own) for term, own in zip(terms, paper)]
                parameters.append([name * (j == 0), estimator, *cells, f"{covered:.0%}"])
            functions.append([name])
            for k, term in enumerate(QUANTITIES[family]):
                papers = [() if stable else own[k] for own in FUNCTIONS[family][name]]
                functions[-1] += [figure(truth_of(study, term))]
                functions[-1] += [cell(study, x, term, paper, 3) for x, paper in zip(estimators, papers)]
        note = footnote(list(studies.values()))
        header = ["Design", "Estimator", *map(HEADS.get, terms), "Coverage"]
        publish(PAGE, f"{variant} {family} parameters", header, parameters, note)
        header = [f"{label}: {x}" for label in QUANTITIES[family].values() for x in ("true", *estimators)]
        publish(PAGE, f"{variant} {family} functions", ["Design", *header], functions)


def by_three_period(family, options, data):
    return coefficients(family, fitted(three_period(family, data, **options)).summary())


def by_cre(family, data):
    model = bc.CRE(FORMULA, data, **KEYS, family=family, heterogeneity="normal")
    return coefficients(family, model.fit_map(cov="sandwich").summary())


def errors(study, estimator, digits=2):
    """Bias / RMSE of each slope."""
    summary = study.summary().loc[estimator]
    return [beside(summary.loc[term, ["bias", "rmse"]].to_numpy(float), (), digits) for term in SLOPES]


def default():
    """The default density with the loading fixed and free, beside CRE, where the errors are and are not correlated."""
    rows, studies = [], []
    for family in ("tobit", "probit"):
        estimators = {
            "loading fixed": partial(by_three_period, family, {}),
            "loading free": partial(by_three_period, family, {"loading": None}),
            "CRE": partial(by_cre, family),
        }
        for name in ("III", "IV", "V"):
            studies.append(study := run(f"shiu_hu_default_{family}_{name}", design(family, name), estimators, 10))
            rows.append([f"{family} {name}", *(", ".join(errors(study, x)) for x in estimators)])
    covered = [np.mean([x.summary().loc[name].loc[list(SLOPES), "coverage"] for x in studies]) for name in estimators]
    rows.append(["Coverage", *(f"{share:.0%}" for share in covered)])
    publish(PAGE, "default", ["Design", "Loading fixed", "Loading free", "`CRE`, normal"], rows, footnote(studies))


def shape():
    """The skew of the proxy's error changes with x."""
    estimators = {
        "default": partial(by_three_period, "tobit", {}),
        "sieve": partial(by_three_period, "tobit", {"heterogeneity": bc.TensorSieve()}),
    }
    longer = {"sieve, 9 terms": partial(by_three_period, "tobit", {"heterogeneity": bc.TensorSieve(9)})}
    draw = design("tobit", "IV", units=3000, changing_shape=True)
    studies = run("shiu_hu_shape", draw, estimators, 10), run("shiu_hu_shape_longer", draw, longer, 10)
    summary = pd.concat([study.summary() for study in studies])
    rows = [
        [
            name,
            *(
                f"{figure(x.bias)} ({figure(x.bias_mcse)}), {x.coverage:.0%}"
                for x in own.loc[list(SLOPES)].itertuples()
            ),
        ]
        for name, own in ((name, summary.loc[name]) for name in estimators | longer)
    ]
    publish(PAGE, "shape", ["Density", "x", "lag(y)"], rows, footnote(studies))


class _NormalErrors(np.random.Generator):
    """Gives a design normal errors in its proxy, where it asks for skewed ones."""

    def gumbel(self, size):
        return self.standard_normal(size)


def _symmetric(seed):
    return design("tobit", "I", stable=False)(seed=_NormalErrors(seed.bit_generator))


def causes():
    """Whether the sieve's bias on the printed tobit I comes from the error's skew, and whether the default has it."""
    sieve = partial(by_three_period, "tobit", {"heterogeneity": bc.TensorSieve()})
    usual = partial(by_three_period, "tobit", {})
    normal = run("shiu_hu_symmetric", _symmetric, {"sieve": sieve}, 6)
    printed = run("shiu_hu_printed_default", design("tobit", "I", stable=False), {"default": usual}, 6)
    rows = [
        ["The sieve, where the proxy's error is normal", *(cell(normal, "sieve", x) for x in HEADS)],
        ["The default density, as printed", *(cell(printed, "default", x) for x in HEADS)],
    ]
    publish(PAGE, "causes", ["", *HEADS.values()], rows, footnote([normal, printed]))


def by_nuts(data):
    fit = three_period("tobit", data, heterogeneity="normal").fit(300, chains=1, seed=0, progressbar=False)
    return coefficients("tobit", fit.summary())


def stacked():
    """Two overlapping windows a unit, whose posterior is widened."""
    study = run("shiu_hu_stacked", design("tobit", "IV", periods=4), {"NUTS": by_nuts}, 15)
    covered = (f"{study.summary().loc[('NUTS', term), 'coverage']:.0%}" for term in SLOPES)
    rows = [["Bias / RMSE", *errors(study, "NUTS", 3)], ["Coverage", *covered]]
    publish(PAGE, "stacked", ["", "x", "lag(y)"], rows, footnote([study]))


if __name__ == "__main__":
    paper = {"printed": partial(tables, False, 6), "stable": partial(tables, True, 10)}
    main(paper | {"causes": causes, "default": default, "shape": shape, "stacked": stacked})
