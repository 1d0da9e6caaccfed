"""Drawing outcomes from a model, with fresh unit effects and with dynamics run forward."""

from __future__ import annotations

import numpy as np

from bayescre.errors import BayesCREError
from bayescre.heterogeneity.base import draw_category
from bayescre.likelihood.structure import Structure
from bayescre.numerics.ops import Array


def draw_outcomes(structure: Structure, theta: Array, rng: np.random.Generator) -> Array:
    """An outcome for each modelled row, given the regressors and the initial conditions."""
    design, family, sample = structure.design, structure.family, structure.design.sample
    for lag in design.formulas.lags:
        if lag.source != design.formulas.outcome.source:
            raise BayesCREError(
                f"Outcomes cannot be drawn: {lag.name} cannot be recovered from the outcome "
                f"{design.formulas.outcome_name}. Write the lag as lag({design.formulas.outcome_name})."
            )
    chosen = draw_category(rng, structure.log_shares(theta).T)
    effects, slopes = np.zeros((2, design.n_units))
    for number, component in enumerate(structure.components):
        effect, units = component.effect, design.units[chosen == number]
        v = structure.heterogeneity.draw(rng, structure.shape_values(effect, theta, units))
        if slope := component.random_slope:
            w, tangent = rng.standard_normal(len(v)), structure.unit_values(slope.tangent, theta, units)
            slopes[chosen == number] = w * np.exp(structure.unit_values(slope.log_sd, theta, units))
            v = (v + tangent * w) / np.hypot(1, tangent)
        scale = np.exp(structure.unit_values(effect.log_scale, theta, units))
        effects[chosen == number] = structure.unit_values(effect.location, theta, units) + scale * v
    latent = family.draw_latent(rng, design.n_units)
    y = design.y.copy()
    period = np.arange(design.n_obs) - sample.starts[sample.unit_of_row]
    for t in range(sample.lengths.max()) if design.formulas.depth else [None]:
        rows = np.arange(design.n_obs) if t is None else np.flatnonzero(period == t)
        drawn = {lag: y[rows - lag.shift] for lag in design.formulas.lags if t is not None and lag.shift <= t}
        columns = design.rows_at(drawn, rows)
        for number, component in enumerate(structure.components):
            own = chosen[sample.unit_of_row[rows]] == number
            owners = sample.unit_of_row[rows[own]]
            size, terms = structure.parameters.size, design.units[owners]
            predictors = [
                predictor.evaluate(theta, size, terms, columns[own]) for predictor in component.row_predictors
            ]
            if slope := component.random_slope:
                predictors[0] += slopes[owners] * slope.regressor.evaluate(theta, size, terms, columns[own])
            y[rows[own]] = family.draw(rng, predictors, effects[owners], latent[owners])
    return y
