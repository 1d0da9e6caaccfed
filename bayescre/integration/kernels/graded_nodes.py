"""Nodes that crowd about the point at which a tobit's one row is censored.

Where the error's sd is far below the effect's, that row's likelihood is nearly a step. Evenly spaced nodes must all be
as close as the step needs, and run to thousands. Here they are evenly spaced in t, and

    u = step + (coarse / rate) asinh(ratio sinh(rate t))

so their spacing is ratio * coarse at the step and grows smoothly to ``coarse``, which is what the density needs. The
trapezoid rule in t still converges exponentially, and the number of nodes grows only with the log of the ratio.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescre.integration.kernels.batch import Rule
from bayescre.integration.kernels.compiler.compiling import inline
from bayescre.integration.kernels.compiler.lanes import Lanes, any_lane, splat, sqrt, where
from bayescre.integration.kernels.families.protocol import Core, Rows
from bayescre.integration.kernels.special import at_least, at_most, exp, log
from bayescre.integration.kernels.trapezoid import Line

_RATE = 0.2  # for a rule's spacing of 1
_WORTHWHILE = 0.4  # a ratio above which even nodes are as few


class Grading(NamedTuple):
    """With a ``rate`` of zero the nodes are even. ``start`` is rate times t at the peak, and ``step`` is from there."""

    rate: float
    ratio: Lanes
    coarse: Lanes
    step: Lanes
    start: Lanes


@inline
def _asinh(x: Lanes, root: Lanes) -> Lanes:
    size = log(abs(x) + root)
    return where(x < 0.0, -size, size)


@inline
def _exponentials(x: Lanes) -> tuple[Lanes, Lanes]:
    """sinh and cosh, of an argument so limited that their squares are finite."""
    half = 0.5 * exp(at_most(at_least(x, -300.0), 300.0))
    return half - 0.25 / half, half + 0.25 / half


@inline
def even() -> Grading:
    return Grading(0.0, splat(1.0), splat(1.0), splat(0.0), splat(0.0))


@inline
def grade(rows: Rows, core: Core, c: Line, peak: Lanes, rule: Rule, resolution: Lanes) -> Grading:
    ratio = at_least(sqrt(resolution / (resolution + 1.5 * c.slope * c.slope * (core.cap + core.precision))), 1e-8)
    rate = _RATE * rule.spacing if core.terms and any_lane(ratio < _WORTHWHILE) else 0.0
    coarse, step = rule.spacing / sqrt(1.5 * resolution), (rows.y[0] - rows.values[0] - c.start) / c.slope - peak
    x = _exponentials(-step * rate / coarse)[0] / ratio
    return Grading(rate, ratio, coarse, step, _asinh(x, sqrt(1.0 + x * x)))


@inline
def graded(grading: Grading, place: Lanes) -> tuple[Lanes, Lanes]:
    """A node's distance from the peak, and the spacing there as a share of ``coarse``."""
    sinh, cosh = _exponentials(grading.start + grading.rate * place)
    x = grading.ratio * sinh
    root = sqrt(1.0 + x * x)
    return grading.step + grading.coarse / grading.rate * _asinh(x, root), grading.ratio * cosh / root
