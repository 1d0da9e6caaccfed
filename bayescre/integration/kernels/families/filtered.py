"""AR(1) errors that are seen only through limits, as in a probit, ordered or not, or a tobit: a two-way filter.

Each row's error has Gauss-Legendre nodes x in its window. The joint density is a factor for each row, times
exp(kappa x x') for each pair of neighbours. That matrix has eight-fold symmetry, so it costs few exponentials. Where
it would overflow, as with a correlation near 1, the transition densities are used ``direct``. In continuous time no
number of nodes suits every gap, so batches with close rows go to the ``banded`` filter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from bayescre.arrays import Array
from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import (
    Lanes,
    Table,
    align_stack,
    any_lane,
    shifted,
    splat,
    sqrt,
    table,
    where,
)
from bayescre.integration.kernels.compiler.memory import floats
from bayescre.integration.kernels.families import banded, error_ranges, ordered, serial
from bayescre.integration.kernels.families.error_ranges import CENTRE, HALF, SIDE, SPAN, diagonal, least_innovation
from bayescre.integration.kernels.families.protocol import Core, Posterior, Rows, Term, only_terms
from bayescre.integration.kernels.families.serial import (
    AR1,
    CROSS,
    GAP,
    INDEX,
    INVERSE_SIGMA,
    LAMBDA,
    LOADING,
    LOG_SIGMA,
    MEAN,
    PRECISION,
    RESIDUAL,
    RHO,
    SQUARE,
    before,
    innovation,
    precision_times,
)
from bayescre.integration.kernels.special import NORMAL_PEAK, at_least, at_most, exp, exp_negative, log

SCORES = 4
TOTAL, _CUTS = range(error_ranges.LINES, error_ranges.LINES + 2)
_LINES = _CUTS + 3
_LOW, _HIGH, _BINARY, _DENSITY, _TYPICAL_GAP, _RULES = range(6)  # the options
_MOST_PAIRS = 80  # of nodes; enough for a correlation of 0.995
_BANDED_PAIRS = 32  # beyond these the banded filter is the faster
_ORDERED = _RULES + _MOST_PAIRS * (_MOST_PAIRS + 1)  # where an ordered family's own options start
_OPEN = 1e100  # the SPAN of an error that has one limit
_MATRIX = 4 * _MOST_PAIRS**2
SPARE, SCRATCH = _LINES + 4 * _MOST_PAIRS, 8 * _MOST_PAIRS + _MATRIX
_LARGEST_EXPONENT = 500.0
_MIN_RHO, _MAX_RHO = -0.97, 0.9995  # ruled out beyond: one stray step of a search there would take minutes


@cache
def _rules() -> Array:
    """For each number of pairs, the positive nodes and then their weights.

    Gauss-Legendre nodes crowd the ends. The start of the arcsine's series evens them out (Hale and Trefethen 2008).
    """
    mapping = np.polynomial.Polynomial([0, 6 / 7, 0, 1 / 7])
    rules = []
    for pairs in range(1, _MOST_PAIRS + 1):
        x, weights = (line[pairs:] for line in np.polynomial.legendre.leggauss(2 * pairs))
        weights = weights * mapping.deriv()(x)
        rules += [mapping(x), weights / weights.sum()]
    return np.concatenate(rules)


def options(low: float, high: float, binary: bool, typical_gap: float, categories: Sequence[float] = (0, 0)) -> Array:
    """An outcome at or beyond a limit is censored. Observed neighbours pin an error down, and it needs more nodes."""
    return np.concatenate([[low, high, binary, 0.17 if binary else 0.24, typical_gap], _rules(), categories])


class _Grid(NamedTuple):
    """Tables of ``2 pairs`` values a row: for the positive nodes, and then for the negative ones."""

    pairs: int
    direct: bool
    banded: bool
    factors: Table
    alpha: Table  # the forward probabilities
    work: Table  # four such vectors
    matrices: Table
    stride: int  # from one row's matrix to the next, or 0 if each must be made again when it is needed


@inline
def _node(rows: Rows, pairs: int, j: int) -> float:
    x = rows.options[_RULES + pairs * (pairs - 1) + (j if j < pairs else j - pairs)]
    return x if j < pairs else -x


@inline
def _kappa(rows: Rows, t: int) -> Lanes:
    """The coefficient of x_t x_{t-1} in the log of the joint density."""
    return rows.spare[RHO, t] * rows.spare[PRECISION, t] * rows.spare[HALF, t] * before(rows, HALF, t)


@subroutine
def _place_nodes(rows: Rows, c: Lanes) -> _Grid:
    """In windows that leave out ``rows.tail``."""
    spare, digits, continuous = rows.spare, -math.log(max(rows.tail, 1e-10)), False
    need = error_ranges.place_windows(rows, c, digits)
    pairs, direct = 1 + 4 * any_lane(need > 0.0), False
    need *= rows.options[_DENSITY] * digits
    while pairs > 1 and pairs < _MOST_PAIRS and any_lane(need > (2.0 * pairs - 5.0) * (2.0 * pairs - 5.0)):
        pairs += 1 + pairs // 16
    pairs = min(pairs, _MOST_PAIRS)
    for t in range(rows.n):
        size = spare[HALF, t] * (0.5 * diagonal(rows, t) * spare[HALF, t] + abs(precision_times(rows, CENTRE, t)))
        direct |= any_lane(size + abs(_kappa(rows, t)) > _LARGEST_EXPONENT)
        continuous |= any_lane(rows.values[GAP, t] < 0.0)
    factors, cells = shifted(spare, (_LINES, 0)), 2 * pairs * rows.n
    stride = 2 * pairs * pairs if not direct and cells * pairs <= _MATRIX else 0
    work = shifted(factors, 2 * cells)
    close = continuous and pairs > _BANDED_PAIRS
    return _Grid(pairs, direct, close, factors, shifted(factors, cells), work, shifted(work, 8 * pairs), stride)


@subroutine
def _fill_matrix(rows: Rows, grid: _Grid, t: int, backward: bool) -> None:
    """A cell for each two pairs of nodes. It holds ++ and +-, and if ``direct`` also -+ and --."""
    align_stack()
    pairs, matrix = grid.pairs, shifted(grid.matrices, t * grid.stride)
    if grid.direct:
        own, other = rows.spare[HALF, t], -rows.spare[RHO, t] * before(rows, HALF, t)
        own, other = (other, own) if backward else (own, other)
        start, least, weight = innovation(rows, CENTRE, t), least_innovation(rows, t), 0.5 * rows.spare[PRECISION, t]
        for j in range(pairs):
            for k in range(pairs):
                for signs in range(4):
                    x, y = _node(rows, pairs, j + pairs * (signs // 2)), _node(rows, pairs, k + pairs * (signs & 1))
                    z = start + own * x + other * y
                    matrix[4 * (j * pairs + k) + signs] = exp_negative(weight * (least - z) * (least + z))
        return
    kappa = _kappa(rows, t)
    for j in range(pairs):
        for k in range(j + 1):
            value = exp_negative(kappa * (_node(rows, pairs, j) * _node(rows, pairs, k)))
            matrix[2 * (j * pairs + k)] = matrix[2 * (k * pairs + j)] = value
            matrix[2 * (j * pairs + k) + 1] = matrix[2 * (k * pairs + j) + 1] = 1.0 / value


@subroutine
def _multiply(grid: _Grid, t: int, vector: Table, out: Table) -> None:
    """Row ``t``'s transition matrix times ``vector``: one step of the forward or the backward recursion."""
    align_stack()
    pairs, matrix = grid.pairs, shifted(grid.matrices, t * grid.stride)
    width, third, fourth = (4, 2, 3) if grid.direct else (2, 1, 0)
    for j in range(pairs):
        plus = minus = splat(0.0)
        for k in range(pairs):
            cell = width * (j * pairs + k)
            plus += matrix[cell] * vector[k] + matrix[cell + 1] * vector[pairs + k]
            minus += matrix[cell + third] * vector[k] + matrix[cell + fourth] * vector[pairs + k]
        out[j], out[pairs + j] = plus, minus


