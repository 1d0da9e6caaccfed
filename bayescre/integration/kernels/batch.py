"""What the kernels are given: a Plan for the whole model, and working tables for one batch of units."""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from bayescre.integration.kernels.compiler.compiling import inline, linked
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, shifted, splat, table, where
from bayescre.integration.kernels.compiler.memory import floats
from bayescre.integration.kernels.compiler.values import record
from bayescre.integration.kernels.densities import protocol as density
from bayescre.integration.kernels.densities.protocol import Envelope, Outline
from bayescre.integration.kernels.families.protocol import Rows
from bayescre.integration.kernels.inputs import UNIT_INPUTS
from bayescre.integration.kernels.special import NORMAL_PEAK, at_least

# Whole numbers, or the addresses of arrays and of Pieces. Zero stands for an address that is not needed.
_WORDS = [
    # The layout. Slot j multiplies column positions[j], of units if per_unit[j], in the input numbered inputs[j].
    "size", "components", "slots", "inputs", "per_unit", "positions", "matrices", "predictors", "k",
    "initial", "proxy", "slopes", "slope_target",  # the last is the predictor that the random slopes move
    "spreads", "nested",  # the number of inputs in the sds of slopes and clusters, and the number of clusters
    "additive",  # whether the family takes the index and the effect only through their sum
    # The packed data.
    "rows", "sources", "columns", "units", "unit_columns", "starts", "batches", "longest", "weights",
    "clusters", "copies", "nodes",  # by lane: its cluster, the units that it stands for, and any given cluster effect
    # The family, with its options in ``family`` and ``spare`` lines and ``scratch`` cells of working memory.
    "collapse", "at_node", "gradient", "scores", "spare", "scratch", "concave", "family",
    # The density, likewise.
    "density_outline", "density_envelope", "density_ratio", "density_add_derivatives", "density_slope",
    "density_gradient", "density_limited", "density", "continuous", "knots", "knot_count",
    # The rule for the whole integral, the one for the intercept alone, and the search for a proxy's zero.
    "integrate", "inner", "find_origin", "over_slopes", "over_clusters",
    # For ``log_density``, and then for ``average``.
    "priors", "axes", "arc", "bulk", "from_bulk", "results", "unit_scores", "slot_scores", "shifts", "row_scores",
    "steady", "only",
    "graded",  # whether each unit is one row of a tobit, whose nodes may then be graded
    "origin",  # given where a random slope's priors are stated about zero
    "pooling",  # and where latent groups' are stated for their mean and their gaps
    "first", "skip",  # a share of the batches: the first, and how many to pass over after each
]  # fmt: skip
PLAN = np.dtype(
    [*((name, np.int64) for name in _WORDS), *((name, float) for name in ("spacing", "tail", "level", "knot_sd"))]
)
SUMS_LINES = 4  # in a table of the slopes', before two for each slope
Plan: TypeAlias = Annotated[Any, record(PLAN)]


class Rule(NamedTuple):
    """The nodes' spacing in local standard deviations, and the share of the integral left in a tail."""

    spacing: float
    tail: float


class Batch(NamedTuple):
    """``shape`` has a column for each unit input. ``slope_factors.py`` describes the next three."""

    rows: Rows
    shape: Table
    outer: Table
    slopes: Table
    sums: Table
    moments: Table


class Integral(NamedTuple):
    """Each unit's log-likelihood, and the posterior moments of its effect."""

    loglik: Lanes
    mean: Lanes
    variance: Lanes


@linked
def integrate(plan: Plan, batch: Batch, rule: Rule) -> Integral:
    """Also writes the gradient by every input."""


@inline
def shape_size(plan: Plan) -> int:
    return density.FIELDS * (2 * plan.k + UNIT_INPUTS + plan.spreads)


@inline
def spreads_of(plan: Plan, shape: Table) -> Table:
    return shifted(shape, 2 * plan.k + UNIT_INPUTS)


@inline
def moments_side(plan: Plan) -> int:
    return 2 + plan.slopes + (1 if plan.nested else 0)


@inline
def sums_size(plan: Plan) -> int:
    return (SUMS_LINES + 2 * plan.slopes) * plan.slopes + plan.k + 4 + plan.predictors * plan.longest


@inline
def _rows_end(plan: Plan) -> int:
    lines = 4 + plan.slopes + 2 * plan.predictors + 2 * plan.scores + plan.spare
    return shape_size(plan) + lines * plan.longest + plan.scratch


@inline
def _slopes_end(plan: Plan) -> int:
    return _rows_end(plan) + (SUMS_LINES + 2 * plan.slopes) * plan.slopes


@inline
def batch_size(plan: Plan) -> int:
    """The Lanes of working memory that a batch needs."""
    sums = (plan.slopes + 1) * sums_size(plan) if plan.slopes else 0
    return _slopes_end(plan) + moments_side(plan) * moments_side(plan) + sums


@inline
def batch_at(plan: Plan, work: int, n: int) -> Batch:
    """Divide the working memory at ``work`` into the tables of a batch with ``n`` rows."""
    lines, p = table(work, shape_size(plan), plan.longest), plan.predictors
    values, scores = shifted(lines, (3, 0)), shifted(lines, (4 + 2 * p + plan.slopes, 0))
    rows = Rows(
        n, lines, shifted(lines, (1, 0)), shifted(lines, (2, 0)), values, shifted(values, (p, 0)), scores,
        shifted(scores, (plan.scores, 0)), shifted(scores, (2 * plan.scores, 0)), floats(plan.family), plan.tail,
    )  # fmt: skip
    shape, side = table(work, 0, 2 * plan.k + UNIT_INPUTS + plan.spreads), moments_side(plan)
    slopes, sums = table(work, _rows_end(plan), plan.slopes), table(work, _slopes_end(plan) + side * side, plan.slopes)
    return Batch(rows, shape, shifted(values, (2 * p, 0)), slopes, sums, table(work, _slopes_end(plan), side))


@inline
def outline_of(plan: Plan, shape: Table) -> Outline:
    """The density's Outline. Without shape values it is a standard normal's, or a point's."""
    if plan.k:
        return density.outline(plan.density_outline, shape, plan.k, floats(plan.density))
    return Outline(0.0, 1.0 * plan.continuous, splat(1.0), splat(0.0), splat(1.0), 0.0, splat(1.0))


@inline
def envelope_at(plan: Plan, shape: Table, outline: Outline, u: Lanes) -> Envelope:
    """The density's own envelope if it has one, and otherwise the one that its Outline describes."""
    if plan.density_envelope:
        return density.envelope(plan.density_envelope, shape, plan.k, u)
    excess = at_least(abs(u) - outline.plateau, 0.0) * (1.0 / outline.width)
    beyond, curvature = excess * (1.0 / outline.width), outline.precision + 1.0 / (outline.width * outline.width)
    return Envelope(
        0.5 * (excess * excess + outline.precision * u * u),
        where(u < 0.0, beyond, -beyond) - outline.precision * u,
        where(abs(u) >= outline.plateau, curvature, outline.precision if outline.precision > 0.1 else 0.1),
    )


@inline
def ratio_at(plan: Plan, shape: Table, u: Lanes, energy: Lanes) -> Lanes:
    """The density at ``u`` over its envelope, exp(-energy)."""
    return density.ratio(plan.density_ratio, shape, plan.k, u, energy) if plan.k else splat(NORMAL_PEAK)
