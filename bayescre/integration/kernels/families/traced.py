"""The pieces for any family whose rows are independent given the effect, from a tape of its plain log density."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from bayescre.arrays import NUMPY
from bayescre.autodiff import Tape
from bayescre.integration.kernels.compiler.compiling import Piece, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, splat, where
from bayescre.integration.kernels.families.protocol import Core, Posterior, Rows, Term, only_terms
from bayescre.integration.kernels.interpreter import AFTER, AT_NODE, BEFORE, FACTS, output, program, run
from bayescre.integration.kernels.special import at_least
from bayescre.specification.families.base import Family

# The inputs are c, y, the predictors and the averaged scores. The outputs are these, the scores at a node and the
# gradient.
_DENSITY, _SLOPE, _CLIFF, _FIRST_SCORE = range(4)
_PREDICTORS, _SCORES = FACTS, FACTS + 1


def plan(family: Family, predictors: int, log_density: Callable[..., Any]) -> dict[str, Any]:
    """A score is a derivative by some value that is known before the effect. The rest of the chain rule waits."""
    tape = Tape(2 + predictors)
    c, y, *values = tape.inputs
    density = tape.symbol(log_density(NUMPY, y, values, c))
    moving, free = tape.downstream([c]), tape.downstream(values)
    slopes = tape.pull_back({density.place: 1.0}, moving, moving | free)
    slope, varying = slopes.pop(c.place, tape.symbol(0.0)), tape.downstream([c])
    scores = {x.place: x for x in slopes.values() if x.place in varying}
    averages = {place: tape.new_input() for place in scores}
    found = tape.pull_back({place: averages.get(x.place, x) for place, x in slopes.items()}, free, free)
    outputs = [density, slope, tape.symbol(family.bend(values, True)), *scores.values()]
    outputs += [tape.symbol(found.get(x.place, 0.0)) for x in values]
    code, registers = program(tape, outputs, [[c], list(averages.values())], predictors, len(scores))
    pieces = {"collapse": collapse.address, "at_node": at_node.address, "gradient": gradient.address}
    return pieces | {"scores": len(scores), "spare": registers, "concave": False, "family": code}


@Piece
def collapse(rows: Rows) -> Core:
    """Nothing collapses: load the tape's inputs and run the steps that do not depend on the effect."""
    for t in range(rows.n):
        rows.spare[1, t] = rows.y[t]
        for j in range(int(rows.options[_PREDICTORS])):
            rows.spare[2 + j, t] = rows.values[j, t]
    run(rows.options, BEFORE, rows.spare, rows.n)
    return only_terms(rows.n, output(rows.options, rows.spare, _CLIFF)[0], splat(np.inf))


@subroutine
def _summed(rows: Rows, c: Lanes) -> tuple[Lanes, Lanes]:
    """The log-likelihood and its slope. Where the formula overflows, the likelihood counts as zero."""
    for t in range(rows.n):
        rows.spare[0, t] = c
    run(rows.options, AT_NODE, rows.spare, rows.n)
    densities, slopes = output(rows.options, rows.spare, _DENSITY), output(rows.options, rows.spare, _SLOPE)
    total = slope = splat(0.0)
    for t in range(rows.n):
        total += where(rows.present[t] > 0.0, densities[t], 0.0)
        slope += where(rows.present[t] > 0.0, slopes[t], 0.0)
    return where(abs(total) < 1e300, total, -1e300), where(abs(slope) < 1e300, slope, 0.0)


@Piece
def at_node(rows: Rows, terms: int, c: Lanes, exp_c: Lanes, searching: bool) -> Term:
    (total, slope), curvature = _summed(rows, c), splat(0.0)
    for j in range(int(rows.options[_SCORES])):
        scores = output(rows.options, rows.spare, _FIRST_SCORE + j)
        for t in range(rows.n):
            rows.node_scores[j, t] = where(abs(scores[t]) < 1e300, scores[t], 0.0)
    if searching:  # a difference of slopes saves recording second derivatives
        step = 1e-6 * (abs(c) + abs(rows.values[0])) + 1e-12
        curvature = at_least((slope - _summed(rows, c + step)[1]) / step, 0.0)
    return Term(total, splat(1.0), slope, curvature)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """Finish the chain rule, from the scores' posterior means to each predictor."""
    predictors, scores = int(rows.options[_PREDICTORS]), int(rows.options[_SCORES])
    for j in range(scores):
        for t in range(rows.n):
            rows.spare[2 + predictors + j, t] = rows.scores[j, t]
    run(rows.options, AFTER, rows.spare, rows.n)
    for j in range(predictors):
        slopes = output(rows.options, rows.spare, _FIRST_SCORE + scores + j)
        for t in range(rows.n):
            rows.gradients[j, t] = slopes[t]
