"""The logit's rows."""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, reciprocal, splat, where
from bayescre.integration.kernels.families.protocol import (
    EXPONENTIAL_CLIFF,
    Core,
    Rows,
    Term,
    count_present,
    index_gradient,
    only_terms,
)
from bayescre.integration.kernels.special import at_least, at_most, exp

SCORES = 1
gradient = index_gradient


@inline
def sharpness(count: Lanes) -> tuple[Lanes, Lanes]:
    """The cliff and the cap of a product of logistic functions. Their complex poles add to the curvature."""
    return splat(EXPONENTIAL_CLIFF), 0.25 * count + 1.2


@Piece
def collapse(rows: Rows) -> Core:
    for t in range(rows.n):
        rows.spare[0, t], rows.spare[1, t] = exp(rows.values[t]), exp(-rows.values[t])
    return only_terms(rows.n, *sharpness(count_present(rows)))


@inline
def link_term(sign: Lanes, index: Lanes, odds: Lanes) -> Term:
    """logistic(sign * index), where ``odds`` is exp(-|index|)."""
    z = sign * index
    larger = reciprocal(1.0 + odds)
    return Term(at_most(z, 0.0), larger, sign * where(z < 0.0, larger, odds * larger), odds * larger * larger)


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """logistic((2 y - 1) (index + c)). Its exponential is a product of two that are already known."""
    index = rows.values[t] + c
    odds = where(index < 0.0, rows.spare[0, t] * exp_c, rows.spare[1, t] * (1.0 / at_least(exp_c, 1e-304)))
    link = link_term(2.0 * rows.y[t] - 1.0, index, odds)
    rows.node_scores[t] = link.slope
    return link