@subroutine
def _forward(rows: Rows, grid: _Grid) -> Lanes:
    """The log-likelihood, by the forward recursion alpha_t = factors_t * (K_t alpha_{t-1}) for the transitions K.

    Each ``alpha`` is divided by its sum, TOTAL, and the likelihood is the product of those and of constant factors.
    """
    align_stack()
    spare, pairs, loglik = rows.spare, grid.pairs, splat(0.0)
    for t in range(rows.n):
        factors, alpha = shifted(grid.factors, 2 * pairs * t), shifted(grid.alpha, 2 * pairs * t)
        half, lowest, total = spare[HALF, t], innovation(rows, CENTRE, t), splat(0.0)
        linear, curve = half * precision_times(rows, CENTRE, t), 0.5 * diagonal(rows, t) * half * half
        if grid.direct and t:
            linear, curve, lowest = splat(0.0), splat(0.0), least_innovation(rows, t)
        elif grid.direct:
            linear, curve = half * spare[CENTRE, 0], 0.5 * half * half
        if t:
            _fill_matrix(rows, grid, t, False)
            _multiply(grid, t, shifted(alpha, -2 * pairs), alpha)
        for j in range(2 * pairs):
            x, weight = _node(rows, pairs, j), rows.options[_RULES + pairs * pairs + (j if j < pairs else j - pairs)]
            factors[j] = weight * exp(-x * (linear + x * curve))
            alpha[j] = alpha[j] * factors[j] if t else factors[j]
            total += alpha[j]
        spare[TOTAL, t] = total = at_least(total, 1e-300)
        inverse = 1.0 / total
        for j in range(2 * pairs):
            alpha[j] *= inverse
        width = where(abs(spare[SIDE, t]) > 0.0, half, 0.5 * spare[INVERSE_SIGMA, t]) * sqrt(spare[PRECISION, t])
        own = log(NORMAL_PEAK * width * total) - 0.5 * spare[PRECISION, t] * lowest * lowest
        loglik += where(rows.present[t] > 0.0, own, 0.0)
    return loglik


