"""Tables, figures and pages show the right numbers, and users' text stays text."""

import io
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayescre as bc
from tests.panels import cre, simulate

LABELS = ["<script>alert(1)</script>", "50% & more_", "=1+1", "$a^{$|"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    data = simulate(units=100).assign(kind=lambda d: np.random.default_rng(0).choice(["! base", *LABELS], len(d)))
    return cre("y ~ `<b>x</b>` + kind", data.rename(columns={"x": "<b>x</b>"}), correlated=None).fit_ml()


def test_html_is_escaped_and_self_contained(fit, tmp_path):
    report = fit.report(tmp_path / "report.html").read_text(encoding="utf-8")
    for text in (report, fit._repr_html_(), fit.model._repr_html_(), bc.table({"<i>": fit}).to_html()):
        page = Page(text)
        assert page.tags.isdisjoint({"script", "b", "i", "link"})
        assert all(label in page.text for label in LABELS)
    assert [source[:10] for source in Page(report).sources] == ["data:image"] * 3
    assert fit.check().verdict in Page(report).text


def test_latex_and_markdown_are_escaped(fit):
    table = bc.table({"a_b": fit})
    for piece in (
        r"50\% \& more\_",
        r"\textless{}script\textgreater{}",
        r"\$a\textasciicircum{}\{\$\textbar{}",
        r"a\_b",
    ):
        assert piece in table.to_latex()
    assert "<" not in table.to_markdown()
    assert {line.replace("\\|", "").count("|") for line in table.to_markdown().splitlines()[:-2]} == {3}


def test_a_table_lines_up_different_models():
    data = simulate()
    fits = {"short": cre("y ~ x", data, correlated=None).fit_ml(), "long": cre("y ~ x", data).fit_map()}
    lines, row = str(bc.table(fits, digits=2)).splitlines(), fits["long"].summary().loc["mean(x)"]
    place = next(j for j, line in enumerate(lines) if line.startswith("mean(x)"))
    assert [lines[place].split(), lines[place + 1].split()] == [
        ["mean(x)", f"{row['estimate']:.2f}"],
        [f"({row['se']:.2f})"],
    ]
    assert bc.table(fits, "ape").frame["short"].equals(fits["short"].ape().rename_axis(None))
    with pytest.raises(bc.BayesCREError, match="Fit each model first"):
        bc.table([fits["long"].model])


def test_figures_draw_their_tables(fit):
    figure = fit.plot_ape()
    figure.savefig(io.BytesIO())  # a dollar sign would fail here, if it were read as mathematics
    assert figure.axes[0].containers[0][0].get_xdata().tolist() == fit.ape()["estimate"].tolist()
    assert [label.get_text() for label in figure.axes[0].get_yticklabels()] == list(fit.ape().index)
    estimate, normal = fit.plot_density().axes[0].lines
    assert estimate.get_ydata() == pytest.approx(normal.get_ydata(), abs=1e-3)
    line = fit.plot_asf("<b>x</b>").axes[0].lines[0]
    assert np.diff(line.get_ydata()) / np.diff(line.get_xdata()) == pytest.approx(fit.ape()["estimate"].iloc[0])
    fit.plot_asf("kind").savefig(io.BytesIO())
    assert len(fit.plot_check().axes) == len(fit.check().table)
