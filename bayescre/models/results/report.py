"""A fit as one HTML page."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from bayescre.atomic_write import replacing, require_writable
from bayescre.errors import BayesCREError, held_warnings
from bayescre.models.results.plots import Plots
from bayescre.output import plots
from bayescre.output.canvas import off_screen
from bayescre.output.html import image_source, render
from bayescre.output.text import method_lines, model_sections
from bayescre.postestimation.effects.persistence import has_sources
from bayescre.version import VERSION


@dataclass(frozen=True)
class Section:
    title: str
    lines: Sequence[str] = ()
    table: pd.DataFrame | None = None
    image: str | None = None


def _effects(fit: Plots, title: str) -> Section:
    table = fit.ape()
    return Section(title, (), table, image_source(fit._plot_effects(table, "Average partial effect on", {})))


def _dynamics(fit: Plots, title: str) -> Section:
    table = fit.dynamics()
    if fit._structure.family.ordered:
        return Section(title, (), table, image_source(fit.plot_dynamics()))
    return Section(title, (), table, image_source(plots.persistence(table)) if "persistence" in table.index else None)


def _checks(fit: Plots, title: str) -> Section:
    check = fit.check()
    return Section(title, [check.verdict], check.table, image_source(plots.checks(check)))


def _analyses(fit: Plots) -> Iterator[tuple[str, Callable[[Plots, str], Section]]]:
    structure = fit._structure
    yield "Average partial effects", _effects
    if structure.design.formulas.lags or has_sources(structure):
        yield "State dependence", _dynamics
    if len(structure.parameters.groups) > 1:
        yield ("Groups", lambda fit, title: Section(title, (), fit.group_shares(), image_source(fit.plot_groups())))
    elif structure.heterogeneity.has_effect:
        yield "The unit effect", lambda fit, title: Section(title, image=image_source(fit.plot_density()))
    if structure.design.sample.windows:
        yield (
            "Sensitivity to the restriction",
            lambda fit, title: Section(title, image=image_source(fit.plot_sensitivity())),
        )
    yield "Predictive checks", _checks


def write_report(fit: Plots, path: Path) -> Path:
    require_writable(path)
    described = [Section(title, lines) for title, lines in model_sections(fit._problem).items()]
    sections = [section for section in described if section.title != "Priors"]
    sections += [
        Section("Diagnostics", method_lines(fit._fitted)),
        Section("Coefficients", fit._problem.remarks, fit.summary()),
    ]
    with held_warnings() as caught, off_screen():
        for title, make in _analyses(fit):
            try:
                sections.append(make(fit, title))
            except BayesCREError as error:
                sections.append(Section(title, [f"Not available. {error}"]))
    sections += [section for section in described if section.title == "Priors"]
    doubts = [*fit.warnings, *map(str, caught)]
    page = render("report.html", heading=fit._problem.heading, sections=sections, warnings=doubts, version=VERSION)
    with replacing(path) as temporary:
        temporary.write_text(page, encoding="utf-8")
    return path
