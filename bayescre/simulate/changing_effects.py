"""The designs of Shiu and Hu (2013) and of Hu and Shiu (2013), and two variants in which their models hold."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from bayescre.arrays import Array
from bayescre.errors import DataWarning, count, require_choice, require_count, warn
from bayescre.models.base import Seed
from bayescre.simulate.sample import Simulated, long_frame

_SHOCK = np.sqrt(0.5)
_OVERFLOW = 1e6
_SHIU_HU = {"I": (0, 0.0), "II": (0, 0.5), "III": (1, 0.0), "IV": (1, 0.5), "V": (1, -0.5)}
_HU_SHIU = {"I": (0, 0.0), "II": (0, 0.5), "III": (1, 0.5), "IV": (1, -0.5)}


def _simulate_paths(
    rng: np.random.Generator, effect: Array, last: int, coefficients: tuple[float, float, float], binary: bool,
    noise: Callable[[Array], Array],
) -> tuple[Array, Array, Array]:  # fmt: skip
    """y, x and u as (unit, period), from a period 0 in which the outcome, x and the error are zero.

    x_t = x_{t-1} + u_{t-1} + noise, and the latent outcome is intercept - x_t + lag y_{t-1} + u_t + shock_t. There u_t
    = effect + rho e_{t-1}, with e_t = rho e_{t-1} + shock_t.
    """
    intercept, lag, rho = coefficients
    y, x, u = np.zeros((3, len(effect), last + 1))
    u[:, 0], error = effect, np.zeros(len(effect))
    with np.errstate(all="ignore"):
        for t in range(1, last + 1):
            x[:, t] = x[:, t - 1] + u[:, t - 1] + noise(x[:, t - 1])
            u[:, t], shock = effect + rho * error, rng.normal(0, _SHOCK, len(effect))
            latent, error = intercept - x[:, t] + lag * y[:, t - 1] + u[:, t] + shock, rho * error + shock
            y[:, t] = latent >= 0 if binary else np.maximum(latent, 0)
    return y, x, u


def _true_effects(index: Array, lagged: Array, u: Array, lag: float, slope: float, binary: bool) -> dict[str, float]:
    """Averages over the modelled rows, each at its own u. ``index`` leaves out the lag and u."""
    z = (index + lag * lagged + u) / _SHOCK
    if not binary:
        return {"ape(x)": slope * special.ndtr(z).mean(), "ape(lag(y))": lag * special.ndtr(z).mean()}
    change = special.ndtr((index + lag + u) / _SHOCK) - special.ndtr((index + u) / _SHOCK)
    return {"ape(x)": slope / _SHOCK * stats.norm.pdf(z).mean(), "ape(lag(y))": change.mean()}


def _finite(*arrays: Array) -> list[Array]:
    kept = (np.abs(np.hstack(arrays)) < _OVERFLOW).all(axis=1)
    if not kept.all():
        lost = count((~kept).sum(), "unit")
        warn(f"The design overflows: {lost} passed {_OVERFLOW:,.0f} and were dropped.", DataWarning)
    return [array[kept] for array in arrays]


def shiu_hu(
    family: str = "probit",
    design: str = "IV",
    stable: bool = True,
    units: int = 500,
    periods: int = 3,
    seed: Seed = None,
    *,
    changing_shape: bool = False,
) -> Simulated:
    """A dynamic probit or tobit with an AR(1) error, in which u moves next period's ``x``.

    A probit's true values are those for an error of variance 1: the paper's times the root of 2.

    Parameters
    ----------
    design : {"I", "II", "III", "IV", "V"}
        The lag's coefficient and the error's autocorrelation: (0, 0), (0, 0.5), (1, 0), (1, 0.5), (1, -0.5).
    stable : bool
        As printed, x overflows in some units, which are dropped with a warning once any value passes a
        million. The stable variant has an effect with mean 0, an error scale of 0.3 exp(-tanh(x) / 2), data
        from period 2 and not 5, and half the lag's coefficient in a tobit.
    periods : int
        Three make one window.
    changing_shape : bool
        The proxy's error has a mode of zero, and is normal on each side of it. Its sds there are 0.5 (1 - 0.6 tanh(x))
        on the left and 0.5 (1 + 0.6 tanh(x)) on the right, so its skew turns from left to right as x rises.

    Examples
    --------
    >>> bc.simulate.shiu_hu("tobit", "IV", seed=1).truth["lag(y)"]
    0.5
    """
    require_choice("family", family, ["probit", "tobit"])
    require_choice("design", design, _SHIU_HU)
    require_count("units", units)
    require_count("periods", periods, least=3)
    rng, binary, first = np.random.default_rng(seed), family == "probit", 2 if stable else 5
    lag, rho = _SHIU_HU[design][0] * (0.5 if stable and not binary else 1.0), _SHIU_HU[design][1]

    def noise(x: Array) -> Array:
        if changing_shape:  # each side's share of the mass is in proportion to its sd
            skew = 0.6 * np.tanh(x)
            side = np.where(rng.random(units) < (1 + skew) / 2, 1.0, -1.0)
            return 0.5 * (side + skew) * np.abs(rng.standard_normal(units))
        return 0.3 * np.exp(-np.tanh(x) / 2 if stable else -x) * -rng.gumbel(size=units)

    effect = rng.normal(0 if stable else 1, _SHOCK, units)
    paths = _simulate_paths(rng, effect, first + periods - 1, (0.0, lag, rho), binary, noise)
    y, x, u = _finite(*(path[:, first:] for path in paths))
    scale = _SHOCK if binary else 1.0
    truth = {"x": -1 / scale, "lag(y)": lag / scale, "loading": 1 / scale} | ({} if binary else {"sigma": _SHOCK})
    truth |= _true_effects(-x[:, 1:-1], y[:, :-2], u[:, 1:-1], lag, -1.0, binary)
    return Simulated(long_frame(first, y=y, x=x, effect=u), {name: float(value) for name, value in truth.items()})


def hu_shiu(design: str = "III", units: int = 500, seed: Seed = None) -> Simulated:
    """The dynamic tobit of Hu and Shiu, in periods 1 to 3. No ``given=`` makes ``TwoPeriod`` hold in it.

    Units whose x passes a million are dropped with a warning.

    Parameters
    ----------
    design : {"I", "II", "III", "IV"}
        The lag's coefficient and the error's autocorrelation: (0, 0), (0, 0.5), (1, 0.5), (1, -0.5).

    Examples
    --------
    >>> bc.simulate.hu_shiu("III", seed=1).truth["x"]
    -1.0
    """
    require_choice("design", design, _HU_SHIU)
    require_count("units", units)
    rng, (lag, rho) = np.random.default_rng(seed), _HU_SHIU[design]

    def noise(x: Array) -> Array:
        return 0.2 * np.exp(-x) * rng.standard_normal(units)

    paths = _simulate_paths(rng, rng.normal(1, _SHOCK, units), 3, (0.2, lag, rho), False, noise)
    y, x, u = _finite(*(path[:, 1:] for path in paths))
    truth = {"x": -1.0, "lag(y)": lag} | _true_effects(0.2 - x[:, 1:], y[:, :-1], u[:, 1:], lag, -1.0, False)
    return Simulated(long_frame(1, y=y, x=x, effect=u), {name: float(value) for name, value in truth.items()})


def linear_dependence(delta: float = 0.0, kappa: float = 0.0, units: int = 1000, seed: Seed = None) -> Simulated:
    """A two-period tobit whose unobservable is 0.5 diff(x) + delta x + kappa lag(y), plus a skewed draw.

    ``TwoPeriod`` with ``given="~ diff(x)"`` holds if ``delta`` and ``kappa`` are zero, and otherwise with
    ``confounding={"x": delta, "lag(y)": kappa}``.

    Examples
    --------
    >>> bc.simulate.linear_dependence(kappa=0.3, seed=1).truth["lag(y)"]
    0.5
    """
    require_count("units", units)
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((units, 2))
    x[:, 1] += 0.5 * x[:, 0]
    before = np.maximum(0.5 - x[:, 0] + rng.standard_normal(units), 0)
    u = 0.5 * (x[:, 1] - x[:, 0]) + delta * x[:, 1] + kappa * before + (rng.gamma(4, size=units) - 4) * _SHOCK / 2
    after = np.maximum(0.2 - x[:, 1] + 0.5 * before + u + rng.normal(0, _SHOCK, units), 0)
    truth = {"x": -1.0, "lag(y)": 0.5, "sigma_total": 1.0} | _true_effects(0.2 - x[:, 1], before, u, 0.5, -1.0, False)
    frame = long_frame(1, y=np.column_stack([before, after]), x=x, effect=u[:, None])
    return Simulated(frame, {name: float(value) for name, value in truth.items()})
