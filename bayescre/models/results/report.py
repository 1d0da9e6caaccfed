"""A fit as one HTML page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayescre.atomic_write import replacing, require_writable
from bayescre.errors import BayesCREError, held_warnings
from bayescre.models.results.plots import Plots
from bayescre.output import plots
from bayescre.output.canvas import off_screen
from bayescre.output.html import image_source, render
from bayescre.output.text import method_lines, model_sections
from bayescre.postestimation.effects.persistence import has_sources
from bayescre.specification.structure import Structure
from bayescre.version import VERSION

_Content = tuple[Sequence[str], pd.DataFrame | None, Any]  # a section's lines, table and figure


@dataclass(frozen=True)
class Section:
    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    image: str | None = None


def _effects(fit: Plots) -> _Content:
    table = fit.ape()
    return (), table, fit._plot_effects(table, "Average partial effect on", {})


def _dynamics(fit: Plots) -> _Content:
    table = fit.dynamics()
    if fit._structure.family.ordered:
        return (), table, fit.plot_dynamics()
    return (), table, plots.persistence(table) if "persistence" in table.index else None


def _checks(fit: Plots) -> _Content:
    check = fit.check()
    return [check.verdict], check.table, plots.checks(check)


def _analyses(structure: Structure) -> Iterator[tuple[str, Callable[[Plots], _Content]]]:
    if structure.design.cells:
        yield "The effect on the treated", lambda fit: ((), fit.att(), None)
        yield "By time since adoption", lambda fit: ((), fit.att("event"), fit.plot_att())
    if structure.design.regressors or not structure.design.cells:
        yield "Average partial effects", _effects
    if structure.design.formulas.lags or has_sources(structure):
        yield "State dependence", _dynamics
    if len(structure.parameters.groups) > 1:
        yield "Groups", lambda fit: ((), fit.group_shares(), fit.plot_groups())
    elif structure.heterogeneity.has_effect:
        yield "The unit effect", lambda fit: ((), None, fit.plot_density())
    if structure.design.leaving and structure.heterogeneity.has_effect:
        yield "Dropout", lambda fit: ((), fit.dropout_effects(), fit.plot_sensitivity())
    if structure.design.sample.windows:
        yield "Sensitivity to the restriction", lambda fit: ((), None, fit.plot_sensitivity())
    yield "Predictive checks", _checks


def write_report(fit: Plots, path: Path) -> Path:
    require_writable(path)
    described = [Section(title, lines) for title, lines in model_sections(fit._problem).items()]
    sections = [section for section in described if section.title != "Priors"]
    sections.append(Section("Diagnostics", method_lines(fit._fitted)))
    sections.append(Section("Coefficients", fit._problem.remarks, fit.summary()))
    with held_warnings() as caught, off_screen():
        for title, make in _analyses(fit._structure):
            try:
                lines, table, figure = make(fit)
                sections.append(Section(title, lines, table, figure and image_source(figure)))
            except BayesCREError as error:
                sections.append(Section(title, [f"Not available. {error}"]))
    sections += [section for section in described if section.title == "Priors"]
    doubts = [*fit.warnings, *map(str, caught)]
    page = render("report.html", heading=fit._problem.heading, sections=sections, warnings=doubts, version=VERSION)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path
