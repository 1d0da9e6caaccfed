"""Pooling of latent groups: its prior against a multivariate normal, and what each way of fitting makes of it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescre as bc
from bayescre.fitting.objective import Objective
from tests.models.test_latent_groups import KEYS, opposite_slopes
from tests.output.saved_fits import FOLDER

THREE = bc.LatentGroups("y ~ x", opposite_slopes(60), **KEYS, groups=3, correlated=None, pooling=0.3)


def sun(slopes=(0.25, 0.5), seed=0, **options):
    data = bc.simulate.sun(slopes, seed=seed).data
    return bc.LatentGroups("y ~ lag(y)", data, **KEYS, membership="~ w", **options)


def pooling_sd(fit):
    return fit._fitted.problem.structure.parameters.pooling.value


def test_the_prior_is_the_usual_one_for_the_mean_and_normal_about_it():
    problem, spread = THREE._settled, opposite_slopes(60)["y"].std(ddof=0)
    parameters, posterior = problem.structure.parameters, Objective(problem.likelihood, priors=True)

    def log_prior(theta):
        own = theta[parameters.groups]  # two whitened coefficients, and two log sds
        mean, sds = own.mean(axis=0), 0.3 * np.array([0.4, 0.4, 1, 1])
        of_means = stats.norm.logpdf(mean[:2]) + stats.halfnorm.logpdf(np.exp(mean[2:]), scale=2.5 * spread) + mean[2:]
        # Two groups' deviations from the mean fix the third's, and move the three values with a Jacobian of 3.
        about = stats.multivariate_normal.logpdf(((own - mean) / sds)[:2].T, cov=np.eye(2) - 1 / 3) - np.log(3 * sds**2)
        return of_means.sum() + about.sum() + stats.norm.logpdf(theta[-2:], scale=1.5).sum()

    theta = np.random.default_rng(0).normal(0, 0.3, parameters.size)
    found = [with_priors - alone for with_priors, alone in zip(posterior(theta), problem.likelihood.total(theta))]
    slopes = [(log_prior(theta + step) - log_prior(theta - step)) / 2e-5 for step in 1e-5 * np.eye(len(theta))]
    assert found[0] == pytest.approx(log_prior(theta), abs=1e-4)
    assert found[1] == pytest.approx(slopes, abs=1e-3)


def test_draws_from_the_prior_treat_every_pair_of_groups_alike():
    parameters = THREE._settled.structure.parameters
    own = parameters.draw(np.random.default_rng(0), 20_000)[:, parameters.groups]
    gaps = (own - np.roll(own, 1, axis=1)).std(axis=0) / np.sqrt(2)
    assert gaps == pytest.approx(np.tile([0.12, 0.12, 0.3, 0.3], (3, 1)), rel=0.03)
    assert own.mean(axis=1)[:, :2].std(axis=0) == pytest.approx(1, rel=0.03)


def test_maximum_likelihood_has_no_pooling_and_distinct_groups_feel_little(quiet):
    data = opposite_slopes()
    pooled, apart = (bc.LatentGroups("y ~ x", data, **KEYS, pooling=x) for x in (True, False))
    mode, maximum = pooled.fit_map(starts=12), pooled.fit_ml(starts=12)
    pd.testing.assert_frame_equal(maximum.summary(), apart.fit_ml(starts=12).summary(), check_exact=True)
    assert f"pooling sd is held at {pooling_sd(mode):.2g}" in repr(mode)
    assert "pooling" not in repr(maximum) + repr(apart).lower()
    assert "with an sd learnt from the data" in " ".join(repr(pooled).split())
    moves = (mode.summary() - maximum.summary())["estimate"] / maximum.summary()["se"]
    assert moves.xs("x", level="term").abs().max() < 0.3


def test_a_parameter_with_the_users_prior_keeps_it_in_each_group():
    priors = {"x": bc.Prior("Normal", sigma=2), "sigma": bc.Prior("Exponential")}
    model = bc.LatentGroups("y ~ x", opposite_slopes(60), **KEYS, priors=priors, pooling=0.2)
    assert {free.stem for free in model._settled.structure.parameters.pooled} == {"beta_whitened", "sigma_unit"}
    assert "Not pooled, as each group has your prior: 'x', 'sigma'" in " ".join(repr(model).split())


@pytest.mark.slow
def test_barely_distinct_groups_do_not_collapse(quiet):
    """Without pooling the smaller group holds about 2% of the units, and its slope's interval is about 11 wide."""
    fits = [sun(seed=seed).fit(400, 300, chains=1, cores=1, seed=0, progressbar=False) for seed in range(4)]
    slopes = pd.concat(fit.summary().xs("lag(y)", level="term") for fit in fits)
    assert min(fit.group_shares()["estimate"].min() for fit in fits) > 0.15
    assert (slopes["upper"] - slopes["lower"]).mean() < 0.5


@pytest.mark.slow
def test_a_saved_fit_keeps_its_sd_and_one_by_ml_learns_it_later(tmp_path, quiet):
    model = sun((0.25, 0.75))
    mode = model.fit_map()
    loaded = bc.load(mode.save(tmp_path / "map.nc"))
    assert pooling_sd(loaded) == pooling_sd(mode)
    pd.testing.assert_frame_equal(loaded.robust().summary(), mode.robust().summary())
    assert loaded.model.fit_ml().loglik == pytest.approx(model.fit_ml().loglik)
    assert pooling_sd(bc.load(model.fit_ml().save(tmp_path / "ml.nc")).model.fit_map()) == pooling_sd(mode)
    pd.testing.assert_frame_equal(
        sun((0.25, 0.75), pooling=pooling_sd(mode)).check_prior(30).table, model.check_prior(30).table
    )


@pytest.mark.parametrize("number", [1, 2])
def test_fits_saved_by_a_release_have_no_pooling(number, quiet):
    assert bc.load(FOLDER / f"format{number}_groups.nc").model._settled.structure.parameters.pooling is None


@pytest.mark.parametrize("value", [0, -1.0, "yes", None, np.nan])
def test_a_bad_value_is_refused(value):
    with pytest.raises(bc.BayesCREError, match="pooling must be True, False or an sd"):
        sun(pooling=value)
