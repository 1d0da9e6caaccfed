"""Any family's rows, each times the probit chance of leaving or staying after it.

These pieces wrap the family's own. They add three predictors, two scores and a spare line, after the family's.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, any_lane, lane, shifted, splat, where
from bayescre.integration.kernels.compiler.memory import floats
from bayescre.integration.kernels.families import probit, protocol
from bayescre.integration.kernels.families.protocol import ROWS_BETWEEN_LOGS, Core, Posterior, Rows, Term
from bayescre.integration.kernels.special import at_least, log

# The options: the addresses of the family's pieces and of its options, and the numbers of its predictors and scores.
_COLLAPSE, _AT_NODE, _GRADIENT, _OPTIONS, _PREDICTORS, _SCORES = range(6)
_INDEX, _STATUS, _LOADING = range(3)


def plan(family: dict[str, Any], predictors: int) -> dict[str, Any]:
    """From the ``family``'s fields of a Plan. An address is below 2**53, so a float holds it."""
    own = [family["collapse"], family.get("at_node", 0), family["gradient"], 0, predictors, family["scores"]]
    options = np.append(own, family.get("family", 0.0)).astype(float)
    options[_OPTIONS] = options[len(own) :].ctypes.data
    pieces = {"collapse": collapse.address, "at_node": at_node.address, "gradient": gradient.address}
    return family | pieces | {"scores": family["scores"] + 2, "spare": family["spare"] + 1, "family": options}


@inline
def _as_the_family_sees(rows: Rows) -> Rows:
    n, y, present, active, values, gradients, node_scores, scores, spare, options, tail = rows
    own = floats(int(options[_OPTIONS]))
    return Rows(n, y, present, active, values, gradients, node_scores, scores, shifted(spare, (1, 0)), own, tail)


@inline
def _with_terms(core: Core, terms: int, cliff: Lanes, cap: Lanes) -> Core:
    return Core(core.constant, core.linear, core.rate, core.precision, core.loading, core.centre, terms, cliff, cap)


@Piece
def collapse(rows: Rows) -> Core:
    core, first = (
        protocol.collapse(int(rows.options[_COLLAPSE]), _as_the_family_sees(rows)),
        int(rows.options[_PREDICTORS]),
    )
    rows.spare[0] = splat(1.0 * core.terms)
    at_risk = steepest = splat(0.0)
    for t in range(rows.n):
        at_risk += rows.present[t] * abs(rows.values[first + _STATUS, t])
        steepest = at_least(steepest, rows.values[first + _LOADING, t] * rows.values[first + _LOADING, t])
    cliff, cap = probit.sharpness(at_risk)
    return _with_terms(core, rows.n, core.cliff + steepest * cliff, core.cap + steepest * cap)


@Piece
def at_node(rows: Rows, terms: int, c: Lanes, exp_c: Lanes, searching: bool) -> Term:
    """The family's term, times Phi(status (index + loading c)) in each row at risk."""
    first, score, own_terms = int(rows.options[_PREDICTORS]), int(rows.options[_SCORES]), int(lane(rows.spare[0], 0))
    exponent, factor, slope, curvature = splat(0.0), splat(1.0), splat(0.0), splat(0.0)
    if own_terms:
        address = int(rows.options[_AT_NODE])
        exponent, factor, slope, curvature = protocol.at_node(
            address, _as_the_family_sees(rows), own_terms, c, exp_c, searching
        )
    for t in range(terms):
        status, loading = rows.present[t] * rows.values[first + _STATUS, t], rows.values[first + _LOADING, t]
        at_risk = abs(status) > 0.0
        if any_lane(at_risk):
            link = probit.link_term(status, rows.values[first + _INDEX, t] + loading * c)
            exponent = where(at_risk, exponent + link.exponent, exponent)
            factor = where(at_risk, factor * link.factor, factor)
            slope += loading * link.slope
            curvature = where(at_risk, curvature + loading * loading * link.curvature, curvature)
            rows.node_scores[score, t], rows.node_scores[score + 1, t] = link.slope, link.slope * c
        if t % ROWS_BETWEEN_LOGS == ROWS_BETWEEN_LOGS - 1:
            exponent, factor = exponent + log(factor), splat(1.0)
    return Term(exponent, factor, slope, curvature)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    first, score = int(rows.options[_PREDICTORS]), int(rows.options[_SCORES])
    own = _with_terms(core, int(lane(rows.spare[0], 0)), core.cliff, core.cap)
    protocol.gradient(int(rows.options[_GRADIENT]), _as_the_family_sees(rows), own, posterior)
    for t in range(rows.n):
        rows.gradients[first + _INDEX, t], rows.gradients[first + _STATUS, t] = rows.scores[score, t], 0.0
        rows.gradients[first + _LOADING, t] = rows.scores[score + 1, t]
