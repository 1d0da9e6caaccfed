"""What a family's module gives the kernels.

The kernels pass a Table ``rows[field, t]`` for a batch of units with ``n`` rows each, and the
family's ``options``. The module defines:

``collapse(rows, n, options) -> Core``
    Sums all that can be summed over rows before the effect ``c`` is known.
``term(rows, t, c, exp_c, options) -> Term``
    What is left of row ``t``'s likelihood. ``TERM_SCORES`` says how many of its scores are used.
``gradient(rows, n, core, posterior, options)``
    Writes the derivative of the unit's log-likelihood by each predictor of each row.
``mean(rows, t, c, options)``, ``positive(rows, t, c, options)``
    The expected outcome, and the chance that it is positive.
``bend(rows, t, chance, options)``
    The curvature in ``c`` that nodes must resolve to average the mean or, if ``chance``, the other.

The log-likelihood must be concave in ``c``: the search for the peak and the stopping rule rely on it.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes, Table, splat
from bayescre.numerics.ops import Array

MAX_PREDICTORS = 7  # a hurdle's six, and the regressor of a random slope

# The fields of a row.
Y = 0
PRESENT = 1  # 0 in the rows that pad a short unit
ACTIVE = 2  # 1 where the row has a term; starts as PRESENT
SPARE = 3  # two, for the family's own use
NODE_SCORE = 5  # two: a term's scores at the current node
SCORE = 7  # two: their posterior means
VALUE = 9  # the predictors; the first is the index
GRADIENT = VALUE + MAX_PREDICTORS
OUTER_SUM = GRADIENT + MAX_PREDICTORS  # with a random slope: gradients summed over its nodes
MEAN_INDEX = OUTER_SUM + MAX_PREDICTORS  # and the index at the mean slope
FIELDS = MEAN_INDEX + 1

# Nodes one standard deviation apart resolve a bell. Where a likelihood falls like exp(-exp(c)) they
# must be as close as if the curvature were larger by this much.
EXPONENTIAL_CLIFF = 5.5


class Core(NamedTuple):
    """constant + linear c - precision (loading c - centre)**2 / 2 - rate exp(c), plus ``terms`` rows' terms.

    With a precision and no terms the likelihood must be Gaussian: no linear part or rate, and a loading of 1.
    Nodes are spaced for a curvature of min(cap, that of the rate and the terms at the peak + cliff).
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
    score: Lanes
    second_score: Lanes


class Posterior(NamedTuple):
    """Moments of the effect, given the unit's outcomes."""

    mean: Lanes
    variance: Lanes
    mean_exp: Lanes


@inline
def count_present(rows: Table, n: int) -> Lanes:
    total = splat(0.0)
    for t in range(n):
        total += rows[PRESENT, t]
    return total


@inline
def only_terms(constant: Lanes, n: int, cliff: Lanes, cap: Lanes) -> Core:
    zero = splat(0.0)
    return Core(constant, zero, zero, zero, zero, zero, n, cliff, cap)


@inline
def no_term(rows: Table, t: int, c: Lanes, exp_c: Lanes, options: Array) -> Term:
    zero = splat(0.0)
    return Term(zero, splat(1.0), zero, zero, zero, zero)


@inline
def index_gradient(rows: Table, n: int, core: Core, posterior: Posterior, options: Array) -> None:
    """The gradient where the index is the only predictor, and a term's score is its slope."""
    for t in range(n):
        rows[GRADIENT, t] = rows[SCORE, t]
