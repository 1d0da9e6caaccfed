"""A normal approximation at the posterior's mode, corrected by importance sampling."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import stats

from bayescre.errors import ConvergenceWarning, IdentificationWarning, require_count, warn_of
from bayescre.inference.diagnostics import MAX_PARETO_K
from bayescre.inference.draws import PosteriorDraws
from bayescre.inference.fitted import LAPLACE, Fitted
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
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

    def heights(thetas: Array) -> Array:
        values = np.empty(len(thetas))

        def fill(numbers: Array) -> None:
            values[numbers] = [objective(theta, SAMPLING_RULE)[0] for theta in thetas[numbers]]

        in_threads(fill, draws, problem.structure.design.n_obs)
        return values

    thetas, pareto_k, ess = resampled(heights, mode, draws, rng)
    found = PosteriorDraws(widen_for_overlap(objective, mode, problem.relabelled(thetas[None], mode))[0])
    warnings = warn_of(problem.doubts(found), IdentificationWarning)
    warnings += warn_of(problems + pareto_problems(pareto_k), ConvergenceWarning)
    return Fitted(problem, LAPLACE, found, mode, warnings, pareto_k=pareto_k, ess=ess).vetted()


def resampled(
    heights: Callable[[Array], Array], mode: Mode, draws: int, rng: np.random.Generator
) -> tuple[Array, float, float]:
    """Draws about the mode, chosen again by their ``heights``; Pareto's k; and the effective number of draws."""
    proposal = stats.multivariate_t(np.zeros(len(mode.theta)), df=_TAIL_DF)
    z = proposal.rvs(draws, random_state=rng).reshape(draws, -1)
    thetas = mode.theta + z @ np.hstack([mode.root, mode.flat]).T
    logs, pareto_k = smoothed_log_weights(
        np.nan_to_num(heights(thetas) - mode.value, nan=-1e9, neginf=-1e9) - proposal.logpdf(z)
    )
    weights = np.exp(logs)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws).clip(max=draws - 1)
    return thetas[rng.permutation(chosen)], float(pareto_k), float(1 / np.sum(weights**2))


def pareto_problems(pareto_k: float) -> list[str]:
    if pareto_k <= MAX_PARETO_K:
        return []
    return [
        f"Pareto k is {pareto_k:.2f}, above {MAX_PARETO_K}: the posterior is too far from normal for this "
        "correction. Use fit(), or heterogeneity='normal'."
    ]
