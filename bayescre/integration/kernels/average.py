"""Expected outcomes: each row's, averaged over the effect, under two scenarios at once.

The family's plain formula runs from a tape whose inputs are c and the predictors, and whose outputs are the quantity
and its ``bend``. The second scenario's rows follow the first's. With ``plan.only`` not negative, the other components
add nothing but still share in the total probability.
"""

from __future__ import annotations

import math

from bayescre.integration.kernels.batch import (
    Batch,
    Plan,
    batch_at,
    batch_size,
    envelope_at,
    outline_of,
    ratio_at,
    shape_size,
    spreads_of,
)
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
from bayescre.integration.kernels.compiler.memory import LANES_BYTES, Floats, aligned, allocate, floats, free, integers
from bayescre.integration.kernels.densities.protocol import VALUE, limited
from bayescre.integration.kernels.inputs import LOADING, LOCATION, LOG_SCALE, LOGIT
from bayescre.integration.kernels.interpreter import AT_NODE, BEFORE, output, run
from bayescre.integration.kernels.layout import fill_predictors, initial_log_density, write_coefficients
from bayescre.integration.kernels.slope_factors import SHARED, write_factors
from bayescre.integration.kernels.special import NORMAL_PEAK, at_least, at_most, exp, exp_negative, largest_lane
from bayescre.integration.kernels.trapezoid import MAX_NODES_A_SIDE


@subroutine
def _prepare(plan: Plan, batch: Batch) -> Lanes:
    """Run what does not depend on the effect, and give the largest curvature that any row needs resolved."""
    rows, bend = batch.rows, splat(0.0)
    for j in range(plan.predictors):
        for t in range(rows.n):
            rows.spare[1 + j, t] = rows.values[j, t]
    run(rows.options, BEFORE, rows.spare, rows.n)
    for t in range(rows.n):
        bend = at_least(bend, output(rows.options, rows.spare, 1)[t])
    return bend * (4.0 if plan.steady else 1.0)


@inline
def _add_node(plan: Plan, batch: Batch, c: Lanes, weight: Lanes, out: Table) -> Lanes:
    """Add one node to ``out[t, j]`` for both scenarios, and return the size of what was added."""
    rows, added = batch.rows, splat(0.0)
    for t in range(rows.n):
        rows.spare[0, t] = c
    run(rows.options, AT_NODE, rows.spare, rows.n)
    found, n = output(rows.options, rows.spare, 0), rows.n // 2
    for t in range(n):
        first, second = found[t], found[n + t]
        if plan.steady:  # of a chain that enters at rate first and leaves at 1 - second
            share = first / at_least(first + (1.0 - second), 1e-300)
            first, second = share, share * (1.0 - second)
        out[t, 0] += weight * first
        out[t, 1] += weight * second
        added += abs(weight * first) + abs(weight * second)
    return added


@subroutine
def _add_component(plan: Plan, batch: Batch, mass: Lanes, out: Table) -> None:
    """Add ``mass`` times the integral of each row's quantity at c(u) against the density q(u), by the trapezoid rule.

    The nodes go outwards from u = 0, at a spacing of 1 / sqrt(the density's resolution + scale**2 curvature).
    """
    align_stack()
    shape, k, bend, outline = batch.shape, plan.k, _prepare(plan, batch), outline_of(plan, batch.shape)
    location = shape[VALUE, k + LOADING] * shape[VALUE, k + LOCATION]
    scale = shape[VALUE, k + LOADING] * exp(shape[VALUE, k + LOG_SCALE]) / outline.sd
    sharpness, total = at_most(scale * scale * bend, 4e4), splat(0.0)
    spacing = 1.0 / sqrt(outline.resolution + sharpness) if plan.continuous else splat(1 / NORMAL_PEAK)
    for side in range(2):
        for node in range(side, MAX_NODES_A_SIDE if plan.continuous else 1):
            u = spacing * ((1 - 2 * side) * node)
            energy = envelope_at(plan, shape, outline, u).energy if plan.continuous else splat(0.0)
            weight = spacing * exp_negative(-energy) * ratio_at(plan, shape, u, energy)
            u = limited(plan.density_limited, shape, k, u) if plan.density_limited else u
            added = _add_node(plan, batch, location + scale * (u - outline.mean), mass * weight, out)
            total += added
            # An exponential mean carries the integrand beyond the bulk of the density.
            if not any_lane((energy < 12.5) | (added > 1e-7 * total)):
                break


