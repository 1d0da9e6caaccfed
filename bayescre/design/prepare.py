"""From a table and a specification to a Design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.data.columns import as_frame, check_factor, code_outcome, get_column, holds_dates, is_factor
from bayescre.data.size_limits import MAX_COLUMNS, require_room
from bayescre.design.adoption import Adoption, comparable_rows, require_covariates
from bayescre.design.category_order import scale_doubts
from bayescre.design.censoring import Censoring, describe_censoring
from bayescre.design.design import Column, Design, Placement
from bayescre.design.extreme_windows import within_fences
from bayescre.design.formulas import FENCED, Formulas, Specification
from bayescre.design.leaving import with_hazard
from bayescre.design.nesting import nesting_of
from bayescre.design.ordered_categories import categories_of, code_ordered
from bayescre.design.outliers import outlier_warnings
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable
from bayescre.design.parsing.outcome_scale import Scale
from bayescre.design.regressors import Assembly
from bayescre.design.sample import Sample, describe_losses, select_sample
from bayescre.design.two_way import with_cells
from bayescre.design.weights import unit_weights
from bayescre.errors import BayesCREError, DataWarning, IdentificationWarning, count, listing, warn, warn_of

_INDEX_COLUMNS = 3  # the memory that sorting the rows takes, in columns of the design


def prepare(data: Any, specification: Specification, limits: Sequence[float] = ()) -> Design:
    """Read the formulas, choose the rows and build the columns. The outcome is censored at any ``limits``."""
    frame, conventions = as_frame(data), specification.conventions
    formulas = Formulas(specification, frame)
    require_room(len(frame), min(len(formulas.variables) + _INDEX_COLUMNS, MAX_COLUMNS), "The formula")
    index, scale = indexed(frame, formulas)
    formulas.context.scale = scale if conventions.outcome_labels else None
    _check_factors(index, formulas)
    sample = select_sample(index, formulas, {scale.column: scale.unlisted} if scale else {})
    sample = within_fences(sample, formulas) if FENCED in formulas.terms else sample
    adoption = None
    if (treatment := specification.treatment) is not None:
        require_covariates(formulas)
        sample = comparable_rows(sample, adoption := Adoption.read(index, treatment), treatment, specification.control)
    notes = _column_notes(index, formulas)
    censoring = Censoring.of(index, formulas.outcome, limits if conventions.forgive_rounding else ())
    values = pd.DataFrame({v.key: _values(sample, formulas, v, censoring) for v in formulas.variables}, copy=False)
    y = values[formulas.outcome.key].to_numpy(float)
    if np.ptp(y) == 0:
        raise BayesCREError(
            f"The outcome {formulas.outcome_name!r} is constant: it is {y[0]:g} in all {count(len(y), 'row')} used. "
            "There is nothing to explain; check the column and any filter."
        )
    frequencies, weights, relative = unit_weights(sample, values, specification)
    categories, doubts = _categories(values, formulas, scale) if specification.ordered else ({}, [])
    assembly = Assembly(formulas, sample, values, categories)
    parts = {role: assembly.part(role) for role in formulas.terms}
    offset, trials = assembly.given(specification.offset), assembly.given(specification.trials)
    warn_of(describe_losses(sample.losses, len(sample.index.frame)), DataWarning)
    conditioned = any(v.summary == "first" and formulas.is_outcome(v) for v in formulas.variables)
    if formulas.depth and not conditioned and formulas.first_is_given:
        warn(
            "With initial=None the unit effect is taken to be unrelated to the first outcome, so state dependence "
            "will be overstated unless the process starts when the data do. Use initial='full' or 'outcome'.",
            IdentificationWarning,
        )
    rows, units = assembly.matrices()
    values = _without_copies(values, rows, assembly.placements)
    notes += dict.fromkeys(assembly.notes)
    remarks = [*_coding_remarks(scale, formulas), *doubts, *describe_censoring(y, limits, formulas.outcome_name)]
    remarks += dict.fromkeys(assembly.remarks)
    design = Design(
        formulas, sample, values, y, weights, frequencies, rows, units, assembly.unit_names, offset, parts,
        assembly.placements, assembly.products, assembly.summaries, censoring, trials=trials, categories=categories,
        scheduled=frozenset(assembly.scheduled), scale=scale,
    )  # fmt: skip
    del assembly  # and its copies of the columns
    remarks += warn_of(outlier_warnings(design), DataWarning)
    if relative is not None:
        design = replace(design, rows=np.vstack([rows.T, relative]).T, relative_weight=Column(False, rows.shape[1]))
    nesting = None if specification.nested_in is None else nesting_of(sample, specification.nested_in, frequencies)
    design = replace(design, notes=[*remarks, *notes], remarks=remarks, nesting=nesting)
    if adoption:
        return with_cells(design, adoption)
    return with_hazard(design) if formulas.hazard else design


def indexed(frame: pd.DataFrame, formulas: Formulas) -> tuple[PanelIndex, Scale | None]:
    """The rows in order, with the outcome's labels as numbers; and that coding."""
    index = _index_rows(frame, formulas)
    return index, _code_outcome(index, formulas)


def _without_copies(values: pd.DataFrame, rows: Array, placements: list[Placement]) -> pd.DataFrame:
    """The same values, with each that is also a column of ``rows`` held once."""
    columns = dict(values.items())
    for placement in (placement for placement in placements if not placement.per_unit):
        for j, target in placement.targets.items():
            own = rows[:, target.position]
            for key in (variable.key for variable in placement.block.uses[j]):
                if columns[key].dtype == float and np.array_equal(columns[key], own):
                    columns[key] = own
    return pd.DataFrame(columns, copy=False)


