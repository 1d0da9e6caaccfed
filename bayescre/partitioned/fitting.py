"""Maximum likelihood and the Laplace fit, from the workers' sums."""

from __future__ import annotations

import numpy as np

from bayescre.errors import ConvergenceWarning, IdentificationWarning, UncertaintyWarning, listing, unknown, warn_of
from bayescre.inference.draws import DeltaMethod, PosteriorDraws
from bayescre.inference.fitted import LAPLACE, MAP, ML, Fitted
from bayescre.inference.laplace import pareto_problems, resampled
from bayescre.inference.objective import Objective
from bayescre.inference.optimise import Mode, best_mode, climb, settle_boundaries
from bayescre.inference.point import flat_parameters, stopped_short
from bayescre.inference.problem import Problem
from bayescre.inference.sandwich import symmetric_power
from bayescre.inference.spread import TOO_NARROW, summary_slopes
from bayescre.likelihood.compiled import SAMPLING_RULE
from bayescre.numerics.ops import Array
from bayescre.partitioned.objective import SharedObjective
from bayescre.partitioned.shares import Shares


def _mode(pilot: Problem, objective: SharedObjective) -> tuple[Mode, list[str]]:
    """From the pilot's, which its priors keep finite; and any doubts about the search."""
    start, doubts = pilot.search(Objective(pilot.likelihood, priors=True), np.random.default_rng(0), None)
    mode = best_mode(objective, [climb(objective, start.theta)])
    mode = mode if objective.priors else settle_boundaries(objective, mode)
    return mode, doubts + stopped_short(mode)


def _sandwich(objective: SharedObjective, mode: Mode) -> Array:
    """Its root, in the coordinates of ``mode.root``. With so many units there is no bias to reduce."""
    products, units = objective.outer_product(mode.theta)
    filling = products * units / (units - 1) + np.diag(objective.prior_curvature(mode.theta))
    return symmetric_power(mode.root.T @ filling @ mode.root, 0.5)


def _too_narrow(pilot: Problem, objective: SharedObjective, mode: Mode) -> list[str]:
    root, slopes = _sandwich(objective, mode), summary_slopes(pilot.structure, mode)
    names = [name for name, x in slopes.items() if np.linalg.norm(root @ x) > TOO_NARROW * np.linalg.norm(x)]
    text = (
        f"These intervals are too narrow. Errors clustered by unit exceed the model's own for {listing(names)}. Report "
        "fit_ml(), whose errors are clustered."
    )
    return warn_of([text] * bool(names), UncertaintyWarning)


def fit_point(pilot: Problem, shares: Shares, priors: bool, cov: str) -> Fitted:
    if cov not in ("sandwich", "hessian"):
        raise unknown("cov= for a partitioned panel called", cov, ["sandwich", "hessian"])
    if not priors:
        pilot.require_no_separation()
    objective = SharedObjective(pilot.likelihood, priors, shares)
    mode, problems = _mode(pilot, objective)
    root = mode.root @ _sandwich(objective, mode) if cov == "sandwich" else mode.root
    draws = DeltaMethod(mode.theta, root, mode.flat)
    warnings = warn_of(pilot.doubts(draws) + flat_parameters(pilot, mode), IdentificationWarning)
    warnings += warn_of(problems, ConvergenceWarning)
    warnings += _too_narrow(pilot, objective, mode) if priors and cov == "hessian" else []
    errors = "sandwich errors, clustered by unit" if cov == "sandwich" else "standard errors from the Hessian"
    return Fitted(pilot, MAP if priors else ML, draws, mode, warnings, errors=errors)


def fit_laplace(pilot: Problem, shares: Shares, draws: int, rng: np.random.Generator) -> Fitted:
    objective = SharedObjective(pilot.likelihood, True, shares)
    mode, problems = _mode(pilot, objective)
    thetas, pareto_k, ess = resampled(lambda points: objective.at(points, SAMPLING_RULE)[:, 0], mode, draws, rng)
    found = PosteriorDraws(pilot.relabelled(thetas[None], mode)[0])
    warnings = warn_of(pilot.doubts(found), IdentificationWarning)
    warnings += warn_of(problems + pareto_problems(pareto_k), ConvergenceWarning) + _too_narrow(pilot, objective, mode)
    return Fitted(pilot, LAPLACE, found, mode, warnings, pareto_k=pareto_k, ess=ess)
