"""Prior distributions. They carry PyMC's names and arguments, and are plain data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescre.errors import BayesCREError, listing, unknown
from bayescre.numerics.ops import Array

# The forms that a log density takes in a free coordinate x. The last three are those of log(positive parameter).
_FLAT, _NORMAL, _STUDENT, _HALF_NORMAL, _HALF_STUDENT, _GAMMA = range(6)


def log_prior(x: float, form: float, shape: float, location: float, scale: float) -> tuple[float, float]:
    """The log density, up to a constant, and its slope. The kernel compiles it too."""
    if form == _FLAT:
        return 0.0, 0.0
    if form == _GAMMA:  # with a scale of -1, the inverse gamma
        scaled = math.exp(min(scale * x + location, 300.0))
        return shape * scale * x - scaled, scale * (shape - scaled)
    half = form >= _HALF_NORMAL
    size = math.exp(min(x, 300.0)) if half else x
    z = (size - location) / scale
    value, slope = -0.5 * z * z, -z / scale
    if form in (_STUDENT, _HALF_STUDENT):
        value, slope = -(shape + 1) / 2 * math.log1p(z * z / shape), slope * (shape + 1) / (shape + z * z)
    return (value + x, slope * size + 1) if half else (value, slope)


def _log_constant(form: int, shape: float, location: float, scale: float) -> float:
    if form == _GAMMA:
        return shape * location - math.lgamma(shape)
    constant = math.log((2 if form >= _HALF_NORMAL else 1) / (scale * math.sqrt(2 * math.pi)))
    if form in (_STUDENT, _HALF_STUDENT):
        constant += math.lgamma((shape + 1) / 2) - math.lgamma(shape / 2) - 0.5 * math.log(shape / 2)
    return constant


@dataclass(frozen=True)
class _Kind:
    arguments: dict[str, float | None]  # with their defaults
    positive: bool
    form: Callable[..., tuple[int, float, float, float]]  # the arguments of log_prior


_KINDS = {
    "Normal": _Kind({"mu": 0.0, "sigma": 1.0}, False, lambda mu, sigma: (_NORMAL, 0, mu, sigma)),
    "StudentT": _Kind({"nu": None, "mu": 0.0, "sigma": 1.0}, False, lambda nu, mu, sigma: (_STUDENT, nu, mu, sigma)),
    "Cauchy": _Kind({"alpha": None, "beta": None}, False, lambda alpha, beta: (_STUDENT, 1, alpha, beta)),
    "LogNormal": _Kind({"mu": 0.0, "sigma": 1.0}, True, lambda mu, sigma: (_NORMAL, 0, mu, sigma)),
    "HalfNormal": _Kind({"sigma": 1.0}, True, lambda sigma: (_HALF_NORMAL, 0, 0, sigma)),
    "HalfStudentT": _Kind({"nu": None, "sigma": 1.0}, True, lambda nu, sigma: (_HALF_STUDENT, nu, 0, sigma)),
    "HalfCauchy": _Kind({"beta": None}, True, lambda beta: (_HALF_STUDENT, 1, 0, beta)),
    "Exponential": _Kind({"lam": 1.0}, True, lambda lam: (_GAMMA, 1, math.log(lam), 1)),
    "Gamma": _Kind({"alpha": None, "beta": None}, True, lambda alpha, beta: (_GAMMA, alpha, math.log(beta), 1)),
    "InverseGamma": _Kind({"alpha": None, "beta": None}, True, lambda alpha, beta: (_GAMMA, alpha, math.log(beta), -1)),
}


class Prior:
    """A prior for one parameter, named and parameterised as in PyMC.

    Parameters
    ----------
    distribution : str
        For a coefficient: ``"Normal"``, ``"StudentT"`` or ``"Cauchy"``. For a positive parameter:
        ``"HalfNormal"``, ``"HalfStudentT"``, ``"HalfCauchy"``, ``"Exponential"``, ``"Gamma"``,
        ``"InverseGamma"`` or ``"LogNormal"``.
    **arguments : float
        The distribution's arguments, on the scale on which the parameter is reported.

    Examples
    --------
    >>> bc.Prior("Normal", mu=0, sigma=0.5)
    Normal(mu=0, sigma=0.5)
    """

    def __init__(self, distribution: str, **arguments: float) -> None:
        if distribution not in _KINDS:
            raise unknown("supported prior distribution", distribution, _KINDS)
        expected = _KINDS[distribution].arguments
        given = expected | arguments
        if given.keys() != expected.keys() or None in given.values():
            raise BayesCREError(
                f"A {distribution} prior takes {listing(expected)}, but got {listing(arguments) or 'none'}."
            )
        self.distribution = distribution
        self.arguments = {name: float(value) for name, value in given.items() if value is not None}
        for name, value in self.arguments.items():
            location = name == "mu" or (distribution, name) == ("Cauchy", "alpha")
            if not math.isfinite(value) or not (location or value > 0):
                need = "finite" if location else "positive and finite"
                raise BayesCREError(f"{name} of a {distribution} prior must be {need}, not {value:g}.")

    @property
    def positive(self) -> bool:
        """Whether the parameter is positive. Its free coordinate is then its logarithm."""
        return _KINDS[self.distribution].positive

    @property
    def _row(self) -> tuple[float, ...]:
        form = _KINDS[self.distribution].form(**self.arguments)
        return (*form, _log_constant(*form))

    @property
    def centre(self) -> float:
        """A typical value of the free coordinate."""
        form, shape, location, scale, _ = self._row
        if form == _GAMMA:
            return (math.log(shape) - location) * scale
        return math.log(scale / 3) if form >= _HALF_NORMAL else location

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draws of the free coordinate."""
        form, shape, location, scale, _ = self._row
        if form == _GAMMA:
            return (np.log(rng.gamma(shape, size=size)) - location) * scale
        z = rng.standard_t(shape, size) if form in (_STUDENT, _HALF_STUDENT) else rng.standard_normal(size)
        return np.log(np.abs(scale * z)) if form >= _HALF_NORMAL else location + scale * z

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={value + 0:.3g}' for name, value in self.arguments.items())})"


def as_prior(name: str, value: Any) -> Prior:
    """A Prior, from itself or from an unnamed PyMC distribution such as ``pm.Normal.dist(0, 1)``."""
    if isinstance(value, Prior):
        return value
    node = getattr(value, "owner", None)
    if node is None or not hasattr(node.op, "dist_params"):
        raise BayesCREError(
            f"The prior for {name!r} is {value!r}. Give bc.Prior('Normal', mu=0, sigma=1) or pm.Normal.dist(0, 1)."
        )
    spelt = str(node.op.name).replace("_", "").lower().replace("invgamma", "inversegamma")
    kind = {kind.lower(): kind for kind in _KINDS} | {"t": "StudentT"}
    if spelt not in kind:
        raise unknown(f"supported prior (for {name!r}) called", node.op.name, _KINDS)
    arrays = [parameter.eval() for parameter in node.op.dist_params(node)]
    if any(array.size != 1 for array in arrays):
        raise BayesCREError(f"The prior for {name!r} has vector arguments. Give one prior per parameter.")
    numbers, names = [array.item() for array in arrays], list(_KINDS[kind[spelt]].arguments)
    if spelt in ("exponential", "gamma"):  # PyMC stores a scale, and takes a rate
        numbers[-1] = 1 / numbers[-1]
    return Prior(kind[spelt], **dict(zip(names, numbers[-len(names) :])))
