"""The designs of Bester and Hansen (2007), section 5, and of Hsu and Shiu (2019), section 5."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import special, stats

from bayescre.arrays import Array
from bayescre.errors import require_choice, require_count
from bayescre.models.base import Seed
from bayescre.simulate.sample import Simulated, long_frame

_DISTRIBUTIONS = ("I", "II", "III", "IV", "V", "VI")
_HSU_SHIU = {"static_probit": (2, "I"), "dynamic_probit": (7, "I"), "dynamic_poisson": (4, "IV")}


def _normal_pdf(z: Array) -> Array:
    return np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi)


def _beta_shapes(x1: Array, x2: Array) -> tuple[Array, Array]:
    skew = 6 * special.expit(2 * (x1 + x2))
    return 3 + skew, 9 - skew


def _mixture_parts(x1: Array, x2: Array) -> tuple[Array, Array, Array]:
    """The chance of the first normal, and the two means. Both have a standard deviation of 3/8."""
    return special.ndtr((x1 + x2) / 3), 0.75 + (x1 + x2) / 2, -0.75 + (x1 - x2) / 2


def _bester_hansen_density(design: str, grid: Array, x1: Array, x2: Array) -> Array:
    if design == "beta":
        return stats.beta.pdf(grid, *_beta_shapes(x1, x2), loc=-2, scale=4)
    chance, first, second = _mixture_parts(x1, x2)
    return (chance * _normal_pdf((grid - first) / 0.375) + (1 - chance) * _normal_pdf((grid - second) / 0.375)) / 0.375


def bester_hansen(design: str = "beta", units: int = 1000, periods: int = 2, seed: Seed = None) -> Simulated:
    """A probit with a coefficient of 1, whose effect's shape depends on the regressor's history.

    Parameters
    ----------
    design : {"beta", "mixture"}
        A beta that skews with the mean of x, or two normals whose distance and weights change with x.
    periods : int
        The paper has 2. The columns ``x1`` and ``x2``, on which the effect depends, are the sums of x
        over the two halves of the panel, scaled to variance 1. So they are x itself when there are 2.

    Examples
    --------
    >>> data, truth = bc.simulate.bester_hansen("mixture", seed=1)
    >>> truth["x"]
    1.0
    """
    require_choice("design", design, ["beta", "mixture"])
    require_count("units", units)
    require_count("periods", periods, least=2)
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((units, periods))
    x1, x2 = (half.sum(axis=1, keepdims=True) / np.sqrt(half.shape[1]) for half in np.array_split(x, 2, axis=1))
    if design == "beta":
        effect = 4 * rng.beta(*_beta_shapes(x1, x2)) - 2
    else:
        chance, first, second = _mixture_parts(x1, x2)
        effect = rng.normal(np.where(rng.random((units, 1)) < chance, first, second), 0.375)
    y = (x + effect + rng.standard_normal(x.shape) > 0).astype(int)
    density = partial(_bester_hansen_density, design)
    grid, spacing = np.linspace(*((-2, 2) if design == "beta" else (-7, 7)), 57, retstep=True)
    masses = density(grid, x1, x2) * spacing
    ape = np.mean([(_normal_pdf(column[:, None] + grid) * masses).sum(axis=1) for column in x.T])
    return Simulated(long_frame(1, y=y, x=x, x1=x1, x2=x2, effect=effect), {"x": 1.0, "ape(x)": float(ape)}, density)


def _uncentred(distribution: str, u: Array, noise: Array) -> Array:
    """The quantile function, from uniform ``u``; VI adds a standard normal ``noise``. Truncation is by quantiles."""
    if distribution == "I":
        return stats.truncnorm.ppf(u, -1, 1)
    if distribution == "II":
        return np.exp(np.sqrt(5) * special.ndtri(u * special.ndtr(np.log(2) / np.sqrt(5))))
    if distribution == "III":
        return -2 * np.log1p(-u)  # the square of a Rayleigh; its upper limit of 15 has a chance of 1e-49
    if distribution == "VI":
        return noise + np.sqrt(-2 * np.log1p(-u))
    return special.ndtri(u) if distribution == "IV" else stats.t.ppf(u, 100)


@cache
def _discretised(distribution: str) -> tuple[Array, Array, float]:
    """Values and masses that stand for the centred distribution, and the mean that was taken off."""
    z = np.linspace(-6, 6, 97)
    masses = _normal_pdf(z) / _normal_pdf(z).sum()
    values = _uncentred(distribution, special.ndtr(z)[:, None], z if distribution == "VI" else z[:1]).ravel()
    masses = np.outer(masses, masses).ravel() if distribution == "VI" else masses
    return values - masses @ values, masses, float(masses @ values)


def hsu_shiu(
    design: str = "static_probit",
    distribution: str | None = None,
    units: int = 1000,
    periods: int | None = None,
    seed: Seed = None,
) -> Simulated:
    """A probit or Poisson model whose effect is 0.5 ``wbar`` plus a centred draw from one of six distributions.

    The dynamic designs start from an exogenous period 0, which the paper leaves unstated. So fit them
    with ``correlated="~ wbar", initial=None``. The Poisson's mean is the exponential of the index.

    Parameters
    ----------
    design : {"static_probit", "dynamic_probit", "dynamic_poisson"}
    distribution : {"I", "II", "III", "IV", "V", "VI"}, optional
        A truncated normal, a truncated lognormal, an exponential, the standard normal, Student's t with
        100 degrees of freedom, and a normal plus a Rayleigh. The paper uses I to III for the probits.
    periods : int, optional
        The modelled periods: by default 2, 7 and 4.

    Examples
    --------
    >>> data, truth = bc.simulate.hsu_shiu("dynamic_probit", "III", seed=1)
    >>> truth["lag(y)"]
    -0.5
    """
    require_choice("design", design, _HSU_SHIU)
    periods, distribution = _HSU_SHIU[design][0] if periods is None else periods, distribution or _HSU_SHIU[design][1]
    require_choice("distribution", distribution, _DISTRIBUTIONS)
    require_count("units", units)
    require_count("periods", periods, least=2)
    rng, counts, dynamic = np.random.default_rng(seed), design == "dynamic_poisson", design != "static_probit"
    lag, slope = (-0.5, 0.5) if dynamic else (0.0, -0.5)
    x = rng.standard_normal((units, periods + 1))
    x[:, 1] = rng.uniform(0, 2, units)
    for t in range(2, periods + 1):
        x[:, t] += 0.0 if counts else 0.5 * x[:, t - 1]
    wbar = x[:, 1:].mean(axis=1) + counts * rng.standard_normal(units)
    values, masses, mean = _discretised(distribution)
    effect = 0.5 * wbar + _uncentred(distribution, rng.random(units), rng.standard_normal(units)) - mean
    y = np.empty(x.shape, dtype=int)
    y[:, 0] = rng.poisson(1, units) if counts else rng.integers(2, size=units)
    for t in range(1, periods + 1):
        index = lag * y[:, t - 1] + slope * x[:, t] + effect
        y[:, t] = rng.poisson(np.exp(index)) if counts else index + rng.standard_normal(units) > 0

    grid = np.linspace(-12, 12, 1201)

    def average(function: Callable[[Array], Array], index: Array) -> float:
        """Over the rows, and over the distribution, through a table of the index."""
        whole = index + 0.5 * wbar[:, None]
        if counts:
            return float(np.exp(whole).mean() * (masses @ np.exp(values)))
        return float(np.interp(whole, grid, function(grid[:, None] + values) @ masses).mean())

    index = lag * y[:, :-1] + slope * x[:, 1:]
    truth = {"Intercept": 0.0, "x": slope, "wbar": 0.5, "sigma_unit": float(np.sqrt(masses @ values**2))}
    truth["ape(x)"] = slope * average(_normal_pdf, index)
    truth["ape(x) at means"] = slope * average(_normal_pdf, np.array(index.mean()))
    if dynamic:
        stayed, entered = (average(special.ndtr, slope * x[:, 1:] + lag * last) for last in (1, 0))
        truth |= {"lag(y)": lag, "ape(lag(y))": lag * average(_normal_pdf, index) if counts else stayed - entered}
    first = 0 if dynamic else 1
    frame = long_frame(first, y=y[:, first:], x=x[:, first:], wbar=wbar[:, None], effect=effect[:, None])
    return Simulated(frame, truth)
