"""Ordered, binomial, zero-inflated, gamma, beta and fractional outcomes."""

import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescre as bc
from bayescre.cli import main
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.summary import summary_values
from tests.integration.oracle import dense_integral
from tests.outcomes import FAMILIES, KINDS, conditional_density, outcome_panel, reference_outcome_model
from tests.panels import cre, reference_file

LABELS = ["poor", "fair", "good", "great"]


def model_of(kind, data, heterogeneity="normal", formula="y ~ x", **options):
    return cre(formula, data, FAMILIES[kind], heterogeneity, **options)


def labelled(data):
    return data.assign(y=pd.Categorical.from_codes(data["y"].astype(int) - 1, LABELS, ordered=True))


def dense(kind, data, values):
    def unit(rows):
        def integrand(v):
            index = values.get("Intercept", 0) + values["x"] * rows["x"].to_numpy() + values["sigma_unit"] * v[:, None]
            return conditional_density(kind, rows, index, values).sum(axis=1) + stats.norm.logpdf(v)

        return dense_integral(integrand, 12.0)

    return [unit(rows) for _, rows in data.groupby("id")]


def assert_scores(likelihood, theta, tolerance=1e-6):
    steps = 1e-5 * np.eye(len(theta))
    slopes = [likelihood.units(theta + step).loglik - likelihood.units(theta - step).loglik for step in steps]
    assert likelihood.scores(theta) == pytest.approx(np.transpose(slopes) / 2e-5, rel=10 * tolerance, abs=tolerance)


@pytest.mark.parametrize(
    "name",
    ["ordered_probit_german", "ordered_logit_german", "binomial_cbpp", "zip_german", "zinb_german", "gamma_randhie",
     "beta_sumhes", "fracprobit_mathpnl"],
)  # fmt: skip
def test_reference_fits(name, quiet):
    case = next(x for x in json.loads(reference_file("models/references.json").read_text()) if x["name"] == name)
    fit = reference_outcome_model(case).fit_ml(cov="sandwich" if "ape" in case else "hessian")
    table, others = fit.summary(), case.get("se_other", {})
    assert fit.loglik == pytest.approx(case["loglik"], abs=0.001)
    assert table.loc[list(case["se"]), "se"].tolist() == pytest.approx(list(case["se"].values()), rel=0.02)
    assert np.abs((table["estimate"] - pd.Series(case["coef"])) / table["se"]).max() < 0.01
    if "cuts" in case:
        cuts = table.filter(like="cut: ", axis=0)
        assert (cuts["estimate"].tolist(), cuts.index[0]) == (pytest.approx(case["cuts"], abs=0.002), "cut: 0|1")
        assert cuts["se"].tolist() == pytest.approx(others["cuts"], rel=0.02)
    for term, se in others.get("inflation_coef", {}).items():
        assert table.loc[f"inflation: {term}", "se"] == pytest.approx(se, rel=0.02)
    if "ape" in case:
        assert fit.ape(list(case["ape"]))["estimate"].tolist() == pytest.approx(list(case["ape"].values()), abs=1e-5)


@pytest.mark.parametrize(("periods", "sigma"), [(5, 1.0), (2, 3.0), (40, 2.0)])
@pytest.mark.parametrize("kind", KINDS)
def test_units_match_a_dense_integral_and_finite_differences(kind, periods, sigma, quiet):
    data = outcome_panel(kind, 20, periods, sigma * (0.5 if kind == "beta" else 1)).sample(frac=0.9, random_state=0)
    model = model_of(kind, data, correlated=None)
    theta, likelihood = model.fit_map()._fitted.mode.theta + 0.01, model._problem.likelihood
    expected = dense(kind, data, summary_values(likelihood.structure, theta))
    assert likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-6)
    assert_scores(likelihood, theta, 1e-5)


