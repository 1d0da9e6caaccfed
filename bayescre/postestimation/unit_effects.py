"""Each unit's own effect, given its outcomes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from bayescre.arrays import NUMPY, Array
from bayescre.errors import BayesCREError, require_choice
from bayescre.fitting.draws import ANALYSIS_DRAWS, Draws, tail_of
from bayescre.integration.dense_grid import log_joint
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.postestimation.quadrature import posterior_quadrature, random_shift
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure
from bayescre.specification.summary import origins, sieve_moments
from bayescre.threads import in_threads

_MOMENT_DRAWS, _SHAPE_DRAWS = 400, 60
_CELLS = 20_000_000  # of draws by units
_NODES, _BINS, _MOST_SDS = 25, 160, 6.0


def unit_effects(likelihood: Likelihood, draws: Draws, term: str, centred: bool, prob: float) -> pd.DataFrame:
    """The posterior mean, standard deviation and interval of each unit's effect.

    The interval comes from the whole posterior or, in a model with a second effect or a proxy, from its moments.
    """
    structure, tail = likelihood.structure, tail_of(prob)
    volatility, thetas = _is_volatility(structure, term), draws.sample(np.random.default_rng(0), _MOMENT_DRAWS)
    mean, sd = _moments(likelihood, thetas, term, centred)
    estimate = mean if volatility else _moments(likelihood, draws.centre, term, centred)[0]
    if structure.form.slopes or any(equation.measures_effect for equation in structure.form.unit_equations):
        lower, upper = estimate + ndtri(tail) * sd, estimate - ndtri(tail) * sd
    else:
        lower, upper = _quantiles(likelihood, thetas[:_SHAPE_DRAWS], centred, mean, np.maximum(sd, 1e-100), tail)
    table = pd.DataFrame({"estimate": estimate, "se": sd, "lower": lower, "upper": upper}, structure.design.sample.ids)
    return np.exp(table).assign(se=np.exp(estimate) * sd) if volatility else table  # from the moments of log sigma


def _is_volatility(structure: Structure, term: str) -> bool:
    """It also refuses a term that does not vary over units."""
    slopes = {slope.name: slope for slope in structure.form.slopes}
    if len(structure.components) == 1 and not structure.heterogeneity.has_effect and term not in slopes:
        raise BayesCREError("A pooled model has no unit effects. Fit with heterogeneity='flexible' or 'normal'.")
    require_choice("random term", term, ["Intercept", *slopes])
    return term in slopes and slopes[term].target > 0


def most_draws(units: int) -> int:
    return int(np.clip(_CELLS // units, 100, ANALYSIS_DRAWS))


def drawn(likelihood: Likelihood, thetas: Array, term: str, centred: bool, rng: np.random.Generator) -> Array:
    """One draw of each unit's effect for each of ``thetas``, as (draw, unit)."""
    structure, units = likelihood.structure, np.arange(likelihood.structure.design.n_units)
    volatility, generators = _is_volatility(structure, term), rng.spawn(len(thetas))
    (a, b), found = _term_loadings(structure, term), np.empty((len(thetas), len(units)))

    def fill(draws: Array) -> None:
        for draw in draws:
            theta, own = thetas[draw], generators[draw]
            states = posterior_quadrature(likelihood, theta, random_shift(own)).drawn(own, 1).states
            fixed = _linear_means(structure, theta, term, centred)
            found[draw] = a * states.effect[0] + b * states.slope[0] + fixed[states.component[0].astype(int), units]

    in_threads(fill, len(thetas), 40 * structure.design.n_obs)
    return np.exp(found) if volatility else found


def _term_loadings(structure: Structure, term: str) -> tuple[float, float]:
    """The term's random part, in multiples of c and of the slope's. The intercept is where the regressor is zero."""
    return (1.0, -sum(x.centre for x in structure.form.regressor_slopes)) if term == "Intercept" else (0.0, 1.0)


