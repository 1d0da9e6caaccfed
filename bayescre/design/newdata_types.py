"""New rows, read as the fitted ones were: the same ids, periods, levels and coding, whatever their types now."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from bayescre.data.columns import get_column, holds_dates, in_days, is_factor, normalise, yes_or_no
from bayescre.data.labels import describe_lookalikes, distinct, match_labels, merge_spellings, near_misses, relabelled
from bayescre.design.design import Design, unseen_level
from bayescre.design.panel_index import PanelIndex
from bayescre.design.parsing.expressions import Variable
from bayescre.errors import BayesCREError, DataWarning, listing, warn


def joined_index(design: Design, frame: pd.DataFrame, needed: Sequence[Variable]) -> tuple[PanelIndex, int]:
    """Any fitted rows that could supply lags, and then those of ``frame``; and where those begin."""
    old, formulas = design.sample.index, design.formulas
    outcome = formulas.outcome.leaves()
    spaced = any(leaf.shift for variable in needed for leaf in variable.leaves())
    ordered = spaced or any(variable.summary == "first" for variable in needed)
    ordered = ordered or design.cells is not None
    if old.time in frame:  # then the outcome's lags, and a new unit's Chamberlain terms, can be had too
        spaced = spaced or any(leaf.shift for leaf in outcome)
        spaced = spaced or (formulas.specification.errors == "ar1" and not old.timescale)  # gaps in whole steps
        ordered = ordered or spaced or bool(old.timescale) or formulas.specification.correlated == "chamberlain"
    for leaf in (leaf for v in needed if not (v.summary or formulas.is_outcome(v)) for leaf in v.leaves()):
        get_column(frame, str(leaf.source))
    ids = fitted_ids(design, frame) if old.unit in frame else _own_ids(design, frame, needed)
    keys, before, time = pd.DataFrame({old.unit: ids}), np.zeros(0, int), old.time if ordered else None
    if time:
        periods = _periods(old.labels(time).iloc[old.positions], get_column(frame, time))
        everyone = pd.Series(np.concatenate([old.ids.to_numpy(object)[old.units], ids]), dtype=object)
        keys = pd.DataFrame({old.unit: everyone, time: periods})
        pairs = pd.MultiIndex.from_arrays([distinct(keys[name])[0] for name in keys])
        before = np.flatnonzero(~pairs[: len(old)].isin(pairs[len(old) :]))
        keys = keys.iloc[np.append(before, np.arange(len(old), len(keys)))].reset_index(drop=True)
    step, timed = formulas.specification.step, old.timescale or False
    index = PanelIndex(keys, old.unit, time, step, ordered, spaced, verbatim=True, timed=timed)
    if time and (spaced or not timed):
        _require_fitted_steps(old, index, before, spaced)
    used = {leaf.source for variable in needed for leaf in variable.leaves()} | {leaf.source for leaf in outcome}
    for name in formulas.columns:
        new = get_column(frame, name) if name in used and name in frame else pd.Series(np.nan, range(len(frame)))
        fitted, new = old.column(name).iloc[before], _read(design, name, new.rename(name))
        fitted = fitted.cat.set_categories(new.cat.categories) if is_factor(fitted) else fitted.astype(new.dtype)
        index.recode(name, pd.concat([fitted, new]).iloc[index.positions].reset_index(drop=True))
    return index, len(before)


def fitted_ids(design: Design, frame: pd.DataFrame) -> pd.Series:
    """Each row's unit, under its fitted id if it has one."""
    old = design.sample.index
    column = get_column(frame, old.unit)
    codes, labels = distinct(column if old.verbatim else merge_spellings(column)[0])
    labels = match_labels(labels, known := old.ids.tolist())
    if pairs := near_misses(labels, known):
        warn(describe_lookalikes(old.unit, pairs), DataWarning)
    return pd.Series(relabelled(codes, labels), dtype=object)


def _own_ids(design: Design, frame: pd.DataFrame, needed: Sequence[Variable]) -> pd.Series:
    """With no column of ids each row is a new unit, which is right only if no term looks at a unit's other rows."""
    shared = [v.name for v in needed if v.summary or any(leaf.shift for leaf in v.leaves())]
    if shared := shared + [design.unit_names[summary.target] for summary in design.summaries]:
        raise BayesCREError(
            f"newdata has no column {design.sample.index.unit!r}, which is needed for {listing(shared, 3)}. Add it, "
            "with a fitted id for a fitted unit and any other for a new one."
        )
    return pd.Series(relabelled(np.arange(len(frame)), [("row", row) for row in range(len(frame))]), dtype=object)


