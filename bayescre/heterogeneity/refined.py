"""What the default density becomes where its fixed knots are too coarse: a few normals that go where the data lead."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from bayescre.heterogeneity.base import Effect
from bayescre.heterogeneity.mixture import Mixture
from bayescre.parameters.priors import Prior
from bayescre.parameters.table import Parameters

LOCATIONS, WEIGHTS, SDS = "shape_location_contrast", "shape_weights_contrast", "shape_sd"


@dataclass(frozen=True)
class Refined(Mixture):
    """The components only draw the density, so they are not reported, and their labels do not matter."""

    name: ClassVar[str] = "refined"
    labelled: ClassVar[bool] = False
    awkward: ClassVar[bool] = False
    starts: ClassVar[int] = 1

    def describe(self) -> str:
        return f"flexible (the data call for a mixture of {self.components} free normals)"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        """As for the knots, maximum likelihood keeps these priors: they hold a component that the data barely see."""
        sds = parameters.per_component(SDS, self.components, Prior("Gamma", alpha=2, beta=2 / spread))
        locations = parameters.contrasts("shape_location", self.components, Prior("Normal", sigma=1.5 * spread))
        logits = parameters.contrasts("shape_weights", self.components, Prior("Normal", sigma=1.5))
        parameters.keep_priors(LOCATIONS, WEIGHTS, SDS)
        return [Effect(sd, (), location, logit) for sd, location, logit in zip(sds, locations, logits)]
