"""The two-way filter for rows so close in time that their errors are all but equal.

Such an error needs nodes as fine as its innovation, but each node then reaches only a band of the next row's. So a
window is cut into as many panels as it needs, and the cost grows with their number, not with its square. Units go one
at a time, and the lanes hold the Gauss-Legendre nodes of a panel.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayescre.integration.kernels.compiler.compiling import inline, subroutine
from bayescre.integration.kernels.compiler.lanes import WIDTH, Lanes, align_stack, lane, positions, splat, table, where
from bayescre.integration.kernels.compiler.memory import LANES_BYTES, aligned, allocate, floats, free
from bayescre.integration.kernels.families.error_ranges import CENTRE, HALF, SIDE, diagonal, least_innovation
from bayescre.integration.kernels.families.protocol import Rows
from bayescre.integration.kernels.families.serial import CROSS, INVERSE_SIGMA, MEAN, PRECISION, RHO, SQUARE, innovation
from bayescre.integration.kernels.special import NORMAL_PEAK, exp_negative, sum_lanes

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(WIDTH)
_PANEL, _BAND = 6.0, 12.0  # a panel's width, and a node's reach, in sds of an error given its neighbours
_MOST_PANELS = 50_000.0


class _Unit(NamedTuple):
    """One lane of a batch. ``nodes`` and ``weights`` are a panel's, from 0 to 1. The rest are addresses."""

    lane: int
    nodes: Lanes
    weights: Lanes
    alpha: int  # the forward probability of each node, given the rows so far
    beta: int  # the backward one, of the rows to come
    totals: int  # of each row's alpha, before it is normalised


class _Window(NamedTuple):
    half: float
    panels: int
    width: float  # of a panel


class _Step(NamedTuple):
    """Between errors u and v from their windows' centres, the innovation is ``start + v - rho u``."""

    start: float
    rho: float
    precision: float
    least: float  # of the innovations that the windows allow; densities are relative to its


@inline
def _window(rows: Rows, unit: int, t: int) -> _Window:
    half = lane(rows.spare[HALF, t], unit)
    panels = 1 + int(min(_MOST_PANELS, max(0.0, 2.0 * half * math.sqrt(lane(diagonal(rows, t), unit)) / _PANEL)))
    return _Window(half, panels, 2.0 * half / panels)


@inline
def _step(rows: Rows, unit: int, t: int) -> _Step:
    rho, precision = lane(rows.spare[RHO, t], unit), lane(rows.spare[PRECISION, t], unit)
    return _Step(lane(innovation(rows, CENTRE, t), unit), rho, precision, lane(least_innovation(rows, t), unit))


@inline
def _nodes(unit: _Unit, window: _Window, panel: int) -> Lanes:
    return window.width * (unit.nodes + panel) - window.half