@pytest.mark.parametrize("kind", ["zip", "zinb"])
def test_a_unit_with_two_peaks(kind, quiet):
    """All zeros are either structural, at the prior's centre, or the counts of a very low effect."""
    data = outcome_panel(kind, 6, 12).assign(y=lambda d: d["y"] * (d["id"] > 0), x=lambda d: d["x"] / 10)
    likelihood = model_of(kind, data, correlated=None)._problem.likelihood
    parameters, v = likelihood.structure.parameters, np.linspace(-8, 8, 801)
    wanted = {"Intercept": 5.0, "inflation: Intercept": 0.5, "sigma_unit": np.log(1.7), "nb_size": 3.0}
    now = dict(zip((row.name for row in parameters.reported), parameters.coordinates(parameters.start)))
    theta = parameters.moved(parameters.start[None], {x: wanted[x] - now[x] for x in now.keys() & wanted})[0]
    values = summary_values(likelihood.structure, theta)
    curve = conditional_density(kind, data[:12], 5 + 1.7 * v[:, None] + np.zeros(12), values).sum(axis=1) - v**2 / 2
    peaks = curve[1:-1][(np.diff(curve)[:-1] > 0) & (np.diff(curve)[1:] < 0)]
    assert (len(peaks), np.ptp(peaks) < 5) == (2, True)
    assert likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(dense(kind, data, values), abs=1e-6)


