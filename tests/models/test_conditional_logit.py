"""The conditional logit, against R's survival package, statsmodels and a known truth."""

import numpy as np
import pytest
from statsmodels.discrete.conditional_models import ConditionalLogit

import bayescre as bc
from tests.panels import cre, simulate


def test_the_union_panel_matches_clogit(union):
    model = bc.ConditionalLogit("union ~ married + lwage + C(year) + black", union, unit="nr", time="year")
    fit = model.fit_ml(cov="hessian")
    assert (fit.loglik, fit.n_units, fit.n_obs) == (pytest.approx(-723.33557, abs=1e-3), 246, 1968)
    expected = [[0.230957, 0.171752], [0.689742, 0.167683]]
    assert fit.summary().iloc[:2, :2].to_numpy() == pytest.approx(np.array(expected), abs=1e-4)
    assert "Absorbed by the fixed effects: black." in fit.notes
    assert fit.robust().summary()["se"].tolist() == pytest.approx(model.fit_ml().summary()["se"].tolist())


def test_a_ragged_panel_matches_statsmodels_and_weights_are_copies():
    data = simulate("logit", 80, 7).sample(frac=0.7, random_state=0)
    peer = ConditionalLogit(data["y"], data[["x"]], groups=data["id"]).fit(method="newton", disp=0)
    fit = bc.ConditionalLogit("y ~ x", data, unit="id").fit_ml(cov="hessian")
    assert fit.summary().iloc[0, :2].tolist() == pytest.approx([peer.params["x"], peer.bse["x"]], rel=1e-4)
    doubled = bc.ConditionalLogit("y ~ x", data.assign(w=2), unit="id", weights="w").fit_ml(cov="hessian")
    assert doubled.vcov().to_numpy() == pytest.approx(fit.vcov().to_numpy() / 2)


@pytest.mark.parametrize("periods", [50, 300])
def test_long_panels_with_huge_regressors_stay_stable(periods):
    data = simulate("logit", 60, periods, sigma=2).assign(x=lambda d: 1e4 * d["x"] + 1e8)
    row = bc.ConditionalLogit("y ~ x", data, unit="id").fit_ml().summary().loc["x"]
    assert abs(row["estimate"] - 0.5e-4) < 3 * row["se"] < 2e-5


def test_what_it_cannot_do_is_refused():
    data = simulate("logit")
    for formula, message in [
        ("y ~ lag(y)", "lagged outcome"),
        ("y ~ z", "No regressor changes"),
        ("y ~ x + w", "'w' can"),
    ]:
        with pytest.raises(bc.BayesCREError, match=message):
            bc.ConditionalLogit(formula, data.assign(w=data["y"] * (data["id"] < 9)), unit="id", time="t").fit_ml()


def test_hausmans_test_sees_an_omitted_mean_and_compare_estimators_has_the_row(quiet):
    data = simulate("logit", 1500)
    conditional = bc.ConditionalLogit("y ~ x", data, unit="id").fit_ml()
    right, wrong = (cre("y ~ x", data, "logit", correlated=terms).fit_map() for terms in ("mundlak", None))
    assert bc.hausman_test(conditional, wrong).p_value < 0.001 < 0.05 < bc.hausman_test(right, conditional).p_value
    table = bc.compare_estimators(right)["conditional logit"]
    assert table.loc["coefficient", "x"].tolist() == pytest.approx(conditional.summary().iloc[0, :2].tolist())
    assert table.loc["APE"].isna().all(axis=None)
