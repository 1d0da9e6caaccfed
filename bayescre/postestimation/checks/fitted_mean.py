"""Whether a model reproduces the data's mean outcome, on which an average effect on a nonlinear scale rests.

With a log link the effect is the slope times the fitted mean. The likelihood does not make that match the data's: it
depends on the tail of the unit effect's density, and on how the effect's spread varies with the regressors.
"""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from bayescre.arrays import Array
from bayescre.design.counterfactual import Regressors
from bayescre.errors import held_warnings
from bayescre.fitting.draws import DeltaMethod
from bayescre.fitting.fitted import Fitted
from bayescre.fitting.robust.clusters import Moments, Partition
from bayescre.integration.expectations import expected_sums
from bayescre.postestimation.checks.attrition import count_leavers
from bayescre.postestimation.dropout import population_of
from bayescre.postestimation.effects.averages import PosteriorMeans
from bayescre.postestimation.effects.partial_effects import Estimand, PartialEffects
from bayescre.postestimation.effects.treated import TreatmentEffects
from bayescre.specification.families.base import MEAN
from bayescre.specification.structure import Structure

_TEST_SIZE = 0.1  # of the test alone; few of those also move an effect
_LEAST_GAP = 0.03  # of the mean's distance from the outcome's lower limit
_STEP = 1e-2  # in standard errors
_SKEWED = 1.15  # a posterior's mean over its median
_TAIL_DRAWS = 400


def _totals(structure: Structure, thetas: Array, by_unit: bool = False) -> Array:
    """The weighted sum of the expected outcomes, as (draw, 1) or as (draw, unit)."""
    design, lines = structure.design, structure.design.sample.unit_of_row * by_unit
    masses = sparse.csc_array((design.row_weights, lines, np.arange(design.n_obs + 1)))
    return expected_sums(structure, thetas, [Regressors.of(design)], MEAN, masses)[:, 0]


def means(fitted: Fitted) -> tuple[float, float]:
    """The data's mean outcome, and the model's at the estimate or the posterior's mode."""
    theta = fitted.mode.theta

    def sums(own: Partition) -> Array:
        weights = own.design.row_weights
        return np.array([weights.sum(), weights @ own.design.y, *_totals(own.likelihood.structure, theta[None])[0]])

    weight, observed, expected = fitted.partitions.total(sums).tolist()
    return observed / weight, expected / weight


def mean_had_nobody_left(fitted: Fitted) -> float:
    structure = population_of(fitted)[0]
    return float(_totals(structure, fitted.mode.theta[None])[0, 0] / structure.design.row_weights.sum())


def _outcome_sd(fitted: Fitted) -> float:
    """Over the rows that count, whatever their weights."""
    centre = fitted.problem.structure.design.y.mean()

    def sums(own: Partition) -> Array:
        y = own.design.y[own.design.row_weights > 0] - centre
        return np.array([len(y), y.sum(), y @ y])

    rows, total, squares = fitted.partitions.total(sums)
    return float(np.sqrt(squares / rows - (total / rows) ** 2))


def moment_test_rejects(fitted: Fitted) -> bool:
    """A conditional moment test that the fitted mean is the data's, clustered as the fit's errors are.

    The moment is m = sum of w (y - E y). A cluster's influence is its own part of m less d'H^-1 s, where d is the
    gradient of the fitted total, H the curvature at the mode and s the cluster's score. m over the root of the summed
    squared influences is referred to Student's t.
    """
    mode, partitions = fitted.mode, fitted.partitions
    points = mode.theta + _STEP * np.vstack([0 * mode.theta, mode.root.T])
    totals = partitions.total(lambda own: _totals(own.likelihood.structure, points)[:, 0])
    direction = mode.root @ (totals[1:] - totals[0]) / _STEP

    def gaps_and_influences(own: Partition) -> Moments:
        design, owners = own.design, own.design.sample.unit_of_row
        expected = _totals(own.likelihood.structure, mode.theta[None], by_unit=True)[0]
        gaps = np.bincount(owners, design.row_weights * design.y) - expected
        through_theta = np.nan_to_num(own.likelihood.scores(mode.theta) @ direction) * design.weights
        return own.clusters.moments(own.clusters.sums(np.column_stack([gaps, gaps - through_theta])))

    moments = partitions.total(gaps_and_influences)
    gap, error = moments.total[0], np.sqrt(moments.products[1, 1])
    return bool(abs(gap) > error * stdtrit(max(moments.number - 1, 1), 1 - _TEST_SIZE / 2))


