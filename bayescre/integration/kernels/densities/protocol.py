"""What the kernels ask of a density with a shape. A normal and a point need nothing.

The effect is location + scale (u - mean) / sd, where ``u`` has a density q with ``k`` shape values. A density's module
has a Piece for each declaration here, of which ``envelope`` and ``limited`` are optional. A series gets its moment
matrices as ``options``. If q is a mixture of normals with the probabilities in WEIGHT, its module also has their means
and common sd, as ``KNOTS`` and ``KNOT_SD``.
"""

from __future__ import annotations

from typing import NamedTuple

from bayescre.integration.kernels.compiler.compiling import linked
from bayescre.integration.kernels.compiler.lanes import Lanes, Table
from bayescre.integration.kernels.compiler.memory import Floats

# The lines of a Table ``shape[field, j]``. It starts as zeros, and lasts from one batch to the next.
VALUE, GRADIENT, WEIGHT, NODE, SUM, OUTER_SUM = range(6)
SPARE = 6  # six, for the density's own use
FIELDS = 12


class Outline(NamedTuple):
    """A log-concave envelope of q: exp(-(precision u**2 + excess**2) / 2), for excess = max(|u| - plateau, 0) / width.

    q is at most about ``height`` times the envelope. The closer the envelope, the fewer the nodes.
    A width of zero stands for a point mass. Nodes must resolve a curvature of ``resolution``.
    """

    plateau: float
    width: float
    resolution: Lanes
    mean: Lanes
    sd: Lanes
    precision: float
    height: Lanes


class Envelope(NamedTuple):
    """At a point: minus the log of the envelope, the log's slope, and the curvature for Newton's method."""

    energy: Lanes
    slope: Lanes
    curvature: Lanes


@linked
def outline(shape: Table, k: int, options: Floats) -> Outline:
    """Turn the VALUE of the shape predictors into the WEIGHT of each basis function."""


@linked
def envelope(shape: Table, k: int, u: Lanes) -> Envelope:
    """An envelope with one peak that follows the shape, in place of the Outline's. It runs before ``ratio`` does."""


@linked
def limited(shape: Table, k: int, u: Lanes) -> Lanes:
    """As the Heterogeneity's own. It may overwrite NODE."""


@linked
def ratio(shape: Table, k: int, u: Lanes, energy: Lanes) -> Lanes:
    """q(u) over the envelope exp(-energy). It leaves in NODE what the next two need."""


@linked
def add_derivatives(shape: Table, k: int, field: int, factor: Lanes) -> None:
    """Add ``factor`` times the last ratio's derivative by each weight to ``field``."""


@linked
def slope(shape: Table, k: int, u: Lanes, ratio: Lanes) -> Lanes:
    """The derivative of q(u) at the last ratio's ``u``, over the envelope."""


@linked
def gradient(shape: Table, k: int, outline: Outline, by_mean: Lanes, by_sd: Lanes, options: Floats) -> None:
    """Write the log-likelihood's derivative by each VALUE, from those by the weights (in SUM), the mean and the sd."""
