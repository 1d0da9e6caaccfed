"""A program written against a release keeps working. ``released/`` holds what ``interface.py`` printed at each."""

import json
from pathlib import Path

import pytest

from tests.interface import interface


def accepts(now, then):
    """Whether every call that was right then means the same now."""
    if then is None or now is None:
        return now == then
    positional = [argument for argument in then if argument[1].startswith("POSITIONAL")]
    kept = {name: default for name, _, default in then}
    return (
        [argument[:2] for argument in now[: len(positional)]] == [argument[:2] for argument in positional]
        and kept.keys() <= {name for name, _, _ in now}
        and all(
            kept[name] in (None, default) if name in kept else default is not None or kind.startswith("VAR")
            for name, kind, default in now
        )
    )


@pytest.fixture(scope="module")
def now():
    return interface()


@pytest.mark.parametrize("commit", ["8adb20a", "6761edf"])
def test_every_released_name_and_signature_stands(commit, now):
    released = json.loads((Path(__file__).with_name("released") / f"{commit}.json").read_text())
    assert released.keys() - now.keys() == set()
    assert {name: now[name] for name, then in released.items() if not accepts(now[name], then)} == {}


def test_a_break_would_be_seen():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts([a, b], [a])
    for broken in (
        [b, a],
        [a],
        [a, [*b[:2], "2"]],
        [a, ["b", "KEYWORD_ONLY", "1"]],
        [a, b, ["c", "KEYWORD_ONLY", None]],
    ):
        assert not accepts(broken, [a, b])
