"""Each unit's own effect, given its outcomes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from bayescre.errors import BayesCREError, unknown
from bayescre.inference.draws import Draws, tail_of
from bayescre.likelihood.compiled import SAMPLING_RULE, Likelihood
from bayescre.likelihood.plain import log_joint
from bayescre.numerics.ops import NUMPY, Array
from bayescre.structure.moments import origins, sieve_moments

_MOMENT_DRAWS, _SHAPE_DRAWS = 400, 60
_NODES, _BINS, _REACH = 25, 160, 6.0


def unit_effects(likelihood: Likelihood, draws: Draws, term: str, centred: bool, prob: float) -> pd.DataFrame:
    """Means and standard deviations come from the kernel. Intervals come from the whole posterior or, in a
    model with a second effect or a proxy, from its moments."""
    structure, tail = likelihood.structure, tail_of(prob)
    slope = structure.components[0].effect.slope
    if term == "sigma" and structure.components[0].volatility:
        return _error_sds(likelihood, draws, tail)
    if len(structure.components) == 1 and not structure.heterogeneity.has_effect:
        raise BayesCREError("A pooled model has no unit effects. Fit with heterogeneity='flexible' or 'normal'.")
    if term not in ("Intercept", *([slope.name] if slope else [])):
        second = slope or structure.components[0].volatility
        raise unknown("random term", term, ["Intercept", *([second.name] if second else [])])
    thetas = draws.sample(np.random.default_rng(0), _MOMENT_DRAWS)
    mean, sd = _moments(likelihood, thetas, term, centred)
    estimate = _moments(likelihood, draws.centre, term, centred)[0]
    if slope or structure.components[0].proxy or structure.components[0].volatility:
        lower, upper = estimate + ndtri(tail) * sd, estimate - ndtri(tail) * sd
    else:
        lower, upper = _quantiles(likelihood, thetas[:_SHAPE_DRAWS], centred, mean, np.maximum(sd, 1e-100), tail)
    return pd.DataFrame(
        {"estimate": estimate, "se": sd, "lower": lower, "upper": upper}, index=structure.design.sample.ids
    )


def _error_sds(likelihood: Likelihood, draws: Draws, tail: float) -> pd.DataFrame:
    """Each unit's sigma at its mean terms, from the moments of its log."""
    structure, moments = likelihood.structure, []
    design = structure.design
    for theta in draws.sample(np.random.default_rng(0), _MOMENT_DRAWS):
        units, rows = likelihood.units(theta, SAMPLING_RULE), design.sample.unit_means(design.rows)
        logs = units.slope_means + [
            c.predictors[1].evaluate(theta, len(theta), design.units, rows) for c in structure.components
        ]
        moments.append([(units.shares * x).sum(axis=0) for x in (logs, logs**2 + units.slope_variances)])
    mean, square = np.mean(moments, axis=0)
    sd = np.sqrt(np.maximum(square - mean**2, 0.0))
    estimate, lower, upper = (np.exp(mean + z * sd) for z in (0, ndtri(tail), -ndtri(tail)))
    return pd.DataFrame({"estimate": estimate, "se": estimate * sd, "lower": lower, "upper": upper}, design.sample.ids)


def _linear_means(likelihood: Likelihood, theta: Array, term: str, centred: bool) -> Array:
    """What is added to each component's random part: the linear mean or, if ``centred``, minus the mixture's own."""
    structure, design = likelihood.structure, likelihood.structure.design
    effects = [component.effect for component in structure.components]
    slope = effects[0].slope
    shifts = np.array(
        [structure.unit_values(e.slope.shift, theta) if e.slope else np.zeros(design.n_units) for e in effects]
    )
    own = shifts if term != "Intercept" else -(slope.centre if slope else 0.0) * shifts
    if centred and design.sample.windows:
        (component,) = structure.components
        loading, location = (structure.unit_values(p, theta) for p in (component.loading, effects[0].location))
        return -(loading * location)[None]
    if centred:
        locations = np.array([structure.unit_values(effect.location, theta) for effect in effects])
        if not structure.heterogeneity.standardised:
            locations += np.exp(structure.unit_values(effects[0].log_scale, theta)) * sieve_moments(structure, theta)[0]
        means = own + locations if term == "Intercept" else own
        return own - np.average((np.exp(structure.log_shares(theta)) * means).sum(axis=0), weights=design.weights)
    if term == "Intercept":
        own = own + origins(structure, theta)[:, None]
        return own + [structure.unit_values(c.predictors[0].unit_part, theta) for c in structure.components]
    index, rows = structure.components[0].predictors[0], np.zeros((design.n_units, design.rows.shape[1]))
    rows[:, design.parts["slopes"].columns[1].position] = 1.0
    with_slope = index.evaluate(
        theta, len(theta), design.units, design.with_products(rows.T, design.units, slice(None)).T
    )
    return own + with_slope - structure.unit_values(index.unit_part, theta)


def _moments(likelihood: Likelihood, thetas: Array, term: str, centred: bool) -> tuple[Array, Array]:
    slope = likelihood.structure.components[0].effect.slope
    # The intercept's random part, where the regressor is zero, is c - centre * the slope's.
    a, b = (1.0, -slope.centre if slope else 0.0) if term == "Intercept" else (0.0, 1.0)
    first, second = np.zeros((2, likelihood.structure.design.n_units))
    for theta in thetas:
        units = likelihood.units(theta, SAMPLING_RULE)
        means = a * units.means + b * units.slope_means + _linear_means(likelihood, theta, term, centred)
        variances = a * a * units.variances + b * b * units.slope_variances + 2 * a * b * units.covariances
        first += (units.shares * means).sum(axis=0) / len(thetas)
        second += (units.shares * (means**2 + variances)).sum(axis=0) / len(thetas)
    return first, np.sqrt(np.maximum(second - first**2, 0.0))


def _quantiles(
    likelihood: Likelihood, thetas: Array, centred: bool, mean: Array, sd: Array, tail: float
) -> list[Array]:
    """From a histogram for each unit, filled by nodes that are shifted a little from draw to draw."""
    structure = likelihood.structure
    units, histogram = np.arange(len(mean)), np.zeros((len(mean), _BINS))
    for number, theta in enumerate(thetas):
        results = likelihood.units(theta, SAMPLING_RULE)
        linear = _linear_means(likelihood, theta, "Intercept", centred)
        z = (np.arange(_NODES)[:, None] + (number + 0.5) / len(thetas)) * 2 * _REACH / _NODES - _REACH
        for g, component in enumerate(structure.components):
            c = results.means[g] + z * np.sqrt(np.maximum(results.variances[g], 0.0))
            location, log_scale = (
                structure.unit_values(p, theta) for p in (component.effect.location, component.effect.log_scale)
            )
            with np.errstate(all="ignore"):
                logs = log_joint(NUMPY, structure, component, theta, None, (c - location) / np.exp(log_scale))
            bins = np.clip(((c + linear[g] - mean) / sd + _REACH) / (2 * _REACH) * _BINS, 0, _BINS - 1).astype(int)
            np.add.at(histogram, (units, bins), results.shares[g] * softmax(logs, axis=0))
    cumulative = np.cumsum(histogram, axis=1) / len(thetas)
    ends = []
    for chance in (tail, 1 - tail):
        place = np.argmax(cumulative >= chance, axis=1)
        within = 1 - (cumulative[units, place] - chance) * len(thetas) / histogram[units, place]
        ends.append(mean + sd * ((place + within) / _BINS * 2 * _REACH - _REACH))
    return ends
