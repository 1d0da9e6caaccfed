"""What the kernels ask of a family, for a batch of units.

A family needs none of this: ``traced`` supplies it from the plain log density. A module of its own is faster. It has
the Pieces ``collapse`` and ``gradient``; ``SCORES``, the number of derivatives to average over the nodes; and, if
that is not zero, an inline ``term(rows, t, c, exp_c)`` for what is left of row ``t``'s likelihood. Its entry in the
package's table may name ``options(family)`` for ``rows.options``, and ``constant(y)`` for a part of each row's log
density that it leaves out. Unless the entry says otherwise, the log-likelihood must be concave in the effect ``c``.
"""

from __future__ import annotations

from types import ModuleType
from typing import NamedTuple

from bayescre.integration.kernels.compiler.compiling import Piece, inline, linked
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, any_lane, splat, where
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.special import log

# Nodes one standard deviation apart resolve a bell. Where a likelihood falls like exp(-exp(c)) they
# must be as close as if the curvature were larger by this much.
EXPONENTIAL_CLIFF = 5.5
SPARE_LINES = 4
ROWS_BETWEEN_LOGS = 16  # each row's factor is above 1e-13, so their product cannot underflow


class Rows(NamedTuple):
    """Tables with a column for each of a batch's ``n`` rows."""

    n: int
    y: Table
    present: Table  # 0 in the rows that pad a short unit
    active: Table  # 1 where the row has a term; starts as ``present``
    values: Table  # a line for each predictor; the first is the index
    gradients: Table
    node_scores: Table  # a line for each of the terms' scores, at the current node
    scores: Table  # their posterior means
    spare: Table  # for the family's own use
    options: Floats
    tail: float  # the error allowed in any integral of the family's own


class Core(NamedTuple):
    """constant + linear c - precision (loading c - centre)**2 / 2 - rate exp(c), plus ``terms`` rows' terms.

    With a precision and no terms the likelihood must be Gaussian: no linear part or rate, and a loading of 1.
    Nodes are spaced for a curvature of min(cap, that of the rate and the terms at the peak + cliff).
    So ``cliff`` allows for a likelihood that falls more steeply away from its peak, and ``cap`` bounds its curvature.
    """

    constant: Lanes
    linear: Lanes
    rate: Lanes
    precision: Lanes
    loading: Lanes
    centre: Lanes
    terms: int
    cliff: Lanes
    cap: Lanes


class Term(NamedTuple):
    """A likelihood of exp(exponent) * factor. The log's slope and minus its second derivative are in ``c``."""

    exponent: Lanes
    factor: Lanes
    slope: Lanes
    curvature: Lanes


class Posterior(NamedTuple):
    """Moments of the effect, given the unit's outcomes."""

    mean: Lanes
    variance: Lanes
    mean_exp: Lanes


@linked
def collapse(rows: Rows) -> Core:
    """Sum all that can be summed over rows before the effect is known."""


@linked
def at_node(rows: Rows, terms: int, c: Lanes, exp_c: Lanes, searching: bool) -> Term:
    """The product of the rows' terms. Writes ``node_scores``. The curvature is wanted only while ``searching``."""


@linked
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """Write the derivative of the unit's log-likelihood by each predictor of each row."""


def row_by_row(family: ModuleType) -> Piece:
    """``at_node``, from a module's ``term``."""

    def at_node(rows: Rows, terms: int, c: Lanes, exp_c: Lanes, searching: bool) -> Term:
        exponent, factor, slope, curvature = splat(0.0), splat(1.0), splat(0.0), splat(0.0)
        for t in range(terms):
            active = rows.active[t] > 0.0
            if any_lane(active):
                term = family.term(rows, t, c, exp_c)
                exponent = where(active, exponent + term.exponent, exponent)
                factor = where(active, factor * term.factor, factor)
                slope = where(active, slope + term.slope, slope)
                if searching:
                    curvature = where(active, curvature + term.curvature, curvature)
            if t % ROWS_BETWEEN_LOGS == ROWS_BETWEEN_LOGS - 1:
                exponent, factor = exponent + log(factor), splat(1.0)
        return Term(exponent, factor, slope, curvature)

    return Piece(at_node, family)


@inline
def count_present(rows: Rows) -> Lanes:
    total = splat(0.0)
    for t in range(rows.n):
        total += rows.present[t]
    return total


@inline
def only_terms(n: int, cliff: Lanes, cap: Lanes) -> Core:
    zero = splat(0.0)
    return Core(zero, zero, zero, zero, zero, zero, n, cliff, cap)


@Piece
def index_gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """The gradient where the index is the only predictor, and a term's score is its slope."""
    for t in range(rows.n):
        rows.gradients[t] = rows.scores[t]
