"""Prior distributions. They carry PyMC's names and arguments, and are plain data."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescre.arrays import Array, Ops, Tensor
from bayescre.errors import BayesCREError, listing, require_choice, unknown

# The forms that a log density takes in a free coordinate x. The half and gamma forms are for a positive exp(x).
_FLAT, _NORMAL, _STUDENT, _HALF_NORMAL, _HALF_STUDENT, _GAMMA, _BETA = range(7)
# Added to a form, these make it the density of a correlation: tanh(x), x / sqrt(1 + x**2) or exp(-exp(x)).
THROUGH_TANH, THROUGH_SINE, THROUGH_DECAY = 8, 16, 24


def log_prior(x: float, form: float, shape: float, location: float, scale: float) -> tuple[float, float]:
    """The log density, up to a constant, and its slope. The kernel compiles it too."""
    if form == _GAMMA:  # with a scale of -1, the inverse gamma
        scaled = math.exp(min(scale * x + location, 300.0))
        return shape * scale * x - scaled, scale * (shape - scaled)
    # The parameter and its derivative by x; and the log of the Jacobian, with its slope.
    size, rate, jacobian, jacobian_slope = x, 1.0, 0.0, 0.0
    if form >= THROUGH_DECAY:
        form, decay = form - THROUGH_DECAY, math.exp(max(min(x, 300.0), -300.0))
        size, jacobian, jacobian_slope = math.exp(-decay), x - decay, 1.0 - decay
        rate = -decay * size
        if form == _BETA:  # whose arguments are shape and scale
            rest = (1.0 + size) * math.tanh(0.5 * decay)  # 1 - size, without the rounding
            jacobian += (scale - 1.0) * math.log(rest) - (shape - 1.0) * decay
            return jacobian, jacobian_slope - (scale - 1.0) * rate / rest - (shape - 1.0) * decay
    elif form >= THROUGH_SINE:
        form, size = form - THROUGH_SINE, x / math.sqrt(1.0 + x * x)
        jacobian, jacobian_slope = -1.5 * math.log1p(x * x), -3.0 * x / (1.0 + x * x)
        rate = math.exp(jacobian)
    elif form >= THROUGH_TANH:
        form, size = form - THROUGH_TANH, math.tanh(x)
        jacobian, jacobian_slope = 2.0 * (math.log1p(abs(size)) - abs(x)), -2.0 * size
        rate = math.exp(jacobian)
    elif form >= _HALF_NORMAL:
        size = rate = math.exp(min(x, 300.0))
        jacobian, jacobian_slope = x, 1.0
    if form == _FLAT:
        return jacobian, jacobian_slope
    z = (size - location) / scale
    value, slope = -0.5 * z * z, -z / scale
    if form in (_STUDENT, _HALF_STUDENT):
        value, slope = -(shape + 1) / 2 * math.log1p(z * z / shape), slope * (shape + 1) / (shape + z * z)
    return value + jacobian, slope * rate + jacobian_slope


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
    bounded: bool = False  # whether it is for a correlation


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
    "TruncatedNormal": _Kind(
        {"mu": 0.0, "sigma": 1.0, "lower": -1.0, "upper": 1.0},
        False,
        lambda mu, sigma, lower, upper: (_NORMAL, 0, mu, sigma),
        bounded=True,
    ),
    "Uniform": _Kind({"lower": 0.0, "upper": 1.0}, False, lambda lower, upper: (_FLAT, 0, 0, 1), bounded=True),
    "Beta": _Kind({"alpha": None, "beta": None}, False, lambda alpha, beta: (_BETA, alpha, 0, beta), bounded=True),
}


class Prior:
    """A prior for one parameter, named and parameterised as in PyMC.

    Parameters
    ----------
    distribution : str
        For a coefficient: ``"Normal"``, ``"StudentT"`` or ``"Cauchy"``. For a positive parameter:
        ``"HalfNormal"``, ``"HalfStudentT"``, ``"HalfCauchy"``, ``"Exponential"``, ``"Gamma"``,
        ``"InverseGamma"`` or ``"LogNormal"``. For a correlation: ``"Normal"``, which is truncated to its range,
        ``"TruncatedNormal"``, ``"Uniform"`` or, for an ``ar1`` that cannot be negative, ``"Beta"``.
    **arguments : float
        The distribution's arguments, on the scale on which the parameter is reported.

    Examples
    --------
    >>> bc.Prior("Normal", mu=0, sigma=0.5)
    Normal(mu=0, sigma=0.5)
    """

    def __init__(self, distribution: str, **arguments: float) -> None:
        require_choice("supported prior distribution", distribution, _KINDS)
        expected = _KINDS[distribution].arguments
        given = expected | arguments
        if given.keys() != expected.keys() or None in given.values():
            raise BayesCREError(
                f"A {distribution} prior takes {listing(expected)}, but got {listing(arguments) or 'none'}."
            )
        self.distribution = distribution
        self.arguments = {name: float(value) for name, value in given.items() if value is not None}
        for name, value in self.arguments.items():
            location = name in (self._location, "lower", "upper")
            if not math.isfinite(value) or not (location or value > 0):
                need = "finite" if location else "positive and finite"
                raise BayesCREError(f"{name} of a {distribution} prior must be {need}, not {value:g}.")

    @property
    def positive(self) -> bool:
        """Whether the parameter is positive. Its free coordinate is then its logarithm."""
        return _KINDS[self.distribution].positive

    @property
    def bounded(self) -> bool:
        """Whether it suits only a correlation."""
        return _KINDS[self.distribution].bounded

    @property
    def _location(self) -> str:
        return "alpha" if self.distribution == "Cauchy" else "mu"

    @property
    def _form(self) -> tuple[int, float, float, float]:
        return _KINDS[self.distribution].form(**self.arguments)

    @property
    def _row(self) -> tuple[float, ...]:
        return (*self._form, _log_constant(*self._form))

    @property
    def width(self) -> float:
        """Roughly the spread of the free coordinate."""
        return 1.0 if self.positive else self._form[3]

    def negated(self) -> Prior:
        """The prior of minus a coefficient."""
        flipped = {name: -x for name, x in self.arguments.items() if name == self._location}
        return Prior(self.distribution, **self.arguments | flipped)

    def value(self, ops: Ops, x: Tensor) -> Tensor:
        """The parameter, from its free coordinate."""
        return ops.exp(x) if self.positive else x

    def coordinate(self, ops: Ops, value: Tensor) -> Tensor:
        """The inverse of ``value``."""
        return ops.log(value) if self.positive else value

    def log_jacobian(self, x: Array) -> Array:
        """Of ``value``."""
        return x * self.positive

    @property
    def centre(self) -> float:
        """A typical value of the free coordinate."""
        form, shape, location, scale, _ = self._row
        if form == _GAMMA:
            return (math.log(shape) - location) * scale
        return math.log(scale / 3) if form >= _HALF_NORMAL else location

    def _times(self, factor: float) -> Prior:
        """The prior of ``factor`` times a parameter that can be negative."""
        scaled = {name: x if name == "nu" else factor * x for name, x in self.arguments.items()}
        return Prior(self.distribution, **scaled)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draws of the free coordinate."""
        form, shape, location, scale, _ = self._row
        if form == _GAMMA:
            return (np.log(rng.gamma(shape, size=size)) - location) * scale
        z = rng.standard_t(shape, size) if form in (_STUDENT, _HALF_STUDENT) else rng.standard_normal(size)
        return np.log(np.abs(scale * z)) if form >= _HALF_NORMAL else location + scale * z

    def __repr__(self) -> str:
        digits = dict.fromkeys(self.arguments, 3)
        if self._location in digits:  # one that is far from zero needs more, to be as exact beside the scale
            digits[self._location] += int(math.log10(max(abs(self._form[2]) / self._form[3], 1.0)))
        shown = (f"{name}={value + 0:.{min(digits[name], 15)}g}" for name, value in self.arguments.items())
        return f"{self.distribution}({', '.join(shown)})"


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