@subroutine
def _backward(rows: Rows, grid: _Grid) -> None:
    """Write the moments of the errors given all the rows, under the smoothed probabilities alpha_t * beta_t.

    The backward recursion is beta_{t-1} = K_t' (factors_t * beta_t) / TOTAL_t. ``beta_x`` is the same with each node
    weighted by its x, and gives the products of neighbours.
    """
    align_stack()
    spare, pairs, size = rows.spare, grid.pairs, 2 * grid.pairs
    beta, beta_x = grid.work, shifted(grid.work, size)
    plain, weighted = shifted(grid.work, 2 * size), shifted(grid.work, 3 * size)
    for j in range(size):
        beta[j], beta_x[j] = 1.0, 0.0
    mean_after = splat(0.0)
    for t in range(rows.n - 1, -1, -1):
        factors, alpha = shifted(grid.factors, size * t), shifted(grid.alpha, size * t)
        first = second = cross = splat(0.0)
        centre, half, inverse = spare[CENTRE, t], spare[HALF, t], 1.0 / spare[TOTAL, t]
        for j in range(size):
            x = _node(rows, pairs, j)
            moment = x * alpha[j] * beta[j]
            first, second, cross = first + moment, second + x * moment, cross + x * alpha[j] * beta_x[j]
            plain[j] = factors[j] * inverse * beta[j]
            weighted[j] = x * plain[j]
        spare[MEAN, t] = mean = centre + half * first
        spare[SQUARE, t], spare[CROSS, t] = mean * mean + half * half * (second - first * first), 0.0
        if t + 1 < rows.n:
            covariance = half * spare[HALF, t + 1] * (cross - first * mean_after)
            spare[CROSS, t + 1] = mean * spare[MEAN, t + 1] + covariance
        mean_after = first
        if t:
            if not grid.stride:
                _fill_matrix(rows, grid, t, True)
            _multiply(grid, t, plain, beta)
            _multiply(grid, t, weighted, beta_x)


@subroutine
def _prepare(rows: Rows) -> Lanes:
    """Write the SIDE of its limit on which each error lies, 0 if it is observed, and the SPAN to any second limit.

    Returns the effect's precision were all the errors observed.
    """
    for t in range(rows.n):
        side = where(rows.y[t] >= rows.options[_HIGH], 1.0, where(rows.y[t] <= rows.options[_LOW], -1.0, 0.0))
        rows.spare[SIDE, t], rows.spare[SPAN, t] = rows.present[t] * side, _OPEN
    categories, cuts = rows.options[_ORDERED + 1], shifted(rows.spare, (_CUTS, 0))
    information = serial.write_transitions(rows, rows.options[_BINARY] + categories > 0.0)
    if categories:
        ordered.place_limits(rows, _ORDERED, GAP + 1, cuts)
    for t in range(rows.n if categories else 0):
        lower, upper, rank = cuts[ordered.LOWER, t], cuts[ordered.UPPER, t], cuts[ordered.RANK, t]
        rows.spare[SIDE, t] = rows.present[t] * where(rank > 0.5, 1.0, -1.0)
        rows.spare[RESIDUAL, t] += rows.present[t] * where(rank > 0.5, lower, upper)
        rows.spare[SPAN, t] = where((rank > 0.5) & (rank < categories - 1.5), upper - lower, _OPEN)
    return information


@Piece
def collapse(rows: Rows) -> Core:
    """Censoring only lowers the curvature in the effect, so the nodes are spaced as if there were none."""
    information, independent = _prepare(rows), splat(1e-300)
    for t in range(rows.n):
        typical = exp(-rows.options[_TYPICAL_GAP] * exp(rows.values[AR1, t]))  # close rows may exceed the limit
        rho = where(rows.values[GAP, t] < 0.0, typical, rows.spare[RHO, t])
        if any_lane((rho < _MIN_RHO) | (rho > _MAX_RHO)):
            zero = splat(0.0)
            return Core(splat(-math.inf), zero, zero, zero, zero, zero, 0, zero, zero)
        independent += rows.spare[LAMBDA, t] * rows.spare[LAMBDA, t]
    rows.active[0] = information / independent
    return only_terms(rows.n, information, information)


