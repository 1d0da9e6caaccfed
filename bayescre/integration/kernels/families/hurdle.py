"""A hurdle's amounts are a linear model's rows, and its selection a binary one's."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, splat, where
from bayescre.integration.kernels.families import gaussian, logit, probit
from bayescre.integration.kernels.families.gaussian import LOG_SIGMA, RESIDUAL
from bayescre.integration.kernels.families.protocol import Core, Posterior, Rows, Term, count_present
from bayescre.integration.kernels.special import exp, exp_negative, log
from bayescre.specification.families import Hurdle

SCORES = 2
LOG_OWN, LOADING, SELECTION, SELECTION_LOADING = range(2, 6)


def options(family: Hurdle) -> list[bool]:
    return [family.link == "logit"]


def constant(y: Array) -> Array:
    return -np.log(np.where(y > 0, y, 1.0))


@Piece
def collapse(rows: Rows) -> Core:
    """A positive row has log y ~ N(index + loading c + d, sigma**2), where d is the amounts' own normal effect.

    Integrating d out divides the precision by 1 + precision var(d). Every row keeps a term for its selection.
    """
    for t in range(rows.n):
        rows.spare[RESIDUAL, t] = where(rows.y[t] > 0.0, log(rows.y[t]) - rows.values[t], 0.0)
        rows.active[t] = where(rows.y[t] > 0.0, rows.present[t], 0.0)
    level, precision, centre = gaussian.collapse_normal(rows)
    for t in range(rows.n):
        rows.active[t] = rows.present[t]
    inflation, zero = 1.0 + precision * exp(2.0 * rows.values[LOG_OWN, 0]), splat(0.0)
    count, steep = count_present(rows), rows.values[SELECTION_LOADING, 0] * rows.values[SELECTION_LOADING, 0]
    cliff, cap = logit.sharpness(count) if rows.options[0] else probit.sharpness(count)
    level, precision = level - 0.5 * log(inflation), precision / inflation
    return Core(level, zero, zero, precision, rows.values[LOADING, 0], centre, rows.n, steep * cliff, steep * cap)


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """F(s (selection + loading c)), where F is the link's distribution function and s is 1 if y > 0, and else -1."""
    loading = rows.values[SELECTION_LOADING, t]
    sign, index = where(rows.y[t] > 0.0, 1.0, -1.0), rows.values[SELECTION, t] + loading * c
    link = logit.link_term(sign, index, exp_negative(-abs(index))) if rows.options[0] else probit.link_term(sign, index)
    rows.node_scores[0, t], rows.node_scores[1, t] = link.slope, link.slope * c
    return Term(link.exponent, link.factor, link.slope * loading, link.curvature * loading * loading)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """The amounts' scores are a linear model's, at the posterior mean and variance of loading c + d."""
    own, out = exp(2.0 * rows.values[LOG_OWN, 0]), rows.gradients
    share = core.precision * own  # of the mean residual that d takes up
    gap, gap_variance = core.centre - core.loading * posterior.mean, core.loading * core.loading * posterior.variance
    mean = core.centre - (1.0 - share) * gap
    variance = (1.0 - share) * (own + (1.0 - share) * gap_variance)
    for t in range(rows.n):
        by_index, by_sigma = gaussian.normal_scores(rows, t, mean, variance)
        out[0, t], out[LOG_SIGMA, t] = where(rows.y[t] > 0.0, by_index, 0.0), where(rows.y[t] > 0.0, by_sigma, 0.0)
        out[SELECTION, t], out[SELECTION_LOADING, t] = rows.scores[0, t], rows.scores[1, t]
        out[LOADING, t] = out[LOG_OWN, t] = 0.0
    # These two are the same in every row, so the first can carry their whole derivative.
    out[LOADING, 0] = core.precision * (gap * posterior.mean - core.loading * posterior.variance)
    out[LOG_OWN, 0] = share * (core.precision * (gap * gap + gap_variance) - 1.0)
