"""Every example in a docstring runs, and prints what it says."""

import doctest
import importlib
import re
import warnings
from pathlib import Path

import pytest

import bayescre as bc

pytestmark = pytest.mark.slow

PACKAGE = Path(bc.__file__).parent
MODULES = sorted(
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts)
    for file in PACKAGE.rglob("*.py")
    if ">>> " in file.read_text(encoding="utf-8") and file != PACKAGE / "__init__.py"
)


def run(test):
    assert not any(example.options for example in test.examples), "an example is skipped or loosely compared"
    with warnings.catch_warnings(action="ignore", category=bc.BayesCREWarning):
        assert doctest.DocTestRunner().run(test, clear_globs=False).failed == 0
    return test.globs


@pytest.fixture(scope="module")
def names():
    return run(doctest.DocTestParser().get_doctest(bc.__doc__, {}, "bayescre", None, 0))


@pytest.mark.parametrize("module", MODULES)
def test_the_examples_of(module, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tests = doctest.DocTestFinder().find(importlib.import_module(module), globs=names)
    assert any(test.examples for test in tests)
    for test in tests:
        run(test)


@pytest.mark.parametrize(
    ("name", "slack"),
    [("tutorial.md", 1.01), ("trials.md", 6), ("dropout.md", 6), ("growth.md", 1.01), ("policies.md", 1.01)],
)
def test_a_page_prints_what_it_shows(name, slack, tmp_path, monkeypatch, capsys):
    """Draws differ between machines, so a number may be off by ``slack`` in its last place.

    The trial's intervals end at quantiles of 1,000 draws with an sd of 2, whose Monte Carlo error is about 0.17.
    """
    page, names = (PACKAGE.parent / "docs" / name).read_text(encoding="utf-8"), {}
    monkeypatch.chdir(tmp_path)
    for code, shown in re.findall(r"(?s)```python\n(.*?)```(?:\s+```text\n(.*?)```)?", page):
        with warnings.catch_warnings(action="ignore", category=bc.UncertaintyWarning):
            exec(code, names)
        printed = capsys.readouterr().out.split()
        for expected, found in zip(shown.split(), printed, strict=True) if shown else ():
            if decimals := re.fullmatch(r"-?\d+\.(\d+)", expected):
                assert float(found) == pytest.approx(float(expected), abs=slack * 0.1 ** len(decimals[1]))
            else:
                assert found == expected