@inline
def _node(window: _Window, k: int) -> float:
    return window.width * (k // WIDTH + 0.5 + 0.5 * _NODES[k % WIDTH]) - window.half


@inline
def _band(window: _Window, step: _Step, u: float) -> tuple[int, int]:
    """The range of panels that the error ``u`` of the row before can reach."""
    middle, width = step.rho * u - step.start + window.half, max(window.width, 1e-300)
    reach = math.sqrt(step.least * step.least + _BAND * _BAND / step.precision)
    first, last = max(0.0, (middle - reach) / width), max(0.0, (middle + reach) / width + 1.0)
    return int(min(1.0 * window.panels, first)), int(min(1.0 * window.panels, last))


@inline
def _transition(step: _Step, u: float, v: Lanes) -> Lanes:
    """The normal density of the innovation from ``u`` to ``v``, relative to that of the least innovation."""
    z = v + (step.start - step.rho * u)
    return exp_negative(0.5 * step.precision * (step.least - z) * (step.least + z))


@inline
def _set(rows: Rows, line: int, t: int, unit: int, value: float) -> None:
    rows.spare[line, t] = where(abs(positions() - unit) < 0.5, value, rows.spare[line, t])


@subroutine
def _forward(rows: Rows, unit: _Unit, uniform: float) -> tuple[float, float]:
    """The log-likelihood, and that quantile of the last row's error.

    The forward recursion is alpha_t(v) = weight(v) sum_u alpha_{t-1}(u) p(v | u), normalised row by row.
    """
    align_stack()
    loglik, last, first, source = 0.0, 0.0, 0, _Window(0.0, 0, 0.0)
    for t in range(rows.n):
        window, step = _window(rows, unit.lane, t), _step(rows, unit.lane, t)
        alpha, earlier = table(unit.alpha, first, 0), floats(unit.alpha + LANES_BYTES * (first - source.panels))
        for panel in range(window.panels):
            alpha[panel] = splat(0.0) if t else _transition(step, 0.0, _nodes(unit, window, panel))
        for k in range(WIDTH * source.panels):
            u = _node(source, k)
            low, high = _band(window, step, u)
            for panel in range(low, high):
                alpha[panel] += earlier[k] * _transition(step, u, _nodes(unit, window, panel))
        sums = splat(0.0)
        for panel in range(window.panels):
            sums += unit.weights * alpha[panel]
        floats(unit.totals)[t] = total = max(1e-300, sum_lanes(sums))
        for panel in range(window.panels):
            alpha[panel] *= unit.weights * (1.0 / total)
        if lane(rows.present[t], unit.lane) > 0.0:
            censored = lane(rows.spare[SIDE, t], unit.lane)
            width = window.width if censored else lane(rows.spare[INVERSE_SIGMA, t], unit.lane)
            loglik += math.log(NORMAL_PEAK * width * math.sqrt(step.precision)) + math.log(total)
            loglik -= 0.5 * step.precision * step.least * step.least
            k, left, own = 0, uniform, floats(unit.alpha + LANES_BYTES * first)
            while left >= own[k] and k + 1 < WIDTH * window.panels:
                k, left = k + 1, left - own[k]
            last = lane(rows.spare[CENTRE, t], unit.lane) + _node(window, k)
        first, source = first + window.panels, window
    return loglik, last


@subroutine
def _backward(rows: Rows, unit: _Unit, panels: int) -> None:
    """Write the moments of the errors given all the rows, under the smoothed probabilities alpha_t * beta_t.

    The backward recursion is beta_{t-1}(u) = sum_v weight(v) p(v | u) beta_t(v) / total_t.
    """
    align_stack()
    first, product, mean_after, shift_after = panels, 0.0, 0.0, 0.0
    for t in range(rows.n - 1, -1, -1):
        window, step = _window(rows, unit.lane, t), _step(rows, unit.lane, t)
        first -= window.panels
        alpha, beta = table(unit.alpha, first, 0), table(unit.beta, first, 0)
        sums = squares = products = splat(0.0)
        for panel in range(window.panels):
            v, own = _nodes(unit, window, panel), beta[panel] if t + 1 < rows.n else splat(1.0)
            sums, squares = sums + v * alpha[panel] * own, squares + v * v * alpha[panel] * own
            beta[panel] = own * unit.weights * (1.0 / floats(unit.totals)[t])
        shift = sum_lanes(sums)
        mean = lane(rows.spare[CENTRE, t], unit.lane) + shift
        _set(rows, MEAN, t, unit.lane, mean)
        _set(rows, SQUARE, t, unit.lane, mean * mean + sum_lanes(squares) - shift * shift)
        _set(rows, CROSS, t, unit.lane, 0.0)
        if t + 1 < rows.n:
            _set(rows, CROSS, t + 1, unit.lane, mean * mean_after + product - shift * shift_after)
        source = _window(rows, unit.lane, t - 1) if t else _Window(0.0, 0, 0.0)
        offset = LANES_BYTES * (first - source.panels)
        for k in range(WIDTH * source.panels):
            u, plain, weighted = _node(source, k), splat(0.0), splat(0.0)
            low, high = _band(window, step, u)
            for panel in range(low, high):
                v = _nodes(unit, window, panel)
                onward = beta[panel] * _transition(step, u, v)
                plain, weighted = plain + onward, weighted + v * onward
            floats(unit.beta + offset)[k] = sum_lanes(plain)
            products += u * floats(unit.alpha + offset)[k] * weighted
        product, mean_after, shift_after = sum_lanes(products), mean, shift


@subroutine
def filter_lanes(rows: Rows, uniform: Lanes, moments: bool) -> tuple[Lanes, Lanes]:
    """Each unit's log-likelihood and that quantile of its last error, in windows that are already placed."""
    align_stack()
    nodes = weights = loglik = last = splat(0.0)
    for j in range(WIDTH):
        here = abs(positions() - j) < 0.5
        nodes, weights = where(here, 0.5 + 0.5 * _NODES[j], nodes), where(here, 0.5 * _WEIGHTS[j], weights)
    for j in range(WIDTH):
        panels, own, error = 0, math.nan, math.nan
        for t in range(rows.n):
            panels += _window(rows, j, t).panels
        size = LANES_BYTES * panels
        memory = allocate(64 + 2 * size + 8 * rows.n)
        if memory:
            start = aligned(memory)
            unit = _Unit(j, nodes, weights, start, start + size, start + 2 * size)
            own, error = _forward(rows, unit, lane(uniform, j))
            if moments:
                _backward(rows, unit, panels)
            free(memory)
        here = abs(positions() - j) < 0.5
        loglik, last = where(here, own, loglik), where(here, error, last)
    return loglik, last
