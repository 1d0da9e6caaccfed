"""A random slope beside the intercept, for any distribution of the latter."""

from __future__ import annotations

import math
from dataclasses import replace

from bayescre.design.formulas import SLOPES
from bayescre.errors import BayesCREError, listing
from bayescre.specification.effects import Slope
from bayescre.specification.heterogeneity.base import Heterogeneity
from bayescre.specification.parameters.correlations import SINE, CorrelationPrior
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.parameters.priors import Prior
from bayescre.specification.parameters.table import PRIOR_WIDTH, Parameters

_ABOUT_THE_MEAN = ("sigma_centre", "rho_tangent")
_ABOUT_ZERO = ("sigma_unit", "rho", "rho_zero_tangent")


def declare_slopes(
    heterogeneity: Heterogeneity, parameters: Parameters, components: int, spread: float
) -> list[tuple[Slope, ...]]:
    """Give each component of a mixture its own mean slope and, unless it is a point, normal variation about it."""
    if SLOPES not in parameters.design.parts:
        return [()] * components
    if not heterogeneity.has_effect:
        raise BayesCREError("slopes= needs a unit effect. Choose another heterogeneity than 'none'.")
    part = parameters.design.parts[SLOPES]
    name, centre, size = part.names[1], float(part.means[1]), spread / abs(float(part.root[1, 1]))
    # About its mean the regressor's slope is far less correlated with the intercept than about zero.
    regressor = Predictor.fixed(1.0, part.columns[1]) + Predictor.fixed(-centre)
    slope = Slope(name, centre, regressor)
    if heterogeneity.continuous:
        log_sd = parameters.scalar(
            "sigma_slope" if components == 1 else "slope_sd", Prior("HalfNormal", sigma=PRIOR_WIDTH * size / 2)
        )
        (tangent,) = parameters.vector("rho_tangent", ["1"], Prior("Normal"))
        slope = replace(slope, random=True, log_sd=log_sd, tangent=tangent)
        if components == 1:
            _state_about_zero(parameters, centre, spread, size)
    shifts = parameters.contrasts("slope_location", components, Prior("Normal", sigma=size))
    return [(replace(slope, shift=shift),) for shift in shifts]


def _state_about_zero(parameters: Parameters, centre: float, spread: float, size: float) -> None:
    """Move the priors of the intercept's spread to where the regressor is zero, if the user has named one there.

    Far from the data the slope makes the intercept vary widely, and in step with it. The one that was not named gets a
    default that allows for that, and that is the usual one if the regressor's mean is zero.
    """
    if not (named := [name for name in _ABOUT_ZERO if parameters.asks_for(name)]):
        return
    if others := [name for name in _ABOUT_THE_MEAN if name in parameters.chosen]:
        raise BayesCREError(
            f"The priors describe the intercept both where the slope's regressor is zero ({listing(named)}) and at its "
            f"mean ({listing(others)}). Use 'sigma_unit' and 'rho', or else 'sigma_centre' and 'rho_tangent'."
        )
    lean = centre * size / (2 * spread)  # what a typical slope adds to the intercept at zero, in the intercept's sds
    wide = Prior("HalfNormal", sigma=PRIOR_WIDTH * spread * math.hypot(1, lean))
    parameters.restate("sigma_centre", "sigma_unit", parameters.prior_for("sigma_unit", wide))
    if "rho" in named:
        if "rho_zero_tangent" in named:
            raise BayesCREError(
                "'rho' and 'rho_zero_tangent' describe the same parameter. Give a prior to one of them."
            )
        parameters.restate("rho_tangent", "rho", CorrelationPrior("rho", parameters.chosen["rho"], SINE))
    else:
        # The tangent moves by a ratio of two sds, whose tail is a Cauchy's.
        heavy = Prior("StudentT", nu=1 + max(lean**2, 1e-6) ** -1, mu=-lean, sigma=math.hypot(1, lean))
        parameters.restate("rho_tangent", "rho_zero_tangent", parameters.prior_for("rho_zero_tangent", heavy))
    sd, slope, tangent = map(parameters.position, ("sigma_centre", "sigma_slope", "rho_tangent"))
    parameters.origin = sd, slope, tangent, centre
