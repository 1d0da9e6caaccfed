"""Write a small fit of each kind with the bayescre that is imported. A file that exists is never replaced.

python -m tests.output.saved_fits

To write them with an earlier release, run this file by its path with that release's clone on PYTHONPATH.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray

import bayescre as bc
from tests.panels import cre, simulate

FOLDER = Path(__file__).with_name("saved")
KEYS = {"unit": "id", "time": "t"}


def panel(family, **options):
    data = simulate(family, **{"units": 60, "periods": 4} | options).round(3)
    return data.assign(job=np.array(["a", "b", "c"])[data.index % 3], w=1 + data["id"] % 3, g=data["id"] // 3)


SKEWED = {"units": 400, "effects": lambda rng, n: 1.5 * rng.gamma(4, 1, n)}


def two_types(rng, units):
    return np.where(rng.random(units) < 0.3, 12.0, 0.0) + 0.1 * rng.normal(size=units)


def with_gaps(data):
    return data[data.index % 7 != 3]


def on_a_scale(data):
    return data.assign(y=pd.cut(data["y"], [-np.inf, -1, 1, np.inf], labels=["poor", "fair", "good"]))


def sampled(model):
    return model.fit(15, 100, chains=2, seed=0, progressbar=False)


KINDS = {
    "sandwich": lambda: cre("y ~ x + job", panel("logit"), "logit").fit_ml(cluster="g"),
    "frequencies": lambda: cre("y ~ x", panel("poisson"), "poisson", weights="w", offset="z").fit_ml("hessian"),
    "bootstrap": lambda: cre("y ~ x", panel("gaussian")).fit_ml("bootstrap", replications=8, cores=1, seed=0),
    "flexible": lambda: cre("y ~ lag(y) + x", panel("probit", lag=0.5), "probit", "flexible").fit_map(),
    "laplace": lambda: cre("y ~ x", panel("negbin"), "negbin").fit_laplace(100, seed=0),
    "hermite": lambda: sampled(cre("y ~ x", panel("gaussian"), heterogeneity="hermite")),
    "fourier": lambda: cre("y ~ x", panel("gaussian"), heterogeneity="fourier").fit_map(),
    "mixture": lambda: sampled(cre("y ~ x", panel("gaussian"), heterogeneity=bc.Mixture(2))),
    "mass_points": lambda: cre("y ~ x", panel("gaussian"), heterogeneity=bc.MassPoints(2)).fit_map(),
    "slopes": lambda: cre("y ~ x", panel("gaussian"), slopes="x").fit_map(),
    "hurdle": lambda: cre("y ~ x", panel("tobit"), "hurdle").fit_map(),
    "scale": lambda: cre("y ~ x", panel("tobit"), bc.Tobit(scale="~ z")).fit_map(),
    "groups": lambda: sampled(bc.LatentGroups("y ~ x", panel("gaussian"), **KEYS, common=["sigma"])),
    "three_periods": lambda: bc.ThreePeriod(
        "y ~ lag(y) + x", panel("tobit", lag=0.3), **KEYS, family="tobit", proxy="x"
    ).fit_map(starts=1),
    "two_periods": lambda: bc.TwoPeriod("y ~ x", panel("tobit"), **KEYS, given="~ diff(x)").fit_ml(),
}
# Formulas that format 1 read otherwise than later ones. Their fits keep the meaning that they had.
FIRST_FORMAT = {
    "bare_power": lambda: cre("y ~ x + z**2", panel("gaussian")).fit_map(),
    "cubic_spline": lambda: cre("y ~ 0 + cr(x, df=4)", panel("gaussian")).fit_map(),
    "exp10": lambda: cre("y ~ x + exp10(z)", panel("gaussian")).fit_map(),
}
LATER_FORMATS = {
    "robust": lambda: sampled(cre("y ~ x", panel("probit"), "probit", "flexible")).robust("g"),
    "survey": lambda: cre("y ~ x", panel("logit"), "logit", sampling_weights="w").fit_ml(),
    "separate_types": lambda: sampled(cre("y ~ x", panel("gaussian", effects=two_types), heterogeneity="flexible")),
    "skewed": lambda: cre("y ~ x", panel("gaussian", **SKEWED), heterogeneity="flexible").fit_map(),
    "shape": lambda: cre("y ~ x", panel("gaussian"), heterogeneity=bc.Flexible(shape="~ z", scale="~ z")).fit_map(),
    "flexible_slopes": lambda: cre("y ~ x", panel("gaussian"), heterogeneity="flexible", slopes="x").fit_map(),
    "flexible_groups": lambda: bc.LatentGroups("y ~ x", panel("gaussian"), **KEYS, heterogeneity="flexible").fit_map(),
    "attendance": lambda: cre("y ~ t", with_gaps(panel("gaussian"))).fit_map(),
    "attendance_and_x": lambda: cre("y ~ x + C(t)", with_gaps(panel("probit")), "probit").fit_ml(),
    "ar1": lambda: cre("y ~ x", with_gaps(panel("gaussian", periods=6)), errors="ar1").fit_map(),
    "ar1_half_steps": lambda: cre(
        "y ~ x", panel("gaussian").eval("t = t * (t + 1) / 2"), errors="ar1", step=2
    ).fit_map(),
    "heckman": lambda: cre("y ~ lag(y) + x", panel("probit", lag=0.5), "probit", initial="heckman").fit_map(),
    "ordered": lambda: cre("y ~ lag(y) + x", on_a_scale(panel("gaussian", lag=0.3)), "ordered_probit").fit_map(),
}


def transformed():
    data = simulate("probit", units=40, lag=0.5)
    data = data.assign(job=np.array(["a", "b", "c"])[data.index % 3], w=np.exp(data["z"]))
    return sampled(cre("y ~ lag(y) + bs(x, df=3) + np.log(w) + job", data, "probit", "flexible", initial="outcome"))


def tables(fit):
    results = {"summary": fit.summary().iloc[:, :4], "ape": fit.ape(), "predict": fit.predict(kind="unit").head(12)}
    return {name: table.to_numpy().tolist() for name, table in results.items()}


def shorten(path):
    """Cut a point fit's thousands of normal draws, which loading does not read, to keep the repository small."""
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        tree.load()
    if tree["posterior"].sizes["draw"] > 100:
        tree["posterior"] = tree["posterior"].to_dataset().isel(draw=[0])
        tree.to_netcdf(path, engine="h5netcdf")


if __name__ == "__main__":
    import pymc

    warnings.simplefilter("ignore", bc.BayesCREWarning)
    number = 1 + sum(hasattr(cre("y ~ x", panel("gaussian")).fit_map(), name) for name in ("robust", "residuals"))
    kinds = KINDS | (FIRST_FORMAT if number == 1 else LATER_FORMATS)
    for name, fitter in (kinds | {f"pymc{pymc.__version__.partition('.')[0]}": transformed}).items():
        path = FOLDER / f"format{number}_{name}.nc"
        if not path.exists():
            fit = fitter()
            path.with_suffix(".json").write_text(json.dumps(tables(fit)) + "\n")
            shorten(fit.save(path))
