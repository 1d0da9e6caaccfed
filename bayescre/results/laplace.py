"""A normal approximation at the posterior's mode, corrected by importance sampling."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from bayescre.analysis.loo import MAX_PARETO_K
from bayescre.errors import ConvergenceWarning, IdentificationWarning, require_count, warn_of
from bayescre.inference.draws import PosteriorDraws
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.inference.stretch import widen_for_overlap
from bayescre.likelihood.compiled import SAMPLING_RULE
from bayescre.memory import require_memory
from bayescre.numerics.ops import Array
from bayescre.numerics.threads import in_threads
from bayescre.results.idata import to_idata
from bayescre.results.sampled import SampledFit
from bayescre.stacks import smoothed_log_weights

if TYPE_CHECKING:
    from bayescre.models.base import Model

_TAIL_DF = 30  # tails a little heavier than the normal's keep the weights bounded


class LaplaceFit(SampledFit):
    """The result of ``model.fit_laplace()``. See ``Fit`` for its tables.

    Attributes
    ----------
    pareto_k : float
        The tail index of the importance weights. Below 0.7 the correction can be trusted.
    ess : float
        The effective number of draws.
    """

    def __init__(
        self, model: Model, thetas: Array, mode: Mode | None, pareto_k: float, ess: float, warnings: list[str]
    ) -> None:
        super().__init__(model, PosteriorDraws(thetas), mode, warnings)
        self.pareto_k, self.ess = pareto_k, ess

    @cached_property
    def idata(self) -> Any:
        """The resampled draws, as one chain."""
        return to_idata(self._structure, self._reported_thetas[None], {}, "importance-corrected Laplace")

    def _method_lines(self) -> list[str]:
        method = f"Laplace with importance resampling: Pareto k {self.pareto_k:.2f}, {self.ess:,.0f} effective draws"
        return [method, *self._spread_lines()]


def fit_laplace(model: Model, draws: int, rng: np.random.Generator) -> LaplaceFit:
    require_count("draws", draws, least=100)
    size = model._structure.parameters.size
    require_memory(100.0 * draws * (size + 1), f"A fit with {draws:,} draws", "Use fewer draws.")
    objective = Objective(model._likelihood, priors=True)
    mode, problems = model._maximise(objective, rng)
    proposal = stats.multivariate_t(np.zeros(len(mode.theta)), df=_TAIL_DF)
    z = proposal.rvs(draws, random_state=rng).reshape(draws, -1)
    thetas, heights = mode.theta + z @ np.hstack([mode.root, mode.flat]).T, np.empty(draws)

    def fill(numbers: Array) -> None:
        heights[numbers] = [objective(theta, SAMPLING_RULE)[0] for theta in thetas[numbers]]

    in_threads(fill, draws, model.n_obs)
    logs, pareto_k = smoothed_log_weights(
        np.nan_to_num(heights - mode.value, nan=-1e9, neginf=-1e9) - proposal.logpdf(z)
    )
    weights = np.exp(logs)
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(draws) + rng.random()) / draws).clip(max=draws - 1)
    thetas = widen_for_overlap(objective, mode, model._relabel(thetas[rng.permutation(chosen)][None], mode))
    fit = LaplaceFit(model, thetas[0], mode, float(pareto_k), float(1 / np.sum(weights**2)), [])
    fit.warnings += warn_of(model._separation_warnings() + model._doubts(fit._draws), IdentificationWarning)
    if not pareto_k <= MAX_PARETO_K:
        problems.append(
            f"Pareto k is {pareto_k:.2f}, above {MAX_PARETO_K}: the posterior is too far from normal for this "
            "correction. Use fit(), or heterogeneity='normal'."
        )
    fit.warnings += warn_of(problems, ConvergenceWarning)
    return fit._vetted()
