"""The bootstrap over units or clusters. A resample is a set of weights, so nothing is built again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescre.arrays import Array
from bayescre.design.separation import separating_terms
from bayescre.errors import BayesCREError
from bayescre.fitting.maximising.optimise import UNUSABLE, Mode, climb
from bayescre.fitting.objective import Objective
from bayescre.fitting.robust.clusters import Clusters
from bayescre.integration.likelihood import Likelihood


@dataclass(frozen=True)
class Resample:
    """Draws clusters with replacement, and climbs from the full sample's mode."""

    likelihood: Likelihood
    priors: bool
    mode: Mode
    clusters: Clusters

    def __call__(self, rng: np.random.Generator) -> Array:
        design, copies = self.likelihood.structure.design, self.clusters.copies
        if (copies == 1).all():
            times = np.bincount(rng.integers(len(copies), size=len(copies)), minlength=len(copies))
        else:
            times = rng.multinomial(round(copies.sum()), copies / copies.sum())
        counts = (times / copies)[self.clusters.codes]
        drawn = np.where(counts[design.sample.unit_of_row] > 0, 1.0, np.nan)
        for role, sides in self.likelihood.structure.family.sides(design.y).items():
            if not self.priors and (terms := separating_terms(design, role, sides * drawn)):
                raise BayesCREError(f"{terms[0]} predicts some outcomes of the resample perfectly")
        objective = Objective(self.likelihood, self.priors, design.weights * counts)
        theta, height = climb(objective, self.mode.theta, np.hstack([self.mode.root, self.mode.flat]))
        if not height > UNUSABLE:
            raise BayesCREError("the likelihood is not finite")
        return theta
