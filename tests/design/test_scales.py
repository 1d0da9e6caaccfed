"""An outcome's labels: the order in which they are ranked, and what a formula sees of them."""

import itertools

import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from bayescre.cli import main
from bayescre.models.base import problem_of
from tests.panels import cre

WORDS = ["poor", "fair", "good", "very good"]
pytestmark = pytest.mark.usefixtures("misspecified")


@pytest.fixture(scope="module")
def data():
    """``y`` runs from 1 to 4. The tests hold each other way of writing it to the fit of these plain numbers."""
    rng, (ids, times) = np.random.default_rng(0), np.divmod(np.arange(600), 5)
    x = rng.normal(size=600)
    y = 1 + np.digitize(0.5 * x + rng.normal(size=120)[ids] + rng.normal(size=600), [-1, 0, 1])
    return pd.DataFrame({"id": ids, "t": times, "x": x, "y": y})


def written(data, labels):
    return data.assign(y=np.array(labels, object)[data["y"] - 1])


def ranked(data, labels):
    return data.assign(y=pd.Categorical.from_codes(data["y"] - 1, labels, ordered=True))


def on_scale(labels, ordered=True):
    ids, times = np.divmod(np.arange(30 * len(labels)), 3)
    codes = np.random.default_rng(0).permutation(len(ids)) % len(labels)
    y = pd.Categorical.from_codes(codes, labels, ordered=True) if ordered else np.array(labels)[codes]
    return pd.DataFrame({"id": ids, "t": times, "y": y})


def through_stata(data, labels, folder):
    data.to_stata(folder / "panel.dta", write_index=False, value_labels={"y": labels})
    return bc.read_panel(folder / "panel.dta")


def columns_of(terms, data, family="ordered_probit"):
    design = problem_of(cre(f"y ~ {terms}", data, family, correlated=None)).structure.design
    return design.matrix(design.parts["outcome"])


@pytest.mark.parametrize(
    ("labels", "named"),
    [
        ([*WORDS, "Refused", "Don’t know"], "'Refused', 'Don’t know'"),  # noqa: RUF001
        (["N/A", *WORDS], "'N/A'"),
        (["schlecht", "mittel", "gut", "Weiß nicht"], "'Weiß nicht'"),
        ([1, 2, 3, 4, 5, 8, 9], "8, 9"),
        ([1, 2, 3, 4, 7, 9], "7, 9"),
        ([*range(11), 77, 88, 99], "77, 88, 99"),
        ([-9, -8, -1, 1, 2, 3, 4], "-9, -8, -1"),
        ([-1, *range(11)], "-1"),
        ([-9, -2, -1, 0, 1, 2, 98], "-9, 98"),
        ([10, 20, 30, 999], "999"),
    ],
)
def test_codes_and_labels_for_no_answer_are_named(labels, named):
    with pytest.warns(bc.DataWarning, match=rf"values {named}, which look like.*bc.OrderedLogit\(categories="):
        model = cre("y ~ 1", on_scale(labels), "ordered_logit")
    assert "missing answer" in repr(model)


def test_a_code_gives_away_a_label_in_any_language(data, tmp_path):
    labels = {1: "huono", 2: "kohtalainen", 3: "hyvä", 9: "en osaa sanoa"}
    with pytest.warns(bc.DataWarning, match=r"'en osaa sanoa'.*categories=\['huono', 'kohtalainen', 'hyvä'\]"):
        cre("y ~ x", through_stata(data.replace({"y": {4: 9}}), labels, tmp_path), "ordered_probit")


@pytest.mark.parametrize(
    "labels",
    [
        sorted(WORDS),
        ["high", "low", "medium"],
        ["Good", "Poor", "excellent", "fair"],
        ["excellent", "Fair", "good", "Poor"],
        ["bon", "excellent", "mauvais", "moyen"],
        ["1 worst", "10 best", "2", "3", "5 middling"],
        ["good", "poor", "fair"],
    ],
)
def test_an_order_that_is_alphabetical_or_jumbled_is_named(labels):
    with pytest.warns(bc.DataWarning, match=f"{labels[0]!r} < {labels[1]!r}.*categories=") as caught:
        cre("y ~ 1", on_scale(labels), "ordered_probit")
    assert len(caught) == 1
    cre("y ~ 1", on_scale(labels), bc.OrderedProbit(labels))  # listing it confirms it


