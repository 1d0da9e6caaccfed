"""Random slopes beside the intercept, for any distribution of the latter."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayescre.arrays import Array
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
    """Give each component of a mixture its own mean slopes and, unless it is a point, normal variation about them."""
    if SLOPES not in parameters.design.parts:
        return [()] * components
    if not heterogeneity.has_effect:
        raise BayesCREError("slopes= needs a unit effect. Choose another heterogeneity than 'none'.")
    part = parameters.design.parts[SLOPES]
    names, sizes = part.names[1:], spread / np.abs(np.diag(part.root)[1:])
    several = len(names) > 1
    as_reported = components == 1 and (not several or any(parameters.asks_for(f"sigma_slope: {x}") for x in names))
    # Slopes of centred and uncorrelated regressors are far less correlated with the intercept, and with each other.
    basis = np.eye(len(names)) if as_reported else np.linalg.inv(part.root[1:, 1:]) * np.diag(part.root)[1:]
    slopes = []
    for j, name in enumerate(names):
        weights, centre = [*basis[:j, j].tolist(), 1.0], float(part.means[1 : j + 1] @ basis[:j, j] + part.means[j + 1])
        regressor = Predictor.total(map(Predictor.fixed, weights, part.columns[1:])) + Predictor.fixed(-centre)
        slopes.append(Slope(name, centre, regressor, earlier=tuple(weights[:-1])))
    if heterogeneity.continuous:
        slopes = _with_covariance(parameters, slopes, "sigma_slope" if as_reported else "slope_sd", sizes)
        if as_reported and not (several or parameters.groups):
            _state_about_zero(parameters, slopes[0].centre, spread, sizes[0])
    shifts = [
        parameters.contrasts(row_name("slope_location", name, several), components, Prior("Normal", sigma=size))
        for name, size in zip(names, sizes)
    ]
    return [tuple(replace(slope, shift=shift) for slope, shift in zip(slopes, own)) for own in zip(*shifts)]


def row_name(stem: str, term: str, several: bool) -> str:
    """With one slope, a row's name leaves its term out."""
    return f"{stem}: {term}" if several else stem


def _with_covariance(parameters: Parameters, slopes: list[Slope], stem: str, sizes: Array) -> list[Slope]:
    """An effect's tangents have a prior length of about 1, however many there are."""
    names, several = [slope.name for slope in slopes], len(slopes) > 1
    log_sds = [
        parameters.scalar(row_name(stem, name, several), Prior("HalfNormal", sigma=PRIOR_WIDTH * size / 2))
        for name, size in zip(names, sizes)
    ]
    labels = names if several else ["1"]
    with_intercept = parameters.vector("rho_tangent", labels, Prior("Normal", sigma=len(names) ** -0.5))
    with_earlier = [
        parameters.vector(f"rho_tangent: {name}", names[:j], Prior("Normal", sigma=j**-0.5)) if j else []
        for j, name in enumerate(names)
    ]
    return [
        replace(slope, random=True, log_sd=log_sd, tangent=tangent, tangents=tuple(tangents))
        for slope, log_sd, tangent, tangents in zip(slopes, log_sds, with_intercept, with_earlier)
    ]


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
