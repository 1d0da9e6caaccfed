"""Learning a warp that makes the posterior nearly a standard normal, from its gradient at a few hundred points."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescre.arrays import Array
from bayescre.fitting.sampling.coordinates import Coordinates
from bayescre.integration.kernels.transport_map import LEVEL, ROUNDING, line_width, products_among
from bayescre.specification.parameters.records import Kind

_MOST_BENT, _MOST_LAYERS = 10, 3
_CLOSE_ENOUGH = 0.4  # a misfit at which another layer costs more gradients than it saves
_FAR, _TAMED = 10.0, 0.55
_REACH, _LEAST_FALL = 3.7, 5.2  # a normal's log density falls by 6.8
_SPREAD = 1.2  # of the points, since chains stick where the tails fit badly
_RIDGE, _LARGEST_LINE = 0.1, 0.7  # the second keeps a skew inside (-1, 1), and so a layer one-to-one


@dataclass(frozen=True)
class _Probe:
    """Normal points and their mirror images, and how the gradient at each differs from a standard normal's."""

    points: Array
    errors: Array

    @property
    def squares(self) -> Array:
        return np.sum(self.errors**2, axis=1)

    @property
    def misfit(self) -> float:
        return float(self.squares.mean())

    @property
    def weights(self) -> Array:
        """For regressions, which a point beyond a cliff would otherwise rule."""
        return 1 / np.sqrt(1 + self.squares / (2 * np.median(self.squares) + 1e-12))


def _probe(coordinates: Coordinates, rng: np.random.Generator) -> _Probe:
    size = len(coordinates.centre)
    half = _SPREAD * rng.standard_normal((line_width(size, coordinates.bent) + 20, size))
    points = np.vstack([half, -half])
    gradients = np.nan_to_num(coordinates.evaluate(points)[1], nan=np.inf)
    return _Probe(points, np.clip(gradients + points, -1e6, 1e6))


def _most_curved_first(probe: _Probe) -> Array:
    """A rotation. What a point's error shares with its mirror image's comes from the third derivatives."""
    even = np.add(*np.split(probe.errors, 2))
    even /= np.sqrt(np.linalg.norm(even, axis=1, keepdims=True) + 1e-12)
    return np.linalg.eigh(even.T @ even)[1][:, ::-1]


def _next_layer(probe: _Probe, bent: int) -> Array:
    """Moving ``x[i]`` by ``d`` takes about ``(x[i] d - d')'`` from its error, with derivatives along ``x[i]``."""
    x, (count, size), weights = probe.points, probe.points.shape, probe.weights
    t = np.column_stack([np.ones(count), x[:, :bent] / np.sqrt(1 + (x[:, :bent] / LEVEL) ** 2)])
    later, earlier = np.tril_indices(bent + 1)
    root = np.sqrt(x**2 + ROUNDING**2)
    by_skew = root - ROUNDING + x**2 / root - ROUNDING**2 / root**3
    terms, first_t = np.column_stack([x, t[:, later] * t[:, earlier], t, np.ones(count)]), size + len(later)
    useful = np.flatnonzero((earlier > 0) | (later == 0))  # t alone would only repeat x
    layer = np.zeros((size, line_width(size, bent)))
    for i in range(size):
        seen = min(i, bent)
        used = np.r_[:i, size + useful[useful < products_among(seen)], first_t : first_t + seen + 1, -1]
        regressors = terms[:, used] * weights[:, None]
        regressors[:, -seen - 2 : -1] *= 2 * x[:, i, None]
        regressors[:, -1] *= by_skew[:, i]
        moments = regressors.T @ regressors + _RIDGE * count * np.eye(len(used))
        layer[i, used] = np.linalg.solve(moments, regressors.T @ (weights * probe.errors[:, i]))
    return layer / np.maximum(np.linalg.norm(layer, axis=1, keepdims=True) / _LARGEST_LINE, 1.0)


def warped(whitened: Coordinates, rng: np.random.Generator) -> tuple[Coordinates, float]:
    """The best coordinates found, and their misfit: the gradient's mean squared error at points not learnt from.

    A posterior that starts far from normal, and that the warp does not tame, may have an arm beyond all the points.
    Short paths would seldom enter it, so its misfit counts as infinite.
    """
    free = whitened.objective.likelihood.structure.parameters.free
    curved = sum(len(x.positions) for x in free if x.kind is not Kind.COEFFICIENTS)
    current = replace(whitened, bent=min(curved + 1, _MOST_BENT, len(whitened.centre)))
    probe = _probe(current, rng)
    turn, far = _most_curved_first(probe), probe.misfit > _FAR
    current, probe = replace(current, axes=current.axes @ turn), _Probe(probe.points @ turn, probe.errors @ turn)
    while probe.misfit > _CLOSE_ENOUGH / (1 if current.layers else 4) and len(current.layers) < _MOST_LAYERS:
        candidate = replace(current, layers=(_next_layer(probe, current.bent), *current.layers))
        if (other := _probe(candidate, rng)).misfit > probe.misfit:
            break
        current, probe = candidate, other
    return current, np.inf if far and probe.misfit > _TAMED else probe.misfit


def has_light_tails(coordinates: Coordinates) -> bool:
    """Whether little mass lies further out, along any axis, than a few thousand independent normal draws reach."""
    axes = _REACH * np.eye(len(coordinates.centre))
    heights = coordinates.evaluate(np.vstack([0 * axes[0], axes, -axes]))[0]
    return not np.any(heights[0] - heights[1:] < _LEAST_FALL)
