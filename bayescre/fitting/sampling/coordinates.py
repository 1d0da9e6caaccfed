"""The coordinates that NUTS moves in. Any give the same posterior, and good ones give it in fewer gradients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescre.arrays import Array
from bayescre.fitting.objective import Objective
from bayescre.fitting.sampling.bulk import Bulk
from bayescre.fitting.sampling.error_bulk import ErrorBulk
from bayescre.integration.kernels.interface import Context
from bayescre.integration.kernels.log_density import log_density
from bayescre.integration.kernels.transport_map import WARP, line_width, warp_points, warped_density
from bayescre.integration.likelihood import SAMPLING_RULE
from bayescre.specification.parameters.variance_ridge import bend
from bayescre.threads import in_threads


@dataclass(frozen=True)
class Coordinates:
    """Theta is ``centre`` plus ``axes`` times the warped point, and then bent along any ridge.

    With a flexible density, that line is straight in the coordinates of its ``Bulk``.
    """

    objective: Objective
    centre: Array
    axes: Array
    bent: int = 0
    layers: tuple[Array, ...] = ()
    density = warped_density

    @property
    def name(self) -> str:
        return "warped" if self.layers else "whitened"

    @property
    def size(self) -> int:
        return len(self.centre)

    @property
    def unwarped(self) -> Coordinates:
        return replace(self, layers=())

    @cached_property
    def _arc(self) -> Array:
        pair = list(self.objective.likelihood.structure.parameters.arc)
        return np.array([*pair, *np.diff(self._frame[0][pair])], float)

    @cached_property
    def _bulk(self) -> Bulk | None:
        likelihood = self.objective.likelihood
        return Bulk.of(likelihood.structure) or ErrorBulk.about(likelihood, self.centre)

    @cached_property
    def _frame(self) -> tuple[Array, Array]:
        return self._bulk.frame(self.centre, self.axes) if self._bulk else (self.centre, self.axes)

    @cached_property
    def _plan(self) -> Context:
        centre, axes = self._frame
        return self.objective.contexts[SAMPLING_RULE].replace(
            axes=np.column_stack([axes, centre]),
            bulk=self._bulk.record if self._bulk else 0,
            from_bulk=self._bulk.kernel.address if self._bulk else 0,
            arc=self._arc if self._arc.size else 0,
            **self.objective.likelihood.for_sampling(SAMPLING_RULE)._asdict(),
        )

    @cached_property
    def context(self) -> Context:
        """For ``density``. It is valid as long as these coordinates are held."""
        layers, inner, plan = np.array(self.layers), log_density.address, self._plan.address
        return Context(WARP, layers=layers, depth=len(layers), bent=self.bent, inner=inner, plan=plan)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        """The log density and its gradient at each point."""
        points, size, warp = np.ascontiguousarray(points), len(self.centre), self.context.address
        found = np.empty((len(points), size + 1))
        source, target = points.ctypes.data, found.ctypes.data

        def fill(numbers: Array) -> None:
            for j in numbers.tolist():
                gradient = target + 8 * (size + 1) * j
                warped_density(size, source + 8 * size * j, gradient, gradient + 8 * size, warp)

        in_threads(fill, len(points), 10 * self.objective.likelihood.structure.n_obs)
        return found[:, -1], found[:, :-1]

    def thetas(self, points: Array) -> tuple[Array, Array]:
        """Those of points along the last axis, and the warp's log Jacobian at each."""
        size = len(self.centre)
        lines = np.pad(np.reshape(points, (-1, size)), ((0, 0), (0, 1)))
        work = np.empty(line_width(size, self.bent) + size * (len(self.layers) + 1))
        warp_points(size, len(lines), lines.ctypes.data, work.ctypes.data, self.context.address)
        centre, axes = self._frame
        thetas = centre + lines[:, :-1] @ axes.T
        for theta in thetas if self._arc.size else ():
            bend(theta, self._arc)
        thetas = self._bulk.thetas(thetas) if self._bulk else thetas
        return thetas.reshape(points.shape), lines[:, -1].reshape(points.shape[:-1])

    def draws(self, points: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """As ``thetas``. Only ``FoldedCoordinates`` leave anything to chance."""
        return self.thetas(points)
