"""What a rule of integration takes and gives, for one batch of units."""

from __future__ import annotations

from typing import NamedTuple

from bayescre.numerics.lanes import Lanes, Table
from bayescre.numerics.ops import Array


class Rule(NamedTuple):
    """The nodes' spacing in local standard deviations, and the share of the integral left in a tail."""

    spacing: float
    tail: float


class Batch(NamedTuple):
    """A batch's working tables, and the options of its family and distribution."""

    rows: Table
    n: int
    shape: Table
    k: int
    predictors: int
    family_options: Array
    density_options: Array


class Integral(NamedTuple):
    """Each unit's log-likelihood, the posterior moments of its effect and its slope, and its steepest cliff."""

    loglik: Lanes
    mean: Lanes
    variance: Lanes
    slope_mean: Lanes
    slope_variance: Lanes
    covariance: Lanes
    sharpness: Lanes
