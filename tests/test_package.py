"""The package as a whole: its imports, examples and command line."""

import ast
import doctest
import importlib
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bayescre as bc

PACKAGE = Path(bc.__file__).parent
ROOMS = [
    "errors", "files", "folders", "memory", "stacks", "numerics", "examples", "panel", "reading", "parameters",
    "families", "heterogeneity", "likelihood", "inference", "models", "analysis", "reporting", "results", "hypotheses",
    "classical", "simulate", "cli", "__main__", "__init__",
]  # fmt: skip


def run(*arguments, **environment):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment)


def test_imports_point_one_way():
    upward = set()
    for file in PACKAGE.rglob("*.py"):
        path = file.relative_to(PACKAGE)
        for node in ast.walk(ast.parse(file.read_text())):
            room = node.module.split(".")[1:2] if isinstance(node, ast.ImportFrom) and "bayescre" in node.module else []
            if room and ROOMS.index(room[0]) > ROOMS.index(Path(path.parts[0]).stem):
                upward.add(path.as_posix())
    assert upward == {"models/base.py"}


def test_importing_loads_nothing_heavy():
    assert (
        run("-c", "import sys, bayescre.cli; print({'pymc', 'numba', 'pandas'} & set(sys.modules))").stdout == "set()\n"
    )


@pytest.mark.parametrize("name", bc.__all__)
def test_public_names_exist_and_their_examples_run(name):
    value = getattr(bc, name)
    assert value.__doc__
    assert doctest.testmod(importlib.import_module(getattr(value, "__module__", value.__name__))).failed == 0


@pytest.mark.parametrize(
    ("name", "formula", "family"),
    [
        ("union", "union ~ married", "probit"),
        ("wages", "lwage ~ union", "gaussian"),
        ("training", "hrsemp ~ grant", "tobit"),
        ("murders", "murders ~ lpopul", "poisson"),
    ],
)
def test_examples_fit(name, formula, family, quiet):
    data = bc.load_example(name)
    assert formula.startswith(data.columns[2])
    fit = bc.CRE(formula, data, unit=data.columns[0], time=data.columns[1], family=family).fit_ml()
    assert fit.converged
    assert (fit.ape()["estimate"] > 0).all()


def test_the_demo_runs_without_a_c_compiler():
    done = run("-m", "bayescre", "demo", PATH="", PYTENSOR_FLAGS="cxx=")
    assert (done.returncode, "ConvergenceWarning" in done.stderr) == (0, False)
    for heading in ("Coefficients", "Average partial effects", "State dependence", "largest R-hat", "normal, ML"):
        assert heading in done.stdout


def test_kernels_compile_where_no_cache_can_be_written():
    script = (
        "import bayescre as bc; print(round(bc.CRE('lwage ~ 1', bc.load_example('wages'), unit='nr', "
        "heterogeneity='none').fit_ml().summary().iloc[0, 0], 4))"
    )
    done = run("-c", f"import numba.core.caching as c; c.CacheImpl._locator_classes = []; {script}")
    assert float(done.stdout) == round(bc.load_example("wages")["lwage"].mean(), 4)