@pytest.mark.parametrize("ar1", [-0.7, 0.3, 0.9])
def test_an_ordered_probit_with_lasting_errors_is_a_normal_box(ar1, quiet):
    data = outcome_panel("ordered_probit", 12, 4).query("t != 2")
    likelihood = model_of("ordered_probit", data, correlated=None, errors="ar1")._problem.likelihood
    theta = likelihood.structure.parameters.start + 0.1
    theta[likelihood.structure.parameters.position("ar1_atanh")] = np.arctanh(ar1)
    values, t = summary_values(likelihood.structure, theta), np.array([0, 1, 3])
    cuts = np.array([-12, *(x for name, x in values.items() if name.startswith("cut")), 12])
    normal, (nodes, weights) = (
        stats.multivariate_normal(cov=values["sigma_unit"] ** 2 + ar1 ** abs(t[:, None] - t)),
        np.polynomial.legendre.leggauss(70),
    )
    expected = []
    for _, rows in data.groupby("id"):
        low, high = (cuts[rows["y"].astype(int) - j] - values["x"] * rows["x"].to_numpy() for j in (1, 0))
        grid = np.stack(np.meshgrid(*(np.outer(high - low, nodes + 1) / 2 + low[:, None])), axis=-1)
        expected.append(np.log(normal.pdf(grid) @ weights @ weights @ weights * np.prod((high - low) / 2)))
    assert likelihood.units(theta, SAMPLING_RULE).loglik == pytest.approx(expected, abs=1e-5)
    assert_scores(likelihood, theta, 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_family_recovers_its_truth_and_meets_everything(kind, tmp_path, misspecified):
    data = outcome_panel(kind, 300)
    fit = model_of(kind, data, "flexible").fit_laplace()
    row = fit.robust().summary().loc["x"]
    assert abs(row["estimate"] - 0.5) < 3 * row["se"]
    assert fit.check(2000).table["p_value"].min() > 0.01 / len(KINDS)  # a check's level, shared among the families
    score = {"quantity": "score"} if "ordered" in kind else {}
    assert fit.predict(**score)["estimate"].mean() == pytest.approx(data["y"].mean(), rel=0.15)
    step = fit.predict(data.assign(x=data["x"] + 0.01), **score) - fit.predict(**score)
    assert fit.ape(**score)["estimate"].item() == pytest.approx(step["estimate"].mean() / 0.01, rel=0.02)
    assert fit.loo().unreliable == 0
    assert fit.to_arviz().posterior_predictive["y"].mean().item() == pytest.approx(data["y"].mean(), rel=0.15)
    assert bc.load(fit.save(tmp_path / "fit.nc")).ape().equals(fit.ape())


@pytest.mark.parametrize("kind", KINDS)
def test_each_family_takes_slopes_mixtures_groups_and_a_first_period(kind, quiet):
    data = outcome_panel(kind, 24, 4)
    lag = "lag(y)" if "ordered" in kind else "np.tanh(lag(y))"
    for model in (
        model_of(kind, data, slopes="~ x"),
        model_of(kind, data, bc.Mixture(2)),
        model_of(kind, data, bc.Hermite(3)),
        model_of(kind, data, formula=f"y ~ {lag} + x", initial="heckman"),
        bc.LatentGroups("y ~ x", data, unit="id", family=FAMILIES[kind]),
    ):
        start = model._problem.structure.parameters.start
        assert_scores(model._problem.likelihood, start + np.random.default_rng(0).normal(0, 0.05, len(start)), 1e-4)
        assert len(model.check_prior(20).table) > 3


@pytest.mark.slow
def test_a_dynamic_ordered_probit(tmp_path):
    data = labelled(outcome_panel("ordered_probit", 500, 6, lag=0.4))
    fit = model_of("ordered_probit", data, formula="y ~ lag(y) + x").fit_map()
    table = fit.summary()
    assert {"cut: poor|fair", "lag(y)[T.great]", "first(y[T.good])"} <= set(table.index)
    assert "Intercept" not in table.index
    assert abs(table.loc["lag(y)[T.great]", "estimate"] - 1.2) < 3 * table.loc["lag(y)[T.great]", "se"]
    moves, effects = fit.dynamics()["estimate"], fit.ape()["estimate"]
    assert moves.groupby("from").sum().tolist() == pytest.approx([1] * 4, abs=1e-5)
    assert (moves["great"] - moves["poor"]).to_dict() == pytest.approx(effects["lag(y)[great]"].to_dict(), abs=1e-5)
    assert fit.asf(at={"lag(y)": "fair"})["estimate"].tolist() == pytest.approx(moves["fair"].tolist(), abs=1e-5)
    future = data.query("id < 3 and t > 3").assign(t=lambda d: d["t"] + 2).drop(columns="y")
    chances = fit.predict(future, kind="unit")["estimate"].unstack()
    assert (chances.shape, chances.sum(axis=1).tolist()) == ((6, 4), pytest.approx([1] * 6))
    assert "cut: poor|fair" in fit.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    assert len(fit.plot_dynamics().axes) == 4
    plt.close("all")


def test_an_ordered_probit_finds_lasting_errors(quiet):
    data = outcome_panel("ordered_probit", 150, 5, ar1=0.5)
    fit = model_of("ordered_probit", data, errors="ar1").fit_map()
    assert abs(fit.summary().loc["ar1", "estimate"] - 0.5) < 3 * fit.summary().loc["ar1", "se"]
    assert fit.check().passed
    chances = fit.predict(data.query("t == 4").assign(t=5, y=np.nan), kind="unit", quantity="score")["estimate"]
    assert np.corrcoef(chances, data.query("t == 4")["y"])[0, 1] > 0.85


def test_two_categories_are_a_probit():
    data = outcome_panel("ordered_probit", 100).assign(y=lambda d: 1 * (d["y"] > 2))
    ordered, binary = (cre("y ~ x", data, family).fit_ml() for family in ("ordered_probit", "probit"))
    intercept = binary.summary().loc["Intercept", "estimate"]
    assert (ordered.loglik, ordered.summary().loc["cut: 0|1", "estimate"]) == pytest.approx(
        (binary.loglik, -intercept), abs=1e-4
    )
    assert ordered.unit_effects()["estimate"].to_numpy() == pytest.approx(
        binary.unit_effects()["estimate"] - intercept, abs=1e-3
    )


def test_labelled_stata_values_keep_their_order(tmp_path, capsys):
    data = outcome_panel("ordered_logit", 80).astype({"y": int})
    data.to_stata(path := tmp_path / "panel.dta", write_index=False, value_labels={"y": dict(enumerate(LABELS, 1))})
    assert main(["fit", str(path), "y ~ x", "--unit", "id", "--family", "ordered_logit", "--method", "map"]) == 0
    assert "poor (1), fair (2), good (3), great (4)" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("kind", "flags", "row"),
    [
        ("binomial", ["binomial", "--trials", "n"], "mean(x)"),
        ("zinb", ["negbin", "--inflation", "~ x"], "inflation: x"),
    ],
)
def test_the_command_line(kind, flags, row, tmp_path, capsys):
    outcome_panel(kind, 100).to_csv(path := tmp_path / "panel.csv", index=False)
    assert main(["fit", str(path), "y ~ x", "--unit", "id", "--method", "map", "--family", *flags]) == 0
    assert row in capsys.readouterr().out


