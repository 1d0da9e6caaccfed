"""Write a small fit of each kind with the bayescre that is imported. A file that exists is never replaced.

python -m tests.results.saved_fits

To write them with an earlier release, run this file by its path with that release's clone on PYTHONPATH.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import xarray

import bayescre as bc
from tests.panels import cre, simulate

FOLDER = Path(__file__).with_name("saved")
KEYS = {"unit": "id", "time": "t"}


def panel(family, **options):
    data = simulate(family, **{"units": 60, "periods": 4} | options).round(3)
    return data.assign(job=np.array(["a", "b", "c"])[data.index % 3], w=1 + data["id"] % 3, g=data["id"] // 3)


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
    tree = xarray.load_datatree(path, engine="h5netcdf")
    if tree["posterior"].sizes["draw"] > 100:
        tree["posterior"] = tree["posterior"].to_dataset().isel(draw=[0])
        tree.to_netcdf(path, engine="h5netcdf")


if __name__ == "__main__":
    import pymc

    warnings.simplefilter("ignore", bc.BayesCREWarning)
    number = 2 if hasattr(cre("y ~ x", panel("gaussian")).fit_map(), "robust") else 1
    kinds = KINDS | (FIRST_FORMAT if number == 1 else LATER_FORMATS)
    for name, fitter in (kinds | {f"pymc{pymc.__version__.partition('.')[0]}": transformed}).items():
        path = FOLDER / f"format{number}_{name}.nc"
        if not path.exists():
            fit = fitter()
            path.with_suffix(".json").write_text(json.dumps(tables(fit)) + "\n")
            shorten(fit.save(path))