def _linear_means(structure: Structure, theta: Array, term: str, centred: bool) -> Array:
    """What is added to each component's random part: the linear mean or, if ``centred``, minus the mixture's own."""
    design, effects = structure.design, [component.effect for component in structure.components]
    if _is_volatility(structure, term):  # log sigma, at each unit's mean terms
        rows = design.sample.unit_means(design.rows)
        return np.array([c.predictors[1].evaluate(theta, len(theta), design.units, rows) for c in structure.components])
    shifts = [Predictor.total(slope.shift for slope in c.regressor_slopes) for c in structure.components]
    own = _term_loadings(structure, term)[1] * np.array([structure.unit_values(shift, theta) for shift in shifts])
    if centred and design.sample.windows:
        loading, location = (structure.unit_values(p, theta) for p in (effects[0].loading, effects[0].location))
        return -(loading * location)[None]
    if centred:
        locations = np.array([structure.unit_values(effect.location, theta) for effect in effects])
        if not structure.heterogeneity.standardised:
            locations += np.exp(structure.unit_values(effects[0].log_scale, theta)) * sieve_moments(structure, theta)[0]
        means = own + locations if term == "Intercept" else own
        return own - np.average((np.exp(structure.log_shares(theta)) * means).sum(axis=0), weights=design.weights)
    if term == "Intercept":
        own = own + origins(structure, theta)[:, None]
        return own + [structure.unit_values(c.index.unit_part, theta) for c in structure.components]
    index, rows = structure.form.index, np.zeros((design.n_units, design.rows.shape[1]))
    rows[:, design.parts["slopes"].columns[1].position] = 1.0
    rows = design.with_products(rows.T, design.units, slice(None)).T
    return own + index.evaluate(theta, len(theta), design.units, rows) - structure.unit_values(index.unit_part, theta)


def _moments(likelihood: Likelihood, thetas: Array, term: str, centred: bool) -> tuple[Array, Array]:
    """Each unit's posterior mean and sd, over the components and ``thetas``, by the law of total variance."""
    a, b = _term_loadings(likelihood.structure, term)
    first, second = np.zeros((2, likelihood.structure.design.n_units))
    for theta in thetas:
        units = likelihood.units(theta, SAMPLING_RULE)
        means = a * units.means + b * units.slope_means + _linear_means(likelihood.structure, theta, term, centred)
        variances = a * a * units.variances + b * b * units.slope_variances + 2 * a * b * units.covariances
        first += (units.shares * means).sum(axis=0) / len(thetas)
        second += (units.shares * (means**2 + variances)).sum(axis=0) / len(thetas)
    return first, np.sqrt(np.maximum(second - first**2, 0.0))


def _quantiles(
    likelihood: Likelihood, thetas: Array, centred: bool, mean: Array, sd: Array, tail: float
) -> list[Array]:
    """The ends of each unit's equal-tailed interval, from a histogram of nodes that shift from draw to draw."""
    structure = likelihood.structure
    units, histogram = np.arange(len(mean)), np.zeros((len(mean), _BINS))
    for number, theta in enumerate(thetas):
        results = likelihood.units(theta, SAMPLING_RULE)
        linear = _linear_means(structure, theta, "Intercept", centred)
        z = (np.arange(_NODES)[:, None] + (number + 0.5) / len(thetas)) * 2 * _MOST_SDS / _NODES - _MOST_SDS
        for g, component in enumerate(structure.components):
            c = results.means[g] + z * np.sqrt(np.maximum(results.variances[g], 0.0))
            location = structure.unit_values(component.effect.location, theta)
            log_scale = structure.unit_values(component.effect.log_scale, theta)
            with np.errstate(all="ignore"):
                logs = log_joint(NUMPY, structure, g, theta, None, (c - location) / np.exp(log_scale))
            place = ((c + linear[g] - mean) / sd + _MOST_SDS) / (2 * _MOST_SDS)
            bins = np.clip(place * _BINS, 0, _BINS - 1).astype(int)
            np.add.at(histogram, (units, bins), results.shares[g] * softmax(logs, axis=0))
    cumulative = np.cumsum(histogram, axis=1) / len(thetas)
    ends = []
    for chance in (tail, 1 - tail):
        place = np.argmax(cumulative >= chance, axis=1)
        within = 1 - (cumulative[units, place] - chance) * len(thetas) / histogram[units, place]
        ends.append(mean + sd * ((place + within) / _BINS * 2 * _MOST_SDS - _MOST_SDS))
    return ends
