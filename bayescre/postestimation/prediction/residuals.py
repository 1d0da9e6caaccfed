"""Residuals, in the order of the user's table."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayescre.arrays import Array
from bayescre.errors import require_choice
from bayescre.fitting.fitted import Fitted
from bayescre.postestimation.prediction.prediction import Prediction
from bayescre.postestimation.quadrature import posterior_quadrature, random_shift
from bayescre.postestimation.serial_errors import given_past_errors
from bayescre.specification.structure import Structure


def residuals(fitted: Fitted, kind: str, rng: np.random.Generator) -> Array:
    """In the modelled rows, at the estimate or the posterior's mode.

    Quantile residuals are the normal quantiles of the randomised probability transform: Dunn and Smyth (1996).
    """
    require_choice("kind of residual called", kind, ["quantile", "response"])
    if kind == "response":
        return fitted.problem.structure.design.y - fitted_values(fitted, "unit")
    return ndtri(np.clip(_probability_transform(fitted, rng), 1e-16, 1 - 1e-16))


def fitted_values(fitted: Fitted, kind: str) -> Array:
    """Each row's expected outcome: given its unit's outcomes if ``kind`` is "unit", and else given the regressors."""
    quantity = "score" if fitted.problem.structure.family.ordered else "mean"
    return Prediction(fitted.problem.likelihood, None, kind, quantity).expected(fitted.mode.theta[None])[0, 0]


def in_table_order(structure: Structure, values: Array, name: str) -> pd.Series:
    index, placed = structure.design.sample.index.frame.index, np.full(len(structure.design.sample.index.frame), np.nan)
    placed[structure.design.sample.positions] = values
    return pd.Series(placed, index, name=name)


def _probability_transform(fitted: Fitted, rng: np.random.Generator) -> Array:
    """Each outcome's place in its distribution, given one draw of its unit's effect and the unit's earlier outcomes.

    The outcomes and one draw from the posterior have the joint distribution of the outcomes and the true effect, so
    these ranks are independent and uniform. With the posterior mean in its place they would be too close to a half.
    """
    structure, theta, design = fitted.problem.structure, fitted.mode.theta, fitted.problem.structure.design
    drawn = posterior_quadrature(fitted.problem.likelihood, theta, random_shift(rng)).drawn(rng, 1)
    predictors, c, (latent, _) = drawn.in_rows(structure, theta, np.arange(design.n_obs))
    predictors = given_past_errors(structure, theta, drawn.states, predictors)
    return structure.family.ranks(rng, design.y, predictors, c, latent).mean(axis=0)
