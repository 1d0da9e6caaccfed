"""Plain-text descriptions of models and tables."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescre.design.cells import label_text
from bayescre.design.formulas import MEMBERSHIP
from bayescre.design.sample import INITIAL_PERIOD
from bayescre.errors import count, listing
from bayescre.fitting.draws import AdjustedDraws
from bayescre.fitting.fitted import ML, Fitted
from bayescre.fitting.problem import Problem
from bayescre.postestimation.checks import fitted_mean
from bayescre.specification.heterogeneity.flexible import ROUGHNESS
from bayescre.specification.parameters.pooling import POOLING
from bayescre.specification.parameters.records import Kind
from bayescre.specification.parameters.table import Parameters
from bayescre.specification.structure import Structure

_WIDTH = 100


def number(value: float, digits: int = 3) -> str:
    """So many decimals, or so many significant digits where that says more."""
    if np.isnan(value):
        return "n/a"
    return f"{value:,.{digits}f}" if value == 0 or 10.0**-digits <= abs(value) < 1e6 else f"{value:.{digits}g}"


def joined_label(key: object) -> str:
    """One name for a row of a table whose index may have several levels."""
    return ": ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def cell(column: object, value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else ""
    return f"{value:,.0f}" if column in ("ess_bulk", "ess_tail") else number(value)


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
    lengths = np.unique_counts(sample.owners).counts if sample.windows else sample.lengths + structure.leading_rows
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
    if cells := design.cells:
        sizes = np.bincount(design.cohorts)
        cohorts = ", ".join(f"{label_text(label)} ({size:,})" for label, size in zip(cells.cohorts, sizes))
        lines.append(f"Cohorts, by the first period in which {specification.treatment} is 1: {cohorts}")
    if name := specification.weights:
        lines.append(f"Weights: {name}, which count as frequencies and sum to {design.weights.sum():,.6g}")
    if design.surveyed:
        effective = design.weights.sum() ** 2 / (design.weights**2 / design.frequencies).sum()  # Kish's
        name, share = specification.sampling_weights, effective / design.frequencies.sum()
        lines.append(f"Sampling weights: {name}, with an effective sample size of {share:.0%}")
    return lines + ([f"Offset: {specification.offset}"] if specification.offset else [])


def _equations(structure: Structure) -> list[str]:
    design, form = structure.design, structure.form
    lines = [
        structure.family.equation(design.formulas.outcome_name),
        f"c = {structure.describe_effect()}",
        f"v is {structure.heterogeneity.describe()}",
    ]
    if cells := design.cells:
        slopes = ", each also times the covariates" * bool(design.regressors)
        lines.append(f"x holds the cohorts, the periods and {count(cells.estimated.sum(), 'cell')} of both{slopes}")
    if len(names := [slope.name for slope in form.regressor_slopes]) > 1:
        lines.append(f"The coefficients of {', '.join(names)} vary over units too, correlated with v and each other")
    elif names:
        lines.append(f"The coefficient of {names[0]} varies over units too, and is correlated with v")
    if design.nesting:
        clusters = f"{count(len(design.nesting.labels), 'cluster')} of {design.nesting.labels.name}"
        lines.append(f"c also holds a normal effect for each of the {clusters}, unrelated to the regressors")
    if groups := len(structure.parameters.groups):
        terms = ", ".join(design.parts[MEMBERSHIP].names)
        lines.append(f"{count(groups, 'latent group')}, with membership a logit in {terms}")
    lines = form.errors.described(lines)
    for equation in form.further:
        lines = equation.described(structure, lines)
    return lines


def _pooling_note(parameters: Parameters) -> str:
    sd = parameters.sds[POOLING.name]
    size = f"learnt from the data, with the prior {sd.prior}" if sd.value is None else f"of {sd.value:.2g}"
    apart = f" Not pooled, as each group has your prior: {listing(parameters.chosen)}." * bool(parameters.chosen)
    return (
        f"Pooling: these priors are for the mean over the groups. The groups are normal about it, with an sd {size}, "
        f"in typical sizes or on the log scale.{apart} fit_ml has no pooling."
    )


def model_sections(problem: Problem) -> dict[str, list[str]]:
    structure, assumptions = problem.structure, list(problem.assumptions)
    design, parameters = structure.design, structure.parameters
    priors = parameters.printed_priors()
    width = max(map(len, priors))
    prior_lines = [f"{name:<{width}} ~ {prior}" for name, prior in priors.items()]
    if parameters.has_joint_prior:
        prior_lines.append("* Jointly normal, correlated as (X'X)^-1, so that units and origins do not matter.")
    if POOLING.name in parameters.sds:
        prior_lines.append(_pooling_note(parameters))
    absent = len(design.sample.index.ids) - len(np.unique(design.sample.owners))
    used = {INITIAL_PERIOD: structure.leading_rows * design.n_units}
    losses = [replace(loss, rows=loss.rows - used.pop(loss.reason, 0)) for loss in design.sample.losses]
    lost = [str(loss) for loss in losses if loss.rows] + [f"{count(absent, 'unit')} had no usable row"] * bool(absent)
    sections = {"Model": _equations(structure), "Assumes": assumptions, "Sample": describe_sample(structure)}
    sections |= {"Left out": lost, "Priors": prior_lines, "Notes": design.notes}
    return {title: lines for title, lines in sections.items() if lines}


def header_lines(fitted: Fitted, size: str) -> list[str]:
    """What stands between a fit's heading and its table. ``size`` describes the sample."""
    observed, expected = fitted_mean.means(fitted)
    model = f"{expected:,.4g} fitted"
    if fitted.problem.structure.design.leaving:
        model = f"{fitted_mean.mean_had_nobody_left(fitted):,.4g} had nobody left"
    sample = f"{size}; mean outcome {observed:,.4g} in the data, and {model}"
    structure = fitted.problem.structure
    used = structure.parameters.used_sds(priors=fitted.method != ML)
    sds = [f"The {sd.name} is held at {sd.value:.2g}" for sd in used if sd.name != ROUGHNESS.name]
    density = f"Heterogeneity: {structure.heterogeneity.describe()}"
    return [density, *sds, sample, *method_lines(fitted), *fitted.findings]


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
    kept = [free for free in fitted.problem.structure.parameters.free if free.penalty and fitted.method == ML]
    priors = [free.stem for free in kept if free.kind is not Kind.SHAPE]
    if len(priors) < len(kept):
        lines.append(f"The density's shape keeps its smoothness penalty{'' if priors else '; no other prior is used'}.")
    if priors:
        lines.append(f"The data say little of {listing(priors)} alone, so those keep their priors.")
    return lines
