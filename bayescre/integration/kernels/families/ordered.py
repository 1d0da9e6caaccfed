"""The rows of an ordered probit or logit. The options are the link, the number of categories and their numbers."""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline, subroutine
from bayescre.integration.kernels.compiler.lanes import Lanes, Table, shifted, splat, where
from bayescre.integration.kernels.families import logit, probit
from bayescre.integration.kernels.families.protocol import Core, Posterior, Rows, Term, count_present, only_terms
from bayescre.integration.kernels.special import at_least, at_most, exp, exp_negative, expm1, log, normal_cdf_parts
from bayescre.specification.families.ordered import ENDLESS, Ordered, OrderedLogit

SCORES = 2
LOWER, UPPER, RANK, NARROWNESS = range(4)


def options(family: Ordered) -> list[float]:
    return [isinstance(family, OrderedLogit), len(family.numbers), *family.numbers]


@subroutine
def place_limits(rows: Rows, first_option: int, first_width: int, out: Table) -> None:
    """Write each row's RANK, and the LOWER and UPPER cuts of its category."""
    categories = int(rows.options[first_option + 1])
    for t in range(rows.n):
        rank = splat(0.0)
        for j in range(1, categories):
            rank += where(rows.y[t] >= rows.options[first_option + 2 + j], 1.0, 0.0)
        out[RANK, t], out[LOWER, t] = rank, where(rank < 0.5, -ENDLESS, 0.0)
        out[UPPER, t] = where(rank > categories - 1.5, ENDLESS, 0.0)
    for j in range(categories - 2):
        width, below = exp(rows.values[first_width + j, 0]), 1.0 * (j < (categories - 2) // 2)
        for t in range(rows.n):
            out[LOWER, t] += width * (where(out[RANK, t] > j + 1.5, 1.0, 0.0) - below)
            out[UPPER, t] += width * (where(out[RANK, t] > j + 0.5, 1.0, 0.0) - below)


@subroutine
def write_widths(rows: Rows, first_option: int, first_width: int, ranks: Table, by_limit: Table) -> None:
    """The gradient by the log widths, from that by each row's two limits. The first row carries it all."""
    categories = int(rows.options[first_option + 1])
    for j in range(categories - 2):
        total, below = splat(0.0), 1.0 * (j < (categories - 2) // 2)
        for t in range(rows.n):
            own = by_limit[LOWER, t] * (where(ranks[t] > j + 1.5, 1.0, 0.0) - below)
            own += by_limit[UPPER, t] * (where(ranks[t] > j + 0.5, 1.0, 0.0) - below)
            total += where(rows.present[t] > 0.0, own, 0.0)
            rows.gradients[first_width + j, t] = 0.0
        rows.gradients[first_width + j, 0] = total * exp(rows.values[first_width + j, 0])


@Piece
def collapse(rows: Rows) -> Core:
    """Write each row's cuts less its index. For the logistic F, F(b) - F(a) = F(b) F(-a) (1 - exp(a - b))."""
    place_limits(rows, 0, 1, rows.spare)
    count, level, zero = count_present(rows), splat(0.0), splat(0.0)
    for t in range(rows.n):
        if rows.options[0]:  # a logit's probability is two logistic functions times this constant
            share = -expm1(rows.spare[LOWER, t] - rows.spare[UPPER, t])
            level += rows.present[t] * log(at_least(share, 1e-300))
            rows.spare[NARROWNESS, t] = 1.0 / at_least(share, 1e-300) - 1.0
        rows.spare[LOWER, t] -= rows.values[t]
        rows.spare[UPPER, t] -= rows.values[t]
    if not rows.options[0]:
        return only_terms(rows.n, *probit.sharpness(count))
    cliff, cap = logit.sharpness(2.0 * count)
    return Core(level, zero, zero, zero, zero, zero, rows.n, cliff, cap)


@inline
def normal_between(lower: Lanes, upper: Lanes) -> tuple[Term, Lanes, Lanes]:
    """Phi(upper) - Phi(lower), and the derivatives of its log by the two. The left tail keeps its digits."""
    mirrored = lower + upper > 0.0
    low, high = where(mirrored, -upper, lower), where(mirrored, -lower, upper)
    exponent, factor, hazard = normal_cdf_parts(high)
    low_exponent, low_factor, low_hazard = normal_cdf_parts(low)
    part = exp_negative(low_exponent - exponent) * low_factor
    rest = at_least(factor - part, 1e-13)
    inverse = 1.0 / rest
    near, far = hazard * factor * inverse, low_hazard * part * inverse
    by_lower, by_upper = -where(mirrored, near, far), where(mirrored, far, near)
    curvature = at_most((near - far) * (near - far) + high * near - low * far, 1.0)
    return Term(exponent, rest, -by_lower - by_upper, curvature), by_lower, by_upper


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """F(upper - c) - F(lower - c). Its scores are the log's derivatives by the two limits."""
    lower, upper = rows.spare[LOWER, t] - c, rows.spare[UPPER, t] - c
    if not rows.options[0]:
        own, rows.node_scores[LOWER, t], rows.node_scores[UPPER, t] = normal_between(lower, upper)
        return own
    a = logit.link_term(splat(-1.0), lower, exp_negative(-abs(lower)))
    b = logit.link_term(splat(1.0), upper, exp_negative(-abs(upper)))
    narrowness = rows.spare[NARROWNESS, t]
    rows.node_scores[LOWER, t], rows.node_scores[UPPER, t] = a.slope - narrowness, b.slope + narrowness
    return Term(a.exponent + b.exponent, a.factor * b.factor, -a.slope - b.slope, a.curvature + b.curvature)


@Piece
def gradient(rows: Rows, core: Core, posterior: Posterior) -> None:
    """The index lowers both of a row's limits, and each width moves the cuts beyond it."""
    for t in range(rows.n):
        rows.gradients[t] = -rows.scores[LOWER, t] - rows.scores[UPPER, t]
    write_widths(rows, 0, 1, shifted(rows.spare, (RANK, 0)), rows.scores)
