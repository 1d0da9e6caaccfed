"""What the default density becomes where its fixed knots are too coarse: a few normals that go where the data lead."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bayescre.heterogeneity.base import Effect, Heterogeneity
from bayescre.heterogeneity.normal import Normal
from bayescre.numerics.ops import Array, Ops, Tensor
from bayescre.parameters.predictor import Predictor
from bayescre.parameters.priors import Prior
from bayescre.parameters.table import Parameters

_LOG_SD_ROOM, _LOG_WEIGHT_ROOM = 0.5, 0.6


@dataclass(frozen=True)
class Refined(Heterogeneity):
    """Each of ``normals`` is a location, an sd and a weight, from the mode of a free mixture.

    The priors give each component room about those. That is wide beside what the data say of a clear one, and keeps a
    faint one from trading places with its neighbours, which NUTS cannot follow.
    """

    name: ClassVar[str] = "refined"
    labelled: ClassVar[bool] = False
    normals: Sequence[Sequence[float]]

    def describe(self) -> str:
        return f"flexible (the data call for a mixture of {len(self.normals)} free normals)"

    def effects(self, parameters: Parameters, spread: float) -> list[Effect]:
        places, sds, weights = np.transpose(self.normals)
        whole, labels = np.sqrt(weights @ (places**2 + sds**2)), [str(g + 1) for g in range(len(sds))]

        def around(name: str, centres: Array, room: Array | float) -> list[Predictor]:
            free = parameters.vector(f"shape_{name}", labels, Prior("Normal"), penalty=True)
            return [Predictor.fixed(x) + z * size for x, z, size in zip(centres, free, room + 0 * centres)]

        scales, locations = (
            around("sd", np.log(sds), _LOG_SD_ROOM),
            around("location", places, 0.5 * sds + 0.25 * whole),
        )
        logits = around("weight", np.log(weights), _LOG_WEIGHT_ROOM)
        return [Effect(scale, (), location, logit) for scale, location, logit in zip(scales, locations, logits)]

    def log_density(self, ops: Ops, v: Tensor, shape: Tensor) -> Tensor:
        return Normal().log_density(ops, v, shape)

    def draw(self, rng: np.random.Generator, shape: Array) -> Array:
        return Normal().draw(rng, shape)
