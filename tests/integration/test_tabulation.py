"""Effects read from a tabulated curve, against the same effects summed over nodes for every row."""

import pandas as pd
import pytest

from bayescre.integration import expectations
from tests.panels import FAMILIES, cre, simulate

pytestmark = pytest.mark.usefixtures("quiet")


def effects_both_ways(fit, monkeypatch, **options):
    """The two tables, and whether the curve served every request."""
    served, tabulate = [], expectations.tabulated_sums

    def noting(*arguments):
        served.append(tabulate(*arguments))
        return served[-1]

    monkeypatch.setattr(expectations, "tabulated_sums", noting)
    usual = fit.ape(**options)
    monkeypatch.setattr(expectations, "has_one_curve", lambda *_: False)
    return usual, fit.ape(**options), bool(served) and all(sums is not None for sums in served)


@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
@pytest.mark.parametrize("family", [family for family in FAMILIES if family != "hurdle"])
def test_the_curve_gives_the_same_effects_as_the_nodes(family, heterogeneity, monkeypatch):
    data = simulate(family, units=500, sigma=0.7).sample(frac=0.9, random_state=0)
    data = data.assign(d=data["t"] % 2, w=1 + data["id"] % 3, side=data["z"] > 0)
    fit = cre("y ~ x + d", data, family, heterogeneity, weights="w").fit_map(starts=1)
    by_curve, by_nodes, tabulated = effects_both_ways(fit, monkeypatch, by="side")
    assert tabulated
    pd.testing.assert_series_equal(by_curve["estimate"], by_nodes["estimate"], rtol=1e-6, atol=1e-8)
    pd.testing.assert_series_equal(by_curve["se"], by_nodes["se"], rtol=1e-4)


def test_an_index_too_wide_for_a_curve_goes_to_the_nodes(monkeypatch):
    data = simulate("probit", units=500)
    data.loc[0, ["x", "y"]] = 3000.0, 1.0
    fit = cre("y ~ x", data, "probit", correlated=None).fit_ml()
    usual, by_nodes, tabulated = effects_both_ways(fit, monkeypatch)
    assert not tabulated
    pd.testing.assert_frame_equal(usual, by_nodes)
