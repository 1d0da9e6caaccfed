"""Plain-text descriptions of models and tables."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayescre.errors import count
from bayescre.likelihood.structure import Structure
from bayescre.panel.specification import OUTCOME

_WIDTH = 100


def number(value: float) -> str:
    """Three decimals, or three significant digits where that says more."""
    if np.isnan(value):
        return "n/a"
    return f"{value:,.3f}" if value == 0 or 0.01 <= abs(value) < 1e6 else f"{value:.3g}"


def format_table(table: pd.DataFrame) -> str:
    formats = {name: "{:,.0f}".format if str(name).startswith("ess") else number for name in table.columns}
    return table.rename_axis(index=[None] * table.index.nlevels).to_string(formatters=formats, na_rep="n/a")


def section(title: str, lines: Iterable[str]) -> list[str]:
    wrapped = [textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="    ") for line in lines]
    return ["", title, *wrapped] if wrapped else []


def describe_sample(structure: Structure) -> list[str]:
    design, sample = structure.design, structure.design.sample
    shortest, longest = sample.lengths.min(), sample.lengths.max()
    each = f"{longest} each" if shortest == longest else f"{shortest} to {longest} each"
    lines = [f"{count(design.n_units, 'unit')} ({sample.index.unit}), {count(design.n_obs, 'row')}, {each}"]
    if sample.index.periods is not None:
        lines.append(f"Time: {sample.index.time}, in steps of {sample.index.periods.description}")
    changes = np.bincount(sample.unit_of_row, sample.varies_within(design.y)) > 0
    entries = sample.index.ticks[sample.rows[sample.starts[:-1]]]
    kinds = {
        "with one row": np.sum(sample.lengths == 1),
        "whose outcome never changes": np.sum(~changes & (sample.lengths > 1)),
        "entering late": np.sum(entries > entries.min()) if sample.index.periods else 0,
    }
    lines += [f"Kept: {count(total, 'unit')} {kind}" for kind, total in kinds.items() if total]
    specification = design.formulas.specification
    if specification.weights:
        lines.append(
            f"Weights: {specification.weights}, which count as frequencies and sum to {design.weights.sum():,.6g}"
        )
    return lines + ([f"Offset: {specification.offset}"] if specification.offset else [])


def describe_model(title: str, structure: Structure) -> str:
    design, parameters = structure.design, structure.parameters
    part = design.parts[OUTCOME]
    unit_terms = [
        name for name, column in zip(part.names, part.columns) if column.per_unit and column.position
    ]
    equation = [structure.family.equation(design.formulas.outcome_name)]
    equation.append(f"c = v{' + terms in ' + ', '.join(unit_terms) if unit_terms else ''}")
    equation.append(f"v is {structure.heterogeneity.describe()}")
    if slope := structure.components[0].effect.slope:
        equation.append(f"The coefficient of {slope.name} varies over units too, and is correlated with v")
    priors = {row.name: row.prior for row in parameters.reported} | parameters.defaults
    width = max(map(len, priors))
    prior_lines = [f"{name:<{width}}  {prior}" for name, prior in priors.items()]
    if any(prior.endswith("*") for prior in priors.values()):
        prior_lines.append(
            "* Jointly normal, correlated as (X'X)^-1, so that units and origins do not matter."
        )
    absent = len(design.sample.index.ids) - len(np.unique(design.sample.owners))
    lost = [
        *map(str, design.sample.losses),
        *([f"{count(absent, 'unit')} had no usable row"] if absent else []),
    ]
    lines = [f"{title}: {design.formulas.specification.formula}", *section("Model", equation)]
    lines += section("Sample", describe_sample(structure)) + section("Left out", lost)
    return "\n".join(lines + section("Priors", prior_lines) + section("Notes", design.notes))
