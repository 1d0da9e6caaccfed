"""A zero-inflated count's rows. A zero may be structural or a count, which can give a unit two peaks."""

from __future__ import annotations

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, any_lane, splat, where
from bayescre.integration.kernels.families import negbin
from bayescre.integration.kernels.families.protocol import EXPONENTIAL_CLIFF, Core, Posterior, Rows, Term
from bayescre.integration.kernels.special import at_least, at_most, exp, exp_negative, log1p
from bayescre.specification.families.negbin import NegativeBinomial
from bayescre.specification.families.zero_inflated import ZeroInflated

SCORES = 3
MEAN, CHANCE = 0, 3  # spare lines: a Poisson's mean at c = 0, and the chance of a structural zero
COUNTED = 2  # the score that is the chance that the row is a count


def options(family: ZeroInflated) -> list[bool]:
    return [family.count == NegativeBinomial.name]


@Piece
def collapse(rows: Rows) -> Core:
    """With log odds o of a structural zero and a count density f, a row has (1[y = 0] exp(o) + f(y)) / (1 + exp(o)).

    The denominator collapses, and so does whatever of f the count's own family collapses.
    """
    level = total = rate = zero = splat(0.0)
    terms, odds_line = 0, 1 + int(rows.options[0])
    for t in range(rows.n):
        odds = rows.values[odds_line, t]
        softplus = at_least(odds, 0.0) + log1p(exp_negative(-abs(odds)))
        rows.spare[CHANCE, t], level = exp_negative(odds - softplus), level - rows.present[t] * softplus
    if rows.options[0]:
        own = negbin.collapse(rows)
        return Core(own.constant + level, own.linear, zero, zero, zero, zero, rows.n, own.cliff, own.cap)
    for t in range(rows.n):
        y, rows.spare[MEAN, t] = rows.present[t] * rows.y[t], exp(rows.values[t])
        level, total, rate = level + y * rows.values[t], total + y, rate + where(y > 0.0, rows.spare[MEAN, t], 0.0)
        rows.active[t] = where(y > 0.0, 0.0, rows.present[t])
        terms = t + 1 if any_lane(rows.active[t] > 0.0) else terms
    return Core(level, total, rate, zero, zero, zero, terms, splat(EXPONENTIAL_CLIFF), splat(np.inf))


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """1[y = 0] exp(o) + what is left of f(y). The count's scores are weighted by its share of that sum."""
    if rows.options[0]:
        count = negbin.term(rows, t, c, exp_c)
    else:
        rows.node_scores[0, t] = mean = at_most(rows.spare[MEAN, t] * exp_c, 1e150)
        count = Term(-mean, splat(1.0), -mean, mean)
    odds = where(rows.y[t] > 0.0, -np.inf, rows.values[1 + int(rows.options[0]), t])
    lesser = exp_negative(-abs(count.exponent - odds))
    rows.node_scores[COUNTED, t] = share = where(count.exponent > odds, 1.0, lesser) / (1.0 + lesser)
    rows.node_scores[0, t] *= share
    rows.node_scores[1, t] *= share
    curvature = share * (count.curvature - (1.0 - share) * count.slope * count.slope)
    return Term(at_least(count.exponent, odds), 1.0 + lesser, share * count.slope, curvature)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """By the log odds: the posterior probability that the row is a structural zero, less the prior one."""
    if rows.options[0]:
        negbin.gradient(rows, core, posterior)
    for t in range(rows.n):
        counted, present = rows.y[t] > 0.0, rows.present[t] > 0.0
        if not rows.options[0]:
            rows.gradients[t] = where(counted, rows.y[t] - rows.spare[MEAN, t] * posterior.mean_exp, -rows.scores[t])
        structural = where(counted, 0.0, 1.0 - rows.scores[COUNTED, t])
        rows.gradients[1 + int(rows.options[0]), t] = where(present, structural - rows.spare[CHANCE, t], 0.0)
        rows.gradients[t] = where(present, rows.gradients[t], 0.0)
