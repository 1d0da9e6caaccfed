"""Whether a model reproduces the data's mean outcome, on which an average effect on a nonlinear scale rests.

With a log link the effect is the slope times the fitted mean. The likelihood does not make that match the data's: it
depends on the tail of the unit effect's density, and on how the effect's spread varies with the regressors.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from bayescre.analysis.effects import PartialEffects
from bayescre.analysis.estimation import at_mode, estimate
from bayescre.errors import held_warnings
from bayescre.families.base import MEAN
from bayescre.inference.draws import DeltaMethod
from bayescre.inference.fitted import Fitted
from bayescre.likelihood.expectations import expected_sums
from bayescre.numerics.ops import Array
from bayescre.panel.counterfactual import Regressors
from bayescre.structure.components import Structure

_FALSE_ALARMS = 0.05  # of the test alone; few of those also move an effect
_LEAST_GAP = 0.03  # of the mean's distance from the outcome's lower limit
_STEP = 1e-2  # in standard errors


def _totals(structure: Structure, thetas: Array, lines: Array) -> Array:
    """The weighted expected outcomes, summed within each row's line, as (draw, line)."""
    design = structure.design
    masses = sparse.csc_array((design.row_weights, lines, np.arange(design.n_obs + 1)))
    return expected_sums(structure, thetas, [Regressors.of(design)], MEAN, masses)[:, 0]


def means(fitted: Fitted) -> tuple[float, float]:
    """The data's mean outcome, and the model's at the estimate or the posterior's mode."""
    structure, design = fitted.problem.structure, fitted.problem.structure.design
    total = _totals(structure, fitted.mode.theta[None], np.zeros(design.n_obs, int)).item()
    return float(np.average(design.y, weights=design.row_weights)), total / design.row_weights.sum()


def beyond_chance(fitted: Fitted) -> bool:
    """A conditional moment test, with errors clustered as the fit's are and allowing for the estimated parameters."""
    structure, design, mode, clusters = (
        fitted.problem.structure,
        fitted.problem.structure.design,
        fitted.mode,
        fitted.clusters,
    )
    expected = _totals(structure, mode.theta[None], design.sample.unit_of_row)[0]
    gaps = np.bincount(design.sample.unit_of_row, design.row_weights * design.y) - expected
    totals = _totals(
        structure, mode.theta + _STEP * np.vstack([0 * mode.theta, mode.root.T]), np.zeros(design.n_obs, int)
    )
    along = mode.root @ (totals[1:, 0] - totals[0, 0]) / _STEP
    pulls = np.nan_to_num(fitted.problem.likelihood.scores(mode.theta) @ along) * design.weights
    error = np.linalg.norm(clusters.root(clusters.deviations((gaps - pulls)[:, None])))
    return bool(abs(gaps.sum()) > error * stdtrit(max(clusters.number - 1, 1), 1 - _FALSE_ALARMS / 2))


def _moved_effect(fitted: Fitted) -> tuple[str, float, float] | None:
    """The effect that the units' own outcomes move by the most standard errors, if by over one; and its two values."""
    quantity = "score" if fitted.problem.structure.family.ordered else "mean"
    mode, own = fitted.mode, fitted.draws
    local = own if isinstance(own, DeltaMethod) else DeltaMethod(mode.theta, mode.root, mode.flat)
    with held_warnings():  # they belong to ape()
        table = estimate(fitted, PartialEffects(quantity=quantity), False, local).table(0.95)
        given_outcomes: pd.Series = at_mode(fitted, PartialEffects(quantity=quantity, kind="unit"))
    moves = ((given_outcomes - table["estimate"]).abs() / table["se"]).fillna(0.0)
    name = moves.idxmax()
    return (name, table.loc[name, "estimate"], given_outcomes[name]) if moves.max() > 1 else None


def mean_doubts(fitted: Fitted) -> list[str]:
    """A warning's text, if the two means differ visibly and beyond chance, and an effect by over its standard error."""
    structure, design = fitted.problem.structure, fitted.problem.structure.design
    if structure.family.linear or not design.regressors:  # no effect then depends on the outcome's level
        return []
    (observed, expected), floor = means(fitted), structure.family.support[0]
    visible = abs(expected - observed) > _LEAST_GAP * (observed - floor if np.isfinite(floor) else design.y.std())
    if not (visible and beyond_chance(fitted) and (moved := _moved_effect(fitted))):
        return []
    name, usual, own = moved
    causes = ["the unit effect's tail or spread is not the model's"]
    causes += ["units leave because of their outcomes"] * bool(design.sample.leavers.any())
    causes += ["the lagged outcome carries the unit effect"] * bool(design.formulas.lags)
    return [
        f"The fitted mean of {design.formulas.outcome_name} is {expected:.3g}, and the data's is {observed:.3g}, as "
        f"happens when {', or when '.join(causes)}. That moves the average effects: ape() gives {usual:.3g} for "
        f"{name}, and the units' own outcomes give {own:.3g}. For the effect in these rows report ape(kind='unit'), "
        "which rests less on the effect's density. A spread that varies with the regressors can be modelled, as with "
        "heterogeneity=bc.Flexible(scale='~ mean(x)')."
    ]
