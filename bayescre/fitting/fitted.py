"""What a fit found, by any method."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescre.arrays import Array
from bayescre.errors import IdentificationWarning, UncertaintyWarning, warn_of
from bayescre.fitting.draws import AdjustedDraws, DeltaMethod, Draws, PosteriorDraws
from bayescre.fitting.maximising.optimise import Mode, best_mode, climb
from bayescre.fitting.objective import Objective, Objectives
from bayescre.fitting.problem import Problem
from bayescre.fitting.robust.adjustment import adjust_by_mode
from bayescre.fitting.robust.clusters import Clusters, Partition, Partitioned, clusters_of
from bayescre.fitting.robust.covariance import model_root, robust_covariance
from bayescre.fitting.robust.interval_checks import sandwich_warnings, too_narrow
from bayescre.fitting.robust.sandwich import Sandwich
from bayescre.fitting.sampling.diagnostics import convergence_table
from bayescre.fitting.sampling.nuts import Chains
from bayescre.integration.likelihood import FINE_RULE
from bayescre.specification.structure import Structure
from bayescre.specification.summary import summary_values

NUTS, LAPLACE, ML, MAP = "NUTS", "Laplace", "ML", "MAP"
_STARTS = 3


def boundary_powers(structure: Structure, theta: Array) -> Array:
    """For each scale, the power of it in which the likelihood is regular at its boundary; and 0 for other parameters.

    A small sd acts through its square, and a large size or precision through its inverse.
    """
    parameters = structure.parameters
    scales = [x.prior.positive and x.stem not in parameters.correlations for x in parameters.free for _ in x.positions]
    return np.array(scales) * np.where(theta < parameters.start, 2.0, -1.0)


@dataclass(frozen=True)
class Fitted:
    problem: Problem
    method: str
    draws: Draws
    known_mode: Mode | None
    warnings: Sequence[str] = ()
    spread_warnings: Sequence[str] = ()  # the warnings about its standard errors, which ``robust`` replaces
    findings: Sequence[str] = ()  # lines above its table, such as how a simpler model compares
    errors: str = ""  # how a point fit's were found
    chains: Chains | None = None
    pareto_k: float = 0.0  # of a Laplace fit's weights
    ess: float = 0.0
    cores: int | None = None  # that its analyses may use
    cluster: str | None = None  # the column by which its errors are clustered, if one was named
    cluster_codes: Array | None = None  # each unit's cluster, in a loaded fit whose table may lack that column
    unconditional: bool = False  # whether an average's error includes, by default, the sampling of the regressors
    objectives: Objectives = Objective  # another, if the problem holds only the pilot of a partitioned panel

    @property
    def sampled(self) -> bool:
        return self.method in (NUTS, LAPLACE)

    @property
    def objective(self) -> Objective:
        return self.objectives(self.problem.likelihood, self.method != ML)

    @property
    def partitions(self) -> Partitioned[Partition]:
        return self.objective.partitions(self.clusters)

    @cached_property
    def mode(self) -> Mode:
        """A posterior saved in format 1 lacks it. A climb from the draws keeps the labels of their groups."""
        if self.known_mode:
            return self.known_mode
        objective, draws = self.objective, self.draws.unadjusted
        peaks = [climb(objective, start) for start in (draws.points.mean(axis=0), *draws.thinned(_STARTS).points)]
        top = max(height for _, height in peaks)
        return best_mode(objective, [next(peak for peak in peaks if peak[1] >= top - 0.01)])

    @cached_property
    def loglik(self) -> float:
        return self.objective.loglik(self.mode.theta, FINE_RULE)

    @cached_property
    def convergence(self) -> pd.DataFrame:
        assert self.chains
        return convergence_table(summary_values(self.problem.structure, self.chains.thetas))

    @property
    def clusters(self) -> Clusters:
        return clusters_of(self.problem.structure.design, self.cluster, self.cluster_codes)

    @cached_property
    def sandwich(self) -> tuple[Sandwich, Array]:
        """With each cluster's corrected score."""
        sandwich, corrected = robust_covariance(self.objective, self.mode, self.clusters)
        return sandwich, corrected.total(lambda own: own.scores)

    def __post_init__(self) -> None:
        if isinstance(self.draws, DeltaMethod) and self.draws.powers is None:
            powers = boundary_powers(self.problem.structure, self.draws.theta)
            object.__setattr__(self, "draws", replace(self.draws, powers=powers))

    def by_chain(self, draws: Draws) -> Array:
        """The fit's ``draws``, or their unadjusted form, as (chain, draw, parameter). A point fit's are simulated."""
        if not self.sampled:
            return draws.sample(np.random.default_rng(0), 4000).reshape(4, 1000, -1)
        thetas = draws.simulated(draws.points)
        return thetas.reshape(self.chains.thetas.shape) if self.chains else thetas[None]

    def simulated(self, kept: Array) -> Draws:
        """Some draws of each chain, with their robust twins if the fit has a sandwich."""
        own, shown = (np.concatenate(list(self.by_chain(x)[:, kept])) for x in (self.draws.unadjusted, self.draws))
        if isinstance(self.draws, DeltaMethod | AdjustedDraws) and self.draws.sandwich:
            return AdjustedDraws(PosteriorDraws(own), PosteriorDraws(shown), self.mode.whitening, self.draws.sandwich)
        return PosteriorDraws(shown)

    def robust(self, cluster: str | None = None) -> Fitted:
        """The same fit with cluster-robust standard errors and intervals."""
        structure, objective, mode = self.problem.structure, self.objective, self.mode
        clusters = clusters_of(structure.design, cluster)
        sandwich = robust_covariance(objective, mode, clusters)[0]
        draws: Draws = DeltaMethod(mode.theta, mode.root, mode.flat, sandwich, labelled=True)
        if isinstance(own := self.draws.unadjusted, PosteriorDraws):
            adjusted = adjust_by_mode(objective, mode, own.points, sandwich, clusters)
            draws = AdjustedDraws(own, replace(own, thetas=adjusted), mode.whitening, sandwich)
        widened = replace(
            self, draws=draws, known_mode=mode, errors=sandwich.description, cluster=cluster, cluster_codes=None
        )
        return widened.with_se_warnings(warn_of(sandwich_warnings(structure, mode, sandwich), IdentificationWarning))

    def with_checked_errors(self) -> Fitted:
        """With a warning if cluster-robust errors are far larger than its own; or with those, if only they hold."""
        if self.problem.structure.design.always_robust:
            return self.robust()
        texts = too_narrow(self.objective, self.mode, model_root(self.objective, self.mode))
        return self.with_se_warnings(warn_of(texts, UncertaintyWarning))

    def with_se_warnings(self, texts: list[str]) -> Fitted:
        """These replace any earlier warnings about the standard errors."""
        others = [text for text in self.warnings if text not in self.spread_warnings]
        return replace(self, warnings=others + texts, spread_warnings=texts)