@pytest.mark.parametrize(
    "labels",
    [
        WORDS, WORDS[::-1], ["bad", "fair", "good"], ["mild", "moderate", "severe"], ["A", "B", "C", "D"],
        ["AA", "A", "BBB"], ["stage I", "stage II", "stage III"], ["1 poor", "2 fair", "3 good"],
        ["0-9", "10-19", "20+"], ["high", "low"], ["disagree", "don't know", "agree"], ["never", "sometimes", "often"],
        ["no teeth missing", "some missing", "all missing"], ["not at all", "a little", "a lot"],
        list(range(1, 10)), list(range(11)), [7, 8, 9], [-2, -1, 0, 1, 2], [-2, -1, 1, 2], [-1, 0, 1, 2, 3],
        [-9, -3, 0, 3, 9], [0, 25, 50, 75, 100], [0, 33, 66, 99], [1, 2, 4, 8], [0, 1, 2, 3, 5, 8], [1, 3, 5, 7, 9],
        [0, 1, 10, 100], [1, 2, 3, 4, 5, 7], [0, 500, 5000, 50000], [5, 4, 3, 2, 1], [-5, -4, -3],
    ],
    ids=str,
)  # fmt: skip
def test_an_ordinary_scale_gets_no_warning(labels):
    assert "categories=" not in repr(cre("y ~ 1", on_scale(labels), "ordered_probit"))


@pytest.mark.slow
def test_listed_categories_read_any_spelling_and_leave_other_labels_out(data, tmp_path):
    refused, text = data.index % 23 == 4, written(data, WORDS)
    spelt = text["y"].where(data.index % 2 == 0, text["y"].str.upper()).where(data.index % 3 > 0, text["y"].str.title())
    text["y"] = spelt.mask(refused, "Refused")
    with pytest.raises(bc.BayesCREError, match=r"no order: 'FAIR'.*categories=.*Capitals do not matter"):
        cre("y ~ x", text, "ordered_probit")
    with pytest.warns(bc.DataWarning, match=rf"{refused.sum()} rows: y is .* not among its categories \('Refused'\)"):
        fit = cre("y ~ x", text, bc.OrderedProbit(WORDS)).fit_ml()
    plain = cre("y ~ x", data[~refused], "ordered_probit").fit_ml()
    assert fit.summary().to_numpy() == pytest.approx(plain.summary().to_numpy(), abs=1e-6)
    assert "cut: good|very good" in fit.summary().index
    new, same = (frame.assign(id=frame["id"] + 1000) for frame in (text, data.assign(y=data["y"].mask(refused))))
    assert fit.predict(new, kind="unit").to_numpy() == pytest.approx(plain.predict(same, kind="unit").to_numpy())
    with pytest.raises(bc.BayesCREError, match="no level 'superb'"):
        fit.predict(new.assign(y="superb"), kind="unit")
    fit.save(tmp_path / "fit.nc")
    loaded = bc.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.ape(), fit.ape())
    assert repr(loaded.model) == repr(fit.model)


@pytest.mark.parametrize("listed", [WORDS, [4, 3, 2, 1], np.arange(4, 0, -1), ["4", "3", "2", "1"]], ids=str)
def test_labelled_values_are_listed_by_label_or_by_code(data, listed, tmp_path):
    coded = through_stata(data.assign(y=5 - data["y"]), dict(zip([4, 3, 2, 1], WORDS)), tmp_path)
    design = problem_of(cre("y ~ x", coded, bc.OrderedLogit(listed))).structure.design
    assert (design.y.tolist(), list(design.categories.values())) == (data["y"].tolist(), WORDS)


