"""A tobit's uncensored rows are a linear model's, and the others a probit's."""

from __future__ import annotations

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, any_lane, splat, where
from bayescre.integration.kernels.families import gaussian, probit
from bayescre.integration.kernels.families.gaussian import INVERSE_SIGMA, RESIDUAL
from bayescre.integration.kernels.families.protocol import Core, Posterior, Rows, Term
from bayescre.integration.kernels.special import at_least
from bayescre.specification.families import Tobit

SCORES = 2


def options(family: Tobit) -> Array:
    return family.bounds


@Piece
def collapse(rows: Rows) -> Core:
    """The uncensored rows collapse to a Gaussian, and the censored ones stay active."""
    for t in range(rows.n):
        rows.spare[RESIDUAL, t] = rows.y[t] - rows.values[t]
        rows.active[t] = where((rows.y[t] > rows.options[0]) & (rows.y[t] < rows.options[1]), rows.present[t], 0.0)
    constant, precision, centre = gaussian.collapse_normal(rows)
    censored = steepest = zero = splat(0.0)
    terms = 0
    for t in range(rows.n):
        rows.active[t] = rows.present[t] - rows.active[t]
        censored += rows.active[t]
        terms = t + 1 if any_lane(rows.active[t] > 0.0) else terms
        steepest = at_least(steepest, rows.active[t] * rows.spare[INVERSE_SIGMA, t] * rows.spare[INVERSE_SIGMA, t])
    cliff, cap = probit.sharpness(censored)
    return Core(constant, zero, zero, precision, splat(1.0), centre, terms, steepest * cliff, steepest * cap)


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """Phi(z) at the upper limit and Phi(-z) at the lower, where z = (index + c - y) / sigma."""
    inverse = rows.spare[INVERSE_SIGMA, t]
    z = (c - rows.spare[RESIDUAL, t]) * inverse
    link = probit.link_term(where(rows.y[t] > rows.options[0], 1.0, -1.0), z)
    rows.node_scores[0, t], rows.node_scores[1, t] = link.slope * inverse, -link.slope * z
    return Term(link.exponent, link.factor, link.slope * inverse, link.curvature * inverse * inverse)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    for t in range(rows.n):
        by_index, by_sigma = gaussian.normal_scores(rows, t, posterior.mean, posterior.variance)
        rows.gradients[0, t] = where(rows.active[t] > 0.0, rows.scores[0, t], by_index)
        rows.gradients[1, t] = where(rows.active[t] > 0.0, rows.scores[1, t], by_sigma)