@inline
def _two_normals(plan: Plan, batch: Batch) -> Lanes:
    """An average needs only each row's own distribution, so two standard normals stand for slopes and clusters alike.

    The first moves the location by what this returns. The rows' target predictor loads on the two by ``gradients``
    and ``active``, which an average has no other use for. Where the family adds the effect to that predictor, the
    first normal does it all.
    """
    rows, slopes, square = batch.rows, batch.slopes, splat(0.0)
    write_factors(plan, batch)
    if plan.nested:
        square = exp(2.0 * spreads_of(plan, batch.shape)[VALUE, plan.spreads - 1])
    for i in range(plan.slopes):
        square += slopes[SHARED, i] * slopes[SHARED, i]
    shared = sqrt(square)
    for t in range(rows.n):
        own = covariance = splat(0.0)
        for i in range(plan.slopes):
            own, covariance = (
                own + batch.outer[i, t] * batch.outer[i, t],
                covariance + batch.outer[i, t] * slopes[SHARED, i],
            )
        if plan.additive:
            rows.gradients[t], rows.active[t] = sqrt(at_least(own + 2.0 * covariance + square, 0.0)), 0.0
        else:
            rows.gradients[t] = first = covariance / at_least(shared, 1e-150)
            rows.active[t] = sqrt(where(own - first * first > 1e-12 * own, own - first * first, 0.0))
    return splat(0.0) if plan.additive else shared


@inline
def _normal_rule(steepest: Lanes, bend: Lanes) -> tuple[Lanes, Lanes]:
    """The spacing and reach for a normal that moves an index by ``steepest``. An exponential mean moves the peak."""
    spacing = where(steepest > 0.0, 1.0 / sqrt(1.0 + at_most(steepest * steepest * bend, 400.0)), 1 / NORMAL_PEAK)
    return spacing, where(steepest > 0.0, 5.0 + at_most(steepest, 10.0), 0.0)


@inline
def _add_normals(plan: Plan, batch: Batch, mass: Lanes, out: Table) -> None:
    """The same, within a trapezoid rule over each of those two."""
    rows, shared, location = batch.rows, _two_normals(plan, batch), batch.shape[VALUE, plan.k + LOCATION]
    bend, first, second = _prepare(plan, batch), shared, splat(0.0)
    for t in range(rows.n):
        first, second = at_least(first, abs(rows.gradients[t]) + shared), at_least(second, rows.active[t])
    (spacing, reach), (other_spacing, other_reach) = _normal_rule(first, bend), _normal_rule(second, bend)
    nodes, others = int(largest_lane(reach / spacing) + 0.99), int(largest_lane(other_reach / other_spacing) + 0.99)
    for node in range(-nodes, nodes + 1):
        for other in range(-others, others + 1):
            w, v = spacing * node, other_spacing * other
            for t in range(rows.n):
                rows.values[plan.slope_target, t] = (
                    batch.outer[plan.slopes, t] + w * rows.gradients[t] + v * rows.active[t]
                )
            batch.shape[VALUE, plan.k + LOCATION] = location + w * shared
            weight = spacing * other_spacing * NORMAL_PEAK * NORMAL_PEAK * exp_negative(-0.5 * (w * w + v * v))
            counts = ((first > 0.0) | (abs(w) <= 0.0)) & ((second > 0.0) | (abs(v) <= 0.0))
            _add_component(plan, batch, where(counts, mass * weight, 0.0), out)


