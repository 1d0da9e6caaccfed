"""Fitting by NUTS: search, sample, relabel, diagnose."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescre.errors import ConvergenceWarning, IdentificationWarning, warn_of
from bayescre.inference import diagnostics
from bayescre.inference.draws import PosteriorDraws
from bayescre.inference.fitted import NUTS, Fitted
from bayescre.inference.nuts import USUAL_ACCEPT, Chains, Settings, run_nuts
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.inference.problem import Problem
from bayescre.inference.stretch import widen_for_overlap
from bayescre.numerics.ops import NUMPY, Array
from bayescre.structure.components import Structure
from bayescre.structure.moments import summary_values

_RECHECKED_DRAWS = 20


def _density_convergence(structure: Structure, thetas: Array) -> list[pd.DataFrame]:
    """A density's own parameters can differ between chains that agree on the density, so the density is judged."""
    effects, z = [component.effect for component in structure.components], np.linspace(-1.5, 1.5, 5)
    unit = structure.design.units.mean(axis=0, keepdims=True)
    if effects[0].shape:
        density = np.exp(
            structure.heterogeneity.log_density(NUMPY, z, structure.shape_values(effects[0], thetas, unit))
        )
    elif not structure.heterogeneity.labelled:
        shares = np.exp(structure.log_shares(thetas, unit))
        places, logs = (
            np.array([structure.unit_values(getattr(e, x), thetas, unit) for e in effects])
            for x in ("location", "log_scale")
        )
        places -= (shares * places).sum(axis=0)
        sd = np.sqrt((shares * (places**2 + np.exp(2 * logs))).sum(axis=0))
        density = (shares * sd * np.exp(NUMPY.log_normal(sd * z, places, logs))).sum(axis=0)
    else:
        return []
    return [diagnostics.convergence_table({f"the density at {v:g} sd": density[..., j] for j, v in enumerate(z)})]


def _sample(
    problem: Problem, objective: Objective, mode: Mode, settings: Settings, rng: np.random.Generator
) -> tuple[Chains, pd.DataFrame]:
    structure, chains = problem.structure, run_nuts(objective, mode, settings, rng)
    chains = replace(chains, thetas=widen_for_overlap(objective, mode, problem.relabelled(chains.thetas, mode)))
    table = diagnostics.convergence_table(summary_values(structure, chains.thetas))
    return chains, pd.concat([table, *_density_convergence(structure, chains.thetas)])


def fit_posterior(problem: Problem, settings: Settings, rng: np.random.Generator, fallback: Settings | None) -> Fitted:
    """``fallback`` replaces a whole run that diverges or mixes badly. After single steps, three are tried first."""
    objective = Objective(problem.likelihood, priors=True)
    mode, problems = problem.search(objective, rng, None)
    chains, table = _sample(problem, objective, mode, settings, rng)
    remedies = [fallback] if fallback else []
    if fallback and chains.statistics["n_steps"].max() == 1:
        remedies.insert(0, replace(settings, single_steps=False))
    for remedy in remedies:
        if chains.thetas.shape[:2] == (settings.chains, settings.draws) and diagnostics.unsettled(table, chains):
            chains, table = _sample(problem, objective, mode, settings := remedy, rng)
    draws = PosteriorDraws(np.concatenate(list(chains.thetas)), len(chains.thetas))
    warnings = warn_of(problem.doubts(draws), IdentificationWarning)
    problems += diagnostics.sampling_problems(table, chains, settings.target_accept or USUAL_ACCEPT)
    error = diagnostics.integration_error(problem.likelihood, draws.thinned(_RECHECKED_DRAWS).points)
    warnings += warn_of(problems + diagnostics.integration_problems(error), ConvergenceWarning)
    return Fitted(problem, NUTS, draws, mode, warnings, chains=chains).vetted()
