"""The compiled entry points: one for the likelihood, one for expected outcomes. Each is built for a
family and a distribution, and is free of the data's shapes and values."""

from __future__ import annotations

from functools import cache
from types import ModuleType
from typing import Any

import numpy as np

from bayescre.families import protocol as row
from bayescre.heterogeneity import protocol as unit
from bayescre.likelihood.batches import (
    Layout,
    excess,
    fill_predictors,
    longest_batch,
    make_layout,
    scratch,
    write_scores,
)
from bayescre.likelihood.quadrature import MAX_NODES_A_SIDE, Batch, Rule, integrate_batch
from bayescre.numerics.compiling import inline, kernel, subroutine
from bayescre.numerics.lanes import Lanes, Table, any_lane, splat, sqrt, table
from bayescre.numerics.ops import Array
from bayescre.numerics.special import NORMAL_PEAK, at_least, at_most, exp, exp_negative, sum_lanes

MEAN, POSITIVE, STEADY_STATE = range(3)


@subroutine
def _integrate(
    family: ModuleType, density: ModuleType, layout: Layout, data: tuple[Array, ...], options: tuple[Array, Array],
    rule: Rule, work: Array, gradient: Array, results: Array, scores: Array,
) -> float:  # fmt: skip
    packed, units, weights, starts = data
    longest, columns, count, k = longest_batch(starts), packed.shape[1], len(layout.slots), layout.shapes
    sums, own_scores, shape = table(work, 0, 0), table(work, count, 0), table(work, 2 * count, k + 2)
    rows = table(work, 2 * count + unit.FIELDS * (k + 2), longest)
    total = splat(0.0)
    for slot in range(count):
        sums[slot] = 0.0
    for b in range(len(starts) - 1):
        n, values = starts[b + 1] - starts[b], table(packed, starts[b] * columns, columns)
        terms, weight = table(units, b * units.shape[1], 0), table(weights, b, 0)[0]
        for t in range(n):
            rows[row.Y, t] = values[t, columns - 2]
            rows[row.PRESENT, t] = rows[row.ACTIVE, t] = values[t, columns - 1]
        fill_predictors(layout, values, 0, terms, rows, n, shape)
        loglik, posterior = integrate_batch(
            family, density, Batch(rows, n, shape, k, options[0], options[1]), rule
        )
        batch_scores = table(scores, b * count, 0) if scores.size else own_scores
        write_scores(layout, values, terms, rows, n, shape, batch_scores)
        total += weight * loglik
        for slot in range(count):
            sums[slot] += weight * batch_scores[slot]
        if results.size:
            out = table(results, b, len(starts) - 1)
            out[0, 0], out[1, 0], out[2, 0] = loglik, posterior.mean, posterior.variance
    for slot in range(count):
        gradient[slot] = sum_lanes(sums[slot])
    return sum_lanes(total)


@cache
def likelihood_kernel(family: ModuleType, density: ModuleType) -> Any:
    def likelihood(
        theta: Array, slots: Array, matrix: Array, predictors: int, shapes: int, data: tuple[Array, ...],
        options: tuple[Array, Array], spacing: float, tail: float, results: Array, scores: Array,
    ) -> tuple[float, Array]:  # fmt: skip
        """The weighted log-likelihood and its gradient. Unless they are empty, ``results`` gets each lane's
        log-likelihood and posterior moments, and ``scores`` its derivative by each coefficient."""
        layout = make_layout(slots, matrix, theta, predictors, shapes)
        work = scratch(2 * len(slots) + unit.FIELDS * (shapes + 2) + row.FIELDS * longest_batch(data[3]))
        by_slot, gradient = np.empty(len(slots)), np.zeros(len(theta))
        total = _integrate(
            family, density, layout, data, options, Rule(spacing, tail), work, by_slot, results, scores
        )
        for slot in range(len(slots)):
            for parameter in range(len(theta)):
                gradient[parameter] += matrix[slot, parameter] * by_slot[slot]
        return total, gradient

    return kernel(likelihood, family, density)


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
        if (
            quantity == STEADY_STATE
        ):  # of a two-state chain that enters at rate first and leaves at 1 - second
            share = first / at_least(first + (1.0 - second), 1e-300)
            first, second = share, share * (1.0 - second)
        out[t, 0] += weight * first
        out[t, 1] += weight * second
        added += abs(weight * first) + abs(weight * second)
    return added


@subroutine
def _average(
    family: ModuleType, density: ModuleType, layout: Layout, data: tuple[Array, ...], options: tuple[Array, Array],
    quantity: int, work: Array, results: Array,
) -> None:  # fmt: skip
    packed, units, starts = data
    longest, columns, k = longest_batch(starts), packed.shape[1], layout.shapes
    shape, used = table(work, 0, k + 2), unit.FIELDS * (k + 2)
    rows, other = table(work, used, longest), table(work, used + row.FIELDS * longest, longest)
    for b in range(len(starts) - 1):
        n, values = starts[b + 1] - starts[b], table(packed, starts[b] * columns, columns)
        terms, out = table(units, b * units.shape[1], 0), table(results, 2 * starts[b], 2)
        fill_predictors(layout, values, 0, terms, rows, n, shape)
        fill_predictors(layout, values, columns // 2, terms, other, n, shape)
        batch, outline = (
            Batch(rows, n, shape, k, options[0], options[1]),
            density.outline(shape, k, options[1]),
        )
        point, bend = outline.width == 0.0, splat(0.0)
        for t in range(n):
            bend = at_least(
                bend, at_least(family.bend(rows, t, options[0]), family.bend(other, t, options[0]))
            )
            out[t, 0] = out[t, 1] = 0.0
        scale = exp(shape[unit.VALUE, k + 1]) / outline.sd
        sharpness = at_most(scale * scale * bend * (4.0 if quantity == STEADY_STATE else 1.0), 4e4)
        spacing = splat(1 / NORMAL_PEAK) if point else 1.0 / sqrt(outline.resolution + sharpness)
        total = splat(0.0)
        for direction in (1, -1):
            for node in range(int(direction < 0), 1 if point else MAX_NODES_A_SIDE):
                u = spacing * (direction * node)
                beyond = splat(0.0) if point else excess(outline, u)
                weight = (
                    spacing
                    * exp_negative(-0.5 * beyond * beyond)
                    * density.ratio(shape, k, u, beyond, options[1])
                )
                c = shape[unit.VALUE, k] + scale * (u - outline.mean)
                added = _add_node(family, batch, other, quantity, c, weight, out)
                total += added
                # An exponential mean carries the integrand beyond the bulk of the density.
                if not any_lane((beyond < 5.0) | (added > 1e-7 * total)):
                    break


@cache
def average_kernel(family: ModuleType, density: ModuleType) -> Any:
    def average(
        theta: Array, slots: Array, matrix: Array, predictors: int, shapes: int, data: tuple[Array, ...],
        options: tuple[Array, Array], quantity: int, results: Array,
    ) -> None:  # fmt: skip
        """Write each row's quantity, averaged over the effect, under two sets of row columns."""
        layout = make_layout(slots, matrix, theta, predictors, shapes)
        work = scratch(unit.FIELDS * (shapes + 2) + 2 * row.FIELDS * longest_batch(data[2]))
        _average(family, density, layout, data, options, quantity, work, results)

    return kernel(average, family, density)
