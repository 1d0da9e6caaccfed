"""Each unit's own effect, given its outcomes."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from bayescre.arrays import NUMPY, Array
from bayescre.design.formulas import SLOPES
from bayescre.errors import BayesCREError, require_choice
from bayescre.fitting.draws import ANALYSIS_DRAWS, Draws, tail_of
from bayescre.integration.dense_grid import log_joint
from bayescre.integration.likelihood import SAMPLING_RULE, Likelihood
from bayescre.postestimation.quadrature import posterior_quadrature, random_shift
from bayescre.specification.effects import dot, term_weights
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure
from bayescre.specification.summary import origins, sieve_moments
from bayescre.threads import in_threads

CLUSTER = "cluster"
_MOMENT_DRAWS, _SHAPE_DRAWS = 400, 60
_CELLS = 20_000_000  # of draws by units
_NODES, _BINS, _MOST_SDS = 25, 160, 6.0


def unit_effects(likelihood: Likelihood, draws: Draws, term: str, centred: bool, prob: float) -> pd.DataFrame:
    """The posterior mean, standard deviation and interval of each unit's effect.

    The interval comes from the whole posterior or, in a model with a second effect or a proxy, from its moments.
    """
    structure, tail = likelihood.structure, tail_of(prob)
    volatility, thetas = _is_volatility(structure, term), draws.sample(np.random.default_rng(0), _MOMENT_DRAWS)
    labels, shown = owners_of(structure, term)
    mean, sd = _moments(likelihood, thetas, term, centred)
    estimate = mean if volatility else _moments(likelihood, draws.centre, term, centred)[0]
    if (
        structure.form.slopes
        or structure.design.nesting
        or any(equation.measures_effect for equation in structure.form.unit_equations)
    ):
        lower, upper = estimate + ndtri(tail) * sd, estimate - ndtri(tail) * sd
    else:
        lower, upper = _quantiles(likelihood, thetas[:_SHAPE_DRAWS], centred, mean, np.maximum(sd, 1e-100), tail)
    table = pd.DataFrame({"estimate": estimate, "se": sd, "lower": lower, "upper": upper}).iloc[shown].set_axis(labels)
    return np.exp(table).assign(se=np.exp(estimate) * sd) if volatility else table  # from the moments of log sigma


def _is_volatility(structure: Structure, term: str) -> bool:
    """It also refuses a term that does not vary over units."""
    slopes = {slope.name: slope for slope in structure.form.slopes}
    if len(structure.components) == 1 and not structure.heterogeneity.has_effect and term not in slopes:
        raise BayesCREError("A pooled model has no unit effects. Fit with heterogeneity='flexible' or 'normal'.")
    require_choice("random term", term, ["Intercept", *slopes, *[CLUSTER] * bool(structure.design.nesting)])
    return term in slopes and slopes[term].target > 0


def owners_of(structure: Structure, term: str) -> tuple[pd.Index, Array]:
    """The labels of the units or, for their effect, of the clusters; and a unit that stands for each."""
    if (nesting := structure.design.nesting) and term == CLUSTER:
        return nesting.labels, np.unique(nesting.codes, return_index=True)[1]
    return structure.design.sample.ids, np.arange(structure.design.n_units)


def most_draws(units: int) -> int:
    return int(np.clip(_CELLS // units, 100, ANALYSIS_DRAWS))


def drawn(likelihood: Likelihood, thetas: Array, term: str, centred: bool, rng: np.random.Generator) -> Array:
    """One draw of each unit's effect for each of ``thetas``, as (draw, unit)."""
    structure, units = likelihood.structure, np.arange(likelihood.structure.design.n_units)
    volatility, generators = _is_volatility(structure, term), rng.spawn(len(thetas))
    weights, found = _term_loadings(structure, term, centred), np.empty((len(thetas), len(units)))

    def fill(draws: Array) -> None:
        for draw in draws:
            theta, own = thetas[draw], generators[draw]
            states = posterior_quadrature(likelihood, theta, random_shift(own)).drawn(own, 1).states
            fixed = _linear_means(structure, theta, term, centred)
            own_part = dot(weights, [states.effect[0], *states.others[:, 0]])
            found[draw] = own_part + fixed[states.component[0].astype(int), units]

    in_threads(fill, len(thetas), 40 * structure.design.n_obs)
    return (np.exp(found) if volatility else found)[:, owners_of(structure, term)[1]]


def _slope_weights(structure: Structure, term: str) -> list[float]:
    """How each slope enters the term. The intercept is where their regressors are zero."""
    names = [slope.name for slope in structure.form.slopes]
    return term_weights(structure.form.slopes, None if term == "Intercept" else names.index(term))


def _term_loadings(structure: Structure, term: str, centred: bool) -> list[float]:
    """The term's random part, in multiples of the intercept, each random slope and any cluster's effect."""
    slopes, nested = len(structure.form.random_slopes), bool(structure.design.nesting)
    if nested and term == CLUSTER:
        return [0.0] * (1 + slopes) + [1.0]
    intercept = float(term == "Intercept")
    return [intercept, *_slope_weights(structure, term)[:slopes], *[-intercept * centred] * nested]


def _linear_means(structure: Structure, theta: Array, term: str, centred: bool) -> Array:
    """What is added to each component's random part: the linear mean or, if ``centred``, minus the mixture's own."""
    design, effects = structure.design, [component.effect for component in structure.components]
    if _is_volatility(structure, term):  # log sigma, at each unit's mean terms
        rows = design.sample.unit_means(design.rows)
        return np.array([c.predictors[1].evaluate(theta, len(theta), design.units, rows) for c in structure.components])
    if term == CLUSTER and design.nesting:
        return np.zeros((len(effects), design.n_units))
    weights = _slope_weights(structure, term)
    shifts = [Predictor.total(x.shift * w for x, w in zip(c.regressor_slopes, weights)) for c in structure.components]
    own = np.array([structure.unit_values(shift, theta) for shift in shifts])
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
    part, rows = design.parts[SLOPES], np.zeros((design.n_units, design.rows.shape[1]))
    rows[:, part.columns[part.names.index(term, 1)].position] = 1.0
    rows = design.with_products(rows.T, design.units, slice(None)).T
    indices = [component.index for component in structure.components]
    return own + [
        x.evaluate(theta, len(theta), design.units, rows) - structure.unit_values(x.unit_part, theta) for x in indices
    ]


def _moments(likelihood: Likelihood, thetas: Array, term: str, centred: bool) -> tuple[Array, Array]:
    """Each unit's posterior mean and sd, over the components and ``thetas``, by the law of total variance."""
    weights = _term_loadings(likelihood.structure, term, centred)
    first, second = np.zeros((2, likelihood.structure.design.n_units))
    for theta in thetas:
        units = likelihood.units(theta, SAMPLING_RULE)
        means = np.einsum("e,geu->gu", weights, units.effect_means) + _linear_means(
            likelihood.structure, theta, term, centred
        )
        variances = np.einsum("e,f,gefu->gu", weights, weights, units.covariances)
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
