"""The Hausman and Mundlak tests."""

import numpy as np
import pytest

import bayescre as bc
from tests.panels import cre, simulate


def fits(effects, sieve):
    data = simulate("poisson", units=500, intercept=1, effects=effects)
    return [cre("y ~ x", data, "poisson", kind).fit_map(starts=1) for kind in ("normal", sieve)]


@pytest.mark.parametrize("sieve", [bc.Hermite(4), "flexible"], ids=str)
def test_a_skewed_effect_is_rejected_and_a_normal_one_is_not(sieve, misspecified):
    assert bc.hausman_test(*fits(lambda rng, size: rng.exponential(size=size), sieve)).p_value < 1e-4
    assert bc.hausman_test(*fits(None, sieve)).p_value > 0.01


def test_the_bootstrap_agrees_with_the_chi_squared(misspecified):
    pair = fits(None, bc.Hermite(4))
    assert bc.hausman_test(*pair, bootstrap=99, cores=1).p_value == pytest.approx(
        bc.hausman_test(*pair).p_value, abs=0.17
    )


def test_fits_that_differ_otherwise_are_refused():
    normal, sieve = fits(None, "flexible")
    with pytest.raises(bc.BayesCREError, match="and then one with"):
        bc.hausman_test(sieve, normal)
    with pytest.raises(bc.BayesCREError, match="differ only in"):
        bc.hausman_test(cre("y ~ x", simulate("poisson"), "poisson").fit_ml(), sieve)


def test_the_mundlak_test_of_one_term_is_its_squared_z():
    fit = cre("y ~ x", simulate(units=200)).fit_ml()
    row, test = fit.summary().loc["mean(x)"], bc.mundlak_test(fit)
    assert (np.sqrt(test.statistic), test.df) == (pytest.approx(row["estimate"] / row["se"]), 1)
    assert "is related" in str(test)