@pytest.mark.parametrize("flags", [WORDS, [", ".join(WORDS)]], ids=["apart", "commas"])
def test_the_command_line_takes_the_order(data, flags, tmp_path, capsys):
    written(data, WORDS).to_csv(path := tmp_path / "panel.csv", index=False)
    command = ["fit", str(path), "y ~ x", "--unit", "id", "--method", "ml", "--heterogeneity", "normal"]
    assert main([*command, "--family", "ordered_probit", "--categories", *flags]) == 0
    assert "poor (1), fair (2), good (3), very good (4)" in capsys.readouterr().out
    assert main([*command, "--categories", *flags]) == 1
    assert "--categories is for the ordered_probit or ordered_logit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("formula", "listed", "message"),
    [
        ("y ~ x", ["poor", "fair", "god"], "'god'. Did you mean 'good'"),
        ("y ~ x", "poor, fair", "must be a list"),
        ("y ~ x", set(WORDS), "must be a list"),
        ("y ~ x", ["poor", "poor", "fair"], "each of them once"),
        ("y ~ x", ["poor", None], "one label or number"),
        ("I(x > 0) ~ 1", [0, 1], "values of a column"),
        ("y ~ I(x * (lag(y) != 'bad'))", WORDS, r"no category 'bad'. Use one of 'poor' \(1\)"),
        ("y ~ I(x * (lag(y) != 0))", WORDS, "no category 0"),
        ("y ~ lag(y).isin(['poor', 'bad'])", WORDS, "no category 'bad'"),
    ],
)
def test_a_wrong_category_is_refused(data, formula, listed, message):
    with pytest.raises(bc.BayesCREError, match=message):
        cre(formula, written(data, WORDS), bc.OrderedProbit(listed))


def test_numbers_are_not_compared_with_text(data):
    with pytest.raises(bc.BayesCREError, match="holds numbers, and 'poor' is text"):
        cre("y ~ I(x * (lag(y) != 'poor'))", data, "ordered_probit")


@pytest.mark.parametrize(
    ("labelled", "plain"),
    [
        ("I(lag(y) == 'fair')", "I(lag(y) == 2)"),
        ("I('Fair' < lag(y))", "I(lag(y) > 2)"),
        ("lag(y) + I(x * (lag(y) != 'poor'))", "lag(y) + I(x * (lag(y) != 1))"),
        ("lag(y).isin(['poor', 'good'])", "lag(y).isin([1, 3])"),
        ("np.isin(lag(y), ['poor', 'good'])", "lag(y).isin([1, 3])"),
        ("lag(y).between('fair', 'good')", "lag(y).between(2, 3)"),
        ("I(lag(y).astype(str) == 'good')", "I(lag(y) == 3)"),
        ("I(x * lag(y).map({'poor': 1, 'fair': 4, 'good': 9, 'very good': 16}))", "I(x * lag(y) ** 2)"),
        ("lag(y >= 'good'):x", "lag(y >= 3):x"),
        ("I(lag(y) > lag(y, 2))", "I(lag(y) > lag(y, 2))"),
        ("C(lag(y), Treatment('good'))", "C(lag(y), Treatment(3))"),
        ("lag(y) + I(x * (first(y) == 'poor'))", "lag(y) + I(x * (first(y) == 1))"),
    ],
)
def test_a_term_sees_labels(data, labelled, plain, tmp_path):
    expected = columns_of(plain, data)
    assert np.array_equal(columns_of(labelled, ranked(data, WORDS)), expected)
    backwards = through_stata(data.assign(y=5 - data["y"]), dict(zip([4, 3, 2, 1], WORDS)), tmp_path)
    assert np.array_equal(columns_of(labelled, backwards, bc.OrderedProbit(WORDS)), expected)


@pytest.mark.parametrize("values", [[4, 3, 2, 1], [0, 1, 2, 3], [30, 10, 20, 0], [-3, -1, 1, 3], ["0", "2", "4", "6"]])
def test_a_term_sees_values(data, values):
    last = written(data, values).astype(float).groupby("id")["y"].shift().dropna()
    terms = f"I(lag(y) ** 3) + I(x * (lag(y) == {values[0]})) + I(lag(y) > {np.mean(np.array(values, float))}):x"
    expected = [last**3, data["x"][last.index] * (last == float(values[0]))]
    expected.append(data["x"][last.index] * (last > np.mean(np.array(values, float))))
    assert columns_of(terms, ranked(data, values))[:, 1:4] == pytest.approx(np.column_stack(expected))


def test_a_label_may_come_from_the_callers_code(data):
    worst = WORDS[:2]  # noqa: F841
    model = bc.CRE("y ~ lag(y).isin(worst)", ranked(data, WORDS), unit="id", time="t", family="ordered_probit")
    assert problem_of(model).structure.design.rows[:, 0].tolist() == (data.query("t < 4")["y"] <= 2).tolist()