def _weighted_effects(effects: Estimand, points: Array, theta: Array, own: Partition) -> pd.DataFrame:
    """A partition's effects times its weight: at the ``points``, and last at ``theta`` given the units' outcomes."""
    structure = own.likelihood.structure
    with held_warnings():  # they belong to ape()
        usual = effects.of_population(structure, points)
        by_unit = PosteriorMeans(own.likelihood, theta[None], effects.subgroups(structure))
        given_outcomes = effects.averages(structure.family, by_unit, effects.slopes(structure, theta[None]))
    values = np.vstack([usual.values, given_outcomes.values])
    return pd.DataFrame(values * own.design.row_weights.sum(), columns=usual.labels)


def _moved_effect(fitted: Fitted) -> tuple[str, float, float] | None:
    """The effect that the units' own outcomes move by the most standard errors, if by over one; and its two values."""
    structure = fitted.problem.structure
    quantity = "score" if structure.family.ordered else "mean"
    effects = TreatmentEffects() if structure.design.cells else PartialEffects(quantity=quantity)
    mode, own, partitions = fitted.mode, fitted.draws, fitted.partitions
    local = own if isinstance(own, DeltaMethod) else DeltaMethod(mode.theta, mode.root, mode.flat)
    found = partitions.total(partial(_weighted_effects, effects, local.points, mode.theta))
    found /= partitions.total(lambda part: part.design.row_weights.sum())
    table, given_outcomes = local.table(found.to_numpy()[:-1], found.columns, 0.95), found.iloc[-1]
    moves = ((given_outcomes - table["estimate"]).abs() / table["se"]).fillna(0.0)
    name = moves.idxmax()
    return (name, table.loc[name, "estimate"], given_outcomes[name]) if moves.max() > 1 else None


def heavy_tail_warnings(fitted: Fitted) -> list[str]:
    """A warning's text, if a few draws of the density have so long a tail that they rule a posterior mean."""
    structure = fitted.problem.structure
    if not (fitted.sampled and structure.family.skewed and structure.form.effect.shape):
        return []
    thetas = fitted.draws.thinned(_TAIL_DRAWS).points
    totals = fitted.partitions.total(lambda own: _totals(own.likelihood.structure, thetas))
    if not (ratio := totals.mean() / np.median(totals)) > _SKEWED:
        return []
    return [
        f"The mean of {structure.design.formulas.outcome_name} depends on the unit effect's far right tail, which the "
        f"data do not show: its posterior mean is {ratio:.3g} times its median. The estimates and standard errors of "
        "ape() and asf() are then unstable, though their intervals are not. Report ape(kind='unit'), which is the "
        "effect in these units, or a ratio such as ape(elasticity=True)."
    ]


def fitted_mean_warnings(fitted: Fitted) -> list[str]:
    """A warning's text, if the two means differ visibly and beyond chance, and an effect by over its standard error."""
    structure, design = fitted.problem.structure, fitted.problem.structure.design
    has_effects = structure.heterogeneity.has_effect if design.cells else bool(design.regressors)
    if structure.family.linear or not has_effects:  # no effect then depends on the outcome's level
        return []
    if design.leaving:  # those who stay are not meant to have the population's mean
        return []
    (observed, expected), floor = means(fitted), structure.family.support[0]
    visible = abs(expected - observed) > _LEAST_GAP * (observed - floor if np.isfinite(floor) else _outcome_sd(fitted))
    if not (visible and moment_test_rejects(fitted) and (moved := _moved_effect(fitted))):
        return []
    name, usual, own = moved
    call, name = ("att", "the policy") if design.cells else ("ape", name)
    causes = ["the unit effect's tail or spread is not the model's"]
    causes += ["units leave because of their outcomes"] * bool(count_leavers(fitted))
    causes += ["the lagged outcome carries the unit effect"] * bool(design.formulas.lags)
    return [
        f"The fitted mean of {design.formulas.outcome_name} is {expected:.3g}, and the data's is {observed:.3g}, as "
        f"happens when {', or when '.join(causes)}. That moves the average effects: {call}() gives {usual:.3g} for "
        f"{name}, and the units' own outcomes give {own:.3g}. For the effect in these rows report {call}(kind='unit'), "
        "which rests less on the effect's density. A spread that varies with the regressors can be modelled, as with "
        "heterogeneity=bc.Flexible(scale='~ mean(x)')."
    ]
