"""A normal approximation at the posterior's mode, corrected by importance sampling."""

from __future__ import annotations

import numpy as np
from scipy import stats

from bayescre.arrays import Array
from bayescre.errors import ConvergenceWarning, IdentificationWarning, require_count, warn_of
from bayescre.fitting.draws import PosteriorDraws
from bayescre.fitting.fitted import LAPLACE, Fitted
from bayescre.fitting.maximising.optimise import Mode
from bayescre.fitting.objective import Objective, Objectives
from bayescre.fitting.problem import Problem
from bayescre.fitting.robust.adjustment import adjust_for_overlap
from bayescre.fitting.sampling.bulk import Bulk
from bayescre.fitting.sampling.diagnostics import MAX_PARETO_K
from bayescre.memory import require_memory
from bayescre.pymc_versions import smoothed_log_weights

_TAIL_DF = 30  # tails a little heavier than the normal's keep the weights bounded


def fit_laplace(problem: Problem, draws: int, rng: np.random.Generator, objectives: Objectives = Objective) -> Fitted:
    require_count("draws", draws, least=100)
    size = problem.structure.parameters.size
    require_memory(100.0 * draws * (size + 1), f"A fit with {draws:,} draws", "Use fewer draws.")
    objective = objectives(problem.likelihood, True)
    mode, problems = problem.find_mode(objective, rng, None)
    thetas, pareto_k, ess = _resampled(objective, mode, draws, rng)
    found = PosteriorDraws(adjust_for_overlap(objective, mode, problem.relabelled(thetas[None], mode))[0])
    warnings = warn_of(problem.identification_warnings(found), IdentificationWarning)
    if not pareto_k <= MAX_PARETO_K:
        problems.append(
            f"Pareto k is {pareto_k:.2f}, above {MAX_PARETO_K}: the posterior is too far from normal for this "
            "correction. Use fit(), or heterogeneity='normal'."
        )
    warnings += warn_of(problems, ConvergenceWarning)
    return Fitted(
        problem, LAPLACE, found, mode, warnings, pareto_k=pareto_k, ess=ess, objectives=objectives
    ).with_checked_errors()


def _resampled(objective: Objective, mode: Mode, draws: int, rng: np.random.Generator) -> tuple[Array, float, float]:
    """Sampling-importance-resampling: the draws, Pareto's k, and the effective sample size 1 / sum(w^2).

    The proposal is a multivariate t at the mode. The weights w are Pareto smoothed (Vehtari et al. 2024), and the
    resampling is systematic.
    """
    proposal = stats.multivariate_t(np.zeros(len(mode.theta)), df=_TAIL_DF)
    z = proposal.rvs(draws, random_state=rng).reshape(draws, -1)
    bulk, frame = Bulk.of(objective.likelihood.structure), (mode.theta, np.hstack([mode.root, mode.flat]))
    centre, axes = bulk.frame(*frame) if bulk else frame
    thetas = bulk.thetas(centre + z @ axes.T) if bulk else centre + z @ axes.T
    heights = np.nan_to_num(objective.heights(thetas) - mode.value, nan=-1e9, neginf=-1e9)
    logs, pareto_k = smoothed_log_weights(heights - proposal.logpdf(z))
    weights = np.exp(logs)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws).clip(max=draws - 1)
    return thetas[rng.permutation(chosen)], float(pareto_k), float(1 / np.sum(weights**2))