@pytest.mark.parametrize("codes", [[0, 1, 2, 3], [10, 20, 30, 40], [3, 2, 1, 0]])
def test_a_term_sees_the_codes_of_labelled_values(data, codes, tmp_path):
    coded = written(data, codes).astype({"y": int})
    labelled = through_stata(coded, dict(zip(codes, WORDS)), tmp_path)
    found = columns_of("I(lag(y) * x)", labelled, bc.OrderedProbit(WORDS) if codes[0] > codes[1] else "ordered_probit")
    assert found[:, 1] == pytest.approx((coded.groupby("id")["y"].shift() * data["x"]).dropna())


def test_a_label_still_has_its_printed_number(data):
    for terms in ("I(lag(y) == 2) + I(lag(y) * x)", "C(lag(y), Treatment(3))"):
        assert np.array_equal(columns_of(terms, ranked(data, WORDS)), columns_of(terms, data))


@pytest.mark.parametrize("term", ["C(lag(y))", "C(lag(y), contr.treatment())"])
def test_a_factor_of_the_lag_keeps_its_released_names(data, term):
    names = cre(f"y ~ {term}", ranked(data, WORDS), "ordered_probit").fit_ml().summary().index
    assert names[:3].tolist() == [f"{term}[T.{number}]" for number in (2, 3, 4)]


def results(fit, data, setting):
    future = data.query("id < 4 and t > 2").assign(t=lambda d: d["t"] + 2).drop(columns="y")
    tables = [fit.summary(), fit.ape(), fit.dynamics(), fit.asf(at={"lag(y)": setting}), fit.predict(future, seed=1)]
    checks = fit.check(200, seed=1).table.select_dtypes("number").to_numpy().ravel()
    return np.array([*itertools.chain(*(table["estimate"] for table in tables)), *checks])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("labels", "term", "setting"), [(WORDS, "lag(y) >= 'good'", "fair"), ([40, 30, 20, 10], "lag(y) <= 20", 30)]
)
def test_effects_dynamics_checks_and_forecasts_see_the_same(data, labels, term, setting, quiet):
    plain = cre("y ~ x * I(lag(y) >= 3)", data, "ordered_probit").fit_ml()
    fit = cre(f"y ~ x * I({term})", written(data, labels), bc.OrderedProbit(labels)).fit_ml()
    assert results(fit, data, setting) == pytest.approx(results(plain, data, 2), abs=1e-6, nan_ok=True)


def test_a_yes_or_no_outcome_is_compared_with_its_labels(data, quiet):
    binary = data.assign(y=1 * (data["y"] > 2))
    text = binary.assign(y=np.where(binary["y"], "yes", "no"))
    plain = cre("y ~ x * I(lag(y) == 1)", binary, "probit").fit_ml()
    fit = cre("y ~ x * I(lag(y) == 'yes')", text, "probit").fit_ml()
    assert results(fit, data, "yes") == pytest.approx(results(plain, data, 1), abs=1e-6, nan_ok=True)
    assert np.array_equal(columns_of("I(lag(y) * x)", text, "probit"), columns_of("I(lag(y) * x)", binary, "probit"))


def test_a_subset_sees_labels_and_values(data):
    text = written(data, WORDS).assign(y=lambda d: d["y"].where(d.index % 2 == 0, d["y"].str.upper()))
    labelled = cre("y ~ x", text, bc.OrderedProbit(WORDS)).fit_ml()
    backwards = cre("y ~ x", ranked(data, [4, 3, 2, 1]), "ordered_probit").fit_ml()
    y = data.groupby("id")["y"]
    for fit, subset, rows in [
        (labelled, "y == 'good'", data["y"] == 3),
        (labelled, "y > 'fair'", data["y"] > 2),
        (labelled, "first(y) == 'poor'", y.transform("first") == 1),
        (backwards, "y > 3", data["y"] == 1),
        (backwards, "mean(y) > 3", y.transform("mean") < 2),
    ]:
        pd.testing.assert_frame_equal(fit.ape(subset=subset), fit.ape(subset=rows))
