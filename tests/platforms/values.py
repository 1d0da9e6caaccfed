"""What the kernels compute on this processor, as JSON. ``processors.py`` runs it on several."""

import json
import sys
import warnings

import numpy as np

import bayescre as bc
from bayescre.integration.kernels.compiler import machine
from bayescre.integration.likelihood import FINE_RULE
from tests import outcomes
from tests.panels import FAMILIES, cre, simulate

DENSITIES = {"flexible": "flexible", "hermite": bc.Hermite(4), "fourier": bc.Fourier(3), "mixture": bc.Mixture(2)}


def models():
    """Each family, density and kind of error. Rounding gives every processor the same data."""

    def panel(family):
        return simulate(family, units=37).round(6)

    for family in FAMILIES:
        yield family, cre("y ~ x", panel(family), family)
    for name, family in outcomes.FAMILIES.items():
        yield name, cre("y ~ x", outcomes.outcome_panel(name, units=37).round(6), family)
    for name, density in DENSITIES.items():
        yield f"probit, {name}", cre("y ~ x", panel("probit"), "probit", density)
    for family in ("gaussian", "probit"):
        yield f"{family}, AR(1)", cre("y ~ x", panel(family), family, errors="ar1")


def at_a_point(model):
    """Each unit's log-likelihood and scores, and the gradient of their sum."""
    likelihood, start = model._problem.likelihood, model._problem.structure.parameters.start
    theta = (start + np.random.default_rng(0).normal(0, 0.2, len(start))).round(6)
    return np.r_[
        likelihood.units(theta).loglik, likelihood.scores(theta).ravel(), likelihood.total(theta, FINE_RULE)[1]
    ]


def values():
    found = {"kernels": {name: at_a_point(model).tolist() for name, model in models()}}
    model = cre("y ~ x", simulate("probit", units=150).round(6), "probit", "flexible")
    mode = model.fit_map(seed=1)
    found["optimiser"] = {"mode": [mode.loglik, *mode.summary()["estimate"], *mode.ape()["estimate"]]}
    found["sampler"] = {"effect": model.fit(seed=1, progressbar=False).ape()["estimate"].tolist()}
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore", bc.BayesCREWarning)
    triple, name, features, _ = machine.processor()
    json.dump({"processor": f"{triple} {name}", "avx": "+avx" in features.split(","), "values": values()}, sys.stdout)
