"""Fitting by NUTS: search, choose a route, sample, diagnose, and retry at most once."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.arrays import NUMPY, Array
from bayescre.errors import ConvergenceWarning, IdentificationWarning, warn_of
from bayescre.fitting.draws import PosteriorDraws
from bayescre.fitting.fitted import NUTS, Fitted
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective
from bayescre.fitting.problem import Problem
from bayescre.fitting.robust.adjustment import adjust_for_overlap
from bayescre.fitting.sampling import diagnostics
from bayescre.fitting.sampling.coordinates import Coordinates
from bayescre.fitting.sampling.folded import FoldedCoordinates
from bayescre.fitting.sampling.nuts import Chains, Settings, run_nuts
from bayescre.fitting.sampling.routes import CAREFUL, Route, choose_route
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

_RECHECKED_DRAWS = 20


def _density_convergence(structure: Structure, thetas: Array) -> list[pd.DataFrame]:
    """R-hat and effective sample sizes of the standardised effect's density, at five points.

    A density's own parameters can differ between chains that agree on the density, so the density is judged.
    """
    effects, z = [component.effect for component in structure.components], np.linspace(-1.5, 1.5, 5)
    unit = structure.design.units.mean(axis=0, keepdims=True)
    if effects[0].shape:
        shape = structure.shape_values(effects[0], thetas, unit)
        density = np.exp(structure.heterogeneity.log_density(NUMPY, z, shape))
    elif not structure.heterogeneity.labelled:
        shares = np.exp(structure.log_shares(thetas, unit))
        places = np.array([structure.unit_values(effect.location, thetas, unit) for effect in effects])
        logs = np.array([structure.unit_values(effect.log_scale, thetas, unit) for effect in effects])
        places -= (shares * places).sum(axis=0)
        sd = np.sqrt((shares * (places**2 + np.exp(2 * logs))).sum(axis=0))
        density = (shares * sd * np.exp(NUMPY.log_normal(sd * z, places, logs))).sum(axis=0)
    else:
        return []
    return [diagnostics.convergence_table({f"the density at {v:g} sd": density[..., j] for j, v in enumerate(z)})]


def _sample(
    problem: Problem, objective: Objective, mode: Mode, settings: Settings, rng: np.random.Generator
) -> tuple[Chains, pd.DataFrame]:
    """The chains and their diagnostics. A run that diverges or mixes badly is replaced by a careful one."""
    structure = problem.structure

    def run(route: Route, coordinates: Coordinates | FoldedCoordinates) -> tuple[Chains, pd.DataFrame]:
        chains = run_nuts(route, coordinates, settings, rng)
        chains = replace(chains, thetas=adjust_for_overlap(objective, mode, problem.relabelled(chains.thetas, mode)))
        table = diagnostics.convergence_table(summary_values(structure, chains.thetas))
        return chains, pd.concat([table, *_density_convergence(structure, chains.thetas)])

    hard_to_sample = problem.hard_to_sample or structure.heterogeneity.hard_to_sample
    route, coordinates = choose_route(objective, mode, hard_to_sample, settings.target_accept)
    chains, table = run(route, coordinates)
    interrupted = chains.thetas.shape[:2] != (settings.chains, settings.draws)
    final = interrupted or route == CAREFUL or settings.tune or settings.target_accept
    if final or not (reason := diagnostics.reason_to_retry(table, chains)):
        return chains, table
    discarded = replace(chains.runs[0], outcome=f"discarded: {reason}")
    chains, table = run(CAREFUL, coordinates.unwarped)  # the warp may be what failed
    return replace(chains, runs=(discarded, *chains.runs)), table


def fit_posterior(problem: Problem, settings: Settings, rng: np.random.Generator) -> Fitted:
    objective = Objective(problem.likelihood, priors=True)
    mode, problems = problem.find_mode(objective, np.random.default_rng(0), None)  # not ``rng``: the route rests on it
    chains, table = _sample(problem, objective, mode, settings, rng)
    draws = PosteriorDraws(np.concatenate(list(chains.thetas)), len(chains.thetas))
    warnings = warn_of(problem.identification_warnings(draws), IdentificationWarning)
    problems += diagnostics.sampling_problems(table, chains, chains.runs[-1].target_accept)
    error = diagnostics.integration_error(problem.likelihood, draws.thinned(_RECHECKED_DRAWS).points)
    warnings += warn_of(problems + diagnostics.integration_problems(error), ConvergenceWarning)
    return Fitted(problem, NUTS, draws, mode, warnings, chains=chains).with_checked_errors()
