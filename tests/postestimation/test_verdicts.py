"""Each remedy that a check names can be typed into the model that got it."""

import re

import numpy as np
import pytest

import bayescre as bc
from bayescre.postestimation.checks.advice import remedies
from bayescre.postestimation.checks.panel_statistics import SHAPE, PanelStatistics
from bayescre.postestimation.family_advice import variance_remedy
from tests.panels import FAMILIES, cre, simulate

CASES = [(bc.CRE, {"family": family}) for family in FAMILIES] + [
    (bc.CRE, {"family": "gaussian", "heterogeneity": "normal", "correlated": None}),
    (bc.LatentGroups, {"family": "poisson"}),
    (bc.LatentGroups, {"family": "gaussian"}),
    (bc.ThreePeriod, {"family": "tobit", "proxy": "x"}),
    (bc.TwoPeriod, {"family": "tobit", "given": "~ diff(x)"}),
    (bc.TwoPeriod, {"family": "hurdle", "given": "~ diff(x)"}),
]


@pytest.mark.parametrize(("kind", "options"), CASES, ids=lambda x: getattr(x, "__name__", str(x)))
def test_every_remedy_exists(kind, options, quiet):
    data, options = simulate(options["family"], intercept=-0.5), options | {"unit": "id", "time": "t"}
    structure = kind("y ~ x", data, **options)._problem.structure
    y = structure.design.y[None]
    topics = {x.topic for x in PanelStatistics(structure, y, structure.parameters.start)(y).values()} | {SHAPE}
    for topic in topics:
        advice = remedies(structure)[topic]
        keywords = re.findall(r"(?<![(\w])(\w+)=('[^']*'|bc\.\w+\((?:'[^']*'|[^')])*\))", advice)
        terms, calls = re.findall(r"lag\(y[^)]*\)", advice), re.findall(r"fit\.robust|bc\.select_groups", advice)
        assert keywords or terms or calls, advice
        for name, value in keywords:
            assert kind("y ~ x", data, **options | {name: eval(value, {"bc": bc})}).n_obs
        for term in terms:
            assert kind(f"y ~ x + {term}", data, **options).n_obs


@pytest.mark.parametrize("volatility", [False, True])
def test_a_numpy_boolean_gives_the_same_model_and_advice(volatility):
    plain, numpys = (bc.Gaussian(volatility=x) for x in (volatility, np.bool_(volatility)))
    assert repr(cre("y ~ x", simulate(), numpys)) == repr(cre("y ~ x", simulate(), plain))
    assert ("volatility=True" in variance_remedy(numpys)) == (not volatility)
