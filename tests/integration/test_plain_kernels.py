"""The kernels' source gives the same results in plain Python as compiled. The mode is fixed at import."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import bayescre as bc
from bayescre.integration.averages import Average
from bayescre.integration.kernels.interface import WIDTH
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.integration.packing import Packing
from bayescre.specification.families import Poisson
from bayescre.specification.families.base import MEAN
from tests.panels import FAMILIES, cre, simulate


def panel(family):
    return simulate(family, units=12, periods=3, seed=1).iloc[:-1]


def ordered():
    return panel("gaussian").assign(y=lambda data: np.digitize(data["y"], [-1, 0, 1]))


def close_visits():
    data = panel("probit").astype({"t": float})
    data.loc[1, "t"] = 0.005
    return data


def of(family, heterogeneity="normal", data=None, **options):
    return lambda: cre("y ~ x", data() if data else panel(family), family, heterogeneity, correlated=None, **options)


def with_proxy(**options):
    data = simulate("tobit", units=12, periods=4, lag=0.3)
    return bc.ThreePeriod("y ~ lag(y) + x", data, unit="id", time="t", family="tobit", proxy="x", **options)


class Traced(Poisson):
    """A subclass has no kernel of its own, so its log density runs from a tape."""


MODELS = {
    **{family: of(family) for family in FAMILIES},
    "gamma": of("gamma", data=lambda: panel("gaussian").eval("y = exp(y)")),
    "ordered probit": of("ordered_probit", data=ordered),
    "ordered logit": of("ordered_logit", data=ordered),
    "zero-inflated": of(bc.ZeroInflated("negbin"), data=lambda: panel("negbin")),
    "traced": of(Traced(), data=lambda: panel("poisson")),
    "no effect": of("logit", "none"),
    "flexible": of("probit", "flexible"),
    "hermite": of("poisson", bc.Hermite(3)),
    "fourier": of("poisson", bc.Fourier(3)),
    "mixture": of("tobit", bc.Mixture(2)),
    "slope": of("poisson", slopes="~ x"),
    "proxy": lambda: with_proxy(heterogeneity=bc.Hermite(3)),
    "linear AR(1)": of("gaussian", errors="ar1"),
    "probit AR(1)": of("probit", errors="ar1"),
    "banded AR(1)": of("probit", data=close_visits, errors="ar1"),
}
AVERAGED = ["probit", "flexible", "slope"]


def results(name):
    """Each unit's results, the total and its gradient, and for some models each row's expected outcome."""
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        likelihood = MODELS[name]()._problem.likelihood
    structure = likelihood.structure
    theta = structure.parameters.start + np.random.default_rng(0).normal(0, 0.1, structure.parameters.size)
    found = [*vars(likelihood.units(theta, SAMPLING_RULE)).values(), *likelihood.total(theta)]
    if name in AVERAGED:
        design, starts = structure.design, structure.design.sample.starts
        columns, order = [*design.rows.T, *(design.rows.T + 1)], np.arange(starts[-1])
        packing = Packing(starts, columns, design.units, np.zeros(len(design.units)), order)
        found.append(np.empty((packing.length, 2, WIDTH)))
        Average(structure, MEAN, **packing.plan)(theta, found[-1])
    return np.concatenate([np.ravel(part) for part in found]).tolist()


def in_plain_python(code, typed=""):
    """Runs ``code`` among this file's names, with compiling made impossible."""
    start = (
        "from bayescre.integration.kernels.compiler import machine; del machine.machine_code, machine.load\n"
        "from tests.integration.test_plain_kernels import *\n"
    )
    return subprocess.run(
        [sys.executable, "-c", start + code], input=typed, capture_output=True, text=True, timeout=600,
        cwd=Path(__file__).parents[2], env=os.environ | {"BAYESCRE_PLAIN_KERNELS": "1"},
    )  # fmt: skip


@pytest.mark.parametrize(
    "names", [pytest.param(["probit"], id="probit"), pytest.param(list(MODELS), id="all", marks=pytest.mark.slow)]
)
def test_plain_python_gives_the_compiled_values_and_gradients(names):
    done = in_plain_python(f"print(json.dumps([results(name) for name in {names}]))")
    assert done.returncode == 0, done.stderr
    for name, found in zip(names, json.loads(done.stdout), strict=True):
        assert found == pytest.approx(results(name), rel=1e-11, abs=1e-11), name


@pytest.mark.slow
def test_a_breakpoint_and_a_traceback_reach_inside_a_kernel():
    code = (
        "from bayescre.integration.kernels.families import probit\n"
        "probit.normal_cdf_parts = lambda z: breakpoint()\n"
        "results('probit')"
    )
    done = in_plain_python(code, typed="up\np 'lanes', index.shape\ncontinue\n")
    assert f"('lanes', ({WIDTH},))" in done.stdout
    assert all(f"in {function}\n" in done.stderr for function in ("log_density", "integrate", "link_term"))