def _index_rows(frame: pd.DataFrame, formulas: Formulas) -> PanelIndex:
    """The rows in order, with as much read from the time column as the formulas and the errors need."""
    given = formulas.specification
    timed, verbatim = given.errors == "ar1" and given.conventions.continuous_time, not given.conventions.merge_spellings
    spaced = any(leaf.shift for variable in formulas.variables for leaf in variable.leaves())
    spaced = spaced or (given.errors == "ar1" and not timed)
    ordered = spaced or given.correlated == "chamberlain" or any(v.summary == "first" for v in formulas.variables)
    ordered = ordered or formulas.hazard is not None or given.treatment is not None
    return PanelIndex(frame, given.unit, given.time, given.step, ordered, spaced, formulas.in_days, verbatim, timed)


def _code_outcome(index: PanelIndex, formulas: Formulas) -> Scale | None:
    """If the outcome is a column, put its numbers in the index."""
    given, name = formulas.specification, formulas.outcome.source
    if not isinstance(name, str):
        if given.categories is not None:
            raise BayesCREError(
                f"categories= lists the values of a column, but the outcome is {formulas.outcome_name}. Make it a "
                "column of the data first."
            )
        return None
    column = index.column(name)
    if given.ordered:
        if given.conventions.outcome_labels and is_factor(typed := index.labels(name)):  # which may remember codes
            column = typed.iloc[index.positions].reset_index(drop=True)
        numbers, scale = code_ordered(column, name, given.categories, given.family_class)
    else:
        numbers, coding = code_outcome(column, name)
        scale = Scale(name, coding)
    if given.categories is not None:
        index.doubts[name] = []  # the list has settled which spellings are one label
    index.coding = dict(scale.numbers)
    index.recode(name, numbers)
    return scale


def _categories(values: pd.DataFrame, formulas: Formulas, scale: Scale | None) -> tuple[dict[float, Any], list[str]]:
    """An ordered outcome's labels by their numbers and, unless the user listed them, a warning of each doubt."""
    given, name = formulas.specification, formulas.outcome_name
    y, *earlier = (values[v.key].to_numpy(float) for v in formulas.variables if formulas.is_category(v))
    categories = categories_of(y, earlier, scale.numbers if scale else {}, name, given.family_class)
    if given.categories is not None:
        return categories, []
    by_value = {scale.values.get(x, x) if scale else x: label for x, label in categories.items()}
    return categories, warn_of(scale_doubts(by_value, name, given.family_class), DataWarning)


def _values(sample: Sample, formulas: Formulas, variable: Variable, censoring: Censoring) -> pd.Series:
    """A variable in the modelled rows, without the rounding in a mean or beside a limit."""
    values = sample.values(variable, formulas.context)
    if variable.summary == "mean":
        parent = sample.values(replace(variable, summary=None), formulas.context).to_numpy(float)
        return pd.Series(sample.without_noise(values.to_numpy(), parent))
    return censoring.snapped(values) if variable.source == formulas.outcome.source else values


def _coding_remarks(scale: Scale | None, formulas: Formulas) -> list[str]:
    """How the outcome's labels became numbers, and the scale of any dates."""
    name, remarks = formulas.outcome_name, []
    if scale and scale.numbers and formulas.specification.ordered:
        order = ", ".join(f"{label} ({number:g})" for label, number in scale.numbers.items())
        remarks.append(f"{name} rises in this order: {order}.")
        if formulas.context.scale and scale.values:
            own = ", ".join(f"{value:g}" for value in scale.values.values())
            remarks.append(f"Those numbers make its score. In a formula or a scenario it has its own values: {own}.")
    elif scale and 1 in scale.numbers.values():
        ones, zeros = ([label for label, x in scale.numbers.items() if x == number] for number in (1, 0))
        remarks.append(f"{name} counts as 1 where it is {listing(ones)}, and as 0 where it is {listing(zeros)}.")
    return remarks + [f"{dated} is measured in days (dates since 1970)." for dated in formulas.in_days]


def _column_notes(index: PanelIndex, formulas: Formulas) -> list[str]:
    """What was done to the labels of the columns used, and a warning of each doubt."""
    doubts = [doubt for own in index.doubts.values() for doubt in own]
    alone = (e.bare for e in formulas.expressions if e.bare)
    if any(map(formulas.is_time, alone)) and holds_dates(get_column(index.frame, time := str(index.time))):
        doubts.append(
            f"{time!r} holds dates, and enters as a dummy for each period. Write C({time}) to say so, or "
            f"center({time}) for a trend in days."
        )
    return [*formulas.doubts, *(note for own in index.notes.values() for note in own), *warn_of(doubts, DataWarning)]


def _check_factors(index: PanelIndex, formulas: Formulas) -> None:
    """Refuse a factor that is numbers in disguise or has too many levels, and a factor where numbers must be."""
    for expression in formulas.expressions:
        for variable in expression.variables:
            if isinstance(variable.source, str):
                column, declared = index.column(variable.source), expression.declares_factor(variable)
                if is_factor(column) or declared:
                    check_factor(column.astype("category"), variable.source, declared)
    for name in (*formulas.specification.weight_columns, *formulas.specification.given_columns):
        if is_factor(index.column(name)):
            check_factor(index.column(name), name, declared=False)
            raise BayesCREError(
                f"Column {name!r} holds categories, but weights, offsets and trials are numbers. Convert it."
            )
