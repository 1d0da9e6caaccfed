"""The bootstrap over units or clusters. A resample is a set of weights, so nothing is built again."""

from __future__ import annotations

import numpy as np

from bayescre.arrays import Array
from bayescre.design.separation import separating_terms
from bayescre.errors import BayesCREError
from bayescre.fitting.maximising.optimise import UNUSABLE, Mode, climb
from bayescre.fitting.objective import Objective
from bayescre.fitting.robust.clusters import Clusters
from bayescre.integration.likelihood import Likelihood


def resampled_estimate(
    likelihood: Likelihood, priors: bool, mode: Mode, clusters: Clusters, rng: np.random.Generator
) -> Array:
    """One replication of the pairs cluster bootstrap: draw clusters with replacement, and maximise from ``mode``."""
    design, copies = likelihood.structure.design, clusters.copies
    if (copies == 1).all():
        times = np.bincount(rng.integers(len(copies), size=len(copies)), minlength=len(copies))
    else:
        times = rng.multinomial(round(copies.sum()), copies / copies.sum())
    counts = (times / copies)[clusters.codes]
    drawn = np.where(counts[design.sample.unit_of_row] > 0, 1.0, np.nan)
    for role, sides in likelihood.structure.family.sides(design.y).items():
        if not priors and (terms := separating_terms(design, role, sides * drawn)):
            raise BayesCREError(f"{terms[0]} predicts some outcomes of the resample perfectly")
    objective = Objective(likelihood, priors, design.weights * counts)
    theta, height = climb(objective, mode.theta, np.hstack([mode.root, mode.flat]))
    if not height > UNUSABLE:
        raise BayesCREError("the likelihood is not finite")
    return theta
