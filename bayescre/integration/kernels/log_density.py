"""The log density and its gradient: priors, and the sum over units and their components.

It is a C function in the form that nutpie calls, so sampling never touches Python. With ``plan.axes``, theta is those
times ``[*x, 1]``. ``units.py`` lists what else a call can write.
"""

from __future__ import annotations

import math

from bayescre.integration.kernels.batch import Plan
from bayescre.integration.kernels.compiler.compiling import Piece, inline, linked
from bayescre.integration.kernels.compiler.memory import LANES_BYTES, Floats, aligned, allocate, floats, free
from bayescre.integration.kernels.layout import write_coefficients
from bayescre.integration.kernels.units import over_units, work_size
from bayescre.specification.parameters.pooling import gaps_pulled_back, to_gaps
from bayescre.specification.parameters.priors import log_prior
from bayescre.specification.parameters.slope_origin import pull_back, to_zero
from bayescre.specification.parameters.variance_ridge import bend

_log_prior, _bend = inline(log_prior), inline(bend)
_to_zero, _pull_back = inline(to_zero), inline(pull_back)
_to_gaps, _gaps_pulled_back = inline(to_gaps), inline(gaps_pulled_back)


@linked
def density_at(size: int, x: Floats, by_x: Floats, value: Floats, plan: int) -> int:
    """A log density in the form that nutpie calls, such as ``log_density``."""


@inline
def write_density(log_density: float, size: int, gradient: Floats, value: Floats) -> int:
    """The end of such a function. Returns 1 if the value or the gradient is not finite, and otherwise 0."""
    value[0] = check = log_density
    for i in range(size):
        check += gradient[i]
    return int(not math.isfinite(check))


@linked
def _from_bulk(size: int, theta: Floats, bulk: Floats, slopes: Floats, work: int) -> int:
    """Only models with a flexible density compile it."""


@inline
def _to_bulk(size: int, gradient: Floats, bulk: Floats, slopes: Floats) -> None:
    """Take the gradient back through ``_from_bulk``."""
    by_intercept, by_scale = 0.0, gradient[int(bulk[size])]
    for i in range(size):
        by_intercept += bulk[i] * gradient[i]
    for i in range(size):
        gradient[i] += by_intercept * slopes[i] + by_scale * slopes[size + i]


@linked
def _over_clusters(plan: Plan, coefficients: int, address: int, gradient: Floats) -> float:
    """Only nested models compile it."""


@Piece
def log_density(size: int, x: Floats, by_x: Floats, value: Floats, plan: Plan) -> int:
    """The log prior plus the log-likelihood at theta(x), and the gradient by ``x``.

    The maps from x to theta are, each if the plan has it: the affine ``axes``, the ``bend`` along a ridge of two
    variances, and ``from_bulk``. The gradient goes back through them in reverse. Returns 0, or 1 if a result is not
    finite, which nutpie treats as a divergence.
    """
    cells, axes, arc = plan.components * plan.slots, floats(plan.axes), floats(plan.arc)
    scalars, value[0] = 8 * (5 * size + cells), math.nan
    memory = allocate(scalars + 64 + LANES_BYTES * work_size(plan))
    if not memory:
        return 1
    theta, gradient, coefficients, total = floats(memory), floats(memory + 8 * size), memory + 40 * size, 0.0
    slopes, work = floats(memory + 24 * size), aligned(memory + scalars)
    stated = floats(memory + 16 * size)  # the coordinates in which the priors are independent
    for i in range(size):
        own = axes[i * (size + 1) + size] if plan.axes else x[i]
        for j in range(size if plan.axes else 0):
            own += axes[i * (size + 1) + j] * x[j]
        theta[i] = own
    turn = _bend(theta, arc) if plan.arc else 0.0
    if plan.bulk:
        _from_bulk(plan.from_bulk, size, theta, floats(plan.bulk), slopes, work)
    for i in range(size):
        stated[i] = theta[i]
    if plan.origin:
        _to_zero(stated, floats(plan.origin))
    if plan.pooling:
        _to_gaps(stated, floats(plan.pooling))
    for i in range(size):
        line = floats(plan.priors + 8 * 5 * i)
        prior, gradient[i] = _log_prior(stated[i], line[0], line[1], line[2], line[3])
        total += prior + line[4]
    if plan.pooling:
        _gaps_pulled_back(gradient, floats(plan.pooling))
    if plan.origin:
        _pull_back(gradient, theta, stated, floats(plan.origin))
    write_coefficients(plan, theta, coefficients)
    if plan.nested and not plan.nodes:
        total += _over_clusters(plan.over_clusters, plan, coefficients, work, gradient)
    else:
        total += over_units(plan, coefficients, work, gradient)
    if plan.bulk:
        _to_bulk(size, gradient, floats(plan.bulk), slopes)
    if plan.arc:
        turn *= gradient[int(arc[0])] + gradient[int(arc[1])]
        gradient[int(arc[0])] += turn
        gradient[int(arc[1])] -= turn
    for j in range(size):
        own = 0.0 if plan.axes else gradient[j]
        for i in range(size if plan.axes else 0):
            own += axes[i * (size + 1) + j] * gradient[i]
        by_x[j] = own
    free(memory)
    return write_density(total, size, by_x, value)


@Piece
def record_position(size: int, recorded: int, position: Floats, out: Floats, plan: Plan) -> int:
    """nutpie calls this to store a draw."""
    for i in range(size):
        out[i] = position[i]
    return 0
