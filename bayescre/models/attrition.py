"""Inverse-probability weights for a panel that loses units: Robins, Rotnitzky and Zhao (1995)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from bayescre.data.columns import as_frame
from bayescre.design.conventions import CONVENTIONS
from bayescre.design.formulas import Formulas, Specification
from bayescre.design.leaving import hazard_columns, statuses
from bayescre.design.parsing.terms import parse_terms
from bayescre.design.prepare import indexed
from bayescre.design.sample import Sample, run_starts
from bayescre.errors import BayesCREError, DataWarning, count, held_warnings, warn
from bayescre.models.base import problem_of
from bayescre.models.cre import CRE
from bayescre.models.results.fit import fitted_of

_EXTREME = 10.0  # times the mean weight in the row's period


def attrition_weights(formula: str, data: Any, *, unit: str, time: str, censored: str | None = None) -> pd.Series:
    """For each row, 1 over the chance that its unit is still in the panel. Pass them as ``sampling_weights=``.

    The chance comes from a probit hazard of leaving for good, as in ``bc.Dropout`` but with no unit effect. Its weak
    prior keeps it finite in a period when nobody leaves. A row that lacks the outcome is NaN. The weights suit a
    model with ``heterogeneity="none"``, whose errors take them as known, which makes those slightly conservative.

    Parameters
    ----------
    formula : str
        The outcome and the hazard's terms, each at its last observed value, as in ``"y ~ lag(y) + z"``. In
        ``"~ lag(y) + z"`` the outcome is taken to be the first lagged column.
    data, unit, time
        As for ``bc.CRE``.
    censored : str, optional
        As for ``bc.Dropout``.

    Examples
    --------
    >>> trial = bc.load_example("depression")
    >>> weights = bc.attrition_weights("~ lag(bdi) + therapy", trial, unit="patient", time="month")
    >>> weights.groupby(trial["month"]).mean().round(1).tolist()
    [1.0, 1.3, 1.6, 1.9]
    """
    frame = as_frame(data)
    outcome, hazard = _sides(formula, frame, unit)
    formulas = Formulas(Specification(f"{outcome} ~ 1", unit, time, None, hazard=hazard, censored=censored), frame)
    index = indexed(frame, formulas)[0]
    rows = np.flatnonzero(seen := index.present(formulas.outcome))
    sample = Sample(index, rows, run_starts(index.units[rows]), 0, ())
    status = statuses(sample, seen, censored)
    assembly = hazard_columns(sample, formulas, status, {})[0]
    columns = assembly.matrices()[0].T if assembly.placements else np.empty(0)
    terms = {f"term{j}": column for j, column in enumerate(columns)}
    risks = pd.DataFrame({"left": 1.0 * (status[status != 0] > 0), **terms}).rename_axis("row").reset_index()
    with held_warnings():  # they would name these columns, and not the user's
        model = CRE(
            f"left ~ {' + '.join(['1', *terms])}",
            risks,
            unit="row",
            family="probit",
            heterogeneity="none",
            correlated=None,
        )
        theta, structure = fitted_of(model.fit_map()).mode.theta, problem_of(model).structure
    staying, design = np.zeros(len(rows)), structure.design
    staying[status != 0] = log_ndtr(-structure.form.index.evaluate(theta, len(theta), design.units, design.rows))
    weights = np.exp(staying - pd.Series(staying).groupby(sample.unit_of_row).cumsum())
    _warn_if_extreme(weights, sample)
    return weights.set_axis(sample.positions).reindex(range(len(frame))).set_axis(frame.index).rename("weight")


def _sides(formula: str, frame: pd.DataFrame, unit: str) -> tuple[str, str]:
    """The column whose presence shows that a unit was seen, and the hazard's formula."""
    parser = CONVENTIONS.get().parser(frame, False)
    if not isinstance(formula, str) or "~" not in formula:
        raise BayesCREError(f"formula must be text such as 'y ~ lag(y) + z', not {formula!r}.")
    if outcome := parser.read(formula).outcome:
        return outcome.written, formula[formula.index("~", formula.index(outcome.text) + len(outcome.text)) :]
    with held_warnings():
        lagged = [leaf for v in parse_terms(formula, parser).variables for leaf in v.leaves() if leaf.shift > 0]
    return f"`{lagged[0].source if lagged else unit}`", formula


def _warn_if_extreme(weights: pd.Series, sample: Sample) -> None:
    relative = weights / weights.groupby(sample.index.ticks[sample.rows]).transform("mean")
    if extreme := int((relative > _EXTREME).sum()):
        row = int(relative.argmax())
        warn(
            f"Some weights are extreme: {count(extreme, 'row')} with over {_EXTREME:g} times their period's mean, up "
            f"to {weights.max():,.0f}, at {sample.index.describe_row(sample.rows[row])}. Such units were almost sure "
            "to leave, and a few of them will decide the estimates. Simplify the formula, cap the weights with "
            ".clip(upper=...), or model the attrition with dropout=bc.Dropout(...).",
            DataWarning,
        )
