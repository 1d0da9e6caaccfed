"""The package as a whole: its imports, examples and command line."""

import ast
import graphlib
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import bayescre as bc

PACKAGE = Path(bc.__file__).parent
ROOMS = [
    "version", "errors", "atomic_write", "cache_folders", "memory", "pymc_versions", "arrays", "threads", "autodiff",
    "data", "design", "specification", "integration", "fitting", "postestimation", "output", "models", "simulate",
    "__init__", "cli", "__main__",
]  # fmt: skip
SOURCES = {file.relative_to(PACKAGE): ast.parse(file.read_text(encoding="utf-8")) for file in PACKAGE.rglob("*.py")}


def room_of(path):
    return Path(path.parts[0]).stem


def imports(tree):
    """The dotted name of all that a module takes from the package, wherever the import stands."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), "a relative import"
            names = (".".join([*filter(None, [getattr(node, "module", None)]), x.name]).split(".") for x in node.names)
            yield from ([*name[1:]] or ["__init__"] for name in names if name[0] == "bayescre")


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def run(*arguments, **environment):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, env=os.environ | environment)


def test_imports_point_one_way():
    upward = {
        (path.as_posix(), name[0])
        for path, tree in SOURCES.items()
        for name in imports(tree)
        if ROOMS.index(name[0] if name[0] in ROOMS else "__init__") > ROOMS.index(room_of(path))
    }
    assert upward == set()


def module_of(name):
    """The file behind a dotted name, which may end in something that the file defines."""
    stems = (Path(*name[:length]) for length in range(len(name), -1, -1))
    return next(path for stem in stems for path in (Path(f"{stem}.py"), stem / "__init__.py") if path in SOURCES)


def test_no_imports_form_a_circle():
    graph = {path: {module_of(name) for name in imports(tree)} - {path} for path, tree in SOURCES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(SOURCES)


# Who may import each feature's module. Everything else goes through FurtherEquation and Errors.
OWN_FILES = {
    "dropout": {"assembly", "cre", "keywords", "recipe", "row_factors", "simulation", "dropout_effects"},
    "first_period": {"assembly", "cre", "keywords", "recipe"},
    "initial_density": {"assembly", "latent_groups"},
    "proxy": {"three_period", "proxy_normalisation", "sensitivity", "error_bulk", "sieve_proxy", "window_sieves"},
    "sieve_proxy": {"sieve_proxy", "window_checks", "window_sieves"},
    "serial": {"assembly", "integrators", "serial_search", "serial_errors", "persistence"},
}


def test_only_a_features_own_files_know_of_it():
    importers = defaultdict(set)
    for path, tree in SOURCES.items():
        for name in imports(tree):
            if name[:2] == ["specification", "equations"]:
                importers[name[2]].add(path.stem)
    assert importers == OWN_FILES


def test_a_models_objects_are_not_probed_for_attributes():
    """Other libraries' objects must be: a user's table, a PyMC variable or a container of ArviZ's."""
    foreign = {"priors", "integrated", "recipe", "files"}
    rooms = {"specification", "integration", "fitting", "postestimation", "output", "models"}
    probing = {
        path.stem
        for path, tree in SOURCES.items()
        if room_of(path) in rooms and "compiler" not in path.parts
        for node in ast.walk(tree)
        if getattr(node, "id", None) == "hasattr" or getattr(node, "attr", None) == "endswith"
    }
    assert probing == foreign


def test_no_folder_uses_anothers_private_names():
    defined, used = defaultdict(set), defaultdict(set)
    for path, tree in SOURCES.items():
        assert not [name for name in imports(tree) if is_private(name[-1])], path
        for node in ast.walk(tree):
            name = getattr(node, "attr", None) or getattr(node, "id", None) or getattr(node, "name", None)
            if isinstance(name, str) and is_private(name):
                defines = isinstance(getattr(node, "ctx", ast.Store()), ast.Store)
                (defined if defines else used)[name].add(room_of(path))
    assert {
        name: rooms - defined[name] for name, rooms in used.items() if defined[name] and rooms - defined[name]
    } == {}


def test_importing_loads_nothing_heavy():
    assert (
        run("-c", "import sys, bayescre.cli; print({'pymc', 'numba', 'pandas'} & set(sys.modules))").stdout == "set()\n"
    )


@pytest.mark.parametrize("name", bc.__all__)
def test_public_names_are_documented(name):
    assert getattr(bc, name).__doc__
    assert f"`{name}`" in (Path(__file__).parents[1] / "docs/interface.md").read_text().replace("`bc.", "`")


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


@pytest.mark.slow
def test_the_demo_runs_without_a_c_compiler():
    done = run("-m", "bayescre", "demo", PATH="", PYTENSOR_FLAGS="cxx=")
    assert (done.returncode, "ConvergenceWarning" in done.stderr) == (0, False)
    for heading in ("Coefficients", "Average partial effects", "State dependence", "largest R-hat", "normal, ML"):
        assert heading in done.stdout
