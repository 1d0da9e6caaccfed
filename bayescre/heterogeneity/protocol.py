"""What a distribution's module gives the kernels.

The effect is location + scale (u - mean) / sd, where ``u`` has a density q with ``k`` shape values.
The kernels pass a Table ``shape[field, j]`` and the distribution's ``options``. The module defines:

``outline(shape, k, options) -> Outline``
    Turns the VALUE of the shape predictors into the WEIGHT of each basis function.
``ratio(shape, k, u, fall, options)``
    q(u) over the envelope exp(-fall). It leaves in NODE what the next two need.
``add_derivatives(shape, k, field, factor)``
    Adds ``factor`` times the last ratio's derivative by each weight to ``field``.
``slope(shape, k, u, ratio)``
    The derivative of q(u) at the last ratio's ``u``, over the envelope.
``gradient(shape, k, outline, by_mean, by_sd, options)``
    Writes the derivative of the log-likelihood by each VALUE, from those by the weights (in SUM), by
    the mean and by the sd.
``KNOTS``, ``KNOT_SD``
    If q is a mixture of normals with the chances in WEIGHT, their means and common sd. Otherwise no knots.

The table starts as zeros, and keeps what the distribution writes from one batch to the next.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescre.numerics.compiling import inline
from bayescre.numerics.lanes import Lanes
from bayescre.numerics.special import at_least

VALUE, GRADIENT, WEIGHT, NODE, SUM, OUTER_SUM = range(6)
SPARE = 6  # three, for the distribution's own use
FIELDS = 9


class Outline(NamedTuple):
    """A log-concave envelope of q: exp(-(pull u**2 + excess**2) / 2), where excess = max(|u| - plateau, 0) / width.

    q is at most about ``height`` times the envelope. The closer the envelope, the fewer the nodes.
    A width of zero stands for a point mass. Nodes must resolve a curvature of ``resolution``.
    """

    plateau: float
    width: float
    resolution: float
    mean: Lanes
    sd: Lanes
    pull: float
    height: Lanes


@inline
def excess(outline: Outline, u: Lanes) -> Lanes:
    return at_least(abs(u) - outline.plateau, 0.0) * (1.0 / outline.width)


@inline
def fall_at(outline: Outline, u: Lanes) -> Lanes:
    """Minus the log of the envelope."""
    beyond = excess(outline, u)
    return 0.5 * (beyond * beyond + outline.pull * u * u if outline.pull else beyond * beyond)
