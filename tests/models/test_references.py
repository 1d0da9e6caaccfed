"""Maximum likelihood against fits by lme4 and GLMMadaptive."""

import warnings

import pytest

import bayescre as bc
from tests.panels import UNION, reference_cases
from tests.real_models import our_name, reference_model


def assert_coefficients(summary, case, reference, prefix="", errors=True):
    for name, value in reference["coef"].items():
        row = summary.loc[prefix + our_name(case, name)]
        assert row["estimate"] == pytest.approx(value, abs=0.01 * reference["se"][name]), name
        if errors:
            assert row["se"] == pytest.approx(reference["se"][name], rel=0.01), name


@pytest.mark.parametrize("case", reference_cases(lambda name: "groups" not in name and "hurdle" not in name))
def test_single_index_fits_match(case):
    with warnings.catch_warnings(record=True, action="always") as caught:
        warnings.filterwarnings("ignore", "The fitted mean of")  # a normal effect misses that of several counts
        fit = reference_model(case).fit_ml(cov="hessian")
    assert ["'sigma_unit' reached a boundary" in str(w.message) for w in caught] == [True] * (case["sigma_u"] == 0)
    summary = fit.summary()
    assert (fit.n_units, fit.n_obs) == (case["n_units"], case["n_rows"])
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert_coefficients(summary, case, case, errors=case["family"] != "gaussian")
    assert summary.loc["sigma_unit", "estimate"] == pytest.approx(case["sigma_u"], rel=1e-3, abs=1e-6)
    for ours, theirs in (("sigma", "sigma_e"), ("nb_size", "nb_size")):
        if case.get(theirs):
            assert summary.loc[ours, "estimate"] == pytest.approx(case[theirs], rel=1e-3)
    for name, effect in case.get("ape", {}).items():
        row = fit.ape(our_name(case, name)).iloc[0]
        assert [row["estimate"], row["se"]] == pytest.approx([effect["estimate"], effect["se"]], rel=0.01), name


@pytest.mark.slow
@pytest.mark.parametrize("case", reference_cases(lambda name: "hurdle" in name))
def test_hurdle_fits_match(case):
    fit = reference_model(case).fit_ml(cov="hessian")
    summary, estimates = fit.summary(), fit.summary()["estimate"]
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-3)
    assert_coefficients(summary, case, case["amount"])
    assert_coefficients(summary, case, case["participation"], prefix="selection: ")
    expected = [case["amount"]["sigma_u"], case["amount"]["sigma_e"], case["participation"]["sigma_u"], case["rho"]]
    found = [*estimates[["sigma_unit", "sigma", "selection: sigma_unit"]], estimates.get("rho", 0)]
    assert found == pytest.approx(expected, rel=1e-3)


def test_wooldridge_2005_matches_lme4(union):
    """glmer with 25 adaptive nodes, polished on 200. This one needs no reference files."""
    options = {"family": "probit", "heterogeneity": "normal", "correlated": "chamberlain", "initial": "outcome"}
    fit = bc.CRE(UNION, union, unit="nr", time="year", **options).fit_ml(cov="hessian")
    summary = fit.summary()
    assert fit.loglik == pytest.approx(-1288.09107, abs=1e-4)
    assert summary.loc["lag(union)", ["estimate", "se"]].tolist() == pytest.approx([0.892796, 0.092476], rel=1e-4)
    assert summary.loc["sigma_unit", ["estimate", "se"]].tolist() == pytest.approx([1.093242, 0.090804], rel=1e-4)
    assert fit.ape()["estimate"].to_dict() == pytest.approx({"lag(union)": 0.173514, "married": 0.027581}, rel=1e-4)
    chances = fit.asf(at={"year": 1987, "married": [0, 1], "lag(union)": [0, 1]})["estimate"]
    assert chances.tolist() == pytest.approx([0.194776, 0.374312, 0.223659, 0.413581], rel=1e-4)
