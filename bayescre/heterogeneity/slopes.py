"""A random slope beside the intercept, for any distribution of the latter."""

from __future__ import annotations

from dataclasses import replace

from bayescre.errors import BayesCREError
from bayescre.heterogeneity.base import Effect, Heterogeneity, Slope
from bayescre.panel.specification import SLOPES
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.priors import Prior
from bayescre.parameters.table import PRIOR_WIDTH, Parameters


def add_slope(
    effects: list[Effect], heterogeneity: Heterogeneity, parameters: Parameters, spread: float
) -> list[Effect]:
    """Give each component of a mixture its own mean slope and, unless it is a point, normal variation about it."""
    if not heterogeneity.has_effect:
        raise BayesCREError("slopes= needs a unit effect. Choose another heterogeneity than 'none'.")
    part = parameters.design.parts[SLOPES]
    name, centre, size = part.names[1], float(part.means[1]), spread / abs(float(part.root[1, 1]))
    # About its mean the regressor's slope is far less correlated with the intercept than about zero.
    regressor = Predictor.fixed(1.0, part.columns[1]) + Predictor.fixed(-centre)
    slope = Slope(name, centre, regressor)
    if heterogeneity.continuous:
        log_sd = parameters.scalar(
            "sigma_slope" if len(effects) == 1 else "slope_sd", Prior("HalfNormal", sigma=PRIOR_WIDTH * size / 2)
        )
        (tangent,) = parameters.vector("rho_tangent", ["1"], Prior("Normal"))
        slope = replace(slope, random=True, log_sd=log_sd, tangent=tangent)
    if len(effects) == 1:
        return [replace(effects[0], slope=slope)]
    shifts = parameters.contrasts("slope_location", len(effects), Prior("Normal", sigma=size))
    return [replace(effect, slope=replace(slope, shift=shift)) for effect, shift in zip(effects, shifts)]


def volatility(parameters: Parameters) -> Slope:
    """A normal shift in each unit's log sigma, which is a random slope of 1 in that predictor."""
    if SLOPES in parameters.design.parts:
        raise BayesCREError(
            "volatility=True and slopes= make three effects a unit, and at most two are supported. Leave one out."
        )
    log_sd = parameters.scalar("sigma_volatility", Prior("HalfNormal", sigma=1.0))
    return Slope("sigma", 0.0, Predictor.fixed(1.0), random=True, log_sd=log_sd, target=1)
