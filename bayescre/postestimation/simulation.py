"""Drawing outcomes from a model, with fresh unit effects and with dynamics run forward."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from bayescre.arrays import NUMPY, Array, upper_root
from bayescre.design.design import Column
from bayescre.design.parsing.expressions import Variable
from bayescre.integration.integrators import integrator_for
from bayescre.integration.likelihood import Likelihood
from bayescre.specification.effects import dot, factors_of
from bayescre.specification.equations.dropout import hazard_of
from bayescre.specification.heterogeneity.base import draw_category
from bayescre.specification.parameters.predictor import Predictor
from bayescre.specification.structure import Structure

_CANDIDATES = 30  # for a unit's outcomes given its dropout


@dataclass(frozen=True)
class UnitStates:
    """All that a unit keeps from period to period, as (draw, unit)."""

    component: Array
    effect: Array
    others: Array  # as (effect, draw, unit): each random slope, and then any cluster's part of ``effect``


def draw_clusters(structure: Structure, thetas: Array, rng: np.random.Generator) -> list[Array]:
    """The effect of each unit's cluster as (draw, unit), in a list that is empty if the model is not nested."""
    nesting, log_sd = structure.design.nesting, structure.form.effect.cluster
    if not (nesting and log_sd):
        return []
    z = rng.standard_normal((len(thetas), len(nesting.labels)))
    return [np.exp(structure.unit_values(log_sd, thetas)) * z[:, nesting.codes]]


def draw_states(
    structure: Structure, thetas: Array, rng: np.random.Generator, chosen: Array | None = None,
    clusters: list[Array] | None = None,
) -> UnitStates:  # fmt: skip
    """Draw each unit's component and effects, given its terms and first outcome.

    The components may be ``chosen`` already, and the ``clusters`` drawn.
    """
    if chosen is None:
        chosen = draw_category(rng, np.moveaxis(structure.log_chances(thetas), 0, -1))
    clusters, value = clusters or draw_clusters(structure, thetas, rng), partial(structure.unit_values, theta=thetas)
    drawn = np.zeros((1 + len(structure.form.random_slopes) + len(clusters), *chosen.shape))
    for number, component in enumerate(structure.components):
        effect, factors = component.effect, factors_of(NUMPY, component.random_slopes, value)
        v = structure.heterogeneity.draw(rng, shape := structure.shape_values(effect, thetas))
        v = structure.heterogeneity.limited(v, shape) if structure.family.skewed else v
        w = [rng.standard_normal(v.shape) for _ in factors.slopes]
        u = (
            value(effect.location)
            + sum(clusters)
            + np.exp(value(effect.log_scale)) * (factors.own * v + dot(factors.shared, w))
        )
        own = [value(effect.loading) * u, *(dot(line, w) for line in factors.slopes), *clusters]
        drawn = np.where(chosen == number, own, drawn)
    return UnitStates(chosen, drawn[0], drawn[1:])


def row_predictors(
    structure: Structure, thetas: Array, states: UnitStates, rows: Array, lags: Mapping[Variable, Array]
) -> list[Array]:
    """The family's predictors in some rows as (draw, row), with ``lags`` in place of the observed ones."""
    design, size = structure.design, structure.parameters.size
    owners, draws = design.sample.unit_of_row[rows], len(states.effect)
    units, observed, changes = design.units[owners], design.rows[rows], {}
    if lags:
        columns = design.changed_columns({lag: x.ravel() for lag, x in lags.items()}, np.tile(rows, draws))
        changes = {j: column.reshape(draws, -1) - observed[:, j] for j, column in columns.items()}
        changes |= {j: changes[a] * units[:, b] for j, a, b in design.products if a in changes}

    def evaluate(predictor: Predictor) -> Array:
        value, (used, matrix) = predictor.evaluate(thetas, size, units, observed), predictor.coefficients(size)
        for position, change in changes.items():
            if (column := Column(False, position)) in used:
                line = matrix[used.index(column)]
                value = value + (thetas @ line[:-1] + line[-1])[:, None] * change
        return np.broadcast_to(value, (draws, len(rows)))

    result: list[Array] = []
    for number, component in enumerate(structure.components):
        own = list(map(evaluate, component.predictors))
        for slope, values in zip(component.random_slopes, states.others):
            own[slope.target] = own[slope.target] + values[:, owners] * evaluate(slope.regressor)
        chosen = states.component[:, owners] == number
        result = [np.where(chosen, new, old) for new, old in zip(own, result)] if number else own
    return result


def _draw_first(
    structure: Structure, thetas: Array, states: UnitStates, error: Array, rng: np.random.Generator
) -> Array:
    """The outcome of each unit's leading row. ``error`` is the one that begins its series."""
    integrator = integrator_for(structure)
    stacked = integrator.structure
    own, loading = integrator.split(row_predictors(stacked, thetas, states, stacked.design.sample.starts[:-1], {}))
    return structure.form.errors.outcome(structure.family, rng, own, states.effect * loading, error)


