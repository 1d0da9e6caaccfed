import _thread
import signal
import threading

import arviz
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescre as bc
from bayescre.fitting.objective import Objective
from bayescre.fitting.sampling import diagnostics
from bayescre.fitting.sampling.nuts import Chains
from bayescre.integration.kernels.batch import Rule
from tests.panels import cre, reference_cases, simulate
from tests.real_models import reference_model
from tests.sampled_effects import sampled_effects_probit

PANELS = ("wagepan_dyn_probit_w2005_col1", "psid_dyn_logit", "patents_poisson", "toenail_logit", "jtrain_tobit")


@pytest.mark.slow
@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
@pytest.mark.parametrize("case", reference_cases(lambda name: name in PANELS))
def test_real_panels_converge_with_default_settings(case, heterogeneity, misspecified):
    fit = reference_model(case, heterogeneity).fit(seed=0, progressbar=False)
    assert fit.summary()["r_hat"].max() <= 1.01
    assert fit.summary()["ess_bulk"].min() >= 400
    assert fit.idata["sample_stats"]["diverging"].mean() < 0.005


@pytest.mark.slow
def test_the_posterior_agrees_with_sampled_unit_effects(union_model, union_posterior):
    import nutpie

    design = union_model._problem.structure.design
    plain = sampled_effects_probit(design.matrix(design.parts["outcome"]), design.y, design.sample.unit_of_row)
    compiled = nutpie.compile_pymc_model(plain, var_names=["beta", "sigma_unit"])
    theirs = nutpie.sample(compiled, draws=1000, tune=400, chains=2, seed=0, progress_bar=False)
    pair = [
        np.dstack([trace["posterior"]["beta"], trace["posterior"]["sigma_unit"]])
        for trace in (theirs, union_posterior.idata)
    ]
    for moments in (pair, [(draws - pair[1].mean(axis=(0, 1))) ** 2 for draws in pair]):
        means = [x.mean(axis=(0, 1)) for x in moments]
        sizes = [diagnostics.convergence_table(dict(enumerate(np.moveaxis(x, 2, 0))))["ess_bulk"] for x in moments]
        error = np.sqrt(sum(x.var(axis=(0, 1)) / size for x, size in zip(moments, sizes)))
        assert np.abs((means[0] - means[1]) / error).max() < 4


def test_a_conjugate_posterior_is_reproduced():
    data = simulate("poisson", units=3, periods=2, sigma=0, seed=1)
    flat = {"Intercept": bc.Prior("Normal", sigma=1e3)}
    fit = cre("y ~ 1", data, "poisson", "none", priors=flat).fit(draws=5000, seed=0, progressbar=False)
    means = np.exp(fit.idata["posterior"]["beta"].to_numpy().ravel()[::5])
    assert stats.kstest(means, stats.gamma(data["y"].sum(), scale=1 / len(data)).cdf).pvalue > 0.001


def deepest_tree(fit):
    return fit.idata["sample_stats"]["tree_depth"].max().item()


@pytest.mark.slow
@pytest.mark.parametrize("heterogeneity", ["normal", "flexible"])
def test_short_paths_find_the_same_posterior_as_long_ones(union, heterogeneity, misspecified):
    model = bc.CRE(
        "union ~ lag(union) + married", union, unit="nr", time="year", family="probit", heterogeneity=heterogeneity
    )
    short, long = (model.fit(3000, seed=0, target_accept=given, progressbar=False) for given in (None, 0.9))
    assert deepest_tree(short) <= 2 < deepest_tree(long)
    one, other = short.summary(), long.summary()
    error = other["se"] * np.sqrt(1 / one["ess_tail"] + 1 / other["ess_tail"])
    for column, spread in (("estimate", 1), ("lower", 2.7), ("upper", 2.7)):  # 2.7: a normal's 2.5% point
        assert ((one[column] - other[column]).abs() < 4 * spread * error).all()


