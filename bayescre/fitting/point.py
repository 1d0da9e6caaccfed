"""Fitting by maximum likelihood or at the posterior's mode."""

from __future__ import annotations

from functools import partial

import numpy as np

from bayescre.design.design import Design
from bayescre.errors import (
    BayesCREError,
    ConvergenceWarning,
    IdentificationWarning,
    UncertaintyWarning,
    listing,
    require_choice,
    require_repeats,
    warn_of,
)
from bayescre.fitting.draws import BootstrapDraws, DeltaMethod, Draws, PosteriorDraws
from bayescre.fitting.fitted import MAP, ML, Fitted
from bayescre.fitting.maximising.optimise import Mode, settle_boundaries
from bayescre.fitting.maximising.scale_limits import ScaleLimits
from bayescre.fitting.maximising.singular import singular_warnings
from bayescre.fitting.objective import Objective, Objectives
from bayescre.fitting.problem import Problem
from bayescre.fitting.replicate import bootstrap_results
from bayescre.fitting.robust.bootstrap import resampled_estimate
from bayescre.fitting.robust.clusters import clusters_of
from bayescre.fitting.robust.covariance import outer_product_root, robust_covariance
from bayescre.fitting.robust.interval_checks import (
    few_clusters,
    sandwich_warnings,
    small_cohorts,
    summary_slopes,
    too_narrow,
)
from bayescre.specification.parameters.records import in_group
from bayescre.specification.summary import summary_values

_COVARIANCES = ("sandwich", "hessian", "opg", "bootstrap")


def fit_point(
    problem: Problem,
    priors: bool,
    cov: str | None,
    cluster: str | None,
    rng: np.random.Generator,
    starts: int | None,
    replications: int,
    cores: int | None,
    progressbar: bool,
    objectives: Objectives = Objective,
) -> Fitted:
    design = problem.structure.design
    cov, clusters = _covariance(design, priors, cov, cluster), clusters_of(design, cluster)
    require_repeats("starts", 1 if starts is None else starts)
    if cov in ("sandwich", "bootstrap"):
        clusters.require_several()
    if not priors:
        problem.require_no_separation()
    objective = objectives(problem.likelihood, priors)
    mode, problems = problem.find_mode(objective, rng, starts)
    mode = mode if priors else settle_boundaries(objective, mode)
    draws: Draws
    if cov == "sandwich":
        if not mode.root.size:
            raise BayesCREError(
                "The search ended where the likelihood has no curvature, so no parameter has a standard error. Use "
                "simpler heterogeneity, or fit()."
            )
        # A fractional probit's errors are by convention those of Papke and Wooldridge, with no correction.
        # So are a staggered design's, but its small cohorts need the correction in their intervals.
        usual = design.cells is not None
        sandwich = robust_covariance(objective, mode, clusters, problem.structure.family.quasi and not usual, usual)[0]
        draws = DeltaMethod(mode.theta, mode.root, mode.flat, sandwich, labelled=design.always_robust)
        errors = sandwich.description
        se_warnings = warn_of(sandwich_warnings(problem.structure, mode, sandwich), IdentificationWarning)
    elif cov == "bootstrap":
        require_repeats("replications", replications, least=2)
        task = partial(resampled_estimate, problem.likelihood, priors, mode, clusters)
        thetas, failures = bootstrap_results(task, replications, rng, cores, progressbar)
        draws = BootstrapDraws(mode.theta, PosteriorDraws(problem.relabelled(np.array(thetas), mode)))
        errors = f"bootstrap errors from {len(thetas)} of {replications} resamples, clustered by {clusters.column}"
        se_warnings = warn_of(few_clusters(clusters.column, clusters.number), IdentificationWarning)
        se_warnings += warn_of(small_cohorts(design, clusters), UncertaintyWarning)
        se_warnings += warn_of(failures, ConvergenceWarning)
    else:
        own = outer_product_root(objective, mode) if cov == "opg" else np.eye(mode.root.shape[1])
        draws = DeltaMethod(mode.theta, mode.root @ own, mode.flat)
        errors = f"standard errors from the {'outer product of the scores' if cov == 'opg' else 'Hessian'}"
        se_warnings = warn_of(too_narrow(objective, mode, own), UncertaintyWarning) if priors else []
    if not mode.converged:
        problems.append("The optimiser stopped short of a maximum. Use simpler heterogeneity, or fit_map() or fit().")
    doubts = problem.identification_warnings(draws) + _boundary_warnings(objective, mode)
    warnings = warn_of(doubts, IdentificationWarning) + warn_of(problems, ConvergenceWarning)
    method = MAP if priors else ML
    fitted = Fitted(problem, method, draws, mode, warnings, errors=errors, cluster=cluster, objectives=objectives)
    return fitted.with_se_warnings(se_warnings)


def _covariance(design: Design, priors: bool, cov: str | None, cluster: str | None) -> str:
    """The kind of errors, once checked. The Hessian and the outer product both take the model to be right."""
    obstacles = {
        "takes a unit's windows to be independent, and they are not. Leave cov out": design.shares_windows,
        "does not hold under sampling weights. Leave cov out, or use 'bootstrap'": design.surveyed,
        "does not allow for dependence within a unit. Leave cov out, or use 'bootstrap'": design.cells is not None,
        "does not hold for a quasi-likelihood. Leave cov out, or use 'bootstrap'": design.formulas.specification.quasi,
        "cannot allow for clusters. Leave cov out, or leave cluster out": cluster is not None,
    }
    obstacle = next((text for text, present in obstacles.items() if present), None)
    cov = cov or ("hessian" if priors and not obstacle else "sandwich")
    require_choice("cov=", cov, _COVARIANCES)
    if cov in ("hessian", "opg") and obstacle:
        raise BayesCREError(f"cov={cov!r} {obstacle}.")
    return cov


def _stopped_parameters(objective: Objective, mode: Mode) -> list[str]:
    stopped, parameters = ScaleLimits(objective).stopped(mode.theta), objective.likelihood.structure.parameters
    rows = (row for row in parameters.reported if any(position in stopped for _, position in row.value.terms))
    shown = {declared: name for declared, (name, _) in parameters.correlations.items()}
    names = [in_group(row.group, shown.get(row.name, row.name)) for row in rows]
    # A mixture's sds are one vector, and are reported by component.
    vectors = (free for free in parameters.free if free.stem in parameters.defaults)
    names += [f"{x.name}[{label}]" for x in vectors for label, at in zip(x.labels or (), x.positions) if at in stopped]
    return names


def _boundary_warnings(objective: Objective, mode: Mode) -> list[str]:
    """Of the parameters with no standard error: those at a limit, and those along which the surface is flat."""
    structure = objective.likelihood.structure
    texts = [] if objective.priors else singular_warnings(structure, mode.theta)
    if stopped := _stopped_parameters(objective, mode):
        texts.append(
            f"The search stopped {listing(stopped)} at a limit, where what lasts within a unit is so large beside each "
            "period's error that it predicts some outcomes almost perfectly. The likelihood was still rising, and may "
            "have no finite maximum. That value is not an estimate and has no standard error, and other coefficients "
            "grow with it. Use fit() or fit_map(), where the prior keeps it finite."
        )
    explained = {*summary_slopes(structure, mode), *stopped}
    if loose := [name for name in summary_values(structure, mode.theta) if name not in explained]:
        texts.append(
            f"{listing(loose)} reached a boundary, such as zero, or cannot be identified from these data: the "
            "likelihood is flat there, so no standard error holds. A simpler model fits as well; fit() shows "
            "which values remain plausible."
        )
    return texts
