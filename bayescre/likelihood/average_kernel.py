"""The kernel for expected outcomes: each row's, averaged over the effect, under two scenarios at once."""

from __future__ import annotations

from functools import cache
from types import ModuleType
from typing import Any

from bayescre.families import protocol as row
from bayescre.heterogeneity import protocol as unit
from bayescre.heterogeneity.protocol import fall_at
from bayescre.likelihood.batch import Batch
from bayescre.likelihood.layout import (
    LOADING,
    LOCATION,
    LOG_SCALE,
    LOGIT,
    Layout,
    apply_tilt,
    fill_predictors,
    initial_log_density,
    longest_batch,
    make_layout,
    scratch,
    shape_columns,
    start_tilt,
)
from bayescre.likelihood.trapezoid import MAX_NODES_A_SIDE
from bayescre.numerics.compiling import inline, kernel, subroutine
from bayescre.numerics.lanes import Lanes, Table, align_stack, any_lane, splat, sqrt, table
from bayescre.numerics.ops import Array
from bayescre.numerics.special import NORMAL_PEAK, at_least, at_most, exp, exp_negative

MEAN, POSITIVE, STEADY_STATE = range(3)


@inline
def _add_node(
    family: ModuleType, batch: Batch, other: Table, quantity: int, c: Lanes, weight: Lanes, out: Table
) -> Lanes:
    """Add one node to ``out[t, j]`` for both scenarios, and return the size of what was added."""
    added, options = splat(0.0), batch.family_options
    for t in range(batch.n):
        if quantity == POSITIVE:
            first, second = family.positive(batch.rows, t, c, options), family.positive(other, t, c, options)
        else:
            first, second = family.mean(batch.rows, t, c, options), family.mean(other, t, c, options)
        if quantity == STEADY_STATE:  # of a chain that enters at rate first and leaves at 1 - second
            share = first / at_least(first + (1.0 - second), 1e-300)
            first, second = share, share * (1.0 - second)
        out[t, 0] += weight * first
        out[t, 1] += weight * second
        added += abs(weight * first) + abs(weight * second)
    return added


@inline
def _bend(family: ModuleType, batch: Batch, other: Table, quantity: int) -> Lanes:
    bend = splat(0.0)
    for t in range(batch.n):
        bend = at_least(bend, family.bend(batch.rows, t, quantity == POSITIVE, batch.family_options))
        bend = at_least(bend, family.bend(other, t, quantity == POSITIVE, batch.family_options))
    return bend * (4.0 if quantity == STEADY_STATE else 1.0)


@subroutine
def _add_component(
    family: ModuleType, density: ModuleType, batch: Batch, other: Table, quantity: int, mass: Lanes, out: Table
) -> None:
    align_stack()
    shape, k, bend = batch.shape, batch.k, _bend(family, batch, other, quantity)
    outline = density.outline(shape, k, batch.density_options)
    point, scale = outline.width == 0.0, exp(shape[unit.VALUE, k + LOG_SCALE]) / outline.sd
    location = shape[unit.VALUE, k + LOADING] * shape[unit.VALUE, k + LOCATION]
    scale = shape[unit.VALUE, k + LOADING] * scale
    sharpness = at_most(scale * scale * bend, 4e4)
    spacing = splat(1 / NORMAL_PEAK) if point else 1.0 / sqrt(outline.resolution + sharpness)
    total = splat(0.0)
    for direction in (1, -1):
        for node in range(int(direction < 0), 1 if point else MAX_NODES_A_SIDE):
            u = spacing * (direction * node)
            fall = splat(0.0) if point else fall_at(outline, u)
            weight = spacing * exp_negative(-fall) * density.ratio(shape, k, u, fall, batch.density_options)
            c = location + scale * (u - outline.mean)
            added = _add_node(family, batch, other, quantity, c, mass * weight, out)
            total += added
            # An exponential mean carries the integrand beyond the bulk of the density.
            if not any_lane((fall < 12.5) | (added > 1e-7 * total)):
                break


@subroutine
def _add_slopes(
    family: ModuleType, density: ModuleType, batch: Batch, other: Table, quantity: int, mass: Lanes, out: Table
) -> None:
    tilt, steepest = start_tilt(batch.rows, batch.n, batch.shape, batch.k, batch.predictors), splat(0.0)
    for t in range(batch.n):
        other[row.MEAN_INDEX, t] = other[row.VALUE, t]
        for scenario in (batch.rows, other):
            steepest = at_least(steepest, abs(tilt.sd * scenario[row.VALUE + tilt.regressor, t]) + abs(tilt.loading))
    spacing = 1.0 / sqrt(1.0 + at_most(steepest * steepest * _bend(family, batch, other, quantity), 400.0))
    for direction in (1, -1):
        for node in range(int(direction < 0), MAX_NODES_A_SIDE):
            w = spacing * (direction * node)
            for scenario in (batch.rows, other):
                apply_tilt(scenario, batch.n, batch.shape, batch.k, tilt, w)
            _add_component(
                family, density, batch, other, quantity, mass * spacing * NORMAL_PEAK * exp_negative(-0.5 * w * w), out
            )
            # An exponential mean moves the peak by ``steepest``.
            if not any_lane(abs(w) < 5.0 + at_most(steepest, 10.0)):
                break


@subroutine
def _average(
    family: ModuleType,
    density: ModuleType,
    layout: Layout,
    data: tuple[Array, ...],
    options: tuple[Array, Array],
    quantity: int,
    only: int,
    work: Array,
    results: Array,
) -> None:
    """With ``only`` not negative, the other components add nothing but still share in the total chance."""
    packed, units, starts = data
    longest, columns, k = longest_batch(starts), packed.shape[1], layout.k
    shape, used = table(work, 0, shape_columns(k)), unit.FIELDS * shape_columns(k)
    rows, other = table(work, used, longest), table(work, used + row.FIELDS * longest, longest)
    for cell in range(used):
        shape[cell] = 0.0
    for b in range(len(starts) - 1):
        n, first = starts[b + 1] - starts[b], starts[b] * columns
        terms, out, total = table(units, b * units.shape[1], 0), table(results, 2 * starts[b], 2), splat(0.0)
        for cell in range(2 * n):
            out[cell] = 0.0
        for component in range(len(layout.coefficients)):
            fill_predictors(layout, component, table(packed, first, columns), terms, rows, n, shape)
            fill_predictors(layout, component, table(packed, first + columns // 2, columns), terms, other, n, shape)
            start = initial_log_density(shape, k) if layout.initial else splat(0.0)
            mass = exp(shape[unit.VALUE, k + LOGIT] + start)
            total += mass
            batch = Batch(rows, n, shape, k, layout.predictors, options[0], options[1])
            if only >= 0 and component != only:
                continue
            if layout.random_slope:
                _add_slopes(family, density, batch, other, quantity, mass, out)
            else:
                _add_component(family, density, batch, other, quantity, mass, out)
        for cell in range(2 * n):
            out[cell] /= total


@cache
def average_kernel(family: ModuleType, density: ModuleType) -> Any:
    def average(
        theta: Array,
        slots: Array,
        matrices: Array,
        counts: Array,
        data: tuple[Array, ...],
        options: tuple[Array, Array],
        quantity: int,
        only: int,
        results: Array,
    ) -> None:
        layout = make_layout(slots, matrices, counts, theta)
        work = scratch(unit.FIELDS * shape_columns(layout.k) + 2 * row.FIELDS * longest_batch(data[2]))
        _average(family, density, layout, data, options, quantity, only, work, results)

    return kernel(average, family, density)
