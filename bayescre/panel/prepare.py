"""From a table and a specification to a Design."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescre.errors import BayesCREError, DataWarning, IdentificationWarning, count, warn, warn_of
from bayescre.panel.assembly import Assembly
from bayescre.panel.columns import as_frame, check_factor, code_outcome, is_factor
from bayescre.panel.design import Design
from bayescre.panel.index import PanelIndex
from bayescre.panel.sample import Sample, select_sample
from bayescre.panel.specification import Formulas, Specification
from bayescre.panel.terms import MAX_COLUMNS
from bayescre.panel.weights import unit_weights
from bayescre.panel.wild import wild_values


def prepare(data: Any, specification: Specification) -> Design:
    frame = as_frame(data)
    formulas = Formulas(specification, frame)
    index, notes = index_rows(frame, formulas)
    _check_factors(index, formulas)
    weighted = specification.weight_columns
    sample = select_sample(
        index, formulas.variables, weighted, formulas.depth, specification.gaps, specification.windows
    )
    values = pd.DataFrame(
        {variable.key: sample.values(variable, formulas.context) for variable in formulas.variables}, copy=False
    )
    y = values[formulas.outcome.key].to_numpy(float)
    if np.ptp(y) == 0:
        raise BayesCREError(
            f"The outcome {formulas.outcome_name!r} is constant: it is {y[0]:g} in all {count(len(y), 'row')} used. "
            "There is nothing to explain; check the column and any filter."
        )
    frequencies, weights = unit_weights(sample, values, specification)
    assembly = Assembly(formulas, sample, values)
    parts = {role: assembly.part(role) for role in formulas.terms}
    offset = assembly.offset(specification.offset)
    if (columns := max(len(part.names) for part in parts.values())) > MAX_COLUMNS:
        raise BayesCREError(f"The model has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Drop terms.")
    _warn_of_losses(sample)
    if formulas.depth and not any(v.summary == "first" and formulas.is_outcome(v) for v in formulas.variables):
        warn(
            "With initial=None the unit effect is taken to be unrelated to the first outcome, so state dependence "
            "will be overstated unless the process starts when the data do. Use initial='full' or 'outcome'.",
            IdentificationWarning,
        )
    rows, units = assembly.matrices()
    notes += [*dict.fromkeys(assembly.notes), *warn_of(wild_values(parts.values(), rows, units), DataWarning)]
    return Design(
        formulas, sample, values, y, weights, frequencies, rows, units, assembly.unit_names, offset, parts,
        assembly.placements, assembly.products, assembly.summaries, notes,
    )  # fmt: skip


def index_rows(frame: pd.DataFrame, formulas: Formulas) -> tuple[PanelIndex, list[str]]:
    """The rows in order, with the outcome as numbers; and a note of how it was coded."""
    specification = formulas.specification
    spaced = any(leaf.shift for variable in formulas.variables for leaf in variable.leaves())
    ordered = spaced or specification.correlated == "chamberlain"
    ordered = ordered or any(variable.summary == "first" for variable in formulas.variables)
    index = PanelIndex(frame, specification.unit, specification.time, specification.step, ordered, spaced)
    return index, _code_outcome(index, formulas)


def _code_outcome(index: PanelIndex, formulas: Formulas) -> list[str]:
    name = formulas.outcome.source
    if not isinstance(name, str):
        return []
    numbers, one = code_outcome(index.column(name), name)
    index.recode(name, numbers)
    return [] if one is None else [f"{name} counts as 1 where it is {one}."]


def _check_factors(index: PanelIndex, formulas: Formulas) -> None:
    for terms in formulas.all_terms:
        for expression in terms.expressions:
            for variable in expression.variables:
                if isinstance(variable.source, str):
                    column, declared = index.column(variable.source), expression.declares_factor(variable)
                    if is_factor(column) or declared:
                        check_factor(column.astype("category"), variable.source, declared)
    for name in (*formulas.specification.weight_columns, formulas.specification.offset):
        if name is not None and is_factor(index.column(name)):
            check_factor(index.column(name), name, declared=False)
            raise BayesCREError(f"Column {name!r} holds categories, but weights and offsets are numbers. Convert it.")


def _warn_of_losses(sample: Sample) -> None:
    losses = [loss for loss in sample.losses if not loss.expected]
    absent = len(sample.index.ids) - len(np.unique(sample.owners))
    if losses or absent:
        lost = sum(loss.rows for loss in sample.losses)
        units = f", and with them {count(absent, 'whole unit')}" if absent else ""
        reasons = "; ".join(map(str, sample.losses))
        warn(f"{lost:,} of {len(sample.index.frame):,} rows are left out{units}. {reasons}.", DataWarning)