@Piece
def average(theta: Floats, results: int, plan: Plan) -> int:
    """For each row and scenario, sum_g m_g E_g[quantity] / sum_g m_g. Returns 1 if there is no memory to work in.

    The mass m_g of component g is exp(LOGIT), times the density of the first outcome where that is modelled.
    """
    scalars, starts = 8 * plan.components * plan.slots, integers(plan.starts)
    memory = allocate(scalars + 64 + LANES_BYTES * batch_size(plan))
    if not memory:
        return 1
    work = aligned(memory + scalars)
    write_coefficients(plan, theta, memory)
    for cell in range(shape_size(plan)):
        table(work, 0, 0)[cell] = 0.0
    for b in range(plan.batches):
        n, terms = starts[b + 1] - starts[b], table(plan.units, b * plan.unit_columns, 0)
        batch, out, total = batch_at(plan, work, 2 * n), table(results, 2 * starts[b], 2), splat(0.0)
        for cell in range(2 * n):
            out[cell] = 0.0
        for g in range(plan.components):
            for side in range(2):
                data = table(plan.rows, starts[b] * plan.columns + side * (plan.columns // 2), plan.columns)
                values = shifted(batch.rows.values, side * n)
                fill_predictors(plan, floats(memory + 8 * g * plan.slots), data, terms, values, n, batch.shape)
            start = initial_log_density(batch.shape, plan.k) if plan.initial else splat(0.0)
            mass = exp(batch.shape[VALUE, plan.k + LOGIT] + start)
            total += mass
            if plan.only >= 0 and g != plan.only:
                continue
            if plan.spreads:
                _add_normals(plan, batch, mass, out)
            else:
                _add_component(plan, batch, mass, out)
        for cell in range(2 * n):
            out[cell] /= total
    free(memory)
    return 0


@inline
def _write_cubics(curve: Floats, cubics: Floats) -> None:
    for i in range(int(curve[2]) - 3):
        a, b, c, d = curve[i + 3], curve[i + 4], curve[i + 5], curve[i + 6]
        second, third = 0.5 * (a + c) - b, (d - a) / 6 + 0.5 * (b - c)
        cubics[4 * i], cubics[4 * i + 1] = b, c - b - second - third
        cubics[4 * i + 2], cubics[4 * i + 3] = second, third


@inline
def _cubic_at(cubics: Floats, place: float) -> float:
    j = int(place)
    s, j = place - j, 4 * j
    return cubics[j] + s * (cubics[j + 1] + s * (cubics[j + 2] + s * cubics[j + 3]))


@Piece
def sum_curve(
    lines: int, index: Floats, curve: Floats, cubics: Floats, ends: int, rows: int, masses: Floats, sums: Floats
) -> int:
    """A sparse matrix, by lines, times the cubic through the four points of a curve that are nearest each ``index``.

    ``curve`` holds the grid's start, step and length, then the values. ``cubics`` has room for four numbers a point.
    """
    _write_cubics(curve, cubics)
    start, inverse = curve[0], 1.0 / curve[1]
    for line in range(lines):
        total = 0.0
        for entry in range(integers(ends)[line], integers(ends)[line + 1]):
            total += masses[entry] * _cubic_at(cubics, (index[integers(rows)[entry]] - start) * inverse - 1.0)
        sums[line] = total
    return 0


@Piece
def smooth_curve(
    rows: int, index: Floats, sds: Floats, spacings: Floats, reaches: Floats, curve: Floats, cubics: Floats
) -> int:
    """Replace each ``index`` by the curve's mean over a normal about it, by a trapezoid rule in standard deviations."""
    _write_cubics(curve, cubics)
    start, inverse = curve[0], 1.0 / curve[1]
    for row in range(rows):
        place, spacing = (index[row] - start) * inverse - 1.0, spacings[row]
        weight, ratio, step = 1.0, math.exp(-0.5 * spacing * spacing), spacing * sds[row] * inverse
        total, mass, shrink = _cubic_at(cubics, place), 1.0, ratio * ratio
        for node in range(1, int(reaches[row] / spacing) + 1):
            weight, ratio = weight * ratio, ratio * shrink
            total += weight * (_cubic_at(cubics, place + node * step) + _cubic_at(cubics, place - node * step))
            mass += 2.0 * weight
        index[row] = total / mass
    return 0
