"""As ``bulk.py``, for a proxy's error whose mode or quantile is zero: see ``fitting/sampling/error_bulk.py``."""

from __future__ import annotations

from bayescre.integration.kernels.bulk import move, outline_at
from bayescre.integration.kernels.compiler.compiling import Piece, linked
from bayescre.integration.kernels.compiler.lanes import Table, align_stack, table
from bayescre.integration.kernels.compiler.memory import Floats
from bayescre.integration.kernels.densities.protocol import Outline
from bayescre.specification.heterogeneity.transformation import BUMPS


@linked
def _find(plan: int, shape: Table, outline: Outline) -> float:
    """The search in ``proxy_normalisation.py``."""


@Piece
def from_error_bulk(size: int, theta: Floats, bulk: Floats, slopes: Floats, work: int) -> int:
    """``bulk`` ends with the addresses of the search for the error's zero, and of the model's Plan."""
    align_stack()
    shape = table(work, 0, BUMPS + 1)
    outline = outline_at(shape, theta, int(bulk[size + 1]))
    origin = _find(int(bulk[size + 2]), int(bulk[size + 3]), shape, outline)
    move(size, theta, bulk, slopes, shape, outline, origin, 0.0)
    return 0
