"""The Hausman-type test of normality: Hsu and Shiu (2019), section 4.1 and appendix D."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, stats

from bayescre.errors import BayesCREError, ConvergenceWarning, require_count, warn
from bayescre.heterogeneity import Normal
from bayescre.hypotheses.result import HypothesisTest
from bayescre.inference.covariance import cluster_codes, influence
from bayescre.inference.draws import DeltaMethod
from bayescre.inference.objective import Objective
from bayescre.inference.replicate import replicate, successes
from bayescre.likelihood.generate import draw_outcomes
from bayescre.likelihood.moments import summary_values
from bayescre.models.base import Model, Seed
from bayescre.numerics.ops import Array
from bayescre.results.point import PointFit


def _estimates(fit: PointFit, names: list[str]) -> tuple[Array, Array, Array]:
    """The named estimates, each cluster's influence on them, and their standard errors from the Hessian."""
    mode, structure = fit._mode, fit._structure
    stencil = DeltaMethod(mode.theta, mode.root, mode.flat)
    values = np.column_stack([summary_values(structure, stencil.points)[name] for name in names])
    slopes = stencil.slopes(values)[: mode.root.shape[1]]
    moves = influence(Objective(fit.model._likelihood, False), mode, cluster_codes(structure.design, None))
    return values[0], moves @ slopes, np.linalg.norm(slopes, axis=0)


def _contrast(normal_fit, sieve_fit, tol, which):
    names = [n for n in normal_fit.summary().index if n in sieve_fit.summary().index and (which == "all" or n not in ("sigma_unit", "Intercept"))]
    (a, ia, _), (b, ib, _) = _estimates(normal_fit, names), _estimates(sieve_fit, names)
    shares, axes = linalg.eigh((ib - ia).T @ (ib - ia), ia.T @ ia)
    keep = shares > tol
    z = (b - a) @ axes[:, keep]
    return float((z**2 / shares[keep]).sum()), int(keep.sum())
