"""The complementary log-log model's zeros are a Poisson's, so only its ones need a term."""

from __future__ import annotations

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, splat, where
from bayescre.integration.kernels.families.protocol import EXPONENTIAL_CLIFF, Core, Posterior, Rows, Term
from bayescre.integration.kernels.special import at_least, at_most, exp, log, one_minus_exp_ratio

SCORES = 1


@Piece
def collapse(rows: Rows) -> Core:
    """The zeros give a rate of sum_t exp(index_t), and the ones stay active."""
    rate = ones = zero = splat(0.0)
    for t in range(rows.n):
        rows.spare[t], rows.active[t] = exp(rows.values[t]), rows.present[t] * rows.y[t]
        rate += (rows.present[t] - rows.active[t]) * rows.spare[t]
        ones += rows.active[t]
    # Many ones make an edge that is sharper than any single one's.
    cliff = EXPONENTIAL_CLIFF * (1.0 + 0.6 * log(at_least(ones, 1.0)) * log(ones + 1.0))
    return Core(zero, zero, rate, zero, zero, zero, rows.n, cliff, splat(np.inf))


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """1 - exp(-h), with the hazard h = exp(index + c). A small h is factored out, to keep its digits."""
    hazard = at_most(rows.spare[t] * exp_c, 700.0)
    ratio, small = one_minus_exp_ratio(hazard), hazard < 1.0
    rows.node_scores[t] = slope = at_least(1.0 / ratio - hazard, 0.0)
    exponent, factor = where(small, rows.values[t] + c, 0.0), where(small, ratio, ratio * hazard)
    return Term(exponent, factor, slope, at_least(slope * (slope + hazard - 1.0), 0.0))


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """A one's score is h / (exp(h) - 1), and a zero's is -h. Each is averaged over the posterior."""
    for t in range(rows.n):
        rows.gradients[t] = where(rows.y[t] > 0.0, rows.scores[t], -rows.spare[t] * posterior.mean_exp)
