"""A normal approximation at the posterior's mode, corrected by importance sampling."""

from __future__ import annotations

import numpy as np
from scipy import stats

from bayescre.errors import ConvergenceWarning, IdentificationWarning, require_count, warn_of
from bayescre.inference.diagnostics import MAX_PARETO_K
from bayescre.inference.draws import PosteriorDraws
from bayescre.inference.fitted import LAPLACE, Fitted
from bayescre.inference.objective import Objective
from bayescre.inference.problem import Problem
from bayescre.inference.stretch import widen_for_overlap
from bayescre.likelihood.compiled import SAMPLING_RULE
from bayescre.memory import require_memory
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.stacks import smoothed_log_weights

_TAIL_DF = 30  # tails a little heavier than the normal's keep the weights bounded


def fit_laplace(problem: Problem, draws: int, rng: np.random.Generator) -> Fitted:
    require_count("draws", draws, least=100)
    size = problem.structure.parameters.size
    require_memory(100.0 * draws * (size + 1), f"A fit with {draws:,} draws", "Use fewer draws.")
    objective = Objective(problem.likelihood, priors=True)
    mode, problems = problem.search(objective, rng, None)
    proposal = stats.multivariate_t(np.zeros(len(mode.theta)), df=_TAIL_DF)
    z = proposal.rvs(draws, random_state=rng).reshape(draws, -1)
    thetas, heights = mode.theta + z @ np.hstack([mode.root, mode.flat]).T, np.empty(draws)

    def fill(numbers: Array) -> None:
        heights[numbers] = [objective(theta, SAMPLING_RULE)[0] for theta in thetas[numbers]]

    in_threads(fill, draws, problem.structure.design.n_obs)
    logs, pareto_k = smoothed_log_weights(
        np.nan_to_num(heights - mode.value, nan=-1e9, neginf=-1e9) - proposal.logpdf(z)
    )
    weights = np.exp(logs)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws).clip(max=draws - 1)
    thetas = widen_for_overlap(objective, mode, problem.relabelled(thetas[rng.permutation(chosen)][None], mode))
    found = PosteriorDraws(thetas[0])
    warnings = warn_of(problem.doubts(found), IdentificationWarning)
    if not pareto_k <= MAX_PARETO_K:
        problems.append(
            f"Pareto k is {pareto_k:.2f}, above {MAX_PARETO_K}: the posterior is too far from normal for this "
            "correction. Use fit(), or heterogeneity='normal'."
        )
    warnings += warn_of(problems, ConvergenceWarning)
    ess = float(1 / np.sum(weights**2))
    return Fitted(problem, LAPLACE, found, mode, warnings, pareto_k=float(pareto_k), ess=ess).vetted()
