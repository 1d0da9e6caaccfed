"""Chosen terms in tables and figures, and the figures of a fit against its data."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayescre as bc
from tests.panels import cre, simulate

DATA = simulate(units=100).assign(x2=lambda d: d["x"] ** 2, arm=lambda d: d["id"] % 2)
PERIODS = [f"C(t)[T.{t}]" for t in range(1, 5)]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return cre("y ~ x + x2 + C(t)", DATA).fit_ml()


@pytest.fixture(scope="module")
def groups():
    return bc.LatentGroups(
        "y ~ lag(y)", bc.simulate.sun(seed=1).data, unit="unit", time="time", membership="~ w"
    ).fit_ml()


@pytest.mark.parametrize(
    ("options", "terms"),
    [
        ({"keep": "x"}, ["x"]),
        ({"keep": ["x2", "Intercept"]}, ["x2", "Intercept"]),
        ({"keep": "C(t)"}, PERIODS),
        ({"keep": "mean(*)"}, ["mean(x)", "mean(x2)"]),
        ({"keep": re.compile("^x")}, ["x", "x2"]),
        ({"keep": "^x", "drop": "x2"}, ["x"]),
        ({"drop": [r"C\(t\)", "mean(", "sigma*"]}, ["Intercept", "x", "x2"]),
    ],
)
def test_terms_are_chosen_by_name_or_pattern(fit, options, terms):
    table = bc.table(fit, **options)
    assert table.frame.index.tolist() == terms
    assert [line.split()[0] for line in str(table).splitlines()[2 : 2 + 2 * len(terms) : 2]] == terms
    if "keep" in options:
        assert [label.get_text() for label in fit.plot_coefficients(**options).axes[0].get_yticklabels()] == terms


def test_a_pattern_that_matches_nothing_is_refused(fit):
    with pytest.raises(bc.BayesCREError, match="Did you mean 'Intercept'"):
        bc.table(fit, drop="intercept")
    with pytest.raises(bc.BayesCREError, match="leave no term"):
        bc.table(fit, keep="x", drop="x")


def test_latent_groups_stand_side_by_side(groups):
    table, lags = bc.table(groups, keep="lag(y)", labels={"lag(y)": "Lag"}), groups.summary().xs("lag(y)", level="term")
    header, _, row, *_ = str(table).splitlines()
    assert (header.split(), row.split()) == (
        ["Group", "1", "Group", "2"],
        ["Lag", *lags["estimate"].map("{:.3f}".format)],
    )
    assert table.frame.index.tolist() == ["Group 1: Lag", "Group 2: Lag"]
    drawn = [line.get_xdata()[0] for line, *_ in groups.plot_coefficients().axes[0].containers]
    assert drawn == pytest.approx(lags["estimate"].tolist())


def test_trajectories_show_the_observed_and_the_fitted_means(fit, groups):
    lines = fit.plot_trajectories(by="arm").axes[0].lines
    assert lines[3].get_ydata() == pytest.approx(DATA.query("arm == 1").groupby("t")["y"].mean())
    assert lines[2].get_ydata() == pytest.approx(fit.asf(by="t", subset="arm == 1")["estimate"])
    data, chances = bc.simulate.sun(seed=1).data, groups.group_probabilities()[2]
    last = data[data["time"] == data["time"].max()]
    observed = groups.plot_trajectories(by="group").axes[0].lines[3].get_ydata()[-1]
    assert observed == pytest.approx(np.average(last["y"], weights=last["unit"].map(chances)))


TIMES = {
    "labels": "w" + (DATA["t"] + 8).astype(str),
    "visit dates": pd.Timestamp("2020") + pd.to_timedelta(100 * DATA["t"] + DATA["id"], "D"),
    "periods": pd.PeriodIndex((2000 + DATA["t"]).astype(str), freq="Y"),
}


@pytest.mark.parametrize("time", TIMES)
def test_any_kind_of_period_is_drawn_in_order(time, quiet):
    fit = cre("y ~ x", DATA.assign(y=DATA["y"] + 5 * DATA["t"], t=TIMES[time])).fit_ml()
    for figure, panel in ((fit.plot_trajectories(), 0), (fit.plot_residuals(), 2)):
        figure.canvas.draw()
        assert (np.diff(figure.axes[panel].lines[1 - panel // 2].get_ydata().astype(float)) > -1).all()


def test_residuals_and_unit_effects_are_those_of_their_tables(fit):
    assert fit.plot_residuals().axes[0].lines[1].get_ydata() == pytest.approx(np.sort(fit.residuals()))
    drawn = fit.plot_unit_effects(centred=True).axes[0].containers[0][0].get_ydata().astype(float)
    assert drawn == pytest.approx(np.sort(fit.unit_effects(centred=True)["estimate"]))
    with pytest.raises(bc.BayesCREError, match="with time="):
        cre("y ~ x", DATA, time=None).fit_ml().plot_trajectories()


def test_a_report_opens_no_window(fit, tmp_path, monkeypatch):
    monkeypatch.setattr(plt, "new_figure_manager", None)
    assert fit.report(tmp_path / "fit.html").read_text(encoding="utf-8").count("data:image") == 3
