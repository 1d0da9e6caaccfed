"""The parts of the two maintainers' checks that need neither a network nor an emulator."""

import math
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.platforms import processors, values, wheels


@pytest.mark.parametrize(
    ("system", "processor", "held"),
    [("darwin", "x86_64", True), ("darwin", "arm64", False), ("linux", "x86_64", False), ("win32", "AMD64", False)],
)
def test_numba_is_held_to_its_last_wheel_on_intel_macs_alone(system, processor, held):
    project = tomllib.loads((wheels.PROJECT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    there = {"sys_platform": system, "platform_machine": processor}
    rules = [rule for rule in map(Requirement, project["dependencies"]) if rule.name == "numba"]
    applying = [rule.specifier for rule in rules if rule.marker is None or rule.marker.evaluate(there)]
    assert [all(version in rule for rule in applying) for version in ("0.62.1", "0.63.0")] == [True, not held]


@pytest.mark.parametrize("found", [{"probit": [1.0, 2.00001]}, {"probit": [1.0, math.nan]}, {"probit": [1.0]}, {}])
def test_a_processor_that_differs_would_be_seen(found, capsys):
    expected = {kind: {"probit": [1.0, 2.0]} for kind in processors.TOLERANCES}
    assert processors.agrees(expected, expected)
    assert not processors.agrees(expected, expected | {"kernels": found})
    assert "DIFFERS in probit" in capsys.readouterr().out


@pytest.mark.slow
def test_the_compared_values_are_finite(quiet):
    for kind, cases in values.values().items():
        assert max(processors.gaps(cases, cases).values()) == 0, kind