def draw_history(
    structure: Structure, thetas: Array, rng: np.random.Generator, states: UnitStates | None = None,
    known: Array | None = None,
) -> tuple[Array | None, Array]:  # fmt: skip
    """The first outcomes as (draw, unit), if they have an equation, and the later ones as (draw, row).

    The rows that are marked ``known`` keep their observed outcomes.
    """
    design, sample, family = structure.design, structure.design.sample, structure.family
    design.require_simple_lags()
    states = states or draw_states(structure, thetas, rng)
    latent, y = rng.standard_normal(states.effect.shape), np.empty((len(thetas), design.n_obs))
    first = _draw_first(structure, thetas, states, latent, rng) if structure.leading_rows else None
    errors = structure.form.errors.series(structure, thetas, states.component, latent, rng)
    period = (np.arange(design.n_obs) - sample.starts[sample.unit_of_row]) * bool(design.formulas.depth)
    for t in range(period.max() + 1):
        rows = np.flatnonzero(period == t)
        lags = {lag: y[:, rows - lag.shift] for lag in design.formulas.lags if lag.shift <= t}
        lags = lags if t or first is None else {design.formulas.lags[0]: first}
        predictors, owners = row_predictors(structure, thetas, states, rows, lags), sample.unit_of_row[rows]
        y[:, rows] = structure.form.errors.outcome(family, rng, predictors, states.effect[:, owners], errors[:, rows])
        if known is not None:
            y[:, known] = design.y[known]
    return first, y


def hazard_indices(
    structure: Structure, thetas: Array, states: UnitStates, first: Array | None, y: Array
) -> tuple[Array, Array]:
    """The index of the hazard of dropout as (draw, row), given drawn effects and outcomes; and each row's status."""
    hazard, design, owners = hazard_of(structure), structure.design, structure.design.sample.unit_of_row
    assert hazard
    assert design.leaving
    index = hazard.index.evaluate(thetas, structure.parameters.size, design.units[owners], design.rows)
    used, matrix = hazard.index.coefficients(structure.parameters.size)
    for position, column in design.hazard_at(y, first).items():
        line = matrix[used.index(Column(False, position))]
        index += (thetas @ line[:-1] + line[-1])[:, None] * (column - design.rows[:, position])
    shared = structure.unit_values(hazard.loading, thetas) * states.effect
    return index + shared[:, owners], design.rows[:, design.leaving.status.position]


def _given_attendance(structure: Structure, thetas: Array, rng: np.random.Generator) -> Array:
    """Outcomes given when each unit left: one of several candidates, chosen by the chance that it gives to that.

    The choice is by the largest log chance plus a Gumbel variable, so only one candidate is held at a time.
    """
    sample, clusters = structure.design.sample, draw_clusters(structure, thetas, rng)
    kept, best = np.empty((len(thetas), structure.design.n_obs)), np.full((len(thetas), len(sample.lengths)), -np.inf)
    for number in range(_CANDIDATES):
        states = draw_states(structure, thetas, rng, clusters=clusters)
        first, y = draw_history(structure, thetas, rng, states)
        index, status = hazard_indices(structure, thetas, states, first, y)
        logs = np.add.reduceat(status**2 * log_ndtr(status * index), sample.starts[:-1], axis=1)
        logs += rng.gumbel(size=logs.shape)
        better = (logs > best) | (number == 0)
        kept, best = np.where(better[:, sample.unit_of_row], y, kept), np.where(better, logs, best)
    return kept


def draw_outcomes(structure: Structure, thetas: Array, rng: np.random.Generator) -> Array:
    """Outcomes as (draw, modelled row), given the regressors, any initial conditions and any modelled dropout."""
    if hazard_of(structure):
        return _given_attendance(structure, thetas, rng)
    return draw_history(structure, thetas, rng)[1]


def draw_panel(structure: Structure, theta: Array, rng: np.random.Generator) -> Structure:
    """The model on new outcomes, with new first outcomes too if it has a density for them."""
    chosen = draw_category(rng, np.moveaxis(structure.log_shares(theta[None]), 0, -1))
    for equation in structure.form.further:
        structure = equation.redrawn(structure, theta, chosen, rng)
    first, y = draw_history(structure, theta[None], rng, draw_states(structure, theta[None], rng, chosen))
    return structure.on(structure.design.with_outcomes(y[0], None if first is None else first[0]))


def simulated_information(structure: Structure, theta: Array, rng: np.random.Generator, units: int) -> Array:
    """A root R of the expected information R'R, from enough simulated panels to hold ``units``.

    Rare units with extreme effects dominate the scores of a shape. So the effects are drawn half as
    wide again, and each unit is weighed back by its likelihood ratio.
    """
    panels, roots = -(-units // structure.design.n_units), []
    wider = structure.parameters.moved(theta[None], {structure.parameters.scale_name: np.log(1.5)})
    firsts, outcomes = draw_history(structure, np.repeat(wider, panels, axis=0), rng)
    for y, first in zip(outcomes, [None] * panels if firsts is None else firsts):
        likelihood = Likelihood(structure.on(structure.design.with_outcomes(y, first)))
        weights = structure.design.weights * np.exp(likelihood.units(theta).loglik - likelihood.units(wider[0]).loglik)
        roots.append(upper_root(np.sqrt(weights / panels)[:, None] * likelihood.scores(theta)))
    return np.vstack(roots)
