"""A fit by NUTS."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayescre.errors import ConvergenceWarning, IdentificationWarning, count, warn_of
from bayescre.inference import diagnostics
from bayescre.inference.draws import PosteriorDraws
from bayescre.inference.nuts import USUAL_ACCEPT, Chains, Settings, run_nuts
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode
from bayescre.inference.stretch import widen_for_overlap
from bayescre.likelihood.moments import summary_values
from bayescre.numerics.ops import NUMPY
from bayescre.results.idata import to_idata
from bayescre.results.sampled import SampledFit

if TYPE_CHECKING:
    from bayescre.models.base import Model

_RECHECKED_DRAWS = 20


class PosteriorFit(SampledFit):
    """The result of ``model.fit()``. See ``Fit`` for its tables."""

    def __init__(self, model: Model, chains: Chains, mode: Mode | None, warnings: list[str]) -> None:
        super().__init__(model, PosteriorDraws(np.concatenate(list(chains.thetas))), mode, warnings)
        self._chains = chains

    @cached_property
    def idata(self) -> Any:
        """The posterior, the sampler's statistics and the data, as ArviZ takes them."""
        thetas = self._reported_thetas.reshape(self._chains.thetas.shape)
        return to_idata(self._structure, thetas, self._chains.statistics, "NUTS")

    @cached_property
    def _convergence(self) -> pd.DataFrame:
        return diagnostics.convergence_table(summary_values(self._structure, self._chains.thetas))

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The parameters on the data's own scale, with ``ess_bulk``, ``ess_tail`` and ``r_hat``."""
        return super().summary(prob).assign(**{name: column.to_numpy() for name, column in self._convergence.items()})

    def _method_lines(self) -> list[str]:
        diverging, table = self._chains.statistics["diverging"], self._convergence
        method = (
            f"NUTS: {count(len(diverging), 'chain')} of {count(diverging.shape[1], 'draw')}, {diverging.sum():,} "
            f"divergent; largest R-hat {table['r_hat'].max():.3f}, smallest bulk ESS {table['ess_bulk'].min():,.0f}"
        )
        return [method, *self._spread_lines()]


def _density_convergence(fit: PosteriorFit) -> list[pd.DataFrame]:
    """A series' coefficients can differ between chains that agree on the density, so the density is judged."""
    structure = fit._structure
    if not structure.components[0].effect.shape:
        return []
    effect, z = structure.components[0].effect, np.linspace(-1.5, 1.5, 5)
    shapes = structure.shape_values(effect, fit._chains.thetas, structure.design.units.mean(axis=0, keepdims=True))
    density = np.exp(structure.heterogeneity.log_density(NUMPY, z, shapes))
    return [diagnostics.convergence_table({f"the density at {v:g} sd": density[..., j] for j, v in enumerate(z)})]


def fit_posterior(model: Model, settings: Settings, rng: np.random.Generator) -> PosteriorFit:
    warnings = warn_of(model._separation_warnings(), IdentificationWarning)
    objective = Objective(model._likelihood, priors=True)
    mode, remarks = model._maximise(objective, rng)
    chains = run_nuts(objective, mode, settings, rng)
    chains = replace(chains, thetas=widen_for_overlap(objective, mode, model._relabel(chains.thetas, mode)))
    fit = PosteriorFit(model, chains, mode, warnings)
    fit.warnings += warn_of(model._doubts(fit._draws), IdentificationWarning)
    table = pd.concat([fit._convergence, *_density_convergence(fit)])
    problems = remarks + diagnostics.sampling_problems(table, chains, settings.target_accept or USUAL_ACCEPT)
    error = diagnostics.integration_error(model._likelihood, fit._draws.thinned(_RECHECKED_DRAWS).points)
    fit.warnings += warn_of(problems + diagnostics.integration_problems(error), ConvergenceWarning)
    return fit._vetted()
