"""Whether units leave the panel after unusual outcomes, in a model that this biases.

The likelihood of a model with a unit effect stays right if leaving depends on outcomes already seen. That is lost
once the effect is made to depend on attendance, and a pooled model never has it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import stdtrit

from bayescre.design.design import Column
from bayescre.fitting.draws import DeltaMethod
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.robust.clusters import Moments, Partition
from bayescre.integration.likelihood import Likelihood
from bayescre.postestimation.hypothesis import wald_test
from bayescre.specification.parameters.predictor import Predictor

_TEST_SIZE = 0.05  # of each of two tests, which must both reject
_SINGLE_TEST_SIZE = 0.01  # of a pooled model's one test
_FEWEST_LEAVERS = 10
_ROUNDING = 1e-12
_STEP = 1e-4  # in typical standard deviations of the index


def _score_moments(mode: Mode, own: Partition) -> Moments:
    """Of the clusters' scores for a dummy that marks the last row of a unit that leaves, and for the parameters.

    The dummy's score is a forward difference of each unit's log-likelihood.
    """
    likelihood, structure, design, theta = own.likelihood, own.likelihood.structure, own.design, mode.theta
    marks = np.zeros(design.n_obs)
    marks[design.sample.starts[1:] - 1] = design.sample.leavers * _STEP * structure.family.index_scale(design)[1]
    term, rows = Predictor.fixed(1.0, Column(False, design.rows.shape[1])), np.column_stack([design.rows, marks])
    components = [c.with_term(term) for c in structure.components]
    moved = Likelihood(replace(structure, design=replace(design, rows=rows), components=components))
    marked = moved.units(theta).loglik / _STEP - likelihood.units(theta).loglik / _STEP
    scores = np.nan_to_num(np.column_stack([marked, likelihood.scores(theta) @ mode.root]))
    return own.clusters.moments(own.clusters.sums(scores * design.weights[:, None]))


def _attrition_score_test(fitted: Fitted, level: float) -> float:
    """A score test of a dummy for a leaver's last row, after Verbeek and Nijman (1992): its sign if it rejects, or 0.

    With r_g the residual of cluster g's score for the dummy on its scores for the k parameters, the statistic sum(r) /
    sqrt(sum(r^2)) * sqrt((G - k - 1) / G) is referred to Student's t.
    """
    moments = fitted.partitions.total(partial(_score_moments, fitted.mode))
    products, freedom = moments.products, moments.number - len(moments.mean)
    if freedom < 1:
        return 0.0
    net = np.append(1.0, -np.linalg.lstsq(products[1:, 1:], products[1:, 0])[0])  # of what the parameters absorb
    if (variance := net @ products @ net) <= _ROUNDING * products[0, 0]:  # the model has such a term already
        return 0.0
    statistic = moments.total @ net / np.sqrt(variance) * np.sqrt(freedom / moments.number)
    return float(np.sign(statistic)) * bool(abs(statistic) > stdtrit(freedom, 1 - level / 2))


def _attendance_matters(fitted: Fitted, names: list[str]) -> bool:
    """A Wald test of those terms. If they are all zero, leaving them out would change little."""
    parameters, mode = fitted.problem.structure.parameters, fitted.mode
    local, places = DeltaMethod(mode.theta, mode.root, mode.flat), [row.name in names for row in parameters.reported]
    return any(places) and wald_test(local, parameters.coordinates(local.points)[:, places])[-1] < _TEST_SIZE


def count_leavers(fitted: Fitted) -> int:
    return fitted.partitions.total(lambda own: int(own.design.sample.leavers[own.design.weights > 0].sum()))


def attrition_warnings(fitted: Fitted) -> list[str]:
    """A warning's text, if units leave after unusual outcomes and the model is one that this biases."""
    structure, design = fitted.problem.structure, fitted.problem.structure.design
    attendance = [design.unit_names[summary.target] for summary in design.summaries if summary.baseline]
    pooled = structure.family.quasi or structure.is_pooled_policy
    if not (attendance or (pooled and not design.relative_weight)) or count_leavers(fitted) < _FEWEST_LEAVERS:
        return []
    if attendance and not _attendance_matters(fitted, attendance):
        return []
    if not (sign := _attrition_score_test(fitted, _TEST_SIZE if attendance else _SINGLE_TEST_SIZE)):
        return []
    finding = f"Units tend to leave the panel after a {'high' if sign > 0 else 'low'} {design.formulas.outcome_name}."
    if structure.is_pooled_policy:
        return [
            f"{finding} A pooled model then describes only those who stay, so att() is biased unless the cohorts and "
            "their controls lose the same kinds of unit. Add heterogeneity='normal', or use bc.attrition_weights."
        ]
    if structure.family.quasi:
        return [
            f"{finding} A pooled model then describes only those who stay, so its trend and effects are biased for "
            "all who began. A model with a unit effect allows for such dropout: use family='beta', or "
            "bc.Tobit(lower=0, upper=1). Or weight this one with bc.attrition_weights."
        ]
    return [
        f"{finding} {attendance[0]!r} then records when they left, which biases the trend, as it would a "
        "fixed-effects estimate. Give means only to the regressors that do not follow the period, as in "
        "correlated='~ mean(x)', use correlated=None in a randomised trial, or model the attrition with "
        "dropout=bc.Dropout(...)."
    ]