def test_a_fraction_is_always_robust(tmp_path):
    data = outcome_panel("binomial", 200).assign(y=lambda d: d["y"] / d["n"])
    model = bc.CRE("y ~ x", data, unit="id", family="fractional")
    point, posterior = model.fit_ml(), model.fit(seed=1, progressbar=False)
    assert posterior.ape().columns.name == model.fit_map().ape().columns.name == "robust by id"
    assert posterior.ape().to_numpy() == pytest.approx(point.ape().to_numpy(), rel=0.1)
    assert "Not available. A fractional" in point.report(tmp_path / "fit.html").read_text(encoding="utf-8")
    for call, message in [
        (lambda: model.fit_ml(cov="hessian"), "quasi-likelihood"),
        (point.check, "only the mean"),
        (lambda: cre("y ~ x", data, "fractional"), "no density to choose"),
        (lambda: bc.LatentGroups("y ~ x", data, unit="id", family="fractional"), "whole distribution"),
    ]:
        with pytest.raises(bc.BayesCREError, match=message):
            call()


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("ordered_probit", lambda d: labelled(d)["y"].astype(str), "text with no order.*ordered=True"),
        ("ordered_probit", lambda d: labelled(d)["y"].cat.add_categories("best"), "category 'best'.*Merge"),
        ("ordered_probit", lambda d: labelled(d.assign(y=2))["y"], "is constant"),
        ("ordered_logit", lambda d: d["x"], "different values"),
        ("ordered_logit", lambda d: d["y"].where(d.index > 0, 2.5), "Round them"),
        ("binomial", lambda d: d["y"] + 20, "more successes than trials"),
        ("binomial", lambda d: d["y"] / d["n"], "fractional"),
        ("zip", lambda d: d["y"] + 1, "no zeros"),
        ("beta", lambda d: d["y"].round(1), "strictly between.*fractional"),
        ("beta", lambda d: 100 * d["y"], r"percentages: write I\(y / 100\)"),
        ("gamma", lambda d: d["y"].round(), "above zero.*hurdle"),
    ],
)
def test_bad_outcomes(kind, change, message):
    with pytest.raises(bc.BayesCREError, match=message):
        model_of(kind, outcome_panel(kind).assign(y=change))


def test_codes_for_missing_answers_are_pointed_out():
    data = outcome_panel("ordered_probit")
    for code in (-9, 99):
        with pytest.warns(bc.DataWarning, match=f"{code}, which look like codes"):
            model_of("ordered_probit", data.assign(y=data["y"].where(data.index % 30 > 0, code)))


def test_a_binomial_is_its_trials_one_by_one():
    data = outcome_panel("binomial", 40)
    long = data.loc[data.index.repeat(data["n"])].assign(y=lambda d: d.groupby(level=0).cumcount() < d["y"])
    whole = bc.CRE("y ~ x", data, unit="id", family=bc.Binomial("n", "probit"), correlated=None, heterogeneity="normal")
    apart = bc.CRE("y ~ x", long, unit="id", family="probit", correlated=None, heterogeneity="normal")
    ways = np.log(special.comb(data["n"], data["y"])).sum()
    assert whole.fit_ml().loglik == pytest.approx(apart.fit_ml().loglik + ways, abs=1e-5)
