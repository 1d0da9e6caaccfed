"""A column's name changes nothing but the label."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayescre as bc
from tests.panels import cre, simulate

OURS = [
    "sigma", "sigma_unit", "sigma_x", "sigma_slope", "sigma_total", "sigma_volatility", "rho", "share", "loading",
    "nb_size", "precision", "shape", "ar1", "Intercept", "category", "variable", "group", "beta", "kind", "term",
]  # fmt: skip
DATA = simulate("poisson", units=80, sigma=0.5).assign(v=lambda d: 0.1 * d["y"] + np.sin(d.index))
MODELS = {
    "poisson": lambda formula, data: cre(formula, data, "poisson"),
    "slope": lambda formula, data: cre(formula, data, slopes="~ x"),
    "hurdle": lambda formula, data: cre(
        formula, data, bc.Hurdle(selection="~ x", effects="independent"), bc.Mixture(2)
    ),
    "groups": lambda formula, data: bc.LatentGroups(formula, data, unit="id", time="t"),
}


def numbers(fit):
    stars = str(bc.table(fit, stars=True)).count("*")
    return np.concatenate([table.to_numpy().ravel() for table in (fit.summary(), fit.ape(), fit.icc())] + [[stars]])


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_a_regressor_with_one_of_our_names_is_refused_or_changes_nothing(model, quiet):
    plain, refused = MODELS[model]("y ~ x + v", DATA).fit_map(starts=2), {}
    expected, own = numbers(plain), set(plain.summary().index.get_level_values("term"))
    for name in OURS:
        try:
            fit = MODELS[model](f"y ~ x + {name}", DATA.rename(columns={"v": name})).fit_map(starts=2)
        except bc.BayesCREError as error:
            refused[name] = str(error)
            continue
        assert numbers(fit) == pytest.approx(expected, rel=1e-4, abs=1e-6, nan_ok=True), name
    assert own & set(OURS) <= refused.keys() <= own | {"loading"}
    assert all("Rename the column" in text for text in refused.values())


def test_a_column_called_like_a_mean_is_not_taken_for_it():
    data = DATA.assign(**{"mean(x)": DATA["z"]})
    found, expected = (cre("y ~ x", data, heterogeneity=bc.Normal(scale=f"~ {z}")).fit_ml() for z in ("`mean(x)`", "z"))
    assert found.loglik == pytest.approx(expected.loglik)


def test_a_prior_that_could_mean_two_things_is_refused():
    with pytest.raises(bc.BayesCREError, match="'shape', and so is a column"):
        cre(
            "y ~ shape",
            DATA.rename(columns={"v": "shape"}),
            heterogeneity="flexible",
            priors={"shape": bc.Prior("Normal")},
        )


@pytest.mark.parametrize("name", ["category", "variable"])
@pytest.mark.parametrize("family", ["ordered_probit", "poisson"])
def test_a_column_called_like_a_level_of_the_index_keeps_its_own(name, family, quiet):
    data = DATA.assign(y=DATA["y"].clip(upper=2), plain=DATA["id"] % 2, **{name: DATA["id"] % 2})
    fit, other = (cre(f"y ~ x + {column}", data, family).fit_ml() for column in (name, "plain"))
    for option, value in (("by", lambda column: column), ("at", lambda column: {column: [0, 1]})):
        table, expected = fit.ape("x", **{option: value(name)}), other.ape("x", **{option: value("plain")})
        assert (table.index.tolist(), table.to_numpy().tolist()) == (
            expected.index.tolist(),
            expected.to_numpy().tolist(),
        )
        assert len(fit.plot_ape("x", **{option: value(name)}).axes) == (2 if family == "ordered_probit" else 1)
    plt.close("all")


@pytest.mark.parametrize(
    ("families", "comparable"),
    [(("gaussian", "poisson"), False), (("tobit", "gaussian"), False), (("hurdle", "negbin"), False),
     (("tobit", "hurdle"), True), (("poisson", "negbin"), True)],
)  # fmt: skip
def test_a_density_is_not_ranked_against_a_probability(families, comparable, quiet):
    fits = {family: cre("y ~ x", DATA, family).fit_map() for family in families}
    if comparable:
        assert set(bc.compare(fits).index) == set(families)
    else:
        with pytest.raises(bc.BayesCREError, match="gives a probability and the other a density"):
            bc.compare(fits)