def _periods(fitted: pd.Series, new: pd.Series) -> pd.Series:
    """The fitted rows' periods and then the new rows', in one type."""
    (old_codes, known), (codes, labels) = distinct(fitted), distinct(new)
    try:
        labels = [None if pd.isna(x) else _like(x, known[0]) for x in match_labels(labels, known)]
    except (ValueError, TypeError) as error:
        raise BayesCREError(
            f"The periods in newdata ({listing(labels, 3)}) are not of the fitted kind ({listing(known, 3)}). Give "
            f"{new.name!r} the type that it had."
        ) from error
    joined = pd.Series(np.append(relabelled(old_codes, known), relabelled(codes, labels)), dtype=object)
    for order in (own for column, own in ((fitted, known), (new, labels)) if is_factor(column) and column.cat.ordered):
        if is_factor(fitted) and set(order) >= {*known, *joined.dropna()}:
            return joined.astype(pd.CategoricalDtype(order, ordered=True))
    return joined.infer_objects()


def _like(label: Any, model: Any) -> Any:
    """A period in the type of a fitted one."""
    if isinstance(model, str):
        return str(int(label) if isinstance(label, float) and label % 1 == 0 else label)
    if types.is_number(model):
        return label if types.is_number(label) else float(label)
    if not holds_dates(pd.Series([model])) or isinstance(model, pd.Timedelta):
        return label
    if types.is_number(label):
        raise TypeError(label)
    if isinstance(model, pd.Period):
        return pd.Period(label, model.freq)
    date = label.start_time if isinstance(label, pd.Period) else pd.Timestamp(label)
    if not hasattr(model, "tzinfo"):
        return date.date()
    return (
        date.tz_convert(model.tzinfo)
        if date.tzinfo and model.tzinfo
        else date.tz_localize(None).tz_localize(model.tzinfo)
    )


def _require_fitted_steps(old: PanelIndex, index: PanelIndex, before: Any, spaced: bool) -> None:
    """Refuse new periods that change the step of time, or the place of the fitted rows ``before`` in it."""
    assert old.periods is not None
    assert index.periods is not None
    kept = index.positions < len(before)
    moved = (index.ticks[kept] != old.ticks[before[index.positions[kept]]]).any()
    if (spaced and index.periods.description != old.periods.description) or (moved and not spaced):
        raise BayesCREError(
            f"The periods in newdata do not fall on the fitted steps of {old.periods.description}. Check {old.time!r}."
        )


def _read(design: Design, name: str, column: pd.Series) -> pd.Series:
    """A column as the fitted one was read. Unseen levels come after its own."""
    old = design.sample.index
    fitted = old.column(name)
    if name in old.dated:
        return in_days(column, old.frame[name])
    coding = old.coding if name == design.formulas.outcome.source else {}
    if not (is_factor(fitted) or coding or is_factor(numbers := normalise(column))):
        return numbers if numbers.dtype == fitted.dtype else numbers.astype("Float64").astype(float)
    codes, labels = distinct(column.cat.remove_unused_categories() if is_factor(column) else column)
    if is_factor(fitted):
        levels = fitted.cat.categories.tolist()
        labels = match_labels(labels, levels)
        places = {label: place for place, label in enumerate(dict.fromkeys(levels + labels))}
        if fitted.cat.ordered and len(places) > len(levels):
            raise unseen_level(name, list(places)[len(levels) :], levels)
        codes = np.array([*(places[label] for label in labels), -1])[codes]
        categories = pd.Index(list(places), tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(codes, categories, fitted.cat.ordered))
    values = [coding.get(label, yes_or_no(label)) for label in match_labels(labels, list(coding))]
    if coding and None in values:
        raise unseen_level(name, [label for label, value in zip(labels, values) if value is None], list(coding))
    try:
        values = [float(label) if value is None else value for label, value in zip(labels, values)]
    except (ValueError, TypeError) as error:
        raise BayesCREError(
            f"Column {name!r} held numbers in the fit, but in newdata it does not: {error}. Convert it with "
            f"pd.to_numeric(newdata[{name!r}], errors='coerce')."
        ) from error
    return normalise(pd.Series(np.array([*values, np.nan])[codes], name=name))
