"""An increasing function S that takes the effect to a standard normal, so that its density is phi(S(u)) S'(u).

With t = tanh(u / WIDTH), S' is a weighted sum of BUMPS positive polynomials in t that add up to 1: Jackson's kernels,
which are the narrowest of their degree. They lie closest together where most units are, and level off in the tails,
which are therefore normal. S' then integrates in closed form:

    S(u) = a_0 + a_1 t + ... + a_18 t**18 + a_19 u + a_20 log cosh(u / WIDTH)

S is centred and scaled so that its regression on a standard normal u has an intercept of 0 and a slope of 1. Equal
weights then give S(u) = u, and the bumps stay where the density's bulk is.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from bayescre.arrays import NUMPY, Array, Ops, Tensor

BUMPS, WIDTH = 20, 2.2
POWERS = BUMPS - 1  # of t in S, the constant included
ANGLES = (np.arange(BUMPS) + 0.5) * np.pi / BUMPS  # bump j peaks where t = -cos(ANGLES[j])

# An effect's limit lies REACH times as far beyond the OUTER normal score as that lies beyond the INNER: at 4.3 sd for a
# normal. The corner there is rounded over a share CORNER of that gap.
INNER, OUTER, REACH, CORNER = 1.3, 2.3, 2.0, 0.15


def transformed(ops: Ops, u: Tensor, coefficients: Tensor) -> tuple[Tensor, Tensor]:
    """S(u) and S'(u), for ``coefficients`` a along the last axis."""
    log_cosh = u / WIDTH + ops.softplus(-2 * u / WIDTH) - np.log(2)
    t = 1 - 2 * ops.exp(-ops.softplus(2 * u / WIDTH))
    value = ops.polynomial(t, coefficients[..., :POWERS])
    by_t = ops.polynomial(t, coefficients[..., 1:POWERS] * np.arange(1, POWERS))
    linear, curved = coefficients[..., POWERS], coefficients[..., POWERS + 1]
    return value + linear * u + curved * log_cosh, linear + (by_t * (1 - t * t) + curved * t) / WIDTH


def _integrated_bumps() -> Array:
    """A line of coefficients for each bump's integral, with a mean of zero under the normal."""
    orders, size = np.arange(BUMPS), BUMPS + 1
    damping = (size - orders) * np.cos(np.pi * orders / size) + np.sin(np.pi * orders / size) / np.tan(np.pi / size)
    lines = []
    for angle in ANGLES:
        series = np.where(orders, 2, 1) * damping * np.cos(orders * (np.pi - angle)) / (size * BUMPS)
        quotient, remainder = polynomial.polydiv(
            chebyshev.cheb2poly(series), [1, 0, -1]
        )  # as dt = (1 - t**2) du / WIDTH
        lines.append(np.append(WIDTH * polynomial.polyint(quotient), np.multiply(remainder, [1, WIDTH])))
    matrix = np.array(lines)
    matrix[:, 0] -= transformed(NUMPY, _U, matrix[:, None])[0] @ _NORMAL
    return matrix


def _stretched_grid(points: int, reach: float) -> tuple[Array, Array]:
    """Points that thin out towards the tails, and the width that each stands for."""
    x, step = np.linspace(-np.arcsinh(reach / 2), np.arcsinh(reach / 2), points, retstep=True)
    return 2 * np.sinh(x), 2 * np.cosh(x) * step


_U = np.linspace(-8, 8, 161)
_NORMAL = np.exp(-0.5 * _U**2) / np.exp(-0.5 * _U**2).sum()
INTEGRALS = _integrated_bumps()
SLOPES = transformed(NUMPY, _U, INTEGRALS[:, None])[0] @ (_U * _NORMAL)  # of each bump's integral, regressed on u
GRID, SPACINGS = _stretched_grid(80, 60.0)  # for the mean and the sd
GRID_VALUES, GRID_SLOPES = transformed(NUMPY, GRID, INTEGRALS[:, None])
_FINE = _stretched_grid(1025, 300.0)[0]
_FINE_VALUES = transformed(NUMPY, _FINE, INTEGRALS[:, None])[0]


def bump_weights(heights: Tensor) -> Tensor:
    """exp(asinh(height)), scaled. A plain exponential would put walls in the posterior, at which NUTS diverges."""
    weights = heights + (1 + heights**2) ** 0.5
    return weights / (weights * SLOPES).sum(axis=-1)[..., None]


def moments(ops: Ops, weights: Tensor) -> tuple[Tensor, Tensor]:
    """The mean and the sd of u."""
    masses = ops.exp(-0.5 * (weights @ GRID_VALUES) ** 2) * (weights @ GRID_SLOPES) * SPACINGS
    mean, square = ((masses * GRID**power).sum(axis=-1) / masses.sum(axis=-1) for power in (1, 2))
    return mean, (square - mean**2) ** 0.5


def limited(u: Array, weights: Array) -> Array:
    """``u``, held within the limits that the tails which the data can show would extrapolate to.

    Beyond the last unit the prior alone shapes a tail. Its mass is slight, but exp(u) can have any mean over it.
    """
    for sign in (1, -1):
        inner, outer = (inverse(np.full(weights.shape[:-1], sign * score), weights) for score in (INNER, OUTER))
        corner = CORNER * (outer - inner)
        u = u - corner * np.logaddexp(0.0, (u - outer - REACH * (outer - inner)) / corner)
    return u


def inverse(z: Array, weights: Array) -> Array:
    """The u at which S(u) = z, by interpolation. ``weights`` has one more axis than ``z``, or broadcasts to that."""
    if weights.ndim > 1 and weights.shape[-2] == 1 and weights.shape[:-2] == z.shape[:-1]:
        lines = zip(z.reshape(-1, z.shape[-1]), weights.reshape(-1, BUMPS))
        return np.reshape([np.interp(line, own @ _FINE_VALUES, _FINE) for line, own in lines], z.shape)

    def at(places: Array) -> Array:
        return np.asarray(np.einsum("...j,...j->...", weights, _FINE_VALUES.T[places]))

    low, step = np.zeros(z.shape, int), len(_FINE) - 1
    while step := step // 2:  # bisection, as each point has a function of its own
        low += step * (at(low + step) <= z)
    below = at(low)
    return _FINE[low] + np.clip((z - below) / (at(low + 1) - below), 0, 1) * (_FINE[low + 1] - _FINE[low])
