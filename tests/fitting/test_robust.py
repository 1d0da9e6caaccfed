"""Cluster-robust uncertainty: against other implementations, on every kind of fit, and in every output."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import linalg, stats

import bayescre as bc
from bayescre.cli import main
from tests.panels import cre, persistent, simulate

KEYS = {"unit": "id", "time": "t"}


def pooled(formula, data, family="gaussian", **options):
    return cre(formula, data, family, "none", correlated=None, **options)


@pytest.mark.parametrize("cluster", ["id", "state"])
@pytest.mark.parametrize(("family", "peer"), [("gaussian", smf.ols), ("probit", smf.probit), ("poisson", smf.poisson)])
def test_many_clusters_give_the_errors_of_statsmodels(family, peer, cluster, quiet):
    data = simulate(family, units=1200, sigma=0.5, intercept=-1).assign(state=lambda d: d["id"] // 2)
    data["x"] = np.tanh(data["x"])  # so that no cluster has much leverage
    options = {} if family == "gaussian" else {"disp": False}
    theirs = peer("y ~ x + z", data).fit(cov_type="cluster", cov_kwds={"groups": data[cluster]}, **options)
    model = pooled("y ~ x + z", data, family)
    for fit in (model.fit_ml(cluster=cluster), model.fit_map().robust(cluster)):
        assert fit.summary()["se"][:3].to_numpy() == pytest.approx(theirs.bse.to_numpy(), rel=0.03)


@pytest.mark.slow
def test_a_posterior_is_stretched_to_the_clustered_errors_of_generalised_least_squares():
    data = persistent(units=800)
    with pytest.warns(bc.UncertaintyWarning, match=r"'x' \(1\.\d times\).*fit\.robust\(\)"):
        fit = cre("y ~ x", data, correlated=None).fit(seed=0, progressbar=False)
    robust, (sigma_unit, sigma) = fit.robust(), fit.summary().loc[["sigma_unit", "sigma"], "estimate"]
    share = 1 - sigma / np.sqrt(sigma**2 + data["t"].nunique() * sigma_unit**2)
    whitened = data[["y", "x"]] - share * data.groupby("id")[["y", "x"]].transform("mean")
    theirs = smf.ols("y ~ x", whitened).fit(cov_type="cluster", cov_kwds={"groups": data["id"]})
    for row in (robust.summary().loc["x"], robust.ape().loc["x"]):  # the draws add an error of about 2%
        assert row["se"] == pytest.approx(theirs.bse["x"], rel=0.06)
        assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * theirs.bse["x"], rel=0.08)
    assert robust.summary()["estimate"].to_numpy() == pytest.approx(fit.summary()["estimate"].to_numpy())
    assert float(robust.idata["posterior"]["beta"][..., 1].std()) == pytest.approx(theirs.bse["x"], rel=0.06)
    assert (robust.warnings, len(fit.warnings)) == ([], 1)
    assert fit.warnings[0] in " ".join(str(fit).split())
    assert robust.loo().elpd == fit.loo().elpd
    pd.testing.assert_frame_equal(robust.check().table, fit.check().table)


def test_the_stretch_agrees_with_the_infinitesimal_jackknife(union_posterior):
    """Giordano and Broderick (2023): a unit's influence is its log-likelihood's covariance with the parameter."""
    fit, thetas = union_posterior, union_posterior._draws.points
    logs = np.array([fit.model._problem.likelihood.units(theta).loglik for theta in thetas])
    beta = fit.idata["posterior"]["beta"].to_numpy().reshape(len(thetas), -1)
    influence = (logs - logs.mean(axis=0)).T @ (beta - beta.mean(axis=0)) / len(thetas)
    jackknife = np.sqrt(len(influence)) * influence.std(axis=0)
    assert fit.robust().summary()["se"][:3].to_numpy() == pytest.approx(jackknife[:3], rel=0.08)


def test_unequal_clusters_get_the_errors_of_bell_and_mccaffrey():
    rng = np.random.default_rng(0)
    sizes = np.r_[600, 400, np.full(28, 40)]
    data = pd.DataFrame({"id": np.repeat(np.arange(30), sizes), "x": rng.normal(size=sizes.sum())})
    data["x"] += rng.normal(size=30)[data["id"]]
    x, ours, reduced, plain = np.column_stack([np.ones(len(data)), data["x"]]), [], [], []
    bread, blocks = np.linalg.inv(x.T @ x), list(data.groupby("id").indices.values())
    corrections = [linalg.fractional_matrix_power(np.eye(2) - x[r].T @ x[r] @ bread, -0.5) for r in blocks]
    for _ in range(10):
        data["y"] = data["x"] + rng.normal(size=len(data))
        residual = data["y"].to_numpy() - x @ bread @ x.T @ data["y"]
        scores = np.array([x[rows].T @ residual[rows] for rows in blocks])
        plain.append(np.linalg.norm(scores @ bread[1]))
        reduced.append(np.linalg.norm(np.einsum("gij,gj->gi", corrections, scores) @ bread[1]))
        ours.append(pooled("y ~ x", data, time=None).fit_ml().summary().loc["x"])
    ours = pd.DataFrame(ours)
    assert ours["se"].to_numpy() == pytest.approx(reduced, rel=0.03)
    assert np.mean(plain) < 0.95 * np.mean(reduced)
    assert ((ours["upper"] - ours["estimate"]) / ours["se"] > stats.t.ppf(0.975, 15)).all()


@pytest.mark.parametrize("method", ["fit_map", "fit_laplace"])
def test_only_a_wrong_model_is_warned_of(method, tmp_path):
    assert getattr(cre("y ~ x", persistent(correlation=0)), method)().warnings == []
    with pytest.warns(bc.UncertaintyWarning, match="too narrow.*'x'"):
        fit = getattr(cre("y ~ x", persistent()), method)()
    assert "These intervals are too narrow" in fit.report(tmp_path / "fit.html").read_text()
    assert bc.load(fit.save(tmp_path / "fit.nc")).robust().warnings == []


DATA = simulate("tobit", units=120, periods=4, lag=0.3).assign(state=lambda d: d["id"] // 3)
MODELS = {
    "cre": lambda: cre("y ~ lag(y) + x", DATA, "tobit", "flexible"),
    "groups": lambda: bc.LatentGroups("y ~ x", DATA, **KEYS, common=["sigma"]),
    "three periods": lambda: bc.ThreePeriod("y ~ lag(y) + x", DATA, **KEYS, family="tobit", proxy="x"),
    "two periods": lambda: bc.TwoPeriod("y ~ lag(y) + x", DATA, **KEYS, given="~ diff(x)"),
}
METHODS = {
    "posterior": lambda model: model.fit(60, 60, chains=2, seed=0, progressbar=False),
    "laplace": lambda model: model.fit_laplace(100),
    "map": lambda model: model.fit_map(starts=1),
    "bootstrap": lambda model: model.fit_ml("bootstrap", starts=1, replications=3, cores=1),
}


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", MODELS)
def test_every_fit_has_a_robust_form_that_saves_and_loads(model, method, tmp_path, quiet):
    fit = METHODS[method](MODELS[model]())
    before, robust = str(fit), fit.robust("state")
    loaded = bc.load(robust.save(tmp_path / "fit.nc"))
    assert (str(fit), str(loaded)) == (before, str(robust))
    assert "clustered by state (40 clusters)" in str(robust)
    for name in ("summary", "ape"):
        own, table = getattr(fit, name)(), getattr(robust, name)()
        assert table.columns.name == "robust by state"
        assert table["estimate"].to_numpy() == pytest.approx(own["estimate"].to_numpy())
        assert not np.allclose(table["se"], own["se"], equal_nan=True)
        pd.testing.assert_frame_equal(getattr(loaded, name)(), table)
    pd.testing.assert_frame_equal(loaded.robust().summary(), fit.robust().summary())


@pytest.mark.slow
def test_every_output_says_that_it_is_robust(tmp_path, quiet):
    fit = cre("y ~ lag(y) + x", DATA).fit_map()
    robust, label = fit.robust("state"), "robust by state"
    for name in ("summary", "ape", "asf", "dynamics", "density", "unit_effects", "predict"):
        assert (getattr(fit, name)().columns.name, getattr(robust, name)().columns.name) == (None, label)
        assert not np.allclose(getattr(fit, name)()["se"], getattr(robust, name)()["se"], equal_nan=True)
    for figure in (robust.plot_ape(), robust.plot_density(), robust.plot_asf("x")):
        assert label in figure.get_suptitle()
    plt.close("all")
    table = bc.table({"own": fit, "robust": robust})
    for text in (robust.report(tmp_path / "fit.html").read_text(), robust._repr_html_(), str(table), table.to_latex()):
        assert label in text


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ("stat", "Did you mean 'state'"),
        ("t", "'t' must be constant within each unit, but it changes in 120 units"),
        ("gappy", "'gappy' is missing in 4 fitted rows"),
        ("one", "at least two clusters"),
        (["id", "state"], "must name one column"),
    ],
)
def test_a_bad_cluster_is_explained(cluster, message, quiet):
    fit = cre("y ~ x", DATA.assign(one=1, gappy=lambda d: d["id"].where(d["id"] > 0))).fit_map()
    with pytest.raises(bc.BayesCREError, match=message):
        fit.robust(cluster)


def test_a_cluster_cannot_change_between_one_units_windows_or_runs(quiet):
    data = simulate("tobit", periods=7, lag=0.3).assign(era=lambda d: d["id"] * 2 + (d["t"] > 3))
    runs = cre("y ~ lag(y)", data[data["t"] != 3], gaps="split")
    for model in (runs, bc.TwoPeriod("y ~ x", data, **KEYS, given="~ diff(x)")):
        with pytest.raises(bc.BayesCREError, match="constant within each unit"):
            model.fit_map().robust("era")
    assert "(60 clusters)" in str(runs.fit_ml())


def test_few_or_dominant_clusters_are_warned_of():
    data = simulate(units=100).assign(region=lambda d: d["id"] // 20, rare=lambda d: (d["id"] < 2) * d["t"])
    with pytest.warns(bc.IdentificationWarning, match="only 5 clusters of 'region'"):
        assert len(cre("y ~ x", data).fit_map().robust("region").warnings) == 1
    with pytest.warns(bc.IdentificationWarning, match="fewer than 5 carry the information on 'rare'"):
        row = cre("y ~ x + rare", data, correlated=None).fit_ml().summary().loc["rare"]
    assert row["upper"] - row["estimate"] > 4 * row["se"]


def test_outer_product_errors_are_those_of_the_scores():
    data = simulate("probit", units=300)
    summary = pooled("y ~ x", data, "probit").fit_ml(cov="opg").summary()
    scores = pd.DataFrame(smf.probit("y ~ x", data).score_obs(summary["estimate"])).groupby(data["id"]).sum()
    assert summary["se"].to_numpy() == pytest.approx(np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), rel=1e-4)


def test_the_command_line_clusters(tmp_path, capsys):
    data = persistent().assign(state=lambda d: d["id"] // 4)
    data.to_csv(path := tmp_path / "panel.csv", index=False)
    command = ["fit", str(path), "y ~ x", "--unit", "id", "--heterogeneity", "normal", "--method", "map"]
    for flags, cluster in ((["--robust"], "id"), (["--cluster", "state"], "state")):
        assert main([*command, *flags]) == 0
        printed = capsys.readouterr()
        assert (f"robust by {cluster}" in printed.out, printed.err) == (True, "")
        assert f"{cre('y ~ x', data).fit_map(cluster=cluster).summary().loc['x', 'se']:.3f}" in printed.out
    assert main([*command, "--cluster", "t"]) == 1
    assert "constant within each unit" in capsys.readouterr().err


@pytest.mark.slow
def test_a_mixtures_noisy_curvature_is_no_false_alarm(quiet):
    def warned(data):
        fit = bc.LatentGroups("y ~ lag(y)", data, unit="unit", time="time", membership="~ w").fit_map(starts=24)
        return any("too narrow" in text for text in fit.warnings)

    assert sum(warned(bc.simulate.sun(units=100, periods=10, seed=seed).data) for seed in range(40)) <= 2
    data = bc.simulate.sun(units=1000, periods=10, seed=0).data
    assert warned(data.assign(y=data["y"] * np.exp(np.random.default_rng(0).normal(0, 0.3, len(data)))))
