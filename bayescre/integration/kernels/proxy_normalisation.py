"""The mode or a quantile of a proxy's error, with its derivatives."""

from __future__ import annotations

from typing import Any

from bayescre.integration.kernels.batch import Plan, envelope_at, ratio_at
from bayescre.integration.kernels.compiler.compiling import Piece, inline, linked
from bayescre.integration.kernels.compiler.lanes import WIDTH, Lanes, Table, lane, positions, shifted, where
from bayescre.integration.kernels.densities.protocol import OUTER_SUM, Outline, add_derivatives
from bayescre.integration.kernels.inputs import LOG_ERROR, RESIDUAL, UNIT_INPUTS
from bayescre.integration.kernels.special import exp_negative, sum_lanes
from bayescre.specification.equations.proxy import FIRST, MEAN, MODE, POINTS, POWER, STEP, proxy_of
from bayescre.specification.structure import Structure

_ORIGIN, _KNOWN = RESIDUAL, LOG_ERROR  # kept from batch to batch in these inputs' OUTER_SUM


@linked
def _find(plan: Plan, shape: Table, outline: Outline) -> float:
    """Only models that need the search compile it."""


@inline
def error_origin(plan: Plan, shape: Table, outline: Outline) -> Lanes:
    """The value of u at which the proxy's error is zero: its mean, or a mode or quantile that is found once a call."""
    if plan.find_origin and lane(shape[OUTER_SUM, plan.k + _KNOWN], 0) == 0.0:
        errors = shifted(shape, plan.k + UNIT_INPUTS)
        shape[OUTER_SUM, plan.k + _ORIGIN] = _find(plan.find_origin, plan, errors, outline)
        shape[OUTER_SUM, plan.k + _KNOWN] = 1.0
    return shape[OUTER_SUM, plan.k + _ORIGIN] if plan.find_origin else outline.mean


@inline
def _at(plan: Plan, shape: Table, outline: Outline, chunk: int) -> tuple[Lanes, Lanes, Lanes]:
    """Some points of the grid, one to a lane, with the envelope and the density there."""
    z = FIRST + STEP * (positions() + chunk * WIDTH)
    energy = envelope_at(plan, shape, outline, z).energy
    envelope = exp_negative(-energy)
    return z, envelope, envelope * ratio_at(plan, shape, z, energy)


@inline
def _power_31(height: Lanes) -> Lanes:
    """``height`` to the power 31."""
    product = height
    for _ in range(4):
        height *= height
        product *= height
    return product


@Piece
def find_error_origin(plan: Plan, shape: Table, outline: Outline) -> float:
    """The mode or a quantile of a density q that all lanes share. Writes its derivative by each weight to OUTER_SUM.

    The mode is smoothed, as sum(z q**POWER) / sum(q**POWER) on a grid. A quantile interpolates the running sum of q
    linearly, and its derivative is -dF / q at the quantile, where F is the distribution function.
    """
    k, level, origin, total, moment, crossed = plan.k, plan.level, 0.0, 0.0, 0.0, 1.0
    for chunk in range(POINTS // WIDTH):
        z, _, height = _at(plan, shape, outline, chunk)
        if level == MODE:
            powered = _power_31(height) * height
            total, moment = total + sum_lanes(powered), moment + sum_lanes(powered * z)
            continue
        for place in range(WIDTH):
            mass = STEP * lane(height, place)
            if total < level and level <= total + mass:
                origin, crossed = lane(z, place) + STEP * ((level - total) / mass - 0.5), mass
            total += mass
    origin = moment / total if level == MODE else origin
    for j in range(k):
        shape[OUTER_SUM, j] = 0.0
    for chunk in range(POINTS // WIDTH):
        z, envelope, height = _at(plan, shape, outline, chunk)
        if level == MODE:
            by_height = _power_31(height) * (z - origin) * (POWER / total)
        else:
            below = (origin - z) * (1 / STEP) + 0.5  # the share of the point's cell that lies below
            by_height = where(below > 1.0, 1.0, where(below > 0.0, below, 0.0)) * (-STEP * STEP / crossed)
        if k:
            add_derivatives(plan.density_add_derivatives, shape, k, OUTER_SUM, by_height * envelope)
    for j in range(k):
        shape[OUTER_SUM, j] = sum_lanes(shape[OUTER_SUM, j])
    return origin


def normalisation_plan(structure: Structure) -> dict[str, Any]:
    """The fields of a Plan that say where a proxy's error is zero."""
    if (proxy := proxy_of(structure)) is None:
        return {}
    return {"find_origin": 0 if proxy.level == MEAN else find_error_origin.address, "level": proxy.level}