@inline
def _as_if_independent(rows: Rows, c: Lanes) -> Term:
    """A slope and a curvature that are good enough to find a rough peak."""
    slope = curvature = splat(0.0)
    for t in range(rows.n):
        loading, side = rows.spare[LAMBDA, t], rows.spare[SIDE, t]
        limit, censored = rows.spare[RESIDUAL, t] - loading * c, abs(side) > 0.0
        term = ordered.normal_between(side * limit, side * limit + at_most(rows.spare[SPAN, t], 1e9))[0]
        slope += loading * where(censored, side * term.slope, limit)
        curvature += loading * loading * where(censored, term.curvature, 1.0)
    return Term(splat(0.0), splat(1.0), rows.active[0] * slope, rows.active[0] * curvature)


@Piece
def at_node(rows: Rows, terms: int, c: Lanes, exp_c: Lanes, searching: bool) -> Term:
    """The probability that all the errors lie within their limits, times the density of those observed, given c."""
    if searching:
        return _as_if_independent(rows, c)
    grid = _place_nodes(rows, c)
    if grid.banded:
        loglik = banded.filter_lanes(rows, splat(0.0), True)[0]
    else:
        loglik = _forward(rows, grid)
        _backward(rows, grid)
    slope = serial.write_scores(rows, c, rows.node_scores)
    for j in range(SCORES):  # far out, where the likelihood is as good as zero, they may have overflowed
        for t in range(rows.n):
            rows.node_scores[j, t] = where(abs(rows.node_scores[j, t]) < 1e100, rows.node_scores[j, t], 0.0)
    return Term(loglik, splat(1.0), where(abs(slope) < 1e100, slope, 0.0), splat(0.0))


@inline
def _by_cuts(rows: Rows) -> None:
    """Moving a window is moving the index the other way, and widening it is shrinking all the rest."""
    cuts, scores = shifted(rows.spare, (_CUTS, 0)), rows.scores
    for t in range(rows.n):
        span, by_index, rank = rows.spare[SPAN, t], scores[INDEX, t], cuts[ordered.RANK, t]
        by_log_span = (rows.spare[RESIDUAL, t] + 0.5 * span) * by_index - scores[LOG_SIGMA, t]
        by_span = (by_log_span - rows.values[LOADING, t] * scores[LOADING, t]) / span
        cuts[ordered.UPPER, t] = where(span < _OPEN, by_span - 0.5 * by_index, where(rank > 0.5, 0.0, -by_index))
        cuts[ordered.LOWER, t] = -by_index - cuts[ordered.UPPER, t]
    ordered.write_widths(rows, _ORDERED, GAP + 1, shifted(cuts, (ordered.RANK, 0)), cuts)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    for t in range(rows.n):
        rows.gradients[GAP, t] = 0.0
        for j in range(SCORES):
            rows.gradients[j, t] = rows.scores[j, t]
    if rows.options[_ORDERED + 1]:
        _by_cuts(rows)


@Piece
def at_effects(batches: int, n: int, lines: int, data: int, points: int, work: int, settings: int) -> int:
    """``data`` is (batch, y or present or a predictor, row). ``points`` has each batch's effect and a uniform.

    Those two become the log-likelihood, and a draw of the last row's error.
    """
    for b in range(batches):
        y, point, spare = table(data, b * n * lines, n), table(points, 2 * b, 0), table(work, 0, n)
        present, values = shifted(y, (1, 0)), shifted(y, (2, 0))
        rows = Rows(n, y, present, spare, values, spare, spare, spare, spare, floats(settings), 1e-6)
        _prepare(rows)
        grid, last = _place_nodes(rows, point[0]), splat(0.0)
        if grid.banded:
            point[0], point[1] = banded.filter_lanes(rows, point[1], False)
            continue
        point[0] = _forward(rows, grid)
        for t in range(n):
            left = point[1]
            for rank in range(2 * grid.pairs):
                j = 2 * grid.pairs - 1 - rank if rank < grid.pairs else rank - grid.pairs
                e = spare[CENTRE, t] + spare[HALF, t] * _node(rows, grid.pairs, j)
                last = where((left >= 0.0) & (present[t] > 0.0), e, last)
                left -= grid.alpha[2 * grid.pairs * t + j]
        point[1] = last
    return 0
