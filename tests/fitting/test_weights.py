"""Frequencies are copies of units; sampling weights are not."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bayescre as bc
from tests.panels import cre, simulate

DATA = simulate("poisson", sigma=0.5).assign(w=lambda d: 1 + d["id"] % 3, state=lambda d: d["id"] // 2)
COPIES = pd.concat([DATA[DATA["w"] > copy].assign(id=lambda d, c=copy: d["id"] + 100 * c) for copy in range(3)])


@pytest.mark.parametrize("options", [{}, {"cov": "hessian"}, {"cov": "opg"}, {"cluster": "state"}], ids=str)
def test_frequencies_give_the_results_of_the_expanded_data(options, quiet):
    weighted = cre("y ~ x", DATA, "poisson", weights="w").fit_ml(**options)
    repeated = cre("y ~ x", COPIES, "poisson").fit_ml(**options)
    assert weighted.loglik == pytest.approx(repeated.loglik)
    pd.testing.assert_frame_equal(weighted.summary(), repeated.summary(), rtol=2e-3)
    pd.testing.assert_frame_equal(weighted.ape(), repeated.ape(), rtol=2e-3)


def test_the_bootstrap_draws_each_copy_apart():
    model = cre("y ~ x", simulate(units=40).assign(w=25), weights="w")
    resampled = model.fit_ml("bootstrap", replications=150, cores=1).summary()["se"]
    assert resampled.to_numpy() == pytest.approx(model.fit_ml().summary()["se"].to_numpy(), rel=0.2)


def test_fractional_frequencies_suggest_sampling_weights():
    with pytest.warns(bc.DataWarning, match="sampling_weights="):
        cre("y ~ x", DATA.assign(w=DATA["w"] / 2), weights="w")


def test_sampling_weights_give_weighted_least_squares_with_clustered_errors():
    data = simulate(units=1000).assign(w=lambda d: 1 + d["id"] % 3)
    ours = cre("y ~ x", data, heterogeneity="none", correlated=None, sampling_weights="w").fit_ml().summary()
    theirs = smf.wls("y ~ x", data, weights=data["w"]).fit(cov_type="cluster", cov_kwds={"groups": data["id"]})
    assert ours["estimate"][:2].to_numpy() == pytest.approx(theirs.params.to_numpy(), abs=1e-6)
    assert ours["se"][:2].to_numpy() == pytest.approx(theirs.bse.to_numpy(), rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fit_ml", "fit_map", "fit_laplace", "fit"])
def test_sampling_weights_recover_the_population_from_a_sample_chosen_by_outcome(method):
    population = simulate("probit", units=12_000, intercept=-1.5)
    chance = np.where(population.groupby("id")["y"].transform("sum") >= 2, 0.3, 0.05)
    drawn = np.random.default_rng(1).random(12_000)[population["id"]] < chance
    sample = population.assign(w=1 / chance)[drawn]
    truth, naive = (cre("y ~ x", data, "probit").fit_ml().ape().loc["x"] for data in (population, sample))
    options = {"seed": 0, "progressbar": False} if method == "fit" else {}
    fit = getattr(cre("y ~ x", sample, "probit", sampling_weights="w"), method)(**options)
    weighted = fit.ape()
    assert weighted.columns.name == "robust by id"
    assert abs(weighted.loc["x", "estimate"] - truth["estimate"]) < 2.5 * weighted.loc["x", "se"]
    assert abs(naive["estimate"] - truth["estimate"]) > 5 * weighted.loc["x", "se"]


def test_the_scale_of_sampling_weights_does_not_matter(tmp_path):
    small, large = (
        cre("y ~ x", DATA.assign(w=DATA["w"] * scale), "poisson", sampling_weights="w").fit_laplace()
        for scale in (0.01, 1e4)
    )
    pd.testing.assert_frame_equal(small.summary(), large.summary(), rtol=1e-5)
    pd.testing.assert_frame_equal(bc.load(large.save(tmp_path / "fit.nc")).summary(), large.summary())


def test_what_sampling_weights_rule_out_is_refused():
    with pytest.raises(bc.BayesCREError, match="does not hold under sampling weights"):
        cre("y ~ x", DATA, sampling_weights="w").fit_map("hessian")
    with pytest.raises(bc.BayesCREError, match="constant within"):
        cre("y ~ x", DATA.assign(w=1 + DATA["t"]), sampling_weights="w")
    with pytest.raises(bc.BayesCREError, match="sampling weights"):
        bc.homogeneity_test(bc.LatentGroups("y ~ x", DATA, unit="id", sampling_weights="w"))
