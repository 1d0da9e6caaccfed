"""Plain-text descriptions of models and tables."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.design.formulas import FIRST_PERIOD, GIVEN, MEMBERSHIP, OUTCOME, PROXY
from bayescre.design.sample import INITIAL_PERIOD
from bayescre.errors import count, listing
from bayescre.fitting.draws import AdjustedDraws
from bayescre.fitting.fitted import ML, Fitted
from bayescre.fitting.problem import Problem
from bayescre.specification.structure import Structure

_WIDTH = 100


def number(value: float, digits: int = 3) -> str:
    """So many decimals, or so many significant digits where that says more."""
    if np.isnan(value):
        return "n/a"
    return f"{value:,.{digits}f}" if value == 0 or 10.0**-digits <= abs(value) < 1e6 else f"{value:.{digits}g}"


def cell(column: object, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    return f"{value:,.0f}" if str(column).startswith("ess") else number(value)


def format_table(table: pd.DataFrame) -> str:
    formats = {name: partial(cell, name) for name in table.columns}
    return table.rename_axis(index=[None] * table.index.nlevels).to_string(formatters=formats, na_rep="n/a")


def section(title: str, lines: Iterable[str]) -> list[str]:
    wrapped = [textwrap.fill(line, _WIDTH, initial_indent="  ", subsequent_indent="    ") for line in lines]
    return ["", title, *wrapped] if wrapped else []


def format_sections(heading: str, sections: Mapping[str, Iterable[str]]) -> str:
    return "\n".join([heading, *(line for title, lines in sections.items() for line in section(title, lines))])


def describe_sample(structure: Structure) -> list[str]:
    design, sample = structure.design, structure.design.sample
    lengths = np.unique_counts(sample.owners).counts if sample.windows else sample.lengths + structure.heckman
    each = f"{lengths.max()} each" if np.ptp(lengths) == 0 else f"{lengths.min()} to {lengths.max()} each"
    rows = count(structure.n_obs, "window" if sample.windows else "row")
    lines = [f"{count(len(lengths), 'unit')} ({sample.index.unit}), {rows}, {each}"]
    if sample.index.periods is not None:
        lines.append(f"Time: {sample.index.time}, in steps of {sample.index.periods.description}")
    changes = np.bincount(sample.unit_of_row, sample.varies_within(design.y)) > 0
    entries = sample.index.ticks[sample.rows[sample.starts[:-1]]]
    kinds = {
        "with one row": np.sum(sample.lengths == 1),
        "whose outcome never changes": np.sum(~changes & (sample.lengths > 1)),
        "entering late": np.sum(entries > entries.min()) if sample.index.periods else 0,
    }
    lines += [f"Kept: {count(total, 'unit')} {kind}" for kind, total in kinds.items() if total and not sample.windows]
    specification = design.formulas.specification
    if specification.weights:
        lines.append(
            f"Weights: {specification.weights}, which count as frequencies and sum to {design.weights.sum():,.6g}"
        )
    if design.surveyed:
        effective = design.weights.sum() ** 2 / (design.weights**2 / design.frequencies).sum()
        share = effective / design.frequencies.sum()
        lines.append(
            f"Sampling weights: {specification.sampling_weights}, with an effective sample size of {share:.0%}"
        )
    return lines + ([f"Offset: {specification.offset}"] if specification.offset else [])


def _equations(structure: Structure) -> list[str]:
    design, first = structure.design, structure.components[0]
    part = design.parts.get(GIVEN, design.parts[OUTCOME])
    terms = [name for name, column in zip(part.names, part.columns) if column.per_unit and column.position]
    effect = f"v{' + terms in ' + ', '.join(terms) if terms else ''}"
    lines = [structure.family.equation(design.formulas.outcome_name)]
    if first.proxy:
        lines += [
            f"c = loading u, with u = u: Intercept + {effect}",
            f"{design.parts[PROXY].names[1][2:-1]} = u + proxy: sigma e",
        ]
    else:
        lines.append(f"c = {effect}")
    lines.append(f"{'v and e are each' if first.proxy else 'v is'} {structure.heterogeneity.describe()}")
    if first.effect.slope:
        lines.append(f"The coefficient of {first.effect.slope.name} varies over units too, and is correlated with v")
    if groups := len(structure.parameters.groups):
        lines.append(
            f"{count(groups, 'latent group')}, with membership a logit in {', '.join(design.parts[MEMBERSHIP].names)}"
        )
    if structure.serial:
        lines.append("The errors are a stationary AR(1): those g periods apart have a correlation of ar1**g")
    if (links := structure.components[0].links) and links.continuous:
        lines.append("Time is continuous: g is the exact gap in steps, and ar1 = exp(-ar1_decay) cannot be negative")
    if structure.heckman:
        names = ", ".join(design.parts[FIRST_PERIOD].names)
        loading = "loading v + " * structure.heterogeneity.has_effect
        lines.append(f"The first outcome has Heckman's equation, with an index of {loading}terms in {names}")
    if first.initial:
        lines.append("The first outcome is normal within each group")
    return lines


def model_sections(problem: Problem) -> dict[str, list[str]]:
    structure, assumptions = problem.structure, list(problem.assumptions)
    design, parameters = structure.design, structure.parameters
    priors = parameters.printed_priors()
    width = max(map(len, priors))
    prior_lines = [f"{name:<{width}} ~ {prior}" for name, prior in priors.items()]
    if any(prior.endswith("*") for prior in priors.values()):
        prior_lines.append("* Jointly normal, correlated as (X'X)^-1, so that units and origins do not matter.")
    absent = len(design.sample.index.ids) - len(np.unique(design.sample.owners))
    used = {INITIAL_PERIOD: structure.heckman * design.n_units}
    losses = [replace(loss, rows=loss.rows - used.pop(loss.reason, 0)) for loss in design.sample.losses]
    lost = [str(loss) for loss in losses if loss.rows] + [f"{count(absent, 'unit')} had no usable row"] * bool(absent)
    sections = {"Model": _equations(structure), "Assumes": assumptions, "Sample": describe_sample(structure)}
    sections |= {"Left out": lost, "Priors": prior_lines, "Notes": design.notes}
    return {title: lines for title, lines in sections.items() if lines}


def method_lines(fitted: Fitted) -> list[str]:
    """How a fit was made."""
    if not fitted.sampled:
        return _point_lines(fitted)
    lines = [f"Laplace with importance resampling: Pareto k {fitted.pareto_k:.2f}, {fitted.ess:,.0f} effective draws"]
    if fitted.chains:
        diverging, table = fitted.chains.statistics["diverging"], fitted.convergence
        lines = [
            f"NUTS: {count(len(diverging), 'chain')} of {count(diverging.shape[1], 'draw')}, {diverging.sum():,} "
            f"divergent; largest R-hat {table['r_hat'].max():.3f}, smallest bulk ESS {table['ess_bulk'].min():,.0f}",
            *(f"A first run was {run.outcome}. See fit.sampling." for run in fitted.chains.runs[:-1]),
        ]
    if isinstance(fitted.draws, AdjustedDraws):
        return [*lines, f"The draws are stretched to {fitted.draws.sandwich.description}"]
    shared = fitted.problem.structure.design.shares_windows
    return [*lines, *["The draws are widened to allow for windows of the same unit."] * shared]


def _point_lines(fitted: Fitted) -> list[str]:
    lines = [f"{fitted.method}: log-likelihood {fitted.loglik:,.3f}; {fitted.errors}"]
    kept = [free.stem for free in fitted.problem.structure.parameters.free if free.penalty and fitted.method == ML]
    priors = [name for name in kept if not re.match(r"(proxy_)?shape(_|$)", name)]
    if len(priors) < len(kept):
        lines.append(f"The density's shape keeps its smoothness penalty{'' if priors else '; no other prior is used'}.")
    if priors:
        lines.append(f"The data say little of {listing(priors)} alone, so those keep their priors.")
    return lines
