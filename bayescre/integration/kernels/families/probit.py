"""The probit's rows."""

from __future__ import annotations

from bayescre.integration.kernels.compiler.compiling import Piece, inline
from bayescre.integration.kernels.compiler.lanes import Lanes, where
from bayescre.integration.kernels.families.protocol import Core, Rows, Term, count_present, index_gradient, only_terms
from bayescre.integration.kernels.special import log, normal_cdf_parts

SCORES = 1
gradient = index_gradient


@inline
def sharpness(count: Lanes) -> tuple[Lanes, Lanes]:
    """The cliff and the cap of a product of normal distribution functions. Its edge steepens with their number."""
    edge = log(count + 1.0)
    return 1.0 + edge * (1.5 + 0.5 * edge), count


@Piece
def collapse(rows: Rows) -> Core:
    return only_terms(rows.n, *sharpness(count_present(rows)))


@inline
def link_term(sign: Lanes, index: Lanes) -> Term:
    """Phi(z) for z = sign * index. With the inverse Mills ratio m = phi(z) / Phi(z), the curvature is m (m + z)."""
    z = sign * index
    exponent, factor, hazard = normal_cdf_parts(z)
    curvature = where(z < -1e3, 1.0, hazard * (hazard + z))  # the sum cancels far in the tail
    return Term(exponent, factor, sign * hazard, curvature)


@inline
def term(rows: Rows, t: int, c: Lanes, exp_c: Lanes) -> Term:
    """Phi((2 y - 1) (index + c))."""
    link = link_term(2.0 * rows.y[t] - 1.0, rows.values[t] + c)
    rows.node_scores[t] = link.slope
    return link
