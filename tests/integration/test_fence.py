"""Only the kernels use their compiler."""

import ast
from pathlib import Path

import bayescre

PACKAGE = Path(bayescre.__file__).parent
KERNELS = PACKAGE / "integration" / "kernels"
COMPILER = "bayescre.integration.kernels.compiler"


def imported(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def importers(package):
    return {
        file for file in PACKAGE.rglob("*.py") if any(f"{name}.".startswith(f"{package}.") for name in imported(file))
    }


def test_only_the_kernels_import_the_compiler():
    users = importers(COMPILER)
    assert KERNELS / "quadrature.py" in users
    assert {file for file in users if KERNELS not in file.parents} == set()


def test_only_the_compiler_imports_llvm():
    assert {file.parent for file in importers("llvmlite")} == {KERNELS / "compiler"}


def test_the_compiler_knows_nothing_of_models():
    names = {name for file in (KERNELS / "compiler").glob("*.py") for name in imported(file)}
    allowed = (COMPILER, "bayescre.arrays.", "bayescre.errors.")
    assert {name for name in names if name.startswith("bayescre") and not name.startswith(allowed)} == set()