def test_a_skewed_posterior_has_the_tails_of_a_dense_integral(quiet):
    """The log of an sd near zero has a long tail on one side and a cliff on the other."""
    model = cre("y ~ 1", simulate("probit", units=30, periods=3, sigma=0), "probit")
    objective, logs = Objective(model._problem.likelihood, priors=True), np.linspace(-9, 2, 220)
    mass = np.exp([[objective(np.array([b, s]))[0] for b in np.linspace(-3, 3, 60)] for s in logs]).sum(axis=1)
    below = (np.cumsum(mass) - mass / 2) / mass.sum()
    drawn = np.log(model.fit(5000, seed=0, progressbar=False).idata["posterior"]["sigma_unit"].to_numpy())
    for share in (0.01, 0.05, 0.5, 0.95, 0.99):
        error = np.sqrt(share * (1 - share) / 3000)  # of so many independent draws
        assert np.mean(drawn < np.interp(share, below, logs)) == pytest.approx(share, abs=3 * error)


def test_a_seed_fixes_the_draws_whatever_the_cores(quiet):
    model = cre("y ~ x", simulate("logit"), "logit", "flexible")
    one, two, other = (
        model.fit(100, 100, seed=s, cores=c, progressbar=False).summary() for s, c in ((3, 1), (3, 2), (4, 2))
    )
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert not one.equals(other)


def test_tables_and_arviz_agree(union_posterior):
    summary, posterior = union_posterior.summary(prob=0.8), union_posterior.idata["posterior"]
    assert list(summary) == ["estimate", "se", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert summary.loc["married", "upper"] == pytest.approx(posterior["beta"].sel(term="married").quantile(0.9).item())
    assert "beta[lag(union)]" in arviz.summary(union_posterior.idata).index
    ml = union_posterior.model.fit_ml()
    for method, arguments in (("ape", []), ("asf", []), ("dynamics", []), ("density", [[-2, 0, 1.7]])):
        bayes, point = getattr(union_posterior, method)(*arguments), getattr(ml, method)(*arguments)
        assert list(bayes) == ["estimate", "se", "lower", "upper"]
        assert (np.abs(bayes["estimate"].to_numpy() - point["estimate"].to_numpy()) < bayes["se"]).all()


def test_short_chains_warn_with_a_remedy(union_model):
    with pytest.warns(bc.ConvergenceWarning) as caught:
        fit = union_model.fit(draws=20, tune=20, seed=0, progressbar=False)
    assert fit.warnings == [str(warning.message) for warning in caught]
    assert "Fit again with draws=" in str(fit).replace("\n    ", " ")
    assert caught[0].filename == __file__


def test_divergences_and_disagreement_are_put_in_words():
    draws = np.random.default_rng(0).normal(size=(4, 1000))
    table = diagnostics.convergence_table({"fine": draws, "stuck": draws + np.arange(4)[:, None]})
    divergent, apart, few = diagnostics.sampling_problems(table, Chains(draws, {"diverging": draws > 2}), 0.8)
    assert "draws diverged" in divergent
    assert "target_accept=0.95" in divergent
    assert "R-hat" in apart
    assert "for 'stuck'" in apart
    assert "'fine'" not in few


def test_a_coarse_rule_is_caught_by_the_recheck(union_model, monkeypatch):
    monkeypatch.setattr(diagnostics, "SAMPLING_RULE", Rule(spacing=4.0, tail=1e-2))
    with pytest.warns(bc.ConvergenceWarning, match="finer integration rule"):
        union_model.fit(seed=0, progressbar=False)


def test_an_interrupt_keeps_the_draws_so_far(union_model, monkeypatch, recwarn):
    import nutpie

    sample = nutpie.sample
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored

    def interrupted(*args, **options):
        threading.Timer(1.5, _thread.interrupt_main).start()
        return sample(*args, **options)

    monkeypatch.setattr(nutpie, "sample", interrupted)
    with pytest.warns(bc.ConvergenceWarning, match="interrupted"):
        fit = union_model.fit(draws=100_000, tune=20, chains=3, cores=2, seed=0, progressbar=False)
    assert 0 < fit.idata["posterior"].sizes["draw"] < 100_000
    assert np.isfinite(fit.summary()["estimate"]).all()


@pytest.mark.parametrize("options", [{"draws": 0}, {"chains": 1.5}, {"cores": 0}, {"target_accept": 80}])
def test_bad_settings_are_named(union_model, options):
    with pytest.raises(bc.BayesCREError, match=next(iter(options))):
        union_model.fit(**options)
